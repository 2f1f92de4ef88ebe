"""Events in time: the stretches between declared breaks, and the times at which to look for others."""

from itertools import pairwise

import numpy as np

from nirom._util.checks import Array
from nirom.problem import Problem

# An event as long as 1/200 of the interval holds one of any times that are this share of it apart.
SIGHT = 1 / 204
MARGIN = 4  # units in the last place by which a time keeps clear of a break, whichever side claims that


def margin(problem: Problem) -> float:
    return MARGIN * float(np.spacing(max(abs(problem.t_initial), abs(problem.t_final))))


def stretches(breaks: Array, start: float, end: float, clear: float) -> list[tuple[float, float]]:
    """`start`...`end`, cut at the sorted `breaks`. Each part keeps `clear` of them, so it sees one side."""
    inside = breaks[np.searchsorted(breaks, start - clear) : np.searchsorted(breaks, end + clear, "right")]
    parts = (
        (max(start, before + clear), min(end, after - clear))
        for before, after in pairwise([-np.inf, *inside.tolist(), np.inf])
    )
    return [(first, last) for first, last in parts if first < last]


def substeps(problem: Problem, breaks: Array, t: float, dt: float) -> list[tuple[float, float]]:
    """The start and length of each part of the step `dt` from `t`; itself, if it meets no break."""
    if not breaks.size:
        return [(t, dt)]
    parts = stretches(breaks, t, t + dt, margin(problem))
    return [(t, dt)] if parts == [(t, t + dt)] else [(first, last - first) for first, last in parts]


def scan_shares(count: int = round(1 / SIGHT)) -> Array:
    """Shares of an interval that are 1 / `count` apart, and miss the zeros of any round period."""
    return (np.arange(count) + 0.382) / count


def onset(states: Array) -> int:
    """The row of a run (time, dof) at which its bending grows most suddenly: where an event may start."""
    triples = (states[row : row + 3] for row in range(len(states) - 2))  # a large run is not copied
    bends = np.array([np.linalg.norm(np.diff(triple, 2, axis=0)) for triple in triples])
    if len(bends) < 3 or not bends.any():
        return len(states) // 2
    return int(np.argmax(bends[2:] / (bends[:-2] + 1e-3 * bends.mean()))) + 3
