"""The state of a stored steady run: which of its arrays hold it, and which of its cells are missing.

Those arrays get a time axis of length one, so that grids, meshes and fields are read as in any other run.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nirom._util.checks import Array, Flags
from nirom.errors import InputError, warn
from nirom.geometry.packing import STATE
from nirom.io.named import EXTRA, Named, find, last_name, unwritten
from nirom.io.opened import Opened
from nirom.io.orientation import oriented
from nirom.io.stored_fields import Chosen, chosen_in, stacked
from nirom.io.table_files import is_time
from nirom.io.time_axes import Say, find_times
from nirom.problem import Problem

INSTANT = Named(np.zeros(1), ("time",))  # the times of a steady run
_SEVERAL_TIMES = "Leave out steady=True, store only the steady state, or say `times: last`."


def steady_choices(
    opened: Sequence[Opened], fields: Sequence[str] | None, parameters: Sequence[str]
) -> list[tuple[Opened, Chosen]]:
    """Return each run without its time axes, beside the arrays of its state, which have one snapshot.

    `fields` are those of the problem, which may have none; or None if the first run is to tell them.
    """
    runs = [replace(run, arrays={name: _timeless(own) for name, own in run.arrays.items()}) for run in opened]
    if untold := [run for run in runs if not _tells_its_state(run, fields)]:
        variable = _variable(untold, fields, parameters)
        changed = {run: replace(run, entry={**run.entry, "variable": variable}) for run in untold}
        runs = [changed.get(run, run) for run in runs]
    choices = []
    for run in runs:
        with run.telling():
            choices.append(_chosen(run, fields))
        fields = tuple(first.arrays) if (first := choices[0][1]).named else ()
    return choices


def state_of(run: Opened, chosen: Chosen, problem: Problem, say: Say) -> Array:
    """Return the run's state (1, dof) in the problem's order, with NaN where it has no value."""
    if (size := unknowns_of(chosen)) != problem.dof:
        shapes = ", ".join(f"{name} {array.values.shape[1:]}" for name, array in chosen.arrays.items())
        raise InputError(
            f"it has {size} unknowns ({shapes}), where {problem.dof} are due. Put all runs on one mesh, "
            "and store one state for each."
        )
    whole, entry = problem.geometry.whole, {**run.entry, "layout": "time_dof"}
    stored = stacked(run, chosen, INSTANT, problem.geometry)
    if whole and whole.shape[::-1] == stored.values.shape[1:] != whole.shape and "order" not in entry:
        say(f"its state was transposed to the shape {whole.shape}. Say so with `order: F`.")
    values, _ = oriented(stored, INSTANT, whole.shape if whole else (size,), None, entry, say)
    missing, state = unwritten(values), np.asarray(values, dtype=np.float64)
    return np.where(missing, np.nan, state) if missing.any() else state


def unknowns_of(chosen: Chosen) -> int:
    return sum(array.values.size for array in chosen.arrays.values())


def without_holes(problem: Problem, runs: Sequence[Opened], states: Sequence[Array]) -> list[Array]:
    """Mask the cells that have no value in any of the `states`, and return those with zeros there."""
    absent: Flags = np.ones(problem.dof, dtype=bool)
    for state in states:
        absent &= np.isnan(state[0])
    for run, state in zip(runs, states, strict=True):
        with run.telling():
            if (bad := np.flatnonzero(~np.isfinite(state[0]) & (~absent | absent.all()))).size:
                raise InputError(
                    f"its unknown {bad[0]} holds NaN, infinity or a fill value. Leave that run out: only "
                    "cells that have no value in any run can be masked."
                )
    if absent.any():
        problem.mask.settle(absent, "A stored run")
    return [state if problem.mask.absent is None else problem.mask.inward(state.copy()) for state in states]


def _timeless(array: Named) -> Named:
    """Drop any time axis of length one, and the axes that MATLAB adds to a vector or a number."""
    values = array.values
    if not isinstance(values, np.ndarray) or values.dtype.kind in "SUO":
        return array
    if isinstance(values, np.memmap):  # it holds its file open, and there may be thousands
        values = np.array(values)
    if array.origin == "matlab":
        return replace(array, values=values.squeeze())
    axes = [k for k, name in enumerate(array.dimensions) if is_time(name, True) and values.shape[k] == 1]
    dimensions = tuple(name for k, name in enumerate(array.dimensions) if k not in axes)
    return replace(array, values=values.squeeze(tuple(axes)), dimensions=dimensions)


def _tells_its_state(run: Opened, fields: Sequence[str] | None) -> bool:
    return bool(
        "variable" in run.entry
        or find(run.arrays, STATE)
        or any(array.attributes.get("role") == "field" for array in run.arrays.values())
        or (fields and all(find(run.arrays, name) for name in fields))
    )


def _variable(
    runs: Sequence[Opened], fields: Sequence[str] | None, parameters: Sequence[str]
) -> str | list[str]:
    """Choose the arrays that differ between the runs. Single numbers count only if nothing else does."""
    first = runs[0]
    names = _candidates(first, parameters)

    def differs(name: str) -> bool:
        others = (run.arrays[name].values for run in runs if name in run.arrays)
        return any(not np.array_equal(other, first.arrays[name].values, equal_nan=True) for other in others)

    changing = [name for name in names if differs(name)] or names
    taken = [name for name in changing if first.arrays[name].values.size > 1] or changing
    if not taken or (fields == () and len(taken) > 1):
        held = ", ".join(first.arrays) or "nothing"
        raise InputError(f"{first.source}: it holds {held}. Name the state with `variable`.")
    if left := [
        name for name, own in first.arrays.items() if name in names and name not in taken or own.role == EXTRA
    ]:
        warn(
            f"{first.source}: the state was taken to be {', '.join(taken)}, without {', '.join(left)}. "
            "Name its arrays with `variable`."
        )
    return taken if len(taken) > 1 else taken[0]


def _candidates(run: Opened, parameters: Sequence[str]) -> list[str]:
    """List the arrays of numbers that are not coordinates, times or parameters."""
    labels = {"mu", *parameters}
    for array in run.arrays.values():
        labels.update(array.dimensions, array.attributes.get("coordinates", "").split())
    return [
        name
        for name, array in run.arrays.items()
        if _is_real(array)
        and array.role not in (EXTRA, "metadata", "counter")
        and last_name(name) not in labels
        and not (is_time(last_name(name), loosely=True) or name.endswith(("_bnds", "_bounds")))
    ]


def _is_real(array: Named) -> bool:
    return isinstance(array.values, np.ndarray) and array.values.dtype.kind in "fiu" and array.values.size > 0


def _chosen(run: Opened, fields: Sequence[str] | None) -> tuple[Opened, Chosen]:
    """Return the run without the arrays of its state, which are then no coordinates; and those arrays."""
    snapshots = {name: _snapshot(array) for name, array in run.arrays.items()}
    chosen = chosen_in(replace(run, arrays=snapshots), fields)
    if fields and chosen.named and set(chosen.arrays) != set(fields):
        raise InputError(f"it has the fields {list(chosen.arrays)}, where {list(fields)} are due.")
    taken = [name for name, array in snapshots.items() if array in chosen.arrays.values()]
    others = {name: array for name, array in run.arrays.items() if name not in taken}
    for name in taken:
        _require_one_state(name, run.arrays[name], others)
    if not chosen.named and (only := chosen.widest).values.ndim == 1:  # a plain number
        chosen = Chosen({STATE: Named(only.values[:, None], ("time", "dof"))}, False, chosen.name)
    return replace(run, arrays=others), chosen


def _snapshot(array: Named) -> Named:
    if not _is_real(array):
        return array
    dimensions = ("time", *array.dimensions) if len(array.dimensions) == array.values.ndim else ()
    origin = array.origin if array.origin == "matlab" else ""
    return replace(array, values=array.values[None], dimensions=dimensions, origin=origin)


def _require_one_state(name: str, array: Named, others: dict[str, Named]) -> None:
    if not _is_real(array):
        raise InputError(f"its {name!r} must be a dense array of real numbers, and not empty.")
    for axis, size in zip(array.dimensions, array.values.shape, strict=False):
        if is_time(axis, loosely=True):
            raise InputError(f"it has {size} times, but a steady run has none. {_SEVERAL_TIMES}")
    times = find_times(others, array, None, lambda _: None)
    if times and times.values.size in array.values.shape and np.unique(times.values).size > 1:
        clock = next(own for own, other in others.items() if other is times)
        raise InputError(
            f"it has {times.values.size} times in {clock!r}, but a steady run has none. {_SEVERAL_TIMES} "
            f"If {clock!r} is a field, list it in `variable`."
        )
