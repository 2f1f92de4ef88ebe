"""Where the simulator failed during a fit, and how far the doubt reaches from there."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.model.arrays import array, require, settle
from nirom.parameters import Box


@dataclass(frozen=True, eq=False)
class Failures:
    """Somewhere between a failure and the successes around it lies an edge, of which nothing is known.

    So a point is in doubt if it is nearer to a failure than to any success, or nearer to a failure than
    any success is. Distances are those of the unit cube.
    """

    failed: Array = array("failure parameter", "parameters at which the simulator failed", optional=True)
    succeeded: Array = array("success parameter", "parameters of the full runs that did not", optional=True)

    def __post_init__(self) -> None:
        settle(self)
        require(len(self.succeeded) or not len(self.failed), "there are failures, but no successes")

    def reaches(self, box: Box) -> Array:
        """The squared distance (failure,) from each to the nearest success."""
        return _nearest(box.to_unit(self.failed), box.to_unit(self.succeeded))

    def doubted(self, box: Box, mu: Array) -> Any:
        """For points (..., p)."""
        doubt = np.zeros(mu.shape[:-1], dtype=bool)
        if len(self.failed):
            points = box.to_unit(mu)
            to_success = _nearest(points, box.to_unit(self.succeeded))
            for failure, reach in zip(box.to_unit(self.failed), self.reaches(box), strict=True):
                doubt |= ((points - failure) ** 2).sum(axis=-1) < np.maximum(to_success, SHORT_OF * reach)
        return doubt


SHORT_OF = 1 - 1e-9  # keeps the nearest success itself out of doubt, whatever the round-off


def _nearest(points: Array, others: Array) -> Array:
    squared = np.full(points.shape[:-1], np.inf)
    for other in others:
        squared = np.minimum(squared, ((points - other) ** 2).sum(axis=-1))
    return squared
