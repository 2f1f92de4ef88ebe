"""Learned dynamics: sample the reduced velocity, regress it, and choose by integrating."""

import math
from dataclasses import replace

import numpy as np

from nirom.fitting.methods import step_errors
from nirom.fitting.methods.method import Attempt, Brief, Method
from nirom.fitting.methods.sampler import Sampler
from nirom.fitting.methods.selection import compete, families, is_plateau
from nirom.fitting.parametric import encoding_for, initial_operator
from nirom.fitting.reduction import Reduction
from nirom.fitting.task import Task
from nirom.fitting.trials import Trial, best_of
from nirom.models.contents import learned
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator
from nirom.models.signals import Signals
from nirom.runtime.engine import Engine
from nirom.runtime.path import EXCURSION
from nirom.runtime.simd import LANES


class LearnedDynamics(Method):
    name = "dynamics"

    def __init__(self, task: Task, first: Reduction) -> None:
        super().__init__(task, first)
        self._policy = task.policy.dynamics
        self._timed = task.depends_on_time([run.run for run in first.runs])
        signals = self._record_forcing(first) if self._timed and task.model == "auto" else None
        self._encoding = encoding_for(task.problem, task.source.map_steps, signals, rich=task.model == "auto")
        self._sampler = Sampler(task, first, self._timed, self._encoding)
        self._step_error = self._policy.step_error

    def attempt(self, brief: Brief) -> Attempt:
        if self._sampler.basis is not brief.reduction.basis:
            self._sampler = Sampler(self.task, brief.reduction, self._timed, self._encoding)
        self._sampler.grow(brief.growth, brief.modes, brief.best)
        self.task.announce(f"regression on {brief.modes} modes, {self.task.samples_taken} samples")
        goal, policy = self.task.policy.goal * brief.tolerance, self._policy
        trials = self._race(brief, goal)
        best = best_of(trials, goal)
        if goal < best.error < 1 and self._step_error > policy.tightest * policy.step_error:
            tighter = step_errors.tightened(best, brief.reduction.runs, policy)
            if tighter:
                self._step_error /= policy.tighten
                trials, best = [tighter], tighter
        return Attempt(self, best, is_plateau(trials, best.error, policy), self._sampler.left)

    def least_cost(self, brief: Brief) -> float:
        """That of an affine velocity."""
        return (brief.modes + 1) * math.ceil(brief.modes / LANES)

    def finished(self, trial: Trial, reduction: Reduction, goal: float) -> Trial:
        """With its region widened to hold its paths on the runs, which proved accurate: a fast excursion
        between two snapshots would otherwise cost every prediction its trust."""
        if self.task.problem.inputs:  # its steps stay exact, so that a stepper agrees with a whole run
            return trial
        trial = step_errors.loosened(trial, reduction.runs, goal, self._policy)
        dynamics, engine = learned(trial.dynamics), Engine(learned(trial.dynamics))
        mus = np.array([run.run.mu for run in reduction.runs])
        reports = engine.run(mus, engine.schedule("auto", 1, None))[1]
        more = (max(1.0, reports[:, EXCURSION].max()) - 1) * (dynamics.upper - dynamics.lower) / 2
        wider = replace(dynamics, lower=dynamics.lower - more, upper=dynamics.upper + more)
        return replace(trial, dynamics=wider)

    def _record_forcing(self, reduction: Reduction) -> Signals | None:
        """At the mean states of the first run and the last ones, and parameters that are nothing special."""
        task, policy, runs = self.task, self._policy, reduction.runs
        mus = task.source.problem.box.unremarkable(policy.signal_probes)
        probes = [(runs[-k % len(runs)].reduced.mean(axis=0), mu) for k, mu in enumerate(mus)]
        spare = [(run.reduced.mean(axis=0), task.held_still(run.run).mu) for run in runs]
        accuracy = policy.signal_error * (task.tolerance or task.policy.assumed_tolerance)
        most_calls = int(policy.signal_share * task.max_samples)
        return task.source.signals(reduction.basis, probes, spare, accuracy, most_calls)

    def _race(self, brief: Brief, goal: float) -> list[Trial]:
        task, policy, sampler = self.task, self._policy, self._sampler
        basis, runs, modes = brief.reduction.basis, brief.reduction.runs, brief.modes
        accuracy = policy.initial_error * brief.tolerance
        initial = initial_operator(task.problem, basis.truncated(modes), self._encoding, accuracy, task.rng)
        region = sampler.region(modes, initial)
        errors = step_errors.allowed(self._step_error * min(brief.tolerance, policy.loosest), runs, policy)

        def as_dynamics(velocity: Operator) -> Dynamics:
            t_final, map_steps = task.problem.t_final, task.source.map_steps
            return Dynamics(velocity, initial, *region, t_final, map_steps, *errors, self._encoding)

        series = families(task, sampler.samples(modes), sampler.sizes(modes))
        return compete(series, as_dynamics, brief, goal, policy, task.progress.offer)
