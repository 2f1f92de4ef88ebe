"""The arrays of a text file that holds one steady state."""

import re
from collections import Counter

import numpy as np

from nirom._util.files import PathLike
from nirom.errors import InputError
from nirom.geometry.packing import STATE
from nirom.io.named import Named
from nirom.io.table_files import is_time, read_matrix

_HEADING = re.compile(r"(.+?)\s*(?:\[(.*)\]|\s\((.*)\))")  # a name and its units


def read_state_table(path: PathLike) -> dict[str, Named]:
    """Return each column of a table by its heading. Those named as x, y or z are coordinates of the others.

    A single column is the vector `state`; so is a single row without headings, or with numbered ones. A
    table without headings is a `state` of its own shape.
    """
    header, values = read_matrix(path, vector=True)
    if not any(header[1:]):  # it may have a title
        return {STATE: Named(values.ravel() if 1 in values.shape else values, origin="text")}
    names, units = zip(*map(_name_and_units, header), strict=True)
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path}: several columns are called {twice[0]!r}. Keep one.")
    columns = dict(zip(names, values.T, strict=True))
    if "" in columns and (np.diff(columns.pop("")) != 1).any():  # pandas writes the number of each row
        raise InputError(f"{path}: column {names.index('') + 1} has no heading. Name it, or leave it out.")
    results = [name for name in columns if not is_time(name)]
    if len(values) == 1 and len(results) > 1 and len({re.sub(r"\d+", "0", name) for name in results}) == 1:
        return {STATE: Named(np.concatenate([columns[name] for name in results]))}
    places = [name for name in columns if name.casefold() in ("x", "y", "z") and len(values) > 1]
    along_one = len(places) == 1 and abs(np.sign(np.diff(columns[places[0]])).sum()) == len(values) - 1
    dimensions = (places[0],) if along_one else ("row",) if places else ()
    return {
        name: Named(
            columns[name] if len(values) > 1 else columns[name].reshape(()),
            dimensions,
            {"coordinates": " ".join(places), "units": unit},
        )
        for name, unit in zip(names, units, strict=True)
        if name
    }


def _name_and_units(heading: str) -> tuple[str, str]:
    """Split `T [K]` or `T (K)`."""
    match = _HEADING.fullmatch(heading)
    return (match[1], (match[2] or match[3] or "").strip()) if match else (heading, "")
