"""Steady problems: public stored runs against EZyRB and SMT, runs of a solver, and a million unknowns."""

import time
from functools import partial

import ezyrb
import numpy as np
from sklearn.gaussian_process import kernels
from smithers.dataset import ElasticBlockDataset, NavierStokesDataset
from smt.applications import PODI

import nirom
from benchmarks.common import in_new_process, medians, random_parameters
from nirom.study import gallery
from nirom.study.tables import Table, duration, shown

TESTS = 200
# Each data set, the quantities that make its state, the runs to learn from, and the modes of the rivals.
STORED = {
    "navier_stokes": (NavierStokesDataset, ("vx", "vy", "p"), 20, 18),
    "elastic_block": (ElasticBlockDataset, ("u1", "u2"), 300, 12),
}
# Diffusion and decay from a moving source on 1000 x 1000 nodes, solved by sine transforms.
MILLION = """
import numpy as np, nirom
from scipy.fft import dstn, idstn
z = np.arange(1, 1001) / 1001
waves = (2002 * np.sin(np.pi * z / 2)) ** 2
def solve(mu):
    source = np.outer(np.exp(-(((z - mu[1]) / 0.15) ** 2)), np.exp(-(((z - mu[2]) / 0.15) ** 2)))
    return idstn(dstn(source, 1) / (mu[0] + waves + waves[:, None]), 1).ravel()
box = {"k": (1, 100), "x": (0.3, 0.7), "y": (0.3, 0.7)}
problem = nirom.Problem(solve=solve, parameters=box, steady=True)
rom = nirom.fit(problem)
mus = problem.box.from_unit(np.random.default_rng(1).random((20, 3)))
worst = max(np.linalg.norm(rom.lift(rom.integrate(mu)) - solve(mu)) / np.linalg.norm(solve(mu)) for mu in mus)
result = rom.info["full_runs"], rom.modes, rom.info["fit_seconds"], worst
"""


def by_nirom(mus, states, _modes, method="auto"):
    runs = [{"mu": mu, "state": state} for mu, state in zip(mus, states, strict=True)]
    rom = nirom.fit(snapshots=runs, steady=True, method=method)
    return lambda mus: rom.lift(rom.integrate(mus))


def on_unit_cube(learn):
    """Give a rival its parameters in the unit cube, as its kernels expect."""

    def scaled(mus, states, modes):
        lower, width = mus.min(axis=0), np.ptp(mus, axis=0)
        predict = learn((mus - lower) / width, states, modes)
        return lambda mus: predict((mus - lower) / width)

    return scaled


def by_ezyrb(approximation):
    def learn(mus, states, modes):
        parts = ezyrb.Database(mus, states), ezyrb.POD("svd", rank=modes), approximation(mus.shape[1])
        return ezyrb.ReducedOrderModel(*parts).fit().predict

    return on_unit_cube(learn)


@on_unit_cube
def by_smt(mus, states, modes):
    model = PODI()
    model.compute_pod(states.T, n_modes=modes, seed=0)
    if len(mus) > 100:  # the default of ten starts takes about a minute for each mode
        model.set_interp_options("KRG", [{"n_start": 1}])
    model.set_training_values(mus)
    model.train()
    return lambda mus: model.predict_values(mus).T


def gaussian_process(size):
    return ezyrb.GPR(kernels.ConstantKernel() * kernels.Matern(np.ones(size), (0.05, 100), 2.5), True, 2)


RADIAL = [{"kernel": name} for name in ("thin_plate_spline", "cubic", "quintic")] + [
    {"kernel": name, "epsilon": width} for name in ("multiquadric", "gaussian") for width in (0.1, 0.3, 1, 3)
]
# A library's row is that of its setting with the least median error on the test runs.
LIBRARIES = {
    "nirom": [by_nirom],
    'nirom, `method="interpolation"`': [partial(by_nirom, method="interpolation")],
    "EZyRB, radial basis functions": [by_ezyrb(lambda _, own=own: ezyrb.RBF(**own)) for own in RADIAL],
    "EZyRB, Gaussian process": [by_ezyrb(lambda _: ezyrb.GPR()), by_ezyrb(gaussian_process)],
    "SMT, kriging": [by_smt],
}


def scored(learn, mus, states, count, modes):
    """Learn from the first runs. Return the median and worst error on the last, the time, and the model."""
    start = time.process_time()
    try:
        predict = learn(mus[:count], states[:count], modes)
    except np.linalg.LinAlgError:  # a flat kernel may be singular
        return np.inf, np.inf, 0, None
    seconds, truth = time.process_time() - start, states[-TESTS:]
    errors = np.linalg.norm(predict(mus[-TESTS:]) - truth, axis=1) / np.linalg.norm(truth, axis=1)
    return np.median(errors), errors.max(), seconds, predict


def from_stored_runs(name):
    dataset, quantities, count, modes = STORED[name]
    data = dataset()
    mus, states = data.params, np.hstack([data.snapshots[key] for key in quantities])
    best = {
        label: min((scored(learn, mus, states, count, modes) for learn in settings), key=lambda own: own[0])
        for label, settings in LIBRARIES.items()
    }
    online = medians({label: partial(own[3], mus[-1:]) for label, own in best.items()})
    rows = [
        [label, shown(median), shown(worst), duration(seconds), duration(online[label])]
        for label, (median, worst, seconds, _) in best.items()
    ]
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(len(mus))
        median, worst, seconds, _ = scored(by_nirom, mus[order], states[order], count, modes)
        rows.append([f"nirom, shuffle {seed}", shown(median), shown(worst), duration(seconds), ""])
    header = ["library", "median error", "worst error", "fit time", "to the state"]
    return Table(f"`{name}` from {count} runs", header, rows)


def from_solver():
    rows = []
    for name in ("bratu", "plate", "blocks"):
        problem = getattr(gallery, name)()
        roms = [nirom.fit(problem, 1e-3, seed=seed) for seed in range(3)]
        truths = [nirom.simulate(problem, mu) for mu in random_parameters(problem, 50, 2)]
        worst = max(worst_field(rom.predict(own.mu.values), own, problem) for rom in roms for own in truths)
        mu = truths[0].mu.values
        times = medians({0: partial(roms[0].integrate, mu), 1: partial(problem.solve, mu)})
        methods = ", ".join(sorted({rom.info["method"] for rom in roms}))
        runs = ", ".join(str(rom.info["full_runs"]) for rom in roms)
        fit = duration(max(rom.info["fit_seconds"] for rom in roms))
        rows.append([name, methods, runs, shown(worst), fit, duration(times[0]), duration(times[1])])
    header = [
        "problem",
        "method",
        "runs for each seed",
        "worst error",
        "longest fit",
        "`integrate`",
        "solver",
    ]
    return Table("From a solver, at 1e-3", header, rows)


def worst_field(found, truth, problem):
    return max(
        np.linalg.norm(found[name].values - truth[name].values) / np.linalg.norm(truth[name].values)
        for name in problem.field_indices
    )


def million():
    (runs, modes, seconds, worst), peak = in_new_process(MILLION)
    row = [str(runs), str(modes), duration(seconds), shown(worst), f"{peak:.0f} MB"]
    return Table("A million unknowns", ["runs", "modes", "fit time", "worst error", "peak memory"], [row])


def run():
    yield from map(from_stored_runs, STORED)
    yield from (part() for part in (from_solver, million))
