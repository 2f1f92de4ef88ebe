"""The inputs that drove a stored run."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import InputError, unknown
from nirom.inputs.accepting import Horizon, drive_of
from nirom.inputs.waveforms import Drive
from nirom.io import time_axes
from nirom.io.named import Named, find
from nirom.io.opened import Opened
from nirom.io.signal_tables import read_signals, signal_names


def input_names(run: Opened) -> tuple[str, ...]:
    """Those that its entry gives or, if `simulate` made it, that it holds."""
    given = run.entry.get("inputs")
    if isinstance(given, str | os.PathLike):
        return signal_names(given)
    if given is not None and not hasattr(given, "keys"):
        raise InputError("its inputs must be a mapping by name, or a file with a table of them.")
    marked = (name for name, array in run.arrays.items() if array.role == "input")
    return tuple(marked if given is None else given.keys())


def drive_in(run: Opened, names: Sequence[str], axis: Named | None, times: Array) -> Drive | None:
    """`times` are those of its snapshots, which came from `axis`. An input may be a value for each of them,
    or the name of a variable that has those."""
    given, held = run.entry.get("inputs"), bool(run.entry.get("hold"))
    if not names and given is None:
        return None
    if isinstance(given, str | os.PathLike):
        given = read_signals(given, names, held)
    elif given is None:
        given = {name: name for name in names if find(run.arrays, name)}
        if not given:
            raise InputError(f"it does not say how it was driven. Give `inputs` for {', '.join(names)}.")

    def at_snapshots(name: str, signal: Any) -> Any:
        if isinstance(signal, str):
            if (found := find(run.arrays, signal)) is None:
                raise unknown("variable", signal, run.arrays)
            signal = np.ravel(found.values)
        head = signal[:1] if isinstance(signal, list) else signal  # pairs of samples may be ragged
        if not isinstance(head, list | np.ndarray) or np.ndim(head) != 1:
            return signal
        values, stamps = checks.numbers(f"its input {name!r}", signal), _stamps(axis, times)
        if len(values) != len(stamps):
            raise InputError(f"its input {name!r} has {len(values)} values, for {len(stamps)} snapshots.")
        return stamps, values, "hold" if held else "linear"

    if hasattr(given, "keys"):
        given = {name: at_snapshots(name, given[name]) for name in given.keys()}  # noqa: SIM118
    return drive_of(given, names, Horizon(float(times[0]), float(np.ptp(times)), times))


def _stamps(axis: Named | None, times: Array) -> Array:
    """The times of all stored snapshots, where some were left out of `times` for coming twice."""
    stored = time_axes.as_numbers(axis)[0] if axis else times
    distinct, places = np.unique(stored, return_inverse=True)
    return times[places] if len(distinct) == len(times) else times
