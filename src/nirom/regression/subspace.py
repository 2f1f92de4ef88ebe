"""Hidden states from delays of the readings and the inputs, as in N4SID (Van Overschee and De Moor, 1994)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nirom._util.checks import Array, Indices

MOST_COLUMNS = 240  # of the past, and of the future
MOST_DELAYS = 24
RIDGES = (1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2)  # of the mean eigenvalue
FOLDS = 4


class Series(NamedTuple):
    """The `readings` (time, seen) and `inputs` (time, input) of a run at even times, and its `constants`."""

    readings: Array
    inputs: Array
    constants: Array


def hidden_states(series: Sequence[Series], horizon: int) -> list[Array]:
    """Return for each series what its past tells of its future, beyond the present reading.

    The delays are means over windows that widen geometrically up to `horizon` rows. So they hold fast and
    slow dynamics alike, and little noise.

    Returns:
        Arrays (time, state) of unit variance, with the most telling states first. Where a series has no
        past, they are those of its future or, under inputs, NaN.
    """
    width = series[0].readings.shape[1] + series[0].inputs.shape[1]
    count = int(np.clip(MOST_COLUMNS // width, 4, MOST_DELAYS))
    edges = np.unique(np.append(0, np.geomspace(1, horizon, count).round())).astype(int)
    pasts, futures, known, present = [], [], [], []
    for own in series:
        both, rows = np.hstack([own.readings, own.inputs]), len(own.readings)
        constants = np.tile(np.append(1, own.constants), (rows, 1))
        pasts.append(np.hstack([_means(both[::-1], edges)[::-1], own.readings]))
        futures.append(_means(own.readings, edges))
        known.append(np.hstack([_means(own.inputs, edges), own.inputs, constants]))
        present.append(np.hstack([own.readings, constants]))
    past, future, given, now = map(np.vstack, (pasts, futures, known, present))
    whole = np.isfinite(past).all(axis=1) & np.isfinite(future).all(axis=1)
    if whole.sum() < 4 * FOLDS:
        return [own.readings[:, :0] for own in series]
    told = past @ _validated_regression(np.hstack([past, given])[whole], future[whole])[: past.shape[1]]
    if not series[0].inputs.size:
        lacking = np.isnan(told).any(axis=1)
        told[lacking] = (future - given @ _regression(given[whole], (future - told)[whole]))[lacking]
    rows = np.isfinite(told).all(axis=1)
    told -= now @ _regression(now[rows], told[rows])
    values, axes = np.linalg.eigh(told[rows].T @ told[rows] / rows.sum())
    kept = np.flatnonzero(values > 1e-14 * max(values[-1], 1e-300))[::-1]
    states = told @ (axes[:, kept] / np.sqrt(values[kept]))
    return np.split(states, np.cumsum([len(own.readings) for own in series])[:-1])


def _means(values: Array, edges: Indices) -> Array:
    """Return the means (time, window * n) of the later rows between those `edges`; NaN past the end."""
    sums = np.vstack([np.cumsum(values, axis=0), np.full((edges[-1], values.shape[1]), np.nan)])
    ahead = sums[np.arange(len(values))[:, None] + edges]
    return (np.diff(ahead, axis=1) / np.diff(edges)[:, None]).reshape(len(values), -1)


def _regression(inputs: Array, targets: Array) -> Array:
    return _ridge(inputs.T @ inputs, inputs.T @ targets, RIDGES[0])


def _ridge(gram: Array, products: Array, ridge: float) -> Array:
    return np.linalg.solve(gram + ridge * np.trace(gram) / len(gram) * np.eye(len(gram)), products)


def _validated_regression(inputs: Array, targets: Array) -> Array:
    """Choose the ridge on stretches of rows that are left out, as smooth signals make the delays alike."""
    parts = [
        (x.T @ x, x.T @ y)
        for x, y in zip(np.array_split(inputs, FOLDS), np.array_split(targets, FOLDS), strict=True)
    ]
    gram, products = (np.sum(own, axis=0) for own in zip(*parts, strict=True))

    def error(ridge: float) -> float:
        fits = [_ridge(gram - own, products - their, ridge) for own, their in parts]
        return float(
            sum(np.vdot(fit, own @ fit - 2 * their) for fit, (own, their) in zip(fits, parts, strict=True))
        )

    return _ridge(gram, products, min(RIDGES, key=error))


def half_time(series: Sequence[Array]) -> int:
    """Return the least lag, in rows, at which the `series` (time, n) have lost half of their correlation."""
    variance, most = np.vstack(series).var(axis=0).sum(), max(min(map(len, series)) // 4, 1)
    for lag in np.unique(np.geomspace(1, most, 30).astype(int)):
        if np.mean([((own[lag:] - own[:-lag]) ** 2).sum(axis=1).mean() for own in series]) > variance:
            return int(lag)
    return most
