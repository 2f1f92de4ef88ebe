"""Moving samples into events that are too short to get their share by chance."""

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.evidence.source import Source
from nirom.fitting.sampling.samples import Points
from nirom.models.encoding import Encoding

SHARE = 1 / 3  # of the samples, which the stretches between breaks divide among them
INSET = 0.1  # of a stretch, at each end: so near, the side of a learned break is not certain
JUMP = 5e-4  # of the interval: a shorter piece of a recorded forcing is only what is left of a jump


def into_events(source: Source, encoding: Encoding, points: Points, rng: np.random.Generator) -> Points:
    """Each stretch that holds too few samples takes those nearest in time. They keep their states."""
    states, times, mus = points
    starts, ends = _stretches(source, encoding, mus)
    if starts.shape[1] < 2:
        return points
    elapsed, free = times - encoding.t_initial, np.ones(len(times), dtype=bool)
    quota = max(1, int(SHARE * len(times) / starts.shape[1]))
    for start, end in zip(starts.T, ends.T, strict=True):
        distances = np.where(free & (start < end), np.maximum(start - elapsed, elapsed - end), np.inf)
        chosen = np.argsort(distances)[:quota]
        free[chosen[distances[chosen] < np.inf]] = False
        moved = chosen[(distances[chosen] >= 0) & (distances[chosen] < np.inf)]
        elapsed[moved] = start[moved] + (end - start)[moved] * rng.uniform(INSET, 1 - INSET, len(moved))
    return states, encoding.t_initial + elapsed, mus


def _stretches(source: Source, encoding: Encoding, mus: Array) -> tuple[Array, Array]:
    """Their starts and ends (sample, stretch). For a map, they are the steps that hold a break."""
    span, count = source.problem.span, len(mus)
    breaks = np.hstack([np.tile(encoding.breaks, (count, 1)), encoding.switch_times(mus)])
    if source.map_steps:
        dt = span / source.map_steps
        steps = np.floor(breaks / dt) * dt
        starts, ends = steps - dt / 2, np.where((breaks > 0) & (breaks < span), steps + dt / 2, -np.inf)
    else:
        edges = np.sort(np.column_stack([np.zeros(count), breaks.clip(0, span), np.full(count, span)]))
        starts, ends = edges[:, :-1], edges[:, 1:]
        ends = np.where(ends - starts > 1e-11 * span, ends, -np.inf)  # a fixed break may be a switch too
        # By length, since a flash that moves has another place in time for each sample.
        order = np.argsort(np.abs(ends - starts), axis=1, kind="stable")
        starts, ends = (np.take_along_axis(times, order, axis=1) for times in (starts, ends))
    joints = np.concatenate([[0], encoding.signals.joints, [span]]) if encoding.signals else np.empty(0)
    pieces = np.diff(joints) > JUMP * span
    return (
        np.hstack([starts, np.tile(joints[:-1][pieces], (count, 1))]),
        np.hstack([ends, np.tile(joints[1:][pieces], (count, 1))]),
    )
