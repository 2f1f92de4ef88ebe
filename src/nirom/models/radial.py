"""Functions of the parameters, as sums of radial kernels about those of some runs.

They also take complex parameters, whose imaginary part then carries a derivative.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom.models.arrays import array, require, settle, within

# Matern's kernel of smoothness n + 1/2 is exp(-r) times this polynomial in r. Order 0 is exp(-r^2).
MATERN = {1: (1.0, 1.0), 2: (1.0, 1.0, 1 / 3), 4: (1.0, 1.0, 3 / 7, 2 / 21, 1 / 105)}
ORDERS = (0, *MATERN)
FAR = 1e9  # scaled: every kernel is zero long before, and no square overflows


def squared_distances(points: Array, sites: Array) -> Array:
    """(m, site), by differences: a flat kernel would magnify the round-off of a matrix product."""
    if len(points) == 1:
        return np.square(points - sites).sum(axis=1)[None]
    squared = np.zeros((len(points), len(sites)), np.result_type(points, float))
    for column, others in zip(points.T, sites.T, strict=True):
        squared += np.subtract.outer(column, others) ** 2
    return squared


def kernel_values(order: int, squared: Array) -> Array:
    if not order:
        return np.exp(-squared)
    distances, (highest, *others) = np.sqrt(squared), reversed(MATERN[order])
    factor: Any = highest
    for coefficient in others:
        factor = factor * distances + coefficient
    return factor * np.exp(-distances)


def slope_profile(order: int) -> Array:
    """Return the polynomial, lowest power first, that times the kernel's exponential is its derivative by the
    squared distance."""
    if not order:
        return -np.ones(1)
    profile = np.array(MATERN[order])
    return (np.append(profile[1:] * np.arange(1, len(profile)), 0) - profile)[1:] / 2


def bent(mu: Array, powers: Array, floors: Array) -> Array:
    """Each parameter to its power, where 0 stands for the logarithm. A power of 1 has no use for a floor."""
    plain = powers == 1
    positive = np.where(plain, 1, np.maximum(mu, floors))
    return np.where(plain, mu, np.log(positive, out=positive**powers, where=powers == 0))


@dataclass(frozen=True, eq=False)
class Ridges:
    """Further coordinates asinh(g(mu)), which change fast where the polynomial g is near zero.

    Its variables are z = (bent(mu) - shift) * gain.
    """

    powers: Array = array("parameter", "power of each parameter; 0 for its logarithm")
    floors: Array = array("parameter", "least value of which a power other than 1 is taken")
    shift: Array = array("parameter", "power of each parameter that is scaled to 0")
    gain: Array = array("parameter", "factor on each after the shift")
    exponents: Indices = array("term parameter", "power of each scaled parameter in each term", np.int64)
    coefficients: Array = array("term ridge", "coefficient of each term")

    def __post_init__(self) -> None:
        settle(self)
        require(within(self.exponents, 0, 3) and self.coefficients.size, "a ridge is no quadratic")
        require(((self.powers == 1) | (self.floors > 0)).all(), "a floor is not above zero")

    def terms(self, mu: Array) -> Array:
        z = ((bent(mu, self.powers, self.floors) - self.shift) * self.gain).clip(-FAR, FAR)
        return (z[:, None] ** self.exponents).prod(axis=2)

    def appended(self, mu: Array) -> Array:
        """Return `mu` (m, p), followed by the coordinate across each ridge."""
        return np.hstack([mu, np.arcsinh(self.terms(mu) @ self.coefficients)])


@dataclass(frozen=True, eq=False)
class RadialSum:
    """offset + sum_j weights_j kernel(|z - sites_j|), where z = (bent(mu) - shift) * gain.

    The coordinates of any `ridges` count as further parameters in these arrays.
    """

    order: Any = array("", "of the Matern kernel, or 0 for a Gaussian", np.int64)
    powers: Array = array("parameter", "power of each parameter; 0 for its logarithm")
    floors: Array = array("parameter", "least value of which a power other than 1 is taken")
    shift: Array = array("parameter", "power of each parameter that is scaled to 0")
    gain: Array = array("parameter", "factor on each after the shift")
    sites: Array = array("site parameter", "scaled parameters of the runs")
    weights: Array = array("site component", "coefficient of each kernel")
    offset: Array = array("component", "constant part")
    ridges: Ridges | None = None

    def __post_init__(self) -> None:
        settle(self)
        checks.count("The number of runs", len(self.sites), checks.MAX_RUNS)
        checks.count("The number of parameters", len(self.powers), checks.MAX_PARAMETERS)
        require(int(self.order) in ORDERS, "the kernel's order is unknown")
        require(((self.powers == 1) | (self.floors > 0)).all(), "a floor is not above zero")
        if own := self.ridges:
            require(
                len(own.powers) + own.coefficients.shape[1] == len(self.powers), "the ridges differ in size"
            )

    @classmethod
    def one(cls, parameters: int) -> "RadialSum":
        """The constant 1."""
        zeros = np.zeros(parameters)
        return cls(0, zeros + 1, zeros, zeros, zeros, zeros[None], np.zeros((1, 1)), np.ones(1))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of parameters and of components."""
        return len((self.ridges or self).powers), len(self.offset)

    def describe(self) -> str:
        return f"{len(self.sites)} runs" + " along a ridge" * bool(self.ridges)

    def widened(self, parameters: int) -> "RadialSum":
        """Return it as a function of so many parameters: its own, its ridges, and idle ones."""
        more = parameters - len(self.powers)
        floors, shift, gain = (np.pad(own, (0, more)) for own in (self.floors, self.shift, self.gain))
        powers, sites = np.append(self.powers, np.ones(more)), np.pad(self.sites, ((0, 0), (0, more)))
        return RadialSum(self.order, powers, floors, shift, gain, sites, self.weights, self.offset)

    def evaluate(self, mu: Array) -> Array:
        """Return the values (m, component) at `mu` (m, p)."""
        mu = self.ridges.appended(mu) if self.ridges else mu
        z = np.maximum(np.minimum((bent(mu, self.powers, self.floors) - self.shift) * self.gain, FAR), -FAR)
        return self.offset + kernel_values(int(self.order), squared_distances(z, self.sites)) @ self.weights


@dataclass(frozen=True, eq=False)
class PiecewiseSum:
    """A function that is smooth within each of some pieces of the box, and may jump between them.

    Attributes:
        sums: the function in each piece.
        edges: one fewer. A point lies in the first piece whose edge is positive there, or else in the last.
    """

    sums: tuple[RadialSum, ...]
    edges: tuple[RadialSum, ...]

    def __post_init__(self) -> None:
        require(len(self.sums) == len(self.edges) + 1 > 1, "the pieces and their edges differ in number")
        require(all(own.shape == self.shape and not own.ridges for own in self.sums), "the pieces differ")
        require(all(own.shape == (self.shape[0], 1) for own in self.edges), "an edge has another size")

    @property
    def shape(self) -> tuple[int, int]:
        return self.sums[0].shape

    def describe(self) -> str:
        return f"{sum(len(own.sites) for own in self.sums)} runs in {len(self.sums)} smooth pieces"

    def pieces(self, mu: Array) -> Indices:
        """Return the piece (m,) that each of `mu` (m, p) lies in."""
        return first_positive([edge.evaluate(mu)[:, 0] for edge in self.edges])

    def evaluate(self, mu: Array) -> Array:
        """Return the values (m, component) at `mu` (m, p)."""
        pieces, values = self.pieces(mu), np.empty((len(mu), self.shape[1]), np.result_type(mu, float))
        for piece in np.unique(pieces).tolist():
            values[pieces == piece] = self.sums[piece].evaluate(mu[pieces == piece])
        return values


Interpolation = RadialSum | PiecewiseSum


def first_positive(sides: Sequence[Array]) -> Indices:
    """Return for each point the first of `sides` (edge, m) that is positive, or else their number."""
    return np.argmax([*(side > 0 for side in sides), np.ones(len(sides[0]), bool)], axis=0)
