"""The results of one run of a case, in the form in which the solver left them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nirom.errors import InputError
from nirom.fom.solutions import checked
from nirom.geometry.coordinates import Coordinate
from nirom.geometry.packing import STATE, Packing, Piece
from nirom.io.named import IF_STEADY, Named, unwritten
from nirom.io.opened import LAST, Opened, Opening
from nirom.io.orientation import oriented, unknowns_in
from nirom.io.run_tables import are_numbered
from nirom.io.snapshots import times_of
from nirom.io.steady_states import INSTANT, steady_choices
from nirom.io.stored_fields import Chosen, chosen_in, entry_for, packing_of, say_left_out, stacked
from nirom.io.time_axes import latest_rows, on_own_clock
from nirom.solvers import Solution


def read_results(entry: Mapping[str, Any], steady: bool, source: str) -> Solution:
    """Read an entry like those of `snapshots`. Of a steady run that is the last time or iteration.

    Notes and errors call it by its `source`. Each array that has a name is a field.
    """
    (run,) = Opening(steady).runs([{**entry, "times": LAST} if steady else entry])
    run = replace(run, source=source)
    run, chosen = steady_choices([run], None, ())[0] if steady else (_with_fields(run), None)
    with run.telling() as say:
        chosen = chosen or chosen_in(run, None)
        say_left_out(run, chosen, say)
        if (axis := INSTANT if steady else times_of(None, run, chosen.widest, say)) is None:
            raise InputError(f"it has no times. Name them with `times`. {IF_STEADY}")
        axis = on_own_clock(axis, entry.get("time_unit"), say)
        chosen = chosen if chosen.name == STATE else _named(run, chosen)
        stored, reading = stacked(run, chosen, axis, None), entry_for(run, chosen)
        reading |= {"layout": "time_dof"} if steady else {}
        packing = _packing(run, chosen, axis)
        shape = (
            (unknowns_in(stored, axis, reading),)
            if packing.named or not packing.pieces
            else packing.pieces[0].shape
        )
        values = oriented(stored, axis, shape, None, reading, say)[0]
        rows = np.arange(1) if steady else latest_rows(axis.values, say)
        states = np.where(unwritten(values), np.nan, np.asarray(values))[rows]
        try:
            return checked(Solution(axis.values[rows], states, packing))
        except InputError as error:
            raise InputError(f"it holds {error}.") from None


def _with_fields(run: Opened) -> Opened:
    """Return a table with its columns as fields, unless they are numbered."""
    columns = run.arrays[STATE].columns if STATE in run.arrays else ()
    if (
        "variable" in run.entry
        or not columns
        or are_numbered(columns)
        or not {*columns} <= run.arrays.keys() - {""}
    ):
        return run
    marked = {
        name: replace(run.arrays[name], attributes={**run.arrays[name].attributes, "role": "field"})
        for name in columns
    }
    return replace(run, arrays={name: own for name, own in {**run.arrays, **marked}.items() if name != STATE})


def _named(run: Opened, chosen: Chosen) -> Chosen:
    """Return a single array as a field. One number for each time is no vector."""
    ((name, array),) = chosen.as_fields().arrays.items()
    if array.dimensions == ("time", "dof") and array.values.shape[1] == 1:
        array = replace(array, values=array.values[:, 0], dimensions=("time",))
    return Chosen({name: array}, True)


def _packing(run: Opened, chosen: Chosen, axis: Named) -> Packing:
    if not chosen.named and (columns := chosen.widest.columns) and len(set(columns)) == len(columns):
        labels = {"column": Coordinate.checked("column", "column", columns)}
        return Packing((Piece(STATE, (len(columns),), ("column",)),), False, labels)
    return replace(packing_of(run, chosen, axis), mesh=chosen.mesh)
