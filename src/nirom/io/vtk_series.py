"""A run as VTK files, one for each time: listed by a .pvd or .series file, by a pattern, or in a list."""

import json
from collections.abc import Sequence
from glob import glob, has_magic
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nirom._util import checks
from nirom._util.files import naturally
from nirom.errors import InputError
from nirom.geometry.coordinates import alike
from nirom.geometry.meshes import CELL, POINT, Mesh, confined_vtk, read_vtk
from nirom.io.named import IF_STEADY, Named
from nirom.io.text import number

FRAMES = (".vtu", ".vtp", ".vti", ".vtr", ".vts", ".vtk", ".pvtu", ".vtm")
TIME_NAMES = ("TimeValue", "TIME", "Time", "time")  # of field data
PIECE = ("part", "group", "name")  # what tells the files of one time apart
FACTS = ("mu",)  # field data that stands for the whole run

Listing = list[tuple[float | None, list[Path]]]  # each time, and the files that hold its pieces


def is_series(given: Any) -> bool:
    return isinstance(given, list | tuple) or str(given).lower().endswith((".pvd", ".series", *FRAMES))


def files_in(given: Any) -> list[Path]:
    return [file for _, files in _listing(given) for file in files]


def read_series(given: Any, steady: bool = False) -> dict[str, Named]:
    """Each array of reals as (time, point or cell, ...), or on (time, z, y, x) for a rectilinear grid."""
    listing = _listing(given)
    if len(listing) == 1 and not steady:
        raise InputError(
            f"{given} has 1 snapshot, and a run needs two at least. "
            f"Name a .pvd file, or a pattern such as 'run1/out_*.vtu'. {IF_STEADY}"
        )
    frames = [files for _, files in listing]
    arrays = confined_vtk(lambda: _arrays(frames), [file for files in frames for file in files])
    if listing[0][0] is not None:
        arrays["time"] = Named(np.array([time for time, _ in listing]), ("time",))
    return arrays


def _listing(given: Any) -> Listing:
    if isinstance(given, list | tuple):
        listing: Listing = [(None, [Path(str(name))]) for name in given]
    elif (path := Path(given)).suffix.lower() in (".pvd", ".series"):
        listing = _index(path)
    else:
        names = sorted(glob(str(path)), key=naturally) if has_magic(str(path)) else [str(path)]  # noqa: PTH207 (it may be absolute)
        listing = [(None, [Path(name)]) for name in names]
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


def _frame(files: Sequence[Path]) -> Any:
    """Pieces on one mesh hold different arrays; others are parts of the mesh."""
    first, *others = map(read_vtk, files)
    if all(other.n_cells == first.n_cells and alike(other.points, first.points) for other in others):
        for other in others:
            first.point_data.update(other.point_data), first.cell_data.update(other.cell_data)
        return first
    return first.cast_to_unstructured_grid().merge(others, merge_points=False)


def _arrays(frames: Sequence[Sequence[Path]]) -> dict[str, Named]:
    first = _frame(frames[0])
    keys = [
        (dimension, name)
        for dimension in (POINT, CELL)
        for name, values in getattr(first, f"{dimension}_data").items()
        if values.dtype.kind == "f" and not name.startswith("vtk")
    ]
    if not keys:
        raise ValueError("it has no point data or cell data of real numbers")
    shapes = [(len(frames), *getattr(first, f"{dimension}_data")[name].shape) for dimension, name in keys]
    checks.output_size((sum(map(np.prod, shapes)),), "Store fewer snapshots")
    columns: dict[tuple[str, str], list[Any]] = {key: [] for key in keys}
    clock, times = next((name for name in TIME_NAMES if name in first.field_data), ""), []
    for k, own in enumerate(frames):
        frame = _frame(own) if k else first
        if frame.n_cells != first.n_cells or not alike(frame.points, first.points):
            raise ValueError(f"{own[0]} has another mesh than the first file. Sample all on one mesh")
        for (dimension, name), rows in columns.items():
            if name not in (data := getattr(frame, f"{dimension}_data")):
                raise ValueError(f"{own[0]} lacks the array {name!r} of the first file")
            rows.append(np.array(data[name]))
        times.append(float(frame.field_data[clock][0]) if clock in frame.field_data else np.nan)
    arrays = _gridded(first, columns) if _is_rectilinear(first) else _meshed(first, columns)
    arrays |= {name: Named(np.array(first.field_data[name])) for name in FACTS if name in first.field_data}
    return arrays | ({"time": Named(np.array(times), ("time",))} if clock else {})


def _is_rectilinear(data: Any) -> bool:
    return data.IsA("vtkRectilinearGrid") or np.array_equal(getattr(data, "direction_matrix", 0), np.eye(3))


def _name(key: tuple[str, str], columns: Any) -> str:
    """Some codes write a quantity both on points and on cells."""
    return f"{key[1]}_cell" if key[0] == CELL and (POINT, key[1]) in columns else key[1]


def _components(name: str, values: Any) -> tuple[str, ...]:
    return () if values.ndim == 2 else ("component" if values.shape[2] == 3 else f"{name}_component",)


def _meshed(first: Any, columns: dict[tuple[str, str], list[Any]]) -> dict[str, Named]:
    mesh, arrays = Mesh.of_vtk(first), {}
    for key, rows in columns.items():
        values = np.array(rows)
        arrays[_name(key, columns)] = Named(values, ("time", key[0], *_components(key[1], values)), mesh=mesh)
    return arrays


def _gridded(first: Any, columns: dict[tuple[str, str], list[Any]]) -> dict[str, Named]:
    grid = first.cast_to_rectilinear_grid() if hasattr(first, "spacing") else first
    edges = {name: np.array(own) for name in "zyx" if len(own := getattr(grid, name)) > 1}
    prefix = "cell_" * any(dimension == POINT for dimension, _ in columns)
    centres = {prefix + name: (own[1:] + own[:-1]) / 2 for name, own in edges.items()}
    arrays = {}
    for key, rows in columns.items():
        values, axes = np.array(rows), edges if key[0] == POINT else centres
        shape = len(values), *map(len, axes.values()), *values.shape[2:]
        arrays[_name(key, columns)] = Named(
            values.reshape(shape), ("time", *axes, *_components(key[1], values))
        )
        arrays |= {name: Named(own, (name,)) for name, own in axes.items()}
    return arrays
