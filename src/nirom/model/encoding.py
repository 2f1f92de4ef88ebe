"""What a learned operator is told of the time and the parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.model.arrays import array, require, settle
from nirom.model.forms import Operator
from nirom.model.signals import Signals


@dataclass(frozen=True, eq=False)
class Encoding:
    """The inputs of a velocity are the state, the `signals`, a level for each switch, and the features.

    All times in here count from `t_initial`.

    Attributes:
        signals: the time, and any recorded forcing; None stands for the time alone.
        switches: the features -> the time of each. Its level is 0 before that time, and 1 from then on.
    """

    signals: Signals | None = None
    switches: Operator | None = None
    t_initial: Any = array("", "start of the trained time interval", optional=True)
    ramp: Any = array(
        "", "time over which a level rises before its switch: a map's step, or 0", optional=True
    )
    breaks: Array = array("break", "times after the start at which steps end", optional=True)
    floors: Array = array("parameter", "least value whose logarithm is taken; 0 where none is", optional=True)

    def __post_init__(self) -> None:
        settle(self)
        require((self.floors >= 0).all() and self.ramp >= 0, "floors or ramp are negative")

    @cached_property
    def logarithmic(self) -> Indices:
        return np.flatnonzero(self.floors)

    @property
    def switch_count(self) -> int:
        return self.switches.form.shape[1] if self.switches else 0

    def features(self, mu: Array) -> Array:
        """(..., p) -> the parameters, then the logarithm of each that has a floor, then its reciprocal.

        Such a parameter most often enters an equation as a factor or a divisor, and a polynomial in its
        logarithm would follow neither over many decades.
        """
        if not self.logarithmic.size:
            return mu
        wide = np.maximum(mu, self.floors)[..., self.logarithmic]
        return np.concatenate([mu, np.log(wide), 1 / wide], axis=-1)

    def switch_times(self, mu: Array) -> Array:
        """(m, p) -> (m, switch)."""
        return self.switches.evaluate(self.features(mu)) if self.switches else np.empty((len(mu), 0))

    def inputs(self, reduced: Array, times: Array | None, mu: Array) -> Array:
        """(m, input). `times` are the user's, or None if the velocity does not depend on time."""
        if times is None:
            return np.hstack([reduced, self.features(mu)])
        elapsed = times - self.t_initial
        since = elapsed[:, None] - self.switch_times(mu)
        levels = np.clip(1 + since / self.ramp, 0, 1) if self.ramp else since >= 0
        signals = (self.signals or Signals.time()).evaluate(elapsed)
        return np.hstack([reduced, signals, levels, self.features(mu)])
