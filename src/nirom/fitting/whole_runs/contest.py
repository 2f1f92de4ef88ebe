"""From a set of runs to the cheapest model that should meet the goal, or else the most accurate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.course import Offer
from nirom.fitting.driven.identifying import Identifier
from nirom.fitting.projection import Projected, fading, projection_error
from nirom.fitting.task import Outcome, Task
from nirom.fitting.whole_runs.compression import Compressor
from nirom.fitting.whole_runs.inferring import Inference, infer
from nirom.fitting.whole_runs.interpolating import Interpolation, Interpolators
from nirom.fitting.whole_runs.tracks import tracks_of
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.parameters import Box


@dataclass(frozen=True, eq=False)
class Winner:
    """A model of some `runs`.

    Attributes:
        error: the worst that is to be expected.
        gap: the part of it that is due to too few snapshots in time.
        projection: the part that is due to the modes.
    """

    basis: Basis
    runs: list[Projected]
    made: Interpolation | Inference
    error: float
    gap: float
    projection: float


class Contest:
    """It keeps what it has learned from one set of runs to the next."""

    def __init__(self, task: Task, first: Sequence[Run], tolerance: float, hurried: bool = False) -> None:
        """A `hurried` one tries dynamics only if nothing else is allowed."""
        self._task, self.tolerance = task, tolerance
        self._compressor = Compressor(task.problem, first, tolerance, task.policy)
        self.interpolators = Interpolators(task.problem, task.policy.runs)
        self._infers, self._inferred = task.method != "interpolation" and not hurried, np.inf
        self._identifier = Identifier(task, self._compressor, first) if task.problem.inputs else None

    def winner(self, runs: Sequence[Run], pool: Array, patient: bool = False) -> Winner:
        """Errors are estimated at the parameters of `pool`.

        Where interpolation serves, it is far the cheaper. So a `patient` contest, which can wait for more
        runs, tries dynamics only if interpolation resolves nothing yet.
        """
        task, goal = self._task, self._task.policy.goal * self.tolerance
        if self._identifier:
            basis, projected, learned = self._identifier.best(runs, self.tolerance)
            return Winner(
                basis, projected, learned, learned.error, 0.0, projection_error(projected, basis.modes)
            )
        basis, projected = self._compressor.reduce(runs, task.modes)
        tracks, gauge = tracks_of(task.problem, projected, basis.modes)
        floor, even = projection_error(projected, basis.modes), task.problem.even_times(DEFAULT_INTERVALS)
        gap = max((track.gap for track in tracks if not _holds(track.projected.run.times, even)), default=0.0)
        entries = []
        if task.method != "dynamics":
            made, error = self.interpolators.best(tracks, gauge, self.tolerance, pool, goal, gap)
            entries.append(Winner(basis, projected, made, error, gap, floor))
            task.progress.offer(Offer(basis, made.model, made.settings, error, runs[0]))
            if error <= goal:
                return entries[0]
        policy, rival = task.policy.runs, min([np.inf, *(entry.error for entry in entries)])
        waits = len(runs) < policy.fewest_for_dynamics or (patient and rival < policy.resolved)
        unchecked = two_valued(task.problem.box, np.array([run.mu for run in runs]))
        if not entries or (self._infers and not waits and not unchecked):
            task.announce(f"dynamics on {basis.modes} modes")
            learned = infer(task, basis, tracks, gauge, self.tolerance)
            entries.append(Winner(basis, projected, learned, learned.error, min(gap, learned.error), floor))
            gaining = learned.error < policy.gaining * self._inferred
            self._infers, self._inferred = learned.error <= rival or gaining, learned.error
        return min(entries, key=lambda entry: entry.error)


def two_valued(box: Box, mus: Array) -> list[str]:
    """Parameters that the runs have at two values only, with more between.

    Dynamics would be taken as linear in them, and no run could show that they are not.
    """
    between = ~box.whole | (box.upper - box.lower > 1)
    return [
        name
        for name, column, more in zip(box.names, mus.T, between, strict=True)
        if more and len(set(column)) == 2
    ]


def _holds(times: Array, even: Array) -> bool:
    """Whether a run has a snapshot at each of the times that count in an error."""
    slack = 1e-3 * (even[1] - even[0])
    return bool((np.searchsorted(times, even + slack) > np.searchsorted(times, even - slack)).all())


def outcome_of(task: Task, winner: Winner, error: float, checks: int, limit: str, pool: Array) -> Outcome:
    """With the parameters of `pool` at which more runs would help, for a user who may make them."""
    wanting = (limit in ("budget", "runs") or task.snapshots) and not task.problem.inputs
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
        cross_validated=not task.progress.history[-1].measured["unseen"],
        suggested=suggested,
    )
