"""Tables of numbers in text files, whatever their delimiter, decimal mark and preamble."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom._util.files import PathLike
from nirom.errors import FailedRunError, InputError
from nirom.io.text import expanded, fortran_items, may_be_thousands, number, read_text, refusal

DELIMITERS = (";", "\t", ",", "|", " ")
PREAMBLE = 100  # lines within which a header must be

# A spreadsheet's error value starts with # too, but it stands in a row of data.
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t])")
_OVERFLOW = re.compile(r"\.\d+\*\*|\*\*\d+\.")  # stars that touch a number, unlike a rule under a title
_UNITS = re.compile(r"\[.*\]|\(.*\)|-")
_SI = "[nuµμmcdhkMG]?(?:m|s|g|K|Pa|N|W|Wh|J|Hz|V|A|mol|bar|l|L|Ohm|Ω)"
_UNIT = rf"(?:{_SI}|°[CF]?|deg[CF]?|C|rad|h|hours|d|days|min|minutes|sec|seconds|rpm|psi|%)"
_BARE_UNITS = re.compile(rf"(?:1/)?\(?(?:{_UNIT}(?:\^?-?\d|[²³])?[/*·. ()]{{0,2}}){{1,6}}|")
_HEADING = re.compile(r"(.+?)\s*(?:(?:\s\[|\[(?![\d, ]+\]))(.*)\]|\s\((.*)\))")  # a name and its units
_TIME = re.compile(r"((?i:times?)|t)\s*($|[(\[/])")
_TIME_LOOSELY = re.compile(
    r"((?i:(\w+_|x)?times?(_?(?!_?(step|index|b))\w+)?)|t|t_?(out|span|eval|vec|[st]))\s*($|[(\[/])"
)

Row = tuple[int, list[str]]  # its line, and its cells
Readers = Mapping[str, Callable[[str], float | None]]


def read_columns(
    path: PathLike,
    names: Sequence[str],
    defaults: Mapping[str, float] | None = None,
    readers: Readers | None = None,
) -> Array:
    """The columns `names` of a table with a header, as (row, name). Other columns are ignored.

    Those that have `defaults` may be left out. Those that have `readers` may hold other things than
    numbers, of which those give the values. A row of units may follow the header.
    """
    lines = read_text(path).split("\n")
    if not defaults:
        return _columns(path, lines, names, readers or {})
    headers = [row for mark in DELIMITERS for row in _rows(path, lines[:PREAMBLE], mark, header=True)]
    needed = [name for name in names if name not in defaults]
    headers = [row for row in headers if not needed or _places(path, *row, needed)]
    present = [n for n in names if n in needed or any(_places(path, *row, [*needed, n]) for row in headers)]
    columns = dict(zip(present, _columns(path, lines, present or names, readers or {}).T, strict=True))
    return np.column_stack(np.broadcast_arrays(*({**defaults, **columns}[name] for name in names)))


def _columns(path: PathLike, lines: list[str], names: Sequence[str], readers: Readers) -> Array:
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
        taken = 0
        for line, cells in _rows(path, lines, delimiter):
            if line <= start or cells == header:
                continue
            items = _items(cells) if len(cells) < len(header) else []
            if sum(count for count, _ in items) == len(header):
                cells = [word for count, word in items for _ in range(count)]
            if any(cells[len(header) :]) or len(cells) <= max(places):
                hint = " With decimal commas, separate the columns by semicolons." if delimiter == "," else ""
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}.{hint}"
                )
            own = [cells[place] for place in places]
            if (
                line == start + 1
                and are_units([cell for cell in cells if cell != "1"])
                and not _is_read(special, own)
            ):
                continue
            for k, reader in special:
                if (value := reader(own[k])) is not None:
                    read[taken * len(own) + k], own[k] = value, "0"
            taken += 1
            yield line, own

    read: dict[int, float] = {}
    special = [(k, readers[name]) for k, name in enumerate(names) if name in readers]
    values = numbers_of(path, picked(), semicolons=";" in lines[start - 1])
    values[list(read)] = list(read.values())
    return values.reshape(-1, len(names))


def _is_read(readers: list[tuple[int, Callable[[str], float | None]]], cells: list[str]) -> bool:
    """Return whether a row is made of numbers and of what the readers know, such as a choice called A."""
    try:
        known = {k for k, reader in readers if reader(cells[k]) is not None}
    except InputError:
        return False
    return all(k in known or number(cell, True) is not None for k, cell in enumerate(cells))


def are_units(cells: Sequence[str]) -> bool:
    """Return whether a row holds units: some in brackets, or all of them well known."""
    if not any(cells) or any(number(cell, True) is not None for cell in cells):
        return False
    return any(map(_UNITS.fullmatch, cells)) or all(
        len(cell) < 30 and _BARE_UNITS.fullmatch(cell) for cell in cells
    )


def name_and_units(heading: str) -> tuple[str, str]:
    """Split `T [K]` or `T (K)`. The index of `x[1]` is part of the name."""
    match = _HEADING.fullmatch(heading)
    return (match[1], (match[2] or match[3] or "").strip()) if match else (heading, "")


def headings(path: PathLike, is_heading: Callable[[str], Any]) -> dict[str, str]:
    """The header of a table of numbers, which is a row with such a cell; and the cell below each heading."""
    lines, found = read_text(path).split("\n")[: 2 * PREAMBLE], []
    for delimiter in DELIMITERS:
        rows = list(_rows(path, lines, delimiter, header=True))
        for k, (_, cells) in enumerate(rows[:-1]):
            if any(map(is_heading, cells)):
                following = [below for _, below in rows[k + 1 : k + 3]]
                fitting = [below for below in following if abs(len(below) - len(cells)) <= 1]
                numbers = [sum(number(cell, True) is not None for cell in below) for below in fitting]
                found.append(([min(n, 2) for n in (max(numbers, default=0), *numbers)], cells, following[0]))
    _, cells, below = max(found, key=lambda entry: entry[0], default=([], [], []))
    return dict(zip(cells, [*below, *[""] * len(cells)], strict=False))


@dataclass(frozen=True, eq=False)
class Cells:
    """A table of words and numbers: its `header`, the `units` in a row below that, and its `rows` as text."""

    path: PathLike
    header: list[str]
    units: list[str]
    rows: list[Row]
    delimiter: str

    def column(self, name: str) -> list[str]:
        return [cells[self.header.index(name)] for _, cells in self.rows]

    def holds_numbers(self, place: int) -> bool:
        """Return whether most of a column does. Then any other cell in it is a mistake."""
        return 2 * sum(number(cells[place], True) is not None for _, cells in self.rows) > len(self.rows)

    def numbers(self, places: Sequence[int]) -> Array:
        """Return the values (row, place) of some columns."""
        picked = ((line, [cells[k] for k in places]) for line, cells in self.rows)
        return numbers_of(self.path, picked, self.delimiter == ";").reshape(-1, len(places))


def read_cells(path: PathLike) -> Cells:
    """Read a table under a header. Its rows may end in a separator, or leave out their last cells."""
    lines = read_text(path).split("\n")
    tables = [table for delimiter in DELIMITERS if (table := _cells(path, lines, delimiter))]
    if not tables:
        raise InputError(f"{path} has no header above rows of numbers. Name each column in its first line.")
    table = max(tables, key=lambda own: len(own.header) > 1)
    header = table.header
    for line, cells in table.rows:
        if len(cells) != len(header):
            raise InputError(f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}.")
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path}: {header.count(twice[0])} columns are called {twice[0]!r}. Keep one.")
    return table


def _cells(path: PathLike, lines: list[str], delimiter: str) -> Cells | None:
    rows = [(line, _trimmed(cells)) for line, cells in _rows(path, lines, delimiter)]
    least = min((len(cells) for _, cells in rows[-2:]), default=0)
    data = [
        row for row in rows if len(row[1]) >= least and any(number(cell, True) is not None for cell in row[1])
    ]
    data = [row for row in data if delimiter != " " or len(row[1]) == len(rows[-1][1])]
    if not data:
        return None
    above = [
        (line, _trimmed(cells))
        for line, cells in _rows(path, lines[: data[0][0] - 1], delimiter, header=True)
    ]
    units = (
        above.pop()
        if len(above) > 1 and are_units(above[-1][1]) and len(above[-2][1]) >= max(least, len(above[-1][1]))
        else None
    )
    fitting = [
        row for row in above if len(row[1]) == len(data[0][1]) or (delimiter != " " and len(row[1]) >= least)
    ]
    if not fitting:
        return None
    start, header = fitting[-1]

    def padded(cells: list[str]) -> list[str]:
        return cells + [""] * (len(header) - len(cells)) * (delimiter != " ")

    body = [
        (line, padded(cells))
        for line, cells in rows
        if line > start and cells != header and (line, cells) != units
    ]
    return Cells(
        path, header, _bare((units[1] if units else []) + [""] * len(header))[: len(header)], body, delimiter
    )


def read_matrix(path: PathLike, vector: bool = False) -> tuple[list[str], Array]:
    """The header (or an empty list) and the values of a table that holds numbers only.

    A row may be wrapped over several lines. If the file may be a `vector`, one row may take them all.
    """
    lines = read_text(path).split("\n")
    last = next((text for text in reversed(lines) if text.strip(" \t;,") and not _COMMENT.match(text)), "")
    delimiter = next((mark for mark in ";\t" if mark in last.strip()), " ")
    if delimiter == " " and "," in last and not re.search(r"\d +[+-]?\d", last):
        delimiter = ","
    rows = [(line, _items(_trimmed(cells))) for line, cells in _rows(path, lines, delimiter)]
    words = [(line, [word for _, word in items]) for line, items in rows]
    # The table starts at the first row that is mostly numbers; so a damaged first row is no title.
    usual = max((len(cells) for _, cells in words[-2:]), default=0)
    start = next((i for i, (_, cells) in enumerate(words) if _is_data(cells, usual)), len(rows))
    values = numbers_of(path, words[start:], semicolons=delimiter == ";")
    width = _width(path, {line: sum(count for count, _ in items) for line, items in rows[start:]}, vector)
    try:
        values = expanded(values, [count for _, items in rows[start:] for count, _ in items])
    except InputError as error:
        raise InputError(f"{path}: {error}. Write the values out.") from None
    above = list(_rows(path, lines[: rows[start][0] - 1], delimiter, header=True))
    fitting = [cells[:width] if len(cells) >= width and not any(cells[width:]) else [] for _, cells in above]
    return _header(*[[], [], *fitting][-2:]), values.reshape(-1, width)


def _header(upper: list[str], lower: list[str]) -> list[str]:
    """Return the `lower` of the two rows above a table; or if that holds units, both as in `T [K]`."""
    if not (all(upper[1:]) and any(upper) and are_units(lower)):
        return lower
    return [f"{name} [{own}]" if own else name for name, own in zip(upper, _bare(lower), strict=True)]


def _bare(units: list[str]) -> list[str]:
    bare = (cell[1:-1].strip() if _UNITS.fullmatch(cell) else cell for cell in units)
    return ["" if cell == "-" else cell for cell in bare]


def _items(cells: list[str]) -> list[tuple[int, str]]:
    return [item for cell in cells for item in fortran_items(cell)]


def _width(path: PathLike, lengths: dict[int, int], vector: bool) -> int:
    """Of a row, from the length of each line: the least at which every row ends where a line does."""
    ends = list(accumulate(lengths.values()))
    total, known = ends[-1], set(ends)
    for width in ends[: None if vector or len(ends) == 1 else -1]:
        if total % width == 0 and all(end in known for end in range(width, total, width)):
            return width
    first, line = next(iter(lengths)), next(line for line, length in lengths.items() if length != ends[0])
    raise InputError(f"{path}, line {line}: {lengths[line]} values, but line {first} has {ends[0]}.")


def _is_data(cells: list[str], width: int) -> bool:
    numeric = sum(number(cell, True) is not None for cell in cells)
    overflowed = sum("**" in cell for cell in cells) if numeric or _OVERFLOW.search(cells[0]) else 0
    whole = numeric + overflowed == len(cells)
    return whole or (len(cells) == width <= 2 * numeric and not is_time(cells[0]))


def is_time(name: str, loosely: bool = False) -> bool:
    """Whether a column, variable or dimension of this name holds the times; a unit may follow.

    A capital T does not: it is as often a temperature.
    """
    return (_TIME_LOOSELY if loosely else _TIME).match(name) is not None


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


def numbers_of(path: PathLike, rows: Iterable[Row], semicolons: bool) -> Array:
    """The values of all cells. One decimal mark holds for the whole table, and it must be certain."""
    values: list[float] = []
    seen: dict[str, tuple[int, str]] = {}  # the first use of each mark
    certain = False
    for line, cells in rows:
        for cell in cells:
            value = number(cell, decimal_comma=True)
            if value is None or not math.isfinite(value):
                raise (InputError if value is None else FailedRunError)(
                    f"{path}, line {line}: {refusal(cell)}."
                )
            values.append(value)
            if mark := "." if "." in cell else "," if "," in cell else "":
                seen.setdefault(mark, (line, cell))
                certain = certain or not may_be_thousands(cell)
    if not values:
        raise FailedRunError(f"{path} has no rows of numbers.")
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
