"""Interpolation as a rival of learned dynamics, on the runs that those have asked for."""

import numpy as np

from nirom.fitting.methods.method import Attempt, Brief, Method
from nirom.fitting.reduction import Reduction
from nirom.fitting.task import Task
from nirom.fitting.trials import Trial, best_of
from nirom.fitting.whole_runs.interpolating import Interpolator, expected_worst, pool_of
from nirom.fitting.whole_runs.tracks import tracks_of
from nirom.model.trust import Failures
from nirom.online.player import Player


class InterpolatedRuns(Method):
    """It enters a round only with a model that meets the goal, as no more samples would improve it."""

    name = "interpolation"

    def __init__(self, task: Task, first: Reduction) -> None:
        super().__init__(task, first)
        policy = task.policy.runs
        self._pool = pool_of(task.problem.box, policy, np.random.default_rng(task.seed))
        self._interpolators = [Interpolator(task.problem, share, policy) for share in (0.0, policy.arc_share)]

    @staticmethod
    def suits(task: Task) -> bool:
        """These runs were not asked for at the breaks, so what happens between two may be hidden."""
        return task.method == "auto" and task.problem.breaks is None

    def attempt(self, brief: Brief) -> Attempt | None:
        task, policy, goal = self.task, self.task.policy.runs, self.task.policy.goal * brief.tolerance
        runs = list(
            {r.run.mu.tobytes(): r for r in brief.reduction.runs if r.run.spans(task.problem)}.values()
        )
        pool = self._pool[~Failures(task.full.failed, task.succeeded).doubted(task.problem.box, self._pool)]
        if not runs or not len(pool):
            return None
        tracks, gauge = tracks_of(task.problem, runs, brief.modes)
        if (gap := max(track.gap for track in tracks)) > policy.gap_error * brief.tolerance:
            return None
        task.announce("interpolation")
        trials = []
        for interpolator in self._interpolators:
            made = interpolator.fit(tracks, gauge, brief.tolerance)
            error = float(np.hypot(expected_worst(made.errors(pool), policy), gap))
            cost = Player(made.model).cost / policy.evaluations
            trials.append(Trial(brief.reduction.basis, made.model, error, cost, 0.0, made.settings))
        best = best_of(trials, goal)
        return (
            Attempt(self, best, False, task.max_samples - task.source.calls) if best.error <= goal else None
        )
