"""What the sources share that can be asked at any state."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from nirom._util.checks import Array
from nirom.errors import FailedCallError
from nirom.fitting.evidence import probing
from nirom.fitting.evidence.forcing import find_signals
from nirom.fitting.evidence.source import Probe, Source
from nirom.fitting.sampling.samples import Points, Samples
from nirom.fom.calls import Simulator
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.dynamics import stack_inputs
from nirom.models.signals import Signals
from nirom.models.trust import Failures

BLAMES = 24  # failed samples at most, whose parameters are tried again at the initial state
STRAIGHT = 1e-4  # a velocity that bends less between two states is affine, to the precision of floats
BATCH_BYTES = 128 * 2**20  # of full states handed to the simulator at once


class Oracle(Source):
    """A source that calls the simulator at states of our choosing."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        self._suspects: list[Array] = []  # the parameters of the samples that were dropped

    @abstractmethod
    def answers(self, states: Array, times: Array, mus: Array) -> Array:
        """A x' at states (m, dof), for a constant symmetric matrix A. Rows may be non-finite."""

    def as_rates(self, columns: Array) -> Array:
        """A^-1 `columns`."""
        return columns

    def ask(self, states: Array, times: Array, mus: Array) -> Array:
        """`answers`, counted."""
        self.calls += len(states)
        return self.answers(states, times, mus)

    def sample(self, basis: Basis, wanted: Points, timed: bool, runs: Sequence[Run] = ()) -> Samples:
        reduced, times, mus = wanted
        test, start = self.as_rates(basis.dual), self.problem.t_initial
        times = np.clip(times, start, start + self.duration)
        if self.map_steps:  # a map is run at these times only, and a jump between two would mislead
            dt = self.problem.span / self.map_steps
            times = start + np.round((times - start) / dt) * dt
        targets = np.empty((len(reduced), basis.modes))
        size = max(1, BATCH_BYTES // (8 * self.problem.dof))
        with np.errstate(all="ignore"):
            for first in range(0, len(reduced), size):
                part = slice(first, first + size)
                targets[part] = self.ask(basis.lift(reduced[part]), times[part], mus[part]) @ test
        failed = ~np.isfinite(targets).all(axis=1)
        targets[failed] = np.nan
        self.dropped += int(failed.sum())
        self._suspects += list(mus[failed])
        return Samples(stack_inputs(reduced, times if timed else None, mus), targets, timed)

    def depends_on_time(self, runs: Sequence[Run], most_calls: float = math.inf) -> bool:
        return probing.depends_on_time(self, runs, most_calls)

    def is_affine(self, runs: Sequence[Run]) -> bool:
        """By the answer halfway between a run's second state and its last."""
        ends, mu = np.asarray(runs[-1].scored_states()[[1, -1]], np.float64), runs[-1].mu
        times = np.full(3, self.problem.t_initial + self.duration / 3)
        first, last, middle = self.ask(np.vstack([ends, ends.mean(axis=0)]), times, np.tile(mu, (3, 1)))
        return bool(np.linalg.norm(first + last - 2 * middle) < STRAIGHT * np.linalg.norm(first - last))

    def failing_parameters(self, known: Failures, most_calls: int) -> list[tuple[Array, str]]:
        """A sample may fail as its state is unphysical. If the initial state fails too, mu is at fault."""
        box, found = self.problem.box, []
        suspects = np.reshape(self._suspects, (-1, box.size))
        for _ in range(min(BLAMES, most_calls)):
            suspects = suspects[~known.doubted(box, suspects)]
            if not len(suspects):
                break
            mu, suspects, self.simulator.batches.failure = suspects[0], suspects[1:], None
            try:
                answer = self.ask(self.problem.start(mu)[None], np.full(1, self.problem.t_initial), mu[None])
                cause = str(self.simulator.batches.failure or "The simulator gives NaN at the initial state.")
            except FailedCallError as error:
                answer, cause = np.array([np.nan]), str(error)
            if not np.isfinite(answer).all():
                found.append((mu, cause))
                known = Failures(np.vstack([*known.failed, mu]), known.succeeded)
        return found

    def signals(
        self, basis: Basis, probes: Sequence[Probe], spare: Sequence[Probe], accuracy: float, most_calls: int
    ) -> Signals | None:
        return find_signals(self, basis, probes, spare, accuracy, most_calls)
