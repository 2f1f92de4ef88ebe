"""The times that a solver is asked for: more where its runs move too fast for those so far."""

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array, Indices
from nirom.basis.projection import smallest_field
from nirom.fom.runs import FullRuns, Run
from nirom.policy import TIME_GRID
from nirom.regression.time_series import splines_through


class TimeGrid:
    """Refines the output times of the runs, until they can be interpolated in time within a tolerance.

    A solver may expect even times, round them to its steps, or take its step from them. So finer times are
    adopted only if a run that is made again agrees with itself, and is better resolved. Failing that, even
    ones are tried; failing those too, the times stay.
    """

    def __init__(self, full: FullRuns, tolerance: float) -> None:
        self._full, self._allowed, problem = full, TIME_GRID.error * tolerance, full.dispatch.problem
        self._levels: Indices = np.zeros(len(full.even) - 1, dtype=np.int64)  # halvings of each interval
        promised_even = problem.solve is not None and not problem.runs_only
        self._ways, self._proven = ["even"] if promised_even else ["uneven", "even"], False

    def make(self, mus: Array, reserve: int) -> None:
        """Make runs at `mus`, each again if need be, while over `reserve` of the budget are left."""
        full = self._full
        for k in range(len(mus)):
            if full.left > reserve or not full.seconds:
                full.expect(mus[k : k + max(full.left - reserve, 1)])
                for run in full.make(mus[k : k + 1], reserve):
                    self.resolve(run, reserve)

    def resolve(self, run: Run, reserve: int) -> None:
        """Make a run again at finer times until it is resolved. The better run takes its place."""
        full, problem = self._full, self._full.simulator.problem
        while self._ways and full.left > reserve:
            errors = self._errors(run)
            lacks_breaks = problem.breaks is not None and "uneven" in self._ways and not self._proven
            if errors.sum() <= self._allowed and not lacks_breaks:
                return
            is_behind = self._proven and len(run.times) < len(self._times(self._levels, run.mu))
            levels = self._levels if is_behind else self._refined(errors)
            times = self._times(levels, run.mu)
            most = min(TIME_GRID.most_times, TIME_GRID.run_bytes / (8 * problem.dof))
            if len(times) > most or len(times) == len(run.times):
                return
            again = full.again(run.mu[None], times)
            if again and self._is_better(again[0], run, errors.sum()):
                run, self._levels, self._proven = again[0], levels, True
                full.improve(run)
                full.times_for = lambda mu: self._times(self._levels, mu)
            elif self._proven:
                self._allowed = 2 * errors.sum()  # what is left is the solver's own noise
            else:
                self._ways.pop(0)

    def _is_better(self, again: Run, run: Run, error: float) -> bool:
        first, second = (self._sketch(own, run)[0][own.scored] for own in (again, run))
        sizes = self._sketch(run, run)[1][run.scored]
        apart = metrics.time_average(metrics.row_norms(first - second) / sizes, self._full.even)
        return apart <= self._allowed and self._errors(again).sum() <= max(error / 2, self._allowed)

    def _errors(self, run: Run) -> Array:
        """Return what each even interval adds to the error between snapshots."""
        errors = splines_through(
            run.times, *self._sketch(run, run), self._full.problem.breaks_at(run.mu)
        ).errors
        return np.add.reduceat(errors, np.searchsorted(run.times, self._full.even[:-1]))

    def _sketch(self, run: Run, like: Run) -> tuple[Array, Array]:
        """Return a run in a few random directions and its outputs, each scaled by its size in the run `like`.

        The second result holds the distances (time,) that could put some quantity of `like` 100 % off.
        """
        norm, size = self._full.norm, TIME_GRID.sketch
        sizes = norm.sizes_of(like.load(), like.scored, like.floor)
        typical = np.sqrt((sizes**2).mean(axis=1))
        gains = metrics.ratio(np.ones(1), typical)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self._full.problem.dof, size)) / np.sqrt(size)
        mixing = np.zeros_like(signs)
        for indices, gain in zip(norm.parts, gains, strict=False):
            mixing[indices] = gain * signs[indices]
        mixing = np.hstack([mixing, norm.weights.T * gains[norm.fields :]])
        return run.load() @ mixing, smallest_field(sizes, typical)

    def _refined(self, errors: Array) -> Indices:
        """Return finer levels. Other runs may have an event anywhere between those that are known."""
        order, levels = np.argsort(errors), self._levels.copy()
        levels[order[np.cumsum(errors[order]) > self._allowed / 2]] += TIME_GRID.halvings
        if self._ways[0] == "even":
            return np.full_like(levels, levels.max())
        levels = np.minimum(np.maximum.accumulate(levels), np.maximum.accumulate(levels[::-1])[::-1])
        places = np.arange(len(levels))
        return (levels - np.abs(places - places[:, None]) // 2).max(axis=1)  # the spacing changes gently

    def _times(self, levels: Indices, mu: Array) -> Array:
        problem, even, least = self._full.problem, self._full.even, TIME_GRID.between_breaks
        parts = [np.linspace(a, b, 2**n + 1)[1:-1] for a, b, n in zip(even, even[1:], levels, strict=False)]
        times = np.union1d(even, np.concatenate(parts))
        if problem.breaks is None or self._ways[:1] != ["uneven"]:
            return times
        ends = np.union1d(problem.breaks_at(mu).clip(even[0], even[-1]), even[[0, -1]])
        for a, b in zip(ends, ends[1:], strict=False):
            few = ((a < times) & (times < b)).sum() < least
            for t in np.linspace(a, b, least + 1 if few else 2):
                if np.abs(times - t).min() > 1e-2 * min(b - a, even[1] - even[0]):
                    times = np.union1d(times, t)
        return times
