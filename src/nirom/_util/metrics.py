"""The paper's error measures."""

from collections.abc import Mapping

import numpy as np

from nirom._util.checks import Array, Indices


def ratio(error: Array, size: Array) -> Array:
    """error / size, counted as 0 where the size is 0 (as at t = 0, for a state that starts at zero)."""
    return np.divide(error, size, out=np.zeros(np.broadcast(error, size).shape), where=size != 0)


def row_norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", rows, rows))


def relative_error(approximate: Array, reference: Array) -> Array:
    """|approximate - reference| / |reference| for each row."""
    return ratio(row_norms(approximate - reference), row_norms(reference))


def time_average(values: Array, times: Array) -> float:
    """(1/T) times the integral of `values` (time,), by the trapezoidal rule."""
    return float(np.trapezoid(values, times) / (times[-1] - times[0]))


def field_errors(approximate: Array, reference: Array, fields: Mapping[str, Indices]) -> Array:
    """The relative error (field, time) of trajectories (time, dof)."""
    if len(fields) == 1:
        return relative_error(approximate, reference)[None]
    return np.array([relative_error(approximate[:, i], reference[:, i]) for i in fields.values()])


def worst_field_error(
    approximate: Array, reference: Array, times: Array, fields: Mapping[str, Indices]
) -> float:
    """The time-averaged relative error, worst over the fields: what a tolerance refers to."""
    return float(np.max([time_average(e, times) for e in field_errors(approximate, reference, fields)]))


def regression_error(predicted: Array, targets: Array) -> float:
    """|predicted - targets| / |targets| over a whole sample set (Frobenius norms)."""
    return float(relative_error(predicted.ravel(), targets.ravel()))
