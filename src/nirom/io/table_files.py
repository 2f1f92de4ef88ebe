"""Tables of numbers in text files, whatever their delimiter, decimal mark and preamble."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from nirom._util.checks import Array
from nirom._util.files import PathLike
from nirom.errors import InputError
from nirom.io.text import may_be_thousands, number, read_text

DELIMITERS = (";", "\t", ",", "|", " ")
PREAMBLE = 100  # lines within which a header must be

# A spreadsheet's error value starts with # too, but it stands in a row of data.
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t])")

Row = tuple[int, list[str]]  # its line, and its cells


def read_columns(path: PathLike, names: Sequence[str]) -> Array:
    """The columns `names` of a table with a header, as (row, name). Other columns are ignored."""
    lines = read_text(path).split("\n")
    found = [
        (line, delimiter, cells, places)
        for delimiter in DELIMITERS
        for line, cells in _rows(path, lines[:PREAMBLE], delimiter, header=True)
        if (places := _places(path, line, cells, names))
    ]
    if not found:
        first = next((text.strip() for text in lines if text.strip()), "")
        raise InputError(
            f"{path} has no header that names all of {', '.join(names)}; it starts with {first[:80]!r}. "
            "Name each column, in any order."
        )
    # A title may mention the names too, but it is not followed by numbers.
    start, delimiter, header, places = next((f for f in found if _numbers_follow(path, lines, *f)), found[0])

    def picked() -> Iterator[Row]:
        for line, cells in _rows(path, lines, delimiter):
            if line <= start or cells == header:
                continue
            if any(cells[len(header) :]) or len(cells) <= max(places):
                hint = " With decimal commas, separate the columns by semicolons." if delimiter == "," else ""
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}.{hint}"
                )
            yield line, [cells[place] for place in places]

    return _numbers(path, picked(), semicolons=";" in lines[start - 1])


def read_matrix(path: PathLike) -> tuple[list[str], Array]:
    """The header (or an empty list) and the values of a table that holds numbers only."""
    lines = read_text(path).split("\n")
    last = next((text for text in reversed(lines) if text.strip(" \t;,") and not _COMMENT.match(text)), "")
    delimiter = next((mark for mark in ";\t" if mark in last.strip()), " ")
    if delimiter == " " and "," in last and not re.search(r"\d +[+-]?\d", last):
        delimiter = ","
    rows = [(line, _trimmed(cells)) for line, cells in _rows(path, lines, delimiter)]
    width = len(rows[-1][1]) if rows else 0
    # The table starts at the first row that is mostly numbers; so a damaged first row is no title.
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, width)), len(rows))
    for line, cells in rows[start:]:
        if len(cells) != len(rows[start][1]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} values, "
                f"but line {rows[start][0]} has {len(rows[start][1])}."
            )
    values = _numbers(path, rows[start:], semicolons=delimiter == ";")
    above = list(_rows(path, lines[: rows[start][0] - 1], delimiter, header=True))
    return above[-1][1] if above and len(above[-1][1]) == width else [], values


def _is_data(cells: list[str], width: int) -> bool:
    numeric = sum(number(cell, True) is not None for cell in cells)
    return numeric == len(cells) or (len(cells) == width <= 2 * numeric and not is_time(cells[0]))


def is_time(name: str) -> bool:
    """Whether a column, variable or dimension of this name holds the times; a unit may follow.

    A capital T does not: it is as often a temperature.
    """
    return re.match(r"((?i:times?)|t)\s*($|[(\[/])", name) is not None


def _rows(path: PathLike, lines: list[str], delimiter: str, header: bool = False) -> Iterator[Row]:
    """The rows that hold anything. A line that starts with # is a comment, unless a `header` is sought."""
    for line, text in enumerate(lines, 1):
        if _COMMENT.match(text):
            text = text.lstrip().lstrip("#") if header else ""
        if '"' in text:
            try:
                cells = next(csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{path}, line {line}: {error}.") from None
        else:
            cells = text.split(None if delimiter == " " else delimiter)
        if any(cells := [cell.strip() for cell in cells]):
            yield line, cells


def _trimmed(cells: list[str]) -> list[str]:
    while not cells[-1]:
        cells.pop()
    return cells


def _places(path: PathLike, line: int, cells: list[str], names: Sequence[str]) -> list[int]:
    """Where each name stands, if all do. Letter case counts only where it tells two names apart."""

    def folded(text: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", text).casefold().split())

    distinct = len({folded(name) for name in names}) == len(names)
    matches = [
        [i for i, cell in enumerate(cells) if cell == name]
        or [
            i
            for i, cell in enumerate(cells)
            if distinct and folded(name) in (folded(cell), folded(cell[1:]) * (cell[:1] == "'"))
        ]
        for name in names
    ]
    if not all(matches):
        return []
    for name, places in zip(names, matches, strict=True):
        if len(places) > 1:
            raise InputError(f"{path}, line {line}: {len(places)} columns are called {name!r}. Keep one.")
    return [places[0] for places in matches]


def _numbers_follow(
    path: PathLike, lines: list[str], start: int, delimiter: str, _: list[str], places: list[int]
) -> bool:
    following = islice(_rows(path, lines[start : start + PREAMBLE], delimiter), 1)
    return any(
        all(i < len(cells) and number(cells[i], True) is not None for i in places) for _, cells in following
    )


def _numbers(path: PathLike, rows: Iterable[Row], semicolons: bool) -> Array:
    """The values of the cells. One decimal mark holds for the whole table, and it must be certain."""
    values: list[list[float]] = []
    seen: dict[str, tuple[int, str]] = {}  # the first use of each mark
    certain = False
    for line, cells in rows:
        values.append([])
        for cell in cells:
            value = number(cell, decimal_comma=True)
            if value is None or not math.isfinite(value):
                what = repr(cell[:40]) if cell else "an empty cell"
                raise InputError(f"{path}, line {line}: {what} is not a finite number.")
            values[-1].append(value)
            if mark := "." if "." in cell else "," if "," in cell else "":
                seen.setdefault(mark, (line, cell))
                certain = certain or not may_be_thousands(cell)
    if not values:
        raise InputError(f"{path} has no rows of numbers.")
    if len(seen) == 2:
        (first, one), (second, other) = seen.values()
        raise InputError(
            f"{path}, line {second}: {other!r} and {one!r} (line {first}) "
            "differ in their decimal mark. Use one."
        )
    if not certain and (doubt := seen.get("." if semicolons else ",")):
        raise InputError(
            f"{path}, line {doubt[0]}: the mark in {doubt[1]!r} may be decimal or may group thousands. "
            "Write one more decimal place, or leave the grouping out."
        )
    return np.array(values)
