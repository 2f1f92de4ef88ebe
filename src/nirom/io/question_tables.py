"""Readings and distributions, from the tables that users keep them in."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.files import PathLike
from nirom.errors import InputError, describe, unknown, warn
from nirom.io.array_files import is_text
from nirom.io.signal_tables import signal_columns, signal_names
from nirom.io.table_files import headings, is_time, name_and_units, read_cells, read_columns
from nirom.io.text import number

_SYNONYMS = {
    "parameter": ("parameter", "name", "variable", "param"),
    "distribution": ("distribution", "type", "kind", "dist"),
    "mean": ("mean", "average", "nominal"),
    "std": ("std", "sd", "stdev", "std dev", "sigma", "standard deviation"),
    "lower": ("lower", "min", "minimum", "low"),
    "upper": ("upper", "max", "maximum", "high"),
    "mode": ("mode", "peak"),
    "value": ("value",),
}
# The numbers that each distribution takes, in their order. A normal one may be cut by its ends.
KINDS = {
    "normal": ("mean", "std"),
    "lognormal": ("mean", "std"),
    "uniform": ("lower", "upper"),
    "loguniform": ("lower", "upper"),
    "triangular": ("lower", "mode", "upper"),
    "fixed": ("value",),
}
_OTHER_NAMES = {"gaussian": "normal", "gauss": "normal", "constant": "fixed", "triangle": "triangular"}


def read_readings(path: PathLike, outputs: Collection[str], timeless: Collection[str]) -> dict[str, Any]:
    """Return the readings of each output that has a column. An empty cell is no reading.

    The table has a column of times, unless all its outputs are `timeless`.
    """

    def output_of(heading: str) -> str | None:
        names = [heading, name_and_units(heading)[0]]
        return next(
            (own for fold in (str, str.casefold) for own in outputs if fold(own) in map(fold, names)), None
        )

    found = (
        list(headings(path, output_of))
        if set(outputs) <= set(timeless) or is_text(path)
        else signal_names(path)
    )
    columns = {own: heading for heading in found if (own := output_of(heading))}
    if not columns:
        raise InputError(
            f"{path} has no column that is named after an output. Those are {', '.join(outputs)}."
        )
    if others := [own for own in found if own and own not in columns.values() and not is_time(own)]:
        warn(f"{path}: {', '.join(others)} left out, as the model has no such output.")
    if columns.keys() <= set(timeless):
        blank: Callable[[str], float | None] = lambda cell: None if cell else math.nan  # noqa: E731
        names = list(columns.values())
        times, values = None, list(read_columns(path, names, readers=dict.fromkeys(names, blank)).T)
    else:
        (times, *values), dated = signal_columns(path, list(columns))
        times = times - dated * times[0]
    readings = {}
    for name, own in zip(columns, values, strict=False):
        if (kept := ~np.isnan(own)).any():
            readings[name] = own[kept] if times is None or name in timeless else (times[kept], own[kept])
        else:
            warn(f"{path}: {name} left out, as it has no readings.")
    return readings


def read_distributions(path: PathLike, parameters: Collection[str]) -> dict[str, Any]:
    """Return a distribution for each row of a table, which names its parameter and its kind."""
    table = read_cells(path)
    titles = [re.sub(r"[\s_.]+", " ", name_and_units(own)[0]).strip().casefold() for own in table.header]
    places = {
        key: titles.index(name) for key, names in _SYNONYMS.items() for name in names[::-1] if name in titles
    }
    if missing := [key for key in ("parameter", "distribution") if key not in places]:
        raise InputError(
            f"{path} has no column `{missing[0]}`. Its header must be like parameter, distribution, "
            "mean, std, lower, upper."
        )
    if others := [own for k, own in enumerate(table.header) if own and k not in places.values()]:
        warn(f"{path}: {', '.join(others)} left out. Distributions are read from {', '.join(_SYNONYMS)}.")
    found: dict[str, Any] = {}
    for row in table.rows:
        cells = {key: row[1][k] for key, k in places.items() if row[1][k]}
        try:
            name = cells.pop("parameter", "")
            name = next(
                (own for fold in (str, str.casefold) for own in parameters if fold(own) == fold(name)), name
            )
            if name not in parameters:
                raise unknown("parameter", name, parameters)
            if name in found:
                raise InputError(f"{name!r} has a second row. Keep one.")
            kind, keys = (
                cells.pop("distribution", ""),
                [key for key in cells if key != "value" or number(cells[key], True) is not None],
            )
            numbers = replace(table, rows=[row]).numbers([places[key] for key in keys])[0] if keys else ()
            found[name] = distribution(kind, cells | dict(zip(keys, numbers, strict=True)))
        except InputError as error:
            raise InputError(
                str(error) if str(path) in str(error) else f"{path}, line {row[0]}: {error}"
            ) from None
    return found


def stated_distribution(given: Any) -> Any:
    """Read one as a config has it, such as {normal: [2, 0.1]}. Anything else is as the analyses take it."""
    if not (isinstance(given, Mapping) and len(given) == 1):
        return given
    ((kind, numbers),) = given.items()
    if not isinstance(numbers, list):
        return given
    if len(numbers) != len(keys := KINDS[_kind(kind)]):
        raise InputError(f"{kind} takes [{', '.join(keys)}]; got {numbers}.")
    return distribution(kind, dict(zip(keys, checks.numbers(kind, numbers), strict=True)))


def _kind(given: str) -> str:
    plain = re.sub(r"[\s_-]", "", given).casefold()
    if (kind := _OTHER_NAMES.get(plain, plain)) not in KINDS:
        raise unknown("distribution", given, KINDS)
    return kind


def distribution(kind: str, own: Mapping[str, Any]) -> Any:
    """Return SciPy's distribution of that kind. A lognormal one's mean and std are of the value itself."""
    from scipy import stats

    kind = _kind(kind)
    if lacking := [key for key in KINDS[kind] if key not in own]:
        raise InputError(f"a {kind} distribution needs {' and '.join(lacking)}.")
    if unused := own.keys() - {*KINDS[kind], *(("lower", "upper") if kind == "normal" else ())}:
        raise InputError(f"a {kind} distribution takes no {min(unused)}. Leave that cell empty.")
    mean, std, lower, upper = (
        own.get("mean", 1),
        own.get("std", 1),
        own.get("lower", -np.inf),
        own.get("upper", np.inf),
    )
    is_positive = {"lognormal": mean > 0, "loguniform": lower > 0}.get(kind, True)
    if not (std > 0 and lower < upper and lower <= own.get("mode", lower) <= upper and is_positive):
        raise InputError(f"there is no {kind} distribution with {describe(own)}.")
    match kind:
        case "normal":
            return (
                stats.truncnorm((lower - mean) / std, (upper - mean) / std, mean, std)
                if len(own) > 2
                else stats.norm(mean, std)
            )
        case "lognormal":
            return stats.lognorm(np.sqrt(np.log1p((std / mean) ** 2)), scale=mean / np.hypot(1, std / mean))
        case "uniform":
            return lower, upper
        case "loguniform":
            return stats.loguniform(lower, upper)
        case "triangular":
            return stats.triang((own["mode"] - lower) / (upper - lower), lower, upper - lower)
    return own["value"]
