"""What both ways of fitting start from, and what they hand back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.evidence import source_for
from nirom.fitting.evidence.source import Source
from nirom.fitting.policy import Policy
from nirom.fitting.projection import project, surrogate_error
from nirom.fitting.sampling import design
from nirom.model.basis import Basis
from nirom.model.contents import Reduced
from nirom.model.history import Round
from nirom.model.trust import Coverage, Failures
from nirom.online.player import runner_for
from nirom.problem import Problem
from nirom.simulator.runs import FullRuns, Run


@dataclass(frozen=True, eq=False)
class Task:
    """The checked arguments of `fit`, and the means to call the simulator."""

    problem: Problem
    tolerance: float | None
    method: str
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
    policy: Policy
    announce: Callable[[str], None]

    @cached_property
    def source(self) -> Source:
        """Of a problem that has more than runs."""
        return source_for(self.full.simulator)

    @property
    def samples_taken(self) -> int:
        return 0 if self.problem.runs_only or self.method == "interpolation" else self.source.calls

    @property
    def wanted_checks(self) -> int:
        policy = self.policy
        return min(
            policy.least_checks + policy.checks_per_parameter * self.problem.box.axes, policy.most_checks
        )

    @cached_property
    def validation_size(self) -> int:
        """What the budget allows of the runs that are wanted."""
        budget = self.full.most
        if self.snapshots and budget < self.policy.token_budget:
            return min(self.wanted_checks, budget)
        return min(self.wanted_checks, max(1, int(self.policy.check_share * budget)))

    @property
    def succeeded(self) -> Array:
        """The parameters (run, p) of all runs so far, the user's included."""
        return np.vstack([*self.full.succeeded, *(run.mu for run in self.snapshots)])

    def hopeful(self, pool: Array) -> Array:
        """Those parameters that are not near a failure; if none is left, those that succeeded."""
        kept = pool[~Failures(self.full.failed, self.succeeded).doubted(self.problem.box, pool)]
        return kept if len(kept) else self.succeeded

    def first_runs(self, points: Array, spare: int) -> list[Run]:
        """The user's snapshots, or runs at `points` of the unit cube that leave `spare` more to make."""
        self.announce("full runs")
        return list(self.snapshots) or self.full.make(self.problem.box.from_unit(points), spare)

    def depends_on_time(self, runs: Sequence[Run]) -> bool:
        return self.source.depends_on_time(runs, int(self.policy.dynamics.probe_share * self.max_samples))

    def validate(self, basis: Basis, dynamics: Reduced, count: int) -> tuple[float, list[Run]]:
        """The worst error on `count` new runs; infinite if there is none to tell."""
        self.announce("validation")
        box = self.problem.box
        runs = self.full.make(box.from_unit(design.maximin(count, box.axes, self.rng)))
        projected = project(runs, basis.truncated(dynamics.modes), self.problem.field_indices)
        return surrogate_error(runner_for(dynamics), projected) if runs else np.inf, runs


@dataclass(frozen=True, eq=False)
class Outcome:
    """A fitted reduced system. `limit` says what kept it from the tolerance, if anything did.

    `example` is one of the runs that it was made from: in a search, that whose state fades most.
    """

    basis: Basis
    dynamics: Reduced
    settings: Mapping[str, Any]
    validation_error: float
    validation_runs: int
    example: Run
    limit: str = ""
    capped: bool = False
    history: tuple[Round, ...] = ()
    cross_validated: bool = False
    suggested: Array | None = None  # parameters (run, p) at which more runs would help most
    coverage: Coverage | None = None  # of stored runs, if there were no others
