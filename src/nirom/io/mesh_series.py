"""A run on a mesh: in one file or case, or in many files that an index, a pattern or a list names."""

import json
import math
import os
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from glob import has_magic
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from nirom._util import checks
from nirom._util.confinement import each_confined
from nirom._util.files import matching
from nirom.errors import InputError
from nirom.geometry import mesh_files
from nirom.geometry.mesh_files import Frame, frames_of, is_rectilinear, joined
from nirom.geometry.meshes import CELL, POINT, Mesh
from nirom.geometry.placing import component_axis
from nirom.geometry.resampling import renumbering
from nirom.io.named import EXTRA, IF_STEADY, Named
from nirom.io.text import number

MOST_READERS, RUNS_PER_READER = 4, 8  # processes, which take the runs in turn
INDEXES = (".pvd", ".series")
TIME_NAMES = ("TimeValue", "TIME", "Time", "time")  # of field data
PIECE = ("part", "group", "name")  # what tells the files of one time apart
# What the readers add to a file's own arrays.
_BOOKKEEPING = ("vtk", "original_node_ids", "ElementBlockIds", "mode_shape", "ispatch")

Listing = list[tuple[float | None, list[Path]]]  # each time, and the files that hold its pieces
Key = tuple[str, str]  # what an array lies on, and its name


class Series(NamedTuple):
    """The `arrays` of a run, whose `mesh` is None if it is that of the run before; and what was assumed."""

    arrays: dict[str, Named]
    mesh: Mesh | None
    notes: list[str]


def is_series(given: Any) -> bool:
    return isinstance(given, list | tuple) or mesh_files.format_of(Path(str(given))) in (
        *INDEXES,
        *mesh_files.SUFFIXES,
    )


def files_in(given: Any) -> list[Path]:
    """Return the files of a run that can be told without reading them."""
    files = [file for _, own in _listing(given) for file in own]
    cases = [
        own if own.is_dir() else own.parent for own in files if mesh_files.format_of(own) == mesh_files.FOAM
    ]
    return files + [file for case in cases for file in sorted(case.rglob("*"))]


def read_each(
    entries: Sequence[Mapping[str, Any]], steady: bool
) -> Generator[Series | InputError, None, None]:
    """Yield the run of each entry of `snapshots`, or why it cannot be read. Runs on one mesh share it.

    Each array is (time, point or cell, ...), or on (time, z, y, x) for a rectilinear grid.
    """
    count = min(MOST_READERS, os.cpu_count() or 1, 1 + len(entries) // RUNS_PER_READER)
    plans, sizes, latest = list[Any](), dict[Path, int](), [list[Mesh]() for _ in range(count)]
    for k, entry in enumerate(entries):
        try:
            listing = _listing(entry["file"])
            size = mesh_files.prepared([file for _, files in listing for file in files], sizes)
            plans.append((partial(_read, listing, entry, steady, latest[k % count]), size))
        except InputError as error:
            plans.append(error)
    meshes: dict[int, Mesh] = {}  # the latest of each reader
    with ExitStack() as stack:
        shares = ([own for own in plans[k::count] if isinstance(own, tuple)] for k in range(count))
        readers = [stack.enter_context(closing(each_confined(share))) for share in shares]
        for k, (entry, plan) in enumerate(zip(entries, plans, strict=True)):
            found = next(readers[k % count]) if isinstance(plan, tuple) else plan
            if not isinstance(found, Series):
                file = given[0] if isinstance(given := entry["file"], list | tuple) else given
                yield found if found is plan else mesh_files.refusal(found, file)
                continue
            if new := found.mesh:
                meshes[k % count] = next((own for own in meshes.values() if _is_same(own, new)), new)
            on_mesh = {
                name: replace(own, mesh=meshes[k % count])
                for name, own in found.arrays.items()
                if {POINT, CELL} & {*own.dimensions}
            }
            yield found._replace(arrays=found.arrays | on_mesh)


def _is_same(mesh: Mesh, other: Mesh) -> bool:
    return np.array_equal(mesh.points, other.points) and mesh.shares_cells(other)


def _listing(given: Any) -> Listing:
    if isinstance(given, list | tuple):
        listing: Listing = [(None, [Path(str(name))]) for name in given]
    elif has_magic(str(given)) and not os.path.exists(given):  # noqa: PTH110 (it raises nothing)
        names = matching(str(given))
        is_index = len(names) == 1 and names[0].lower().endswith(INDEXES)
        listing = _index(Path(names[0])) if is_index else [(None, [Path(name)]) for name in names]
    else:
        listing = _index(path) if (path := Path(given)).suffix.lower() in INDEXES else [(None, [path])]
    if not listing:
        raise InputError(f"{given} has 0 snapshots. Check that it names files that exist.")
    return listing


def _index(path: Path) -> Listing:
    """A time that is listed again, after a restart, takes its later files."""
    try:
        if path.suffix.lower() == ".series":
            rows = [(str(row["time"]), "", row["name"]) for row in json.loads(path.read_bytes())["files"]]
        else:
            sets = ElementTree.parse(path).iter("DataSet")
            rows = [
                (own.attrib["timestep"], str(list(map(own.get, PIECE))), own.attrib["file"]) for own in sets
            ]
        frames: list[tuple[float, dict[str, Path]]] = []
        for text, part, name in rows:
            if (time := number(text, decimal_comma=True)) is None or not np.isfinite(time):
                raise ValueError(f"the time {text!r} is no number")
            earlier = next((pieces for own, pieces in reversed(frames) if own == time), None)
            if earlier is None or part in earlier:
                frames.append((time, earlier := {}))
            earlier[part] = path.parent / name.replace("\\", "/")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ElementTree.ParseError, ValueError, LookupError, TypeError, AttributeError) as error:
        cause = f"an entry has no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is truncated or damaged ({cause}). Write it again, or name a pattern of files."
        ) from None
    if len({time for time, _ in frames}) == len(frames):
        frames.sort(key=lambda frame: frame[0])
    return [(time, list(pieces.values())) for time, pieces in frames]


def _frames(listing: Listing, entry: Mapping[str, Any], steady: bool) -> Iterator[tuple[Path, Frame]]:
    """Of a file with several times, a steady run is the last."""
    for time, files in listing[-1:] if steady and entry.get("times") else listing:
        pieces = (frames_of(file, steady, entry.get("patches", ())) for file in files)
        for first, *others in zip(*pieces, strict=True):
            clock = next((own for name in TIME_NAMES if (own := first.facts.get(name)) is not None), [None])
            stamp = next((float(own) for own in (time, first.time, clock[0]) if own is not None), None)
            yield (
                files[0],
                first._replace(
                    time=stamp, blocks=first.blocks + [own for other in others for own in other.blocks]
                ),
            )


def _read(listing: Listing, entry: Mapping[str, Any], steady: bool, latest: list[Mesh]) -> Series:
    """Read a run. `latest` holds the mesh of the run before, and gets this one's."""
    wanted = [given] if isinstance(given := entry.get("variable"), str) else given
    snapshots, times, files, numbers = list[dict[Key, Any]](), [], [], 0
    arrays, mesh, grid = dict[str, Named](), None, None
    for file, frame in _frames(listing, entry, steady):
        data = joined(frame.blocks)
        own = _mesh_of(data, [mesh] if mesh else latest)
        if mesh is None:
            mesh, grid = own, data.copy(deep=False) if is_rectilinear(data) else None
            arrays = _patch_places(frame, entry.get("patches", ()))
        values = _values(frame, data, entry.get("patches", ()))
        if not own.matches(mesh):
            if not (orders := renumbering(own, mesh)):
                raise ValueError(f"{file} has another mesh than the first snapshot. Sample all on one mesh")
            values = {
                key: a[orders[key[0] == CELL]] if key[0] in (POINT, CELL) else a for key, a in values.items()
            }
        names = {key: _name(key, values) for key in values}
        if wanted and {*map(str, wanted)} <= {*names.values()}:
            kept = {
                *map(str, wanted),
                "mu",
                *map(str, dict.values(entry["inputs"]) if isinstance(entry.get("inputs"), dict) else ()),
            }
            values = {key: a if names[key] in kept or not key[0] else a[:0] for key, a in values.items()}
        checks.output_size(
            (numbers := numbers + sum(a.size for a in values.values()),), "Store fewer snapshots"
        )
        snapshots.append({key: np.array(a) for key, a in values.items()})
        times.append(frame.time)
        files.append(file)
    assert mesh
    notes = []
    if len(snapshots) > 2 and (
        late := [k for k in snapshots[1] if k not in snapshots[0] and k[1] in (wanted or ())]
    ):
        notes.append(f"its first snapshot lacks {late[0][1]}, and is left out.")
        del snapshots[0], times[0], files[0]
    if len(snapshots) == 1 and not steady:
        raise ValueError(
            f"{files[0]} has 1 snapshot, and a run needs two at least. "
            f"Name a .pvd file, or a pattern such as 'run1/out_*.vtu'. {IF_STEADY}"
        )
    if None not in times and len(set(times)) == len(times) and not isinstance(entry["file"], list | tuple):
        order = np.argsort(np.array(times, float))
        times, snapshots, files = (
            [times[k] for k in order],
            [snapshots[k] for k in order],
            [files[k] for k in order],
        )
    arrays |= _stacked(snapshots, files, wanted, grid)
    if times[0] is not None:
        arrays["time"] = Named(np.array(times, float), ("time",))
    is_new = not (latest and mesh is latest[0])
    latest[:] = [mesh]
    return Series(arrays, mesh if is_new else None, notes)


def _mesh_of(data: Any, known: Sequence[Mesh]) -> Mesh:
    """Return the mesh of PyVista's `data`: the `known` one itself, if it is that."""
    grid = data if data.IsA("vtkUnstructuredGrid") else data.cast_to_unstructured_grid()
    for mesh in known:
        if np.array_equal(grid.points, mesh.points) and np.array_equal(grid.cell_connectivity, mesh.nodes):
            return mesh
    return Mesh.of_vtk(grid)


def _values(frame: Frame, data: Any, patches: Sequence[str]) -> dict[Key, Any]:
    """Return the arrays of numbers at one time. Field data lie on nothing."""
    found = {(POINT, name): own for name, own in data.point_data.items()}
    found |= {(CELL, name): own for name, own in data.cell_data.items()}
    for patch in patches:
        found |= {
            (f"{patch}_face", f"{name}_{patch}"): own for name, own in frame.patches[patch].cell_data.items()
        }
    # The outputs in a prediction of ours follow from its fields.
    facts = {name: frame.facts[name] for name in frame.facts if name == "mu" or "trusted" not in frame.facts}
    found |= {("", name): own for name, own in facts.items() if name not in TIME_NAMES}
    return {
        key: np.asarray(own)
        for key, own in found.items()
        if np.asarray(own).dtype.kind in "fiub" and not key[1].startswith(_BOOKKEEPING)
    }


def _patch_places(frame: Frame, patches: Sequence[str]) -> dict[str, Named]:
    arrays = {}
    for patch in patches:
        if patch not in frame.patches:
            raise ValueError(f"it has no patch {patch!r} with faces. Check `patches`")
        for axis, column in zip("xyz", Mesh.of_vtk(frame.patches[patch]).centres.T, strict=True):
            arrays[f"{patch}_{axis}"] = Named(column, (f"{patch}_face",))
    return arrays


def _name(key: Key, keys: Any) -> str:
    """Some codes write a quantity both on points and on cells."""
    return f"{key[1]}_cell" if key[0] == CELL and (POINT, key[1]) in keys else key[1]


def _stacked(snapshots: list[dict[Key, Any]], files: list[Path], wanted: Any, grid: Any) -> dict[str, Named]:
    """Join the arrays over time. Whole numbers, field data and arrays that come late are extras."""
    keys, arrays = dict.fromkeys(key for own in snapshots for key in own), {}
    axes = _grid_axes(grid, any(place == POINT for place, _ in keys)) if grid is not None else {}
    for key in keys:
        (place, _), name = key, _name(key, keys)
        lacking = [file for file, own in zip(files, snapshots, strict=True) if key not in own]
        if lacking and (name in wanted if wanted else place and key in snapshots[0]):
            raise ValueError(f"{lacking[0]} lacks the array {key[1]!r} at some time")
        if lacking or len({own[key].shape for own in snapshots}) > 1 or not snapshots[-1][key].size:
            arrays[name] = Named(np.empty(0), attributes={"role": EXTRA})
        elif not place:
            values = np.array([own[key] for own in snapshots]).reshape(len(snapshots), -1)
            is_series = values.shape[1] == 1 and name != "mu"
            arrays[name] = Named(
                values[:, 0] if is_series else values[0],
                ("time",) * is_series,
                {"role": EXTRA} if name != "mu" else {},
            )
        else:
            rows, lines = [own.pop(key) for own in snapshots], axes.get(place, {})
            values = np.stack(rows) if len(rows) > 1 else rows[0][None]
            components = (component_axis(key[1], math.prod(values.shape[2:])),) * (values.ndim > 2)
            shape = (
                len(values),
                *([len(own) for own in lines.values()] or values.shape[1:2]),
                *[-1] * len(components),
            )
            marks = {} if values.dtype.kind == "f" else {"role": EXTRA}
            marks |= (
                {}
                if place in (POINT, CELL)
                else {"coordinates": " ".join(place.removesuffix("face") + axis for axis in "xyz")}
            )
            arrays[name] = Named(values.reshape(shape), ("time", *(lines or [place]), *components), marks)
            arrays |= {axis: Named(own, (axis,)) for axis, own in lines.items()}
    if not any(own.values.ndim > 1 for own in arrays.values()):
        raise ValueError("it has no point data or cell data of real numbers")
    return arrays


def _grid_axes(data: Any, has_point_data: bool) -> dict[str, dict[str, Any]]:
    """Return the coordinates of the points and of the cells of a rectilinear grid, by name."""
    grid = data.cast_to_rectilinear_grid() if hasattr(data, "spacing") else data
    edges = {name: np.array(own) for name in "zyx" if len(own := getattr(grid, name)) > 1}
    centres = {"cell_" * has_point_data + name: (own[1:] + own[:-1]) / 2 for name, own in edges.items()}
    return {POINT: edges, CELL: centres}
