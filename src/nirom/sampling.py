"""Designs of experiments in the unit cube, and pools of parameters that stand for a whole box."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from nirom._util.checks import Array, Flags
from nirom.parameters import Box
from nirom.policy import DESIGN


def latin_hypercube(points: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return a design (points, dimensions) with one point in each of `points` slices of every axis."""
    slices = rng.permuted(np.tile(np.arange(points), (dimensions, 1)), axis=1).T
    return (slices + rng.random((points, dimensions))) / points


def maximin(points: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return a Latin hypercube whose smallest distance is raised by exchanges (Morris and Mitchell, 1995).

    A point of the closest pair swaps one coordinate with another point, which keeps the design Latin.
    The swap stays if both end up farther from all the others than that pair was.
    """
    design = latin_hypercube(points, dimensions, rng)
    if points > 2 and dimensions > 1:
        for part in np.array_split(design, -(-points // DESIGN.most_optimised)):
            _spread(part, rng)
    return design


def _spread(design: Array, rng: np.random.Generator) -> None:
    from scipy.spatial.distance import cdist

    points, dimensions = design.shape
    squared = cdist(design, design, "sqeuclidean")
    np.fill_diagonal(squared, np.inf)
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


def smallest_distance(design: Array) -> float:
    from scipy.spatial import KDTree

    return float(KDTree(design).query(design, k=2)[0][:, 1].min())


def corners(dimensions: int, rng: np.random.Generator, most: int = DESIGN.most_corners) -> Array:
    """Return all corners of the cube if there are at most `most`, or else that many which lie far apart."""
    if 2**dimensions <= most:
        return np.array(list(product((0.0, 1.0), repeat=dimensions)))
    ends = np.array([np.zeros(dimensions), np.ones(dimensions)])[:most]
    pool = rng.integers(0, 2, (DESIGN.choices * most, dimensions)).astype(float)
    return np.vstack([ends, pool[farthest(pool, ends, most - len(ends))]])


def farthest(pool: Array, taken: Array, count: int) -> list[int]:
    """Return `count` rows of `pool`, each as far as can be from `taken` and from the rows before it."""
    distances = np.full(len(pool), np.inf)
    for point in taken:
        distances = np.minimum(distances, ((pool - point) ** 2).sum(axis=1))
    chosen = []
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, ((pool - pool[chosen[-1]]) ** 2).sum(axis=1))
    return chosen


def among(points: Array, others: Array) -> Flags:
    """Return whether each of `points` is one of `others`."""
    return np.asarray((points[:, None] == others).all(axis=2).any(axis=1))


def spread_parameters(box: Box, count: int, rng: np.random.Generator) -> Array:
    """Return parameters (count, p) that crowd towards the faces of the box, where a regression is weakest."""
    unit = latin_hypercube(count, box.axes, rng)
    mus = box.from_unit((unit + np.sin(np.pi / 2 * unit) ** 2) / 2)
    wide = box.wide & ~box.logarithmic  # half of their samples are even in the logarithm
    mus[::2, wide] = replace(box, logarithmic=wide).from_unit(unit[::2])[:, wide]
    return mus


def parameter_pool(box: Box, rng: np.random.Generator) -> Array:
    """Return distinct parameters that stand for the whole box: most inside, some on its faces and corners."""
    inside = spread_parameters(box, DESIGN.pool, rng)
    unit = box.to_unit(inside[: DESIGN.pool // 4])
    outer = np.where(rng.random(unit.shape) < rng.random((len(unit), 1)), unit.round(), unit)
    return np.unique(np.vstack([inside, box.from_unit(outer)]), axis=0)


def bounding_box(paths: Iterable[Array]) -> tuple[Array, Array]:
    """Return the lower and upper ends (mode,) of reduced paths (time, mode). No width is zero."""
    states = np.vstack(list(paths))
    lower, upper = states.min(axis=0), states.max(axis=0)
    flat = upper - lower <= 1e-14 * np.abs(states).max()
    pad = np.where(flat, 1e-6 * np.abs(states).max(), 0)
    return lower - pad, upper + pad
