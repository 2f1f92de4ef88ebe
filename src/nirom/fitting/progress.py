"""The clock of a fit, its history, and what the user is shown of both."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from nirom._util import deadline
from nirom.fitting.next_step import Action, Measured, Step
from nirom.fitting.validation import Assessment
from nirom.models.history import Round
from nirom.policy import CLOCK, VALIDATION
from nirom.reductors.reductor import Limit
from nirom.sources.source import SnapshotSource

_LOG = logging.getLogger("nirom")


class Progress:
    """Follows a fit that began at `start`, and may take so many `seconds`.

    Attributes:
        history: each step that was taken, with what it rested on.
        stopped: why the fit has been cut short, if it has.
    """

    def __init__(self, source: SnapshotSource, bar: Any, start: float, seconds: float) -> None:
        self.history: list[Round] = []
        self.stopped: Limit | None = None
        self._source, self._bar, self._start, self._seconds = source, bar, start, seconds
        self._stage, self._expected = "", 0
        self._error: float | None = None  # of the best model, if there is one
        self._fit_until = self._validate_until = math.inf  # once it has been cut short
        source.full.tick = self._show

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def announce(self, stage: str) -> None:
        """Show what is being done, and end that at once if the time is up."""
        self._stage = stage
        self._show()
        if not self.stopped:
            deadline.check()

    def record(self, seen: Measured, step: Step, best: Assessment | None) -> None:
        """Enter a step in the history and the log."""
        self._error = best.error if best else None
        if step.action is Action.FIT:
            return
        measured = {name: value for name, value in asdict(seen).items() if name != "proposals"}
        measured["samples"], action = self._source.samples, step.action.value
        if best:
            model, floor = best.candidate.model, best.candidate.floors.get(Limit.BASIS)
            measured |= {"method": model.method, "modes": model.modes, "projection_error": floor}
        else:
            measured["error"] = None
        if step.action is Action.REFINE:
            action, self._stage = (proposal := seen.proposals[step.reductor]).action, "full runs"
            if best and proposal.expected_runs < math.inf:
                self._expect(
                    seen.runs + min(max(int(proposal.expected_runs), step.runs) + seen.checks, seen.runs_left)
                )
        self.history.append(
            Round(
                {k: v.item() if isinstance(v, np.generic) else v for k, v in measured.items()},
                action,
                step.reason,
            )
        )
        _LOG.info("round %d: %s", len(self.history), self.history[-1])
        _LOG.debug("round %d: %s", len(self.history), seen)
        self._show()

    def deadline(self, action: Action) -> Callable[[], bool]:
        """Return the test of whether the time for an action is up."""
        if not self.stopped:
            return self._is_up
        if action is Action.VALIDATE:
            return lambda: self.elapsed > self._validate_until
        return lambda: self._error is not None and self.elapsed > self._fit_until

    def stop(self, cause: Limit) -> None:
        """Cut the fit short. After Ctrl-C it makes no run; else as many of a validation as there is time for.

        Ctrl-C in a fit that is ending already skips what is left to do.
        """
        source, now = self._source, self.elapsed
        if self.stopped and cause is Limit.TIME:
            return
        count, grace = 0, 0.0 if self.stopped else CLOCK.after_interrupt
        if cause is Limit.TIME:
            count, grace = min(source.checks, source.full.left), CLOCK.overtime * self._seconds
            while count > VALIDATION.fewest_checks and now + self._seconds_for(count) > self._seconds + grace:
                count -= 1
        elif not self.stopped:
            _LOG.warning("Ending the fit with the runs so far. Ctrl-C again skips the last checks.")
        running = CLOCK.hanging * self._seconds_for(count) + CLOCK.after_interrupt if count else grace
        self.stopped, self._fit_until, self._validate_until = cause, now + grace, now + grace + running
        if cause is Limit.TIME and not count:
            self._fit_until = self._validate_until = self._seconds + grace
        source.stop(count)

    def _is_up(self) -> bool:
        """Return whether only the time to validate is left or, without a model, the time to make one."""
        left = self._seconds - self.elapsed
        if left > CLOCK.closing * self._seconds or math.isinf(left):
            return False
        if self._error is None:
            return len(self._source.full.seconds) >= 2
        return left <= self._seconds_for(self._source.checks)

    def _seconds_for(self, runs: int) -> float:
        full = self._source.full
        at_once = full.dispatch.workers.count if full.dispatch.workers else 1
        return math.ceil(runs / at_once) * float(np.median(full.seconds or 0))

    def _expect(self, runs: int) -> None:
        if runs != self._expected:
            self._expected = runs
            _LOG.info("%s", self._outlook())

    def _outlook(self) -> str:
        seconds = self._seconds_for(max(self._expected - self._source.full.count, 0))
        more = f"{seconds / 3600:.1f} h" if seconds > 5400 else f"{seconds / 60:.0f} min"
        return f"about {self._expected} runs expected" + (f", {more} to go" if seconds > 90 else "")

    def _show(self) -> None:
        if self._bar.disable:
            return
        count = self._source.full.count
        parts = [self._stage, "no model yet" if self._error is None else f"best error {self._error:.1e}"]
        self._bar.set_description_str(
            "; ".join([*parts, self._outlook()] if self._expected > count else parts), False
        )
        self._bar.update(count - self._bar.n)
