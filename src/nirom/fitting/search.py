"""The search for a surrogate that meets a tolerance: act, measure, decide. docs/fitting.md describes it."""

import math
from dataclasses import replace
from functools import cache

from nirom._util import deadline
from nirom.errors import NiromError
from nirom.fitting import actions
from nirom.fitting.closing import cut_short
from nirom.fitting.decide import FINAL, FIRST, PARTING, Action, Decision, decide, noted
from nirom.fitting.projection import fading
from nirom.fitting.reduction import Reduction
from nirom.fitting.standing import Standing, measure
from nirom.fitting.task import Outcome, Task
from nirom.fitting.whole_runs.asking import fit_by_asking
from nirom.fitting.whole_runs.stored_fit import fit_stored, spread_out
from nirom.models.dynamics import Dynamics
from nirom.problem import StoredProblem
from nirom.runtime.engine import Engine


def search(task: Task) -> Outcome:
    """By what the evidence allows, and until the time is up."""
    try:
        with deadline.limited(task.progress.is_up):
            if isinstance(task.problem, StoredProblem):
                return fit_stored(task)
            if task.problem.runs_only or task.method == "interpolation":
                return fit_by_asking(task)
            return _by_either(task)
    except (deadline.OutOfTime, KeyboardInterrupt) as stop:
        if outcome := cut_short(task, isinstance(stop, KeyboardInterrupt)):
            return outcome
        if isinstance(stop, KeyboardInterrupt):
            raise
        raise NiromError(
            "No model that stays finite was found within max_seconds. Allow more time."
        ) from None


def _by_either(task: Task) -> Outcome:
    """Samples cost less than runs, so dynamics come first. Where they lag, miss or are slow, more runs are
    interpolated; and if that misses, dynamics that lagged get their full chance."""
    policy, full, reduction = task.policy, task.full, actions.first_reduction(task)
    rival = task.method == "auto" and task.tolerance is not None and not task.modes
    sampled = None if rival and _has_many_modes(task, reduction) else _by_sampling(task, reduction, rival)
    if sampled and not _wants_rival(task, sampled):
        return sampled
    if sampled and not sampled.limit:
        full.allow(int(policy.runs.for_speed * full.count))
    if sampled and full.left <= task.validation_size:
        return sampled
    is_affine = cache(lambda: not sampled and task.source.is_affine([run.run for run in reduction.runs]))
    with full.withholding(0 if sampled or full.left < 4 * task.validation_size else task.validation_size):
        interpolated = fit_by_asking(replace(task, method="interpolation"), full.runs, is_affine)
    if not interpolated.limit:
        return interpolated
    hopeful = interpolated.limit in ("budget", "regression", "times") and not sampled
    if hopeful and (interpolated.dynamics.modes <= policy.most_nonlinear or is_affine()):
        sampled = _second_try(task)
    if sampled and not (sampled.limit and interpolated.validation_error < sampled.validation_error):
        return sampled
    return interpolated


def _second_try(task: Task) -> Outcome | None:
    """Of dynamics, from some of the runs so far, if the budgets allow."""
    policy, full = task.policy, task.full
    if full.left <= 0 or task.source.calls >= task.max_samples * policy.dynamics.first_share:
        return None
    runs = spread_out(task.problem.box, [*task.snapshots, *full.runs], policy.second_try)
    return _by_sampling(task, Reduction(task.problem, runs, None, policy.basis), False)


def _has_many_modes(task: Task, first: Reduction) -> bool:
    """Then the dynamics would be slow to learn and to run, while few parameters take few runs."""
    policy = task.policy
    modes = first.modes_for(policy.projection * (task.tolerance or 1)) or first.basis.modes
    few = task.problem.box.axes <= policy.few_parameters
    return modes > policy.many_modes and few and task.full.left > task.validation_size


def _wants_rival(task: Task, sampled: Outcome) -> bool:
    """Whether an interpolation is worth more runs, as the dynamics miss the tolerance or are dear."""
    if task.method == "dynamics" or sampled.limit == PARTING.limit:
        return False
    model = sampled.dynamics
    dear = task.tolerance and isinstance(model, Dynamics) and Engine(model).cost > task.policy.runs.dear
    return bool(sampled.limit or dear)


def _by_sampling(task: Task, reduction: Reduction, rival: bool) -> Outcome | None:
    """None if it gives way to its `rival`, interpolation. With few parameters, that beats any dear model."""
    few = task.problem.box.axes <= task.policy.few_parameters
    standing = actions.start(task, reduction, task.policy.runs.dear if rival and few else math.inf)
    decision = FIRST
    while decision.action not in FINAL:
        standing = _carry_out(task, standing, decision)
        measured = measure(task, standing, rival)
        decision = noted(task.progress.history, measured, decide(measured, decision, task.policy))
    if decision.action is Action.YIELD:
        return None
    assert standing.best and standing.validation
    best, (error, runs) = standing.best.trial, standing.validation
    example = min(standing.reduction.runs, key=lambda run: fading(run.norms)).run
    return Outcome(best.basis, best.dynamics, best.settings, error, len(runs), example, decision.limit)


def _carry_out(task: Task, standing: Standing, decision: Decision) -> Standing:
    """A change to the basis is followed by new samples and new models."""
    match decision.action:
        case Action.VALIDATE:
            return actions.validate(task, standing)
        case Action.HOLD:
            return actions.hold(standing)
        case Action.MODES:
            standing = actions.add_modes(standing, decision.modes)
        case Action.RUNS:
            standing = actions.add_runs(task, standing, decision.projection)
        case Action.SEPARATE:
            standing = actions.separate(task, standing, decision.projection)
    return actions.attempt(task, standing, decision.growth)
