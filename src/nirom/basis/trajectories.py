"""Projected runs as functions of time, in coordinates in which distance means error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array
from nirom.basis.projection import ProjectedRun, smallest_field, typical_sizes
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.problem import Problem
from nirom.regression.time_series import Splines, Stencils, pooled_splines, splines_through


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A run as y = r @ metric, in which a change of `sizes` (time,) could put some quantity 100 % off.

    Its `times` and `breaks` count from t_initial, and `curve` gives y and its slope at any time.
    """

    projected: ProjectedRun
    times: Array
    values: Array
    sizes: Array
    breaks: Array
    curve: Splines | Stencils

    @property
    def mu(self) -> Array:
        return self.projected.run.mu

    def rougher(self) -> Splines | Stencils:
        """Return a curve of lower degree, by which the error of its own is estimated."""
        if isinstance(self.curve, Stencils):
            return self.curve.rougher()
        degree = max(self.curve.degree - 2, 1)
        return splines_through(self.times, self.values, self.sizes, self.breaks, degree)

    def sizes_at(self, times: Array) -> Array:
        return np.interp(times, self.times, self.sizes)


def trajectories_of(
    problem: Problem, runs: Sequence[ProjectedRun], most_times: float = math.inf
) -> tuple[list[Trajectory], Array]:
    """Return the runs, thinned to about `most_times`, and the factor (mode, mode) of their shared metric."""
    typical = typical_sizes(runs)
    metric = runs[0].decoder.metric(typical)
    series, breaks = [], []
    for run in runs:
        own, kept = run.run, slice(None, None, max(1, round(len(run.reduced) / most_times)))
        sizes = smallest_field(run.limits.sizes, typical)
        series.append((own.times[kept] - problem.t_initial, run.reduced[kept] @ metric, sizes[kept]))
        times = problem.breaks_at(own.mu)
        breaks.append((np.union1d(times, own.drive.breaks) if own.drive else times) - problem.t_initial)
    curves: Sequence[Splines | Stencils] | None = None
    if problem.inputs:
        curves = [Stencils(*one[:2], own) for one, own in zip(series, breaks, strict=True)]
    elif problem.breaks is None:
        curves = pooled_splines(series, problem.box.to_unit(np.array([run.run.mu for run in runs])))
    curves = curves or [splines_through(*one, own) for one, own in zip(series, breaks, strict=True)]
    parts = zip(runs, series, breaks, curves, strict=True)
    return [Trajectory(run, *one, own, curve) for run, one, own, curve in parts], metric


def time_error(trajectory: Trajectory) -> float:
    """Return the error that is to be expected between the snapshots of a trajectory."""
    return float(trajectory.curve.errors.sum()) if isinstance(trajectory.curve, Splines) else 0.0


def unchecked_time_error(problem: Problem, trajectories: Sequence[Trajectory]) -> float:
    """Return the worst `time_error` of those that lack a snapshot at some time that counts in an error."""
    even = problem.even_times(DEFAULT_INTERVALS)
    slack = 1e-3 * np.diff(even).min()

    def lacks_any(times: Array) -> bool:
        return bool((np.searchsorted(times, even + slack) == np.searchsorted(times, even - slack)).any())

    return max((time_error(own) for own in trajectories if lacks_any(own.projected.run.times)), default=0.0)
