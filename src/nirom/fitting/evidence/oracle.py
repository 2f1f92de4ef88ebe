"""What the sources share that can be asked at any state."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.evidence.forcing import find_signals
from nirom.fitting.evidence.source import Source
from nirom.fitting.sampling.samples import Points, Samples
from nirom.model.basis import Basis
from nirom.model.dynamics import stack_inputs
from nirom.model.signals import Signals
from nirom.simulator.runs import Run

PROBES = 64  # calls that look for a dependence on time
PROBED_RUNS = 4  # that share those calls
BATCH_BYTES = 128 * 2**20  # of full states handed to the simulator at once


class Oracle(Source):
    """A source that calls the simulator at states of our choosing."""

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
        test, times = self.as_rates(basis.dual), np.minimum(times, self.last_time)
        targets = np.empty((len(reduced), basis.modes))
        size = max(1, BATCH_BYTES // (8 * self.problem.dof))
        with np.errstate(all="ignore"):
            for first in range(0, len(reduced), size):
                part = slice(first, first + size)
                targets[part] = self.ask(basis.lift(reduced[part]), times[part], mus[part]) @ test
        failed = ~np.isfinite(targets).all(axis=1)
        targets[failed] = np.nan
        self.dropped += int(failed.sum())
        return Samples(stack_inputs(reduced, times if timed else None, mus), targets, timed)

    def depends_on_time(self, runs: Sequence[Run], most_calls: float = math.inf) -> bool:
        """A state from the middle of each of the first runs is tried at times of its own; together they
        cover the interval closely."""
        calls = max(2, int(min(most_calls, PROBES)))
        runs = runs[: min(PROBED_RUNS, calls // 2)]
        shares = np.append(0.0, np.linspace(0, 1, calls)[1:] ** 1.1)  # uneven, to miss a period's zeros
        for first, run in enumerate(runs):
            states, times = run.load(), shares[first :: len(runs)] * self.last_time
            x = np.asarray(states[len(states) // 2], dtype=np.float64)
            answers = self.ask(np.tile(x, (len(times), 1)), times, np.tile(run.mu, (len(times), 1)))
            noise = np.abs(answers[0]) + np.abs(x) * self.map_steps / self.problem.t_final
            if (np.abs(answers - answers[0]) > 100 * self.simulator.precision * noise).any():
                return True
        return False

    def signals(
        self, basis: Basis, probes: Sequence[tuple[Array, Array]], accuracy: float, most_calls: int
    ) -> Signals | None:
        return find_signals(self, basis, probes, accuracy, most_calls)
