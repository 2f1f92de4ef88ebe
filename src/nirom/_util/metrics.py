"""The paper's error measures."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nirom._util.checks import Array, Flags, Indices

AT_REST = 1e-9  # of its peak: a field that stays below this is zero but for round-off
RISEN = 1e-2  # of its peak: the least size to which the errors of such a field are relative, until it rises
FADED = 1e-4  # of its peak so far: the least size to which the errors of any field are relative
FADED_DRIVEN = 1e-2  # the same under inputs, whose errors do not shrink with the state


def ratio(error: Array, size: Array) -> Array:
    """error / size, counted as 0 where the size is 0 (as at t = 0, for a state that starts at zero)."""
    return np.divide(error, size, out=np.zeros(np.broadcast(error, size).shape), where=size != 0)


def row_norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", rows, rows))


def field_norms(states: Array, fields: Mapping[str, Indices]) -> Array:
    """(field, time)."""
    return np.array([row_norms(states if len(fields) == 1 else states[:, i]) for i in fields.values()])


def relative_error(approximate: Array, reference: Array) -> Array:
    """|approximate - reference| / |reference| for each row."""
    return ratio(row_norms(approximate - reference), row_norms(reference))


def rests(norms: Array) -> Flags:
    """Whether each field of `norms` (field, time) starts at zero, and is still there at the next time."""
    return (norms[:, 0] == 0) & (norms[:, :2].max(axis=1) <= AT_REST * norms.max(axis=1))


def floored(norms: Array, floor: float = FADED) -> Array:
    """Return `norms` (field, time), but no less than `floor` of the peak so far. Zeros stay.

    No share can be met of a field that fades to nothing, or passes through zero.
    """
    return np.where(norms > 0, np.maximum(norms, floor * np.maximum.accumulate(norms, axis=1)), 0)


def yardsticks(norms: Array, floor: float = FADED) -> Array:
    """Return what the errors of fields are relative to: their `floored` norms, unless they start late.

    Before a pulse, a field at rest holds round-off or the pulse's far tail, of which no share can be met.
    """
    peaks = norms.max(axis=1, keepdims=True)
    waiting = rests(norms)[:, None] & (norms > 0) & (np.maximum.accumulate(norms, axis=1) < RISEN * peaks)
    return np.where(waiting, RISEN * peaks, floored(norms, floor))


def unrisen(norms: Array, floor: float) -> Array:
    """Return the share (field, time) of its `yardsticks` that each field has; below 1 until it has risen."""
    return ratio(floored(norms, floor), yardsticks(norms, floor))


def time_average(values: Array, times: Array) -> float:
    """Return the mean of `values` (time,) by the trapezoidal rule, or the one value of a steady run."""
    return float(values[0] if len(times) == 1 else np.trapezoid(values, times) / (times[-1] - times[0]))


def time_shares(times: Array) -> Array:
    """Return the weights (time,) of `time_average`."""
    return np.ones(1) if len(times) == 1 else np.convolve(np.diff(times), [0.5, 0.5]) / np.ptp(times)


def blocks(rows: Any, width: int) -> list[Any]:
    """Split `rows`, so that none of the parts takes much memory once each row has `width` values."""
    size = max(1, 2**23 // max(width, 1))
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def ranges(parts: Iterable[Array]) -> Array:
    """Return the lowest and the highest value (row, 2) of each row of some blocks."""
    return np.vstack([np.column_stack([part.min(axis=1), part.max(axis=1)]) for part in parts])


def field_errors(approximate: Array, reference: Array, fields: Mapping[str, Indices]) -> Array:
    """The relative error (field, time) of trajectories (time, dof)."""
    return ratio(field_norms(approximate - reference, fields), yardsticks(field_norms(reference, fields)))


def worst_field_error(
    approximate: Array, reference: Array, times: Array, fields: Mapping[str, Indices]
) -> float:
    """The time-averaged relative error, worst over the fields: what a tolerance refers to."""
    return float(np.max([time_average(e, times) for e in field_errors(approximate, reference, fields)]))


def regression_error(predicted: Array, targets: Array) -> float:
    """|predicted - targets| / |targets| over a whole sample set (Frobenius norms)."""
    return float(relative_error(predicted.ravel(), targets.ravel()))
