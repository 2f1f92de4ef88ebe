"""The entries of `snapshots`, opened."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from nirom._util import checks
from nirom.errors import InputError, unknown, warn
from nirom.io.array_files import read_arrays
from nirom.io.named import Named
from nirom.io.time_axes import Say
from nirom.io.vtk_series import is_series, read_series

KEYS = ("file", "state", "mu", "times", "time_unit", "variable", "layout", "order", "inputs", "hold")
_OF_TIME = ("times", "time_unit", "layout", "inputs", "hold")


@dataclass(frozen=True, eq=False)
class Opened:
    """An entry of `snapshots`, and the arrays that it holds or names."""

    source: str
    entry: Mapping[str, Any]
    arrays: Mapping[str, Named]

    @contextmanager
    def telling(self) -> Iterator[Say]:
        """Put the source before an error, and before each note of what was assumed."""
        notes: list[str] = []
        try:
            with np.errstate(all="ignore"):
                yield notes.append
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None
        for note in notes:
            warn(f"{self.source}: {note}")


def opened_runs(given: Any, steady: bool = False) -> Iterator[Opened]:
    if not isinstance(given, list | tuple) or not given:
        raise InputError(
            "snapshots must be a list with an entry for each run: a dataset, a path, or a mapping."
        )
    checks.count("The number of snapshot runs", len(given), checks.MAX_RUNS)
    return (_opened(entry, f"snapshots[{index}]", steady) for index, entry in enumerate(given))


def _opened(entry: Any, source: str, steady: bool) -> Opened:
    if isinstance(entry, str | os.PathLike):
        entry = {"file": entry}
    elif hasattr(entry, "data_vars"):
        entry = {"state": entry}
    if not isinstance(entry, Mapping) or ("file" in entry) == ("state" in entry):
        raise InputError(
            f"{source} must be a dataset, a path, or a mapping with mu and one of file or state."
        )
    for key in entry:
        if key not in KEYS:
            raise unknown(f"key of {source}", key, KEYS)
        if steady and key in _OF_TIME:
            raise InputError(
                f"{source} has `{key}`, but a steady run has no time. Leave out that or steady=True."
            )
    if "state" in entry:
        return Opened(source, entry, _in_memory(entry["state"], source))
    if is_series(given := entry["file"]):
        arrays = read_series(given, steady)
        return Opened(str(given[0] if isinstance(given, list | tuple) else given), entry, arrays)
    return Opened(str(given), entry, read_arrays(str(given), steady=steady))


def _in_memory(state: Any, source: str) -> dict[str, Named]:
    arrays = [own for own in state.values() if not isinstance(own, Real)] if isinstance(state, dict) else []
    if arrays and all(hasattr(own, "coords") for own in arrays):
        import xarray as xr

        fields = {name: own if hasattr(own, "coords") else xr.DataArray(own) for name, own in state.items()}
        state = xr.Dataset({name: own.assign_attrs(role="field") for name, own in fields.items()})
    if hasattr(state, "coords"):
        from nirom.io.netcdf_files import from_dataset

        return from_dataset(state if hasattr(state, "data_vars") else state.to_dataset(name="state"))
    return {
        name: Named(
            values.copy() if isinstance(values, np.ndarray) else checks.numbers(source, values),
            attributes={"role": "field"} if isinstance(state, Mapping) else {},
        )
        for name, values in (state if isinstance(state, Mapping) else {"state": state}).items()
    }
