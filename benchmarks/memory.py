"""Dynamics with hidden states, from any start, and refined on their paths.

NIROM_RECORDS names a folder with the public records silverbox.mat and cascaded_tanks.csv. They are left out
without it. Each fit has one core, and `max_seconds=600`.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import nirom
from benchmarks import memory_problems as systems
from benchmarks.common import error, random_parameters
from nirom import sampling
from nirom.basis.projection import model_error, project, projection_error
from nirom.fom import simulation
from nirom.fom.calls import Simulator
from nirom.fom.error_norm import ErrorNorm
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.reductors.refinement import refined
from nirom.runtime.interpolation import runner_for
from nirom.sources import signals
from nirom.study.tables import Table, duration, shown
from nirom.surrogate import contents_of
from nirom.tolerances import Tolerances

fit = partial(nirom.fit, max_seconds=600)
LEAD = 50  # samples of a test record, from which a run starts
RANGES = {"damkohler": (0.1, 0.3), "activation": (15, 22), "peclet": (4, 10)}


def public_records(folder):
    """Yield the name of each, the time between its samples, and (u, y) for training and for the test."""
    box = loadmat(folder / "silverbox.mat")
    both = np.vstack([box["V1"], box["V2"]])
    yield "Silverbox", 1 / 610.35, both[:, 40650:105712], both[:, 105712:127400]
    tanks = np.genfromtxt(folder / "cascaded_tanks.csv", delimiter=",", skip_header=1).T
    yield "cascaded tanks", 4.0, tanks[[0, 2]], tanks[[1, 3]]


def facts(rom):
    return [
        str(rom.info["settings"].get("order", rom.modes)),
        duration(rom.info["fit_seconds"]),
        rom.info["limit"] or "met",
    ]


def free_run(spacing, training, test, truth=None, **options):
    """Return the model of a record, and the RMS error of a free run against the test, or its `truth`."""
    times = spacing * np.arange(training.shape[1])
    rom = fit(snapshots=[{"times": times, "state": training[1], "inputs": {"u": training[0]}}], **options)
    times, (u, y) = spacing * np.arange(test.shape[1]), test
    run = rom.predict(times=times[LEAD:], inputs={"u": (times, u)}, history=(times[:LEAD], y[:LEAD]))
    return rom, np.sqrt(np.mean((run.state.values[:, 0] - (y if truth is None else truth)[LEAD:]) ** 2))


def noisy_record(system, count, spacing, cutoff, noise, tolerance):
    """The `noise` and the result are shares of the standard deviation of the clean readings."""
    rng, records = np.random.default_rng(0), []
    for size in (count, 20_000):
        u = 0.7 * systems.filtered_noise(size, cutoff, rng).clip(-3, 3)
        clean = system.run(spacing * np.arange(size), u)[:, 0]
        records.append(np.array([u, clean + noise * clean.std() * rng.normal(size=size)]))
    rom, rms = free_run(spacing, *records, clean, tolerance=tolerance)
    return rom, rms / clean.std()


def partly_seen(system, t_final, limits, **described):
    problem, rng = system.problem(t_final, limits, **described), np.random.default_rng(1)
    rom, times, errors = fit(problem, 1e-2), np.linspace(0, t_final, 801), []
    for mu in random_parameters(problem, 20, 2):
        u = systems.unseen_signal(times, limits, rng)
        states = rom.predict(mu, times, inputs={"u": (times, u)}).state.values
        errors.append(error(states, system.run(times, u, mu), problem))
    return rom, max(errors)


def pendulum(seen):
    """From the angle alone, each run is let go from rest."""
    rng, times = np.random.default_rng(0), np.linspace(0, 10, 201)
    starts = rng.uniform(-2, 2, (40, 2)) * [1, seen - 1]
    runs = [systems.PENDULUM.run(times, start=start)[:, :seen] for start in starts]
    rom = fit(snapshots=[{"times": times, "state": run} for run in runs[:20]], tolerance=1e-3)
    new = rom.predict(initial_state=[run[0] for run in runs[20:]])
    errors = np.linalg.norm(new.state.values - runs[20:], axis=2) / np.linalg.norm(runs[20:], axis=2)
    return rom, errors.mean(axis=1)[new.trusted.values].max(), f"{int(new.trusted.sum())} of 20 trusted"


def long_runs(rom, count=1000):
    """Return how many drawn signals of ten times the trained length diverge, and how many reach the fence."""
    rng, contents = np.random.default_rng(3), contents_of(rom)
    shapes, span = (*signals.TRAINING, *signals.VALIDATION), 10 * (rom.t_final - rom.t_initial)
    drives = [
        signals.drawn(shapes[k % len(shapes)], rng, contents.inputs, rom.t_initial, span, None)
        for k in range(count)
    ]
    inputs = [
        dict(zip(rom.inputs, ((own.times, own.values) for own in drive.waveforms), strict=True))
        for drive in drives
    ]
    mus, dynamics = contents.box.from_unit(rng.random((count, contents.box.axes))), contents.dynamics
    paths = rom.integrate(mus, times=rom.t_initial + np.linspace(0, span, 2001), inputs=inputs)[
        ..., : dynamics.states
    ]
    excursions = np.abs(2 * paths - dynamics.lower - dynamics.upper) / (dynamics.upper - dynamics.lower)
    lost, held = np.isnan(paths).any(axis=(1, 2)), (excursions > 0.99 * dynamics.fence).any(axis=(1, 2))
    return f"{lost.sum()}, {held.sum()}"


def refinement(problem, modes):
    """Return the worst errors at 20 new parameters: of the projection, the regression and its refinement.

    A fit would not refine a regression that is this near the projection, so that is done here, on 16 runs.
    """
    contents = contents_of(nirom.fit(problem, modes=modes, method="dynamics"))
    vectors, plain = contents.vectors, problem.in_form(problem.dof, problem.packing, outputs=False)
    basis = Basis(contents.reference, vectors, np.linalg.pinv(vectors).T, np.ones(modes))

    def projected(mus):
        runs = [Run.of(mu, *simulation.run(Simulator(problem), mu)) for mu in mus]
        return project(runs, basis, ErrorNorm(plain, Tolerances(), None))

    rng, tests = np.random.default_rng(0), projected(random_parameters(problem, 20, 12345))
    taught = projected(problem.box.from_unit(sampling.maximin(16, problem.box.axes, rng)))
    models = contents.dynamics, refined(problem, contents.dynamics, taught, 0.0, rng)[0]
    errors = [projection_error(tests, modes), *(model_error(runner_for(own), tests) for own in models)]
    return map(shown, errors)


def records_table():
    rows = []
    for name, *record in public_records(Path(folder)) if (folder := os.environ.get("NIROM_RECORDS")) else ():
        for seed in range(3 if record[1].size < 10_000 else 1):
            rom, rms = free_run(*record, seed=seed)
            rows.append([name, str(seed), f"{rms:.3g} V", *facts(rom)[:2], "" if seed else long_runs(rom)])
    return Table("Public records", ["record", "seed", "RMS error", "states", "fit", "diverged, held"], rows)


def simulated_table():
    fields = {"c": slice(1), "T": slice(1, 2)}
    cases = {
        "chain with cubic springs, displacements alone, 1e-2": partial(
            partly_seen, systems.CHAIN, 20.0, (-2, 2)
        ),
        "chain with exponential springs, displacements alone, 1e-2": partial(
            partly_seen, systems.LATTICE, 20.0, (-2, 2)
        ),
        "reactor, two outputs alone, 1e-2": partial(
            partly_seen, systems.REACTOR, 3.0, (290, 320), parameters=RANGES, fields=fields
        ),
        "pendulum from 20 starts, 1e-3": partial(pendulum, 2),
        "pendulum from 20 starts, the angle alone, 1e-3": partial(pendulum, 1),
        "Duffing oscillator, 1e5 samples with 3% noise, 2e-2": partial(
            noisy_record, systems.DUFFING, 100_000, 0.5, 0.5, 0.03, 2e-2
        ),
        "hysteresis, 16,000 samples with 0.3% noise, 2e-2": partial(
            noisy_record, systems.HYSTERESIS, 16_000, 0.3, 0.3, 0.003, 2e-2
        ),
        "diode between filters, 40,000 samples with 1% noise, 2e-2": partial(
            noisy_record, systems.FILTERS, 40_000, 0.3, 0.3, 0.01, 2e-2
        ),
    }
    rows = []
    for name, case in cases.items():
        rom, worst, *more = case()
        rows.append([name, shown(worst), *facts(rom), *(more or [long_runs(rom)])])
    return Table(
        "Simulated systems", ["system", "error", "states", "fit", "tolerance", "diverged, held"], rows
    )


def refinement_table():
    cases = ("heat2d", 4), ("heat2d", 8), ("burgers", 5), ("burgers", 10), ("burgers", 20)
    rows = [[name, str(modes), *refinement(getattr(nirom.problems, name)(), modes)] for name, modes in cases]
    return Table("Refinement", ["problem", "modes", "projection", "regression", "refined"], rows)


def run():
    yield records_table()
    yield simulated_table()
    yield refinement_table()
