"""A smooth function of the parameters, as a sum of radial kernels about those of some runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.models.arrays import array, require, settle

# Matern's kernel of smoothness n + 1/2 is exp(-r) times this polynomial in r. Order 0 is exp(-r^2).
MATERN = {1: (1.0, 1.0), 2: (1.0, 1.0, 1 / 3), 4: (1.0, 1.0, 3 / 7, 2 / 21, 1 / 105)}
ORDERS = (0, *MATERN)


def squared_distances(points: Array, sites: Array) -> Array:
    """(m, site), by differences: a flat kernel would magnify the round-off of a matrix product."""
    squared = np.zeros((len(points), len(sites)))
    for column, others in zip(points.T, sites.T, strict=True):
        squared += np.subtract.outer(column, others) ** 2
    return squared


def kernel_values(order: int, squared: Array) -> Array:
    if not order:
        return np.exp(-squared)
    distances = np.sqrt(squared)
    return np.polyval(MATERN[order][::-1], distances) * np.exp(-distances)


def bent(mu: Array, powers: Array, floors: Array) -> Array:
    """Each parameter to its power, where 0 stands for the logarithm. A power of 1 has no use for a floor."""
    positive = np.where(powers == 1, 1, np.maximum(mu, floors))
    return np.where(powers == 1, mu, np.where(powers == 0, np.log(positive), positive**powers))


@dataclass(frozen=True, eq=False)
class RadialSum:
    """offset + sum_j weights_j kernel(|z - sites_j|), where z = (bent(mu) - shift) * gain."""

    order: Any = array("", "of the Matern kernel, or 0 for a Gaussian", np.int64)
    powers: Array = array("parameter", "power of each parameter; 0 for its logarithm")
    floors: Array = array("parameter", "least value of which a power other than 1 is taken")
    shift: Array = array("parameter", "power of each parameter that is scaled to 0")
    gain: Array = array("parameter", "factor on each after the shift")
    sites: Array = array("site parameter", "scaled parameters of the runs")
    weights: Array = array("site component", "coefficient of each kernel")
    offset: Array = array("component", "constant part")

    def __post_init__(self) -> None:
        settle(self)
        checks.count("The number of runs", len(self.sites), checks.MAX_RUNS)
        checks.count("The number of parameters", len(self.powers), checks.MAX_PARAMETERS)
        require(int(self.order) in ORDERS, "the kernel's order is unknown")
        require(((self.powers == 1) | (self.floors > 0)).all(), "a floor is not above zero")

    @classmethod
    def one(cls, parameters: int) -> "RadialSum":
        """The constant 1."""
        zeros = np.zeros(parameters)
        return cls(0, zeros + 1, zeros, zeros, zeros, zeros[None], np.zeros((1, 1)), np.ones(1))

    def evaluate(self, mu: Array) -> Array:
        """(m, p) -> (m, component)."""
        z = (bent(mu, self.powers, self.floors) - self.shift) * self.gain
        return self.offset + kernel_values(int(self.order), squared_distances(z, self.sites)) @ self.weights
