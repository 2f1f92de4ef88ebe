"""Full runs that the user already has."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.fom.solutions import conformed
from nirom.io import time_axes
from nirom.io.array_files import read_one
from nirom.io.named import IF_STEADY, Named, find, unwritten
from nirom.io.opened import Opened, Opening
from nirom.io.orientation import oriented, starts_at, unknowns_in
from nirom.io.steady_states import INSTANT, state_of, steady_choices, unknowns_of, without_holes
from nirom.io.stored_fields import (
    Chosen,
    SideBySide,
    chosen_in,
    columns_of,
    entry_for,
    lies_elsewhere,
    packing_of,
    say_left_out,
    stacked,
)
from nirom.io.stored_inputs import drive_in
from nirom.io.time_axes import Say
from nirom.parameters import Box
from nirom.problem import Problem, StoredRun
from nirom.solvers import Solution

LATE = 0.1  # of the interval: a run that starts later than this may be meant to start the problem
LARGE_RUN = 2**24  # bytes, from which the fields of a run are not held twice


def read_runs(problem: Problem, given: Any) -> list[StoredRun]:
    """Read runs beside a simulator. Each entry is a dataset, a path, or a mapping of KEYS."""
    opened = Opening(problem.steady, problem.input_box.names).runs(given)
    if problem.steady:
        return _read_steady_runs(problem, list(opened))
    runs: list[StoredRun] = []
    for run in opened:
        with run.telling() as say:
            chosen = chosen_in(run, fields_of(problem) if problem.sized else None)
            if not problem.sized:
                axis = times_of(None, run, chosen.widest, lambda _: None)
                dof = unknowns_in(stacked(run, chosen, axis, None), axis, entry_for(run, chosen))
                packing = packing_of(run, chosen, axis) if chosen.named else None
                problem.note_size(*_with_shape(problem, run, chosen, dof, packing))
            axis = times_of(problem, run, chosen.widest, say)
            if not runs:
                say_left_out(run, chosen, say)
            runs.append(transient_run(problem, run, chosen, axis, say))
    return runs


def fields_of(problem: Problem) -> tuple[str, ...]:
    """Return the names of the fields that a run must hold."""
    names = tuple(problem.packing.slices) if problem.packing.named else ()
    return names[:-1] if problem.packing.moves else names


def _with_shape(problem: Problem, run: Opened, chosen: Chosen, dof: int, packing: Any) -> tuple[int, Any]:
    """A run that gives its mesh beside its fields stands for a `solve` that does."""
    if "mesh" not in run.entry or not chosen.named or problem.mesh is not None:
        return dof, packing
    return (packing := replace(packing, mesh=chosen.mesh).with_points()).size, packing


def transient_run(problem: Problem, run: Opened, chosen: Chosen, axis: Named | None, say: Say) -> StoredRun:
    """Return a run whose times are on this `axis`, in a problem whose size is known."""
    chosen, mu = chosen.as_fields() if problem.packing.moves else chosen, parameters_of(problem.box, run)
    own = _own_form(problem, run, chosen, axis)
    stored = stacked(run, chosen, axis, own.geometry)
    times, states = interpreted(own, mu, stored, axis, entry_for(run, chosen), say)
    found = StoredRun(mu, times, states, drive_in(run, problem.input_box.names, axis, times))
    if own is problem:
        is_as_stored = states.shape == stored.values.shape and np.may_share_memory(states, stored.values)
        if (
            chosen.named
            and is_as_stored
            and states.nbytes > LARGE_RUN
            and not np.ma.isMaskedArray(stored.values)
        ):
            return found._replace(states=SideBySide(columns_of(run, chosen, axis, own.geometry)))  # type: ignore[arg-type]
        return found
    states, remeshing = conformed(problem, Solution(times, own.mask.for_user(states), own.packing), mu)
    return found._replace(states=states, remeshing=remeshing)


def _own_form(problem: Problem, run: Opened, chosen: Chosen, axis: Named | None) -> Problem:
    """Return the problem as this run has it: the same, unless the run lies on other points."""
    if not lies_elsewhere(run, chosen, problem.geometry):
        return problem
    packing = replace(packing_of(run, chosen, axis), mesh=chosen.mesh)
    own = problem.in_form(packing.size, packing, outputs=False)
    vars(own)["initial_state"] = None  # that has the problem's own order
    return own


def _read_steady_runs(problem: Problem, opened: list[Opened]) -> list[StoredRun]:
    """Read them beside a simulator. If that has not run yet, they tell its size, and any names."""
    fields = fields_of(problem) if problem.formed or problem.fields else None
    choices = steady_choices(opened, fields, problem.box.names)
    if not problem.sized:
        run, chosen = choices[0]
        with run.telling():
            packing, placed = (
                packing_of(run, chosen, INSTANT),
                problem.coordinates or problem.mesh is not None,
            )
            labelled = chosen.named or (packing.pieces and packing.pieces[0].dimensions and not placed)
            problem.note_size(
                *_with_shape(problem, run, chosen, unknowns_of(chosen), packing if labelled else None)
            )
    return steady_runs(problem, choices)


def steady_runs(problem: Problem, choices: Sequence[tuple[Opened, Chosen]]) -> list[StoredRun]:
    """Return a run of one snapshot for each of the `steady_choices`, in a problem whose size is known."""
    runs, times = list[StoredRun](), problem.even_times(1)
    for run, chosen in choices:
        with run.telling() as say:
            if not runs:
                say_left_out(run, chosen, say)
            chosen, mu = (
                chosen.as_fields() if problem.packing.moves else chosen,
                parameters_of(problem.box, run),
            )
            own = _own_form(problem, run, chosen, INSTANT)
            state, remeshing = state_of(run, chosen, own, say), None
            if own is not problem:
                state, remeshing = conformed(problem, Solution(times, state, own.packing), mu)
                state = problem.mask.for_user(state)
            runs.append(StoredRun(mu, times, state, None, remeshing))
    states = without_holes(problem, [run for run, _ in choices], [run.states for run in runs])
    return [run._replace(states=state) for run, state in zip(runs, states, strict=True)]


def interpreted(
    problem: Problem, mu: Array, stored: Named, axis: Named | None, entry: Mapping[str, Any], say: Say
) -> tuple[Array, Array]:
    """The times on the problem's clock, and the states (time, dof)."""
    start = None if problem.initial_state is None else problem.start(mu)
    shape = problem.geometry.whole.shape if problem.geometry.whole else (problem.dof,)
    states, axis = oriented(stored, axis, shape, start, entry, say)
    if len(states) < 2:
        raise InputError(f"a run needs at least two snapshots. {IF_STEADY}")
    if axis is None and "times" not in entry:
        say(
            f"it has no times, so its {len(states)} snapshots were spread evenly over "
            f"{problem.t_initial:g}...{problem.t_final:g}. Give `times`, or `times: even` if that is right."
        )
    times, units = time_axes.as_numbers(axis or Named(problem.even_times(len(states) - 1)))
    states, times = _written(problem, start, states, times, say)
    if len(rows := time_axes.latest_rows(times, say)) < 2:
        raise InputError("a run needs snapshots at two times at least.")
    states = states if len(rows) == len(states) else states[rows]
    times = time_axes.on_clock(times[rows], units, entry.get("time_unit"), problem, say)
    if start is not None:
        _check_start(problem, problem.mask.inward(start), times, states, say)
    return times, states


def parameters_of(box: Box, run: Opened) -> Array:
    unstated = not box.axes and "mu" not in run.entry and not find(run.arrays, "mu")
    return box.lower.copy() if unstated else box.for_simulator(stated_parameters(run, box.names))


def stated_parameters(run: Opened, known: Sequence[str] = ()) -> Any:
    """By name where the entry or its file names them, as `parameter` or by the `known` names."""
    if "mu" in run.entry:
        return run.entry["mu"]
    stored = find(run.arrays, "mu")
    if (
        not stored
        and known
        and all(name in run.arrays and run.arrays[name].values.size == 1 for name in known)
    ):
        return {name: run.arrays[name].values.item() for name in known}
    if stored is None or not isinstance(stored.values, np.ndarray):
        raise InputError("it does not say at which parameters it was run. Give mu.")
    values = checks.numbers("its mu", stored.values).ravel()
    if unwritten(values).any():
        raise InputError("its mu was never written. Give mu.")
    for array in run.arrays.values():
        names = _names(array.values)
        if len(names) == len(values) and (array is find(run.arrays, "parameter") or set(names) == set(known)):
            return dict(zip(names, values, strict=True))
    return values


def _names(values: Any) -> list[str]:
    """The strings of an array, without the blanks that Fortran and MATLAB pad them with."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "SUO" or values.size > 10**5:
        return []
    if values.dtype == "S1" and values.ndim == 2:
        values = np.array([b"".join(row) for row in values.tolist()])
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.ravel().tolist())
    return [text.strip(" \0") for text in texts]


def times_of(problem: Problem | None, run: Opened, states: Named, say: Say) -> Named | None:
    given, arrays = run.entry.get("times"), run.arrays
    if given is None:
        return time_axes.find_times(arrays, states, problem, say)
    if isinstance(given, str) and (given == "even" or find(arrays, given)):
        return find(arrays, given)
    if isinstance(given, str | os.PathLike):
        return Named(read_one(given))
    dated = np.asarray(given, dtype=None if hasattr(given, "dtype") else object).dtype.kind in "Mm"
    return Named(np.asarray(given) if dated else checks.numbers("times", given))


def _written(
    problem: Problem, start: Array | None, states: Any, times: Array, say: Say
) -> tuple[Array, Array]:
    """Without the cells that never have a value, and without the last records if they were not written."""
    missing, states = unwritten(states), np.asarray(states)
    absent = (missing | np.isnan(states)).all(axis=0)
    lacking = (missing & ~absent).any(axis=1) | np.isnan(times)
    count = int(lacking.argmax()) if lacking.any() else len(states)
    if absent.all() or count < 2 or not missing[count + 1 :].all():
        raise InputError(
            f"snapshot {0 if absent.all() else count} or its time holds fill values. Only cells that always "
            "do, or the last snapshots, can be left out."
        )
    if count < len(states):
        say(f"only {count} of its {len(states)} snapshots were written. The others are left out.")
    states = states[:count] if states.dtype.kind == "f" else states[:count].astype(np.float64)
    if not (finite := (np.isfinite(states) | absent).all(axis=1) & np.isfinite(times[:count])).all():
        raise InputError(f"snapshot {finite.argmin()} holds NaN or infinity. Leave that run out.")
    if absent.any():
        problem.mask.settle(absent, "it", 0.0 if start is None else start.copy())
    return states if problem.mask.absent is None else problem.mask.inward(states.copy()), times[:count]


def _check_start(problem: Problem, start: Array, times: Array, states: Array, say: Say) -> None:
    delay, is_start = times[0] - problem.t_initial, starts_at(states, start)
    late = (
        f"it starts at t = {times[0]:g}, but the problem at {problem.t_initial:g}. "
        f"If that is when the initial state holds, set t_initial to {times[0]:g}."
    )
    if delay <= time_axes.ROUNDING * problem.span:
        if not is_start:
            say("the first snapshot is not the initial state. Check its mu, times and layout.")
    elif is_start and (states[1] != states[0]).any():
        if delay > 1.5 * (times[1] - times[0]):
            raise InputError(late)
        say(late)
    elif delay > max(LATE * problem.span, 1.5 * (times[1] - times[0])):
        say(late)
