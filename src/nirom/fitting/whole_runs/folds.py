"""Cross-validation of a whole fit from runs: its basis, its method and all its settings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nirom._util.checks import Array, Flags
from nirom.fitting.task import Task
from nirom.fitting.whole_runs.contest import Contest, Winner
from nirom.fitting.whole_runs.estimates import expected_worst
from nirom.fitting.whole_runs.inferring import Inference
from nirom.models.contents import Reduced


def cross_validated(task: Task, winner: Winner, pool: Array, tolerance: float) -> float:
    """The worst error to be expected over `pool`, from fits that each lack some of the runs.

    A run that is left out lies farther from the others than most parameters do, at a corner much farther.
    So each fit's errors are compared with what it expected of itself, and the final estimate is scaled so.
    """
    policy, runs = task.policy.runs, [run.run for run in winner.runs]
    mus = np.array([run.mu for run in runs])
    cases = np.arange(len(mus)) if task.problem.inputs else np.unique(mus, axis=0, return_inverse=True)[1]
    folds = task.rng.permutation(len(mus))[cases.ravel()] % policy.folds
    if not folds.any():
        return winner.error

    def without(out: Flags, method: str, subject: Reduced | None) -> Array:
        """The errors of those runs, and the same over what was expected. They count for `subject`."""
        task.announce("cross-validation")
        kept, left = (
            [run for run, gone in zip(runs, out, strict=True) if gone == side] for side in (False, True)
        )
        with task.progress.closing():
            fitted = Contest(replace(task, method=method), kept, tolerance).winner(kept, pool)
        found = np.array(task.progress.checked(subject, fitted.basis, fitted.made.model, left))
        return np.array([found, found / fitted.made.errors(mus[out]).clip(1e-100, 1e100)])

    own = expected_worst(winner.made.errors(pool), policy)
    found, ratios = np.hstack(
        [without(folds == fold, task.method, winner.made.model) for fold in range(folds.max() + 1)]
    )
    factor = np.quantile(ratios, policy.calibration, method="higher")
    if isinstance(winner.made, Inference):  # what it expects, it has met on runs that it held out
        error = max(own, min(factor * own, found.max()))
    else:
        few = np.clip(policy.steady * (task.problem.box.axes + 1) / len(mus), *policy.least_factor)
        error = own * np.clip(factor, few, max(policy.most_factor, np.median(ratios) ** 0.5))
    for level, levels in _middle_levels(mus[:, task.problem.box.free][:, : policy.folds]):
        found, ratios = without(level, winner.made.model.method, None)
        surprise = np.median(ratios) / (policy.blind if levels == 3 else 1)
        error = max(error, min(surprise * own, found.max() / policy.level_gain))
    return float(np.hypot(max(error, winner.projection), winner.gap))


def _middle_levels(mus: Array) -> Iterator[tuple[Flags, int]]:
    """Where runs lie on a grid, each is foretold by those in its own row, which says nothing of what lies
    between the rows. So a whole row is left out too, along each axis."""
    for column in mus.T:
        if 3 <= len(levels := np.unique(column)) <= len(mus) / 2:
            yield column == levels[len(levels) // 2], len(levels)
