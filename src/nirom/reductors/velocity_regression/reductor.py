"""Regression of the reduced velocity to a tolerance (Bai and Peng, 2021).

The samples lie near trajectories, and each model is judged by integrating it at the parameters of the runs.
Samples cost less than runs, so this method comes first, and it suits many parameters. With many modes it is
slow to learn and to run, so it then gives way to another method.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from nirom import sampling
from nirom._util.checks import Array
from nirom.basis.pod import warn_of_rank
from nirom.basis.projection import fewest_modes, model_error, projection_error
from nirom.fom.runs import Run
from nirom.models.basis import require_modes
from nirom.policy import BASIS, DESIGN, DYNAMICS, REGRESSION, SAMPLES, SEARCH
from nirom.problem import Problem
from nirom.reductors.dynamics import Trial, engine_of, function_unknowns, loosened, with_steps
from nirom.reductors.reductor import Candidate, Context, Limit, Options, Proposal, Reductor, select
from nirom.reductors.velocity_regression.functions import with_functions
from nirom.reductors.velocity_regression.greedy_basis import GreedyBasis, quantities
from nirom.reductors.velocity_regression.training import Trainer
from nirom.runtime.path import EXCURSION
from nirom.sources.solver import SolverSource


class Remedy(StrEnum):
    SAMPLES = "add samples"
    MODES = "add modes"
    RUNS = "add runs"
    SEPARATE = "separate the fields"
    RESUME = "resume the dynamics"


@dataclass(frozen=True)
class Plan:
    """A remedy, why it is taken, and the `modes` in all that it leads to."""

    remedy: Remedy
    reason: str
    modes: int = 0


class VelocityRegression(Reductor):
    """Each round does one thing: it tests the basis on new runs, or makes models from more samples."""

    method = "dynamics"
    source: SolverSource

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._plan: Plan | Proposal = Plan(Remedy.RUNS, "there is no basis yet")
        self._taken: Remedy | None = None  # in this round
        self._reduced: GreedyBasis
        self._trainer: Trainer | None = None
        self._best: Trial | None = None  # on the present basis
        self._modes = self._idle = 0  # the rounds since the error made progress
        self._lowest, self._step_error, self._projection = math.inf, DYNAMICS.step_error, 0.0
        self._explored = True  # whether the basis held on new runs before their budget ran out
        options = context.options
        self._may_yield = options.method == "auto" and bool(options.tolerance) and not options.modes
        self._resumed_bid = REGRESSION.hopeless * self.source.full.most

    @staticmethod
    def suits(problem: Problem, options: Options) -> bool:
        return not (problem.runs_only or options.is_recipe)

    def propose(self) -> Proposal:
        plan, axes = self._plan, self.context.problem.axes
        if isinstance(plan, Proposal):
            return plan
        if plan.remedy is Remedy.RESUME:
            return Proposal(plan.remedy, plan.reason, expected_runs=self._resumed_bid)
        if not self._modes:
            return Proposal(plan.remedy, plan.reason, min(2**axes, DESIGN.first_corners) + 1)
        tests = max(min(BASIS.least_tests + axes, BASIS.most_tests), len(self.source.runs) // 4)
        is_slow = self._best and self._best.cost > SEARCH.dear  # others may do better
        bid = (
            REGRESSION.hopeless * self.source.full.most
            if is_slow and self.options.method == "dynamics"
            else 0
        )
        return Proposal(plan.remedy, plan.reason, tests if plan.remedy is Remedy.RUNS else 0, bid)

    def refine(self, count: int) -> Array:
        plan, box = self._plan, self.context.problem.box
        assert isinstance(plan, Plan)
        self._taken, self._modes = plan.remedy, plan.modes or self._modes
        if not self._modes:
            corners = sampling.corners(box.axes, self.context.rng, max(1, count - 1))
            return self.source.untried(box.from_unit(np.vstack([corners, np.full(box.axes, 0.5)])))[:count]
        if plan.remedy is Remedy.RUNS:
            self._renew(self._reduced.renewed())
            return self._reduced.test_points(count)
        return np.empty((0, box.size))

    def fit(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        taken, self._taken, plan = self._taken, None, self._plan
        waits = isinstance(plan, Proposal) or (plan.remedy is Remedy.RESUME and not taken)
        if waits or self.source.stopped or not runs:
            return None
        if not self._modes:
            self._plan = self._start(runs)
        elif taken is Remedy.RESUME:
            self._plan = self._resume(runs)
        elif taken is Remedy.SEPARATE:
            self._renew(self._reduced.renewed(quantities(self.context, runs[0].load())))
            self._plan = self._tested(False)
        elif taken in (Remedy.SAMPLES, Remedy.MODES):
            return self._regress()
        elif self._reduced.hold(runs) or taken:
            if isinstance(plan, Plan) and plan.remedy is Remedy.RUNS:
                self._plan = self._tested(bool(self._reduced.held) and self._reduced.holds(self._projection))
            elif self._best:  # these runs have validated a model, and it failed on them
                self._lowest = model_error(engine_of(self._best.dynamics), self._reduced.runs)
                self._plan = self._diagnose(self._lowest, plateau=False)
        return None

    @property
    def _goal(self) -> float:
        return self.context.goal(projection_error(self._reduced.runs, self._modes))

    @property
    def _has_few_parameters(self) -> bool:
        return self.context.problem.box.axes <= REGRESSION.few_parameters

    def _renew(self, reduced: GreedyBasis) -> None:
        if not self._modes or reduced is not self._reduced:
            self._reduced, self._best, self._modes = reduced, None, reduced.modes_for(self._projection)

    def _start(self, runs: Sequence[Run]) -> Plan | Proposal:
        self._projection = BASIS.dynamics_error * self.context.tolerance * bool(self.options.tolerance)
        self._renew(GreedyBasis(self.context, runs))
        is_slow = self._has_few_parameters and self._modes > REGRESSION.many_modes
        if is_slow and self._may_yield and self.source.spare:
            return Plan(Remedy.RESUME, "the other methods expect too many runs")
        return self._tested(False)

    def _resume(self, runs: Sequence[Run]) -> Plan | Proposal:
        """An affine velocity is learned at once. Any other waits until no other method is left."""
        if self._resumed_bid < math.inf and not self.source.velocities.is_affine(runs[-1]):
            self._resumed_bid = math.inf
            return Plan(Remedy.RESUME, "nothing else is left to try")
        self._reduced.hold(runs)
        self._renew(self._reduced.renewed())
        self._may_yield, self._idle = False, 0
        if self._resumed_bid == math.inf and self._modes > REGRESSION.most_nonlinear:
            return Proposal.exhausted("no nonlinear velocity can be learned on so many modes", Limit.BASIS)
        return self._tested(True)

    def _tested(self, holds: bool) -> Plan | Proposal:
        """Return the plan after a test of the basis, which is tested again unless it `holds`."""
        self._modes, source = self._reduced.modes_for(self._projection), self.source
        untried = len(source.untried(source.box_pool()))
        if not holds and source.spare and untried:
            return Plan(Remedy.RUNS, "the basis has yet to hold on new runs")
        self._explored = holds or not untried
        if self.options.modes and not self._trainer:
            require_modes(
                self.options.modes, self.context.problem.dof, sum(len(run.times) for run in source.runs)
            )
            warn_of_rank(self._modes, self.options.modes)
        if self.options.max_samples - source.samples < SAMPLES.fewest and self._trainer:
            return Proposal.exhausted("the budget of samples is spent", Limit.BUDGET)
        return Plan(
            Remedy.SAMPLES, "the basis holds" if self._explored else "no runs are left to test the basis"
        )

    def _regress(self) -> Candidate:
        context, runs, goal = self.context, self._reduced.runs, self._goal
        context.announce("sampling")
        self._trainer = trainer = self._trainer or Trainer(context, self.source, self._reduced)
        trainer.add_samples(self._reduced, self._modes, REGRESSION.growth)
        context.announce(f"regression on {self._modes} modes, {self.source.samples} samples")
        most_cost = SEARCH.dear if self._may_yield and self._has_few_parameters else math.inf
        trials = trainer.trials(self._modes, goal, self._step_error, most_cost, self._note)
        best = select(trials)
        plateau = _is_plateau(trials, best.error)
        if goal < best.error < 1 and self._step_error > DYNAMICS.tightest * DYNAMICS.step_error:
            wanted = DYNAMICS.tighter_gain * best.error  # over many oscillations, the errors of steps add up
            if (tighter := with_steps(best, 1 / DYNAMICS.tighten, runs, wanted)).error < wanted:
                best, plateau, self._step_error = tighter, False, self._step_error / DYNAMICS.tighten
        if best.error <= goal and not context.problem.inputs:  # else a stepper must agree with a whole run
            best = self._widened(loosened(best, runs))
        gain, self._lowest = self._lowest / max(best.error, 1e-300), min(self._lowest, best.error)
        self._idle = 0 if gain > 1 / SEARCH.progress or not self._best else self._idle + 1
        self._best = best if not self._best or best.error <= self._lowest else self._best
        self._plan = self._diagnose(best.error, plateau)
        lags = self._lowest > SEARCH.unresolved or self._idle >= REGRESSION.restless
        lags |= self._lowest > goal / SEARCH.goal and gain < REGRESSION.slow_gain
        if self._may_yield and self.source.spare and self._lowest > goal and lags:
            self._plan = Plan(Remedy.RESUME, "the other methods expect too many runs")
        self.interim, made = None, with_functions(context, self._candidate(best))
        if made.error > goal >= best.error and self._may_yield and self.source.spare:
            self._plan = Plan(Remedy.RESUME, "the other methods expect too many runs")
        return made

    def _diagnose(self, error: float, plateau: bool) -> Plan | Proposal:
        """Tell from the latest model's `error` whether the basis or the regression is at fault."""
        assert self._trainer
        reduced, goal, problem = self._reduced, self._goal, self.context.problem
        floor = projection_error(reduced.runs, self._modes)
        on_floor = plateau or floor > max(goal, error / REGRESSION.near_projection)
        at_basis = on_floor and self._modes < problem.dof
        limit = Limit.REGRESSION
        if at_basis:
            limit = Limit.BASIS if self._explored or self.options.modes else Limit.BUDGET
        if not self._trainer.samples_left:
            return Proposal.exhausted(
                "the budget of samples is spent", limit if at_basis or self._idle else Limit.BUDGET
            )
        stalled = f"{self._idle} rounds made no progress"
        if self._idle >= REGRESSION.patience:
            return Proposal.exhausted(stalled, limit)
        if not at_basis:
            wider = self._widen(floor, error, stalled) if self._idle >= REGRESSION.restless else None
            return wider or Plan(Remedy.SAMPLES, "a better regression should give better paths")
        unstable = error > REGRESSION.unstable * max(floor, goal)
        if unstable and not reduced.parts and quantities(self.context, reduced.runs[0].run.load()):
            return Plan(Remedy.SEPARATE, "the projected system is far worse than the projection")
        why = "a better regression would not give better paths"
        return self._widen(floor, error, why) or Proposal.exhausted(
            f"{why}, and there can be no more modes", limit
        )

    def _widen(self, floor: float, error: float, why: str) -> Plan | None:
        """Plan to lower the projection error by the factor that `error` is off, with runs if needed."""
        reduced, modes = self._reduced, self._modes
        if self.options.modes or modes == self.context.problem.dof:
            return None
        wanted = floor / float(np.clip(REGRESSION.overshoot * error / self._goal, *REGRESSION.lowering))
        enough, most = fewest_modes(reduced.runs, wanted), int(REGRESSION.mode_growth * modes) + 1
        if enough is None and self.source.spare and reduced.gains_from_runs(wanted):
            self._projection = wanted
            return Plan(Remedy.RUNS, f"{why}, and no modes so far project to {wanted:.1e}")
        more = min(max(enough or most, modes + 1), most, reduced.basis.modes)
        return Plan(Remedy.MODES, why, more) if more > modes else None

    def _widened(self, trial: Trial) -> Trial:
        """Widen the trusted region to the paths on the runs, which proved accurate even between snapshots."""
        dynamics, engine = trial.dynamics, engine_of(trial.dynamics)
        mus = np.array([run.run.mu for run in self._reduced.runs])
        farthest = max(1.0, engine.run(mus, engine.schedule("auto", 1, None))[1][:, EXCURSION].max())
        more = (farthest - 1) * (dynamics.upper - dynamics.lower) / 2
        return replace(
            trial, dynamics=replace(dynamics, lower=dynamics.lower - more, upper=dynamics.upper + more)
        )

    def _note(self, trial: Trial) -> None:
        if not function_unknowns(self.context).any():  # else it is no whole model yet
            self.interim = self._candidate(trial)

    def _candidate(self, trial: Trial) -> Candidate:
        runs, floor = self._reduced.runs, projection_error(self._reduced.runs, self._modes)
        rated = trial.error, trial.goal, trial.cost, trial.settings
        return Candidate(
            self._reduced.basis, trial.dynamics, [own.run for own in runs], *rated, {Limit.BASIS: floor}
        )


def _is_plateau(misfits: dict[Trial, float], best_error: float) -> bool:
    """Return whether a much better regression gave no better paths, or none can be better."""
    finest = min(misfits, key=misfits.__getitem__)
    if misfits[finest] < REGRESSION.exact_misfit or best_error > 1:
        return misfits[finest] < REGRESSION.good_misfit
    coarse = [trial.error for trial, misfit in misfits.items() if misfit > REGRESSION.finer * misfits[finest]]
    return max(min(coarse, default=np.inf), finest.error) < REGRESSION.no_better * best_error
