"""Inputs u(t) from a table: a column of times, one for each input, and perhaps one that numbers the runs."""

import re
from collections.abc import Sequence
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
_UNIT = re.compile(r"\s*[(\[/].*")


def read_signals(path: PathLike, names: Sequence[str], held: bool = False) -> dict[str, tuple]:
    """Those of one run, as `predict` takes them."""
    runs = read_batch(path, names, held)
    if len(runs) > 1:
        raise InputError(f"{path} has the inputs of {len(runs)} runs, where one is wanted. Split it.")
    return runs[0]


def read_batch(path: PathLike, names: Sequence[str], held: bool = False) -> list[dict[str, tuple]]:
    """For each number in the column `run` in rising order, or else for all rows."""
    columns = _columns(path, names)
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
            run[name] = times[given], values[given], "hold" if held else "linear"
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


def _columns(path: PathLike, names: Sequence[str]) -> list[Any]:
    """The times, each input with NaN where it has no sample, and any numbers of runs."""
    arrays = None if is_text(path) else read_arrays(path)
    found = (
        dict.fromkeys(arrays, "")
        if arrays
        else headings(path, lambda cell: _is_time(cell, names) or _match([cell], names[0]))
    )
    clocks = [cell for cell in found if _is_time(cell, names)]
    clocks = [cell for cell in clocks if is_time(cell)] or clocks
    if len(clocks) != 1:
        raise InputError(
            f"{path} needs one column called time or t, beside {', '.join(names)}; "
            f"it has {', '.join(map(repr, filter(None, found))) or 'no header'}."
        )
    wanted = [clocks[0], *(_match(list(found), name) or name for name in names)]
    wanted += [cell for cell in found if cell.casefold() == RUN and cell not in wanted][:1]
    if arrays is None:
        below = found[clocks[0]] if number(found[clocks[0]], True) is None else ""
        unit = (_UNIT.search(clocks[0]) or [below])[0].strip(" ()[]/")
        columns = list(read_columns(path, wanted, sparse=wanted[1 : len(names) + 1]).T)
    else:
        columns, unit = _vectors(path, arrays, wanted)
    if unit not in ("", "s", "sec", "seconds", "-"):
        warn(
            f"{path} has its times in {unit}. They are taken as they stand, so the problem must count alike."
        )
    return columns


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


def _match(cells: Sequence[str], name: str) -> str:
    """The heading that is `name`, whatever its letter case, perhaps with a unit after it."""
    forms = (str, str.casefold, lambda text: _UNIT.sub("", text).casefold())
    for form, own in zip(forms, (name, name.casefold(), name.casefold()), strict=True):
        if len(fitting := [cell for cell in cells if form(cell) == own]) == 1:
            return fitting[0]
    return ""
