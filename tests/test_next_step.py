"""The search's decisions, as a table: no simulator is needed."""

import math
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from nirom.fitting.next_step import Action, Measured, next_step
from nirom.policy import SEARCH
from nirom.reductors.reductor import Limit, Proposal

RUNS = Proposal("add runs", "the estimate is above the goal", 10, 40)
SAMPLES = Proposal("add samples", "a better regression should help")
WAITING = Proposal("resume", "nothing else is left to try", expected_runs=math.inf)
SPENT = Proposal.exhausted("the modes are all in use", Limit.BASIS)
# The first reductor's model misses the goal by a factor of four.
MISS = Measured(
    proposals=(RUNS, WAITING),
    runs=20,
    runs_left=100,
    checks=12,
    has_new_runs=False,
    models=2,
    leader=0,
    error=2e-3,
    goal=5e-4,
    cost=1e3,
    cross_validates=True,
    validation_error=None,
    passed=False,
    first_passed=0,
    stated=True,
    chaotic=None,
    stopped=None,
)
MET = {"error": 4e-4}
FAILED = {"validation_error": 2e-3}
PASSED = MET | {"validation_error": 3e-4, "passed": True, "first_passed": 20}
DEAR = PASSED | {"cost": 1e6, "leader": 1}
NO_MODEL = {"leader": None, "error": math.inf, "models": 0, "cross_validates": False}

# situation: how the measurements differ from MISS, the action, and what comes with it
TABLE = {
    "the goal is met": ({"error": 5e-4}, "validate", {}),
    "it is just missed": ({"error": 5.1e-4}, "refine", {"reductor": 0, "runs": 10}),
    "samples cost less than runs": ({"proposals": (RUNS, SAMPLES)}, "refine", {"reductor": 1, "runs": 0}),
    "a last resort": ({"proposals": (SPENT, WAITING)}, "refine", {"reductor": 1}),
    "nothing can help": ({"proposals": (SPENT, SPENT)}, "validate", {}),
    "and it has been validated": (
        FAILED | {"proposals": (SPENT, RUNS), "runs_left": 0},
        "give up",
        {"limit": "basis"},
    ),
    "runs leave room to validate": ({"runs_left": 15}, "refine", {"reductor": 0, "runs": 3}),
    "what needs no runs comes before the reserve": ({"runs_left": 12}, "refine", {"reductor": 1}),
    "the reserve goes into the model": ({"runs_left": 12, "proposals": (RUNS,)}, "refine", {"runs": 10}),
    "unless it is needed": (
        {"runs_left": 12, "proposals": (RUNS,), "cross_validates": False},
        "validate",
        {},
    ),
    "too few runs to validate on": (MET | {"runs_left": 5}, "refine", {"runs": 5}),
    "no runs to validate on": (MET | {"runs_left": 0}, "validate", {}),
    "the budget is spent": (FAILED | {"runs_left": 0}, "give up", {"limit": "budget"}),
    "stored runs": (
        FAILED | {"runs": 0, "runs_left": 0, "checks": 0, "proposals": (RUNS,)},
        "give up",
        {"limit": "runs"},
    ),
    "a failed validation brings new runs": (FAILED | {"has_new_runs": True}, "fit", {}),
    "unless it was the last": (FAILED | {"has_new_runs": True, "proposals": (SPENT,)}, "give up", {}),
    "and then the search goes on": (FAILED, "refine", {"reductor": 0}),
    "a model that passed": (PASSED | {"has_new_runs": True}, "accept", {"limit": None}),
    "a dear one": (
        DEAR | {"proposals": (replace(RUNS, expected_runs=30), SAMPLES)},
        "refine",
        {"reductor": 0},
    ),
    "a faster one is far off": (
        DEAR | {"proposals": (replace(RUNS, expected_runs=90), SAMPLES)},
        "accept",
        {},
    ),
    "or there is no time for it": (DEAR | {"stopped": Limit.TIME}, "accept", {}),
    "no model comes near": ({"error": 0.5}, "probe for chaos", {}),
    "the first may be far off": ({"error": 0.5, "models": 1}, "refine", {}),
    "there is no chaos": ({"error": 0.5, "chaotic": False}, "refine", {}),
    "there is": ({"error": 0.5, "chaotic": True}, "validate", {}),
    "and it is named": (FAILED | {"chaotic": True}, "give up", {"limit": "sensitivity"}),
    "the time is up": ({"stopped": Limit.TIME}, "validate", {}),
    "an interrupt is named": (FAILED | {"stopped": Limit.INTERRUPT}, "give up", {"limit": "interrupt"}),
    "a first model without a reserve": (NO_MODEL | {"runs_left": 3, "proposals": (SAMPLES,)}, "refine", {}),
    "no model in time": (NO_MODEL | {"stopped": Limit.TIME}, "give up", {"limit": "time"}),
}


@pytest.mark.parametrize("situation", TABLE)
def test_step(situation):
    changes, action, details = TABLE[situation]
    step = next_step(replace(MISS, **changes), SEARCH)
    assert step.action == action and len(step.reason.split()) > 2
    assert {name: getattr(step, name) for name in details} == details


def test_the_policy_is_frozen_and_decides():
    with pytest.raises(FrozenInstanceError):
        SEARCH.dear = 1
    assert next_step(MISS, replace(SEARCH, unresolved=1e-3)).action is Action.PROBE


def test_whatever_is_measured_the_budget_holds_and_no_miss_is_accepted():
    rng, taken, bids = np.random.default_rng(0), set(), [RUNS, SAMPLES, WAITING, SPENT]
    for _ in range(5000):
        validated = rng.random() < 0.5
        seen = replace(
            MISS,
            **{name: rng.random() < 0.3 for name in ("has_new_runs", "cross_validates", "is_noisy")},
            proposals=tuple(bids[k] for k in rng.integers(4, size=2)),
            runs_left=int(rng.choice([0, 5, 12, 13, 100])),
            error=10 ** rng.uniform(-4, 0),
            cost=10 ** rng.uniform(3, 6),
            validation_error=1e-3 if validated else None,
            passed=validated and rng.random() < 0.5,
            first_passed=20,
            chaotic=[None, False, True][rng.integers(3)],
            stopped=Limit.TIME if rng.random() < 0.2 else None,
        )
        step = next_step(seen, SEARCH)
        taken.add(step.action)
        assert step.runs <= seen.runs_left and (step.action is not Action.ACCEPT or seen.passed)
        assert (step.action is Action.GIVE_UP) == bool(step.limit)
        assert not step.limit or (validated and not seen.passed)
        assert step.action is not Action.VALIDATE or not validated
        if step.action in (Action.REFINE, Action.PROBE, Action.WAIVE):
            assert not seen.stopped and not (
                step.action is Action.REFINE and seen.proposals[step.reductor].limit
            )
            assert not step.runs or seen.cross_validates or seen.runs_left - step.runs >= seen.checks
    assert taken == set(Action)
