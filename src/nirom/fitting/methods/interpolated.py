"""Interpolation as a rival of learned dynamics, on the runs that those have asked for."""

import numpy as np

from nirom.fitting.course import Offer
from nirom.fitting.methods.method import Attempt, Brief, Method
from nirom.fitting.reduction import Reduction
from nirom.fitting.task import Task
from nirom.fitting.trials import Trial
from nirom.fitting.whole_runs.estimates import pool_of
from nirom.fitting.whole_runs.interpolating import Interpolators
from nirom.fitting.whole_runs.tracks import tracks_of
from nirom.fom.runs import distinct


class InterpolatedRuns(Method):
    """It enters a round only with a model that meets the goal, as no more samples would improve it."""

    name = "interpolation"

    def __init__(self, task: Task, first: Reduction) -> None:
        super().__init__(task, first)
        self._pool = pool_of(task.problem.box, task.policy.runs, np.random.default_rng(task.seed))
        self._interpolators = Interpolators(task.problem, task.policy.runs)
        self._missed: tuple | None = None  # what it last missed the goal with, and would again

    @staticmethod
    def suits(task: Task) -> bool:
        """These runs were not asked for at the breaks, so what happens between two may be hidden."""
        return task.method == "auto" and task.problem.breaks is None

    def attempt(self, brief: Brief) -> Attempt | None:
        task, policy, goal = self.task, self.task.policy.runs, self.task.policy.goal * brief.tolerance
        usable = distinct([run.run for run in brief.reduction.runs if run.run.spans(task.problem)])
        projected, pool = {run.run: run for run in brief.reduction.runs}, task.hopeful(self._pool)
        runs = [projected[run] for run in usable]
        if not runs or self._missed == (setting := (brief.reduction.basis, len(runs), brief.modes)):
            return None
        tracks, gauge = tracks_of(task.problem, runs, brief.modes)
        if (gap := max(track.gap for track in tracks)) > policy.gap_error * brief.tolerance:
            return None
        task.announce("interpolation")
        made, error = self._interpolators.best(tracks, gauge, brief.tolerance, pool, goal, gap)
        task.progress.offer(Offer(brief.reduction.basis, made.model, made.settings, error, runs[0].run))
        self._missed = setting if error > goal else None
        cost = made.cost / policy.evaluations
        trial = Trial(brief.reduction.basis, made.model, error, cost, 0.0, made.settings)
        return Attempt(self, trial, False, task.max_samples - task.source.calls) if error <= goal else None
