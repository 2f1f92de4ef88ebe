"""Inputs u(t) from a table: a column of times, one for each input, and perhaps one that numbers the runs."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from nirom._util.files import PathLike
from nirom.errors import InputError, warn
from nirom.inputs.accepting import sampled
from nirom.io.array_files import is_text, read_arrays
from nirom.io.named import Named, find, unwritten
from nirom.io.table_files import headings, is_time, read_columns
from nirom.io.text import number
from nirom.io.time_axes import as_numbers

RUN = "run"
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_UNIT = re.compile(r"\s*[(\[/].*")


def read_signals(path: PathLike, names: Sequence[str], held: bool = False) -> dict[str, tuple]:
    """Those of one run, as `predict` takes them."""
    runs = read_batch(path, names, held)
    if len(runs) > 1:
        raise InputError(f"{path} has the inputs of {len(runs)} runs, where one is wanted. Split it.")
    return runs[0]


def read_batch(path: PathLike, names: Sequence[str], held: bool = False) -> list[dict[str, tuple]]:
    """For each number in the column `run` in rising order, or else for all rows."""
    columns, dated = signal_columns(path, names)
    times, labels = columns[0], columns[len(names) + 1] if len(columns) > len(names) + 1 else 0 * columns[0]
    order, runs = np.argsort(labels, kind="stable"), []
    for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        run: dict[str, tuple] = {}
        for name, values in zip(names, columns[1:], strict=False):
            given = rows[~np.isnan(values[rows])]
            if not given.size:
                raise InputError(
                    f"{path} has no value of {name!r}{' for some run' * bool(labels.any())}. Give one."
                )
            run[name] = times[given] - dated * times[rows[0]], values[given], "hold" if held else "linear"
            try:
                sampled(name, *run[name])
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        runs.append(run)
    return runs


def signal_names(path: PathLike) -> tuple[str, ...]:
    """Of a table that has nothing but the times and inputs."""
    found = headings(path, is_time) if is_text(path) else list(read_arrays(path))
    return tuple(name for name in found if name and not is_time(name) and name.casefold() != RUN)


def signal_columns(path: PathLike, names: Sequence[str]) -> tuple[list[Any], bool]:
    """The times, each input with NaN where it has no sample, and any numbers of runs. And whether the times
    are dates or clock times, in seconds."""
    arrays = None if is_text(path) else read_arrays(path)
    found = (
        dict.fromkeys(arrays, "")
        if arrays
        else headings(path, lambda cell: _is_time(cell, names) or matching([cell], names[0]))
    )
    clocks = [cell for cell in found if _is_time(cell, names)]
    clocks = [cell for cell in clocks if is_time(cell)] or clocks
    if len(clocks) != 1:
        raise InputError(
            f"{path} needs one column called time or t, beside {', '.join(names)}; "
            f"it has {', '.join(map(repr, filter(None, found))) or 'no header'}."
        )
    wanted = [clocks[0], *(matching(list(found), name) or name for name in names)]
    wanted += [cell for cell in found if cell.casefold() == RUN and cell not in wanted][:1]
    if arrays is None:
        below = found[clocks[0]] if number(found[clocks[0]], True) is None else ""
        unit = (_UNIT.search(clocks[0]) or [below])[0].strip(" ()[]/")
        stamps = _Stamps(path)
        readers = {name: lambda cell: None if cell else math.nan for name in wanted[1 : len(names) + 1]}
        columns = list(read_columns(path, wanted, readers={**readers, clocks[0]: stamps.seconds}).T)
        dated = stamps.kind not in ("", "number")
    else:
        columns, unit = _vectors(path, arrays, wanted)
        dated = False
    if dated:
        warn(f"{path} has dates or clock times. They are counted in seconds from the first of each run.")
    elif unit not in ("", "s", "sec", "seconds", "-"):
        warn(
            f"{path} has its times in {unit}. They are taken as they stand, so the problem must count alike."
        )
    return columns, dated


class _Stamps:
    """Reads a column that may hold ISO dates or H:MM:SS. Those in other forms differ from land to land."""

    def __init__(self, path: PathLike) -> None:
        self._path, self.kind = path, ""
        self._origin: datetime | None = None

    def seconds(self, cell: str) -> float | None:
        kind, value = "number", None
        if clock := _CLOCK.fullmatch(cell):
            kind, value = (
                "clock time",
                3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", ".")),
            )
        elif re.match(r"\d{4}-\d\d-", cell):
            with suppress(ValueError):
                date = datetime.fromisoformat(cell)
                date = date if date.tzinfo else date.replace(tzinfo=UTC)
                self._origin = self._origin or date
                kind, value = "date", (date - self._origin).total_seconds()
        if value is None and number(cell, True) is None:
            return None
        if self.kind not in ("", kind):
            raise InputError(
                f"{self._path}: the time {cell!r} is a {kind}, after a {self.kind}. Use one form."
            )
        self.kind = kind
        return value


def _vectors(path: PathLike, arrays: dict[str, Named], wanted: Sequence[str]) -> tuple[list[Any], str]:
    found = [find(arrays, name) for name in wanted]
    if missing := [name for name, array in zip(wanted, found, strict=True) if array is None]:
        raise InputError(f"{path} holds {', '.join(arrays)}, and no {missing[0]!r}. Name each input.")
    times, unit = as_numbers(arrays[wanted[0]])
    columns = [np.ravel(array.values) for array in found[1:] if array]
    if any(column.shape != times.shape or column.dtype.kind not in "fiub" for column in columns):
        raise InputError(f"{path} must have a number of each input for each of its {times.size} times.")
    return [times, *(np.where(unwritten(column), np.nan, column.astype(float)) for column in columns)], unit


def _is_time(cell: str, names: Sequence[str]) -> bool:
    return cell not in names and is_time(cell.rpartition(".")[2].strip() or cell, loosely=True)


def matching(cells: Sequence[str], name: str) -> str:
    """Return the heading that is `name`, whatever its letter case, perhaps with a unit after it."""
    forms = (str, str.casefold, lambda text: _UNIT.sub("", text).casefold())
    for form, own in zip(forms, (name, name.casefold(), name.casefold()), strict=True):
        if len(fitting := [cell for cell in cells if form(cell) == own]) == 1:
            return fitting[0]
    return ""
