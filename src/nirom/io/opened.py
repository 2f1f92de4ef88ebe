"""The entries of `snapshots`, opened."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from glob import glob
from numbers import Real
from typing import Any

import numpy as np

from nirom._util import checks
from nirom.errors import FailedRunError, InputError, unknown, warn
from nirom.geometry.meshes import Mesh
from nirom.geometry.packing import STATE
from nirom.io.array_files import read_arrays
from nirom.io.mesh_series import is_series, read_each
from nirom.io.named import Named
from nirom.io.table_files import is_time
from nirom.io.time_axes import Say
from nirom.solvers import has_mesh

READING_KEYS = ("file", "variable", "patches", "mesh", "times", "time_unit", "layout", "order")
KEYS = (*READING_KEYS, "state", "mu", "inputs", "hold", "optional")
LAST = "last"  # as the times of a steady run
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


@dataclass
class Opening:
    """Opens the entries of `snapshots`, and puts the columns of each table in the order of the first.

    Attributes:
        inputs: the names of columns that are no part of the state.
        failures: each optional entry that is as a failed run leaves it, and the sign of that.
    """

    steady: bool
    inputs: Collection[str] = ()
    failures: list[tuple[Mapping[str, Any], InputError]] = field(default_factory=list)

    def runs(self, given: Any) -> Iterator[Opened]:
        if not isinstance(given, list | tuple) or not given:
            raise InputError(
                "snapshots must be a list with an entry for each run: a dataset, a path, or a mapping."
            )
        checks.count("The number of snapshot runs", len(given), checks.MAX_RUNS)
        entries = [checked_entry(entry, f"snapshots[{k}]", self.steady) for k, entry in enumerate(given)]
        first = None
        with closing(read_each([own for own in entries if _is_meshed(own)], self.steady)) as series:
            for k, entry in enumerate(entries):
                try:
                    run = self._opened(entry, f"snapshots[{k}]", next(series) if _is_meshed(entry) else None)
                except FailedRunError as error:
                    if not entry.get("optional"):
                        raise
                    self.failures.append((entry, error))
                    continue
                yield _like(run, first := first or run)
        share = f"{len(self.failures)} of {len(entries)} stored runs"
        if 2 * len(self.failures) > len(entries):
            raise InputError(f"{share} cannot be used. The first: {self.failures[0][1]}")
        if self.failures:
            causes = " ".join(str(error) for _, error in self.failures[:5])
            warn(f"{share} count as failed, and are left out. {causes}")

    def _opened(self, entry: Mapping[str, Any], source: str, series: Any) -> Opened:
        given, notes = entry.get("file"), list[str]()
        if entry.get("optional") and isinstance(given, str) and not (os.path.exists(given) or glob(given)):  # noqa: PTH110, PTH207
            raise FailedRunError(f"Cannot read {given}: there is no such file.")
        if isinstance(series, InputError):
            raise series
        if "state" in entry:
            arrays = _in_memory(entry["state"], source)
        elif series:
            source, (arrays, _, notes) = str(given[0] if isinstance(given, list | tuple) else given), series
        else:
            named = entry["inputs"].values() if isinstance(entry.get("inputs"), Mapping) else ()
            inputs = [*self.inputs, *(own for own in named if isinstance(own, str))]
            source, arrays = str(given), read_arrays(str(given), entry, self.steady, inputs)
        if self.steady and "times" in entry:
            arrays = {name: _final(own) for name, own in arrays.items()}
        if entry.get("optional") and (name := _diverged(arrays, entry)):
            raise FailedRunError(f"{source}: its {name!r} is or turns NaN.")
        with (run := Opened(source, entry, arrays)).telling() as say:
            for note in notes:
                say(note)
            if "mesh" in entry:
                mesh = Mesh.of(entry["mesh"])
                return replace(run, arrays={name: replace(own, mesh=mesh) for name, own in arrays.items()})
        return run


def checked_entry(entry: Any, source: str, steady: bool) -> Mapping[str, Any]:
    """Return an entry of `snapshots` as a mapping, if its keys can be used."""
    if isinstance(entry, str | os.PathLike):
        entry = {"file": entry}
    elif hasattr(entry, "data_vars"):
        entry = {"state": entry}
    if not isinstance(entry, Mapping) or ("file" in entry) == ("state" in entry):
        raise InputError(
            f"{source} must be a dataset, a path, or a mapping with mu and one of file or state."
        )
    for key, value in entry.items():
        if key not in KEYS:
            raise unknown(f"key of {source}", key, KEYS)
        if steady and key in _OF_TIME and not (key == "times" and isinstance(value, str) and value == LAST):
            raise InputError(
                f"{source} has `{key}`, but a steady run has no time. Leave out that or steady=True."
            )
    entry = dict(entry)
    if has_mesh(state := entry.get("state")):
        entry |= {
            "mesh": state["mesh"],
            "state": {name: own for name, own in state.items() if name != "mesh"},
        }
    if isinstance(entry.get("patches"), str):
        entry["patches"] = [entry["patches"]]
    if isinstance(names := entry.get("inputs"), list | tuple) and all(
        isinstance(name, str) for name in names
    ):
        entry["inputs"] = {name: name for name in names}
    return entry


def _is_meshed(entry: Mapping[str, Any]) -> bool:
    return "file" in entry and is_series(entry["file"])


def _is_timed(array: Named) -> bool:
    return bool(array.dimensions) and is_time(array.dimensions[0], loosely=True)


def _final(array: Named) -> Named:
    return replace(array, values=array.values[-1:]) if _is_timed(array) else array


def _diverged(arrays: Mapping[str, Named], entry: Mapping[str, Any]) -> str:
    """Return the name of an array of the state that is NaN throughout, or from some time on."""
    wanted = np.ravel(entry.get("variable", list(arrays))).tolist()
    for name, array in arrays.items():
        values = array.values
        if name in wanted and isinstance(values, np.ndarray) and values.dtype.kind == "f" and values.size > 1:
            last = np.ma.filled(values[-1:] if _is_timed(array) else values[values.ndim > 1 :], np.nan)
            if last.size and not np.isfinite(last).any():
                return name
    return ""


def _like(run: Opened, first: Opened) -> Opened:
    """Return the run with its columns in the order of the `first`. Its units must be those too."""
    with run.telling() as say:
        for name in run.arrays.keys() & first.arrays.keys():
            ours, theirs = (own.arrays[name].attributes.get("units", "") for own in (run, first))
            if (
                ours
                and theirs
                and ours != theirs
                and not is_time(name, loosely=True)
                and name not in first.arrays[name].dimensions[:1]
            ):
                raise InputError(
                    f"its {name!r} is in {ours}, but that of {first.source} in {theirs}. Convert it."
                )
        table, wanted = run.arrays.get(STATE), first.arrays[STATE].columns if STATE in first.arrays else ()
        if not (table and table.columns and wanted) or table.columns == wanted or "variable" in run.entry:
            return run
        if sorted(table.columns) == sorted(wanted) and len(set(wanted)) == len(wanted):
            values = table.values[..., [table.columns.index(name) for name in wanted]]
            return replace(run, arrays={**run.arrays, STATE: replace(table, values=values, columns=wanted)})
        if set(wanted) & set(table.columns):
            odd = sorted(set(wanted) ^ set(table.columns)) or wanted
            raise InputError(
                f"its columns are not those of {first.source}, as {odd[0]!r} shows. Name them alike."
            )
        say(f"its columns have other names than those of {first.source}, and were taken in their order.")
    return run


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
            _read_only(values) if isinstance(values, np.ndarray) else checks.numbers(source, values),
            attributes={"role": "field"} if isinstance(state, Mapping) else {},
        )
        for name, values in (state if isinstance(state, Mapping) else {"state": state}).items()
    }


def _read_only(values: Any) -> Any:
    """The user's runs may fill half the memory, so they are not copied."""
    view = values.view()
    view.flags.writeable = False
    return view
