"""What learned dynamics know of the states from which they may start, and of how readings tell those."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.models.arrays import array, require, settle
from nirom.models.radial import squared_distances


@dataclass(frozen=True, eq=False)
class Starts:
    """The states on the runs of a fit, as a normal distribution and as a cloud of points.

    The distribution is the prior of hidden states. A start is trusted if it lies near the cloud.
    """

    centre: Array = array("moving", "mean of the states on the runs")
    whitening: Array = array("moving whitened", "matrix that gives those states a unit covariance")
    seen: Array = array("point whitened", "some of those states, whitened", optional=True)
    reach: Any = array("", "distance from those within which a start is trusted", optional=True)
    errors: Array = array(
        "field", "usual norm of the model's error on a reading of each field", optional=True
    )
    rests: Array = array("field", "usual norm of what the modes lack of such a reading", optional=True)
    alike: Any = array("", "time over which those errors stay alike", optional=True)
    window: Any = array("", "duration of the readings from which hidden states are told, or 0", optional=True)
    shortest: Any = array("", "least such duration that is trusted", optional=True)
    step: Any = array("", "time step at which RK4 is exact enough for that", optional=True)
    vary: Any = array(
        "", "1 if the runs had starts that their parameters do not tell", np.int64, optional=True
    )
    tie: Array = array("mode tied", "change of the start for a change of the first reading", optional=True)

    def __post_init__(self) -> None:
        states = np.size(self.centre)
        if not np.size(self.seen):
            object.__setattr__(self, "seen", np.empty((0, states)))
        settle(self, whitened=states)
        require(self.tie.shape[1] in (0, states), "the starts are of another model")
        require(
            (self.errors > 0).all() and min(self.reach, self.alike, self.shortest) >= 0,
            "a size of the starts is negative",
        )
        require(
            self.window == 0 or 0 < self.window < 1e7 * self.step, "the window of the starts has no steps"
        )

    def is_near(self, states: Array) -> Any:
        """Return whether each of `states` (m, state) lies near those that were seen."""
        if not self.seen.size:
            return np.zeros(len(states), bool)
        return (
            squared_distances((states - self.centre) @ self.whitening, self.seen).min(axis=1) <= self.reach**2
        )
