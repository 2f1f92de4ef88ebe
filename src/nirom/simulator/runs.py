"""The full runs of one fit: made within a budget, and kept on disk once they outgrow memory."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nirom._util.checks import Array, Flags
from nirom.errors import DivergenceError, FailedCallError, NiromError
from nirom.model.integrators import DEFAULT_INTERVALS
from nirom.problem import Problem
from nirom.simulator import simulation
from nirom.simulator.calls import Simulator
from nirom.simulator.step_counts import own_steps

MEMORY_BYTES = 256 * 2**20
EARLY_TIMES = 20  # halvings of the first output interval, to catch a fast transient
STAND_INS = 2  # tries for each failed run, as each may wait for a time limit
NEAR_ENOUGH = 0.1  # in the unit cube: a success this close to a failure stands in for it already


@dataclass(frozen=True, eq=False)
class Run:
    """One full run. `load` gives its states (time, dof); errors are averaged over the `scored` times."""

    mu: Array
    times: Array
    scored: Flags
    load: Callable[[], Array]

    def scored_states(self) -> Array:
        return self.load() if self.scored.all() else self.load()[self.scored]

    def spans(self, problem: Problem) -> bool:
        """Whether it comes as near to both ends of the interval as its snapshots do to each other."""
        ends = self.times[0] - problem.t_initial, problem.t_final - self.times[-1]
        return bool(max(ends) <= min(1.5 * np.diff(self.times).max(), problem.span / 4))

    @classmethod
    def of(cls, mu: Array, times: Array, states: Any) -> "Run":
        return cls(mu, times, np.ones(len(times), dtype=bool), lambda: states)


def distinct(runs: Sequence[Run]) -> list[Run]:
    """For each set of parameters, the run with the most times."""
    best: dict[bytes, Run] = {}
    for run in runs:
        key = run.mu.tobytes()
        best[key] = max(best.get(key, run), run, key=lambda other: len(other.times))
    return list(best.values())


class FullRuns:
    """Makes runs by the `auto` integrator, and counts and times them. One that fails is only noted.

    Attributes:
        seconds: of each run that succeeded.
        failures: the parameters and the error of each that did not.
        even: the times that count in an error.
        times_for: the times to ask for at some parameters; at first `times`, whatever those are.
    """

    def __init__(
        self, simulator: Simulator, most: int, accuracy: float, folder: Path, tick: Callable[[], None]
    ) -> None:
        self.simulator, self.most, self.left, self._accuracy = simulator, most, most, accuracy
        self._folder, self._tick = folder, tick
        self.seconds: list[float] = []
        self.failures: list[tuple[Array, NiromError]] = []
        self._made: dict[bytes, Run | None] = {}  # whole and fixed parameters make a design repeat itself
        problem = simulator.problem
        steps = 2**62 if problem.velocity or problem.runs_only else own_steps(simulator)
        even = problem.even_times(min(DEFAULT_INTERVALS, steps))
        early = problem.span / (len(even) - 1) * 0.5 ** np.arange(1, EARLY_TIMES + 1)
        # A user's own solver may expect even times, and a step has nothing to show within itself.
        early = early[(early * steps >= problem.span * 0.999) & (problem.solve is None)]
        self.times = np.union1d(even, problem.t_initial + early)
        self.even = even
        self.times_for: Callable[[Array], Array] = lambda mu: self.times
        self._repeated = 0

    @property
    def count(self) -> int:
        return len(self._made) + self._repeated

    @property
    def runs(self) -> list[Run]:
        return [run for run in self._made.values() if run]

    @property
    def succeeded(self) -> Array:
        """The parameters (run, p) of the runs that did."""
        return self._points([run.mu for run in self.runs])

    @property
    def failed(self) -> Array:
        return self._points([mu for mu, _ in self.failures])

    def allow(self, more: int) -> None:
        """Cut the budget to so many more runs."""
        self.left = min(self.left, more)

    def _points(self, mus: list[Array]) -> Array:
        return np.reshape(mus, (-1, self.simulator.problem.box.size))

    def make(self, mus: Array, spare: int = 0) -> list[Run]:
        """The runs at `mus` that succeed, and stand-ins for the others while over `spare` runs are left.

        Raises the first failure if the simulator works nowhere.
        """
        runs, lost = [], []
        for mu in mus:
            if self.left <= 0:
                break
            if run := self._attempt(mu):
                runs.append(run)
            else:
                lost.append(mu)
                runs += self._witness(mu)
        return runs + [run for mu in lost if (run := self._stand_in(mu, spare))]

    def _witness(self, failed: Array) -> list[Run]:
        """After a failure, and before any success: a run far from it, to tell a corner from a mistake."""
        if self.seconds:
            return []
        box = self.simulator.problem.box
        for mu in (box.centre, box.from_unit(1 - box.to_unit(failed)), box.unremarkable(1)[0]):
            if self.left > 0 and (run := self._attempt(mu)):
                return [run]
        raise self.failures[0][1]

    def _stand_in(self, failed: Array, spare: int) -> Run | None:
        """A run on the way to the nearest success. It takes the lost one's place, and narrows the doubt."""
        box = self.simulator.problem.box
        good, point = box.to_unit(self.succeeded), box.to_unit(failed)
        nearest = good[np.linalg.norm(good - point, axis=1).argmin()]
        for _ in range(STAND_INS):
            if self.left <= spare or np.linalg.norm(nearest - point) < NEAR_ENOUGH:
                break
            point = (point + nearest) / 2
            if run := self._attempt(box.from_unit(point)):
                return run
        return None

    def _attempt(self, mu: Array) -> Run | None:
        self.left -= 1
        if mu.tobytes() not in self._made:
            try:
                self._made[mu.tobytes()] = self._one(mu, self.times_for(mu))
            except (FailedCallError, DivergenceError) as error:
                self._made[mu.tobytes()] = None
                self.failures.append((mu, error))
            self._tick()
        return self._made[mu.tobytes()]

    def again(self, mu: Array, times: Array) -> Run | None:
        """A run that succeeded, at other times. If it fails now, those are at fault and not `mu`."""
        self.left, self._repeated = self.left - 1, self._repeated + 1
        self._tick()
        try:
            return self._one(mu, times)
        except (FailedCallError, DivergenceError):
            return None

    def _one(self, mu: Array, times: Array) -> Run:
        start, scored = time.perf_counter(), np.isin(times, self.even)
        _, states = simulation.run(self.simulator, mu, times=times, tolerance=self._accuracy)
        self.seconds.append(time.perf_counter() - start)
        if states.nbytes * len(self.seconds) <= MEMORY_BYTES:
            return Run(mu, times, scored, lambda: states)
        path = self._folder / f"{len(self.seconds)}.npy"
        try:
            np.save(path, states)
        except OSError as error:
            raise NiromError(
                f"Cannot keep a full run in {self._folder}: {error}. Set TMPDIR to a larger disk."
            ) from None
        return Run(mu, times, scored, lambda: np.load(path))
