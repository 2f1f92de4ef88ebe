"""The files of `--initial-state` and `--history`: a table with a column for each unknown, or arrays."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from nirom._util.files import PathLike
from nirom.errors import InputError, warn
from nirom.geometry.packing import STATE
from nirom.io.array_files import is_text, read_arrays
from nirom.io.named import find
from nirom.io.signal_tables import RUN, matching, signal_columns
from nirom.io.table_files import headings, is_time, read_columns
from nirom.io.text import number
from nirom.models.contents import Contents


def read_initial_states(path: PathLike, contents: Contents) -> Any:
    """Return `initial_state` as `predict` takes it. A table has a row for each run."""
    if not is_text(path):
        return _arrays(path, contents.field_names)[1]
    found = headings(path, lambda cell: cell and number(cell, True) is None)
    return read_columns(path, _unknowns_among(path, found, contents))


def read_history(path: PathLike, contents: Contents) -> tuple[Any, Any]:
    """Return `history` as `predict` takes it. Columns of inputs may stand beside the readings."""
    if not is_text(path):
        times, states = _arrays(path, contents.field_names)
        if times is None:
            raise InputError(f"{path} has no variable called time or t. Give the time of each reading.")
        return times, states
    names = _unknowns_among(path, headings(path, is_time), contents)
    (times, *columns), dated = signal_columns(path, names)
    return times - dated * times[0], np.column_stack(columns[: len(names)])


def _arrays(path: PathLike, fields: Sequence[str]) -> tuple[Any, Any]:
    """Return any times, and the states. Of a batch with one run, that axis is dropped."""
    arrays = read_arrays(path)
    times = next((own.values for name, own in arrays.items() if is_time(name)), None)
    for names in ([STATE], fields):
        if names and all(found := [find(arrays, name) for name in names]):
            return times, {
                name: own.values[0] if own.dimensions[:1] == (RUN,) and len(own.values) == 1 else own.values
                for name, own in zip(names, filter(None, found), strict=True)
            }
    raise InputError(f"{path} holds {', '.join(arrays)}. It needs {', '.join(fields) or STATE}.")


def _unknowns_among(path: PathLike, found: Collection[str], contents: Contents) -> list[str]:
    """Return the heading of each unknown: by the name of its field, by its number, or else in their order."""
    dof, cells = contents.reference.size, list(found)
    fields = [contents.field_names[k] for k in contents.field_of] if len(contents.field_names) == dof else []
    for names in (fields, [f"{STATE}_{i}" for i in range(dof)]):
        if names and all(named := [matching(cells, name) for name in names]):
            return named
    known = (*contents.inputs.names, *contents.box.names, RUN, "trusted")
    others = {matching(cells, name) for name in known}
    left = [cell for cell in cells if cell and cell not in others and not is_time(cell)]
    if fields or len(left) != dof:
        wanted = ", ".join(fields) or (f"each of the {dof} unknowns" if dof > 1 else "the reading")
        has = ", ".join(left[:12]) or "no header over numbers"
        remedy = f" Remove the others, or name them {STATE}_0 and so on." * (not fields and len(left) > dof)
        raise InputError(f"{path} needs a column for {wanted}; it has {has}.{remedy}")
    if dof > 1:
        warn(
            f"{path}: {', '.join(left[:12])} are taken as the unknowns, in that order. "
            "To match them by name, fit with `variable` as a list of the columns."
        )
    return left
