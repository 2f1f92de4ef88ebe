"""From what a round measured to what the search does next. No rule has a state or an effect."""

import logging
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from typing import Any

from nirom.fitting.policy import Policy
from nirom.models.history import Round


class Action(StrEnum):
    SAMPLE = "add samples"
    MODES = "add modes"
    RUNS = "add runs"
    SEPARATE = "separate the fields"
    VALIDATE = "validate"
    HOLD = "keep the validation runs"
    YIELD = "turn to interpolation"
    ACCEPT = "accept"
    GIVE_UP = "give up"


@dataclass(frozen=True)
class Measured:
    """All that a decision rests on. Errors are relative, averaged over time, and the worst over runs."""

    tolerance: float  # the user's or, if not `stated`, what the given modes allow
    stated: bool

    runs: int  # full runs made
    spare_runs: int  # of the budget, beyond those that one more validation takes
    explored: bool  # whether the basis held on new runs before their budget ran out

    modes: int
    pinned: bool  # whether the user chose their number
    rank: int  # the most modes that the runs so far give
    unknowns: int
    projection_error: float  # of the runs on these modes
    enough_modes: int | None  # the fewest that reach `wanted_projection`, if any do
    runs_help: bool  # whether a basis from more runs could reach it
    separable: bool  # whether there are fields that do not have modes of their own yet

    samples: int  # taken so far
    samples_left: int
    method: str  # of this round's best model
    error: float  # of that model, on the runs
    misfit: float  # of its regression, pointwise
    plateau: bool  # whether a better regression gave no better paths, or none can be better
    best_error: float  # of the best model of all rounds
    idle: int  # rounds since that error made progress
    validation_error: float | None = None  # of that model, if it has just been tried on new runs
    gain: float = 0.0  # the factor by which the last round lowered that error; 0 for the first
    rival: bool = False  # whether more runs may yet be interpolated
    parting: bool = False  # whether nearby runs are known to part ways


@dataclass(frozen=True)
class Decision:
    """An action, why it is taken, and what it needs to know."""

    action: Action
    reason: str
    modes: int = 0  # for MODES: how many in all
    projection: float = 0.0  # for RUNS and SEPARATE: the error to which the new basis must hold
    growth: float = 1.0  # for whatever ends in a new model: the factor on the samples so far
    limit: str = ""  # for GIVE_UP and the VALIDATE before it: a key of `verdict`'s remedies
    basis_at_fault: bool = False  # for the last model that missed the goal


FIRST = Decision(Action.SAMPLE, "there is no model yet")
FINAL = (Action.ACCEPT, Action.GIVE_UP, Action.YIELD)
PARTING = Decision(Action.VALIDATE, "nearby runs part ways", limit="sensitivity")


def decide(seen: Measured, last: Decision, policy: Policy) -> Decision:
    """What to do, now that carrying out `last` has led to `seen`."""
    goal, basis_at_fault = policy.goal * seen.tolerance, last.basis_at_fault
    if last.action is Action.VALIDATE:
        decision = _judge(seen, last.limit, policy)
    elif last.action is Action.HOLD:
        decision = _resume(seen, policy)
    elif seen.best_error <= goal:
        decision = Decision(Action.VALIDATE, f"the error is within the goal of {goal:.1e}")
    elif seen.parting:
        decision = PARTING
    elif seen.rival and _is_lagging(seen, policy):
        decision = Decision(Action.YIELD, "the dynamics are far from the goal, or gain too slowly")
    else:
        basis_at_fault = _is_basis_at_fault(seen, policy)
        decision = _improve(seen, basis_at_fault, policy)
    if basis_at_fault:
        growth = policy.slow_growth
    else:
        growth = policy.fast_growth if seen.best_error > policy.far * goal else policy.growth
    return replace(decision, growth=growth, basis_at_fault=basis_at_fault)


def noted(history: list[Round], seen: Any, decision: Decision) -> Decision:
    """The decision, once it is in the history and the log with the dataclass of what was `seen`."""
    history.append(Round(asdict(seen), decision.action.value, decision.reason))
    logging.getLogger("nirom").info("round %d: %s", len(history), history[-1])
    logging.getLogger("nirom").debug("round %d: %s", len(history), seen)
    return decision


def wanted_projection(projection_error: float, error: float, tolerance: float, policy: Policy) -> float:
    """The projection error at which `error` should meet the goal, if the two fall together."""
    least, most = policy.lowering
    return projection_error / min(max(policy.overshoot * error / (policy.goal * tolerance), least), most)


def _judge(seen: Measured, limit: str, policy: Policy) -> Decision:
    """After a validation. There is a `limit` if the search had already found that nothing more helps."""
    assert seen.validation_error is not None
    allowed = policy.accepted * seen.tolerance
    if not seen.stated:
        return Decision(Action.ACCEPT, "no tolerance is stated")
    if max(seen.validation_error, seen.best_error) <= allowed:
        return Decision(Action.ACCEPT, f"the validation error is within the {allowed:.1e} allowed")
    missed = f"the error is above the {allowed:.1e} allowed"
    if limit:
        return Decision(Action.GIVE_UP, f"{missed}, and the limit is the {limit}", limit=limit)
    if seen.spare_runs < 0 or not seen.samples_left:
        spent = "runs" if seen.spare_runs < 0 else "samples"
        return Decision(Action.GIVE_UP, f"{missed}, and the budget of {spent} is spent", limit="budget")
    return Decision(Action.HOLD, f"{missed}; these runs guide the choice from here on")


def _resume(seen: Measured, policy: Policy) -> Decision:
    """Once the runs of a failed validation have joined the others."""
    assert seen.validation_error is not None
    if seen.projection_error <= policy.goal * seen.tolerance * policy.held_projection:
        return Decision(Action.SAMPLE, "the modes represent the new runs, so the regression missed them")
    why = "the modes represent the new runs poorly"
    wider = _widen(seen, seen.validation_error, why, policy)
    return wider or Decision(Action.SAMPLE, f"{why}, but there can be no more")


def _is_lagging(seen: Measured, policy: Policy) -> bool:
    slow = seen.best_error > seen.tolerance and 0 < seen.gain < policy.slow_gain
    return slow or seen.best_error > policy.runs.resolved or seen.idle >= policy.restless


def _is_basis_at_fault(seen: Measured, policy: Policy) -> bool:
    floor, error = seen.projection_error, seen.error
    if seen.modes == seen.unknowns or policy.far_from_projection * floor < error < seen.misfit:
        return False
    return seen.plateau or floor > max(policy.goal * seen.tolerance, error / policy.near_projection)


def _improve(seen: Measured, basis_at_fault: bool, policy: Policy) -> Decision:
    """After a model that missed the goal. If nothing can help, the best so far is validated, to end with."""
    limit = "regression"
    if basis_at_fault:
        limit = "basis" if seen.explored or seen.pinned else "budget"
    if not seen.samples_left:
        limit = limit if basis_at_fault or seen.idle else "budget"
        return Decision(Action.VALIDATE, "the budget of samples is spent", limit=limit)
    stalled = f"{seen.idle} rounds made no progress"
    if seen.idle >= policy.patience:
        return Decision(Action.VALIDATE, stalled, limit=limit)
    if not basis_at_fault:
        wider = _widen(seen, seen.error, stalled, policy) if seen.idle >= policy.restless else None
        return wider or Decision(Action.SAMPLE, "a better regression should give better paths")
    floor = max(seen.projection_error, policy.least_floor * policy.goal * seen.tolerance)
    if seen.separable and seen.error > policy.unstable * floor:
        why = "the projected system is far worse than the projection"
        return Decision(Action.SEPARATE, why, projection=policy.projection * seen.tolerance)
    why = "a better regression would not give better paths"
    wider = _widen(seen, seen.error, why, policy)
    return wider or Decision(Action.VALIDATE, f"{why}, and there can be no more modes", limit=limit)


def _widen(seen: Measured, error: float, why: str, policy: Policy) -> Decision | None:
    """Lower the projection error by the factor that `error` is off, with new runs if it takes them."""
    if seen.pinned or seen.modes == seen.unknowns:
        return None
    grown = int(policy.mode_growth * seen.modes) + 1
    if seen.enough_modes is not None:
        modes = min(max(seen.enough_modes, seen.modes + 1), grown + 1, seen.rank)
    elif seen.spare_runs > 0 and seen.runs_help:
        wanted = wanted_projection(seen.projection_error, error, seen.tolerance, policy)
        return Decision(Action.RUNS, f"{why}, and no modes so far project to {wanted:.1e}", projection=wanted)
    else:
        modes = min(grown, seen.rank)
    return Decision(Action.MODES, why, modes=modes) if modes > seen.modes else None
