"""The fit from runs where a solver can be asked for more: run where the model is most in doubt."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.chaos import parts_ways
from nirom.fitting.decide import Action, noted
from nirom.fitting.driven.opening import first_driven_runs
from nirom.fitting.sampling import design
from nirom.fitting.task import Outcome, Task
from nirom.fitting.whole_runs.cleaning import cleaned, noise_level
from nirom.fitting.whole_runs.contest import Contest, Winner, outcome_of
from nirom.fitting.whole_runs.deciding import RunsMeasured, decide_on_runs, runs_needed
from nirom.fitting.whole_runs.estimates import pool_of
from nirom.fitting.whole_runs.folds import cross_validated
from nirom.fitting.whole_runs.timetable import Timetable
from nirom.fitting.whole_runs.tracks import spanning
from nirom.fom.runs import Run, distinct
from nirom.models.basis import require_modes


def fit_by_asking(task: Task, known: Sequence[Run] = (), has_rival: Callable[[], bool] = bool) -> Outcome:
    """`known` are runs that have been made already. Where the budget is far from enough and another method
    is hopeful, as `has_rival` tells, it ends early."""
    asking, policy, history = _Asking(task, known), task.policy, task.progress.history
    while True:
        winner, seen = asking.measured()
        hopeless = asking.rounds > 1 and seen.expected_runs > policy.runs.hopeless * task.full.most
        seen = replace(seen, rival=hopeless and has_rival())
        decision = noted(history, seen, decide_on_runs(seen, policy))
        if decision.action is Action.RUNS:
            asking.add_runs(winner, decision.growth)
            continue
        error, checked = asking.validated(winner)
        seen = replace(seen, runs=task.full.count, runs_left=task.full.left)
        seen = replace(seen, validation_error=error, unseen=checked is not asking.runs)
        decision = noted(history, seen, decide_on_runs(seen, policy))
        if decision.action is not Action.HOLD:
            return outcome_of(task, winner, error, len(checked), decision.limit, asking.untried)
        asking.hold(checked, error / winner.error)


class _Asking:
    """The runs so far, and what the rounds have shown.

    Attributes:
        untried: the parameters of the pool at which there could be another run.
    """

    def __init__(self, task: Task, known: Sequence[Run]) -> None:
        self._task, checks = task, task.validation_size
        tolerance = task.tolerance or task.policy.assumed_tolerance
        task.announce("full runs")
        if task.problem.inputs:
            self._make, runs = task.full.make, first_driven_runs(task, checks)
        else:
            timetable = Timetable(task, tolerance)
            self._make, runs = timetable.make, _first_runs(task, timetable, known)
        self.runs = distinct(runs)
        require_modes(task.modes or 1, task.problem.dof)
        self._contest = Contest(task, self.runs, max(tolerance, task.full.simulator.finest))
        self._whole = self._pool = self.untried = pool_of(task.problem.box, task.policy.runs, task.rng)
        self._course: list[tuple[int, float]] = []  # the number of runs and the error, in each round
        self._lowest, self._since, self._surprise = np.inf, len(self.runs), 1.0

    @property
    def rounds(self) -> int:
        return len(self._course)

    def measured(self) -> tuple[Winner, RunsMeasured]:
        """Make the best model of the runs so far."""
        task, runs, contest = self._task, self.runs, self._contest
        policy, full = task.policy, task.full
        checks, self._pool = task.validation_size, task.hopeful(self._whole)
        task.announce(f"models from {len(runs)} runs")
        early = len(runs) < min(
            policy.runs.head_start * task.wanted_checks, policy.runs.restless * self._since
        )
        if (noise := noise_level(task.problem, runs)) > policy.noisy * contest.tolerance:
            runs = cleaned(task.problem, runs, noise, contest.tolerance)[0]
        winner = contest.winner(runs, self._pool, early and full.left > checks)
        if task.tolerance is None:
            contest.tolerance = max(policy.headroom * winner.projection, policy.finest_goal) / policy.goal
        gaining = contest.interpolators.gaining or self.rounds == 1  # the first estimate may flatter
        if gaining or winner.error < policy.progress * self._lowest:
            self._lowest, self._since = winner.error, len(runs)
        self.untried = self._pool[~design.among(self._pool, task.succeeded) | bool(task.problem.inputs)]
        self._course.append((len(runs), error := self._surprise * winner.error))
        more = runs_needed(self._course, policy.goal * contest.tolerance, task.problem.axes, policy.runs)
        expected = full.count + more - len(runs) + checks
        task.progress.expect(min(expected, full.count + full.left))
        lost = self.rounds > 1 and winner.error > policy.runs.resolved
        return winner, RunsMeasured(
            tolerance=contest.tolerance,
            stated=task.tolerance is not None,
            parting=lost and parts_ways(task),
            runs=full.count,
            runs_left=full.left,
            checks=checks,
            tight=checks < task.wanted_checks,
            untried=len(self.untried),
            modes=winner.basis.modes,
            projection_error=winner.projection,
            gap_error=winner.gap,
            method=winner.made.model.method,
            error=error,
            idle=len(runs) / self._since,
            noise=noise,
            expected_runs=expected,
        )

    def add_runs(self, winner: Winner, growth: float) -> None:
        task = self._task
        spare = task.validation_size * (task.full.left > task.validation_size)
        count = max(round(growth * len(self.runs)), 2 + task.problem.box.axes // 2)
        mus = winner.made.most_telling(self.untried, min(count, task.full.left - spare))
        task.announce("full runs")
        self.runs = distinct(self.runs + self._make(mus, spare))

    def validated(self, winner: Winner) -> tuple[float, list[Run]]:
        """On new runs or, if none are left, on the fit's own."""
        task, model, tolerance = self._task, winner.made.model, self._contest.tolerance
        if task.full.left <= 0:
            return cross_validated(task, winner, self._pool, tolerance), self.runs
        return task.validate(
            winner.basis, model, task.validation_size, task.calm_error(model, winner.error, tolerance)
        )

    def hold(self, checked: list[Run], surprise: float) -> None:
        """The runs of a validation that failed join the others, and expected errors count for more."""
        self.runs = distinct(self.runs + checked)
        self._surprise = float(np.clip(surprise, 1, self._task.policy.runs.surprise))


def _first_runs(task: Task, timetable: Timetable, known: Sequence[Run]) -> list[Run]:
    checks = task.validation_size
    runs = [*spanning(task.problem, task.snapshots), *timetable.resolved(known, checks)]
    if len(runs) < (1 if task.snapshots else 3) * task.problem.box.axes + 2:
        wanted = _first_design(task, task.full.left - checks + len(known))
        taken = {run.mu.tobytes() for run in runs}
        runs += timetable.make(wanted[[mu.tobytes() not in taken for mu in wanted]], checks)
    return runs


def _first_design(task: Task, room: int) -> Array:
    """The centre, corners, and for many parameters enough more to tell each one's effect."""
    axes, rng = task.problem.box.axes, task.rng
    corners = design.corners(axes, rng, min(task.policy.basis.corners, max(1, room - 1)))
    unit = np.vstack([np.full(axes, 0.5), corners, design.maximin(max(2 * axes, 4), axes, rng)])
    mus = task.problem.box.from_unit(unit)
    return mus[np.sort(np.unique(mus, axis=0, return_index=True)[1])][: max(room, 1)]
