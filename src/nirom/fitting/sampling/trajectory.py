"""Sample points near trajectories: where the surrogate will be evaluated, and a little to each side."""

from dataclasses import dataclass, replace

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.fitting.sampling.design import latin_hypercube
from nirom.fitting.sampling.samples import Points
from nirom.parameters import Box

OFFSETS = (0.003, 0.05)  # of a mode's range; drawn log-uniformly, a size for each sample
NARROWEST = 0.04  # a mode's range counts as at least this share of the widest


@dataclass(frozen=True, eq=False)
class Paths:
    """Reduced trajectories `states` (path, time, mode) at `times`, for parameters `mus` (path, p)."""

    states: Array
    times: Array
    mus: Array


def spread_parameters(box: Box, count: int, rng: np.random.Generator) -> Array:
    """Parameters that crowd towards the faces of the box, where a regression is at its weakest."""
    unit = latin_hypercube(count, box.axes, rng)
    mus = box.from_unit((unit + np.sin(np.pi / 2 * unit) ** 2) / 2)
    wide = box.wide & ~box.logarithmic  # half of their samples are even in the logarithm
    mus[::2, wide] = replace(box, logarithmic=wide).from_unit(unit[::2])[:, wide]
    return mus


def along(paths: Paths, count: int, rng: np.random.Generator) -> Points:
    """Points on the paths: half evenly in time, half evenly in distance, for fast transients."""
    which = np.arange(count) % len(paths.states)
    places = _places(paths, which, rng)
    return (
        _at(paths, which, places),
        np.interp(places, np.arange(len(paths.times)), paths.times),
        paths.mus[which],
    )


def between(paths: Paths, box: Box, count: int, rng: np.random.Generator, driven: bool = False) -> Points:
    """Points for fresh parameters, guessed from few paths: a blend of the two nearest, at one time.

    `driven` paths differ by their signals too, so nearness counts for less.
    """
    mus = spread_parameters(box, count, rng)
    distances = np.linalg.norm(box.to_unit(mus)[:, None] - box.to_unit(paths.mus), axis=-1)
    distances *= rng.uniform(0.5, 1.0, distances.shape)
    if driven:
        distances += rng.uniform(0, 2, distances.shape)
    nearest = np.argsort(distances, axis=1)[:, :2]
    first, second = nearest[:, 0], nearest[:, -1]
    places, share = _places(paths, first, rng), rng.uniform(0, 0.5, (count, 1))
    states = (1 - share) * _at(paths, first, places) + share * _at(paths, second, places)
    return states, np.interp(places, np.arange(len(paths.times)), paths.times), mus


def offset(states: Array, ranges: Array, shrinking: bool, rng: np.random.Generator) -> Array:
    """`states` moved off the paths, so that the fit learns how the system returns to them.

    With `shrinking`, the state decays towards the origin, and the offsets shrink with it.
    """
    sizes = np.exp(rng.uniform(np.log(OFFSETS[0]), np.log(OFFSETS[1]), (len(states), 1)))
    if shrinking:
        sizes *= np.minimum(1, 2 * np.linalg.norm(states, axis=1, keepdims=True) / ranges.max())
    reach = np.maximum(ranges, NARROWEST * ranges.max())
    return states + sizes * reach * (2 * latin_hypercube(len(states), len(ranges), rng) - 1)


def _places(paths: Paths, which: Indices, rng: np.random.Generator) -> Array:
    """Fractional indices into the times. A few fall on each end."""
    lengths = np.linalg.norm(np.diff(paths.states, axis=1), axis=2)
    lengths /= np.maximum(lengths.sum(axis=1, keepdims=True), 1e-300)
    progress = np.cumsum(lengths + np.diff(paths.times) / np.ptp(paths.times), axis=1)
    progress = np.pad(progress / progress[:, -1:], ((0, 0), (1, 0)))
    draws, grid = 1.03 * latin_hypercube(len(which), 1, rng)[:, 0] - 0.015, np.arange(len(paths.times))
    return np.array([np.interp(draw, progress[path], grid) for draw, path in zip(draws, which, strict=True)])


def _at(paths: Paths, which: Indices, places: Array) -> Array:
    before = np.minimum(places.astype(int), len(paths.times) - 2)
    share = (places - before)[:, None]
    return (1 - share) * paths.states[which, before] + share * paths.states[which, before + 1]
