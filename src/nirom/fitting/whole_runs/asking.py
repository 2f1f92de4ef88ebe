"""The fit from runs where a solver can be asked for more: run where the model is most in doubt."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.decide import Action, noted
from nirom.fitting.sampling import design
from nirom.fitting.task import Outcome, Task
from nirom.fitting.whole_runs.cleaning import cleaned, noise_level
from nirom.fitting.whole_runs.contest import Contest, outcome_of
from nirom.fitting.whole_runs.deciding import RunsMeasured, decide_on_runs
from nirom.fitting.whole_runs.estimates import pool_of
from nirom.fitting.whole_runs.folds import cross_validated
from nirom.fitting.whole_runs.timetable import Timetable
from nirom.fitting.whole_runs.tracks import spanning
from nirom.model.basis import require_modes
from nirom.model.history import Round
from nirom.simulator.runs import Run, distinct


def fit_by_asking(task: Task, known: Sequence[Run] = ()) -> Outcome:
    """`known` are runs that have been made already."""
    policy, full, checks = task.policy, task.full, task.validation_size
    tolerance = task.tolerance or policy.assumed_tolerance
    timetable = Timetable(task, tolerance)
    task.announce("full runs")
    runs = spanning(task.problem, [*task.snapshots, *known])
    if len(runs) < 2 + task.problem.box.axes:
        runs = distinct(runs + timetable.make(_first_design(task, full.left - checks), checks))
    require_modes(task.modes or 1, task.problem.dof)
    tolerance = max(tolerance, full.simulator.finest)
    contest, whole = Contest(task, runs, tolerance), pool_of(task.problem.box, policy.runs, task.rng)
    history: list[Round] = []
    lowest, since, surprise = np.inf, len(runs), 1.0
    while True:
        pool = task.hopeful(whole)
        task.announce(f"models from {len(runs)} runs" + f", error {lowest:.1e} so far" * bool(history))
        early = (
            len(runs) < policy.runs.head_start * task.wanted_checks
            and len(runs) < policy.runs.restless * since
        )
        noise = noise_level(task.problem, runs)
        smooth = (
            cleaned(task.problem, runs, noise, tolerance)[0] if noise > policy.noisy * tolerance else runs
        )
        winner = contest.winner(smooth, pool, early and full.left > checks)
        if task.tolerance is None:
            tolerance = contest.tolerance = (
                max(policy.headroom * winner.projection, policy.finest_goal) / policy.goal
            )
        if winner.error < policy.progress * lowest:
            lowest, since = winner.error, len(runs)
        fresh = pool[~(pool[:, None] == task.succeeded).all(axis=2).any(axis=1)]
        seen = RunsMeasured(
            tolerance=tolerance,
            stated=task.tolerance is not None,
            runs=full.count,
            runs_left=full.left,
            checks=checks,
            tight=checks < task.wanted_checks,
            untried=len(fresh),
            modes=winner.basis.modes,
            projection_error=winner.projection,
            gap_error=winner.gap,
            method=winner.made.model.method,
            error=surprise * winner.error,
            idle=len(runs) / since,
            noise=noise,
        )
        decision = noted(history, seen, decide_on_runs(seen, policy))
        if decision.action is Action.RUNS:
            count = max(round(decision.growth * len(runs)), 2 + task.problem.box.axes // 2)
            count = min(count, full.left - checks if full.left > checks else full.left)
            runs = distinct(
                runs + timetable.make(winner.made.most_telling(fresh, count), checks * (full.left > checks))
            )
            continue
        if full.left > 0:
            error, checked = task.validate(winner.basis, winner.made.model, checks)
        else:
            error, checked = cross_validated(task, winner, pool, tolerance), runs
        seen = replace(
            seen, runs=full.count, runs_left=full.left, validation_error=error, unseen=checked is not runs
        )
        decision = noted(history, seen, decide_on_runs(seen, policy))
        if decision.action is not Action.HOLD:
            return outcome_of(task, winner, error, len(checked), decision.limit, history, fresh)
        runs, surprise = (
            distinct(runs + checked),
            float(np.clip(error / winner.error, 1, policy.runs.surprise)),
        )


def _first_design(task: Task, room: int) -> Array:
    """The centre, corners, and for many parameters enough more to tell each one's effect."""
    axes, rng = task.problem.box.axes, task.rng
    corners = design.corners(axes, rng, min(task.policy.basis.corners, max(1, room - 1)))
    unit = np.vstack([np.full(axes, 0.5), corners, design.maximin(max(2 * axes, 4), axes, rng)])
    mus = task.problem.box.from_unit(unit)
    return mus[np.sort(np.unique(mus, axis=0, return_index=True)[1])][: max(room, 1)]
