"""Stored runs that a table of parameters and a pattern of file names list together."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from nirom._util.files import matching
from nirom.errors import InputError, unknown, warn
from nirom.io.table_files import Cells, read_cells
from nirom.io.text import number

LABELS = ("", "run", "case", "id", "index", "file", "name")  # columns that tell runs apart
_NOTES = re.compile(r"(?i)(note|comment|remark|description|label|date)s?|status")
_SLOT = re.compile(r"\{([^{}:]+)(?::(\d{0,3}d?|\d{0,3}(?:\.\d{1,2})?[feg]))?\}")


def listed(catalogue: Mapping[str, Any], folder: Path, choices: Collection[str] = ()) -> list[dict[str, Any]]:
    """Return an entry of `snapshots` for each row. Keys other than table, files and columns hold for all.

    The columns `choices` are declared to hold names, even if those look like numbers.
    """
    table, pattern = read_cells(folder / catalogue["table"]), catalogue["files"]
    names = _parameters(table, catalogue, choices)
    if not names and "inputs" not in catalogue:
        raise InputError(f"{table.path} has no column of parameters. Name them under `columns`.")
    labels = [dict(zip(table.header, cells, strict=True)) for _, cells in table.rows]
    if _SLOT.search(pattern):
        files = [_filled(pattern, row) for row in labels]
    else:
        files = [name for name in matching(pattern, folder) if name != catalogue["table"]]
        if len(files) != len(labels):
            raise InputError(
                f"{table.path} has {len(labels)} rows, but {pattern!r} matches {len(files)} files. "
                "Name each row's file by a column, as in run_{run}.nc."
            )
    if len(set(files)) < len(files):
        raise InputError(
            f"{pattern!r} gives two rows of {table.path} the same file. Put a column in it that differs."
        )
    columns: dict[str, Any] = {name: table.column(heading) for name, heading in names.items()}
    places = {name: table.header.index(heading) for name, heading in names.items()}
    if numeric := [name for name in names if name not in choices and table.holds_numbers(places[name])]:
        columns |= zip(numeric, table.numbers([places[name] for name in numeric]).T.tolist(), strict=True)
    shared = {key: value for key, value in catalogue.items() if key not in ("table", "files", "columns")}
    return [
        {"optional": True, **shared, "file": file, "mu": {name: own[k] for name, own in columns.items()}}
        | {key: _filled(shared[key], row) for key in ("inputs", "mesh") if isinstance(shared.get(key), str)}
        for k, (file, row) in enumerate(zip(files, labels, strict=True))
    ]


def units_in(catalogue: Mapping[str, Any], folder: Path) -> dict[str, str]:
    """Return the units that stand in a row below the table's header, by their headings."""
    table = read_cells(folder / catalogue["table"])
    return {name: own for name, own in zip(table.header, table.units, strict=True) if own}


def _parameters(table: Cells, catalogue: Mapping[str, Any], choices: Collection[str]) -> dict[str, str]:
    """Return the heading of each parameter by its name, and say which other columns are left out."""
    if "columns" in catalogue:
        headings = {own.casefold(): own for own in table.header} | {own: own for own in table.header}
        for name in catalogue["columns"]:
            if not (heading := headings.get(name) or headings.get(name.casefold())):
                raise unknown(f"column of {table.path}", name, table.header)
            _require_filled(table, heading)
        return {name: headings.get(name) or headings[name.casefold()] for name in catalogue["columns"]}
    patterns = (catalogue.get(key) for key in ("files", "inputs", "mesh"))
    slots = {slot[1].casefold() for own in patterns if isinstance(own, str) for slot in _SLOT.finditer(own)}
    names, left_out = list[str](), list[str]()
    for place, name in enumerate(table.header):
        cells, is_label = [row[place] for _, row in table.rows], name.casefold() in LABELS
        if table.holds_numbers(place):
            counts = any(
                [number(cell, True) for cell in cells] == [first + k for k in range(len(cells))]
                for first in (0, 1)
            )
            names += [name] * (name in choices or not (is_label or counts and name.casefold() in slots))
        elif name in choices or (
            not (is_label or _NOTES.fullmatch(name))
            and 1 < len(set(map(_plain, cells))) <= max(2, len(cells) / 2) < len(cells)
        ):
            if "" in cells and len(set(cells)) > 2 and 2 * cells.count("") < len(cells):
                _require_filled(table, name)
            if name not in choices:
                _require_one_spelling(table, name)
            (left_out if "" in cells else names).append(name)
        elif name and name.casefold() not in slots:
            left_out.append(name)
    if left_out:
        warn(
            f"{table.path}: {', '.join(left_out)} left out, as empty or only labelling the runs. "
            "Name the parameters under `columns`."
        )
    return {name: name for name in names}


def _plain(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold().strip(" .")


def _require_one_spelling(table: Cells, name: str) -> None:
    first: dict[str, str] = {}
    for (line, _), cell in zip(table.rows, table.column(name), strict=True):
        if (other := first.setdefault(_plain(cell), cell)) != cell:
            raise InputError(
                f"{table.path}, line {line}: {name} is {cell!r}, but {other!r} further up. Spell them alike "
                "or, if they are two choices, list them under `parameters`."
            )


def _require_filled(table: Cells, name: str) -> None:
    if "" in (cells := table.column(name)):
        line = table.rows[cells.index("")][0]
        raise InputError(f"{table.path}, line {line}: {name} is empty. Fill it in, or give other `columns`.")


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
