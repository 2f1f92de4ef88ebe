"""Turning a stored array into states (time, dof), whichever way its writer laid them out."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError, unknown
from nirom.io.named import IF_STEADY, Named, unwritten
from nirom.io.table_files import is_time
from nirom.io.time_axes import Say

LAYOUTS = ("time_dof", "dof_time")
ORDERS = ("C", "F")
_DOF_NAMES = ("dof", "dofs", "node", "nodes", "x", "cell", "cells", "space")


def oriented(
    stored: Named,
    times: Named | None,
    shape: tuple[int, ...],
    start: Array | None,
    entry: Mapping[str, Any],
    say: Say,
) -> tuple[Any, Named | None]:
    """The states, and the times: those given, or the first column of a table that has one too many.

    `shape` is that of the problem's state.
    """
    values, dof = _real(stored), math.prod(shape)
    count = None if times is None else np.size(times.values)
    axes = [
        axis
        for axis in _time_axes(stored, times, entry.get("layout"))
        if 0 < values.size == dof * values.shape[axis] and count in (None, values.shape[axis])
    ]
    if len(axes) > 1:
        raise _which_axis(values)
    readings = [(_flat(stored, axis, shape, start, entry.get("order"), say), times) for axis in axes]
    if stored.origin == "text" and entry.get("layout") != "dof_time":
        for width in (w for w in (dof, dof + 1) if w % values.shape[1] == 0 == values.size % w):
            table = values.reshape(-1, width)  # a row may take several lines of one length
            rises = 2 * (np.diff(table[:, 0]) >= 0).sum() >= len(table)
            if count in (None, len(table)) and (width == dof or rises):
                readings.append((table[:, -dof:], times or (Named(table[:, 0]) if width > dof else None)))
    if not readings:
        raise InputError(
            f"the snapshots have shape {values.shape}; "
            f"the problem needs ({'time' if count is None else count}, {dof}) or its transpose."
        )
    return next((reading for reading in readings if starts_at(reading[0], start)), readings[0])


def unknowns_in(stored: Named, times: Named | None, entry: Mapping[str, Any]) -> int:
    """The size of a snapshot, where no problem tells it."""
    values = _real(stored)
    return values.size // values.shape[time_axis(stored, times, entry.get("layout"))]


def time_axis(stored: Named, times: Named | None, layout: Any) -> int:
    """Where no problem tells it. Between two of one length it is the first, but in MATLAB that is open."""
    shape = np.shape(stored.values)
    axes = _time_axes(stored, times, layout) if shape and all(shape) else []
    if times is not None:
        axes = [axis for axis in axes if shape[axis] == np.size(times.values)]
    if not axes:
        count = "some" if times is None else np.size(times.values)
        hint = f" {IF_STEADY}" * (len(shape) < 2)
        raise InputError(f"the snapshots have shape {shape}, which has no axis for {count} times.{hint}")
    if len({shape[axis] for axis in axes}) > 1 or (len(axes) > 1 and stored.origin == "matlab"):
        raise _which_axis(stored.values)
    return axes[0]


def _real(stored: Named) -> Any:
    values = stored.values
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "fiu" or values.ndim < 2:
        raise InputError(
            f"the snapshots must be a real array (time, dof); got {values.dtype} {values.shape}."
            + f" {IF_STEADY}" * (values.ndim < 2)
        )
    return values


def _which_axis(values: Array) -> InputError:
    return InputError(
        f"the shape {values.shape} does not tell which axis is the time. "
        f"Set layout to {' or '.join(LAYOUTS)}."
    )


def starts_at(states: Any, start: Array | None) -> bool:
    """Whether the first of the states (time, dof) is `start`, beside how far they move from it."""
    if start is None:
        return False
    ends = states[[0, -1]]
    gaps = np.asarray(ends, dtype=np.float64) - start
    first, last = np.linalg.norm(np.where(unwritten(ends) | np.isnan(gaps), 0, gaps), axis=1)
    return bool(first <= 1e-4 * last + 1e-6 * np.linalg.norm(start))


def _time_axes(stored: Named, times: Named | None, layout: Any) -> list[int]:
    last, names = stored.values.ndim - 1, [name.casefold() for name in stored.dimensions]
    if layout is not None:
        if layout not in LAYOUTS:
            raise unknown("layout", layout, LAYOUTS)
        return [0 if layout == "time_dof" else last]
    return (
        [i for i, name in enumerate(stored.dimensions) if times and times.dimensions == (name,)]
        or [i for i, name in enumerate(names) if is_time(name, loosely=True)]
        or [i for i in (0, last) if not names or names[i] not in _DOF_NAMES]
    )


def _flat(stored: Named, axis: int, shape: tuple[int, ...], start: Array | None, order: Any, say: Say) -> Any:
    """Each snapshot as a vector: in the order stated, else that which gives `start` or `shape`, else its
    format's."""
    grids = np.moveaxis(stored.values, axis, 0)
    if order is not None and order not in ORDERS:
        raise unknown("order", order, ORDERS)
    if order is None and sum(size > 1 for size in grids.shape[1:]) > 1:
        ends = grids[[0, -1]]
        fitting = [way for way in ORDERS if starts_at(ends.reshape(2, -1, order=way), start)]
        order = fitting[0] if len(fitting) == 1 else None
        order = order or {shape[::-1]: "F", shape: "C"}.get(grids.shape[1:])
        if order is None and stored.origin == "matlab":
            order = "F"
            say("each snapshot was flattened in MATLAB's order, as U(:) does. State it as `order: F`, or C.")
    return grids.reshape(len(grids), -1, order=order or "C")
