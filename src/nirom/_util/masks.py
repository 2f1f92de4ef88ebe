"""Cells of a state that hold no value, as land does in an ocean model."""

from typing import Any

import numpy as np

from nirom._util.checks import Array, Flags
from nirom.errors import InputError


class Mask:
    """The cells that a problem leaves out. Within nirom they are zero, so that no norm or mode sees them.

    The first masked array that the problem gives decides which they are.

    Attributes:
        absent: (dof,), or None while no cell is known to be.
        settled: whether that has been decided.
    """

    def __init__(self) -> None:
        self.absent: Flags | None = None
        self.settled = False
        self._filler: Any = 0.0

    def settle(self, absent: Flags, source: str, filler: Any = 0.0) -> None:
        """Note that `source` leaves out these cells; the simulator will find `filler` (dof,) in them."""
        if not self.settled:
            self.absent, self.settled, self._filler = absent if absent.any() else None, True, filler
        elif (differing := np.flatnonzero(absent != (False if self.absent is None else self.absent))).size:
            raise InputError(
                f"{source} masks other cells than the problem did before, such as number {differing[0]}. "
                "Only cells that are masked at all times and parameters can be left out: fill the others."
            )

    def inward(self, states: Array) -> Array:
        """`states` (..., dof) with zeros there, in place."""
        if self.absent is not None:
            states[..., self.absent] = 0
        return states

    def for_simulator(self, states: Array) -> Array:
        """A copy that the user's code may change."""
        return states.copy() if self.absent is None else np.where(self.absent, self._filler, states)

    def for_user(self, states: Array) -> Array:
        return states if self.absent is None else np.where(self.absent, np.nan, states)
