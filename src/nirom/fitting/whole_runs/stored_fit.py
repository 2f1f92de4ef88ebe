"""The fit from stored runs alone."""

import numpy as np

from nirom.errors import InputError, warn
from nirom.fitting.decide import noted
from nirom.fitting.sampling import design
from nirom.fitting.task import Outcome, Task
from nirom.fitting.whole_runs.cleaning import cleaned, noise_level
from nirom.fitting.whole_runs.contest import Contest, outcome_of, two_valued
from nirom.fitting.whole_runs.deciding import RunsMeasured, decide_on_runs
from nirom.fitting.whole_runs.estimates import pool_of
from nirom.fitting.whole_runs.folds import cross_validated
from nirom.fitting.whole_runs.tracks import spanning
from nirom.fom.runs import Run, distinct
from nirom.models.trust import MOST_COVERING, Coverage
from nirom.parameters import Box


def fit_stored(task: Task) -> Outcome:
    problem, policy, box = task.problem, task.policy, task.problem.box
    tolerance = task.tolerance or policy.assumed_tolerance
    task.announce("stored runs")
    runs = spread_out(box, distinct(spanning(problem, task.snapshots)), policy.runs.most_stored)
    runs, noise = cleaned(problem, runs, noise_level(problem, runs), tolerance)
    mus = np.unique([run.mu for run in runs], axis=0)
    if not problem.inputs and (len(mus) < 2 or not box.axes):
        raise InputError("A fit from stored runs needs them at two sets of parameters at least. Add runs.")
    whole = pool = pool_of(box, policy.runs, task.rng)
    if box.axes and len(mus) > 1:
        unit = box.to_unit(mus)
        coverage = Coverage.of(design.farthest(unit, unit[:0], min(len(unit), MOST_COVERING)))
        pairs = task.rng.integers(len(mus), size=(2, policy.runs.pool // 10))  # for runs along a line
        pool = np.vstack([whole, box.from_unit(unit[pairs].mean(axis=0))])
        pool = np.vstack([pool[coverage.contains(box.to_unit(pool))], mus[:1]])
        task.progress.coverage = coverage
    aim = max(tolerance, noise)
    winner = Contest(task, runs, aim).winner(runs, pool)
    error = float(np.hypot(cross_validated(task, winner, pool, aim), noise))
    seen = RunsMeasured(
        tolerance=tolerance,
        stated=task.tolerance is not None,
        runs=len(runs),
        runs_left=0,
        checks=0,
        tight=True,
        untried=0,
        modes=winner.basis.modes,
        projection_error=winner.projection,
        gap_error=winner.gap,
        method=winner.made.model.method,
        error=winner.error,
        idle=1.0,
        noise=noise,
        validation_error=error,
    )
    limit = noted(task.progress.history, seen, decide_on_runs(seen, policy)).limit
    if task.method == "dynamics" and (names := two_valued(box, mus)):
        warn(
            f"The runs have {names[0]} at two values only, which vouch for no dynamics between. Add a third."
        )
        limit = limit or "runs" * seen.stated
    if problem.inputs and (len(runs) < policy.driven.fewest_stored or (box.axes and len(mus) < 2)):
        limit = limit or "runs" * seen.stated
    return outcome_of(task, winner, error, len(runs), "runs" if limit == "budget" else limit, whole)


def spread_out(box: Box, runs: list[Run], most: int) -> list[Run]:
    """The `most` of them that lie farthest apart."""
    if len(runs) <= most:
        return runs
    if runs[0].drive:
        return runs[:: -(-len(runs) // most)]
    unit = box.to_unit(np.array([run.mu for run in runs]))
    at = {point.tobytes(): run for point, run in zip(unit, runs, strict=True)}
    return [at[point.tobytes()] for point in design.farthest(unit, unit[:0], min(most, len(at)))]
