"""Operator inference (Peherstorfer and Willcox, 2016): reduced dynamics by regression on the slopes of runs.

The regularisation is chosen by integrating, as McQuarrie, Huang and Willcox (2021) do. This is the method
for driven problems that have runs alone, and for waves, which no interpolation resolves from few runs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from nirom._util.checks import Flags
from nirom.basis.projection import ProjectedRun, model_error, project, projection_error
from nirom.basis.trajectories import trajectories_of, unchecked_time_error
from nirom.errors import warn
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.policy import BASIS, DRIVEN, INFERENCE, NOISE, SEARCH, VALIDATION
from nirom.problem import Problem
from nirom.reductors.dynamics import Trial, function_unknowns, restricted
from nirom.reductors.from_runs import RunsReductor, two_valued
from nirom.reductors.operator_inference.readout import direct_unknowns, side_by_side, with_readout
from nirom.reductors.operator_inference.regression import infer
from nirom.reductors.reductor import Candidate, Context, Limit, Options, Proposal, select
from nirom.runtime.interpolation import runner_for
from nirom.sources.noise import noise_level


class OperatorInference(RunsReductor):
    """It is slow, so it waits while an interpolation does well. With a velocity, it serves only a fit that is
    cut short before it has any model."""

    method = "dynamics"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._finer = 1.0  # the factor by which its modes are more exact than usual

    @staticmethod
    def suits(problem: Problem, options: Options) -> bool:
        return not (problem.steady or options.is_recipe)

    def fit(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        wanted = self.context.problem.runs_only or (self.source.stopped and rival == math.inf)
        return super().fit(runs, rival) if wanted else None

    def propose(self) -> Proposal:
        if self.context.problem.runs_only:
            return super().propose()
        return Proposal.exhausted("samples of the velocity serve better", Limit.REGRESSION)

    def learn(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        problem, mus = self.context.problem, np.array([run.mu for run in runs])
        unvouched = two_valued(problem.box, mus)
        if rival < math.inf and not problem.inputs and self.options.method == "auto" and not self.is_chosen:
            early = self.source.spare and len(runs) < INFERENCE.head_start * min(
                self.source.checks, VALIDATION.most_checks
            )
            waits = rival <= self.context.goal(0.0) or (early and rival < SEARCH.unresolved)
            if waits or self.has_lost or unvouched or len(runs) < INFERENCE.fewest_runs:
                return None
        made = self._driven(runs) if problem.inputs else self._whole(runs)
        gains = not self.latest or made.error < INFERENCE.gain * self.latest.error
        self.has_lost = self.options.method == "auto" and made.error > rival and not gains
        few = problem.inputs and (
            len(runs) < DRIVEN.fewest_runs or (problem.box.axes and not np.ptp(mus, axis=0).any())
        )
        if self.source.full.most or not (unvouched or few) or not self.options.tolerance:
            return made
        if unvouched and not self.is_chosen:
            warn(
                f"The runs have {unvouched[0]} at two values only, "
                "which vouch for no dynamics between. Add a third."
            )
        error = max(made.error, self.options.tolerance)
        return replace(made, error=error, floors={**made.floors, Limit.RUNS: error})

    def _whole(
        self, runs: Sequence[Run], finer: float = 1, modes: int | None = None, note: bool = True
    ) -> Candidate:
        """Return dynamics of all unknowns, on modes that are `finer` times as exact as usual."""
        context, problem = self.context, self.context.problem
        error = BASIS.runs_error * context.tolerance / finer
        basis, projected = context.pod.reduce(runs, error, modes or self.options.modes)
        context.announce(f"dynamics on {basis.modes} modes")
        noisy = problem.inputs and noise_level(self.source.full, runs) > NOISE.faint * context.tolerance
        trajectories, metric = trajectories_of(problem, projected, DEFAULT_INTERVALS if noisy else math.inf)
        floor = projection_error(projected, basis.modes)

        def keep(trial: Trial) -> None:
            if note and (not self.interim or trial.error < self.interim.error):
                self.interim = self._candidate(basis, runs, trial, floor)

        trial = infer(context, basis, trajectories, metric, context.goal(floor), keep)
        made = self._candidate(basis, runs, trial, floor)
        return replace(
            made,
            floors={**made.floors, Limit.TIMES: min(unchecked_time_error(problem, trajectories), made.error)},
        )

    def _driven(self, runs: Sequence[Run]) -> Candidate:
        """Waves need modes that hold next to nothing, so more are tried where more runs have not helped."""
        found = [self._with_direct_fields(runs)] if self._direct.any() else []
        if found and found[0].error <= found[0].goal:
            return found[0]
        (factor, finest), whole = DRIVEN.finer_modes, self._whole(runs, self._finer)
        before = INFERENCE.gain * self.latest.error if self.latest else 0.0
        stalled = whole.error > max(whole.goal / SEARCH.goal, before) and not self.options.modes
        while stalled and whole.error > whole.goal and self._finer < finest:
            wider = self._whole(runs, factor * self._finer)
            if not wider.error < INFERENCE.gain * whole.error:
                break
            whole, self._finer = wider, factor * self._finer
        return select([*found, whole])

    @cached_property
    def _direct(self) -> Flags:
        return direct_unknowns(self.context.problem, self.source.runs) | function_unknowns(self.context)

    def _with_direct_fields(self, runs: Sequence[Run]) -> Candidate:
        """Return dynamics of the other fields, from which those that answer at once are read out."""
        context, reference = self.context, self.context.pod.reference
        context.announce("fields that answer at once")
        error = BASIS.runs_error * context.tolerance
        read, targets = context.pod.reduce(restricted(runs, self._direct, reference), error, None)
        moving = None
        if not self._direct.all():
            modes = self.options.modes and max(1, self.options.modes - read.modes)
            moving = self._whole(restricted(runs, ~self._direct, reference), modes=modes, note=False)
        trial = with_readout(context, moving, read, targets)
        basis = side_by_side([moving.basis] if moving else [], trial.dynamics.states, read)
        projected: list[ProjectedRun] = project(runs, basis, context.norm)
        error = max(
            trial.error, moving.error if moving else 0, model_error(runner_for(trial.dynamics), projected)
        )
        floor = projection_error(projected, basis.modes)
        self.interim = self._candidate(
            basis, runs, replace(trial, error=error, goal=context.goal(floor)), floor
        )
        return self.interim

    def _candidate(self, basis: Basis, runs: Sequence[Run], trial: Trial, floor: float) -> Candidate:
        rated = trial.error, trial.goal, trial.cost, trial.settings
        return Candidate(basis, trial.dynamics, runs, *rated, {Limit.BASIS: floor})
