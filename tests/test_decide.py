"""The search's decisions, as a table: no simulator is needed."""

from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from nirom.fitting.decide import FINAL, FIRST, Action, Decision, Measured, decide
from nirom.fitting.policy import POLICY

# A model that misses the goal of 5e-4 by a factor of four, though its modes would allow 2e-4.
MISS = Measured(
    tolerance=1e-3,
    stated=True,
    runs=9,
    spare_runs=50,
    explored=True,
    modes=10,
    pinned=False,
    rank=40,
    unknowns=100,
    projection_error=2e-4,
    enough_modes=13,
    runs_help=False,
    separable=False,
    samples=500,
    samples_left=5000,
    method="dynamics",
    error=2e-3,
    misfit=1e-3,
    plateau=False,
    best_error=2e-3,
    idle=0,
)
VALIDATED, HELD = Decision(Action.VALIDATE, ""), Decision(Action.HOLD, "")
ENDING = Decision(Action.VALIDATE, "", limit="regression")
MET = {"error": 4e-4, "best_error": 4e-4}
FLAT = {"plateau": True}
NO_MODES = {"plateau": True, "enough_modes": None}
FAILED = {**MET, "validation_error": 7e-4}
POOR = {**FAILED, "best_error": 7e-4, "projection_error": 4.1e-4}

# situation: the last decision, how the measurements differ from MISS, the action, and what comes with it
TABLE = {
    "the goal is met": (FIRST, {"error": 5e-4, "best_error": 5e-4}, "validate", {"limit": ""}),
    "the goal is just missed": (FIRST, {"error": 5.1e-4, "best_error": 5.1e-4}, "add samples", {}),
    "it is met with the last samples": (FIRST, {**MET, "samples_left": 0}, "validate", {"limit": ""}),
    "the regression still gains": (FIRST, {}, "add samples", {"growth": 1.5}),
    "it is far off": (
        FIRST,
        {"error": 6e-3, "best_error": 6e-3, "misfit": 1e-3},
        "add samples",
        {"growth": 2},
    ),
    "one idle round": (FIRST, {"idle": 1}, "add samples", {}),
    "two idle rounds": (FIRST, {"idle": 2}, "add modes", {"modes": 13, "growth": 1.5}),
    "two idle rounds, modes pinned": (FIRST, {"idle": 2, "pinned": True}, "add samples", {}),
    "three idle rounds": (FIRST, {"idle": 3}, "add modes", {}),
    "four idle rounds": (FIRST, {"idle": 4}, "validate", {"limit": "regression"}),
    "four idle rounds on a plateau": (FIRST, {**FLAT, "idle": 4}, "validate", {"limit": "basis"}),
    "a plateau": (FIRST, FLAT, "add modes", {"modes": 13, "growth": 1.25}),
    "the error is the projection's": (FIRST, {"projection_error": 1.4e-3}, "add modes", {}),
    "the error is well above it": (FIRST, {"projection_error": 1.3e-3}, "add samples", {}),
    "a plateau of a poor fit": (FIRST, {**FLAT, "projection_error": 6e-5, "misfit": 0.1}, "add samples", {}),
    "a plateau of a good fit": (FIRST, {**FLAT, "projection_error": 6e-5}, "add modes", {}),
    "a plateau with a mode for each unknown": (FIRST, {**FLAT, "unknowns": 10}, "add samples", {}),
    "modes grow by at least one": (FIRST, {**FLAT, "enough_modes": 9}, "add modes", {"modes": 11}),
    "modes grow by about half at most": (FIRST, {**FLAT, "enough_modes": 35}, "add modes", {"modes": 17}),
    "no modes are enough": (FIRST, NO_MODES, "add modes", {"modes": 16}),
    "modes end at the rank": (FIRST, {**NO_MODES, "rank": 12}, "add modes", {"modes": 12}),
    "runs would help": (FIRST, {**NO_MODES, "runs_help": True}, "add runs", {"projection": 2e-4 / 4.8}),
    "runs would help a diverged model": (
        FIRST,
        {**NO_MODES, "runs_help": True, "error": np.inf},
        "add runs",
        {"projection": 2e-4 / 5},
    ),
    "runs would help, and none are left": (
        FIRST,
        {**NO_MODES, "runs_help": True, "spare_runs": 0},
        "add modes",
        {},
    ),
    "all modes are in use": (FIRST, {**NO_MODES, "rank": 10}, "validate", {"limit": "basis"}),
    "and the runs ran out": (
        FIRST,
        {**NO_MODES, "rank": 10, "explored": False},
        "validate",
        {"limit": "budget"},
    ),
    "the modes are pinned": (
        FIRST,
        {**FLAT, "pinned": True, "explored": False},
        "validate",
        {"limit": "basis"},
    ),
    "an unstable projection": (
        FIRST,
        {**FLAT, "separable": True},
        "separate the fields",
        {"projection": 3e-4},
    ),
    "a stable one": (FIRST, {**FLAT, "separable": True, "projection_error": 3e-4}, "add modes", {}),
    "fields, and the regression gains": (FIRST, {"separable": True}, "add samples", {}),
    "no samples left, while gaining": (FIRST, {"samples_left": 0}, "validate", {"limit": "budget"}),
    "no samples left, while idle": (
        FIRST,
        {"samples_left": 0, "idle": 1},
        "validate",
        {"limit": "regression"},
    ),
    "no samples left, on a plateau": (FIRST, {**FLAT, "samples_left": 0}, "validate", {"limit": "basis"}),
    "validation passes": (VALIDATED, {**MET, "validation_error": 6.4e-4}, "accept", {"limit": ""}),
    "validation fails": (VALIDATED, FAILED, "keep the validation runs", {}),
    "validation diverges": (VALIDATED, {**MET, "validation_error": np.inf}, "keep the validation runs", {}),
    "runs for just one more": (VALIDATED, {**FAILED, "spare_runs": 0}, "keep the validation runs", {}),
    "too few runs for another": (VALIDATED, {**FAILED, "spare_runs": -1}, "give up", {"limit": "budget"}),
    "no samples for another": (VALIDATED, {**FAILED, "samples_left": 0}, "give up", {"limit": "budget"}),
    "no tolerance to miss": (VALIDATED, {**FAILED, "stated": False}, "accept", {"limit": ""}),
    "the end is a miss": (ENDING, {"validation_error": 2e-3}, "give up", {"limit": "regression"}),
    "a lucky validation": (ENDING, {"validation_error": 1e-4}, "give up", {"limit": "regression"}),
    "the end is good enough": (
        ENDING,
        {"best_error": 6e-4, "validation_error": 6e-4},
        "accept",
        {"limit": ""},
    ),
    "the new runs project well": (HELD, {**POOR, "projection_error": 3.9e-4}, "add samples", {}),
    "they project poorly": (HELD, POOR, "add modes", {"modes": 13}),
    "poorly, on pinned modes": (HELD, {**POOR, "pinned": True}, "add samples", {}),
    "poorly, on all modes": (
        HELD,
        {**POOR, "enough_modes": None, "runs_help": True},
        "add runs",
        {"projection": 4.1e-4 / 1.68},
    ),
    "the last diagnosis is kept": (replace(HELD, basis_at_fault=True), POOR, "add modes", {"growth": 1.25}),
}


@pytest.mark.parametrize("situation", TABLE)
def test_decision(situation):
    last, changes, action, details = TABLE[situation]
    decision = decide(replace(MISS, **changes), last, POLICY)
    assert decision.action == action
    assert {name: getattr(decision, name) for name in details} == pytest.approx(details)
    assert len(decision.reason.split()) > 3


def test_the_policy_is_frozen_and_decides():
    with pytest.raises(FrozenInstanceError):
        POLICY.patience = 1
    assert decide(replace(MISS, idle=1), FIRST, replace(POLICY, patience=1)).limit == "regression"
    assert decide(MISS, FIRST, replace(POLICY, goal=3)).action is Action.VALIDATE


def test_whatever_is_measured_budgets_and_pins_hold_and_no_miss_is_accepted():
    rng, taken = np.random.default_rng(0), set()
    for _ in range(5000):
        last = [FIRST, VALIDATED, ENDING, HELD][rng.integers(4)]
        error, floor, misfit, checked = 10 ** rng.uniform(-5, -1, 4)
        flags = {
            name: rng.random() < 0.4
            for name in ("explored", "pinned", "runs_help", "separable", "plateau", "rival")
        }
        seen = replace(
            MISS,
            **flags,
            error=error,
            best_error=error * rng.uniform(0.5, 1),
            projection_error=floor,
            misfit=misfit,
            validation_error=None if last is FIRST else checked,
            enough_modes=[None, 3, 12][rng.integers(3)],
            rank=int(rng.choice([10, 12, 40])),
            idle=int(rng.integers(6)),
            gain=rng.uniform(1, 5),
            spare_runs=int(rng.integers(-1, 3)),
            samples_left=int(rng.choice([0, 100])) if last is not HELD else 100,
        )
        decision = decide(seen, last, POLICY)
        taken.add(decision.action)
        if decision.action is Action.YIELD:
            assert seen.rival and seen.best_error > POLICY.goal * seen.tolerance
            continue
        assert decision.action not in FINAL or last.action is Action.VALIDATE
        if decision.action is Action.ACCEPT:
            assert seen.validation_error < seen.tolerance
        if decision.action is Action.GIVE_UP:
            assert decision.limit in ("basis", "regression", "budget")
        if decision.action is Action.MODES:
            assert not seen.pinned and seen.modes < decision.modes <= seen.rank
        if decision.action is Action.RUNS:
            assert seen.spare_runs > 0 and decision.projection < seen.projection_error
        if not seen.samples_left:
            assert decision.action in (Action.VALIDATE, *FINAL)
    assert taken == set(Action)
