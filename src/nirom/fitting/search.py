"""The search for a surrogate that meets a tolerance: act, measure, decide. docs/fitting.md describes it."""

from dataclasses import replace

from nirom.fitting import actions
from nirom.fitting.decide import FINAL, FIRST, Action, Decision, decide, noted
from nirom.fitting.projection import fading
from nirom.fitting.standing import Standing, measure
from nirom.fitting.task import Outcome, Task
from nirom.fitting.whole_runs.asking import fit_by_asking
from nirom.fitting.whole_runs.stored_fit import fit_stored
from nirom.model.dynamics import Dynamics
from nirom.model.history import Round
from nirom.online.engine import Engine
from nirom.problem import StoredProblem


def search(task: Task) -> Outcome:
    """By what the evidence allows. Where sampled dynamics miss or are slow, more runs may serve better."""
    if isinstance(task.problem, StoredProblem):
        return fit_stored(task)
    if task.problem.runs_only or task.method == "interpolation":
        return fit_by_asking(task)
    sampled, full = _by_sampling(task), task.full
    if task.method == "dynamics" or not (sampled.limit or _is_slow(task, sampled)):
        return sampled
    if not sampled.limit:
        full.allow(int(task.policy.runs.for_speed * full.count))
    if full.left <= task.validation_size:
        return sampled
    interpolated = fit_by_asking(replace(task, method="interpolation"), full.runs)
    closer = sampled.limit and interpolated.validation_error < sampled.validation_error
    best = interpolated if closer or not interpolated.limit else sampled
    return replace(best, history=sampled.history + interpolated.history)


def _is_slow(task: Task, outcome: Outcome) -> bool:
    """Whether dynamics that meet the tolerance are so dear that an interpolation is worth more runs."""
    learned = outcome.dynamics
    return (
        bool(task.tolerance)
        and isinstance(learned, Dynamics)
        and Engine(learned).cost > task.policy.runs.dear
    )


def _by_sampling(task: Task) -> Outcome:
    standing, decision, history = actions.start(task), FIRST, list[Round]()
    while decision.action not in FINAL:
        standing = _carry_out(task, standing, decision)
        measured = measure(task, standing)
        decision = noted(history, measured, decide(measured, decision, task.policy))
    assert standing.best and standing.validation
    best, (error, runs) = standing.best.trial, standing.validation
    example = min(standing.reduction.runs, key=lambda run: fading(run.norms)).run
    return Outcome(
        best.basis,
        best.dynamics,
        best.settings,
        error,
        len(runs),
        example,
        decision.limit,
        history=tuple(history),
    )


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
