"""The search for a surrogate that meets a tolerance. docs/fitting.md describes it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.assembly import initial_operator
from nirom.fitting.projection import projection_error
from nirom.fitting.reduction import Reduction, quantities
from nirom.fitting.sampler import Sampler
from nirom.fitting.sampling import design
from nirom.fitting.sampling.forcing import find_signals
from nirom.fitting.selection import Round, Trial, compete, covering, families, loosened, retried
from nirom.fitting.task import Outcome, Task
from nirom.model.basis import Basis, require_modes, warn_of_rank
from nirom.model.dynamics import Dynamics
from nirom.model.forms import Operator
from nirom.model.signals import Signals

# Shares of the tolerance. The margins stand for the parameters that no run has tried.
GOAL = 0.5  # on the runs that guide the choice
ACCEPTED = 0.65  # on the validation runs
PROJECTION = 0.3  # for the basis alone
STEP_ERROR = 0.01  # for a step of the integrator
SIGNAL_ERROR = 0.2  # for a panel of a recorded forcing, before it is halved once more

GUIDE_ERROR = 0.2  # a surrogate better than this says where to sample
UNSTABLE = 8  # the ratio of error to projection error from which the projection itself is at fault
PATIENCE = 4  # rounds without progress


def search(task: Task) -> Outcome:
    """Alternate sampling and selection; add modes, samples or runs, whichever is the limit."""
    return _Search(task).run()


@dataclass(frozen=True, eq=False)
class _Best:
    trial: Trial
    basis: Basis


class _Search:
    def __init__(self, task: Task) -> None:
        self.task, box = task, task.problem.box
        budget = task.full.left
        self.checks = min(
            8 + 2 * box.size, 24, budget if task.snapshots and budget < 4 else max(1, budget // 3)
        )
        corners = design.corners(box.size, task.rng, min(8, max(1, budget - self.checks - 1)))
        first = task.first_runs(np.vstack([corners, np.full(box.size, 0.5)])[: budget - self.checks])
        self.timed = task.depends_on_time(first)
        self.reduction = Reduction(task.problem, first, task.modes)
        self.signals = self._find_signals() if self.timed and task.model == "auto" else None
        self.projection = PROJECTION * (task.tolerance or 0)
        self.step_error, self.basis_was_limit = STEP_ERROR, False
        self.best: _Best | None = None
        self._settle_basis()
        if task.modes:
            require_modes(task.modes, task.problem.dof, sum(len(run.reduced) for run in self.reduction.runs))
            warn_of_rank(self.modes, task.modes)
        # With no tolerance, the aim is what the given modes allow.
        self.tolerance = (
            task.tolerance or max(1.3 * projection_error(self.reduction.runs, self.modes), 1e-10) / GOAL
        )
        self.goal = GOAL * self.tolerance

    def _find_signals(self) -> Signals | None:
        """From the first run and the last two, each in mid course."""
        task, runs = self.task, self.reduction.runs
        probes = [(run.reduced[len(run.reduced) // 2], run.run.mu) for run in [runs[0], *runs[1:][-2:]]]
        accuracy = SIGNAL_ERROR * (task.tolerance or 1e-5)
        return find_signals(task.oracle, self.reduction.basis, probes, accuracy, task.max_samples // 4)

    def _settle_basis(self) -> None:
        """Make runs until the basis holds, and start sampling afresh."""
        task, reduction = self.task, self.reduction
        task.announce("full runs")
        self.explored = reduction.explore(task.full, self.checks, self.projection, task.modes, task.rng)
        reachable = max(self.projection, 1.3 * projection_error(reduction.runs, reduction.basis.modes))
        self.modes = min(task.modes or reduction.modes_for(reachable) or 1, reduction.basis.modes)
        self.sampler = Sampler(task, reduction, self.timed, self.signals)

    def run(self) -> Outcome:
        task, idle = self.task, 0
        while True:
            before = self.best.trial.error if self.best else np.inf
            result = self._round()
            if self.best is None or result.best().error < before:
                self.best = _Best(result.best(), self.reduction.basis)
            trial, basis = self.best.trial, self.best.basis
            idle = 0 if trial.error < 0.8 * before else idle + 1
            if trial.error <= self.goal:
                trial = covering(loosened(trial, self.reduction.runs, self.goal), self.reduction.runs)
                self.best = _Best(trial, basis)
                error, runs = task.validate(basis, trial.dynamics, self.checks)
                checked = self._outcome(error, "" if error <= ACCEPTED * self.tolerance else "budget")
                if (
                    not checked.limit
                    or task.tolerance is None
                    or task.full.left < self.checks
                    or not self._samples_left()
                ):
                    return checked
                # These runs guide the choice from here on, so the next validation takes new ones.
                self.reduction.hold(runs)
                self.best = replace(self.best, trial=replace(trial, error=error))
                if projection_error(self.reduction.runs, self.modes) > self.goal * 0.8:
                    self._add_modes(error)
                continue
            limit = self._next(result, idle)
            if limit:
                error = task.validate(basis, trial.dynamics, self.checks)[0] if self.checks else trial.error
                assured = max(error, trial.error) <= ACCEPTED * self.tolerance or task.tolerance is None
                return self._outcome(error, "" if assured else limit)

    def _next(self, result: Round, idle: int) -> str:
        """Prepare the next round; or, if none can help, return what the limit is."""
        best = result.best()
        floor = projection_error(self.reduction.runs, self.modes)
        of_basis = self.modes < self.task.problem.dof and (
            result.basis_is_limit() or self.goal < floor > best.error / 1.5
        )
        # A plateau far above the projection error, with a poor pointwise fit, is the regression's own.
        of_basis = of_basis and not 30 * floor < best.error < best.candidate.misfit
        self.basis_was_limit = of_basis
        short_of_runs = not self.explored and not self.task.modes
        limit = ("budget" if short_of_runs else "basis") if of_basis else "regression"
        if not self._samples_left():
            return limit if of_basis or idle else "budget"
        if idle >= PATIENCE:
            return limit
        if of_basis and best.error > UNSTABLE * max(floor, self.goal / 4) and self._separate():
            return ""
        if (of_basis or idle >= 2) and not self._add_modes(best.error) and of_basis:
            return limit
        return ""

    def _separate(self) -> bool:
        """Give each quantity modes of its own. Modes that tie quantities together are fewer, but where
        these exchange fast, the projected system may be far worse than the projection, or unstable."""
        task, runs = self.task, [run.run for run in self.reduction.runs]
        parts = [] if self.reduction.apart else quantities(task.problem, runs[0].load())
        if parts:
            self.reduction = Reduction(task.problem, runs, task.modes, parts)
            self.projection = PROJECTION * self.tolerance
            self._settle_basis()
        return bool(parts)

    def _add_modes(self, error: float) -> bool:
        """Lower the projection error by the factor that `error` is off; with new runs if it takes them."""
        task, reduction, modes = self.task, self.reduction, self.modes
        if task.modes or modes == task.problem.dof:
            return False
        floor = projection_error(reduction.runs, modes)
        self.projection = floor / np.clip(1.2 * error / self.goal, 1.5, 5)
        if (enough := reduction.modes_for(self.projection)) is not None:
            self.modes = int(min(max(enough, modes + 1), 1.5 * modes + 2, reduction.basis.modes))
            return self.modes > modes
        if task.full.left <= self.checks or not reduction.can_improve(self.projection):
            self.modes = min(int(1.5 * modes) + 1, reduction.basis.modes)
            return self.modes > modes
        self._settle_basis()
        return True

    def _samples_left(self) -> int:
        """A handful is too few for another round."""
        task, taken = self.task, len(self.sampler)
        left = min(task.max_samples - task.oracle.calls, (task.samples or task.max_samples) - taken)
        return 0 if taken and left < 15 else left

    def _round(self) -> Round:
        task, sampler, modes = self.task, self.sampler, self.modes
        first = max(500, 50 * (modes + self.timed + task.problem.box.size))
        if self.basis_was_limit:
            growth = 1.25
        elif self.best and self.best.trial.error > 10 * self.goal:
            growth = 2
        else:
            growth = 1.5
        count = int(max(first, growth * len(sampler)) - len(sampler))
        count = min(count, self._samples_left() if len(sampler) else 2 * self._samples_left() // 3)
        best = self.best
        guided = best is not None and best.basis is self.reduction.basis and best.trial.error < GUIDE_ERROR
        sampler.draw(count, modes, best.trial.dynamics if best and guided else None)
        task.announce(
            f"regression on {modes} modes" + (f", error {best.trial.error:.1e} so far" if best else "")
        )
        basis = self.reduction.basis.truncated(modes)
        initial = initial_operator(task.problem, basis, 0.003 * self.tolerance, task.rng)
        as_dynamics = partial(self._dynamics, initial, sampler.region(modes, initial), self._step_errors())
        series = families(task, sampler.samples(modes), sampler.sizes(modes))
        result = compete(series, as_dynamics, self.reduction.runs, self.goal)
        if self.goal < (best_trial := result.best()).error < 1 and self.step_error > 1e-3 * STEP_ERROR:
            # Over many oscillations the integrator's own errors add up.
            tighter = retried(best_trial, 1 / 30, self.reduction.runs, 0.7 * best_trial.error)
            if tighter.error < 0.7 * best_trial.error:
                self.step_error /= 30
                return Round(self.goal, [tighter])
        return result

    def _step_errors(self) -> tuple[float, float]:
        """The integrator's absolute and relative tolerance, from how small the state gets."""
        sizes = np.concatenate([run.sizes()[run.run.scored] for run in self.reduction.runs])
        norms = np.concatenate(
            [np.linalg.norm(run.reduced[run.run.scored], axis=1) for run in self.reduction.runs]
        )
        share = self.step_error * min(self.tolerance, 0.01)
        return share * np.quantile(sizes, 0.03), share * np.quantile(sizes / np.maximum(norms, sizes), 0.03)

    def _dynamics(
        self, initial: Operator, region: tuple[Array, Array], errors: tuple[float, float], velocity: Operator
    ) -> Dynamics:
        t_final, map_steps = self.task.problem.t_final, self.task.oracle.map_steps
        return Dynamics(velocity, initial, *region, t_final, map_steps, *errors, self.signals)

    def _outcome(self, error: float, limit: str) -> Outcome:
        assert self.best is not None
        trial = self.best.trial
        settings = trial.candidate.settings
        return Outcome(self.best.basis, trial.dynamics, settings, error, self.checks, limit)
