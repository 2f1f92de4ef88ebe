"""Samples of the reduced velocity, and the oracle that gets them from the simulator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import TooFewSamplesError
from nirom.model.basis import Basis
from nirom.model.dynamics import stack_inputs
from nirom.simulator.calls import Simulator
from nirom.simulator.simulation import own_steps

PROBES = 64  # calls that look for a dependence on time
BATCH_BYTES = 128 * 2**20  # of full states handed to the simulator at once


@dataclass(frozen=True, eq=False)
class Samples:
    """`inputs` (sample, input): the reduced state, the time if `timed`, and mu. `targets` (sample, mode)."""

    inputs: Array
    targets: Array
    timed: bool

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, rows: Any) -> "Samples":
        return Samples(self.inputs[rows], self.targets[rows], self.timed)

    def __add__(self, other: "Samples") -> "Samples":
        return Samples(
            np.vstack([self.inputs, other.inputs]), np.vstack([self.targets, other.targets]), self.timed
        )

    @property
    def modes(self) -> int:
        return self.targets.shape[1]

    def finite(self) -> "Samples":
        return self[np.isfinite(self.targets).all(axis=1)]


class Oracle:
    """Asks the simulator for x' at given states, and counts the calls.

    A problem with no velocity gives (step(x) - x) / dt: the increment of the discrete-time map.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.problem = simulator, simulator.problem
        self.map_steps = own_steps(simulator) if self.problem.velocity is None else 0
        self.calls = self.dropped = 0

    def ask(self, states: Array, times: Array, mus: Array) -> Array:
        """f, or the increment, at states (m, dof)."""
        self.calls += len(states)
        if not self.map_steps:
            return self.simulator.velocities(states, times, mus)
        dt = self.problem.t_final / self.map_steps
        return (self.simulator.steps(states, times, dt, mus) - states) / dt

    @property
    def last_time(self) -> float:
        """The latest time at which the simulator may be asked."""
        return self.problem.t_final * (1 - 1 / self.map_steps if self.map_steps else 1)

    def sample(self, basis: Basis, reduced: Array, times: Array, mus: Array, timed: bool) -> Samples:
        """W' x' at x = reference + V r. A row of targets is NaN where x' is not finite."""
        test = basis.dual if self.map_steps else self.simulator.solve_mass(basis.dual)
        times = np.minimum(times, self.last_time)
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

    def depends_on_time(self, runs: Sequence[tuple[Array, Callable[[], Any]]], most: int = PROBES) -> bool:
        """Whether the answer changes with t alone, in up to `most` calls.

        A state from the middle of each run (its parameters, and a function that loads it) is tried at
        times of its own; together they cover the interval closely.
        """
        calls = max(2, min(most, PROBES))
        runs = runs[: calls // 2]
        shares = np.append(0.0, np.linspace(0, 1, calls)[1:] ** 1.1)  # uneven, to miss a period's zeros
        for first, (mu, load) in enumerate(runs):
            states, times = load(), shares[first :: len(runs)] * self.last_time
            x = np.asarray(states[len(states) // 2], dtype=np.float64)
            answers = self.ask(np.tile(x, (len(times), 1)), times, np.tile(mu, (len(times), 1)))
            noise = np.abs(answers[0]) + np.abs(x) * self.map_steps / self.problem.t_final
            if (np.abs(answers - answers[0]) > 100 * self.simulator.precision * noise).any():
                return True
        return False


def require_enough(kept: int, drawn: int) -> None:
    """Stop if so few samples are finite that the sampled region makes no sense to the simulator."""
    if kept < max(2, drawn // 10):
        raise TooFewSamplesError(
            f"The simulator gave NaN or infinity at {drawn - kept} of {drawn} sampled states, which leaves "
            "too few to learn from. Sample nearer the solutions (sampling='trajectory'), use more modes, "
            "or make it accept slightly unphysical states."
        )
