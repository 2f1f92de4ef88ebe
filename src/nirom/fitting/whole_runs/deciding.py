"""From what a round of a fit from runs measured to what it does next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from nirom.fitting.decide import PARTING, Action, Decision
from nirom.fitting.policy import Policy, RunsPolicy


@dataclass(frozen=True)
class RunsMeasured:
    """All that a decision rests on. The fields that `Measured` has too are explained there."""

    tolerance: float
    stated: bool
    runs: int
    runs_left: int  # of the budget
    checks: int  # runs that a validation takes
    tight: bool  # whether the budget allows fewer of those than are wanted
    untried: int  # parameters at which there could be a run, of a pool
    modes: int
    projection_error: float
    gap_error: float  # between the snapshots
    method: str
    error: float  # the worst that the model expects of itself
    idle: float  # the factor by which the runs have grown since that error made progress
    noise: float = 0.0  # relative: that of the solver, or what is left of that of stored runs
    validation_error: float | None = None
    unseen: bool = False  # whether that is from new runs, and not from cross-validation
    parting: bool = False
    rival: bool = False  # whether dynamics promise more, as the budget is far from enough
    expected_runs: int = 0  # in all


def decide_on_runs(seen: RunsMeasured, policy: Policy) -> Decision:
    """What a fit from whole runs does next. Without runs left, VALIDATE is by cross-validation."""
    goal, allowed = policy.goal * seen.tolerance, policy.accepted * seen.tolerance
    floors = {"basis": seen.projection_error, "times": seen.gap_error, "noise": seen.noise}
    limit = max(floors, key=floors.__getitem__)
    if floors[limit] < max(goal, seen.error / policy.near_projection):
        unresolved = seen.error > policy.runs.resolved and seen.method == "interpolation"
        stalled = seen.idle >= policy.runs.patience ** (2 if unresolved else 1)
        limit = "regression" if stalled or (seen.runs_left > 0 and not seen.untried) else ""
    limit = PARTING.limit if seen.parting else limit or "budget" * seen.rival
    if seen.validation_error is not None:
        if not seen.stated:
            return Decision(Action.ACCEPT, "no tolerance is stated")
        if (
            max(seen.validation_error, seen.error / policy.runs.outlying * seen.unseen, seen.gap_error)
            <= allowed
        ):
            return Decision(Action.ACCEPT, f"the validation error is within the {allowed:.1e} allowed")
        missed = f"the error is above the {allowed:.1e} allowed"
        if seen.unseen and not limit:
            return Decision(Action.HOLD, f"{missed}; these runs join the others")
        return Decision(
            Action.GIVE_UP, f"{missed}, and the limit is the {limit or 'runs'}", limit=limit or "budget"
        )
    aim = goal * (policy.runs.tight if seen.tight else 1)
    if seen.error <= aim and (seen.runs_left >= seen.checks or not seen.untried):
        return Decision(Action.VALIDATE, f"the expected error is within the goal of {aim:.1e}")
    if seen.parting:
        return PARTING
    if limit or seen.runs_left <= 0:
        return Decision(
            Action.VALIDATE,
            f"more runs would not help, as the limit is the {limit}"
            if limit
            else "the budget of runs is spent",
        )
    growth = policy.runs.growth[seen.error > policy.far * goal]
    why = (
        "too few runs are left to validate"
        if seen.error <= aim
        else f"the model is in doubt at some parameters; about {seen.expected_runs} runs should do"
    )
    return Decision(Action.RUNS, why, growth=growth)


def runs_needed(course: Sequence[tuple[int, float]], goal: float, axes: int, policy: RunsPolicy) -> int:
    """To reach `goal`, if the error goes on falling as it has in the `course` of runs and errors."""
    (first, before), (runs, error), (least, most) = (
        course[max(len(course) - 3, 0)],
        course[-1],
        policy.convergence,
    )
    if not goal < error < math.inf:
        return runs
    order = axes * math.log(before / error) / math.log(runs / first) if runs > first and before else most
    return math.ceil(runs * (error / goal) ** min(axes / min(max(order, least), most), 3))
