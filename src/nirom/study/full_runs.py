"""The full runs of the study, and the Galerkin runs beside them."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np
import xarray as xr

from nirom import sampling
from nirom._util import metrics
from nirom._util.checks import Array
from nirom.configuration.paths import snapshot_entries
from nirom.errors import DivergenceError, InputError
from nirom.fom import simulation
from nirom.fom.binding import bound
from nirom.fom.calls import Simulator
from nirom.fom.galerkin import galerkin
from nirom.fom.pilots import settle
from nirom.fom.solutions import conformed, within_interval
from nirom.geometry.packing import Packing
from nirom.io.geometry_files import stored_geometry
from nirom.io.snapshots import read_runs
from nirom.models.basis import Basis
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.problem import Problem
from nirom.sources import signals
from nirom.study.tidy import described

INTEGRATOR = {"rk4": "rk4", "backward_euler": "be_newton", "auto": "auto"}  # of the full model, by scheme
ORDER = {"rk4": 4, "backward_euler": 1}
OWN_FORM = "that of the first runs"  # in place of a packing, which has no room for a mesh
INDIRECT = "the simulator cannot be stepped from here, as it is an external program or has no velocity"


def is_direct(problem: Problem) -> bool:
    """Whether our own integrators can call the velocity, one state at a time."""
    return problem.velocity is not None and not hasattr(problem.velocity, "batch")


def size_from(problem: Problem, paths: Sequence[str]) -> None:
    """Tell a problem without an initial state what a run of another job has shown, if any was made."""
    if paths and not problem.sized:
        with xr.open_dataset(paths[0], engine="netcdf4") as run:
            if (packing := run.attrs.get("packing")) == OWN_FORM:
                settle(problem)
            else:
                problem.note_size(run.sizes["dof"], Packing.from_text(packing) if packing else None)


def _form(problem: Problem) -> dict[str, str]:
    if problem.tells_times or problem.packing.mesh:
        return {"packing": OWN_FORM}
    return {"packing": problem.packing.text} if problem.packing.pieces else {}


def _run(problem: Problem, mu: Array, *how: Any, **options: Any) -> tuple[Array, Array]:
    """Return the times and the states of a run. One in the solver's own form is put on the reference."""
    times, states = simulation.run(simulator := Simulator(problem), mu, *how, **options)
    if not simulator.solution:
        return times, states
    settle(problem)
    solution = within_interval(problem, simulator.solution)
    return solution.times, conformed(problem, solution, mu)[0]


def _run_dataset(
    title: str, problem: Problem, mu: Array, times: Array, states: Array, **attributes: str
) -> xr.Dataset:
    if problem.mask.absent is not None and replace(problem).mask.absent is None:
        raise InputError(
            "The runs have masked cells. Mask initial_state in the same ones, so that every job knows them."
        )
    fields = np.empty(problem.dof, dtype=np.int32)
    for number, indices in enumerate(problem.field_indices.values()):
        fields[indices] = number
    variables, placed = stored_geometry(problem.geometry)
    if problem.mask.absent is not None:
        variables["absent"] = "dof", problem.mask.absent, {"long_name": "whether each unknown is masked"}
    return (
        described(
            title,
            state=("time dof", states, "full state"),
            mu=("parameter", mu, "parameter values"),
            field_of=("dof", fields, "position of each unknown's field"),
            time=("time", times, "time"),
            parameter=("parameter", list(problem.box.names), "parameter name"),
            field=("field", list(problem.field_indices), "field name"),
        )
        .assign(variables)
        .assign_attrs(attributes | placed | _form(problem))
    )


def corner_run(
    problem: Problem, spec: Mapping[str, Any], index: int, steps: int, rng: np.random.Generator
) -> xr.Dataset:
    """One of the runs behind the basis: by backward Euler as in the paper, unless the user has a solver."""
    if entries := snapshot_entries(spec):
        return _run_dataset("Snapshots from the user", problem, *read_runs(problem, [entries[index]])[0][:3])
    mu = problem.box.from_unit(sampling.corners(problem.box.axes, rng)[index])
    how = ("be_newton", steps) if is_direct(problem) and problem.solve is None else ("auto", None)
    return _run_dataset("Full run at a corner", problem, mu, *_run(problem, mu, *how))


def reference_run(problem: Problem, mu: Array, scheme: str, steps: int) -> xr.Dataset:
    """The run at the test parameter. Where the scheme fails, `auto` supplies the states."""
    simulator, title, status, note = Simulator(problem), "Full run at the test parameter", "ok", ""
    if is_direct(problem):
        try:
            run = simulation.run(simulator, mu, INTEGRATOR[scheme], steps)
            return _run_dataset(title, problem, mu, *run, status=status, solver=INTEGRATOR[scheme], note=note)
        except DivergenceError as error:
            status, note = (
                "diverged",
                f"diverged at t = {error.time:.3g}; errors are against the auto integrator",
            )
    run = _run(problem, mu, times=problem.even_times(steps))
    return _run_dataset(title, problem, mu, *run, status=status, solver="auto", note=note)


def galerkin_run(problem: Problem, basis: Basis, mu: Array, scheme: str, steps: int) -> xr.Dataset:
    times, status, note = (
        problem.even_times(steps),
        "unavailable",
        f"no Galerkin model: {INDIRECT}",
    )
    reduced = np.full((len(times), basis.modes), np.nan)
    if is_direct(problem):
        try:
            reduced = simulation.run(Simulator(galerkin(problem, basis)), mu, INTEGRATOR[scheme], steps)[1]
            status, note = "ok", ""
        except DivergenceError as error:
            status, note = "diverged", f"Galerkin diverged at t = {error.time:.3g}"
    return described(
        "Galerkin run at the test parameter",
        reduced=("time mode", reduced, "reduced state"),
        time=("time", times, "time"),
    ).assign_attrs(status=status, note=note)


def unseen_runs(problem: Problem, total: int, share: tuple[int, int], rng: np.random.Generator) -> xr.Dataset:
    """A share of the runs at `total` random parameters, which no fit ever sees; nor their signals."""
    mus = problem.box.from_unit(rng.random((total, problem.box.axes)))[slice(*share)]
    cases, attributes = [problem] * len(mus), {}
    if problem.inputs:
        where = problem.input_box, problem.t_initial, problem.span, problem.even_times(DEFAULT_INTERVALS)
        kinds = islice(cycle((*signals.VALIDATION, signals.steps, signals.stay)), total)
        drives = [signals.drawn(shape, rng, *where) for shape in kinds][slice(*share)]
        cases = [bound(problem, drive, problem.t_final) for drive in drives]
        attributes["inputs"] = json.dumps([drive.stated() for drive in drives])
    runs = [_run(case, mu) for case, mu in zip(cases, mus, strict=True)]
    dataset = described(
        "Full runs at unseen parameters",
        state=("run time dof", np.array([states for _, states in runs]), "full state"),
        mu=("run parameter", mus, "parameter values"),
        time=("time", runs[0][0], "time"),
        parameter=("parameter", list(problem.box.names), "parameter name"),
    ).assign_attrs(attributes | _form(cases[0]))
    return dataset.squeeze("time", drop=True) if problem.steady else dataset


def verify_steps(problem: Problem, mu: Array, scheme: str, counts: list[int]) -> xr.Dataset:
    """The error of the final state, and the order observed from each count and its two neighbours."""
    counts = counts if is_direct(problem) else []
    finals, errors = np.full((len(counts), problem.dof), np.nan), np.empty(0)
    simulator, end = Simulator(problem), [problem.t_final]
    for row, steps in enumerate(counts):
        with suppress(DivergenceError):
            finals[row] = simulation.run(simulator, mu, INTEGRATOR[scheme], steps, end)[1][0]
    if counts:
        errors = metrics.relative_error(finals, simulation.run(simulator, mu, times=end, tolerance=1e-13)[1])
    stable = errors < 1
    finals[~stable] = np.nan
    changes = metrics.row_norms(np.diff(finals, axis=0))
    changes[changes < 1e-14 * metrics.row_norms(finals[1:])] = np.nan  # round-off has no order
    orders = np.r_[np.nan, np.log2(changes[:-1] / changes[1:]), np.nan][: len(counts)]
    reached = np.flatnonzero(orders >= 0.99 * ORDER[scheme])
    return described(
        "Time-step verification",
        steps=("steps", np.array(counts, dtype=int), "number of time steps"),
        error=("steps", np.where(stable, errors, np.nan), "relative error of the final state"),
        order=("steps", orders, "order observed from half this count, this count and twice it"),
        stable=("steps", stable, "whether the run stayed bounded"),
        expected_order=("", ORDER[scheme], "asymptotic order"),
        rule_steps=(
            "",
            counts[reached[0]] if reached.size else 0,
            "fewest steps at 99 % of that order, or 0",
        ),
    ).assign_attrs(note="" if counts else f"not verified: {INDIRECT}")
