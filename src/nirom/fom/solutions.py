"""Runs that come in a solver's own form, and their way into the unknowns of the problem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.geometry.meshes import Mesh
from nirom.geometry.packing import Packing
from nirom.geometry.probes import OutsideError
from nirom.geometry.transfer import carried
from nirom.problem import Problem, Remeshing
from nirom.solvers import Solution

SAME_TIME = 1e-6  # of the interval: times that were printed, or stored in single precision


def solution_with_mesh(answer: Mapping[str, Any], times: Array, steady: bool) -> Solution:
    """Return what a `solve` gave as its fields beside their mesh."""
    fields = {name: own for name, own in answer.items() if name != "mesh"}
    packing = replace(Packing.of(fields, timed=not steady), mesh=Mesh.of(answer["mesh"]))
    states = packing.packed(fields, () if steady else times.shape)
    if states.dtype.kind not in "fiu":
        raise InputError(f"{states.dtype} in place of real numbers")
    states = np.ma.filled(states if states.dtype.kind == "f" else states.astype(float), np.nan)
    return checked(Solution(times, states.reshape(len(times), -1), packing))


def checked(solution: Solution) -> Solution:
    """Return the solution, unless it has gaps. Some cells of a field may lack a value at all times."""
    absent = np.asarray(np.isnan(solution.states).all(axis=0))
    parts = solution.packing.slices.values() or [slice(None)]
    if any(absent[own].all() for own in parts) or not (np.isfinite(solution.states) | absent).all():
        raise InputError("NaN or infinity")
    return solution


def take_form(problem: Problem, solution: Solution, moves: bool) -> None:
    """Give the problem the arrays and the mesh of a run, as a reference if its shape `moves`."""
    packing = solution.packing.with_points() if moves else solution.packing
    problem.note_size(packing.size or solution.states.shape[1], packing)


def within_interval(problem: Problem, solution: Solution) -> Solution:
    """Return the snapshots that lie in the problem's interval, if the solver chose their times."""
    times, known = solution.times, problem.own_times
    if problem.steady or not problem.tells_times:
        return solution
    first, last = problem.t_initial, times[-1] if problem.t_final is None else problem.t_final
    slack = SAME_TIME * max(last - first, abs(last))
    rows = slice(np.searchsorted(times, first - slack), np.searchsorted(times, last + slack, "right"))
    kept = times[rows].clip(first, last)
    if known is not None and len(kept) == len(known) and np.abs(kept - known).max() <= slack:
        return replace(solution, times=known, states=solution.states[rows])
    is_cut_short = (
        known is not None and len(kept) < len(known) and np.allclose(kept, known[: len(kept)], 0, slack)
    )
    if len(kept) < 2 or is_cut_short or last - kept[-1] > 1.5 * np.diff(kept).max():
        raise InputError(
            f"results for {times[0]:g}...{times[-1]:g}, where the problem has {first:g}...{last:g}. "
            "Did it stop early? If the runs differ in length, give the t_final that they all reach"
        )
    return replace(solution, times=kept, states=solution.states[rows])


def on_own_mesh(problem: Problem, solution: Solution) -> tuple[Problem, Array]:
    """Return the problem in the form of one run, with its outputs, and that run's states (time, dof)."""
    packing, states = solution.packing, np.asarray(solution.states, np.float64)
    if packing.mesh and (problem.packing.moves or not problem.tells_times):
        packing = packing.with_points()
    try:
        twin = problem.in_form(packing.size or states.shape[1], packing, outputs=True)
    except OutsideError:
        if problem.formed or not packing.mesh:
            raise
        packing = packing.with_points()  # another shape may hold the probe
        twin = problem.in_form(packing.size, packing, outputs=True)
    if packing.mesh and packing.moves:
        states = np.hstack(
            [states, np.tile(packing.mesh.points[:, packing.mesh.axes].ravel(), (len(states), 1))]
        )
    return twin, _masked(twin, states.copy())


def conformed(problem: Problem, solution: Solution, mu: Array) -> tuple[Array, Remeshing | None]:
    """Return a run's states (time, dof) in the problem's unknowns, and what it lost if it had other cells.

    Raises:
        InputError: with what is wrong, as the end of a sentence.
    """
    states, packing, lost = solution.states, solution.packing, dict[str, float]()
    is_alike = packing.matches(replace(problem.packing, mesh=problem.geometry.mesh))
    if problem.packing.moves or not (is_alike and states.shape[1] == problem.dof):
        own = problem.in_form(states.shape[1], packing, outputs=False).geometry
        states, lost = carried(states, own, problem.geometry, problem.dof)
    states = _masked(problem, states.copy() if states is solution.states else states)
    if not lost:
        return states, None
    for name, given in (problem.outputs or {}).items():
        if not callable(given) and not (
            isinstance(given, Mapping) and given.keys() & {"at", "mean", "max", "min"}
        ):
            raise InputError(
                f"its mesh has other cells, so the output {name!r} cannot number unknowns. "
                "Make it a probe, a mean, an extreme or a function."
            )
    twin, own_states = on_own_mesh(problem, solution)
    outputs = np.reshape(list(twin.output_values(own_states, mu).values()), (-1, len(states))).T
    return states, Remeshing(np.array([lost.get(name, 0.0) for name in problem.field_indices]), outputs)


def _masked(problem: Problem, states: Array) -> Array:
    problem.mask.settle(np.isnan(states[0]), "it")
    return problem.mask.inward(states)
