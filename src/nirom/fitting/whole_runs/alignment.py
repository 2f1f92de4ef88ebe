"""A clock of its own for each run, by which all runs reach their events together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.whole_runs.tracks import Track
from nirom.models.radial import RadialSum

MOST_KINKS = 200  # more breaks than this are left to the refinement of the knots
APART = 1e-7  # of the interval: breaks that meet, or leave it, are kept so far from each other and its ends
SUBDIVISIONS = 8  # of each interval between snapshots, for the length of the path


@dataclass(frozen=True, eq=False)
class Clock:
    """A rising map from the progress of a run to its time. Progress k is its k-th break, or else its end."""

    progress: Array
    times: Array

    def __call__(self, progress: Array) -> Array:
        return np.interp(progress, self.progress, self.times)


@dataclass(frozen=True, eq=False)
class Timing:
    """The `clocks` of some runs. If they follow a law, the clock at any mu is `pacing`(mu) times `paces`."""

    clocks: Sequence[Clock]
    pacing: RadialSum | None = None
    paces: Sequence[Clock] = ()


def clocks_for(tracks: Sequence[Track], span: float, share: float) -> list[Clock]:
    """Between two breaks, `share` of the progress is by the length of the path, and the rest by time."""
    return [
        _clock(track, anchors, share) for track, anchors in zip(tracks, _anchors(tracks, span), strict=True)
    ]


def _anchors(tracks: Sequence[Track], span: float) -> Array:
    """The start, the breaks and the end (run, anchor). A break that a run lacks lies at its end."""
    rows = [np.sort(track.breaks) for track in tracks]
    most = max(map(len, rows))
    table = np.array([np.pad(row, (0, most - len(row)), constant_values=span) for row in rows]).clip(0, span)
    table = np.unique(table[:, ((table > 0) & (table < span)).any(axis=0)], axis=1)
    table = np.pad(table[:, : table.shape[1] * (table.shape[1] <= MOST_KINKS)], ((0, 0), (1, 1)))
    table[:, -1] = span
    ends = np.cumsum(np.maximum(np.diff(table), APART * span), axis=1)
    return np.pad(ends / ends[:, -1:] * span, ((0, 0), (1, 0)))


def _clock(track: Track, anchors: Array, share: float) -> Clock:
    steps = np.arange(len(anchors), dtype=float)
    if not share:
        return Clock(steps, anchors)
    places = np.arange((len(track.times) - 1) * SUBDIVISIONS + 1) / SUBDIVISIONS
    times = np.union1d(np.interp(places, np.arange(len(track.times)), track.times), anchors)
    times = times[(times >= 0) & (times <= anchors[-1])]
    values = track.curve(times)
    spread = np.ptp(values, axis=0)
    moves = np.linalg.norm(np.diff(values, axis=0), axis=1)
    length = np.append(
        0, np.cumsum(moves + 1e-6 * (np.linalg.norm(spread) or 1) * np.diff(times) / anchors[-1])
    )
    by_length = np.interp(length, np.interp(anchors, times, length), steps)
    return Clock(share * by_length + (1 - share) * np.interp(times, anchors, steps), times)
