"""Checks on arguments, and the size limits that are refused before anything is allocated."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nirom.errors import InputError

Array = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

MAX_MODES = 500
MAX_PARAMETERS = 200
MAX_INPUTS = 50
MAX_SAMPLES = 200_000
MAX_RUNS = 10_000
MAX_TERMS = 50_000
MAX_DEGREE = 32
MAX_STEPS = 10_000_000
MAX_BREAKS = 100_000
MAX_NUMBERS = 2**25  # that a file may claim without writing them out, by repeat counts or a sparse shape
MAX_OUTPUT_BYTES = 8 * 2**30


def count(name: str, value: Any, most: int, least: int = 1) -> int:
    """`value` as a whole number in `least`...`most`."""
    if isinstance(value, bool) or not isinstance(value, int | Integral):
        raise InputError(f"{name} must be a whole number, got {value!r}.")
    number = int(value)
    if number < least:
        raise InputError(f"{name} must be at least {least}, got {number}.")
    if number > most:
        raise InputError(f"{name} = {number:,} is past the limit of {most:,}. Ask for fewer.")
    return number


def positive(name: str, value: Any) -> float:
    """`value` as a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a finite number above zero, got {value!r}.")
    return float(value)


def finite(name: str, value: Any) -> float:
    """`value` as a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, got {value!r}.")
    return float(value)


def numbers(name: str, value: Any) -> Array:
    """`value` as a new C-ordered array of finite reals."""
    try:
        if type(value) not in (tuple, list, np.ndarray) and np.ma.is_masked(value):
            raise InputError(f"{name} has masked entries. Fill them in.")
        array = np.array(value, order="C")
        if array.dtype.kind == "c":
            raise InputError(f"{name} is complex. Stack its real and imaginary parts in one real array.")
        if array.dtype != np.float64:
            with np.errstate(invalid="ignore", over="ignore"):
                array = np.array(value, dtype=np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; every value must be finite.")
    return array


def output_times(times: Any, t_initial: float) -> Array:
    """`times` as a vector that starts at or after `t_initial` and never decreases."""
    array = np.atleast_1d(numbers("times", times))
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"times must be a non-empty vector, got shape {array.shape}.")
    if array[0] < t_initial or (array[1:] < array[:-1]).any():
        raise InputError(f"times must start at or after {t_initial:g} and be in increasing order.")
    return array


def output_size(shape: tuple[int, ...], remedy: str) -> None:
    """Refuse an array of doubles that is past the limit on output bytes."""
    size = 8 * math.prod(shape)
    if size > MAX_OUTPUT_BYTES:
        raise InputError(
            f"A result of shape {shape} takes {size / 2**30:,.1f} GiB, past the limit of "
            f"{MAX_OUTPUT_BYTES / 2**30:.0f} GiB. {remedy}"
        )
