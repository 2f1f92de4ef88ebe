"""What both ways of fitting start from, and what they hand back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.evidence.source import Source
from nirom.fitting.policy import Policy
from nirom.fitting.projection import project, surrogate_error
from nirom.fitting.sampling import design
from nirom.model.basis import Basis
from nirom.model.dynamics import Dynamics
from nirom.model.history import Round
from nirom.online.engine import Engine
from nirom.problem import Problem
from nirom.simulator.runs import FullRuns, Run


@dataclass(frozen=True, eq=False)
class Task:
    """The checked arguments of `fit`, and the means to call the simulator."""

    problem: Problem
    tolerance: float | None
    modes: int | None
    model: str
    settings: Mapping[str, Any]
    sampling: str
    samples: int | None
    max_samples: int
    snapshots: Sequence[Run]
    seed: int
    rng: np.random.Generator
    full: FullRuns
    source: Source
    policy: Policy
    announce: Callable[[str], None]

    @property
    def succeeded(self) -> Array:
        """The parameters (run, p) of all runs so far, the user's included."""
        return np.vstack([*self.full.succeeded, *(run.mu for run in self.snapshots)])

    def first_runs(self, points: Array, spare: int) -> list[Run]:
        """The user's snapshots, or runs at `points` of the unit cube that leave `spare` more to make."""
        self.announce("full runs")
        return list(self.snapshots) or self.full.make(self.problem.box.from_unit(points), spare)

    def depends_on_time(self, runs: Sequence[Run]) -> bool:
        return self.source.depends_on_time(runs, int(self.policy.dynamics.probe_share * self.max_samples))

    def validate(self, basis: Basis, dynamics: Dynamics, count: int) -> tuple[float, list[Run]]:
        """The worst error on `count` new runs; infinite if there is none to tell."""
        self.announce("validation")
        box = self.problem.box
        runs = self.full.make(box.from_unit(design.maximin(count, box.axes, self.rng)))
        projected = project(runs, basis.truncated(dynamics.modes), self.problem.field_indices)
        return surrogate_error(Engine(dynamics), projected) if runs else np.inf, runs


@dataclass(frozen=True, eq=False)
class Outcome:
    """A fitted reduced system. `limit` says what kept it from the tolerance, if anything did.

    `example` is one of the runs that it was made from: in a search, that whose state fades most.
    """

    basis: Basis
    dynamics: Dynamics
    settings: Mapping[str, Any]
    validation_error: float
    validation_runs: int
    example: Run
    limit: str = ""
    capped: bool = False
    history: tuple[Round, ...] = ()
