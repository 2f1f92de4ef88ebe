"""Errors at unseen parameters: of Galerkin, of the paper's recipe, and of `fit`'s own search."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.basis.pod import plain_basis
from nirom.configuration.paths import snapshot_entries
from nirom.errors import DivergenceError, TooFewSamplesError, warn
from nirom.fitting.api import fit
from nirom.fom import simulation
from nirom.fom.calls import Simulator
from nirom.fom.galerkin import galerkin
from nirom.fom.runs import Run
from nirom.inputs.waveforms import Drive
from nirom.problem import Problem
from nirom.study.error_bars import LEVEL, covered_share, estimates, inputs_of, predicted
from nirom.study.full_runs import INTEGRATOR, is_direct, size_from
from nirom.study.tidy import described
from nirom.study.trajectories import FROM_RUNS, OURS, SCHEME
from nirom.surrogate import Surrogate, contents_of

Solver = Callable[[Run], Array]  # the states (time, dof) in the case of a run


def fit_ours(problem: Problem, spec: Mapping[str, Any], seed: int, **options: Any) -> Surrogate:
    return fit(problem, snapshots=snapshot_entries(spec), seed=seed, **options)


def seen_by(problem: Problem, model: str) -> Problem:
    """What the fit of that name is given."""
    return runs_only(problem) if model == FROM_RUNS else problem


def fitting(problem: Problem, params: Any) -> Callable[..., Surrogate]:
    """The fit to a tolerance that a rule's `params` describe."""
    options = {**params.accuracy, "method": params.method, "store": params.store}
    return partial(fit_ours, seen_by(problem, params.fit), params.problem, params.seed, **options)


def runs_only(problem: Problem) -> Problem:
    """The problem as a user has it who can only run its solver."""

    def solve(mu: Array, times: Array) -> Array:
        return simulation.run(Simulator(problem), mu, times=times)[1]

    return replace(problem, velocity=None, step=None, steps=None, jacobian=None, solve=problem.solve or solve)


def _solver(rom: Surrogate, *how: Any) -> Solver:
    """Masked unknowns are zero, as in the study's full runs."""
    contents = contents_of(rom)

    def solve(run: Run) -> Array:
        path = rom.integrate(
            run.mu,
            *(how or ("auto", None, run.times if contents.own_times else None)),
            inputs=inputs_of(rom, run),
        )
        return contents.reference + np.atleast_2d(path) @ contents.vectors.T

    return solve


def read_unseen(paths: Sequence[str]) -> Iterator[Run]:
    """The files are read a run at a time."""
    for path in paths:
        with xr.open_dataset(path, engine="netcdf4", cache=False) as runs:
            drives = list(map(Drive.of, json.loads(runs.attrs.get("inputs", "[]"))))
            times = runs.time.values if "time" in runs.dims else np.zeros(1)
            for index, mu in enumerate(runs.mu.values):
                yield Run.of(
                    mu, times, np.atleast_2d(runs.state[index].values), drives[index] if drives else None
                )


def _error(problem: Problem, solve: Solver, truth: Run) -> float:
    """Infinite for a run that blows up."""
    try:
        return metrics.worst_field_error(solve(truth), truth.load(), truth.times, problem.field_indices)
    except DivergenceError:
        return np.inf


def _dataset(approaches: Collection[str], meaning: str, errors: list[list[float]]) -> xr.Dataset:
    return described(
        "Errors at unseen parameters",
        approach=("approach", list(approaches), meaning),
        error=(
            "run approach",
            np.reshape(errors, (-1, len(approaches))),
            "time-averaged relative error in the worst field; infinite if diverged",
        ),
    )


def _errors(problem: Problem, solvers: Mapping[str, Solver], unseen: Sequence[str]) -> xr.Dataset:
    size_from(problem, unseen)
    errors = [[_error(problem, solve, run) for solve in solvers.values()] for run in read_unseen(unseen)]
    return _dataset(solvers, "galerkin, a model of the paper's recipe, or auto for the search", errors)


def by_integrator(
    problem: Problem, rom: Surrogate, trajectories: xr.Dataset, unseen: Sequence[str]
) -> xr.Dataset:
    """Each of the model's runs at the test parameter, made again at the unseen ones.

    As there, the error is against the full model by the same scheme and steps, where that can be had.
    """
    steps = dict(
        zip(trajectories.integrator.values.tolist(), trajectories.steps.values.tolist(), strict=True)
    )
    schemes = {name: (INTEGRATOR[SCHEME[name]], count) for name, count in steps.items() if name != "auto"}
    errors, covered = [], []
    for run in read_unseen(unseen):
        truths = {}
        for how in set(schemes.values()) if is_direct(problem) else ():
            with suppress(DivergenceError):
                truths[how] = Run.of(run.mu, *simulation.run(Simulator(problem), run.mu, *how))
        cases = [
            (truths.get(schemes.get(name, ("auto", 0)), run), name, count) for name, count in steps.items()
        ]
        errors.append([_error(problem, _solver(rom, *how, truth.times), truth) for truth, *how in cases])
        covered.append([covered_share(predicted(rom, truth, *how), truth) for truth, *how in cases])
    return _dataset(steps, "time integrator", errors).assign(coverage=_coverage(covered, len(steps)))


def _coverage(shares: Sequence[Any], approaches: int) -> tuple:
    meaning = f"share of the true values of the state that lie within the {LEVEL:.0%} intervals"
    return ("run", "approach"), np.reshape(shares, (-1, approaches)), {"long_name": meaning}


def by_modes(
    problem: Problem,
    spec: Mapping[str, Any],
    corners: Sequence[Run],
    unseen: Sequence[str],
    modes: int,
    options: Mapping[str, Any],
    seed: int,
) -> xr.Dataset:
    """Galerkin and the recipe share the paper's basis of the corner runs; the search makes its own."""
    solvers: dict[str, Solver] = {}
    if is_direct(problem):
        basis = plain_basis(problem, corners, modes)
        simulator = Simulator(galerkin(problem, basis))
        solvers["galerkin"] = lambda run: basis.lift(simulation.run(simulator, run.mu)[1])
    given = [{"mu": run.mu, "times": run.times, "state": run.load()} for run in corners]
    for model in () if problem.runs_only else options["recipes"]:
        try:
            rom = fit(
                problem,
                modes=modes,
                model=model,
                samples=options["training"],
                snapshots=given,
                max_runs=1,
                seed=seed,
            )
            solvers[model] = _solver(rom)
        except TooFewSamplesError as error:
            warn(f"The recipe with {model} is left out: {error}")
    samples, most = None if problem.runs_only else options["samples"], min(modes, corners[0].load().shape[1])
    solvers[OURS] = _solver(fit_ours(problem, spec, seed, modes=most, samples=samples))
    return _errors(problem, solvers, unseen).assign_attrs(modes=modes)


def of_tolerance(problem: Problem, rom: Surrogate, unseen: Sequence[str]) -> xr.Dataset:
    """Return the errors of a fit to a tolerance, beside its estimates and what its intervals hold."""
    form, record = contents_of(rom).dynamics.describe(), contents_of(rom).record
    keys = "tolerance", "asked", "validation_error", "limit", "full_runs", "samples", "fit_seconds"
    errors = _errors(problem, {OURS: _solver(rom)}, unseen)
    covered, estimated, true = estimates(problem, rom, lambda: read_unseen(unseen)).T
    return errors.assign(
        coverage=_coverage(covered, 1),
        estimated_error=("run", estimated, {"long_name": "the surrogate's estimate, over what is allowed"}),
        true_error=("run", true, {"long_name": "error in the worst field or output, over what is allowed"}),
    ).assign_attrs(modes=rom.modes, model=form, **{key: getattr(record, key) for key in keys})
