"""What the search needs of a reductor, what a reductor gives it, and the one rule of model selection."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from nirom._util.checks import Array, Flags
from nirom.basis.pod import WeightedPod
from nirom.fom.error_norm import ErrorNorm
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.contents import Reduced
from nirom.models.error_bars import ErrorModel
from nirom.models.starts import Starts
from nirom.policy import BASIS, SEARCH
from nirom.problem import Problem
from nirom.sources.source import SnapshotSource


class Limit(StrEnum):
    """What keeps a fit from its tolerance. `fitting.result` has the remedy for each."""

    BASIS = "basis"
    REGRESSION = "regression"
    JUMP = "jump"
    BUDGET = "budget"
    RUNS = "runs"
    TIMES = "times"
    NOISE = "noise"
    MESH = "mesh"
    SENSITIVITY = "sensitivity"
    TIME = "time"
    INTERRUPT = "interrupt"


@dataclass(frozen=True)
class Options:
    """The checked arguments of `fit` that bear on the model."""

    tolerance: float | None  # the scale of the norm, if any tolerance is stated
    method: str
    modes: int | None
    model: str
    settings: Mapping[str, Any]
    sampling: str
    samples: int | None
    max_samples: int
    seed: int
    checks: int  # the fewest that give the coverage asked for, or 0
    is_recipe: bool  # whether modes and a model are given without a tolerance, as in the paper


@dataclass(frozen=True, eq=False)
class Context:
    """What all reductors of one fit share. `announce` shows the user what is being done."""

    options: Options
    source: SnapshotSource
    rng: np.random.Generator
    announce: Callable[[str], None]

    @property
    def problem(self) -> Problem:
        return self.source.problem

    @property
    def norm(self) -> ErrorNorm:
        return self.source.full.norm

    @property
    def tolerance(self) -> float:
        """The error to build for: the user's or an assumed one, but no finer than the runs are."""
        return max(self.options.tolerance or SEARCH.assumed_tolerance, self.source.finest)

    def goal(self, projection_error: float) -> float:
        """Return the error at which a candidate is worth validating: a share of the tolerance or, if none is
        stated, about what the modes allow."""
        if self.options.tolerance:  # what is lost between meshes leaves the model less
            lost = min(self.source.remeshing_error, self.tolerance)
            return math.sqrt(lost**2 + SEARCH.goal**2 * (self.tolerance**2 - lost**2))
        return max(BASIS.headroom * projection_error, SEARCH.finest_goal)

    @cached_property
    def pod(self) -> WeightedPod:
        """The maker of bases. The runs that there are at its first use set its reference state."""
        negligible = BASIS.round_off / 10 if self.options.modes else BASIS.negligible * self.tolerance
        return WeightedPod(self.problem, self.norm, self.source.runs, negligible)


class ErrorEstimator(Protocol):
    """Tells where in the box a model is expected to err."""

    def errors(self, mus: Array) -> Array:
        """Return the relative errors (m,) that are to be expected at the parameters `mus` (m, p)."""

    def best_points(self, pool: Array, count: int) -> Array:
        """Return up to `count` of the parameters `pool` (m, p), at which runs would help most."""

    def left_out_errors(self) -> Array:
        """Return the error (run,) that is to be expected of each of the model's runs, if it is left out."""

    def stored(self) -> ErrorModel:
        """Return the estimator as plain arrays, for a surrogate to keep."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A reduced model in the first modes of `basis`, which was made from `runs`.

    Attributes:
        error: the worst that is to be expected in the box, judged on data that it was not fitted to.
        goal: the error at which it is worth validating.
        cost: the vector operations of one query.
        settings: what its reductor chose, for the user to read.
        floors: the parts of the error that more runs would not lower, by their cause.
        estimator: its error across the box, if it can tell.
        left_out: gives each run that the estimator knows, with the path (time, mode) that the others predict
            for it. Without it, the model's own paths stand for those.
        doubted: tells at which parameters (m, p) it knows that it may be on the wrong side of a jump.
        refit: makes a model of other runs in the same way, for cross-validation; None if that cannot be.
        fold: the same model before it was trained on some runs, and those runs. It stands for all folds of a
            cross-validation, but for those that leave out a row of a grid.
        starts: what it knows of other starts, if its runs had starts of their own or it has hidden states.
        limit: the cause of its error, if its reductor knows that better than the `floors` tell.
        maker: the number of the reductor that it counts for, if it stems from a candidate of another.
        is_first: whether it is an interpolation of the first design, so that the problem may be easy.
        capped: whether the solver of its regression stopped at a cap on iterations.
    """

    basis: Basis
    model: Reduced
    runs: Sequence[Run]
    error: float
    goal: float
    cost: float
    settings: Mapping[str, Any]
    floors: Mapping[Limit, float] = field(default_factory=dict)
    estimator: ErrorEstimator | None = None
    left_out: Callable[[], Sequence[tuple[Run, Array]]] | None = None
    doubted: Callable[[Array], Flags] | None = None
    refit: "Callable[[Sequence[Run]], Candidate] | None" = None
    fold: "tuple[Candidate, Sequence[Run]] | None" = None
    starts: Starts | None = None
    limit: Limit | None = None
    maker: int | None = None
    is_first: bool = False
    capped: bool = False


class Rated(Protocol):
    """Anything that model selection can compare."""

    @property
    def error(self) -> float: ...
    @property
    def goal(self) -> float: ...
    @property
    def cost(self) -> float: ...


_Rated = TypeVar("_Rated", bound=Rated)


def select(candidates: Iterable[_Rated]) -> _Rated:
    """Return the cheapest candidate that meets its goal or, if none does, the most accurate."""
    return min(candidates, key=lambda own: (0, own.cost) if own.error <= own.goal else (1, own.error))


@dataclass(frozen=True)
class Proposal:
    """What a reductor would do to improve its model, in plain numbers.

    Attributes:
        action, reason: for the history of the fit, such as "add runs" and why.
        runs: how many full runs that takes now.
        expected_runs: how many more it expects to take until the goal is met. The lowest bid is taken.
        limit: the cause, if nothing that it can do would help.
    """

    action: str
    reason: str
    runs: int = 0
    expected_runs: float = 0
    limit: Limit | None = None

    @classmethod
    def exhausted(cls, reason: str, limit: Limit) -> "Proposal":
        return cls("stop", reason, expected_runs=math.inf, limit=limit)


class Reductor(ABC):
    """One method of model reduction, in the manner of pyMOR's reductors. One is made for each fit.

    Attributes:
        method: the value of `fit(method=...)` that asks for it.
        from_runs: whether it learns from the snapshots of runs alone. Then those must resolve the time, and
            its models can be cross-validated.
        takes_any_start: whether its runs may have starts that their parameters do not tell.
        interim: its best model of a `fit` that is still going on, should that be cut short.
    """

    method: ClassVar[str]
    from_runs: ClassVar[bool] = False
    takes_any_start: ClassVar[bool] = False

    def __init__(self, context: Context) -> None:
        self.context, self.source, self.options = context, context.source, context.options
        self.interim: Candidate | None = None

    @staticmethod
    @abstractmethod
    def suits(problem: Problem, options: Options) -> bool:
        """Return whether the problem has what this method needs."""

    @abstractmethod
    def fit(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        """Take note of the runs, and return a new model if there is a reason to make one.

        It is called in every round, whoever asked for the runs, so it must be quick if it has nothing to do.

        Args:
            runs: all runs so far; there may be none.
            rival: the error of the best model so far by any method; infinite if there is none.
        """

    def notice(self, candidate: Candidate) -> None:  # noqa: B027 (few reductors need it)
        """Take note of a candidate of any reductor, which this one may improve on."""

    @abstractmethod
    def propose(self) -> Proposal:
        """Return what it would do next. This has no effect."""

    @abstractmethod
    def refine(self, count: int) -> Array:
        """Take up its proposal, and return the parameters (m, p) of up to `count` runs for the next `fit`."""
