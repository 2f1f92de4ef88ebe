"""Local searches in the unit cube from several starts, in which whole numbers move by steps."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.analysis.distributions import Distributions
from nirom.policy import ANSWERS

STEP = 1e-5  # of a central difference in the unit cube


def restricted(function: Callable[[Array], Array], start: Array, free: Any) -> tuple[Callable, Callable]:
    """Return a function of batches (m, axis), and its Jacobian, for the `free` axes of one point."""

    def at(rows: Array) -> Array:
        points = np.tile(start, (len(rows), 1))
        points[:, free] = rows
        return function(points)

    def jacobian(x: Array) -> Array:
        up, down = ((x + sign * STEP * np.eye(len(x))).clip(0, 1) for sign in (1, -1))
        values = at(np.vstack([up, down]))
        return (values[: len(x)] - values[len(x) :]).T / np.diag(up - down)

    return lambda x: at(x[None])[0], jacobian


def local_minima(
    space: Distributions, ranked: Array, polish: Callable[[Array], tuple[Any, Array]]
) -> list[tuple[Any, Array]]:
    """Return the score and the place of distinct minima, the best first.

    Args:
        ranked: points (m, axis) that cover the cube, the most promising first.
        polish: gives the score and the place of the minimum near a point, with its whole numbers held.
    """
    found, tried = [polish(start) for start in _starts(space, ranked)], set[tuple]()
    while space.whole.any() and (key := _whole_part(space, best := min(found, key=_score)[1])) not in tried:
        tried.add(key)
        found += [polish(start) for start in _neighbours(space, best)]
    distinct: list[tuple[Any, Array]] = []
    for score, place in sorted(found, key=_score):
        if not any(are_near(space, place, other) for _, other in distinct):
            distinct.append((score, place))
    return distinct


def are_near(space: Distributions, one: Array, other: Array, reach: float = ANSWERS.near) -> bool:
    apart = np.abs(one - other)[~space.whole].max(initial=0)
    return bool(apart < reach) and _whole_part(space, one) == _whole_part(space, other)


def _score(pair: tuple[Any, Array]) -> Any:
    return pair[0]


def _whole_part(space: Distributions, point: Array) -> tuple:
    return tuple(space(point[None])[0, space.box.whole]) if space.whole.any() else ()


def _starts(space: Distributions, ranked: Array) -> list[Array]:
    """Return the best points that lie well apart."""
    starts: list[Array] = []
    for point in ranked[: len(ranked) // 4]:
        if not any(are_near(space, point, other, ANSWERS.apart) for other in starts):
            starts.append(point)
        if len(starts) == ANSWERS.starts:
            break
    return starts


def _neighbours(space: Distributions, point: Array) -> Iterator[Array]:
    """Yield the point with each other choice, and with each whole number one up and one down."""
    for axis in np.flatnonzero(space.whole).tolist():
        line = np.tile(point, (4096, 1))
        line[:, axis] = (np.arange(len(line)) + 0.5) / len(line)
        values, rows = np.unique(space(line)[:, space.places[axis]], return_index=True)
        steps = np.abs(
            np.arange(len(values)) - np.searchsorted(values, space(point[None])[0, space.places[axis]])
        )
        yield from line[rows[(steps > 0) & ((steps == 1) | (space.names[axis] in space.box.choices))]]
