"""Files that hold a mesh and values on it, through the readers of VTK and PyVista."""

import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from nirom._util.confinement import each_confined
from nirom._util.extras import needed
from nirom.errors import InputError
from nirom.geometry.coordinates import alike
from nirom.geometry.meshes import Mesh

FOAM, FRD = ".foam", ".frd"
_WHOLE = (".vtu", ".vtp", ".vti", ".vtr", ".vts", ".vtk", FRD)  # these name no other files
_READERS = {
    FOAM: ("IOParallel", "vtkPOpenFOAMReader"),
    ".pvts": ("IOXML", "vtkXMLPStructuredGridReader"),
    ".pvtp": ("IOXML", "vtkXMLPPolyDataReader"),
    ".cgns": ("IOCGNSReader", "vtkCGNSReader"),
    ".vtkhdf": ("IOHDF", "vtkHDFReader"),
    **dict.fromkeys((".xdmf", ".xmf"), ("IOXdmf2", "vtkXdmfReader")),
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii"), ("IOExodus", "vtkExodusIIReader")),
    **dict.fromkeys((".case", ".encas"), ("IOEnSight", "vtkGenericEnSightReader")),
}
SUFFIXES = (*_WHOLE, ".pvtu", ".pvti", ".pvtr", ".vtm", *_READERS)
_INSIDE = ("internal", "internalMesh")  # OpenFOAM's names for all but the patches
GHOSTS, HIDDEN_POINT = "vtkGhostType", 2


class Frame(NamedTuple):
    """One time of a file: its `blocks` as PyVista's meshes, any `patches` by name, and its field data."""

    time: float | None
    blocks: list[Any]
    patches: dict[str, Any]
    facts: dict[str, Any]


def format_of(path: Path) -> str:
    """Return the suffix that stands for a file's format. A folder is an OpenFOAM case."""
    suffix = path.suffix.lower()
    if os.path.isdir(path) or suffix == ".openfoam":  # noqa: PTH112 (it raises nothing)
        return FOAM
    with suppress(OSError):
        if suffix in (".hdf", ".h5", ".hdf5"):
            with path.open("rb") as file:
                return ".vtkhdf" if b"VTKHDF" in file.read(2**14) else suffix
    return suffix


def foam_times(case: Path) -> dict[float, Path]:
    """Return the folder of each time of an OpenFOAM case, or of one of its processors, in rising order."""
    found: dict[float, Path] = {}
    for folder in case.iterdir() if case.is_dir() else ():
        with suppress(ValueError):
            found |= {float(folder.name): folder} if folder.is_dir() else {}
    return dict(sorted(found.items()))


def prepared(files: Collection[Path], sizes: dict[Path, int]) -> int:
    """Load the libraries that these files need, as a confined reader has no room to; and return their size.

    A file that may name others counts with its whole folder. Those `sizes` are kept.
    """
    total = 0
    for file in files:
        kind = format_of(file)
        needed("pyvista_frd" if kind == FRD else "pyvista", f"Reading {file.name}")
        for module in ("IOXML", "IOLegacy", "FiltersCore", "FiltersExtraction", *_READERS.get(kind, ())[:1]):
            import_module(f"vtkmodules.vtk{module}")
        folder = file if file.is_dir() else file.parent
        if kind == FOAM and not (folder / "system" / "controlDict").is_file():
            raise InputError(
                f"Cannot read {file}: it is no file, nor an OpenFOAM case with system/controlDict."
            )
        if kind != FOAM and not file.is_file():
            raise InputError(f"Cannot read {file}: there is no such file.")
        if kind in SUFFIXES and kind not in _WHOLE and folder not in sizes:
            sizes[folder] = _size_of(folder)
        total = (
            total + file.stat().st_size
            if kind in _WHOLE or kind not in SUFFIXES
            else max(total, sizes[folder])
        )
    return total


def _size_of(folder: Path, most: int = 20_000) -> int:
    total = 0
    for count, path in enumerate(folder.rglob("*")):
        with suppress(OSError):
            total += path.stat().st_size
        if count >= most:
            return max(total, 2**34)
    return total


def read_mesh(file: Path) -> Mesh:
    """Return the mesh of a file, in a process of its own."""
    (mesh,) = each_confined(
        [(lambda: Mesh.of_vtk(joined(next(frames_of(file, True)).blocks)), prepared([file], {}))]
    )
    if isinstance(mesh, ValueError):
        raise refusal(mesh, file)
    return mesh


def refusal(error: ValueError, file: Any) -> InputError:
    text = str(error).rstrip(".")
    return InputError(
        f"{text}."
        if str(Path(file).parent) in text and os.sep in text or str(file) in text
        else f"{file}: {text}."
    )


def frames_of(file: Path, last_only: bool, patches: Collection[str] = ()) -> Iterator[Frame]:
    """Yield each time of a file. VTK's readers log their errors, and may return what they have so far."""
    pyvista = needed("pyvista", f"Reading {file.name}")
    steps = _steps(file, slice(-1 if last_only else 0, None), patches)
    while True:
        with pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
            try:
                frame = (step := next(steps, None)) and _frame(step[0], pyvista.wrap(step[1]))
                cause = "it holds no points" if frame and not frame.blocks else ""
            except Exception as error:  # the readers raise almost anything on a broken file
                cause = str(error) or type(error).__name__
        if cause := caught.error_events[0].alert if caught.error_events else cause:
            raise ValueError(
                f"{file} is truncated, damaged or no mesh ({cause.splitlines()[0]}). Write it again"
            )
        if not frame:
            return
        yield frame


def _steps(file: Path, wanted: slice, patches: Collection[str]) -> Iterator[tuple[float | None, Any]]:
    if (kind := format_of(file)) == FRD:
        reader = import_module("pyvista_frd").FRDReader(file)
        for k, time in list(enumerate(reader.time_values))[wanted]:
            reader.set_active_time_point(k)
            yield time, reader.read()
        yield from () if reader.time_values else [(None, reader.read())]
    elif kind in _READERS:
        reader = _reader(file, kind, patches)
        key = import_module(
            "vtkmodules.vtkCommonExecutionModel"
        ).vtkStreamingDemandDrivenPipeline.TIME_STEPS()
        for time in (reader.GetOutputInformation(0).Get(key) or [None])[wanted]:
            reader.Update() if time is None else reader.UpdateTimeStep(time)
            yield time, reader.GetOutputDataObject(0)
    else:
        yield None, import_module("pyvista").read(file)


def _reader(file: Path, kind: str, patches: Collection[str]) -> Any:
    """Return VTK's reader, set to give all arrays as they were written, on the undeformed mesh."""
    module, name = _READERS[kind]
    reader = getattr(import_module(f"vtkmodules.vtk{module}"), name)()
    if kind == FOAM:
        case = file if file.is_dir() else file.parent
        whole, split = (max(foam_times(own), default=-np.inf) for own in (case, case / "processor0"))
        reader.SetCaseType(reader.DECOMPOSED_CASE if split > whole else reader.RECONSTRUCTED_CASE)
        reader.CreateCellToPointOff(), reader.SkipZeroTimeOff()
        file = case / "system" / "controlDict"
    (reader.SetCaseFileName if module == "IOEnSight" else reader.SetFileName)(str(file))
    reader.UpdateInformation()
    if kind == FOAM:
        for patch in map(reader.GetPatchArrayName, range(reader.GetNumberOfPatchArrays())):
            is_wanted = patch.rpartition("/")[2] in (*_INSIDE, *patches) and "group/" not in patch
            reader.SetPatchArrayStatus(patch, is_wanted)
    elif module == "IOExodus":
        reader.ApplyDisplacementsOff(), reader.GenerateObjectIdCellArrayOff()
        for place in (reader.NODAL, reader.ELEM_BLOCK, reader.GLOBAL):
            reader.SetAllArrayStatus(place, 1)
    elif kind == ".cgns":
        reader.EnableAllPointArrays(), reader.EnableAllCellArrays()
    elif module == "IOXdmf2":
        for name in _bare_grids(file):
            reader.SetGridStatus(name, 0)
    return reader


def _bare_grids(file: Path) -> list[str]:
    """Return the grids of an XDMF file that only lend their mesh to others.

    VTK may give such a grid the values of the first time, at all times.
    """
    grids = ElementTree.parse(file).findall("Domain/Grid")
    bare = [grid for grid in grids if all(own.tag in ("Topology", "Geometry") for own in grid)]
    return [grid.get("Name", "") for grid in bare] if len(bare) < len(grids) else []


def _frame(time: float | None, data: Any) -> Frame:
    """What OpenFOAM writes has patches beside its cells, and copies of their values on the points."""
    leaves = [(name, _without_ghosts(own)) for name, own in _leaves("", data)]
    leaves = [(name, own) for name, own in leaves if own.n_points]
    facts = {
        name: own for block in (*(own for _, own in leaves), data) for name, own in block.field_data.items()
    }
    if not (inside := [own for name, own in leaves if name in _INSIDE]):
        return Frame(time, [own for _, own in leaves], {}, facts)
    for block in inside:
        for name in set(block.point_data) & set(block.cell_data):
            del block.point_data[name]
    return Frame(time, inside, {name: own for name, own in leaves if name not in _INSIDE}, facts)


def _leaves(name: str, data: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(data, "n_blocks"):
        for k, block in enumerate(data):
            yield from _leaves(data.get_block_name(k) or "", block)
    elif hasattr(data, "n_partitions"):
        yield from (leaf for block in data for leaf in _leaves(name, block))
    elif data is not None:
        yield name, data.copy(deep=False) if name else data


def is_rectilinear(data: Any) -> bool:
    return data.IsA("vtkRectilinearGrid") or np.array_equal(getattr(data, "direction_matrix", 0), np.eye(3))


def _without_ghosts(data: Any) -> Any:
    """Remove ghost cells and blanked ones. A grid keeps its shape, with NaN in their place."""
    ghosts = (
        np.asarray(data.cell_data[GHOSTS]) != 0 if GHOSTS in data.cell_data else np.zeros(data.n_cells, bool)
    )
    hidden = np.asarray(data.point_data[GHOSTS]) & HIDDEN_POINT != 0 if GHOSTS in data.point_data else False
    if not (ghosts.any() or np.any(hidden)):
        return data
    data = data.copy()  # without its marks, as VTK would cast a blanked cell to an empty one
    data.GetCellData().RemoveArray(GHOSTS), data.GetPointData().RemoveArray(GHOSTS)
    mesh = Mesh.of_vtk(data)
    ghosts |= np.logical_or.reduceat(np.broadcast_to(hidden, data.n_points)[mesh.nodes], mesh.starts[:-1])
    if not is_rectilinear(data):
        grid = mesh.to_vtk("Reading a mesh")
        for ours, theirs in ((grid.point_data, data.point_data), (grid.cell_data, data.cell_data)):
            ours.update(theirs)
        grid.field_data.update(data.field_data)
        return grid.extract_cells(~ghosts)
    unused = np.bincount(mesh.nodes, ~ghosts.repeat(mesh.counts), data.n_points) == 0
    for arrays, left_out in ((data.cell_data, ghosts), (data.point_data, unused)):
        for values in (own for own in arrays.values() if own.dtype.kind == "f"):
            values[left_out] = np.nan
    return data


def _adds_to(block: Any, other: Any) -> bool:
    """Return whether the `other` block has the same mesh, and no other values under the same name."""
    sides = (block.point_data, other.point_data), (block.cell_data, other.cell_data)
    return (
        other.n_cells == block.n_cells
        and alike(other.points, block.points)
        and all(
            np.array_equal(ours[name], theirs[name]) for ours, theirs in sides for name in {*ours} & {*theirs}
        )
    )


def joined(blocks: list[Any]) -> Any:
    """Return the blocks as one mesh. An array that only some have is NaN on the others.

    Blocks that all lie on one mesh hold different arrays of it.
    """
    first, *others = blocks
    if all(_adds_to(first, other) for other in others):
        for other in others:
            first.point_data.update(other.point_data), first.cell_data.update(other.cell_data)
        return first
    meshes = [Mesh.of_vtk(block) for block in blocks]
    offsets = np.cumsum([0, *(len(own.points) for own in meshes)])
    whole = Mesh(
        np.vstack([own.points for own in meshes]),
        np.concatenate([own.nodes + offset for own, offset in zip(meshes, offsets, strict=False)]),
        np.cumsum(np.concatenate([[0], *(own.counts for own in meshes)])),
        np.concatenate([own.types for own in meshes]),
    ).to_vtk("Reading a mesh")
    for kind, size in (("point_data", "n_points"), ("cell_data", "n_cells")):
        held = [getattr(block, kind) for block in blocks]
        for name, like in {name: own for arrays in held for name, own in arrays.items()}.items():
            gap = np.full(like.shape[1:], np.nan if like.dtype.kind == "f" else 0).astype(like.dtype)
            getattr(whole, kind)[name] = np.concatenate(
                [
                    own[name] if name in own else np.broadcast_to(gap, (getattr(block, size), *gap.shape))
                    for own, block in zip(held, blocks, strict=True)
                ]
            )
    return whole
