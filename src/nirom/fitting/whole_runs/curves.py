"""A run as a function of time, and how well its snapshots determine that."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from nirom._util.checks import Array

DEGREES = (1, 3, 5, 7)
PIECE_POINTS = 2  # a break parts the curve only if each side has so many snapshots
SLOWEST_FALL = 2.0  # of the error between snapshots, as their spacing is halved: that of a jump
# A start that has most of the error is rarely smooth, as where a boundary layer grows like a square root.
START_FALL = (1.5, 8)  # so its error falls by only the first, or by up to the second less than the rest


@dataclass(frozen=True, eq=False)
class Curve:
    """Splines through snapshots, one between each two `cuts`.

    Attributes:
        gaps: (interval,), what each interval adds to the time average of its relative error, estimated.
        trend: a function of time that is added to the splines.
    """

    cuts: Array
    splines: list[Callable[..., Array]]
    degree: int
    gaps: Array
    trend: Callable[..., Array] | None = None

    def __call__(self, times: Array, derivative: int = 0) -> Array:
        pieces, values = np.searchsorted(self.cuts, times), self.splines[0](times, derivative)
        for piece in np.unique(pieces[pieces > 0]):
            values[pieces == piece] = self.splines[piece](times[pieces == piece], derivative)
        return values + self.trend(times, derivative) if self.trend else values


def curve_through(
    times: Array, values: Array, sizes: Array, breaks: Array, degree: int | None = None
) -> Curve:
    """Through `values` (time, n), of which errors are relative to `sizes` (time,).

    The degree is that which best restores every other snapshot from the rest.
    """
    cuts, pieces = _pieces(times, breaks)
    tests = {k: _restored(times, values, sizes, pieces, k, 2) for k in ([degree] if degree else DEGREES)}
    degree = min(tests, key=lambda k: tests[k].sum())
    coarser = _restored(times, values, sizes, pieces, degree, 4).sum()
    fall = np.clip(coarser / (tests[degree].sum() or 1), SLOWEST_FALL, 2 ** (degree + 1))
    gaps = tests[degree] / fall
    if 2 * gaps[:2].sum() > gaps.sum():
        gaps[:2] *= min(fall / START_FALL[0], START_FALL[1])
    return Curve(cuts, [_spline(times[p], values[p], degree) for p in pieces], degree, gaps)


def _pieces(times: Array, breaks: Array) -> tuple[Array, list[slice]]:
    """The breaks that have enough snapshots on each side, and those snapshots. One on a break serves both."""
    cuts, pieces, first = [], [], 0
    for cut in np.unique(breaks):
        start, end = int(np.searchsorted(times, cut, "left")), int(np.searchsorted(times, cut, "right"))
        if min(end - first, len(times) - start) >= PIECE_POINTS:
            cuts.append(cut)
            pieces.append(slice(first, end))
            first = start
    return np.array(cuts), [*pieces, slice(first, len(times))]


def _spline(times: Array, values: Array, degree: int) -> Callable[..., Array]:
    return make_interp_spline(times, values, min(degree, len(times) - 1), check_finite=False)


def _restored(
    times: Array, values: Array, sizes: Array, pieces: list[slice], degree: int, stride: int
) -> Array:
    """Each interval's part of the mean error, if only every `stride`-th snapshot were known."""
    errors = np.zeros(len(times))
    for piece in pieces:
        rows = np.arange(len(times))[piece]
        kept = np.union1d(rows[::stride], rows[-1:])
        missed = np.linalg.norm(
            _spline(times[kept], values[kept], degree)(times[rows]) - values[rows], axis=1
        )
        errors[rows] = missed / sizes[rows]
    if len(times) == 2:  # nothing tells how it got from one to the other
        errors[:] = np.linalg.norm(values[1] - values[0]) / sizes.max()
    return (errors[:-1] + errors[1:]) / 2 * np.diff(times) / np.ptp(times)
