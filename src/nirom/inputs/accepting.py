"""Reading the argument `inputs`, in each of its forms."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import InputError, unknown
from nirom.inputs.recording import recorded
from nirom.inputs.waveforms import Drive, Waveform

KINDS = {"linear": False, "hold": True}
_FORMS = (
    "a number, a function of time, (times, values) or (times, values, 'hold'); for a batch, a list of those"
)

Column = list[Waveform]  # one input. Unless it is one plain waveform, it has a row of values for each run.


class Horizon(NamedTuple):
    """The `start` and the `span` of the problem's interval, and the output `times`."""

    start: float
    span: float
    times: Array


def are_none(given: Any) -> bool:
    return given is None or (isinstance(given, Mapping) and not given)


def columns_of(given: Any, names: Sequence[str], horizon: Horizon) -> list[Column]:
    if isinstance(given, list | tuple) and given and all(isinstance(run, Mapping) for run in given):
        runs = [_by_name(run, names) for run in given]
        given = {name: _Runs(run[name] for run in runs) for name in names}
    named = _by_name(given, names)
    return [_column(name, named[name], horizon) for name in names]


def drive_of(given: Any, names: Sequence[str], horizon: Horizon) -> Drive:
    """Where a batch has no meaning."""
    columns = columns_of(given, names, horizon)
    for name, column in zip(names, columns, strict=True):
        if column[0].values.ndim > 1:
            raise InputError(f"Input {name!r} has a signal for each of several runs; this call takes one.")
    return Drive(tuple(column[0] for column in columns))


def values_of(given: Any, names: Sequence[str]) -> Array:
    """The inputs at an instant, by name or in their order, as (..., input)."""
    if given is None or not names or hasattr(given, "keys"):
        named = _by_name(given, names)
        columns = [checks.numbers(f"Input {name!r}", named[name]) for name in names]
        given = np.broadcast_arrays(*columns) if len({c.shape for c in columns} - {()}) < 2 else []
        given = np.moveaxis(given, 0, -1)
    values = np.atleast_1d(checks.numbers("inputs", given))
    if values.shape[-1] != len(names):
        raise InputError(f"inputs must have a value for each of {', '.join(names)}, and as many of each.")
    return values


class _Runs(list):
    """A signal for each run, whatever it looks like."""


def _by_name(given: Any, names: Sequence[str]) -> Mapping[str, Any]:
    if not names:
        raise InputError("inputs were given, but the problem has none. Declare them as Problem(inputs=...).")
    if not hasattr(given, "keys"):
        example = ", ".join(f"{name!r}: ..." for name in names)
        raise InputError(f"This problem is driven. Give inputs={{{example}}}, where each is {_FORMS}.")
    for name in given.keys():  # noqa: SIM118 (it may be a data frame)
        if name not in names:
            raise unknown("input", name, names)
    if missing := [name for name in names if name not in given]:
        raise InputError(f"inputs lacks {', '.join(missing)}. Give all of {', '.join(names)}.")
    return given


def _column(name: str, given: Any, horizon: Horizon) -> Column:
    if single := _waveform(name, given, horizon):
        return [single]
    if all(isinstance(run, Real) for run in given):
        return [Waveform.constant(checks.numbers(f"Input {name!r}", given))]
    runs = [_waveform(name, run, horizon) for run in given]
    if not all(run and run.values.ndim == 1 for run in runs):
        raise InputError(f"Input {name!r} must be {_FORMS}.")
    return [Waveform(run.times, run.values[None], run.held) for run in runs if run]


def _waveform(name: str, given: Any, horizon: Horizon) -> Waveform | None:
    """None if it is a sequence of runs."""
    what = f"Input {name!r}"
    if callable(given):
        return recorded(name, given, *horizon)
    if hasattr(given, "coords") and "time" in given.dims:
        given = given["time"].values, given.transpose(..., "time").values
    elif getattr(getattr(given, "index", None), "dtype", None) == np.float64:  # a Series over time
        given = given.index, given.values
    if isinstance(given, Real) or getattr(given, "ndim", 1) == 0:
        return Waveform.constant(checks.numbers(what, given))
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__") or not len(given):
        raise InputError(f"{what} must be {_FORMS}; got {given!r}.")
    parts: list = list(given) if 2 <= len(given) <= 3 and not isinstance(given, _Runs) else [0]
    if not hasattr(parts[0], "__len__") or any(hasattr(t, "__len__") for t in list(parts[0])[:1]):
        return None
    return sampled(name, *parts)


def sampled(name: str, times: Any, values: Any, kind: Any = "linear") -> Waveform:
    what = f"Input {name!r}"
    times, values = checks.numbers(f"{what}: times", times), checks.numbers(f"{what}: values", values)
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown(
            f"kind of input {name!r}:", kind if isinstance(kind, str) else type(kind).__name__, KINDS
        )
    if not values.size or values.ndim > 2 or values.shape[-1:] != times.shape:
        raise InputError(
            f"{what} has times of shape {times.shape} and values of shape {values.shape}. Give a value for "
            "each time, or for a batch (run, time)."
        )
    if (back := np.flatnonzero(times[1:] < times[:-1])).size:
        raise InputError(
            f"{what}: its times go back from {times[back[0]]:g} to {times[back[0] + 1]:g}. Sort the samples."
        )
    return Waveform(times, values, KINDS[kind])
