"""Snapshots as a function of time, and an estimate of the error between them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from nirom._util.checks import Array
from nirom.models.forms import monomials
from nirom.models.terms import up_to_degree
from nirom.policy import TIME_SERIES

Series = tuple[Array, Array, Array]  # the times, the values (time, n), and the sizes that errors refer to


@dataclass(frozen=True, eq=False)
class Splines:
    """Splines through snapshots, one between each two `cuts`.

    Attributes:
        errors: what each interval (interval,) is estimated to add to the time average of the relative error.
        trend: a function of time that is added to the splines.
    """

    cuts: Array
    splines: list[Callable[..., Array]]
    degree: int
    errors: Array
    trend: Callable[..., Array] | None = None

    def __call__(self, times: Array, derivative: int = 0) -> Array:
        pieces, values = np.searchsorted(self.cuts, times), self.splines[0](times, derivative)
        for piece in np.unique(pieces[pieces > 0]):
            values[pieces == piece] = self.splines[piece](times[pieces == piece], derivative)
        return values + self.trend(times, derivative) if self.trend else values


def splines_through(
    times: Array, values: Array, sizes: Array, breaks: Array, degree: int | None = None
) -> Splines:
    """Interpolate `values` (time, n), whose errors are relative to `sizes` (time,), with kinks at `breaks`.

    The degree is that which best restores every other snapshot from the rest. That error is extrapolated
    to the whole set of snapshots, by the factor by which it falls from every fourth to every second one.
    """
    cuts, pieces = _pieces(times, breaks)
    degrees = [degree] if degree else TIME_SERIES.degrees
    tests = {k: _thinned_errors(times, values, sizes, pieces, k, 2) for k in degrees}
    degree = min(tests, key=lambda k: tests[k].sum())
    coarser = _thinned_errors(times, values, sizes, pieces, degree, 4).sum()
    fall = np.clip(coarser / (tests[degree].sum() or 1), TIME_SERIES.slowest_fall, 2 ** (degree + 1))
    errors = tests[degree] / fall
    if 2 * errors[:2].sum() > errors.sum():
        errors[:2] *= min(fall / TIME_SERIES.start_fall[0], TIME_SERIES.start_fall[1])
    return Splines(cuts, [_spline(times[p], values[p], degree) for p in pieces], degree, errors)


def _pieces(times: Array, breaks: Array) -> tuple[Array, list[slice]]:
    """Return the breaks that have two snapshots on each side, and the snapshots between those breaks."""
    cuts, pieces, first = [], [], 0
    for cut in np.unique(breaks):
        start, end = int(np.searchsorted(times, cut, "left")), int(np.searchsorted(times, cut, "right"))
        if min(end - first, len(times) - start) >= 2:
            cuts.append(cut)
            pieces.append(slice(first, end))
            first = start
    return np.array(cuts), [*pieces, slice(first, len(times))]


def _spline(times: Array, values: Array, degree: int) -> Callable[..., Array]:
    return make_interp_spline(times, values, min(degree, len(times) - 1), check_finite=False)


def _thinned_errors(
    times: Array, values: Array, sizes: Array, pieces: list[slice], degree: int, stride: int
) -> Array:
    """Return each interval's part of the mean error, if only every `stride`-th snapshot were known."""
    errors = np.zeros(len(times))
    for piece in pieces:
        rows = np.arange(len(times))[piece]
        kept = np.union1d(rows[::stride], rows[-1:])
        missed = _spline(times[kept], values[kept], degree)(times[rows]) - values[rows]
        errors[rows] = np.linalg.norm(missed, axis=1) / sizes[rows]
    if len(times) == 2:  # nothing tells how it got from one to the other
        errors[:] = np.linalg.norm(values[1] - values[0]) / sizes.max()
    return (errors[:-1] + errors[1:]) / 2 * np.diff(times) / np.ptp(times)


def pooled_splines(runs: Sequence[Series], unit: Array) -> list[Splines] | None:
    """Interpolate runs that have few snapshots at different times, so that each shows what the others lack.

    Each run is a trend that all share, polynomial in their places `unit` (run, axis), plus its own rest.
    The result is None if no trend restores left-out snapshots better than each run does alone.
    """
    pooled, counts = np.concatenate([run[0] for run in runs]), [len(run[0]) for run in runs]
    distinct = np.unique((pooled / pooled.max()).round(6)) * pooled.max()
    if len(pooled) > TIME_SERIES.most_pooled or len(distinct) < 2 * max(counts) or min(counts) < 3:
        return None
    masks = [np.pad((np.arange(n - 2) + k) % 3 > 0, 1, constant_values=True) for k, n in enumerate(counts)]
    thinned = [(t[m], y[m], s[m]) for (t, y, s), m in zip(runs, masks, strict=True)]

    def missed(trends: Sequence[BSpline | None]) -> float:
        total = 0.0
        for (times, values, sizes), mask, trend in zip(runs, masks, trends, strict=True):
            rest = values - trend(times) if trend else values
            spline = make_interp_spline(times[mask], rest[mask], 1 if trend else min(3, mask.sum() - 1))
            total += np.trapezoid(np.linalg.norm(spline(times) - rest, axis=1) / sizes, times)
        return total

    most = min(TIME_SERIES.most_columns, len(pooled) / 2)
    errors = {
        (panels, degree): missed(_trends(thinned, unit, distinct, panels, degree))
        for degree in range(3)
        for panels in TIME_SERIES.trend_panels
        if (panels + 3) * math.comb(unit.shape[1] + degree, degree) <= most
    }
    if not errors or min(errors.values()) > TIME_SERIES.trend_gain * missed([None] * len(runs)):
        return None
    trends = _trends(runs, unit, distinct, *min(errors, key=errors.__getitem__))
    return [
        replace(splines_through(t, y - trend(t), s, np.empty(0)), trend=trend)
        for (t, y, s), trend in zip(runs, trends, strict=True)
    ]


def _trends(runs: Sequence[Series], unit: Array, distinct: Array, panels: int, degree: int) -> list[BSpline]:
    """Fit the shared trend by least squares, on panels that crowd towards the start."""
    knots = np.pad(np.quantile(distinct, np.linspace(0, 1, panels + 1) ** 1.5), 3, mode="edge")
    terms = monomials(2 * unit - 1, up_to_degree(unit.shape[1], degree))
    rows = [
        np.kron(BSpline.design_matrix(times, knots, 3, extrapolate=True).toarray(), own) / sizes[:, None]
        for (times, _, sizes), own in zip(runs, terms, strict=True)
    ]
    design, targets = np.vstack(rows), np.vstack([values / sizes[:, None] for _, values, sizes in runs])
    stiffness = np.diag(np.append(1, np.full(terms.shape[1] - 1, 100)))
    rough = np.kron(np.diff(np.eye(panels + 3), 3, axis=0), stiffness)
    rough *= TIME_SERIES.smoothing * np.median(np.linalg.norm(design, axis=1))
    found = np.linalg.lstsq(np.vstack([design, rough]), np.pad(targets, ((0, len(rough)), (0, 0))))[0]
    return [BSpline(knots, own @ found.reshape(panels + 3, len(own), -1), 3) for own in terms]


@dataclass(frozen=True, eq=False)
class Stencils:
    """Polynomials through up to so many `points` around each time, which pass none of the `breaks`.

    They serve driven runs, which may have a corner at every snapshot.
    """

    times: Array
    values: Array
    breaks: Array
    points: int = 6
    fewest: int = 2  # with less room than so many points, breaks are passed after all

    def rougher(self) -> "Stencils":
        return replace(self, points=self.points - 2, fewest=self.points - 1)

    def __call__(self, when: Array, derivative: int = 0) -> Array:
        times, slack = self.times, 1e-6 * np.diff(self.times).min()
        edges = np.concatenate([[-np.inf], self.breaks, [np.inf]])
        piece = np.searchsorted(edges, when, "right")
        first = np.searchsorted(times, edges[piece - 1] - slack)
        end = np.searchsorted(times, edges[piece] + slack)
        after = np.searchsorted(times, when, "right").clip(1, len(times) - 1)
        crossed = (after <= first) | (after >= end)  # a break lies between the two nearest snapshots
        short = end - first < self.fewest
        first = np.where(short, 0, np.where(crossed, after - 1, first))
        end = np.where(short, len(times), np.where(crossed, after + 1, end))
        counts = np.where(crossed & (self.fewest == 2), 2, np.minimum(end - first, self.points))
        found = np.empty((len(when), self.values.shape[1]))
        for count in np.unique(counts):
            own = counts == count
            rows = np.clip(after[own] - count // 2, first[own], end[own] - count)[:, None] + np.arange(count)
            widths = np.ptp(times[rows], axis=1, keepdims=True)
            powers = ((times[rows] - when[own, None]) / widths)[..., None] ** np.arange(count)
            weights = np.linalg.inv(powers)[:, derivative] / widths**derivative
            found[own] = np.einsum("tp,tpm->tm", weights, self.values[rows])
        return found
