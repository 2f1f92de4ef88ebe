"""Runs with few snapshots at different times: what one of them lacks, the others may show."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from nirom._util.checks import Array
from nirom.fitting.whole_runs.curves import Curve, curve_through
from nirom.models.forms import monomials
from nirom.models.terms import up_to_degree

MOST_POOLED = 20_000  # snapshots
MOST_COLUMNS = 600
DISTINCT = 2  # the runs together have at least so many times the times of one, or they have nothing to share
GAIN = 0.7  # a trend is used if it leaves this share of the error between snapshots
SMOOTHING = 1e-4  # of a typical snapshot's weight: it only bridges panels that no snapshot falls in

Series = tuple[Array, Array, Array]  # the times, values and sizes of one run


def pooled_curves(runs: Sequence[Series], unit: Array) -> list[Curve] | None:
    """Each run as a trend that all share, a polynomial in their places `unit` (run, axis), plus its own rest.

    None if no trend restores left-out snapshots better than each run does alone.
    """
    pooled = np.concatenate([times for times, _, _ in runs])
    distinct, longest = (
        np.unique((pooled / pooled.max()).round(6)) * pooled.max(),
        max(len(run[0]) for run in runs),
    )
    if (
        len(pooled) > MOST_POOLED
        or len(distinct) < DISTINCT * longest
        or min(len(run[0]) for run in runs) < 3
    ):
        return None
    masks = [
        np.pad((np.arange(len(t) - 2) + k) % 3 > 0, 1, constant_values=True)
        for k, (t, _, _) in enumerate(runs)
    ]
    thinned = [(t[m], y[m], s[m]) for (t, y, s), m in zip(runs, masks, strict=True)]

    def missed(trends: Sequence[BSpline | None]) -> float:
        total = 0.0
        for (times, values, sizes), mask, trend in zip(runs, masks, trends, strict=True):
            rest = values - trend(times) if trend else values
            spline = make_interp_spline(times[mask], rest[mask], 1 if trend else min(3, mask.sum() - 1))
            total += np.trapezoid(np.linalg.norm(spline(times) - rest, axis=1) / sizes, times)
        return total

    errors = {
        (panels, degree): missed(_trends(thinned, unit, distinct, panels, degree))
        for degree in range(3)
        for panels in (4, 8, 16, 32, 64)
        if (panels + 3) * math.comb(unit.shape[1] + degree, degree) <= min(MOST_COLUMNS, len(pooled) / 2)
    }
    if not errors or min(errors.values()) > GAIN * missed([None] * len(runs)):
        return None
    trends = _trends(runs, unit, distinct, *min(errors, key=errors.__getitem__))
    return [
        replace(curve_through(t, y - trend(t), s, np.empty(0)), trend=trend)
        for (t, y, s), trend in zip(runs, trends, strict=True)
    ]


def _trends(runs: Sequence[Series], unit: Array, distinct: Array, panels: int, degree: int) -> list[BSpline]:
    """Least squares, on panels that crowd towards the start."""
    knots = np.pad(np.quantile(distinct, np.linspace(0, 1, panels + 1) ** 1.5), 3, mode="edge")
    terms = monomials(2 * unit - 1, up_to_degree(unit.shape[1], degree))
    rows = [
        np.kron(BSpline.design_matrix(times, knots, 3, extrapolate=True).toarray(), own) / sizes[:, None]
        for (times, _, sizes), own in zip(runs, terms, strict=True)
    ]
    design, targets = np.vstack(rows), np.vstack([values / sizes[:, None] for _, values, sizes in runs])
    rough = np.kron(
        np.diff(np.eye(panels + 3), 3, axis=0), np.diag(np.append(1, np.full(terms.shape[1] - 1, 100)))
    )
    rough *= SMOOTHING * np.median(np.linalg.norm(design, axis=1))
    found = np.linalg.lstsq(np.vstack([design, rough]), np.pad(targets, ((0, len(rough)), (0, 0))))[0]
    return [BSpline(knots, own @ found.reshape(panels + 3, len(own), -1), 3) for own in terms]
