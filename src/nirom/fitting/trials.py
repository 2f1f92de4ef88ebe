"""A model that has been tried on the runs, and how two of them compare."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from nirom.models.basis import Basis
from nirom.models.contents import Reduced


@dataclass(frozen=True, eq=False)
class Trial:
    """A reduced system in the first modes of `basis`.

    Attributes:
        error: the worst on the runs; a lower bound where it is far from the best.
        cost: of running it, as `Engine.cost` counts.
        misfit: the pointwise error of its regression, on samples that it was not fitted to.
        settings: what its method chose.
    """

    basis: Basis
    dynamics: Reduced
    error: float
    cost: float
    misfit: float
    settings: Mapping[str, Any]


def best_of(trials: Iterable[Trial], goal: float) -> Trial:
    """The cheapest that meets the goal; or else the most accurate."""
    return min(trials, key=lambda t: (0, t.cost) if t.error <= goal else (1, t.error, t.misfit))
