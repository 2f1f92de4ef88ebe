"""A run for ParaView: a .pvd file, and a folder beside it with a VTK file for each time."""

import re
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from nirom._util.checks import Array
from nirom._util.extras import needed
from nirom._util.files import replacing
from nirom.errors import InputError, NiromError
from nirom.geometry.coordinates import in_space
from nirom.geometry.labelled import Geometry, Part
from nirom.geometry.meshes import CELL, POINT

PURPOSE = "Writing a .pvd file"
_SUFFIXES = {"UnstructuredGrid": "vtu", "RectilinearGrid": "vtr", "StructuredGrid": "vts", "PolyData": "vtp"}


@dataclass(frozen=True, eq=False)
class Carrier:
    """A mesh of PyVista, and for each array whether it is on the cells, and its unknowns (place, ...)."""

    mesh: Any
    arrays: dict[str, tuple[bool, Any]]


def write_pvd(
    path: Path,
    geometry: Geometry,
    parts: Sequence[Part],
    times: Array | None,
    states: Array,
    facts: Mapping[str, Any],
) -> None:
    """Write the flat `states` (time, dof). A steady run has one state, and None for `times`.

    `facts` (time, ...) become field data, as do the parts that are scalars.
    Each writing has a folder of its own, so an earlier one stays whole until the .pvd file is replaced.
    """
    carriers = _carriers(geometry.at(states[0]), [part for part in parts if part.shape] or parts)
    facts = {**{part.name: part.of(states) for part in parts if not part.shape}, **facts}
    facts |= {} if times is None else {"TimeValue": times}
    stamps = [{}] if times is None else [{"timestep": repr(time)} for time in times.tolist()]
    folder, earlier = path.with_name(f"{path.stem}.{uuid4().hex[:8]}"), _own_folders(path)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    try:
        with replacing(path) as temporary:
            folder.mkdir()
            for k, (stamp, state) in enumerate(zip(stamps, states, strict=True)):
                for j, carrier in enumerate(carriers):
                    name = f"{k:04d}{f'_{j}' * (len(carriers) > 1)}.{_SUFFIXES[type(carrier.mesh).__name__]}"
                    _write_frame(folder / name, carrier, state, {key: own[k] for key, own in facts.items()})
                    entry = {**stamp, "part": str(j), "file": f"{folder.name}/{name}"}
                    ElementTree.SubElement(collection, "DataSet", entry)
            ElementTree.indent(root)
            ElementTree.ElementTree(root).write(temporary, "utf-8", xml_declaration=True)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    for old, names in earlier.items():
        with suppress(OSError):
            for name in names:
                (old / name).unlink(missing_ok=True)
            old.rmdir()


def _own_folders(path: Path) -> dict[Path, list[str]]:
    """The files of an earlier writing to this path."""
    found: dict[Path, list[str]] = {}
    with suppress(OSError, ElementTree.ParseError):
        for entry in ElementTree.parse(path).iter("DataSet"):
            if own := re.fullmatch(
                rf"({re.escape(path.stem)}\.[0-9a-f]{{8}})/([\d_]+\.vt.)", entry.get("file", "")
            ):
                found.setdefault(path.with_name(own[1]), []).append(own[2])
    return found


def _write_frame(file: Path, carrier: Carrier, state: Array, facts: Mapping[str, Any]) -> None:
    """VTK does not escape names, so it is given plain ones, which are then replaced."""
    mesh, names = carrier.mesh.copy(deep=False), [*carrier.arrays, *facts]
    for k, (on_cells, unknowns) in enumerate(carrier.arrays.values()):
        values = state[unknowns]
        values = np.pad(values, ((0, 0), (0, 1))) if values.shape[1:] == (2,) else values  # as a vector
        (mesh.cell_data if on_cells else mesh.point_data)[f"nirom:{k}"] = values
    for k, values in enumerate(facts.values(), len(carrier.arrays)):
        mesh.field_data[f"nirom:{k}"] = np.atleast_1d(values).astype(float)
    mesh.save(file)
    if not (text := file.read_bytes()).rstrip().endswith(b"</VTKFile>"):
        raise NiromError(f"Cannot write {file}. Check the free space in its folder.")

    def quoted(match: re.Match) -> bytes:
        name = re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", names[int(match[1])])
        return b'"%s"' % escape(name, {'"': "&quot;"}).encode()

    file.write_bytes(re.sub(rb'"nirom:(\d+)"', quoted, text))


def _carriers(geometry: Geometry, parts: Sequence[Part]) -> list[Carrier]:
    """One for each grid, as those of staggered fields differ."""
    found: dict[tuple[str, ...], Carrier] = {}
    for part in parts:
        axes = geometry.spatial(part)
        if len(axes) > 3:
            raise InputError(
                f"{part.name!r} has {len(axes)} axes in space, and VTK takes three. Write a .nc file."
            )
        make, numbers = _support(geometry, part, axes)
        on_mesh = bool(geometry.mesh) and axes in ([POINT], [CELL])
        if (key := (POINT,) if on_mesh else tuple(sorted(axes))) not in found:
            found[key] = Carrier(make(needed("pyvista", PURPOSE)), {})
        found[key].arrays[part.name] = on_mesh and axes == [CELL], numbers
    return list(found.values())


def _support(geometry: Geometry, part: Part, axes: list[str]) -> tuple[Callable[[Any], Any], Any]:
    """How PyVista makes its mesh, and its unknowns in VTK's order: x runs fastest, but for components."""
    sizes, along = dict(zip(part.dimensions, part.shape, strict=True)), geometry.along(part)

    def ordered(numbers: Any, slowest_first: list[str]) -> Any:
        moved = np.moveaxis(
            numbers, [part.dimensions.index(name) for name in slowest_first], range(len(axes))
        )
        rows = moved.reshape(np.prod([sizes[name] for name in axes], dtype=int), -1)
        return rows[:, 0] if rows.shape[1] == 1 else rows

    if (mesh := geometry.mesh) and axes in ([POINT], [CELL]):
        return lambda _: mesh.to_vtk(PURPOSE), ordered(part.numbers, axes)
    if (points := geometry.scattered(part)) is not None:
        return lambda pv: pv.PolyData(points), ordered(part.numbers, axes)
    lines = {name: geometry.positions(name, sizes[name]) for name in axes}
    if curved := geometry.curved(part):
        _, plane, names = curved
        rest = [name for name in axes if name not in plane]
        heights = lines[rest[0]] if rest else np.zeros(1)
        x, y, z = np.broadcast_arrays(*(along[name].values for name in names), heights[:, None, None])
        return lambda pv: pv.StructuredGrid(*(a.T.astype(float) for a in (x, y, z))), ordered(
            part.numbers, [*rest, *plane]
        )
    numbers, edges = part.numbers, [np.zeros(1)] * 3
    for name, place in zip(axes, places := in_space(axes), strict=True):
        rising = np.argsort(lines[name], kind="stable")
        numbers, edges[place] = numbers.take(rising, part.dimensions.index(name)), lines[name][rising]
    order = [name for _, name in sorted(zip(places, axes, strict=True), reverse=True)]
    return lambda pv: pv.RectilinearGrid(*edges), ordered(numbers, order)


def paths_for(path: Path, runs: int) -> Iterator[Path]:
    """A file holds one run, so several are numbered."""
    width = len(str(runs - 1))
    return (path.with_stem(f"{path.stem}_{k:0{width}d}") if runs > 1 else path for k in range(runs))
