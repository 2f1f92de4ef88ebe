"""What both ways of fitting start from, and what they hand back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nirom._util import deadline
from nirom._util.checks import Array
from nirom.fitting.course import Progress
from nirom.fitting.evidence import source_for
from nirom.fitting.evidence.source import Source
from nirom.fitting.policy import Policy
from nirom.fitting.sampling import design
from nirom.fom.binding import frozen
from nirom.fom.calls import Simulator
from nirom.fom.runs import FullRuns, Run
from nirom.models.basis import Basis
from nirom.models.contents import Reduced
from nirom.models.trust import Failures
from nirom.problem import Problem


@dataclass(frozen=True, eq=False)
class Task:
    """The checked arguments of `fit`, and the means to call the simulator."""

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
    progress: Progress

    @property
    def problem(self) -> Problem:
        """A large one is condensed, at the latest by its first run."""
        return self.full.problem

    def announce(self, stage: str) -> None:
        self.progress.announce(stage)
        deadline.check()

    @cached_property
    def source(self) -> Source:
        """Of a problem that has more than runs."""
        return source_for(Simulator(frozen(self.problem)) if self.full.condenser else self.full.simulator)

    @property
    def samples_taken(self) -> int:
        return 0 if self.problem.runs_only or self.method == "interpolation" else self.source.calls

    @property
    def wanted_checks(self) -> int:
        return self.policy.checks_for(self.problem.axes)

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
        return np.vstack([self.full.succeeded, *(run.mu for run in self.snapshots)])

    def hopeful(self, pool: Array) -> Array:
        """Those parameters that are not near a failure; if none is left, those that succeeded."""
        kept = pool[~Failures(self.full.failed, self.succeeded).doubted(self.problem.box, pool)]
        return kept if len(kept) else self.succeeded

    def first_runs(self, points: Array, spare: int) -> list[Run]:
        """The user's snapshots, or runs at `points` of the unit cube that leave `spare` more to make."""
        self.announce("full runs")
        return list(self.snapshots) or self.full.make(self.problem.box.from_unit(points), spare)

    def depends_on_time(self, runs: Sequence[Run]) -> bool:
        """The first answer stands."""
        if self.progress.timed is None:
            most = int(self.policy.dynamics.probe_share * self.max_samples)
            self.progress.timed = self.source.depends_on_time(list(map(self.held_still, runs)), most)
        return self.progress.timed

    def held_still(self, run: Run) -> Run:
        """As the `source` knows it: its parameters are followed by its inputs' last values."""
        return replace(run, mu=np.append(run.mu, run.drive(run.times[-1]))) if run.drive else run

    def validate(
        self, basis: Basis, dynamics: Reduced, count: int, calm: float = 0.0
    ) -> tuple[float, list[Run]]:
        """The worst error on `count` new runs; infinite if there is none to tell.

        With a `calm` error, the few farthest from all runs come first, and are enough if they are within it.
        """
        self.announce("validation")
        self.progress.forget_checks(dynamics)
        box, full = self.problem.box, self.full
        unit, runs, error = design.maximin(count, box.axes, self.rng), list[Run](), 0.0
        stages = [unit]
        if calm and (few := max(self.policy.fewest_checks, box.axes + 1)) < count:
            first = design.farthest(unit, box.to_unit(self.succeeded), few)
            stages = [first, unit[~design.among(unit, first)]]
        for points in stages:
            full.validating = True
            made = full.make(box.from_unit(points))
            full.validating = False
            runs, error = runs + made, max([error, *self.progress.checked(dynamics, basis, dynamics, made)])
            if error <= calm and not full.failures:
                break
        return error if runs else np.inf, runs

    def calm_error(self, model: Reduced, expected: float, tolerance: float) -> float:
        """For `validate`: above 0 if the problem is easy, so that its first interpolation will do."""
        policy = self.policy
        easy = model.method == "interpolation" and len(self.progress.history) == 1
        return min(policy.calm * tolerance, policy.as_expected * expected) * (
            easy and expected <= policy.calm * tolerance
        )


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
    cross_validated: bool = False
    suggested: Array | None = None  # parameters (run, p) at which more runs would help most
