"""One set of knots for all runs, each on its own clock, and their spline coefficients."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from nirom._util.checks import Array, Indices
from nirom.fitting.whole_runs.alignment import Clock
from nirom.fitting.whole_runs.tracks import Track
from nirom.models.interpolant import DEGREE

FIRST_PANELS = 4
MOST_PANELS = 1000
WITNESSES = 16  # runs by which the knots are chosen
FINEST = 2.0**-20  # of the progress between two breaks: no panel is split below it
STEEPEST = 2.1  # ratio of neighbouring panels, beyond which the wider is split too
SPLIT = 0.25  # panels with this share of the largest error are split together
SLACK = 4  # no panel's own error is left above this many times what the mean may have


def knots_of(marks: Array) -> Indices:
    """The index into `marks` of each knot. The whole numbers among them are the ends and the breaks."""
    repeats = np.where(marks % 1 == 0, DEGREE, 1)
    repeats[[0, -1]] = DEGREE + 1
    return np.repeat(np.arange(len(marks)), repeats)


def sites_of(knots: Array) -> Array:
    """Greville's: the time that each coefficient stands for."""
    return ((knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3).clip(knots[0], knots[-1])


def spline_through(values: Array, knots: Array) -> BSpline:
    """`values` (control, n) are at the `sites_of` the knots."""
    return make_interp_spline(sites_of(knots), values, DEGREE, knots, check_finite=False)


def marks_for(
    tracks: Sequence[Track], clocks: Sequence[Clock], pieces: int, span: float, allowed: float
) -> Array:
    """The progress, up to `pieces`, at the edges of panels, halved until the splines are within `allowed`."""
    each = FIRST_PANELS if pieces < FIRST_PANELS else 1
    marks = np.arange(pieces * each + 1) / each
    chosen = np.linspace(0, len(tracks) - 1, WITNESSES).astype(int)
    while True:
        found = [_errors(tracks[i], clocks[i](marks), marks, span) for i in np.unique(chosen)]
        parts, peaks = np.max(found, axis=0)
        error = max(own.sum() for own, _ in found)
        split = (peaks > SLACK * allowed) & (parts > allowed / MOST_PANELS)
        split |= (error > allowed) & (parts >= SPLIT * parts.max())
        split &= np.diff(marks) > FINEST
        if not split.any() or len(marks) + split.sum() > MOST_PANELS:
            return marks
        while split.any():
            marks = np.union1d(marks, (marks[:-1] + np.diff(marks) / 2)[split])
            widths, joined = np.diff(marks), marks[1:-1] % 1 != 0
            split = np.append(joined & (widths[:-1] > STEEPEST * widths[1:]), False)
            split |= np.append(False, joined & (widths[1:] > STEEPEST * widths[:-1]))


def _errors(track: Track, edges: Array, marks: Array, span: float) -> Array:
    """For each panel, its part of the mean relative error, and its own mean. Past `span` there is none."""
    count = min(int(np.searchsorted(edges, span * (1 - 1e-9))), len(edges) - 1)
    edges, lacking = edges[: count + 1].clip(max=span), len(edges) - 1 - count
    knots = edges[knots_of(marks[: count + 1])]
    spline, inner = spline_through(track.curve(sites_of(knots)), knots), track.times[track.times < edges[-1]]
    ends = np.union1d(np.append(edges, edges[:-1] + np.diff(edges) / 3), inner[inner > 0])
    times = (ends[:-1] + ends[1:]) / 2
    errors = np.linalg.norm(spline(times) - track.curve(times), axis=1) / track.sizes_at(times)
    panels = (np.searchsorted(edges, times) - 1).clip(0, count - 1)
    parts = np.bincount(panels, errors * np.diff(ends), count)
    return np.pad([parts / edges[-1], parts / np.diff(edges)], ((0, 0), (0, lacking)))
