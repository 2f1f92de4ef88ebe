"""Telling which stored runs are cases of their own, and whether a few are long enough to stand for many."""

from collections.abc import Sequence

import numpy as np

from nirom._util.checks import Array
from nirom.errors import warn
from nirom.fom.noise import correlation_length, in_series
from nirom.fom.runs import Run, distinct
from nirom.policy import RUNS, STATE_SPACE
from nirom.problem import Problem


def cases_among(problem: Problem, runs: Sequence[Run], any_start: bool) -> list[Run]:
    """Return for each case the run with the most times.

    Runs that begin far apart are different cases, if they are enough and the fit can take `any_start`.
    """
    plain = distinct(runs)
    if problem.steady or len(plain) == len(runs):
        return plain
    alike: dict[bytes, list[Run]] = {}
    for run in runs:
        alike.setdefault(run.key, []).append(run)
    kept = [run for same in alike.values() for run in _with_other_starts(same)]
    fewest = max(STATE_SPACE.fewest_runs, RUNS.other_starts * len(plain) * (not problem.inputs))
    if any_start and len(kept) >= fewest and min(len(run.times) for run in kept) >= STATE_SPACE.shortest:
        return kept
    if len(kept) > len(plain) > 1:
        warn(
            f"{len(kept) - len(plain)} stored runs differ from another only in their start, "
            "and are left out. Give the parameters that set each start as mu."
        )
    return plain


def _with_other_starts(same: Sequence[Run]) -> list[Run]:
    """Return those of some runs of one case that are no repeat of one with more times."""
    if len(same) == 1:
        return list(same)
    kept, starts, (share, noisy) = list[Run](), list[Array](), RUNS.other_start
    for run in sorted(same, key=lambda own: -len(own.times)):
        states = run.load()
        apart = max(share * float(np.linalg.norm(states.std(axis=0))), noisy * in_series(run.times, states))
        if not kept or (
            run.times[0] == kept[0].times[0] and np.linalg.norm(starts - states[0], axis=1).min() > apart
        ):
            kept.append(run)
            starts.append(states[0])
    return kept


def are_records(problem: Problem, runs: Sequence[Run]) -> bool:
    """Return whether pieces of the runs can vouch for each other.

    That takes long runs at the same parameters, whose inputs and readings change often.
    """
    count = sum(len(run.times) for run in runs)
    if (
        problem.box.axes
        or count < STATE_SPACE.fewest_times
        or min(len(run.times) for run in runs) < STATE_SPACE.shortest
    ):
        return False
    if not any(np.ptp(run.load(), axis=0).any() for run in runs):
        return False
    inputs = [run.drive(run.times) for run in runs if run.drive]
    columns = ([own[:, [k]] - own[:, k].mean() for own in inputs] for k in range(problem.input_box.size))
    return all(count >= STATE_SPACE.rich * correlation_length(own) for own in columns)
