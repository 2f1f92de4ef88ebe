"""What a learned operator is told of the time and the parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom.models.arrays import array, require, settle
from nirom.models.forms import Operator
from nirom.models.signals import Signals


@dataclass(frozen=True, eq=False)
class Encoding:
    """The inputs of a velocity are the state, the `signals`, a level for each switch, the problem's
    own inputs u, and the features.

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
    input_ranges: Array = array("drive bound", "trained range of each of the problem's inputs", optional=True)
    bare: Any = array("", "1 if there are neither parameters nor inputs", np.int64, optional=True)

    def __post_init__(self) -> None:
        settle(self)
        require((self.floors >= 0).all() and self.ramp >= 0, "floors or ramp are negative")
        ranges = self.input_ranges
        require(not ranges.size or (ranges.shape[1] == 2 and (np.diff(ranges) > 0).all()), "a range is empty")
        checks.count("The number of inputs", self.drives, checks.MAX_INPUTS, least=0)

    @property
    def drives(self) -> int:
        """How many inputs u the problem has."""
        return len(self.input_ranges)

    @cached_property
    def logarithmic(self) -> Indices:
        return np.flatnonzero(self.floors)

    @property
    def switch_count(self) -> int:
        return self.switches.form.shape[1] if self.switches else 0

    def features(self, mu: Array) -> Array:
        """(..., p) -> the parameters, then the logarithm of each that has a floor, then its reciprocal.

        Such a parameter most often enters an equation as a factor or a divisor, and a polynomial in its
        logarithm would follow neither over many decades. Without any parameters, there is one zero.
        """
        if not mu.shape[-1]:
            return np.zeros((*mu.shape[:-1], 1))
        if not self.logarithmic.size:
            return mu
        wide = np.maximum(mu, self.floors)[..., self.logarithmic]
        return np.concatenate([mu, np.log(wide), 1 / wide], axis=-1)

    def feature_slopes(self, mu: Array) -> Array:
        """Return the derivatives (p, feature) of the features at `mu` (p,)."""
        rows, own = np.eye(len(mu), len(mu) or 1), self.logarithmic
        if not own.size:
            return rows
        inverse = (mu >= self.floors)[own] / np.maximum(mu, self.floors)[own]
        return np.hstack([rows, rows[:, own] * inverse, -rows[:, own] * inverse**2])

    def switch_times(self, mu: Array) -> Array:
        """(m, p) -> (m, switch)."""
        return self.switches.evaluate(self.features(mu)) if self.switches else np.empty((len(mu), 0))

    def inputs(self, reduced: Array, times: Array | None, mu: Array) -> Array:
        """(m, input). `times` are the user's, or None if the velocity does not depend on time.

        The rows of `mu` end in u.
        """
        mu, u = np.split(mu, [mu.shape[1] - self.drives], axis=1)
        if times is None:
            return np.hstack([reduced, u, self.features(mu)])
        elapsed = times - self.t_initial
        since = elapsed[:, None] - self.switch_times(mu)
        levels = np.clip(1 + since / self.ramp, 0, 1) if self.ramp else since >= 0
        signals = (self.signals or Signals.time()).evaluate(elapsed)
        return np.hstack([reduced, signals, levels, u, self.features(mu)])
