"""An output that is the largest or the smallest value of a field, from the few cells where that can lie."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.models.arrays import array, require, settle


@dataclass(frozen=True, eq=False)
class Peak:
    """The output is sign * max(offsets + r @ rows), over the cells and perhaps over time too."""

    output: Any = array("", "number of the output", np.int64)
    sign: Any = array("", "1 for a largest value, and -1 for a smallest", np.int64)
    over_time: Any = array("", "1 if it is one number for a whole run", np.int64)
    offsets: Array = array("cell", "each cell at the reference state, times the sign")
    rows: Array = array("mode cell", "each cell of each basis vector, times the sign")

    def __post_init__(self) -> None:
        settle(self)
        require(
            self.sign in (1, -1) and self.over_time in (0, 1) and self.offsets.size, "an extreme is malformed"
        )

    def at(self, reduced: Array) -> Array:
        """Return the extreme over the cells (...) of reduced states (..., mode)."""
        states, found = reduced.reshape(-1, len(self.rows)), []
        for block in metrics.blocks(states, 64 * len(self.offsets)):
            values = self.rows.T @ block.T
            values += self.offsets[:, None]
            found.append(values.max(axis=0))
        return self.sign * np.concatenate(found or [np.empty(0)]).reshape(reduced.shape[:-1])

    def over(self, values: Array) -> Array:
        """Return the extreme (...) of `values` (..., time)."""
        return np.asarray(values.max(axis=-1) if self.sign > 0 else values.min(axis=-1))
