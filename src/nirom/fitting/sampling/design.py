"""Space-filling designs in the unit cube."""

from itertools import product

import numpy as np

from nirom._util.checks import Array, Flags

MOST_CORNERS = 16
MOST_OPTIMISED = 3000  # points; a larger design is optimised in parts, as the work is quadratic


def latin_hypercube(points: int, dimensions: int, rng: np.random.Generator) -> Array:
    """A plain design (points, dimensions): one point in each of `points` slices of every axis."""
    slices = rng.permuted(np.tile(np.arange(points), (dimensions, 1)), axis=1).T
    return (slices + rng.random((points, dimensions))) / points


def maximin(points: int, dimensions: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube whose smallest distance has been raised by exchanges.

    A point of the closest pair swaps one coordinate with another point, which keeps the design Latin.
    The swap stays if both end up farther from all the others than that pair was.
    """
    design = latin_hypercube(points, dimensions, rng)
    if points > 2 and dimensions > 1:
        for part in np.array_split(design, -(-points // MOST_OPTIMISED)):
            _spread(part, rng)
    return design


def _spread(design: Array, rng: np.random.Generator) -> None:
    points, dimensions = design.shape
    squared = _squared_distances(design)
    nearest = squared.min(axis=1)
    for _ in range(4 * points):
        closest = int(nearest.argmin())
        i = closest if rng.random() < 0.5 else int(squared[closest].argmin())
        j, axis = (i + int(rng.integers(1, points))) % points, int(rng.integers(dimensions))
        column = design[:, axis]
        change = (column - column[j]) ** 2 - (column - column[i]) ** 2
        change[[i, j]] = 0
        rows = np.array([squared[i] + change, squared[j] - change])
        if rows.min() > nearest[closest]:
            stale = np.flatnonzero((squared[[i, j]] == nearest).any(axis=0))
            column[[i, j]] = column[[j, i]]
            squared[[i, j]], squared[:, [i, j]] = rows, rows.T
            nearest = np.minimum(nearest, rows.min(axis=0))
            stale = np.append(stale, [i, j])
            nearest[stale] = squared[stale].min(axis=1)


def _squared_distances(design: Array) -> Array:
    from scipy.spatial.distance import cdist

    squared = cdist(design, design, "sqeuclidean")
    np.fill_diagonal(squared, np.inf)
    return squared


def smallest_distance(design: Array) -> float:
    from scipy.spatial import KDTree

    return float(KDTree(design).query(design, k=2)[0][:, 1].min())


def corners(dimensions: int, rng: np.random.Generator, most: int = MOST_CORNERS) -> Array:
    """All 2^p corners if there are at most `most`; else that many, chosen to lie far apart."""
    if 2**dimensions <= most:
        return np.array(list(product((0.0, 1.0), repeat=dimensions)))
    ends = np.array([np.zeros(dimensions), np.ones(dimensions)])[:most]
    pool = rng.integers(0, 2, (50 * most, dimensions)).astype(float)
    return np.vstack([ends, farthest(pool, ends, most - len(ends))])


def farthest(pool: Array, taken: Array, count: int) -> Array:
    """`count` points of `pool`, each as far as can be from `taken` and from those before it."""
    distances = np.full(len(pool), np.inf)
    for point in taken:
        distances = np.minimum(distances, ((pool - point) ** 2).sum(axis=1))
    chosen = []
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, ((pool - pool[chosen[-1]]) ** 2).sum(axis=1))
    return pool[chosen]


def among(points: Array, others: Array) -> Flags:
    """Whether each of `points` is one of `others`."""
    return np.asarray((points[:, None] == others).all(axis=2).any(axis=1))
