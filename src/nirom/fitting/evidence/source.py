"""What a fit needs of a source of samples."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from nirom._util.checks import Array
from nirom.fitting.sampling.samples import Points, Samples
from nirom.fom.calls import Simulator
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.signals import Signals
from nirom.models.trust import Failures
from nirom.problem import Problem

Probe = tuple[Array, Array]  # a reduced state, and its parameters


class Source(ABC):
    """Gives samples of the reduced velocity, and counts them.

    Attributes:
        map_steps: 0 if they are of x'; else they are the increments of a map that takes so many steps.
        calls: of the simulator so far, outside full runs.
        dropped: how many samples failed, or were not finite.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.problem = simulator, simulator.problem
        self.map_steps = self.calls = self.dropped = 0

    @staticmethod
    @abstractmethod
    def offered(problem: Problem) -> bool:
        """Whether the problem has what this source needs."""

    @abstractmethod
    def sample(self, basis: Basis, wanted: Points, timed: bool, runs: Sequence[Run] = ()) -> Samples:
        """W' x' at x = reference + V r, for the `wanted` points; a row is NaN where the call failed.

        A source that cannot choose its states answers at as many points of the training `runs` instead.
        """

    @abstractmethod
    def depends_on_time(self, runs: Sequence[Run], most_calls: float = math.inf) -> bool:
        """Whether x' changes with t alone."""

    def is_affine(self, runs: Sequence[Run]) -> bool:
        """Whether x' is known to be affine in the state."""
        return False

    def signals(
        self, basis: Basis, probes: Sequence[Probe], spare: Sequence[Probe], accuracy: float, most_calls: int
    ) -> Signals | None:
        """The course of the forcing, if it can be recorded; see `forcing.find_signals`."""
        return None

    def failing_parameters(self, known: Failures, most_calls: int) -> list[tuple[Array, str]]:
        """Parameters beyond the doubt of those `known`, at which no sample can be had, with the cause."""
        return []

    @property
    def duration(self) -> float:
        """From t_initial to the latest time at which there can be a sample."""
        return self.problem.span * (1 - 1 / self.map_steps if self.map_steps else 1)
