"""A probe at a fixed place in a shape that depends on the parameters, from the few cells that may hold it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.geometry.elements import HIGHEST_DEGREE, Element
from nirom.geometry.stencils import Stencil, nearest_of, read_all
from nirom.models.arrays import array, require, settle, within


@dataclass(frozen=True, eq=False)
class ProbedCells:
    """A stencil, and the position and the value of each of its points as a linear function of the state."""

    output: Any = array("", "number of the output", np.int64)
    place: Array = array("axis", "where the probe is")
    simplex: Any = array("", "how many local coordinates span a simplex", np.int64)
    exponents: Indices = array("term local", "powers of the local coordinates", np.int64)
    coefficients: Array = array("term node", "of the shape functions")
    nodes: Indices = array("cell node", "points of each cell", np.int64)
    table: Array = array("row point column", "position and value at the reference state, then of each mode")

    def __post_init__(self) -> None:
        settle(self)
        fits = self.table.shape[2] == len(self.place) + 1 and within(self.nodes, 0, self.table.shape[1])
        is_cell = (
            within(self.exponents, 0, HIGHEST_DEGREE + 1)
            and 0 <= self.simplex <= self.exponents.shape[1] <= 3
        )
        require(fits and is_cell and self.nodes.size and self.exponents.size, "a probe is malformed")

    @classmethod
    def of(cls, output: int, stencil: Stencil, table: Array) -> "ProbedCells":
        own = stencil.element
        return cls(output, stencil.place, own.simplex, own.exponents, own.coefficients, stencil.nodes, table)

    def read(self, states: Array) -> tuple[Array, Array]:
        """Return what its stencil reads for `states` (m, n) in the first n modes."""
        stencil = Stencil(
            self.place, Element(self.exponents, self.coefficients, int(self.simplex)), self.nodes
        )
        modes = self.table[1 : 1 + states.shape[1]]
        return read_all(stencil, states, lambda block: self.table[0] + np.tensordot(block, modes, 1))


def probed(probes: Sequence[ProbedCells], reduced: Array, outside: float | None) -> dict[int, Array]:
    """Return the value (...) of each probe by its number, for `reduced` states (..., mode)."""
    states, found = reduced.reshape(-1, reduced.shape[-1]), {}
    for number in {int(own.output) for own in probes}:
        values = nearest_of([own.read(states) for own in probes if own.output == number], outside)
        found[number] = np.where(np.isfinite(states).all(axis=1), values, np.nan).reshape(reduced.shape[:-1])
    return found
