"""Ending a search that is cut short, by its clock or by Ctrl-C."""

import logging
from contextlib import suppress

from nirom._util import deadline
from nirom.errors import warn
from nirom.fitting.decide import Action
from nirom.fitting.task import Outcome, Task
from nirom.fitting.whole_runs.contest import Contest
from nirom.fitting.whole_runs.estimates import pool_of
from nirom.fom.runs import distinct
from nirom.models.history import Round


def cut_short(task: Task, interrupted: bool) -> Outcome | None:
    """The best model so far, with its error on as many new runs as there is time for; None if there is none.

    On fewer than a whole validation takes, the error is at least what was expected, and vouches for nothing.
    """
    policy, progress, full = task.policy, task.progress, task.full
    full.dispatch.withdraw()
    _use_last_runs(task, interrupted)
    if not (best := progress.best):
        return None
    seconds = (
        policy.after_interrupt if interrupted else progress.seconds_left + policy.overtime * progress.seconds
    )
    count = min(task.validation_size, full.left)
    while count > policy.fewest_checks and progress.seconds_for(count) > seconds:
        count -= 1
    error, checked = best.error, 0
    if count > 0:
        if interrupted:
            logging.getLogger("nirom").warning(
                "Testing the best model on %d runs; Ctrl-C again skips that.", count
            )
        end = progress.elapsed + policy.after_interrupt + policy.hanging * progress.seconds_for(count)
        with (
            suppress(deadline.OutOfTime, KeyboardInterrupt),
            deadline.limited(lambda: progress.elapsed > end),
        ):
            found, made = task.validate(best.basis, best.model, count)
            error, checked = (found if made else error), len(made)
    whole = checked >= task.validation_size > 0
    error = error if whole else max(error, best.error)
    met = task.tolerance is None or (whole and max(error, best.error) <= policy.accepted * task.tolerance)
    reason = "it was interrupted" if interrupted else f"its {progress.seconds:g} s are spent"
    measured = {
        "method": best.model.method,
        "runs": full.count,
        "modes": best.model.modes,
        "error": best.error,
    }
    action = Action.ACCEPT if met else Action.GIVE_UP
    progress.history.append(Round(measured | {"validation_error": error}, action.value, reason))
    if task.tolerance is None:
        warn(f"The fit was cut short, as {reason}. The error of its best model is about {error:.1e}.")
    limit = "" if met else "interrupt" if interrupted else "time"
    return Outcome(best.basis, best.model, best.settings, error, checked, best.example, limit)


def _use_last_runs(task: Task, interrupted: bool) -> None:
    """Make a model of all runs if there is none; or if that is quick, and the best lacks some of them."""
    policy, progress = task.policy, task.progress
    runs = distinct([*(run for run in task.snapshots if run.spans(task.problem)), *task.full.runs])
    if len(runs) < policy.fewest_runs or (
        progress.best and (task.method == "dynamics" or not progress.has_new_runs)
    ):
        return
    end = progress.elapsed + (policy.after_interrupt if interrupted else policy.overtime * progress.seconds)
    with (
        suppress(deadline.OutOfTime, KeyboardInterrupt),
        deadline.limited(lambda: bool(progress.best) and progress.elapsed > end),
    ):
        contest = Contest(task, runs, task.tolerance or policy.assumed_tolerance, hurried=True)
        contest.winner(runs, pool_of(task.problem.box, policy.runs, task.rng))
