"""Judging a fit from runs by the runs themselves, and the fit that has nothing else to go by."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError, describe, warn
from nirom.fitting.decide import RunsMeasured, decide_on_runs, noted
from nirom.fitting.projection import fading, project, surrogate_error
from nirom.fitting.sampling import design
from nirom.fitting.task import Outcome, Task
from nirom.fitting.whole_runs.cleaning import cleaned
from nirom.fitting.whole_runs.contest import Contest, Winner
from nirom.fitting.whole_runs.interpolating import expected_worst, pool_of
from nirom.model.history import Round
from nirom.model.trust import MOST_COVERING, Coverage
from nirom.online.player import runner_for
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


def cross_validated(task: Task, winner: Winner, pool: Array, tolerance: float) -> float:
    """The worst error to be expected over `pool`, from whole fits that each lack a share of the runs.

    A run that is left out lies farther from the others than most parameters do, at a corner much farther.
    So each fit's errors are compared with what it expected of itself, and the final estimate is scaled so.
    """
    policy, runs = task.policy.runs, [run.run for run in winner.runs]
    groups = np.unique([run.mu for run in runs], axis=0, return_inverse=True)[1].ravel()
    folds = task.rng.permutation(groups.max() + 1)[groups] % policy.folds
    if not folds.any():
        return winner.error
    found, expected = [], []
    for fold in range(folds.max() + 1):
        task.announce(f"cross-validation {fold + 1} of {folds.max() + 1}")
        kept, left = (
            [run for run, k in zip(runs, folds, strict=True) if (k == fold) == out] for out in (False, True)
        )
        fitted = Contest(task, kept, tolerance).winner(kept, pool)
        runner = runner_for(fitted.made.model)
        found += [
            surrogate_error(runner, [run]) for run in project(left, fitted.basis, task.problem.field_indices)
        ]
        expected += list(fitted.made.errors(np.array([run.mu for run in left])))
    with np.errstate(invalid="ignore"):
        ratios = np.nan_to_num(np.array(found) / np.maximum(expected, 1e-300), nan=np.inf, posinf=np.inf)
    factor = np.quantile(ratios, policy.calibration[winner.made.model.method], method="higher")
    own = expected_worst(winner.made.errors(pool), policy)
    scaled = min(factor * own, max(found)) if np.isfinite(own) else max(found)
    return float(np.hypot(max(scaled, winner.projection), winner.gap))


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
