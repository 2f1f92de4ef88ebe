"""The fit from stored runs alone, and what it shares with the one that can ask for more."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError, describe, warn
from nirom.fitting.decide import RunsMeasured, decide_on_runs, noted
from nirom.fitting.projection import fading
from nirom.fitting.sampling import design
from nirom.fitting.task import Outcome, Task
from nirom.fitting.whole_runs.cleaning import cleaned
from nirom.fitting.whole_runs.contest import Contest, Winner, two_valued
from nirom.fitting.whole_runs.folds import cross_validated
from nirom.fitting.whole_runs.interpolating import pool_of
from nirom.model.history import Round
from nirom.model.trust import MOST_COVERING, Coverage
from nirom.problem import Problem
from nirom.simulator.runs import Run


def fit_stored(task: Task) -> Outcome:
    problem, policy, box = task.problem, task.policy, task.problem.box
    tolerance = task.tolerance or policy.assumed_tolerance
    task.announce("stored runs")
    runs, noise = cleaned(problem, whole_runs(problem, task.snapshots), tolerance)
    mus = np.unique([run.mu for run in runs], axis=0)
    if len(mus) < 2:
        raise InputError("A fit from stored runs needs them at two sets of parameters at least. Add runs.")
    unit = box.to_unit(mus)
    coverage = Coverage.of(design.farthest(unit, unit[:0], min(len(unit), MOST_COVERING)))
    whole = pool_of(box, policy.runs, task.rng)
    pairs = task.rng.integers(len(mus), size=(2, policy.runs.pool // 10))  # for runs along a line
    pool = np.vstack([whole, box.from_unit(unit[pairs].mean(axis=0))])
    pool = np.vstack([pool[coverage.contains(box.to_unit(pool))], mus[:1]])
    aim = max(tolerance, noise)
    winner = Contest(task, runs, aim).winner(runs, pool)
    error = float(np.hypot(cross_validated(task, winner, pool, aim), noise))
    seen = RunsMeasured(
        tolerance,
        task.tolerance is not None,
        len(runs),
        0,
        0,
        True,
        0,
        winner.basis.modes,
        winner.projection,
        winner.gap,
        winner.made.model.method,
        winner.error,
        1.0,
        noise,
        error,
    )
    history: list[Round] = []
    limit = noted(history, seen, decide_on_runs(seen, policy)).limit
    if task.method == "dynamics" and (names := two_valued(box, mus)):
        warn(
            f"The runs have {names[0]} at two values only, which vouch for no dynamics between. Add a third."
        )
        limit = limit or "runs" * seen.stated
    outcome = outcome_of(
        task, winner, error, len(runs), "runs" if limit == "budget" else limit, history, whole
    )
    return replace(outcome, coverage=coverage)


def whole_runs(problem: Problem, runs: Sequence[Run]) -> list[Run]:
    """Those that span the interval, with a warning of any other."""
    short = [run for run in runs if not run.spans(problem)]
    if short:
        first = short[0]
        warn(
            f"{len(short)} of {len(runs)} stored runs do not span "
            f"{problem.t_initial:g}...{problem.t_final:g}, and are left out. The first, at "
            f"{describe(problem.box.named(first.mu))}, has {first.times[0]:g}...{first.times[-1]:g}."
        )
    return [run for run in runs if run not in short]


def outcome_of(
    task: Task, winner: Winner, error: float, checks: int, limit: str, history: Sequence[Round], pool: Array
) -> Outcome:
    wanting = limit in ("budget", "runs") or task.snapshots
    suggested = (
        winner.made.most_telling(pool, task.policy.runs.suggestions) if wanting and len(pool) else None
    )
    example = min(winner.runs, key=lambda run: fading(run.norms)).run
    made = winner.made
    return Outcome(
        winner.basis,
        made.model,
        made.settings,
        error,
        checks,
        example,
        limit,
        history=tuple(history),
        cross_validated=not history[-1].measured["unseen"],
        suggested=suggested,
    )
