"""From a set of runs to the cheapest model that should meet the goal, or else the most accurate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.projection import Projected, projection_error
from nirom.fitting.task import Task
from nirom.fitting.whole_runs.compression import Compressor
from nirom.fitting.whole_runs.inferring import Inference, infer
from nirom.fitting.whole_runs.interpolating import Interpolation, Interpolator, expected_worst
from nirom.fitting.whole_runs.tracks import tracks_of
from nirom.model.basis import Basis
from nirom.online.player import Player
from nirom.simulator.runs import Run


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

    def __init__(self, task: Task, first: Sequence[Run], tolerance: float) -> None:
        self._task, self.tolerance, policy = task, tolerance, task.policy.runs
        self._compressor = Compressor(task.problem, first, tolerance, task.policy)
        shares = () if task.method == "dynamics" else (0.0, policy.arc_share)
        self._interpolators = [Interpolator(task.problem, share, policy) for share in shares]
        self._infers, self._inferred = task.method != "interpolation", np.inf

    def winner(self, runs: Sequence[Run], pool: Array) -> Winner:
        """Errors are estimated at the parameters of `pool`. Where interpolation serves, it is the cheaper."""
        task, goal = self._task, self._task.policy.goal * self.tolerance
        basis, projected = self._compressor.reduce(runs, task.modes)
        tracks, gauge = tracks_of(task.problem, projected, basis.modes)
        floor, even = projection_error(projected, basis.modes), task.problem.even_times(200)
        gap = max((track.gap for track in tracks if not _holds(track.projected.run.times, even)), default=0.0)
        entries, costs = [], {}
        for interpolator in self._interpolators:
            made = interpolator.fit(tracks, gauge, self.tolerance)
            error = float(np.hypot(expected_worst(made.errors(pool), task.policy.runs), gap))
            entries.append(Winner(basis, projected, made, error, gap, floor))
            costs[entries[-1]] = Player(made.model).cost
        if meeting := [entry for entry in entries if entry.error <= goal]:
            return min(meeting, key=costs.__getitem__)
        if self._infers and (len(runs) >= task.policy.runs.fewest_for_dynamics or not entries):
            task.announce(f"dynamics on {basis.modes} modes")
            learned, rival = (
                infer(task, basis, tracks, gauge, self.tolerance),
                min([np.inf, *(e.error for e in entries)]),
            )
            entries.append(Winner(basis, projected, learned, learned.error, 0.0, floor))
            gaining = learned.error < task.policy.runs.gaining * self._inferred
            self._infers, self._inferred = learned.error <= rival or gaining, learned.error
        return min(entries, key=lambda entry: entry.error)


def _holds(times: Array, even: Array) -> bool:
    """Whether a run has a snapshot at each of the times that count in an error."""
    slack = 1e-3 * (even[1] - even[0])
    return bool((np.searchsorted(times, even + slack) > np.searchsorted(times, even - slack)).all())
