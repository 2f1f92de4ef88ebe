"""An unstructured mesh as plain arrays, with the cell types of VTK."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom._util.extras import needed
from nirom.errors import InputError
from nirom.geometry.coordinates import alike

POINT, CELL = "point", "cell"  # the dimensions of values on a mesh
PIXEL, POLYGON, POLYHEDRON, CONVEX = 8, 7, 42, 41
# The type of a cell of so many nodes: in a plane, and in space.
_TYPES = {2: (3, 3), 3: (5, 5), 4: (9, 10), 6: (22, 13), 8: (23, 12), 9: (28, 28), 10: (0, 24)}
_CORNERS = {
    5: 3,
    22: 3,
    34: 3,
    69: 3,
    PIXEL: 4,
    9: 4,
    23: 4,
    28: 4,
    70: 4,
}  # of the flat cells; they come first
_THIN = (0, 1, 2, 3, 4, 21, 35, 68, 75)  # points and lines
_FLAT = (*_CORNERS, 6, POLYGON, 30, 36, 76, 77)
# The nodes of the types that have a fixed number. VTK reads so many without looking.
_NODES = {
    1: 1,
    3: 2,
    5: 3,
    8: 4,
    9: 4,
    10: 4,
    11: 8,
    12: 8,
    13: 6,
    14: 5,
    15: 10,
    16: 12,
    21: 3,
    22: 6,
    23: 8,
}
_NODES |= {24: 10, 25: 20, 26: 15, 27: 13, 28: 9, 29: 27, 30: 6, 31: 12, 32: 18, 33: 24, 34: 7, 35: 4, 37: 19}
_FREE = (2, 4, 6, POLYGON, 36, CONVEX, *range(68, 82))


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cell k is of `types[k]`, and joins the `points` (point, 3) in nodes[starts[k] : starts[k + 1]]."""

    points: Array
    nodes: Indices
    starts: Indices
    types: Indices

    def __post_init__(self) -> None:
        whole = all(a.ndim == 1 and a.dtype.kind in "iu" for a in (self.nodes, self.starts, self.types))
        if not whole or self.points.shape[1:] != (3,) or not 0 < len(self.types) == len(self.starts) - 1:
            raise InputError("The mesh needs points and cells, and has none, or not as arrays.")
        if not np.isfinite(self.points).all():
            raise InputError("The points of the mesh hold NaN or infinity.")
        if self.starts[0] or self.starts[-1] != len(self.nodes) or (self.counts < 1).any():
            raise InputError("Some cells of the mesh have no nodes. Remove them.")
        if self.nodes.min() < 0 or self.nodes.max() >= len(self.points):
            raise InputError(
                f"The cells of the mesh use the points {self.nodes.min()}...{self.nodes.max()}, but there "
                f"are {len(self.points)}. Count them from 0."
            )
        for kind in np.unique(self.types).tolist():
            if kind not in _FREE and (self.counts[self.types == kind] != _NODES.get(kind)).any():
                raise InputError(f"The mesh has cells of VTK's type {kind} with another number of nodes.")

    @classmethod
    def of(cls, given: Any) -> "Mesh":
        """From a file, (points, cells), or a mesh of PyVista, meshio or scikit-fem."""
        if isinstance(given, Mesh):
            return given
        if isinstance(given, str | os.PathLike):
            from nirom.geometry.mesh_files import read_mesh

            return read_mesh(Path(given))
        if isinstance(given, tuple | list) and len(given) == 2:
            return cls._of_arrays(*given)
        if hasattr(given, "doflocs") and len(given.t) <= 4:
            return cls._of_arrays(given.p.T, given.t.T)
        if hasattr(given, "GetNumberOfPoints") or hasattr(given, "cells_dict"):
            return cls.of_vtk(needed("pyvista", "This mesh").wrap(given))
        raise InputError(
            f"mesh must be a file such as part.vtu, a PyVista mesh, or (points, cells); got {given!r:.60}."
        )

    @classmethod
    def _of_arrays(cls, points: Any, cells: Any) -> "Mesh":
        points, cells = checks.numbers("The points of the mesh", points), checks.numbers("Its cells", cells)
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or not points.size:
            raise InputError(f"The points of the mesh have shape {points.shape}; expected (point, 1 to 3).")
        points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        kind = (
            _TYPES.get(cells.shape[-1], (0, 0))[int(np.ptp(points, axis=0).all())] if cells.ndim == 2 else 0
        )
        if not kind or (cells % 1).any():
            raise InputError(
                f"The cells of the mesh must be numbers of points, (cell, node); got shape {cells.shape}. "
                "For other or mixed kinds of cells, give a file or a PyVista mesh."
            )
        starts = np.arange(len(cells) + 1) * cells.shape[1]
        return cls(points, cells.astype(np.int64).ravel(), starts, np.full(len(cells), kind))

    @classmethod
    def of_vtk(cls, data: Any) -> "Mesh":
        """A polyhedron becomes the hull of its points."""
        if not hasattr(data, "cast_to_unstructured_grid"):
            raise InputError("The mesh has several blocks. Combine them into one.")
        grid = data.cast_to_unstructured_grid()
        if not grid.n_cells:
            raise InputError("The mesh has no cells. For bare points, give x and y as coordinates.")
        cells, types = grid.GetCells(), np.where(grid.celltypes == POLYHEDRON, CONVEX, grid.celltypes)
        to_numpy = needed("pyvista", "This mesh").convert_array
        nodes, starts = to_numpy(cells.GetConnectivityArray()), to_numpy(cells.GetOffsetsArray())
        return cls(np.array(grid.points, float), *(np.array(a, np.int64) for a in (nodes, starts, types)))

    def to_vtk(self, purpose: str) -> Any:
        stream = np.insert(self.nodes, self.starts[:-1], self.counts)
        return needed("pyvista", purpose).UnstructuredGrid(
            stream, self.types.astype(np.uint8), self.points.copy()
        )

    @cached_property
    def counts(self) -> Indices:
        return np.diff(self.starts)

    @cached_property
    def centres(self) -> Array:
        return np.add.reduceat(self.points[self.nodes], self.starts[:-1]) / self.counts[:, None]

    @cached_property
    def axes(self) -> list[int]:
        """Those of x, y and z along which it extends."""
        extents = np.ptp(self.points, axis=0)
        return np.flatnonzero(extents >= 1e-9 * extents.max()).tolist()

    @property
    def sizes(self) -> dict[str, int]:
        return {POINT: len(self.points), CELL: len(self.types)}

    @cached_property
    def plane(self) -> list[int]:
        """Its `axes` without one along which it is a single cell thick, as OpenFOAM's plane flows are."""
        for k in self.axes if len(self.axes) == 3 else ():
            heights = self.points[self.nodes, k]
            upper, lower = (pick.reduceat(heights, self.starts[:-1]) for pick in (np.maximum, np.minimum))
            if len(self.types) > 1 and (upper - lower > (1 - 1e-6) * np.ptp(heights)).all():
                return [axis for axis in self.axes if axis != k]
        return self.axes

    @cached_property
    def body(self) -> Indices:
        """The cells of the most dimensions. Any others mark edges or faces."""
        dimensions = np.select(
            [self.types <= 2, np.isin(self.types, _THIN), np.isin(self.types, _FLAT)], [0, 1, 2], 3
        )
        return np.flatnonzero(dimensions == dimensions.max())

    def shares_cells(self, other: "Mesh") -> bool:
        """Return whether both join the same numbers of points into the same cells."""
        return len(self.points) == len(other.points) and np.array_equal(self.nodes, other.nodes)

    def matches(self, other: "Mesh") -> bool:
        """Return whether both have the same points and cells in the same order."""
        if self is other or not alike(self.points, other.points):
            return self is other
        return self.shares_cells(other) or alike(self.centres, other.centres)

    def moved(self, positions: Array) -> "Mesh":
        """Return the mesh with its points at these `positions` (point, axis) along its `axes`."""
        points = self.points.copy()
        points[:, self.axes] = positions
        return replace(self, points=points)

    def triangles(self) -> tuple[Indices, Indices]:
        """Its faces as points (triangle, 3), and the cell of each. Of a solid, those on its surface."""
        if not np.isin(self.types, (*_CORNERS, POLYGON, *_THIN)).all():
            # VTK's own numbers of the original points are wrong for quadratic cells.
            grid = self.to_vtk("Drawing a solid")
            grid.point_data["point"], grid.cell_data["cell"] = (
                np.arange(grid.n_points),
                np.arange(grid.n_cells),
            )
            skin = grid.extract_surface(nonlinear_subdivision=0, algorithm="dataset_surface").triangulate()
            cells = skin.cell_data["cell"][skin.n_verts + skin.n_lines :]
            return np.array(skin.point_data["point"])[skin.regular_faces], np.array(cells)
        corners = np.where(self.types == POLYGON, self.counts, 2)
        for kind, count in _CORNERS.items():
            corners[self.types == kind] = count
        cells = np.repeat(np.arange(len(corners)), (corners - 2).clip(0))
        turns = np.arange(len(cells)) - np.searchsorted(cells, cells)
        first = turns * (self.types[cells] == PIXEL)  # its corners do not go round
        return self.nodes[self.starts[cells, None] + np.column_stack([first, turns + 1, turns + 2])], cells
