"""From a set of driven runs to the best dynamics: with or without a readout, and on more modes if need be."""

from collections.abc import Sequence

from nirom.fitting.driven.feedthrough import Found, Parted, instant_unknowns
from nirom.fitting.task import Task
from nirom.fitting.whole_runs.compression import Compressor
from nirom.fitting.whole_runs.inferring import infer_driven
from nirom.fom.runs import Run


class Identifier:
    """It keeps what it has learned from one set of runs to the next."""

    def __init__(self, task: Task, compressor: Compressor, first: Sequence[Run]) -> None:
        self._task, self._compressor = task, compressor
        instant = instant_unknowns(task.problem, first, task.policy.driven.instant)
        self._parted = Parted(task, compressor, instant) if instant.any() else None
        self._finer, self._before = 1.0, 0.0  # the last error; at first it counts as stalled

    def best(self, runs: Sequence[Run], tolerance: float) -> Found:
        """Waves need modes that hold next to nothing, so more are tried where more runs have not helped."""
        task, policy, found = self._task, self._task.policy, list[Found]()
        goal, (factor, finest) = policy.goal * tolerance, policy.driven.finer_modes
        if self._parted:
            task.announce("fields that answer at once")
            found.append(self._parted.fitted(runs, tolerance))
            if found[0][2].error <= goal:
                return found[0]
        whole = self._whole(runs, tolerance, self._finer)
        stalled = whole[2].error > max(tolerance, policy.runs.gaining * self._before) and not task.modes
        while stalled and whole[2].error > goal and self._finer < finest:
            wider = self._whole(runs, tolerance, factor * self._finer)
            if not wider[2].error < policy.runs.gaining * whole[2].error:
                break
            whole, self._finer = wider, factor * self._finer
        self._before = whole[2].error
        return min([*found, whole], key=lambda entry: entry[2].error)

    def _whole(self, runs: Sequence[Run], tolerance: float, finer: float) -> Found:
        task = self._task
        basis, projected = self._compressor.reduce(runs, task.modes, finer)
        task.announce(f"dynamics on {basis.modes} modes")
        return (
            basis,
            projected,
            infer_driven(task, basis, projected, tolerance),
        )
