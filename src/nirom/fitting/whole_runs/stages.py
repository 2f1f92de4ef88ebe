"""Runs side by side, at the stages that the coefficients of their splines stand for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.fitting.regressors.least_squares import triangle
from nirom.fitting.whole_runs.knots import knots_of, sites_of, spline_through
from nirom.fitting.whole_runs.staggered import Staggered
from nirom.fitting.whole_runs.tracks import Track
from nirom.models.interpolant import DEGREE

TUNING_SHARE = 2 / 3  # of runs that end at different stages: a kernel is tuned on what so many share


@dataclass(frozen=True, eq=False)
class Stages:
    """The run that gets farthest comes first.

    Attributes:
        edges: (run, panel + 1), of each one's panels, in time.
        values: (run, stage, mode); of no meaning past a run's end.
        counts: (stage,), how many runs get that far.
        moves: (run, stage), by how far the state moves between a stage's time and that of the first run,
            if the clocks are to be interpolated too.
        weights: (stage,), which make a sum of squares the mean square of the relative error.
    """

    mus: Array
    edges: Array
    knots: Array
    values: Array
    counts: Indices
    moves: Array
    weights: Array

    @classmethod
    def of(cls, tracks: Sequence[Track], edges: Array, marks: Array, span: float, moving: bool) -> "Stages":
        knots = edges[:, knots_of(marks)]
        sites = np.array([sites_of(row) for row in knots])
        counts = np.logical_and.accumulate(sites <= span * (1 + 1e-9)).sum(axis=0).clip(1)
        pairs = list(zip(tracks, sites.clip(max=span), strict=True))
        values = np.array([track.curve(row) for track, row in pairs])
        sizes = np.quantile([track.sizes_at(row) for track, row in pairs], 0.1, axis=0)
        moves = np.zeros(sites.shape)
        if moving and np.ptp(sites, axis=0).any():
            speeds = [np.linalg.norm(track.curve(row, 1), axis=1) for track, row in pairs]
            moves = (sites - sites[0]) * np.median(speeds, axis=0)
        reach = (knots[:, DEGREE + 1 :] - knots[:, : -DEGREE - 1]).mean(axis=0) / ((DEGREE + 1) * span)
        mus = np.array([track.mu for track in tracks])
        return cls(mus, edges, knots, values, counts, moves, np.sqrt(reach) / sizes)

    def controls(self, kriging: Staggered) -> Array:
        """The coefficients (run, stage, mode). Past its end a run changes as the others do there."""
        values = self.values
        if self.counts[-1] < len(values):
            values = np.cumsum(kriging.filled(np.diff(values, axis=1, prepend=0)), axis=1)
        return np.array([spline_through(*pair).c for pair in zip(values, self.knots, strict=True)])

    def common_scores(self, allowed: float) -> Array:
        """The `scores` of the first runs, over the stages that they all reach."""
        count = max(self.counts[-1], math.ceil(TUNING_SHARE * len(self.mus)))
        return self.scores(self.values[:count, : (self.counts >= count).sum()], allowed)

    def scores(self, values: Array, allowed: float) -> Array:
        """The principal components (run, component) of the first runs and stages that leave `allowed`."""
        runs, stages, _ = values.shape
        rows = np.concatenate([values - values[0], self.moves[:runs, :stages, None]], axis=2)
        rows = (rows * self.weights[:stages, None]).reshape(runs, -1)
        rows -= rows.mean(axis=0)
        axes, sizes, _ = np.linalg.svd(triangle(rows.T).T, full_matrices=False)
        scores = (axes * sizes)[:, sizes > 1e-13 * sizes[0]]
        rests = np.sqrt(np.cumsum(scores[:, ::-1] ** 2, axis=1)[:, ::-1]).max(axis=0)
        return scores[:, rests > allowed] - scores[:, rests > allowed].mean(axis=0)
