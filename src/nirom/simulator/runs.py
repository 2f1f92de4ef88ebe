"""The full runs of one fit: made within a budget, and kept on disk once they outgrow memory."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nirom._util.checks import Array
from nirom.errors import NiromError
from nirom.model.integrators import DEFAULT_INTERVALS
from nirom.simulator import simulation
from nirom.simulator.calls import Simulator

MEMORY_BYTES = 256 * 2**20
EARLY_TIMES = 20  # halvings of the first output interval, to catch a fast transient


@dataclass(frozen=True, eq=False)
class Run:
    """One full run. `load` gives its states (time, dof); errors are averaged over the `scored` times."""

    mu: Array
    times: Array
    scored: NDArray[np.bool_]
    load: Callable[[], Array]

    def scored_states(self) -> Array:
        return self.load() if self.scored.all() else self.load()[self.scored]

    @classmethod
    def of(cls, mu: Array, times: Array, states: Any) -> "Run":
        return cls(mu, times, np.ones(len(times), dtype=bool), lambda: states)


class FullRuns:
    """Makes runs by the `auto` integrator, and counts and times them."""

    def __init__(
        self, simulator: Simulator, most: int, accuracy: float, folder: Path, tick: Callable[[], None]
    ) -> None:
        self.simulator, self.most, self._accuracy = simulator, most, accuracy
        self._folder, self._tick = folder, tick
        self.seconds: list[float] = []
        problem = simulator.problem
        steps = simulation.own_steps(simulator) if problem.velocity is None else 2**62
        even = np.linspace(0, problem.t_final, min(DEFAULT_INTERVALS, steps) + 1)
        early = even[1] * 0.5 ** np.arange(1, EARLY_TIMES + 1)
        # A user's own solver may expect even times, and a step has nothing to show within itself.
        early = early[(early * steps >= problem.t_final * 0.999) & (problem.solve is None)]
        self.times = np.union1d(even, early)
        self._scored = np.isin(self.times, even)

    @property
    def left(self) -> int:
        return self.most - len(self.seconds)

    def make(self, mus: Array) -> list[Run]:
        return [self._one(mu) for mu in mus]

    def _one(self, mu: Array) -> Run:
        start = time.perf_counter()
        _, states = simulation.run(self.simulator, mu, times=self.times, tolerance=self._accuracy)
        self.seconds.append(time.perf_counter() - start)
        self._tick()
        if states.nbytes * len(self.seconds) <= MEMORY_BYTES:
            return Run(mu, self.times, self._scored, lambda: states)
        path = self._folder / f"{len(self.seconds)}.npy"
        try:
            np.save(path, states)
        except OSError as error:
            raise NiromError(
                f"Cannot keep a full run in {self._folder}: {error}. Set TMPDIR to a larger disk."
            ) from None
        return Run(mu, self.times, self._scored, lambda: np.load(path))
