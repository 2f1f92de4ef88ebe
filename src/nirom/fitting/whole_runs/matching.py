"""Clocks by which the runs do the same thing at once: a front passes one place, a wave has one phase.

Each run is matched to the one that gets farthest, by the direction in which its state moves (dynamic time
warping). A smooth law in mu is fitted to the matches, and that law is the clock. So a slow run ends at a
progress that others pass.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline

from nirom._util.checks import Array, Flags
from nirom.fitting.sampling import design
from nirom.fitting.whole_runs.alignment import Clock, Timing, clocks_for
from nirom.fitting.whole_runs.kriging import Covariance, Process
from nirom.fitting.whole_runs.tracks import Track
from nirom.models.forms import monomials
from nirom.models.terms import up_to_degree
from nirom.parameters import Box

MOST_MATCHED = 40  # runs: the law has few coefficients
STEPS = 200  # of a run, half of them by the length of its path; the leader has twice as many
STRIDES = 7  # a step of a run passes fewer than so many of the leader's
STIFFNESS = 0.0025  # the price of a squared change of stride, beside 1 - cosine: it breaks ties
MOST_LEADERS = 3  # the centre leads first, and then whichever run is ahead...
LATE = 0.8  # ...at this share of its matches: after that, one that has passed the leader matches nothing
PANELS = 4  # of the law in time
STEADINESS = 1e-2  # weight of its changes in time, which carries it on past the end of a run
ROUNDS, OUTLYING = 4, 3  # it is fitted so often, with less weight on matches so many times the median off
RUNS_PER_TERM = 1.5
MOST_LOGARITHM = 4.0  # of the ratio of two clocks
SLOWEST = 0.3  # of its mean rate so far: no clock runs slower, as it might where the runs end unalike
MARGIN = 1.25  # the law is drawn to this times the leader's end, as it may have another run lead
EXACT = 1e-4  # a smaller part of the law is left out


def matched(box: Box, tracks: Sequence[Track], span: float) -> Timing | None:
    """None if the runs are too few, or follow no law under which time goes forward."""
    unit = box.to_unit(np.array([track.mu for track in tracks]))
    if not box.axes or len(tracks) < box.axes + 3:
        return None
    far = design.farthest(unit, unit[:0], min(MOST_MATCHED, len(unit)))
    rows = np.flatnonzero(design.among(unit, far))
    some = [tracks[row] for row in rows.tolist()]
    clocks = clocks_for(some, span, 0.5)
    steps = [_moves(track, clock, STEPS) for track, clock in zip(some, clocks, strict=True)]
    times, moves = np.array([own for own, _ in steps]), np.array([own for _, own in steps])
    ahead, tried = int(np.linalg.norm(unit[rows] - 0.5, axis=1).argmin()), list[int]()
    while ahead not in tried and len(tried) < MOST_LEADERS:
        tried.append(leader := ahead)
        theirs, valid = _matches(moves, *_moves(some[leader], clocks[leader], 2 * STEPS))
        late = (theirs >= LATE * theirs[:, -1:]).argmax(axis=1, keepdims=True)
        ahead = int(np.take_along_axis(theirs / times, late, 1).argmax())
    if valid.sum(axis=1).min() < PANELS:
        return None
    grid = np.append(
        clocks[leader](np.linspace(0, 1, 2 * STEPS + 1)), np.linspace(span, MARGIN * span, 50)[1:]
    )
    rng = np.random.default_rng(0)
    sites = np.vstack([design.corners(box.axes, rng), design.maximin(8 + 8 * box.axes, box.axes, rng)])
    mus = np.unique(box.from_unit(sites), axis=0)
    law = _law(unit[rows], theirs, times, valid, grid, box.to_unit(mus))
    return _timing(box, mus, law, grid, tracks, span)


def _moves(track: Track, clock: Clock, steps: int) -> tuple[Array, Array]:
    """The middle (step,) and the direction (step, mode) of each step."""
    edges = clock(np.linspace(0, 1, steps + 1))
    moves = np.diff(track.curve(edges), axis=0)
    return (edges[1:] + edges[:-1]) / 2, moves / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300)


def _matches(moves: Array, times: Array, theirs: Array) -> tuple[Array, Flags]:
    """The leader's time (run, step) that each of the `moves` matches, and whether it is within its run."""
    runs, steps, _ = moves.shape
    totals = np.full((runs, STRIDES - 1 + len(theirs)), np.inf, np.float32)
    totals[:, STRIDES - 1] = 0
    strides = np.zeros((steps, runs, len(theirs)), np.int8)
    for step, stride in enumerate(strides):
        best = np.full(stride.shape, np.inf, np.float32)
        for length in range(STRIDES):
            tried = totals[:, STRIDES - 1 - length :][:, : len(theirs)] + STIFFNESS * (length - 2) ** 2
            np.putmask(stride, tried < best, length)
            np.minimum(best, tried, out=best)
        totals[:, STRIDES - 1 :] = best + 1 - moves[:, step] @ theirs.T
    places = [totals[:, STRIDES - 1 :].argmin(axis=1)]
    for stride in strides[:0:-1]:
        places.append(places[-1] - stride[np.arange(runs), places[-1]])
    found = np.array(places[::-1]).T
    return times[found], (found > 2) & (found < len(theirs) - 1)


def _law(unit: Array, theirs: Array, times: Array, valid: Flags, grid: Array, sites: Array) -> Array:
    """The time (site, grid) at which a run reaches each of the leader's. The logarithm of their ratio is a
    spline in the leader's time, and a polynomial in the place in the unit cube."""
    axes = unit.shape[1]
    degree = max(d for d in (1, 2, 3) if d == 1 or RUNS_PER_TERM * math.comb(axes + d, d) <= len(unit))
    terms, knots = up_to_degree(axes, degree), np.pad(grid[: 2 * STEPS + 1 : 2 * STEPS // PANELS], 3, "edge")

    def splines(at: Array) -> Array:
        return BSpline.design_matrix(at.clip(0, knots[-1]), knots, 3).toarray()

    at, own = theirs[valid], monomials(2 * unit - 1, terms)[np.nonzero(valid)[0]]
    columns, targets = (
        (splines(at)[:, :, None] * own[:, None]).reshape(len(at), -1),
        np.log(times[valid] / at),
    )
    rough = np.kron(np.diff(np.eye(PANELS + 3), axis=0), np.eye(len(terms)))
    penalty = STEADINESS * rough.T @ rough + 1e-6 * np.eye(rough.shape[1])
    weights = sharpness = np.interp(at, grid, grid / np.gradient(grid)).clip(max=2 * STEPS) / (2 * STEPS)
    for _ in range(ROUNDS):
        weighted = columns.T * weights**2
        found = np.linalg.solve(weighted @ columns + penalty, weighted @ targets)
        misses = np.abs(columns @ found - targets) * sharpness
        weights = sharpness / np.hypot(1, misses / (OUTLYING * np.median(misses) + 1e-12))
    logarithms = monomials(2 * sites - 1, terms) @ found.reshape(-1, len(terms)).T @ splines(grid).T
    ratios = np.exp(logarithms.clip(-MOST_LOGARITHM, MOST_LOGARITHM))
    steps = np.maximum(np.diff(grid * ratios), SLOWEST * ratios[:, 1:] * np.diff(grid))
    return np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))


def _timing(
    box: Box, mus: Array, law: Array, grid: Array, tracks: Sequence[Track], span: float
) -> Timing | None:
    """The `law` at `mus` as a radial sum, which a model can hold. Progress 1 is the farthest end of a run."""
    left, values, _ = np.linalg.svd(law[:, 1:] / grid[1:], full_matrices=False)
    parts = left[:, values > EXACT * values[0]]
    rates = np.full(box.size, box.axes**-0.5)
    covariance = Covariance(box, 0, np.where(box.logarithmic, 0.0, 1.0), rates, 1e-9)
    pacing, table = Process(covariance, mus).interpolant(parts), parts.T @ law
    times = pacing.evaluate(np.array([track.mu for track in tracks])) @ table
    if (np.diff(times) <= 0).any() or times[:, -1].min() < span:
        return None
    progress = grid / max(np.interp(span, row, grid) for row in times)
    return Timing([Clock(progress, row) for row in times], pacing, [Clock(progress, row) for row in table])
