"""Which arrays of a stored run are its state, and on what grid or mesh they lie."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError, unknown, warn
from nirom.geometry.coordinates import Coordinate
from nirom.geometry.labelled import Geometry, Part
from nirom.geometry.meshes import Mesh
from nirom.geometry.packing import FLAT, STATE, Packing, Piece
from nirom.io.named import EXTRA, IF_STEADY, Named, find, last_name, unwritten
from nirom.io.opened import Opened
from nirom.io.orientation import time_axis
from nirom.io.table_files import is_time
from nirom.io.time_axes import Say


@dataclass(frozen=True, eq=False)
class Chosen:
    """The arrays of a run's state. If they are `named`, each is a field.

    A single one that is not has that `name` in its file.
    """

    arrays: Mapping[str, Named]
    named: bool
    name: str = STATE

    def as_fields(self) -> "Chosen":
        """Return it with a name for each array. A bare state is called `field`."""
        return (
            self if self.named else Chosen({"field" if self.name == STATE else self.name: self.widest}, True)
        )

    @property
    def widest(self) -> Named:
        return max(self.arrays.values(), key=lambda array: np.size(array.values))

    @property
    def mesh(self) -> Mesh | None:
        return next((array.mesh for array in self.arrays.values() if array.mesh), None)


def chosen_in(run: Opened, fields: Sequence[str] | None) -> Chosen:
    """`fields` are those of the problem, which may have none; or None if the run is to tell them."""
    arrays, wanted = run.arrays, run.entry.get("variable")
    if isinstance(wanted, list | tuple):
        if not wanted or len(set(map(str, wanted))) < len(wanted):
            raise InputError(f"`variable` must name some arrays, each once; got {wanted!r}.")
        names = fields if fields and len(fields) == len(wanted) and set(fields) != set(wanted) else wanted
        taken = {name: _found(arrays, own) for name, own in zip(names, wanted, strict=True)}
        in_structs = all(own.origin == "matlab" for own in taken.values()) and len(
            {*map(last_name, taken)}
        ) == len(taken)
        return Chosen({last_name(name) if in_structs else name: own for name, own in taken.items()}, True)
    marked = [name for name, array in arrays.items() if array.role == "field"]
    whole = find(arrays, STATE)
    if wanted is None and fields and all(find(arrays, name) for name in fields):
        return Chosen({name: _found(arrays, name) for name in fields}, True)
    if wanted is None and marked and (not whole or (fields is None and _are_all(run, marked, whole))):
        return Chosen({name: arrays[name] for name in marked}, True)
    if wanted is None and not whole:
        grids = _grids(arrays)
        if len(grids) > 1 and fields is None and all(_is_timed(arrays[name]) for name in grids):
            return Chosen({name: arrays[name] for name in grids}, True)
        grids = [
            name for name in grids if len(grids) == 1 or not _is_timed(arrays[name]) or _changes(arrays[name])
        ]
        if len(grids) != 1:
            raise InputError(
                f"it holds {', '.join(arrays) or 'nothing'}. Name the snapshots with `variable`."
                + f" {IF_STEADY}" * (not grids)
            )
        wanted = grids[0]
    found = _found(arrays, wanted or STATE)
    if (
        isinstance(found.values, np.ndarray)
        and found.values.ndim == 1
        and ("times" in run.entry or _is_timed(found))
    ):
        found = replace(found, values=found.values[:, None], dimensions=("time", "dof"))  # a single unknown
    return Chosen({STATE: found}, False, wanted or STATE)


def say_left_out(run: Opened, chosen: Chosen, say: Say) -> None:
    """Name what a run holds beside its state and what describes that, unless the user chose the state."""
    if "variable" in run.entry:
        return
    known = {*chosen.arrays, chosen.name, "mu", str(run.entry.get("times"))}
    known |= (
        set(map(str, run.entry["inputs"].values())) if isinstance(run.entry.get("inputs"), Mapping) else set()
    )
    for array in run.arrays.values():
        known.update(array.dimensions, array.attributes.get("coordinates", "").split())
    others = () if find(run.arrays, STATE) or chosen.named else _grids(run.arrays, timed=False)
    left = [
        name
        for name, own in run.arrays.items()
        if (own.role == EXTRA or name in others) and name not in known
    ]
    if left:
        say(_without(left))


def _without(names: Sequence[str]) -> str:
    listed = ", ".join(names[:12]) + f" and {len(names) - 12} more" * (len(names) > 12)
    return f"the state was taken without {listed}. Name its arrays with `variable`."


def _found(arrays: Mapping[str, Named], name: Any) -> Named:
    if not isinstance(name, str) or (found := find(arrays, name)) is None:
        raise unknown("variable", name, arrays)
    return found


def _are_all(run: Opened, fields: Sequence[str], whole: Named) -> bool:
    """Whether several fields, one after another, are the flat state that stands beside them."""
    arrays = [run.arrays[name].values for name in fields]
    if (
        len(arrays) < 2
        or whole.dimensions != ("time", "dof")
        or sum(a.size for a in arrays) != whole.values.size
    ):
        return False
    return np.array_equal(np.concatenate([np.ravel(a[-1]) for a in arrays]), whole.values[-1], equal_nan=True)


def agreed(runs: Sequence[Opened]) -> list[Opened]:
    """With the same `variable` for all that name none: a field may be at rest in some of them."""
    open_ended = [run for run in runs if "variable" not in run.entry and not find(run.arrays, STATE)]
    timed = [name for run in open_ended[:1] for name in _grids(run.arrays) if _is_timed(run.arrays[name])]
    if len(timed) < 2 or any(open_ended[0].arrays[name].attributes.get("role") == "field" for name in timed):
        return list(runs)
    names = [
        name for name in timed if any(name in run.arrays and _changes(run.arrays[name]) for run in open_ended)
    ] or timed
    variable, first = names if len(names) > 1 else names[0], open_ended[0]
    others = [
        name
        for name in first.arrays
        if first.arrays[name].role == EXTRA or name in timed and name not in names
    ]
    if others:
        warn(f"{first.source}: {_without(others)}")
    return [
        replace(run, entry={**run.entry, "variable": variable}) if run in open_ended else run for run in runs
    ]


def _changes(array: Named) -> bool:
    """An array that never does is data of the problem, such as a map of materials."""
    rows = np.moveaxis(np.asarray(array.values), time_axis(array, None, None), 0)
    return any(not np.array_equal(row, rows[0], equal_nan=True) for row in rows[::-1])


def _is_timed(array: Named) -> bool:
    return any(is_time(name, loosely=True) for name in array.dimensions)


def _grids(arrays: Mapping[str, Named], timed: bool = True) -> list[str]:
    """The arrays that may be snapshots; by default only those over time, if there are any."""
    grids = [
        name
        for name, a in arrays.items()
        if sum(size > 1 for size in a.values.shape) > 1
        and a.values.dtype.kind not in "SUO"
        and not name.endswith(("_bnds", "_bounds"))
        and a.role not in (EXTRA, "metadata")
    ]
    return [name for name in grids if timed and _is_timed(arrays[name])] or grids


def packing_of(run: Opened, chosen: Chosen, times: Named | None) -> Packing:
    """A single array stays a vector if it is one and has no coordinates."""
    pieces, coordinates = [], dict[str, Coordinate]()
    for name, array in chosen.arrays.items():
        axis = time_axis(array, times, run.entry.get("layout"))
        shape = array.values.shape[:axis] + array.values.shape[axis + 1 :]
        dimensions = array.dimensions[:axis] + array.dimensions[axis + 1 :]
        pieces.append(Piece(name, shape, dimensions, array.attributes.get("units", "")))
        coordinates |= _coordinates(run, array, dimensions)
    plain = len(pieces[0].shape) < 2 and not (coordinates or chosen.mesh) or "dof" in pieces[0].dimensions
    if not chosen.named and plain:
        return FLAT
    return Packing(tuple(pieces), chosen.named, coordinates)


def _coordinates(run: Opened, array: Named, dimensions: tuple[str, ...]) -> dict[str, Coordinate]:
    """Variables that are named as a dimension, or in the array's attribute `coordinates`."""
    found = {}
    for name in (*dimensions, *array.attributes.get("coordinates", "").split()):
        own = run.arrays.get(name)
        if not (own and own.dimensions and set(own.dimensions) <= set(dimensions)):
            continue
        kind = own.values.dtype.kind
        if kind in "SUO" or (
            kind in "fiu" and np.isfinite(own.values).all() and not unwritten(own.values).any()
        ):
            values = np.asarray(own.values)
            found[name] = Coordinate.checked(name, own.dimensions, values, own.attributes.get("units", ""))
    return found


def lies_elsewhere(run: Opened, chosen: Chosen, geometry: Geometry) -> bool:
    """Return whether the run has another mesh or other coordinates, if only in another order."""
    if geometry.mesh and chosen.mesh and (geometry.moves or not geometry.mesh.matches(chosen.mesh)):
        return True
    if geometry.moves:
        raise InputError("it has no mesh, though the shape varies. Give each run its own.")
    return any(
        name in geometry.labels and not geometry.labels[name].matches(own)
        for array in chosen.arrays.values()
        for name, own in _coordinates(run, array, array.dimensions).items()
    )


def stacked(run: Opened, chosen: Chosen, times: Named | None, geometry: Geometry | None) -> Named:
    """One array of all snapshots. Its axes take the order of the `geometry`."""
    if not chosen.named:
        parts = [part for part in geometry.arrays if part.name == STATE] if geometry else []
        return _aligned(run, chosen.arrays[STATE], parts[0]) if parts else chosen.arrays[STATE]
    columns = columns_of(run, chosen, times, geometry)
    join: Any = np.ma.hstack if any(map(np.ma.isMaskedArray, columns)) else np.hstack
    return Named(join(columns), ("time", "dof"))


def columns_of(run: Opened, chosen: Chosen, times: Named | None, geometry: Geometry | None) -> list[Any]:
    """Return each named field (time, unknown), in the order of the state."""
    parts = {part.name: part for part in geometry.arrays} if geometry else {}
    arrays = {
        name: _aligned(run, array, parts[name]) if name in parts else array
        for name, array in chosen.arrays.items()
    }
    order = (
        sorted(arrays, key=lambda name: parts[name].first) if parts.keys() >= arrays.keys() else list(arrays)
    )
    columns: list[Any] = []
    for name in order:
        values = np.moveaxis(arrays[name].values, time_axis(arrays[name], times, run.entry.get("layout")), 0)
        shape = parts[name].shape if name in parts else values.shape[1:]
        if values.shape[1:] not in (shape, (np.prod(shape),)) or (columns and len(values) != len(columns[0])):
            count = len(columns[0]) if columns else len(values)
            raise InputError(f"its {name!r} has shape {values.shape}; expected {(count, *shape)}.")
        columns.append(values.reshape(len(values), -1))
    return columns


@dataclass(frozen=True, eq=False)
class SideBySide:
    """The states (time, dof) of a run, whose fields are joined only while they are needed."""

    columns: Sequence[Array]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.concatenate(self.columns, axis=1, dtype=dtype)

    def __getitem__(self, rows: slice) -> "SideBySide":
        return SideBySide([own[rows] for own in self.columns])


def entry_for(run: Opened, chosen: Chosen) -> dict[str, Any]:
    """How to read what `stacked` gives."""
    return {**run.entry, "layout": "time_dof"} if chosen.named else dict(run.entry)


def _aligned(run: Opened, array: Named, part: Part) -> Named:
    if not set(part.dimensions) < set(array.dimensions):
        return array
    names = (*(name for name in array.dimensions if name not in part.dimensions), *part.dimensions)
    if names == array.dimensions or "layout" in run.entry:
        return array
    values = array.values.transpose([array.dimensions.index(name) for name in names])
    return replace(array, values=values, dimensions=names)
