"""Stored runs that a table of parameters and a pattern of file names list together."""

import re
from collections.abc import Mapping
from glob import glob
from pathlib import Path
from typing import Any

from nirom._util.files import naturally
from nirom.errors import InputError, unknown
from nirom.io.table_files import read_cells, read_columns
from nirom.io.text import number

LABELS = (
    "",
    "run",
    "case",
    "id",
    "index",
    "file",
    "name",
)  # columns that tell runs apart, and are no parameters
_SLOT = re.compile(r"\{([^{}:]+)(?::(\d{0,3}d?|\d{0,3}(?:\.\d{1,2})?[feg]))?\}")


def listed(catalogue: Mapping[str, Any], folder: Path) -> list[dict[str, Any]]:
    """An entry of `snapshots` for each row. Keys other than table, files and columns hold for all."""
    table, pattern = folder / catalogue["table"], catalogue["files"]
    cells = read_cells(table)
    names = catalogue.get("columns") or [name for name in cells if _is_parameter(name, cells[name], pattern)]
    if not names and "inputs" not in catalogue:
        raise InputError(f"{table} has no column of parameters. Name them under `columns`.")
    labels = [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
    values = read_columns(table, names).tolist() if names else [[]] * len(labels)
    if _SLOT.search(pattern):
        files = [_filled(pattern, row) for row in labels]
    else:
        files = sorted(set(glob(pattern, root_dir=folder)) - {catalogue["table"]}, key=naturally)  # noqa: PTH207 (it may be absolute)
        if len(files) != len(values):
            raise InputError(
                f"{table} has {len(values)} rows, but {pattern!r} matches {len(files)} files. "
                "Name each row's file by a column, as in run_{run}.nc."
            )
    if len(set(files)) < len(files):
        raise InputError(
            f"{pattern!r} gives two rows of {table} the same file. Put a column in it that differs."
        )
    shared = {key: value for key, value in catalogue.items() if key not in ("table", "files", "columns")}
    entries = [
        {**shared, "file": file, "mu": dict(zip(names, mu, strict=True))}
        for file, mu in zip(files, values, strict=True)
    ]
    if isinstance(signals := shared.get("inputs"), str):
        entries = [
            {**entry, "inputs": _filled(signals, row)} for entry, row in zip(entries, labels, strict=True)
        ]
    return entries


def _is_parameter(name: str, column: list[str], pattern: str) -> bool:
    """It holds numbers, and does not just count the rows for the pattern."""
    values = [number(cell, True) for cell in column]
    if name.casefold() in LABELS or 2 * values.count(None) >= len(values):
        return False
    counts = any(values == [first + k for k in range(len(values))] for first in (0, 1))
    return not (counts and name.casefold() in (slot[1].casefold() for slot in _SLOT.finditer(pattern)))


def _filled(pattern: str, row: Mapping[str, str]) -> str:
    def text(slot: re.Match) -> str:
        name, form = slot.groups()
        name = next((key for key in (name, *row) if key in row and key.casefold() == name.casefold()), name)
        if name not in row:
            raise unknown("column in the pattern of files", name, row)
        if not form:
            return row[name]
        if (value := number(row[name], True)) is None or (form[-1] not in "feg" and not value.is_integer()):
            raise InputError(
                f"{row[name]!r} in column {name!r} cannot be written as {slot[0]}. Leave the format out."
            )
        return format(value if form[-1] in "feg" else int(value), form)

    return _SLOT.sub(text, pattern)
