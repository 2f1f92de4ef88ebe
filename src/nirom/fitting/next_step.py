"""From what has been measured to what the search does next. Nothing here has a state or an effect."""

from dataclasses import dataclass
from enum import StrEnum

from nirom.policy import SearchPolicy
from nirom.reductors.reductor import Limit, Proposal


class Action(StrEnum):
    FIT = "fit"  # show the runs to the reductors
    REFINE = "refine"  # take up one reductor's proposal
    PROBE = "probe for chaos"
    WAIVE = "allow for noise"  # in the guard on offsets
    VALIDATE = "validate"
    ACCEPT = "accept"
    GIVE_UP = "give up"


@dataclass(frozen=True)
class Measured:
    """All that a step rests on. From `leader` to `passed`, it is of the best model so far."""

    proposals: tuple[Proposal, ...]  # of each reductor
    runs: int  # full runs made
    runs_left: int  # of the budget
    checks: int  # new runs that a whole validation takes
    has_new_runs: bool  # whether there are runs that the reductors have not been shown
    models: int  # made so far

    leader: int | None  # the number of its reductor; None if there is no model
    error: float  # the worst that is to be expected in the box
    goal: float
    cost: float  # of one query
    cross_validates: bool  # whether it can be validated without new runs
    validation_error: float | None  # None until it has been validated
    passed: bool  # whether that validation vouches for the tolerance

    first_passed: int  # the runs that had been made when a model first passed
    stated: bool  # whether the user stated a tolerance
    chaotic: bool | None  # whether nearby runs part ways; None until that has been tried
    stopped: Limit | None  # why the fit has been cut short, if it has
    is_noisy: bool = False  # whether the guard on offsets fails by what must be noise

    @property
    def spare(self) -> int:
        """The runs that are left beyond those of a validation."""
        return self.runs_left - self.checks


@dataclass(frozen=True)
class Step:
    """An action and its reason. REFINE grants a `reductor` some `runs`, and GIVE_UP names a `limit`."""

    action: Action
    reason: str
    reductor: int = 0
    runs: int = 0
    limit: Limit | None = None


def next_step(seen: Measured, policy: SearchPolicy) -> Step:
    """Return what to do next: validate a model that meets its goal, or else take the cheapest proposal."""
    if seen.passed:
        why = "the validation error is within what is allowed" if seen.stated else "no tolerance is stated"
        return _faster(seen, policy) or Step(Action.ACCEPT, why)
    unvalidated = seen.leader is not None and seen.validation_error is None
    if unvalidated and seen.error <= seen.goal:
        too_few = _spend_reserve(seen) if seen.spare < 0 else None
        return too_few or Step(Action.VALIDATE, "the estimated error is within the goal")
    if seen.has_new_runs and not (seen.chaotic or all(own.limit for own in seen.proposals)):
        return Step(Action.FIT, "there are new runs")
    if not (seen.stopped or seen.chaotic):
        if seen.is_noisy:
            return Step(Action.WAIVE, "what no model can follow is small enough to be the solver's noise")
        has_tried = seen.models > (1 if seen.cross_validates else 0)  # a first interpolation may be far off
        lost = seen.stated and has_tried and seen.error > policy.unresolved
        if lost and seen.chaotic is None and seen.spare >= 2:
            return Step(Action.PROBE, "no model comes near the runs")
        if step := _cheapest(seen, range(len(seen.proposals))) or _spend_reserve(seen):
            return step
    reason, limit = _obstacle(seen)
    return Step(Action.VALIDATE, reason) if unvalidated else Step(Action.GIVE_UP, reason, limit=limit)


def _cheapest(seen: Measured, allowed: range | list[int]) -> Step | None:
    """Take the proposal that expects the fewest runs, of those that leave enough for a validation."""

    def is_open(proposal: Proposal) -> bool:
        affordable = seen.spare > 0 if proposal.runs else seen.spare >= 0 or seen.leader is None
        return affordable and not proposal.limit

    if not (bids := [k for k in allowed if is_open(seen.proposals[k])]):
        return None
    chosen = min(bids, key=lambda k: seen.proposals[k].expected_runs)
    proposal = seen.proposals[chosen]
    return Step(Action.REFINE, proposal.reason, chosen, min(proposal.runs, max(seen.spare, 0)))


def _spend_reserve(seen: Measured) -> Step | None:
    """Put the last runs into the best model, if that can then be cross-validated."""
    if seen.leader is None or seen.stopped or not (seen.cross_validates and seen.runs_left > 0):
        return None
    proposal = seen.proposals[seen.leader]
    if proposal.limit or not proposal.runs:
        return None
    return Step(
        Action.REFINE, "the last runs go into the model", seen.leader, min(proposal.runs, seen.runs_left)
    )


def _faster(seen: Measured, policy: SearchPolicy) -> Step | None:
    """Seek a model by another method, if the one that passed is slow, and a few more runs should do."""
    left = (1 + policy.for_speed) * seen.first_passed - seen.runs
    if not seen.stated or seen.stopped or seen.cost <= policy.dear or seen.spare <= 0:
        return None
    others = [k for k, own in enumerate(seen.proposals) if k != seen.leader and 0 < own.expected_runs < left]
    step = _cheapest(seen, others)
    return Step(Action.FIT, "there are new runs") if step and seen.has_new_runs else step


def _obstacle(seen: Measured) -> tuple[str, Limit]:
    """Return why nothing more is tried, and the limit to name if the tolerance is then missed."""
    if seen.stopped:
        return "it was interrupted" if seen.stopped is Limit.INTERRUPT else "its time is spent", seen.stopped
    if seen.chaotic:
        return "nearby runs part ways", Limit.SENSITIVITY
    if seen.leader is not None and (proposal := seen.proposals[seen.leader]).limit:
        return proposal.reason, proposal.limit
    if seen.runs:
        return "the budget of runs is spent", Limit.BUDGET
    return "no more runs can be made", Limit.RUNS
