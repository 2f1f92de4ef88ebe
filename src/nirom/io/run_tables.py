"""The arrays of a text file that holds one run: a row for each time, or the state of a steady run."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array
from nirom._util.files import PathLike
from nirom.errors import InputError
from nirom.geometry.packing import STATE
from nirom.io.named import EXTRA, Named
from nirom.io.table_files import is_time, name_and_units, read_cells, read_matrix

_COUNTER = re.compile(
    r"(?i)(time[ _-]?)?(steps?|iter(ation)?s?|cycle|inc(rement)?|index)|(node|cell)[ _-]?(number|id)|n|i|"
)
_TIME_WORD = re.compile(r"(?i)(^|[^a-z])(time|zeit|elapsed)($|[^a-z])|^(flow|sim|phys|total)\w*time$")
_OTHER_CLOCK = re.compile(r"(?i)cpu|wall|clock|delta|step|exec")
_PLACE = re.compile(r"(?i)([xyz])([ -]coordinate)?")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of numbers under their `names`, with their `units`.

    Attributes:
        values: (row, column).
        others: the names of the columns that hold words, or nothing.
        has_fields: whether each column is known to be a quantity of its own.
    """

    names: Sequence[str]
    units: Sequence[str]
    values: Array
    others: Sequence[str] = ()
    has_fields: bool = False

    @classmethod
    def under(
        cls, headings: Sequence[str], values: Array, others: Sequence[str] = (), has_fields: bool = False
    ) -> "Table":
        names, units = zip(*map(name_and_units, headings), strict=True) if headings else ((), ())
        return cls(names, units, values, others, has_fields)

    @property
    def extras(self) -> dict[str, Named]:
        return {name: Named(np.empty(0), attributes={"role": EXTRA}) for name in self.others}


def read_table(path: PathLike, vector: bool) -> Table:
    """Read a table of numbers. One with a header may also have columns that are empty or hold notes."""
    try:
        header, values = read_matrix(path, vector)
        if header or (table := _among_words(path)) is None:
            return Table.under(header, values)
    except InputError:
        if (table := _among_words(path)) is None:
            raise
    return table


def _among_words(path: PathLike) -> Table | None:
    try:
        cells = read_cells(path)
    except InputError:
        return None
    numeric = [k for k in range(len(cells.header)) if cells.holds_numbers(k)]
    others = [name for k, name in enumerate(cells.header) if k not in numeric]
    if not others or not numeric or cells.delimiter == " " and len(cells.rows) < 2:
        return None
    if damaged := [
        name
        for name in others
        if any(re.fullmatch(r"[-+]?[\d.,]*\d[eE]?[-+]?\d*", cell) for cell in cells.column(name))
    ]:
        raise InputError(
            f"{path}: the column {damaged[0]!r} has numbers in only some rows. Fill it, or remove it."
        )
    headings = [
        f"{cells.header[k]} [{cells.units[k]}]" if cells.units[k] else cells.header[k] for k in numeric
    ]
    return Table.under(headings, cells.numbers(numeric), list(filter(None, others)))


def transient_arrays(table: Table, clock: object, inputs: Collection[str]) -> dict[str, Named]:
    """Return the `time` and the `state`, and each column under its own name too.

    The state lacks the `inputs` and any counter of steps. The user may have named the `clock`.
    """
    names, values = list(table.names), table.values
    timed = names.index(clock) if isinstance(clock, str) and clock in names else _time_column(table)
    if timed is None and not (set(inputs) & set(names)):
        return {STATE: Named(values, origin="text", columns=tuple(names))} | table.extras
    counters = [k for k in range(len(names)) if k != timed and _counts(names[k], values[:, k])]
    kept = [k for k, name in enumerate(names) if k not in (timed, *counters) and name not in inputs]
    units = {table.units[k] for k in kept}
    is_mixed = (table.has_fields or len(units) > 1) and len({names[k] for k in kept} - {""}) == len(kept)
    arrays = {}
    for k, name in enumerate(names):
        role = "field" if is_mixed and k in kept else EXTRA if k in counters and name else "column"
        arrays[name] = Named(values[:, k], ("time",), {"units": table.units[k], "role": role})
    if timed is not None:
        unit = table.units[timed] or re.split(r"[(\[/]", names[timed] + "/")[1].strip(" )]")
        arrays["time"] = arrays[names[timed]] = Named(
            values[:, timed], ("time",), {"units": unit, "role": "column"}
        )
    state = Named(
        values[:, kept],
        ("time", "dof"),
        {"units": units.pop()} if len(units) == 1 else {},
        columns=tuple(names[k] for k in kept),
    )
    return arrays | table.extras | {STATE: state}


def _counts(name: str, values: Array) -> bool:
    return bool(
        _COUNTER.fullmatch(name) and not (values % 1).any() and (np.diff(values) > 0).mean() > 0.9
        if len(values) > 1
        else False
    )


def _time_column(table: Table) -> int | None:
    """Only the first column after any counters is taken by a loose name, as others may be `t_wall`."""
    names, values = table.names, table.values
    others = [k for k, name in enumerate(names) if not _counts(name, values[:, k])]
    rising = [
        k
        for k in others
        if len(values) > 1 and (np.diff(values[:, k]) >= 0).mean() > 0.9 and np.ptp(values[:, k])
    ]
    found = [
        *(k for k, name in enumerate(names) if is_time(name)),
        *(
            k
            for k in others[:1]
            if is_time(names[k], loosely=True) and not (k and _OTHER_CLOCK.search(names[k]))
        ),
        *(k for k in rising if _TIME_WORD.search(names[k]) and not _OTHER_CLOCK.search(names[k])),
        *(k for k in others[:1] if k and k in rising and table.units[k] in ("s", "ms", "min", "h")),
    ]
    return found[0] if found else None


def steady_arrays(path: PathLike, table: Table, last_row: bool) -> dict[str, Named]:
    """Return each column of a table by its heading. Those named as x, y or z are coordinates of the others.

    A single column is the vector `state`; so is a single row without headings, or with numbered ones. A
    table without headings is a `state` of its own shape. A history may give its `last_row`.
    """
    names, values = list(table.names), table.values
    if not any(names[1:]) and not table.others:  # it may have a title
        return {STATE: Named(values.ravel() if 1 in values.shape else values, origin="text")}
    names = [match[1].lower() if (match := _PLACE.fullmatch(name)) and match[2] else name for name in names]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path}: several columns are called {twice[0]!r}. Keep one.")
    columns = dict(zip(names, values.T, strict=True))
    if "" in columns and (np.diff(columns.pop("")) != 1).any():  # pandas writes the number of each row
        raise InputError(f"{path}: column {names.index('') + 1} has no heading. Name it, or leave it out.")
    places = [name for name in columns if name.casefold() in ("x", "y", "z") and len(values) > 1]
    counters = [
        name
        for name, own in columns.items()
        if _COUNTER.fullmatch(name) and not (own % 1).any() and len(values) > 1 and len(set(own)) == len(own)
    ]
    if last_row and not places and ((timed := _time_column(table)) is not None or counters):
        columns = {
            name: own[-1:]
            for name, own in columns.items()
            if name not in (*counters, timed is not None and names[timed])
        }
        values = values[-1:]
    results = [name for name in columns if not is_time(name)]
    if len(values) == 1 and are_numbered(results):
        return {
            STATE: Named(np.concatenate([columns[name] for name in results]), columns=tuple(results))
        } | table.extras
    dimensions = along(places, columns)
    return table.extras | {
        name: Named(
            columns[name] if len(values) > 1 else columns[name].reshape(()),
            dimensions,
            {"coordinates": " ".join(places), "units": unit}
            | ({"role": "counter"} if name in counters and places else {}),
        )
        for name, unit in zip(names, table.units, strict=True)
        if name in columns
    }


def are_numbered(names: Sequence[str]) -> bool:
    """Return whether these headings differ only in their numbers, as those of one array's entries do."""
    return len(names) > 1 and len({re.sub(r"\d+", "0", name) for name in names}) == 1


def along(places: Sequence[str], columns: dict[str, Array]) -> tuple[str, ...]:
    """Return the dimension of the rows: their only coordinate, if that rises or falls."""
    steps = np.sign(np.diff(columns[places[0]])) if len(places) == 1 else np.zeros(1)
    return (places[0],) if abs(steps.sum()) == len(steps) else ("row",) if places else ()
