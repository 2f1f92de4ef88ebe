"""Aligned runs as cubic splines on one set of knots, their principal components, and their time windows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from nirom._util.checks import Array, Flags, Indices
from nirom.basis.trajectories import Trajectory
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.models.interpolant import DEGREE, Interpolant
from nirom.policy import INTERPOLATION, KNOTS
from nirom.reductors.interpolation.time_warps import Alignment
from nirom.regression.gaussian_process import Covariance, GaussianProcess
from nirom.regression.least_squares import triangle
from nirom.regression.pieces import PiecewiseProcess


def knots_of(marks: Array) -> Indices:
    """Return the index into `marks` of each knot. Whole numbers are the ends and the breaks."""
    repeats = np.where(marks % 1 == 0, DEGREE, 1)
    repeats[[0, -1]] = DEGREE + 1
    return np.repeat(np.arange(len(marks)), repeats)


def _sites(knots: Array) -> Array:
    """Return the Greville abscissae: the time that each coefficient stands for."""
    return ((knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3).clip(knots[0], knots[-1])


def _spline(values: Array, knots: Array) -> BSpline:
    return make_interp_spline(_sites(knots), values, DEGREE, knots, check_finite=False)


def marks_for(alignment: Alignment, span: float, allowed: float) -> tuple[Array, float]:
    """Halve the panels until the splines are within `allowed`, or there can be no more.

    Returns:
        The progress at the edges of the panels, and the error that is left.
    """
    pieces = 1 if alignment.pacing else round(alignment.warps[0].progress[-1])
    each = KNOTS.first_panels if pieces < KNOTS.first_panels else 1
    marks = np.arange(pieces * each + 1) / each
    chosen = np.unique(np.linspace(0, len(alignment.warps) - 1, KNOTS.measured_runs).astype(int))
    while True:
        found = [
            _panel_errors(alignment.trajectories[i], alignment.warps[i](marks), marks, span) for i in chosen
        ]
        parts, peaks = np.max(found, axis=0)
        error = max(own.sum() for own, _ in found)
        split = (peaks > KNOTS.slack * allowed) & (parts > allowed / KNOTS.most_panels)
        split |= (error > allowed) & (parts >= KNOTS.split * parts.max())
        split &= np.diff(marks) > KNOTS.finest
        if not split.any() or len(marks) + split.sum() > KNOTS.most_panels:
            return marks, float(error)
        marks = np.union1d(marks, (marks[:-1] + np.diff(marks) / 2)[split])


def _panel_errors(run: Trajectory, edges: Array, marks: Array, span: float) -> Array:
    """Return each panel's part of the mean relative error, and its own mean. Past `span` there is none."""
    count = min(int(np.searchsorted(edges, span * (1 - 1e-9))), len(edges) - 1)
    edges, lacking = edges[: count + 1].clip(max=span), len(edges) - 1 - count
    knots = edges[knots_of(marks[: count + 1])]
    spline, inner = _spline(run.curve(_sites(knots)), knots), run.times[run.times < edges[-1]]
    ends = np.union1d(np.append(edges, edges[:-1] + np.diff(edges) / 3), inner[inner > 0])
    times = (ends[:-1] + ends[1:]) / 2
    errors = np.linalg.norm(spline(times) - run.curve(times), axis=1) / run.sizes_at(times)
    panels = (np.searchsorted(edges, times) - 1).clip(0, count - 1)
    parts = np.bincount(panels, errors * np.diff(ends), count)
    return np.pad([parts / edges[-1], parts / np.diff(edges)], ((0, 0), (0, lacking)))


@dataclass(frozen=True, eq=False)
class StaggeredKriging:
    """Kriging of runs that end at different stages: at each, the first `counts` (stage,) are known."""

    covariance: Covariance | PiecewiseProcess
    mus: Array
    counts: Indices

    def filled(self, values: Array) -> Array:
        """Return `values` (run, stage, n), with those that are not known interpolated from those that are.

        One interpolation through all of these is then, at each stage, that through the known ones.
        """
        values = values.copy()
        for count, stages, process in self._blocks(1, len(self.mus) - 1):
            guesses = process.interpolant(values[:count, stages].reshape(count, -1)).evaluate(
                self.mus[count:]
            )
            values[count:, stages] = guesses.reshape(len(guesses), -1, values.shape[2])
        return values

    def leave_one_out(self, values: Array) -> tuple[Array, Array]:
        """Return each run's values from the others alone, and the standard deviations (run, stage)."""
        guesses, deviations = values.copy(), np.zeros(values.shape[:2])
        for count, stages, process in self._blocks(2, len(self.mus)):
            found, own = process.leave_one_out(values[:count, stages].reshape(count, -1))
            guesses[:count, stages] = found.reshape(count, -1, values.shape[2])
            deviations[:count, stages] = own[:, None]
        return guesses, deviations

    def _blocks(
        self, least: int, most: int
    ) -> Iterator[tuple[int, Indices, GaussianProcess | PiecewiseProcess]]:
        for count in np.unique(self.counts[(least <= self.counts) & (self.counts <= most)]):
            yield (
                count,
                np.flatnonzero(self.counts == count),
                self.covariance.process(self.mus[:count]),
            )


@dataclass(frozen=True, eq=False)
class AlignedRuns:
    """Runs side by side, at the stages that the coefficients of their splines stand for.

    Attributes:
        marks, edges: the progress (panel + 1,) at which the panels meet, and each run's times there.
        values: (run, stage, mode); they have no meaning past a run's end.
        counts: how many runs (stage,) get that far.
        moves: how far (run, stage) the state moves between a stage's time and that of the first run, if the
            time warps are to be interpolated too.
        weights: those (stage,) that make a sum of squares the mean square of the relative error.
    """

    mus: Array
    marks: Array
    edges: Array
    knots: Array
    values: Array
    counts: Indices
    moves: Array
    weights: Array

    @classmethod
    def of(cls, alignment: Alignment, marks: Array, span: float) -> "AlignedRuns":
        edges = np.array([warp(marks) for warp in alignment.warps])
        knots = edges[:, knots_of(marks)]
        sites = np.array([_sites(row) for row in knots])
        counts = np.logical_and.accumulate(sites <= span * (1 + 1e-9)).sum(axis=0).clip(1)
        pairs = list(zip(alignment.trajectories, sites.clip(max=span), strict=True))
        values = np.array([run.curve(row) for run, row in pairs])
        sizes = np.quantile([run.sizes_at(row) for run, row in pairs], 0.1, axis=0)
        moves = np.zeros(sites.shape)
        if not alignment.pacing and np.ptp(sites, axis=0).any():
            speeds = [np.linalg.norm(run.curve(row, 1), axis=1) for run, row in pairs]
            moves = (sites - sites[0]) * np.median(speeds, axis=0)
        reach = (knots[:, DEGREE + 1 :] - knots[:, : -DEGREE - 1]).mean(axis=0) / ((DEGREE + 1) * span)
        mus = np.array([run.mu for run, _ in pairs])
        return cls(mus, marks, edges, knots, values, counts, moves, np.sqrt(reach) / sizes)

    def controls(self, kriging: StaggeredKriging) -> Array:
        """Return the coefficients (run, stage, mode). Past its end a run changes as the others do there."""
        values = self.values
        if self.counts[-1] < len(values):
            values = np.cumsum(kriging.filled(np.diff(values, axis=1, prepend=0)), axis=1)
        return np.array([_spline(*pair).c for pair in zip(values, self.knots, strict=True)])

    def common_scores(self, allowed: float) -> Array:
        """Return the `scores` of most of the runs, over the stages that those all reach."""
        count = max(self.counts[-1], math.ceil(INTERPOLATION.tuning_share * len(self.mus)))
        return self.scores(self.values[:count, : (self.counts >= count).sum()], allowed)

    def scores(self, values: Array, allowed: float) -> Array:
        """Return the principal components (run, component) of the first runs and stages, within `allowed`."""
        runs, stages, _ = values.shape
        rows = np.concatenate([values - values[0], self.moves[:runs, :stages, None]], axis=2)
        rows = (rows * self.weights[:stages, None]).reshape(runs, -1)
        rows -= rows.mean(axis=0)
        axes, sizes, _ = np.linalg.svd(triangle(rows.T).T, full_matrices=False)
        scores = (axes * sizes)[:, sizes > 1e-13 * sizes[0]]
        rests = np.sqrt(np.cumsum(scores[:, ::-1] ** 2, axis=1)[:, ::-1]).max(axis=0)
        return scores[:, rests > allowed] - scores[:, rests > allowed].mean(axis=0)


def in_windows(model: Interpolant, runs: Sequence[Trajectory], metric: Array, allowed: float) -> Interpolant:
    """Return the model in the time windows that lift fastest, if any pay. They add an error of `allowed`.

    A front takes many modes in all, but few while it crosses a short stretch (Copeland, Cheung, Huynh and
    Choi, 2022).
    """
    if model.modes < INTERPOLATION.window_modes:
        return model
    mus, controls, reading = np.array([run.mu for run in runs]), len(model.shapes), INTERPOLATION.reading
    knots = model.edges(mus)[:, model.knots]
    sizes = np.array([run.sizes_at(_sites(row)) for run, row in zip(runs, knots, strict=True)])
    used, shapes = knots[:, :controls] < model.span, model.shapes @ metric
    paths = np.tensordot(model.amplitudes.evaluate(mus), shapes, (1, 1)) * (used / sizes)[..., None]
    best, least = model, INTERPOLATION.window_gain * model.modes * (DEFAULT_INTERVALS + reading)
    for count in (count for count in INTERPOLATION.window_counts if DEGREE * count < controls):
        bounds = np.linspace(DEGREE, controls, count + 1).astype(int)
        windows = [slice(first - DEGREE, end) for first, end in zip(bounds, bounds[1:], strict=False)]
        found = [_local_modes(paths[:, rows], used[:, rows], allowed) for rows in windows]
        ranks = np.array([needed for _, needed in found])
        if (cost := ranks.mean() * (DEFAULT_INTERVALS + reading * count)) < least:
            axes = np.array([own[: ranks.max()] for own, _ in found])
            axes *= (np.arange(ranks.max()) < ranks[:, None])[..., None]
            parts = np.concatenate([shapes[rows] @ own.T for rows, own in zip(windows, axes, strict=True)])
            frames = axes @ np.linalg.inv(metric)
            best, least = replace(model, shapes=parts, cuts=bounds[1:-1], frames=frames), cost
    return best


def _local_modes(paths: Array, used: Flags, allowed: float) -> tuple[Array, int]:
    """Return the principal axes (mode, mode) of `paths` (run, control, mode), and how many each run needs."""
    axes = np.linalg.svd(triangle(paths.reshape(-1, paths.shape[2])))[2]
    energies = ((paths @ axes.T) ** 2).sum(axis=1) / used.sum(axis=1, keepdims=True).clip(1)
    return axes, max(1, int((np.cumsum(energies[:, ::-1], axis=1).max(axis=0) > allowed**2).sum()))
