"""Functions of time that stand among an operator's inputs."""

from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array
from nirom.model.arrays import array, require, settle

MOST_SIGNALS = 8


@dataclass(frozen=True, eq=False)
class Signals:
    """Piecewise cubics in t - starts[panel]. The first and the last panel reach on without end."""

    starts: Array = array("panel", "time at which each panel starts")
    cubics: Array = array(
        "panel signal power", "coefficients of each signal on each panel, lowest power first"
    )

    def __post_init__(self) -> None:
        settle(self, power=4)
        require(len(self.starts) and 1 <= self.count <= MOST_SIGNALS, "there are no signals, or too many")
        require((np.diff(self.starts) > 0).all(), "the panels of the signals are out of order")

    @classmethod
    def time(cls) -> "Signals":
        """The one signal t."""
        return cls(np.zeros(1), np.array([[[0.0, 1.0, 0.0, 0.0]]]))

    @property
    def count(self) -> int:
        return self.cubics.shape[1]

    def evaluate(self, times: Array) -> Array:
        """(m,) -> (m, signal)."""
        panels = np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)
        return np.einsum(
            "msp,mp->ms", self.cubics[panels], np.vander(times - self.starts[panels], 4, increasing=True)
        )
