"""Time warps, by which all runs reach their events together: a front passes one place, a wave has one phase.

The warps follow the declared breaks and the length of each path, or come from curve registration.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from nirom import sampling
from nirom._util.checks import Array, Flags
from nirom.basis.trajectories import Trajectory
from nirom.models.forms import monomials
from nirom.models.radial import RadialSum
from nirom.models.terms import up_to_degree
from nirom.parameters import Box
from nirom.policy import WARPS
from nirom.regression.gaussian_process import Covariance, GaussianProcess


@dataclass(frozen=True, eq=False)
class TimeWarp:
    """A rising map from the progress of a run to its time. Progress k is its k-th break, or else its end."""

    progress: Array
    times: Array

    def __call__(self, progress: Array) -> Array:
        return np.interp(progress, self.progress, self.times)


@dataclass(frozen=True, eq=False)
class Alignment:
    """Some runs, and the time warp of each.

    If the warps follow a law, that at any mu is `pacing`(mu) times `paces`. Then runs may end at different
    progress, and the one that gets farthest comes first.
    """

    trajectories: Sequence[Trajectory]
    warps: Sequence[TimeWarp]
    pacing: RadialSum | None = None
    paces: Sequence[TimeWarp] = ()


def by_arc_length(trajectories: Sequence[Trajectory], span: float, share: float) -> Alignment:
    """Align the breaks. Between two, `share` of the progress is by arc length, and the rest by time."""
    pairs = zip(trajectories, _anchors(trajectories, span), strict=True)
    return Alignment(trajectories, [_arc_warp(own, anchors, share) for own, anchors in pairs])


def _anchors(trajectories: Sequence[Trajectory], span: float) -> Array:
    """Return the start, the breaks and the end (run, anchor). A break that a run lacks lies at its end."""
    rows = [np.sort(own.breaks) for own in trajectories]
    most = max(map(len, rows))
    table = np.array([np.pad(row, (0, most - len(row)), constant_values=span) for row in rows]).clip(0, span)
    table = np.unique(table[:, ((table > 0) & (table < span)).any(axis=0)], axis=1)
    table = np.pad(table if table.shape[1] <= WARPS.most_breaks else table[:, :0], ((0, 0), (1, 1)))
    table[:, -1] = span
    ends = np.cumsum(np.maximum(np.diff(table), WARPS.apart * span), axis=1)
    return np.pad(ends / ends[:, -1:] * span, ((0, 0), (1, 0)))


def _arc_warp(trajectory: Trajectory, anchors: Array, share: float) -> TimeWarp:
    steps, count = np.arange(len(anchors), dtype=float), len(trajectory.times)
    if not share:
        return TimeWarp(steps, anchors)
    places = np.linspace(0, count - 1, (count - 1) * WARPS.subdivisions + 1)
    times = np.union1d(np.interp(places, np.arange(count), trajectory.times), anchors)
    times = times[(times >= 0) & (times <= anchors[-1])]
    values = trajectory.curve(times)
    creep = 1e-6 * (np.linalg.norm(np.ptp(values, axis=0)) or 1) * np.diff(times) / anchors[-1]
    length = np.append(0, np.cumsum(np.linalg.norm(np.diff(values, axis=0), axis=1) + creep))
    by_length = np.interp(length, np.interp(anchors, times, length), steps)
    return TimeWarp(share * by_length + (1 - share) * np.interp(times, anchors, steps), times)


def by_registration(box: Box, trajectories: Sequence[Trajectory], span: float) -> Alignment | None:
    """Match each run to the one that gets farthest, by the direction in which its state moves.

    The matching is dynamic time warping (Sakoe and Chiba, 1978). A smooth law in mu is fitted to the
    matches, and gives the warps. So a slow run ends at a progress that others pass. The result is None if
    the runs are too few, or follow no law under which time goes forward.
    """
    unit, steps = box.to_unit(np.array([own.mu for own in trajectories])), WARPS.steps
    if not box.axes or len(trajectories) < box.axes + 3:
        return None
    rows = sorted(set(sampling.farthest(unit, unit[:0], min(WARPS.most_matched, len(unit)))))
    some = [trajectories[row] for row in rows]
    warps = by_arc_length(some, span, 0.5).warps
    found = [_moves(own, warp, steps) for own, warp in zip(some, warps, strict=True)]
    times, moves = np.array([own for own, _ in found]), np.array([own for _, own in found])
    ahead, tried = int(np.linalg.norm(unit[rows] - 0.5, axis=1).argmin()), list[int]()
    while ahead not in tried and len(tried) < WARPS.most_leaders:
        tried.append(leader := ahead)
        theirs, valid = _matches(moves, *_moves(some[leader], warps[leader], 2 * steps))
        late = (theirs >= WARPS.late * theirs[:, -1:]).argmax(axis=1, keepdims=True)
        ahead = int(np.take_along_axis(theirs / times, late, 1).argmax())
    if valid.sum(axis=1).min() < WARPS.panels:
        return None
    beyond = np.linspace(span, WARPS.margin * span, 50)[1:]
    grid, rng = np.append(warps[leader](np.linspace(0, 1, 2 * steps + 1)), beyond), np.random.default_rng(0)
    sites = np.vstack([sampling.corners(box.axes, rng), sampling.maximin(8 + 8 * box.axes, box.axes, rng)])
    mus = np.unique(box.from_unit(sites), axis=0)
    law = _law(unit[rows], theirs, times, valid, grid, box.to_unit(mus))
    return _following(box, mus, law, grid, trajectories, span)


def _moves(trajectory: Trajectory, warp: TimeWarp, steps: int) -> tuple[Array, Array]:
    """Return the middle (step,) and the direction (step, mode) of each step."""
    edges = warp(np.linspace(0, 1, steps + 1))
    moves = np.diff(trajectory.curve(edges), axis=0)
    return (edges[1:] + edges[:-1]) / 2, moves / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300)


def _matches(moves: Array, times: Array, theirs: Array) -> tuple[Array, Flags]:
    """Return the leader's time (run, step) that each move matches, and whether that is within its run."""
    (runs, steps, _), pad = moves.shape, WARPS.strides - 1
    totals = np.full((runs, pad + len(theirs)), np.inf, np.float32)
    totals[:, pad] = 0
    strides = np.zeros((steps, runs, len(theirs)), np.int8)
    for step, stride in enumerate(strides):
        best = np.full(stride.shape, np.inf, np.float32)
        for length in range(WARPS.strides):
            tried = totals[:, pad - length :][:, : len(theirs)] + WARPS.stiffness * (length - 2) ** 2
            np.putmask(stride, tried < best, length)
            np.minimum(best, tried, out=best)
        totals[:, pad:] = best + 1 - moves[:, step] @ theirs.T
    places = [totals[:, pad:].argmin(axis=1)]
    for stride in strides[:0:-1]:
        places.append(places[-1] - stride[np.arange(runs), places[-1]])
    found = np.array(places[::-1]).T
    return times[found], (found > 2) & (found < len(theirs) - 1)


def _law(unit: Array, theirs: Array, times: Array, valid: Flags, grid: Array, sites: Array) -> Array:
    """Return the time (site, grid) at which a run reaches each of the leader's times.

    The logarithm of their ratio is a spline in the leader's time, and a polynomial in the place in the
    unit cube. It is fitted by iteratively reweighted least squares.
    """
    axes, steps, panels = unit.shape[1], 2 * WARPS.steps, WARPS.panels
    affordable = (d for d in (3, 2) if WARPS.runs_per_term * math.comb(axes + d, d) <= len(unit))
    terms = up_to_degree(axes, next(affordable, 1))
    knots = np.pad(grid[: steps + 1 : steps // panels], 3, "edge")

    def splines(at: Array) -> Array:
        return BSpline.design_matrix(at.clip(0, knots[-1]), knots, 3).toarray()

    at, own = theirs[valid], monomials(2 * unit - 1, terms)[np.nonzero(valid)[0]]
    columns = (splines(at)[:, :, None] * own[:, None]).reshape(len(at), -1)
    targets = np.log(times[valid] / at)
    rough = np.kron(np.diff(np.eye(panels + 3), axis=0), np.eye(len(terms)))
    penalty = WARPS.steadiness * rough.T @ rough + 1e-6 * np.eye(rough.shape[1])
    weights = sharpness = np.interp(at, grid, grid / np.gradient(grid)).clip(max=steps) / steps
    for _ in range(WARPS.reweightings):
        weighted = columns.T * weights**2
        found = np.linalg.solve(weighted @ columns + penalty, weighted @ targets)
        misses = np.abs(columns @ found - targets) * sharpness
        weights = sharpness / np.hypot(1, misses / (WARPS.outlying * np.median(misses) + 1e-12))
    logarithms = monomials(2 * sites - 1, terms) @ found.reshape(-1, len(terms)).T @ splines(grid).T
    ratios = np.exp(logarithms.clip(-WARPS.most_logarithm, WARPS.most_logarithm))
    rises = np.maximum(np.diff(grid * ratios), WARPS.slowest * ratios[:, 1:] * np.diff(grid))
    return np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))


def _following(
    box: Box, mus: Array, law: Array, grid: Array, trajectories: Sequence[Trajectory], span: float
) -> Alignment | None:
    """Turn the `law` at `mus` into a radial sum, which a model can hold. Progress 1 is the farthest end."""
    left, values, _ = np.linalg.svd(law[:, 1:] / grid[1:], full_matrices=False)
    parts, rates = left[:, values > WARPS.negligible * values[0]], np.full(box.size, box.axes**-0.5)
    covariance = Covariance(box, 0, np.where(box.logarithmic, 0.0, 1.0), rates, 1e-9)
    pacing, table = GaussianProcess(covariance, mus).interpolant(parts), parts.T @ law
    times = pacing.evaluate(np.array([own.mu for own in trajectories])) @ table
    if (np.diff(times) <= 0).any() or times[:, -1].min() < span:
        return None
    progress = grid / max(np.interp(span, row, grid) for row in times)
    order = np.argsort([np.interp(1, progress, row) for row in times], kind="stable").tolist()
    warps, paces = ([TimeWarp(progress, row) for row in rows] for rows in (times[order], table))
    return Alignment([trajectories[row] for row in order], warps, pacing, paces)
