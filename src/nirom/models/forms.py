"""The forms, each a map from scaled inputs z (..., input) to outputs (..., output).

A form checks itself when it is made, so that compiled code can trust every index in it. `evaluate`
is the plain NumPy definition that the compiled and the exported code must match.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom.models.arrays import array, require, settle, within


def monomials(z: Array, exponents: Indices) -> Array:
    """prod_i z_i^e_i for inputs (m, input) and exponents (term, input), as (m, term)."""
    values = np.ones((len(exponents), len(z)), np.result_type(z, float))
    for column, powers in zip(z.T, exponents.T, strict=True):
        used = np.flatnonzero(powers)
        if used.size:
            values[used] *= np.vander(column, powers.max() + 1, increasing=True).T[powers[used]]
    return values.T


def gaussians(z: Array, centres: Array, widths: Array) -> Array:
    """exp(-|w_c * (z - centre_c)|^2) as (m, centre)."""
    squared = widths**2
    exponent = z @ (2 * squared * centres).T - z**2 @ squared.T - (squared * centres**2).sum(axis=1)
    return np.exp(exponent, out=exponent)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """sum_k coefficients_k prod_i z_i^exponents_ki."""

    name: ClassVar[str] = "polynomial"
    exponents: Indices = array("term input", "power of each input in each term", np.int64)
    coefficients: Array = array("term output", "coefficient of each term")

    def __post_init__(self) -> None:
        settle(self)
        checks.count("The number of polynomial terms", len(self.exponents), checks.MAX_TERMS)
        require(within(self.exponents, 0, checks.MAX_DEGREE + 1), "exponents are negative or too large")
        checks.count("The polynomial degree", self.exponents.sum(axis=1).max(), checks.MAX_DEGREE, least=0)

    @classmethod
    def constant(cls, inputs: int, values: Array) -> "Polynomial":
        return cls(np.zeros((1, inputs), dtype=np.int64), values[None])

    @property
    def shape(self) -> tuple[int, int]:
        return self.exponents.shape[1], self.coefficients.shape[1]

    def describe(self) -> str:
        return f"polynomial of {len(self.exponents)} terms, degree {self.exponents.sum(axis=1).max()}"

    def evaluate(self, z: Array) -> Array:
        return monomials(z, self.exponents) @ self.coefficients

    def rescaled(self, scale: Array, offset: Array) -> "Polynomial":
        """The form of `scale * self + offset`."""
        constant = ~self.exponents.any(axis=1)
        coefficients = self.coefficients * scale
        return Polynomial(
            np.vstack([np.zeros_like(self.exponents[0]), self.exponents[~constant]]),
            np.vstack([offset + coefficients[constant].sum(axis=0), coefficients[~constant]]),
        )


@dataclass(frozen=True, eq=False)
class Kernel:
    """polynomial(z) + sum_c weights_c exp(-|widths_c * (z - centres_c)|^2)."""

    name: ClassVar[str] = "kernel"
    polynomial: Polynomial
    centres: Array = array("centre input", "centre of each Gaussian")
    widths: Array = array("centre input", "inverse width of each Gaussian along each input")
    weights: Array = array("centre output", "coefficient of each Gaussian")

    def __post_init__(self) -> None:
        settle(self, input=self.shape[0], output=self.shape[1])
        checks.count("The number of kernel centres", len(self.centres), checks.MAX_SAMPLES)

    @property
    def shape(self) -> tuple[int, int]:
        return self.polynomial.shape

    def describe(self) -> str:
        return f"{len(self.centres)} Gaussian kernels plus a {self.polynomial.describe()}"

    def evaluate(self, z: Array) -> Array:
        return self.polynomial.evaluate(z) + gaussians(z, self.centres, self.widths) @ self.weights

    def rescaled(self, scale: Array, offset: Array) -> "Kernel":
        return replace(self, polynomial=self.polynomial.rescaled(scale, offset), weights=self.weights * scale)


def kernel_form(
    polynomial: Polynomial, centres: Array, widths: Array, weights: Array
) -> "Kernel | Polynomial":
    """A kernel expansion, or its polynomial part if it has no centres."""
    return Kernel(polynomial, centres, widths, weights) if len(centres) else polynomial


@dataclass(frozen=True, eq=False)
class Network:
    """polynomial(z) + sum_c weights_c tanh(z . directions_c + biases_c): one hidden layer of units.

    The units are bounded, so they cannot make a stable linear system blow up.
    """

    name: ClassVar[str] = "network"
    polynomial: Polynomial
    directions: Array = array("input unit", "factor of each input in the argument of each unit")
    biases: Array = array("unit", "constant in the argument of each unit")
    weights: Array = array("unit output", "coefficient of each unit")

    def __post_init__(self) -> None:
        settle(self, input=self.shape[0], output=self.shape[1])
        checks.count("The number of units", len(self.biases), checks.MAX_SAMPLES)

    @property
    def shape(self) -> tuple[int, int]:
        return self.polynomial.shape

    def describe(self) -> str:
        return f"{len(self.biases)} tanh units plus a {self.polynomial.describe()}"

    def units(self, z: Array) -> Array:
        """Return the value (m, unit) of each unit."""
        return np.tanh(z @ self.directions + self.biases)

    def evaluate(self, z: Array) -> Array:
        return self.polynomial.evaluate(z) + self.units(z) @ self.weights

    def rescaled(self, scale: Array, offset: Array) -> "Network":
        return replace(self, polynomial=self.polynomial.rescaled(scale, offset), weights=self.weights * scale)


@dataclass(frozen=True, eq=False)
class Trees:
    """offset + the leaf values of decision trees, each of which adds to one output.

    A node goes left if float32(z[feature]) <= threshold, as in scikit-learn. A leaf has left = right =
    -1. Children come after their parent, which rules out cycles.
    """

    name: ClassVar[str] = "trees"
    inputs: Indices = array("", "number of inputs", np.int64)
    offset: Array = array("output", "constant part")
    roots: Indices = array("tree", "first node of each tree", np.int64)
    targets: Indices = array("tree", "output that each tree adds to", np.int64)
    feature: Indices = array("node", "input that each node tests", np.int64)
    threshold: Array = array("node", "largest value that goes left")
    left: Indices = array("node", "left child, or -1 at a leaf", np.int64)
    right: Indices = array("node", "right child, or -1 at a leaf", np.int64)
    value: Array = array("node", "value of each leaf")

    def __post_init__(self) -> None:
        settle(self)
        nodes, inner = len(self.value), np.flatnonzero(self.left != -1)
        require(len(self.roots) and within(self.roots, 0, nodes), "roots point outside the nodes")
        require(within(self.targets, 0, self.shape[1]), "targets point outside the outputs")
        require(within(self.feature, 0, self.shape[0]), "feature points outside the inputs")
        require(((self.left == -1) == (self.right == -1)).all(), "a tree node has only one child")
        for children in (self.left[inner], self.right[inner]):
            require(within(children, 0, nodes), "a tree's child points outside the nodes")
            require((children > inner).all(), "a tree has a cycle, or a child before its parent")
        reached = np.concatenate([self.roots, self.left[inner], self.right[inner]])
        require(np.bincount(reached).max() == 1, "a tree node has two parents")

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.inputs), len(self.offset)

    def describe(self) -> str:
        return f"{len(self.roots)} trees with {len(self.value)} nodes"

    def evaluate(self, z: Array) -> Array:
        single = z.astype(np.float32)
        nodes = np.tile(self.roots, (len(z), 1))
        while (inner := self.left[nodes] >= 0).any():
            goes_left = np.take_along_axis(single, self.feature[nodes], axis=1) <= self.threshold[nodes]
            nodes = np.where(inner, np.where(goes_left, self.left[nodes], self.right[nodes]), nodes)
        return self.offset + self.value[nodes] @ np.eye(self.shape[1])[self.targets]

    def rescaled(self, scale: Array, offset: Array) -> "Trees":
        factor = np.zeros(len(self.value))
        factor[self.roots] = scale[self.targets]
        level = self.roots
        while (level := level[self.left[level] >= 0]).size:
            factor[self.left[level]] = factor[self.right[level]] = factor[level]
            level = np.concatenate([self.left[level], self.right[level]])
        return replace(self, offset=self.offset * scale + offset, value=self.value * factor)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The mean of the values at the `count` nearest points, plain or weighted by inverse distance."""

    name: ClassVar[str] = "neighbours"
    points: Array = array("point input", "training inputs")
    values: Array = array("point output", "training outputs")
    count: Indices = array("", "number of neighbours", np.int64)
    weighted: Indices = array("", "1 to weight by inverse distance", np.int64)

    def __post_init__(self) -> None:
        settle(self)
        checks.count("The number of points", len(self.points), checks.MAX_SAMPLES)
        require(1 <= self.count <= len(self.points), f"count is not within 1...{len(self.points)}")
        require(self.weighted in (0, 1), "weighted is neither 0 nor 1")

    @property
    def shape(self) -> tuple[int, int]:
        return self.points.shape[1], self.values.shape[1]

    def describe(self) -> str:
        return f"{self.count} nearest of {len(self.points)} points"

    def evaluate(self, z: Array) -> Array:
        answers = np.empty((len(z), self.shape[1]))
        for row, query in enumerate(z):
            distances = np.linalg.norm(self.points - query, axis=1)
            nearest = np.argsort(distances, kind="stable")[: int(self.count)]
            weights = 1 / np.maximum(distances[nearest], NEAREST) if self.weighted else None
            answers[row] = np.average(self.values[nearest], axis=0, weights=weights)
        return answers

    def rescaled(self, scale: Array, offset: Array) -> "Neighbours":
        return replace(self, values=self.values * scale + offset)


NEAREST = 1e-100  # distances count as at least this, so that a coinciding point takes all the weight
Smooth = Polynomial | Kernel | Network
Form = Smooth | Trees | Neighbours
FORMS: dict[str, type[Form]] = {
    "polynomial": Polynomial,
    "kernel": Kernel,
    "network": Network,
    "trees": Trees,
    "neighbours": Neighbours,
}


def polynomial_of(form: Form) -> Polynomial:
    """Return the polynomial part of a smooth form."""
    assert isinstance(form, Smooth)
    return form if isinstance(form, Polynomial) else form.polynomial


@dataclass(frozen=True, eq=False)
class Operator:
    """A form applied to z = (inputs - shift) * gain.

    For a reduced velocity the inputs are the reduced state, the time if it matters, and the parameters.
    """

    form: Form
    shift: Array = array("input", "value of each input that is scaled to 0")
    gain: Array = array("input", "factor on each input after the shift")

    def __post_init__(self) -> None:
        settle(self, input=self.form.shape[0])

    @property
    def differentiable(self) -> bool:
        return isinstance(self.form, Smooth)

    def evaluate(self, inputs: Array) -> Array:
        """(m, input) -> (m, output)."""
        return self.form.evaluate((inputs - self.shift) * self.gain)
