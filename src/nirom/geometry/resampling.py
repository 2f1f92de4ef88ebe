"""The values of a mesh at other places, as sparse matrices of weights."""

from typing import Any

import numpy as np
from scipy import sparse

from nirom._util.checks import Array, Indices
from nirom.geometry.coordinates import alike
from nirom.geometry.elements import groups_of
from nirom.geometry.meshes import Mesh

# How many of the nearest cells are tried, for the places that are still so far from any, in its own size.
SEARCHES = ((1, -1.0), (8, 1e-6), (64, 0.02), (512, 0.2))
PAIRS = 50_000  # of a place and a cell, at a time


def from_points(mesh: Mesh, places: Array) -> Any:
    """Return the weights (place, point) of the shape functions. Just outside the mesh they extrapolate."""
    from scipy.spatial import KDTree

    groups = groups_of(mesh)
    trees = [KDTree(mesh.points[own.nodes].mean(axis=1)) for own in groups]
    width, misses = max(own.nodes.shape[1] for own in groups), np.full(len(places), np.inf)
    columns, weights = np.zeros((len(places), width), np.int64), np.zeros((len(places), width))
    for wanted, far in SEARCHES:
        for (element, nodes, _), tree in zip(groups, trees, strict=True):
            count, pending = min(wanted, len(nodes)), np.flatnonzero(misses > far)
            for rows in np.array_split(pending, 1 + len(pending) * count // PAIRS) if pending.size else ():
                tried = nodes[np.ravel(tree.query(places[rows], count)[1])]
                values, apart = element.locate(mesh.points[tried], places[rows].repeat(count, axis=0))
                best = np.arange(len(rows)) * count + apart.reshape(-1, count).argmin(axis=1)
                rows, best = rows[nearer := apart[best] < misses[rows]], best[nearer]
                misses[rows], room = apart[best], ((0, 0), (0, width - nodes.shape[1]))
                columns[rows], weights[rows] = np.pad(tried[best], room, "edge"), np.pad(values[best], room)
    starts = width * np.arange(len(places) + 1)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(places), len(mesh.points)))


def cells_around(mesh: Mesh) -> Any:
    """Return a matrix (point, cell) with a 1 wherever a cell of the body touches a point."""
    shape = len(mesh.types), len(mesh.points)
    in_body = np.isin(np.arange(len(mesh.types)), mesh.body).repeat(mesh.counts).astype(float)
    return sparse.csr_array((in_body, mesh.nodes, mesh.starts), shape).T.tocsr()


def from_cells(mesh: Mesh, places: Array, shape_functions: Any) -> Any:
    """Return the weights (place, cell) of a plane through the values of the cells around each place.

    This is moving least squares (Lancaster and Salkauskas, 1981). It gives a cell's own value at its centre.
    The `shape_functions` (place, point) tell which cells are around.
    """
    near = (abs(shape_functions) @ cells_around(mesh)).tocoo()
    rows, cells = near.coords

    def summed(values: Array) -> Array:
        return (
            sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(places), len(rows)))
            @ values
        )

    offsets = mesh.centres[cells] - places[rows]
    squared = (offsets**2).sum(axis=1)
    shares = near.data / (squared + 1e-14 * summed(squared)[rows] + 1e-200)
    shares /= summed(shares)[rows].clip(1e-300)
    middle = summed(shares[:, None] * offsets)
    offsets -= middle[rows]
    spread = summed(shares[:, None] * (offsets[:, :, None] * offsets[:, None]).reshape(-1, 9)).reshape(
        -1, 3, 3
    )
    pull = (np.linalg.pinv(spread, 1e-8, hermitian=True) @ middle[..., None])[..., 0]
    return sparse.csr_array((shares * (1 - (offsets * pull[rows]).sum(axis=1)), (rows, cells)), near.shape)


def same_places(places: Array, wanted: Array) -> Indices | None:
    """Return the order in which `places` (n, axis) are those `wanted`, if they are."""
    from scipy.spatial import KDTree

    if places.shape != wanted.shape or not alike(np.sort(places, axis=0), np.sort(wanted, axis=0)):
        return None
    order = KDTree(places).query(wanted)[1]
    return order if alike(places[order], wanted) and len(np.unique(order)) == len(order) else None


def renumbering(mesh: Mesh, wanted: Mesh) -> tuple[Indices, Indices] | None:
    """Return the point and the cell of `mesh` at each of those `wanted`, if both are one mesh.

    Points may stand twice, where pieces meet. So each is sought a little way into one of its cells.
    """
    from scipy.spatial import KDTree

    if (cells := same_places(mesh.centres, wanted.centres)) is None:
        return None

    def inward(own: Mesh) -> Array:
        return 0.99 * own.points[own.nodes] + 0.01 * own.centres.repeat(own.counts, axis=0)

    sought = wanted.points.copy()
    sought[wanted.nodes] = inward(wanted)
    numbers = np.append(mesh.nodes, np.arange(len(mesh.points)))
    points = numbers[KDTree(np.vstack([inward(mesh), mesh.points])).query(sought)[1]]
    return (points, cells) if alike(mesh.points[points], wanted.points) else None
