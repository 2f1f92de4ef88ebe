"""The gallery for three seeds, two problems by other solvers, and the speed of fronts and lifting."""

from dataclasses import replace
from functools import partial

import numpy as np

import nirom
from benchmarks.common import HEAT, MU, error, medians, random_parameters, times_as, verdict
from nirom.study import gallery
from nirom.study.tables import Table, duration, shown

NAMES = "sod brusselator porous membrane weld wall hump hill hydrogen lorenz96".split()  # noqa: SIM905


def allen_cahn():
    """A drop that shrinks, by py-pde on 48 x 48 cells."""
    import pde

    grid = pde.CartesianGrid([[-1, 1], [-1, 1]], 48)
    drop = pde.ScalarField.from_expression(grid, "tanh((0.7 - sqrt(x**2 + 1.3 * y**2)) / 0.1)")
    laplace = grid.make_operator("laplace", "auto_periodic_neumann")

    def velocity(x, t, mu):
        return mu[0] * laplace(x.reshape(48, 48)).ravel() + (x - mu[1]) * (1 - x**2)

    return nirom.Problem(velocity, drop.data.ravel(), {"width": (0.004, 0.008), "bias": (0.05, 0.2)}, 8.0)


def pymor_burgers():
    """pyMOR's Burgers problem, whose flux has a power for its parameter, by its finite volumes."""
    from pymor.analyticalproblems.burgers import burgers_problem
    from pymor.core.logger import set_log_levels
    from pymor.discretizers.builtin import discretize_instationary_fv

    set_log_levels({"pymor": "ERROR"})
    model, _ = discretize_instationary_fv(
        burgers_problem(), diameter=1 / 100, num_flux="engquist_osher", nt=100
    )

    def velocity(x, t, mu):
        state = model.solution_space.from_numpy(x[:, None])
        return -model.operator.apply(state, mu=model.parameters.parse(mu)).to_numpy().ravel()

    start = model.initial_data.as_range_array().to_numpy().ravel()
    return nirom.Problem(velocity, start, {"exponent": (1, 2)}, model.T)


def seeds(name, problem):
    """From the velocity alone. The truths are by the problem's own solver, if it has one."""
    mus = random_parameters(problem, 20, 12345)
    truths = [nirom.simulate(problem, mu).state.values for mu in mus]
    roms = [nirom.fit(replace(problem, solve=None), seed=seed) for seed in range(3)]
    errors = [
        max(error(rom.lift(rom.integrate(mu)), x, problem) for mu, x in zip(mus, truths, strict=True))
        for rom in roms
    ]
    facts = {key: [rom.info[key] for rom in roms] for key in ("full_runs", "fit_seconds", "limit")}
    cells = map(shown, errors), map(str, facts["full_runs"]), filter(None, dict.fromkeys(facts["limit"]))
    errors, runs, limits = map(", ".join, cells)
    return [name, errors, runs, duration(max(facts["fit_seconds"])), limits or "none"]


def run():
    makers = {name: getattr(gallery, name) for name in NAMES}
    rows = []
    for name, make in (
        makers | {"py-pde's Allen–Cahn": allen_cahn, "pyMOR's Burgers": pymor_burgers}
    ).items():
        try:
            rows.append(seeds(name, make()))
        except (nirom.NiromError, ModuleNotFoundError) as missing:
            print(f"{name} is left out: {missing}")
    yield Table(
        "Seeds 0, 1 and 2 at 1e-3", ["problem", "worst errors", "runs", "longest fit", "warning"], rows
    )

    heat, front = nirom.fit(HEAT), nirom.fit(nirom.problems.burgers(), 2e-3)
    seconds = medians(
        {
            "heat": partial(heat.integrate, MU),
            "front": partial(front.integrate, (1.8, 0.0232)),
            "predict": partial(heat.predict, MU),
            "product": partial(np.matmul, np.ones((201, 16)), np.ones((16, HEAT.dof))),
        },
        31,
    )
    rows = []
    for title, ours, other, most in (
        ("`integrate`: burgers at 2e-3, over heat2d at 1e-3", "front", "heat", 5),
        ("`predict` on heat2d, over a bare product of 16 modes", "predict", "product", 2.5),
    ):
        ratio, times = seconds[ours] / seconds[other], (duration(seconds[key]) for key in (ours, other))
        rows.append([title, *times, times_as(ratio), verdict(ratio <= most, f"{most}×")])
    yield Table("Fronts and lifting", ["", "time", "over", "ratio", "at most"], rows)
