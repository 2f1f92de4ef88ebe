"""The times of a stored run: which array holds them, their unit, and their order."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.errors import InputError, unknown
from nirom.io.named import Named, last_name, unwritten
from nirom.io.table_files import is_time
from nirom.problem import Problem

Say = Callable[[str], None]  # tells the user what was assumed

ROUNDING = 1e-6  # of times that were stored in single precision, or printed
UNITS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0, "weeks": 604800.0}
UNITS |= {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_SHORT = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days"}
_SHORT |= {"ms": "milliseconds", "us": "microseconds", "µs": "microseconds", "ns": "nanoseconds"}
_SHORT |= {"msec": "milliseconds", "millisec": "milliseconds", "usec": "microseconds", "μs": "microseconds"}
_NO_UNITS = ("", "1", "-")


def find_times(arrays: Mapping[str, Named], states: Named, problem: Problem | None, say: Say) -> Named | None:
    """The vector that is marked as the time or named so; else the only one that spans the interval."""
    shape, ranked = np.shape(states.values), []
    for name, array in arrays.items():
        values, marks = array.values, array.attributes
        if (
            array.role in ("field", "metadata")
            and not is_time(name)
            or array.role == "column"
            and name != "time"
        ):
            continue
        if not isinstance(values, np.ndarray) or not 1 < values.size == max(values.shape, default=0):
            continue
        along = not array.dimensions or bool(set(array.dimensions) & set(states.dimensions))
        spans = problem is not None and _spans(values, states, problem)
        signs = (
            is_time(last_name(name)) and values.dtype.kind not in "SU",
            along and marks.get("axis", "").upper() == "T",
            along and "time" in (marks.get("standard_name"), marks.get("long_name", "").lower()),
            along and (" since " in marks.get("units", "") or values.dtype.kind in "Mm"),
            along and spans and is_time(last_name(name), loosely=True),
            # These two are guesses: the one may be a cpu_time, the other a coordinate.
            along and values.size in shape and is_time(last_name(name), loosely=True),
            along and spans and values.size**2 != np.size(states.values),
        )
        if any(signs):
            ranked.append((values.size not in shape, signs.index(True), name))
    if not ranked:
        return None
    _, sign, name = min(ranked, key=lambda found: found[:2])
    if sign >= len(signs) - 2:
        say(f"{name} was taken for the times. Say so with `times: {name}`.")
    return arrays[name]


def _spans(values: Any, states: Named, problem: Problem) -> bool:
    """Whether they rise from t_initial to t_final, with one for each snapshot."""
    if values.dtype.kind not in "fiu" or values.size * problem.dof != np.size(states.values):
        return False
    times = np.asarray(values, dtype=np.float64).ravel()
    ends = np.abs(times[[0, -1]] - [problem.t_initial, problem.t_final])
    return bool((np.diff(times) >= 0).all() and (ends <= _slack(problem)).all())


def _slack(problem: Problem) -> float:
    largest = max(abs(problem.t_initial), abs(problem.t_final))
    return min(ROUNDING * max(largest, problem.span), 1e3 * ROUNDING * problem.span)


def as_numbers(stored: Named) -> tuple[Array, str]:
    """The times, NaN where they were never written, and their CF units."""
    values, units = np.ravel(stored.values), stored.attributes.get("units", "")
    try:
        if values.dtype.kind == "M" or (values.size and hasattr(values[0], "timetuple")):
            values, units = (values - values[0]).astype("timedelta64[ns]"), "? since the first snapshot"
        if values.dtype.kind == "m":
            return values / np.timedelta64(1, "s"), units or "?"
        if values.dtype.kind in "fiu":
            factor, units = re.fullmatch(
                r"(?:\s*([\d.]+(?:[eE][-+]?\d+)?)\s+)?(.*)", units, re.DOTALL
            ).groups("1")  # type: ignore[union-attr]
            return float(factor) * np.where(
                unwritten(values), np.nan, np.asarray(values, dtype=np.float64)
            ), units
    except (TypeError, ValueError, IndexError):
        pass
    raise InputError(f"its times must be numbers or dates; they are {values.dtype}.")


def on_clock(times: Array, units: str, time_unit: Any, problem: Problem, say: Say) -> Array:
    """Rising `times` in CF `units` as the problem counts them. The unit `?` is seconds, chosen by no file.

    The problem's unit is `time_unit`, or else the one in which the run ends at t_final. Dates count from
    their reference date if that puts them in the interval, and else from the first, which is t_initial.
    """
    word, dated = (units.split() or [""])[0], re.search(r"\ssince\s", units) is not None
    own = "seconds" if word == "?" else _unit(word)
    if time_unit is not None and not (time_unit := _unit(str(given := time_unit))):
        raise unknown("time_unit", given, UNITS)
    if time_unit and not own and word not in _NO_UNITS:
        raise _unconvertible(word)
    candidates = [time_unit] if time_unit and own else [own, *UNITS] if own else [own]
    readings = []
    for unit in candidates:
        scaled = times * (UNITS[own] / UNITS[unit]) if unit != own else times
        readings += [(unit, False, scaled), *[(unit, True, scaled - scaled[0] + problem.t_initial)] * dated]
    first, last = problem.t_initial - _slack(problem), problem.t_final + _slack(problem)
    inside = [reading for reading in readings if first <= reading[2][0] and reading[2][-1] <= last]
    ending = [reading for reading in inside if reading[2][-1] >= problem.t_final - _slack(problem)]
    stated = [reading for reading in inside if time_unit or (reading[0] == own and word != "?")]
    if not (chosen := ending or stated):
        hint = "Give the problem's unit of time as `time_unit`" if own else "Set t_initial and t_final to fit"
        raise InputError(
            f"its times, {times[0]:g}...{times[-1]:g} {units.replace('?', 'seconds')}".rstrip()
            + f", must end at t_final or stay within {problem.t_initial:g}...{problem.t_final:g}. {hint}."
        )
    unit, shifted, clock = chosen[0]
    plain = unit == own and not shifted and (ending or not (dated or own not in ("", "seconds")))
    if not plain and not time_unit:
        say(
            f"its times were counted in {unit or word} from {'the first' if shifted else 'their origin'}, "
            f"as {clock[0]:g}...{clock[-1]:g}. State the problem's unit of time as `time_unit`."
        )
    return clock.clip(problem.t_initial, problem.t_final)


def on_own_clock(stored: Named, time_unit: Any, say: Say) -> Named:
    """Without a problem: in `time_unit`, or else in their own. Dates count from the first."""
    times, units = as_numbers(stored)
    word = (units.split() or [""])[0]
    own, wanted = "seconds" if word == "?" else _unit(word), time_unit and _unit(str(time_unit))
    if time_unit and not wanted:
        raise unknown("time_unit", time_unit, UNITS)
    if wanted and not own and word not in _NO_UNITS:
        raise _unconvertible(word)
    if re.search(r"\ssince\s", units):
        times = times - times[0]
    if not wanted and (word == "?" or "since" in units.split()):
        say(f"its times were counted in {own or word} from the first. State the unit as `time_unit`.")
    scale = UNITS[own] / UNITS[wanted] if own and wanted else 1
    return Named(times * scale, stored.dimensions, {"unit": wanted or own or word * (word not in _NO_UNITS)})


def _unconvertible(unit: str) -> InputError:
    return InputError(
        f"its times are in {unit!r}, which has no one length that is known. Give `times` as a list."
    )


def _unit(word: str) -> str:
    word = word.lower()
    forms = (word, f"{word}s", _SHORT.get(word), _SHORT.get(word.removesuffix("s")))
    return next((form for form in forms if form in UNITS), "")


def latest_rows(times: Array, say: Say) -> Indices:
    """The rows whose times rise. A time that comes again, at an event or a restart, takes its later row."""
    to_come = np.append(np.minimum.accumulate(times[::-1])[-2::-1], np.inf)
    if (back := np.flatnonzero(np.diff(times) < 0)).size:
        if (times < to_come).sum() < 2:
            raise InputError(f"its times, {times[0]:g}...{times[-1]:g}, must rise. Sort the snapshots.")
        say(
            f"its times go back from {times[back[0]]:g} to {times[back[0] + 1]:g}, as after a restart. "
            f"{(times >= to_come).sum()} snapshots that were made again are left out."
        )
    return np.flatnonzero(times < to_come)
