"""Asking for many states, so that a failure costs only the state at which it happens."""

from collections.abc import Callable

import numpy as np

from nirom._util import deadline
from nirom._util.checks import Array, Indices
from nirom.errors import FailedCallError

PARTS = 8  # of a batch that fails: few levels, as each may wait for a time limit
WITNESSES = 8  # single states that must all fail, with no success before, to show a mistake in the code


class Batches:
    """Calls one function of the simulator.

    Attributes:
        failure: the first that was passed over.
        has_worked: whether any call has given an answer.
    """

    def __init__(self) -> None:
        self.failure: FailedCallError | None = None
        self.has_worked = False

    def answers(self, ask: Callable[[Indices], Array], shape: tuple[int, ...], together: bool) -> Array:
        """`ask(rows)` for all rows of `shape`, `together` or one by one. A row that fails is NaN."""
        answers, rows = np.full(shape, np.nan), np.arange(shape[0])
        pending = [rows] if together and rows.size else list(rows[::-1, None])
        with np.errstate(all="ignore"):
            while pending:
                deadline.check()
                part = pending.pop()
                try:
                    answers[part] = ask(part)
                    self.has_worked = True
                except FailedCallError as error:
                    # An overflow in `math` is the same event as one in NumPy.
                    if not isinstance(error.__cause__, ArithmeticError) and not self._works(ask, rows):
                        raise
                    self.failure = self.failure or error
                    if len(part) > 1:
                        pending += np.array_split(part, min(PARTS, len(part)))[::-1]
        return answers

    def _works(self, ask: Callable[[Indices], Array], rows: Indices) -> bool:
        """Whether it gives an answer anywhere."""
        for part in np.array_split(rows, min(WITNESSES, len(rows))):
            if self.has_worked:
                break
            try:
                ask(part[-1:])
                self.has_worked = True
            except FailedCallError:
                continue
        return self.has_worked
