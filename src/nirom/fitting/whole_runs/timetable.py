"""The times that a solver is asked for: more where its runs move too fast for those so far."""

from collections.abc import Sequence

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array, Indices
from nirom.fitting.projection import field_sizes
from nirom.fitting.task import Task
from nirom.fitting.whole_runs.curves import curve_through
from nirom.fom.runs import Run

SKETCH = 24  # random directions, in which a large state moves as it does in all
FINER = 2  # halvings of an interval at a time
MOST_TIMES = 6500
RUN_BYTES = 256 * 2**20
AROUND_BREAK = 4  # intervals between two breaks, at least


class Timetable:
    """A solver may expect even times, round them to its steps, or take its step from them.

    So finer times are adopted only if a run that is made again agrees with itself, and is better resolved.
    Failing that, even ones are tried; failing those too, the times stay.
    """

    def __init__(self, task: Task, tolerance: float) -> None:
        self._task, self._full = task, task.full
        self._allowed = task.policy.runs.gap_error * tolerance
        self._levels: Indices = np.zeros(len(task.full.even) - 1, dtype=np.int64)  # halvings of each interval
        promised_even = task.problem.solve is not None and not task.problem.runs_only
        self._ways, self._proven = ["uneven", "even"][promised_even:], False

    def make(self, mus: Array, spare: int = 0) -> list[Run]:
        """Runs at `mus`, each made again if need be, while over `spare` of the budget are left."""
        runs: list[Run] = []
        for k in range(len(mus)):
            if self._full.left > spare or not (runs or self._full.seconds):
                self._full.expect(mus[k : k + max(self._full.left - spare, 1)])
                runs += [self._resolved(run, spare) for run in self._full.make(mus[k : k + 1], spare)]
        return runs

    def resolved(self, runs: Sequence[Run], spare: int) -> list[Run]:
        """Runs that were made before, and again if need be."""
        return [
            self._resolved(run, spare) if np.isin(self._full.even, run.times).all() else run for run in runs
        ]

    def _resolved(self, run: Run, spare: int) -> Run:
        problem = self._full.simulator.problem
        while self._ways and self._full.left > spare:
            gaps = self._gaps(run)
            if gaps.sum() <= self._allowed and (
                self._proven or problem.breaks is None or "uneven" not in self._ways
            ):
                break
            known = self._times(self._levels, run.mu)
            levels = self._levels if self._proven and len(run.times) < len(known) else self._refined(gaps)
            times = self._times(levels, run.mu)
            if len(times) > min(MOST_TIMES, RUN_BYTES / (8 * problem.dof)) or len(times) == len(run.times):
                break
            again = self._full.again(run.mu[None], times)
            if again and self._is_better(again[0], run, gaps.sum()):
                run, self._levels, self._proven = again[0], levels, True
                self._full.improve(run)
                self._full.times_for = lambda mu: self._times(self._levels, mu)
            elif self._proven:
                self._allowed = 2 * gaps.sum()  # what is left is the solver's own noise
            else:
                self._ways.pop(0)
        return run

    def _is_better(self, again: Run, run: Run, gap: float) -> bool:
        fields, even = self._task.problem.field_indices, self._full.even
        apart = metrics.worst_field_error(again.scored_states(), run.scored_states(), even, fields)
        return apart <= self._allowed and self._gaps(again).sum() <= max(gap / 2, self._allowed)

    def _gaps(self, run: Run) -> Array:
        """What each of the even intervals adds to the error between the run's snapshots."""
        problem, states = self._task.problem, run.load()
        norms = metrics.field_norms(states, problem.field_indices)
        typical = np.where(norms.any(axis=1), np.sqrt((norms**2).mean(axis=1)), 1)
        mixing = np.random.default_rng(0).choice([-1.0, 1.0], (problem.dof, SKETCH)) / np.sqrt(SKETCH)
        for indices, size in zip(problem.field_indices.values(), typical, strict=True):
            mixing[indices] /= size
        sizes = field_sizes(metrics.yardsticks(norms), typical)
        gaps = curve_through(run.times, states @ mixing, sizes, problem.breaks_at(run.mu)).gaps
        return np.add.reduceat(gaps, np.searchsorted(run.times, self._full.even[:-1]))

    def _refined(self, gaps: Array) -> Indices:
        """Other runs may have the event anywhere between those that are known, so that stretch is refined."""
        order, levels = np.argsort(gaps), self._levels.copy()
        levels[order[np.cumsum(gaps[order]) > self._allowed / 2]] += FINER
        if self._ways[0] == "even":
            return np.full_like(levels, levels.max())
        levels = np.minimum(np.maximum.accumulate(levels), np.maximum.accumulate(levels[::-1])[::-1])
        places = np.arange(len(levels))
        return (levels - np.abs(places - places[:, None]) // 2).max(axis=1)  # the spacing changes gently

    def _times(self, levels: Indices, mu: Array) -> Array:
        problem, even = self._task.problem, self._full.even
        parts = (
            np.linspace(a, b, 2**level + 1)[1:-1] for a, b, level in zip(even, even[1:], levels, strict=False)
        )
        times = np.union1d(even, np.concatenate(list(parts)))
        if problem.breaks is None or self._ways[:1] != ["uneven"]:
            return times
        ends = np.union1d(problem.breaks_at(mu).clip(even[0], even[-1]), even[[0, -1]])
        for a, b in zip(ends, ends[1:], strict=False):
            few = ((a < times) & (times < b)).sum() < AROUND_BREAK
            for t in np.linspace(a, b, AROUND_BREAK + 1 if few else 2):
                if np.abs(times - t).min() > 1e-2 * min(b - a, even[1] - even[0]):
                    times = np.union1d(times, t)
        return times
