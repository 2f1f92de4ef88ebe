"""What the search needs of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from nirom.fitting.reduction import Reduction
from nirom.fitting.task import Task
from nirom.fitting.trials import Trial


@dataclass(frozen=True, eq=False)
class Brief:
    """What a round asks of each method.

    Attributes:
        reduction: the basis, and the runs on which to measure the error.
        modes: how many of its modes to use.
        tolerance: of which the policy's goal is to be met.
        growth: the factor by which to add to the samples so far.
        best: the best model of the earlier rounds, by any method.
        dearest: the cost from which a model is not worth trying.
    """

    reduction: Reduction
    modes: int
    tolerance: float
    growth: float
    best: Trial | None
    dearest: float


@dataclass(frozen=True, eq=False)
class Attempt:
    """A method's best model of a round.

    Attributes:
        plateau: whether more of the method's own effort would give no better model on these modes.
        samples_left: how many it could still take.
    """

    method: "Method"
    trial: Trial
    plateau: bool
    samples_left: int


class Method(ABC):
    """One is made for each fit, once the first runs are in, and keeps what it needs from round to round."""

    name: ClassVar[str]

    def __init__(self, task: Task, first: Reduction) -> None:
        self.task = task

    @staticmethod
    def suits(task: Task) -> bool:
        """Whether the evidence and the user's choices allow it."""
        return True

    @abstractmethod
    def attempt(self, brief: Brief) -> Attempt | None:
        """Make models, try them on the runs, and return the best, if any is worth a place in the round."""

    def least_cost(self, brief: Brief) -> float:
        """Of any of its models. It sits out a round in which a cheaper one has met the goal."""
        return 0.0

    def finished(self, trial: Trial, reduction: Reduction, goal: float) -> Trial:
        """Last touches to a trial that meets the goal, before it is validated."""
        return trial
