"""The outline of a mesh: its surface, and the edges and corners on that."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nirom._util.checks import Array, Flags, Indices
from nirom.geometry.meshes import Mesh

PURPOSE = "Mapping one mesh onto another"


@dataclass(frozen=True, eq=False)
class Outline:
    """The surface of a solid, or the whole of a sheet, as PyVista's triangles.

    Attributes:
        arcs: the points along each edge, from one corner to another.
        loops: the points around each edge that has no corner; the first stands at the end too.
        shells: the points of each closed surface that has no edge.
    """

    surface: Any
    points: Array
    arcs: list[Indices]
    loops: list[Indices]
    shells: list[Indices]

    @property
    def corners(self) -> Indices:
        return np.unique([arc[[0, -1]] for arc in self.arcs]).astype(np.int64)

    @property
    def counts(self) -> tuple[int, int, int]:
        """The numbers of its corners, edges and smooth shells."""
        return len(self.corners), len(self.arcs) + len(self.loops), len(self.shells)


@lru_cache(maxsize=8)
def outline_of(mesh: Mesh, angle: float) -> Outline:
    """Return the outline. An edge or a corner is where it turns by more than `angle` degrees."""
    _, first, welded = np.unique(mesh.points, axis=0, return_index=True, return_inverse=True)
    grid = Mesh(mesh.points[first], welded[mesh.nodes], mesh.starts, mesh.types).to_vtk(PURPOSE)
    grid = grid if len(mesh.body) == len(mesh.types) else grid.extract_cells(mesh.body)
    surface = grid.extract_surface(nonlinear_subdivision=1, algorithm="dataset_surface").triangulate()
    points, least = np.array(surface.points, float), np.cos(np.radians(angle))
    if not surface.GetNumberOfPolys():
        return Outline(surface, points, [], [], [])
    triangles = np.array(surface.regular_faces)
    sides = np.column_stack([triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()])
    edges = _sharp(sides, points, triangles, least)
    graph = sparse.coo_array((np.ones(len(sides)), tuple(sides.T)), (len(points),) * 2)
    part = connected_components(graph, directed=False)[1]
    shells = [np.flatnonzero(part == k) for k in np.setdiff1d(part[triangles], part[edges])]
    return Outline(surface, points, *_chains(edges, points, least), shells)


def _sharp(sides: Indices, points: Array, triangles: Indices, least: float) -> Indices:
    """Return the sides (edge, 2) at which the surface ends or folds."""
    first, second, third = points[triangles.T]
    normals = _unit(np.cross(second - first, third - first)).repeat(3, axis=0)
    normals[sides[:, 0] > sides[:, 1]] *= -1  # on a smooth surface, those of a side now cancel or agree
    keys = sides.min(axis=1) * len(points) + sides.max(axis=1)
    order = np.argsort(keys, kind="stable")
    _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    one, other = order[starts], order[starts + counts - 1]
    is_smooth: Flags = (counts == 2) & (-(normals[one] * normals[other]).sum(axis=1) > least)
    return sides[one[~is_smooth]]


def _chains(edges: Indices, points: Array, least: float) -> tuple[list[Indices], list[Indices]]:
    """Join sides into arcs, which end at corners, and loops."""
    around: dict[int, list[int]] = defaultdict(list)
    for one, other in edges.tolist():
        around[one].append(other)
        around[other].append(one)
    passed = np.array([(point, *own) for point, own in around.items() if len(own) == 2], int).reshape(-1, 3)
    back, ahead = (_unit(points[passed[:, k]] - points[passed[:, 0]]) for k in (1, 2))
    corners = set(around) - set(passed[-(back * ahead).sum(axis=1) > least, 0].tolist())
    arcs, loops = list[Indices](), list[Indices]()
    for start in [*sorted(corners), *around]:
        while around[start]:
            chain = [start]
            while around[chain[-1]] and (len(chain) == 1 or chain[-1] not in corners):
                chain.append(around[chain[-1]].pop())
                around[chain[-1]].remove(chain[-2])
            (arcs if start in corners else loops).append(np.array(chain))
    return arcs, loops


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-300)
