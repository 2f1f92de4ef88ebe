"""The shape functions of a mesh's cells, as polynomials that NumPy evaluates for many points at once."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.geometry.meshes import Mesh

PURPOSE = "Interpolating on a mesh"
NEWTON_STEPS = 8
HIGHEST_DEGREE = 4
# By VTK's type, how many of a cell's local coordinates span a triangle or a tetrahedron.
_SIMPLEX = dict.fromkeys((5, 22, 34, 69, 76, 13, 26, 31, 32, 73, 80), 2) | dict.fromkeys((10, 24, 71, 78), 3)
_IRREGULAR = (2, 4, 6, 7, 15, 16, 36, 41)  # strips, polygons and polyhedra


@dataclass(frozen=True, eq=False)
class Element:
    """An isoparametric cell. Its local coordinates lie in 0...1, and the first `simplex` add up to at most 1.

    The shape function of each node is a sum of monomials, with these `exponents` (term, dimension) and
    `coefficients` (term, node).
    """

    exponents: Indices
    coefficients: Array
    simplex: int

    def values(self, local: Array) -> Array:
        """Return the shape functions (m, node) at the local coordinates (m, dimension)."""
        return _monomials(local, self.exponents) @ self.coefficients

    def slopes(self, local: Array) -> Array:
        """Return their derivatives (m, dimension, node)."""
        lowered = (self.exponents - np.eye(local.shape[1], dtype=int)[:, None]).clip(0)
        return np.stack(
            [
                _monomials(local, own) * k @ self.coefficients
                for own, k in zip(lowered, self.exponents.T, strict=True)
            ],
            axis=1,
        )

    def clipped(self, local: Array) -> Array:
        """Return local coordinates within the cell, near to these."""
        local = local.clip(0, 1)
        local[:, : self.simplex] /= local[:, : self.simplex].sum(axis=1, keepdims=True).clip(1)
        return local

    def locate(self, nodes: Array, places: Array) -> tuple[Array, Array]:
        """Find each of the `places` (m, 3) in a cell of its own, which has these `nodes` (m, node, 3).

        Returns:
            The shape functions (m, node) there, which reach a little beyond the cell; and the distance (m,)
            from the cell, as a share of its size.
        """
        nodes, dimensions = nodes - places[:, None], self.exponents.shape[1]
        sizes = np.abs(nodes - nodes.mean(axis=1, keepdims=True)).max(axis=(1, 2)) * 2 + 1e-300
        nodes, local = nodes / sizes[:, None, None], np.full((len(nodes), dimensions), 1 / 3)
        for _ in range(NEWTON_STEPS):
            slopes, gap = self.slopes(local) @ nodes, self.values(local)[:, None] @ nodes
            normal = slopes @ slopes.transpose(0, 2, 1) + 1e-14 * np.eye(dimensions)
            before = local
            local = (local - np.linalg.solve(normal, slopes @ gap.transpose(0, 2, 1))[..., 0]).clip(-0.5, 1.5)
            if not np.abs(local - before).max(initial=0) > 1e-10:
                break
        nearest = (self.values(self.clipped(local))[:, None] @ nodes)[:, 0]
        return self.values(local), np.linalg.norm(nearest, axis=1)

    def quadrature(self) -> tuple[Array, Array]:
        """Return Gauss points (point, dimension) and their weights. A simplex is a collapsed cube."""
        line, shares = np.polynomial.legendre.leggauss(self.exponents.max() + 1 + bool(self.simplex))
        picks = np.array(list(product(range(len(line)), repeat=self.exponents.shape[1])))
        local, weights = (line[picks] + 1) / 2, (shares[picks] / 2).prod(axis=1)
        for k in range(1, self.simplex):
            room = 1 - local[:, :k].sum(axis=1)
            local[:, k], weights = local[:, k] * room, weights * room
        return local, weights


def _monomials(local: Array, exponents: Indices) -> Array:
    powers = np.ones((exponents.max() + 1, *local.T.shape))
    for k in range(1, len(powers)):
        powers[k] = powers[k - 1] * local.T
    return powers[exponents, np.arange(local.shape[1])].prod(axis=1).T


class Group(NamedTuple):
    """Cells of one `element`: their `nodes` (cell, node), and the `cells` of the mesh that they are in."""

    element: Element
    nodes: Indices
    cells: Indices


@lru_cache(maxsize=4)
def groups_of(mesh: Mesh) -> list[Group]:
    """Return the body of a mesh by kinds of cell. Those without shape functions are cut into simplices."""
    grid, groups, irregular = mesh.to_vtk(PURPOSE), [], np.empty(0, np.int64)
    kinds = (mesh.types + 256 * mesh.counts)[mesh.body]
    for cells in (mesh.body[kinds == kind] for kind in np.unique(kinds)):
        if element := _element_of(grid.GetCell(int(cells[0]))):
            nodes = mesh.nodes[mesh.starts[cells, None] + np.arange(mesh.counts[cells[0]])]
            groups.append(Group(element, nodes, cells))
        else:
            irregular = np.append(irregular, cells)
    if irregular.size:
        grid.point_data["point"], grid.cell_data["cell"] = np.arange(grid.n_points), np.arange(grid.n_cells)
        cut = grid.extract_cells(irregular).triangulate()
        if cut.n_cells and (element := _element_of(cut.GetCell(0))):
            nodes = np.array(cut.point_data["point"])[cut.cell_connectivity.reshape(cut.n_cells, -1)]
            groups.append(Group(element, nodes, np.array(cut.cell_data["cell"])))
    return groups


_elements: dict[tuple[int, int], Element | None] = {}


def _element_of(cell: Any) -> Element | None:
    key = cell.GetCellType(), cell.GetNumberOfPoints()
    if key not in _elements:
        _elements[key] = None if key[0] in _IRREGULAR or not cell.GetCellDimension() else _tabulated(cell)
    return _elements[key]


def _tabulated(cell: Any) -> Element | None:
    """Fit polynomials to VTK's own shape functions. There are none if those are of another form."""
    dimensions = cell.GetCellDimension()
    local = np.random.default_rng(0).random((3 * (HIGHEST_DEGREE + 1) ** dimensions, dimensions))
    values = np.empty((len(local), cell.GetNumberOfPoints()))
    for point, row in zip(np.pad(local, ((0, 0), (0, 3 - dimensions))), values, strict=True):
        cell.InterpolateFunctions(point, row)
    for degree in range(1, HIGHEST_DEGREE + 1):
        exponents = np.array(list(product(range(degree + 1), repeat=dimensions)))
        coefficients = np.linalg.lstsq(design := _monomials(local, exponents), values)[0].round(9)
        if np.abs(design @ coefficients - values).max() < 1e-7:
            used = np.abs(coefficients).max(axis=1) > 1e-6
            return Element(exponents[used], coefficients[used], _SIMPLEX.get(cell.GetCellType(), 0))
    return None


def volumes(mesh: Mesh, points: Array, on_cells: bool) -> Array:
    """Return the size of each cell, or the integral of each point's shape function, at these `points`."""
    found = np.zeros(len(mesh.types) if on_cells else len(points))
    for element, nodes, cells in groups_of(mesh):
        (local, weights), positions, shares = element.quadrature(), points[nodes], np.zeros(nodes.shape)
        for values, slopes, weight in zip(element.values(local), element.slopes(local), weights, strict=True):
            tangents = slopes @ positions
            shares += np.outer(
                np.sqrt(np.abs(np.linalg.det(tangents @ tangents.transpose(0, 2, 1)))), weight * values
            )
        owners = np.repeat(cells, nodes.shape[1]) if on_cells else nodes.ravel()
        found += np.bincount(owners, shares.ravel(), len(found))
    return found if found.any() else found + 1
