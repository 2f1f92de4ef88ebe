"""The search for a surrogate that meets a tolerance: act, measure, decide. docs/fitting.md describes it."""

from dataclasses import replace

from nirom.fitting import actions
from nirom.fitting.decide import FINAL, FIRST, Action, Decision, decide, noted
from nirom.fitting.projection import fading
from nirom.fitting.standing import Standing, measure
from nirom.fitting.task import Outcome, Task
from nirom.fitting.whole_runs.asking import fit_by_asking
from nirom.fitting.whole_runs.stored_fit import fit_stored
from nirom.model.history import Round
from nirom.problem import StoredProblem


def search(task: Task) -> Outcome:
    """By what the evidence allows. Where samples of the dynamics miss, more runs may yet serve."""
    if isinstance(task.problem, StoredProblem):
        return fit_stored(task)
    if task.problem.runs_only or task.method == "interpolation":
        return fit_by_asking(task)
    sampled = _by_sampling(task)
    if not sampled.limit or task.method == "dynamics" or task.full.left <= task.validation_size:
        return sampled
    interpolated = fit_by_asking(replace(task, method="interpolation"), task.full.runs)
    best = min(sampled, interpolated, key=lambda outcome: (bool(outcome.limit), outcome.validation_error))
    return replace(best, history=sampled.history + interpolated.history)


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
