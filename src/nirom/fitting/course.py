"""How far a fit has come: its best model, its rounds and its clock, and the display of those."""

import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom.fitting.policy import Policy
from nirom.fitting.projection import project, surrogate_error
from nirom.fom.runs import FullRuns, Run
from nirom.models.basis import Basis
from nirom.models.contents import Reduced
from nirom.models.history import Round
from nirom.models.trust import Coverage
from nirom.runtime.interpolation import runner_for


@dataclass(frozen=True, eq=False)
class Offer:
    """A model, the error that is expected of it, and one of the runs that it was made from."""

    basis: Basis
    model: Reduced
    settings: Mapping[str, Any]
    error: float
    example: Run


@dataclass(frozen=True, eq=False)
class Check:
    """The error of a model on a run that it was not made from."""

    basis: Basis
    model: Reduced
    run: Run
    error: float


class Progress:
    """Of a fit that began at `start`, and may take so many `seconds`.

    Attributes:
        best: what it returns if it must end now.
        coverage: of stored runs, if there are no others.
        parting: whether nearby runs part ways, once that has been tried.
        timed: the same for whether the simulator's answers depend on the time.
    """

    def __init__(self, full: FullRuns, bar: Any, start: float, seconds: float, policy: Policy) -> None:
        self.history: list[Round] = []
        self.best: Offer | None = None
        self.coverage: Coverage | None = None
        self.parting: bool | None = None
        self.timed: bool | None = None
        self.seconds, self._closed = seconds, False
        self._full, self._bar, self._start, self._policy = full, bar, start, policy
        self._runs_of_best = self._expected = 0
        self._stage = ""
        self._checks: list[tuple[Reduced, list[Check]]] = []
        full.tick = self._show

    def offer(self, offer: Offer) -> None:
        """An estimate from fewer runs counts for less."""
        stale = self._policy.stale if self.has_new_runs else 1
        if not self._closed and offer.error < (stale * self.best.error if self.best else math.inf):
            self.best, self._runs_of_best = offer, self._full.count
            self._show()

    def checked(
        self, model: Reduced | None, basis: Basis, tested: Reduced, runs: Sequence[Run]
    ) -> list[float]:
        """Test a model on `runs`, and note that as evidence for `model`. In cross-validation they differ."""
        runner, fields = runner_for(tested), self._full.problem.field_indices
        errors = [
            surrogate_error(runner, [run]) for run in project(runs, basis.truncated(tested.modes), fields)
        ]
        if model:
            self._checks.append(
                (model, [Check(basis, tested, *pair) for pair in zip(runs, errors, strict=True)])
            )
        return errors

    def checks_of(self, model: Reduced) -> list[Check]:
        return [check for own, checks in self._checks if own is model for check in checks]

    def forget_checks(self, model: Reduced) -> None:
        self._checks = [entry for entry in self._checks if entry[0] is not model]

    @contextmanager
    def closing(self) -> Iterator[None]:
        """The models of the block are not the fit's own."""
        before, self._closed = self._closed, True
        try:
            yield
        finally:
            self._closed = before

    def announce(self, stage: str) -> None:
        self._stage = stage
        self._show()

    def expect(self, runs: int) -> None:
        """Tell how many runs the whole fit should take."""
        if runs != self._expected:
            self._expected = runs
            logging.getLogger("nirom").info("%s", self._outlook())

    @property
    def has_new_runs(self) -> bool:
        """Since the best model was made."""
        return self._full.count > self._runs_of_best

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def seconds_left(self) -> float:
        return self.seconds - self.elapsed

    def seconds_for(self, runs: int) -> float:
        """To make so many more."""
        workers = self._full.dispatch.workers
        return math.ceil(runs / (workers.count if workers else 1)) * float(np.median(self._full.seconds or 0))

    def is_up(self) -> bool:
        """Whether only the time to validate is left; or, without a model, that to make one of the runs."""
        policy, left = self._policy, self.seconds_left
        if left > policy.closing * self.seconds or math.isinf(left):
            return False
        if not self.best:
            return len(self._full.seconds) >= policy.fewest_runs
        return left <= self.seconds_for(policy.checks_for(self._full.problem.axes))

    def _outlook(self) -> str:
        seconds = self.seconds_for(max(self._expected - self._full.count, 0))
        more = f"{seconds / 3600:.1f} h" if seconds > 5400 else f"{seconds / 60:.0f} min"
        return f"about {self._expected} runs expected" + f", {more} to go" * (seconds > 90)

    def _show(self) -> None:
        if self._bar.disable:
            return
        parts = [self._stage, f"best error {self.best.error:.1e}" if self.best else "no model yet"]
        parts += [self._outlook()] * (self._expected > self._full.count)
        self._bar.set_description_str("; ".join(parts), refresh=False)
        self._bar.update(self._full.count - self._bar.n)
