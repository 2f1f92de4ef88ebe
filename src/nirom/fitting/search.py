"""The search for a surrogate that meets a tolerance: act, measure, decide. docs/fitting.md describes it."""

import logging
from dataclasses import asdict

from nirom.fitting import actions
from nirom.fitting.decide import FINAL, FIRST, Action, Decision, decide
from nirom.fitting.projection import fading
from nirom.fitting.standing import Standing, measure
from nirom.fitting.task import Outcome, Task
from nirom.model.history import Round

_log = logging.getLogger("nirom")


def search(task: Task) -> Outcome:
    standing, decision, history = actions.start(task), FIRST, []
    while decision.action not in FINAL:
        standing = _carry_out(task, standing, decision)
        measured = measure(task, standing)
        decision = decide(measured, decision, task.policy)
        history.append(Round(asdict(measured), decision.action.value, decision.reason))
        _log.info("round %d: %s", len(history), history[-1])
        _log.debug("round %d: %s", len(history), measured)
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
