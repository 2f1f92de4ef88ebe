"""Solvers that know their parameters by name, and the runs that come in a solver's own form."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self, runtime_checkable

from nirom._util.checks import Array
from nirom.geometry.packing import Packing
from nirom.parameters import Box


class Solver(ABC):
    """A `solve` that its problem tells the names of the parameters and the inputs.

    Attributes:
        tells_times: whether it chooses the times of its results itself. Then it returns a `Solution`.
    """

    tells_times = False

    @abstractmethod
    def attached(self, box: Box, inputs: Box, steady: bool) -> Self:
        """Return the solver for a problem of these parameters and inputs, or raise if it cannot serve one."""

    def interval_is(self, t_initial: float, t_final: float) -> None:  # noqa: B027 (most have no use for it)
        """Take note of the interval of the problem that it is attached to."""

    @property
    def defaults(self) -> Mapping[str, Any]:
        """What it knows of the keywords `t_initial`, `t_final`, `units` and `outputs` of its problem."""
        return {}


@runtime_checkable
class Preparing(Protocol):
    """A solver whose work in other processes can be done before it is called, and in another thread."""

    def prepare(self, mu: Array) -> None:
        """Do that work for the run at `mu`, so that the call has only its results to read."""


@dataclass(frozen=True, eq=False)
class Solution:
    """One run as a solver left it: at its own `times`, and on the mesh and in the order of its `packing`.

    Its `states` (time, n) are NaN in cells that have no value, and keep the precision that they came in.
    It took so many `seconds` to make, if that is known.
    """

    times: Array
    states: Array
    packing: Packing
    seconds: float = 0.0


def has_mesh(answer: Any) -> bool:
    """Return whether a state comes with its own mesh. An array of that name is a field like any other."""
    return (
        isinstance(answer, Mapping)
        and "mesh" in answer
        and not hasattr(answer["mesh"], "dtype")
        and not isinstance(answer["mesh"], int | float)
    )
