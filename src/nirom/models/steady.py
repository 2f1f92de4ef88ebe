"""Models without time: each maps the parameters straight to a reduced state."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom.models.arrays import array, require, settle, within
from nirom.models.forms import monomials
from nirom.models.radial import Interpolation, bent


@dataclass(frozen=True, eq=False)
class ReducedEquation:
    """The linear system A(mu) q = b(mu), with A = sum_k theta_k matrices[k] and b = sum_k theta_k loads[k].

    Each theta_k is a monomial in z = (bent(mu) - shift) * gain, where `bent` takes each parameter to its
    power.
    """

    powers: Array = array("parameter", "power of each parameter; 0 for its logarithm")
    floors: Array = array("parameter", "least value of which a power other than 1 is taken")
    shift: Array = array("parameter", "power of each parameter that is scaled to 0")
    gain: Array = array("parameter", "factor on each after the shift")
    exponents: Indices = array("term parameter", "power of each scaled parameter in each term", np.int64)
    matrices: Array = array("term row column", "matrix of each term")
    loads: Array = array("term row", "right-hand side of each term")

    def __post_init__(self) -> None:
        settle(self, column=np.shape(self.loads)[-1])
        checks.count("The number of parameters", len(self.powers), checks.MAX_PARAMETERS)
        checks.count("The number of terms", len(self.exponents), checks.MAX_TERMS)
        require(within(self.exponents, 0, checks.MAX_DEGREE + 1), "exponents are negative or too large")
        require(((self.powers == 1) | (self.floors > 0)).all(), "a floor is not above zero")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of parameters and of unknowns."""
        return len(self.powers), self.loads.shape[1]

    def terms(self, mu: Array) -> Array:
        """Return the coefficients theta (m, term) at the parameters `mu` (m, p)."""
        return monomials((bent(mu, self.powers, self.floors) - self.shift) * self.gain, self.exponents)

    def evaluate(self, mu: Array) -> Array:
        """Return the solutions q (m, mode) at `mu` (m, p). A row is NaN where the matrix is singular."""
        theta, size = self.terms(mu), self.loads.shape[1]
        matrices = (theta @ self.matrices.reshape(len(self.matrices), -1)).reshape(-1, size, size)
        loads = (theta @ self.loads)[..., None]
        try:
            return np.asarray(np.linalg.solve(matrices, loads)[..., 0], theta.dtype)
        except np.linalg.LinAlgError:
            singular = np.linalg.slogdet(matrices)[0] == 0
            matrices[singular], loads[singular] = np.eye(size), np.nan
            return np.asarray(np.linalg.solve(matrices, loads)[..., 0], theta.dtype)


@dataclass(frozen=True, eq=False)
class SteadyModel:
    """The reduced state r_k = q_k(mu) prod_i (mu_i / anchors_i)^laws_ki.

    The `response` q is an interpolation, or the solution of a reduced equation. The product is a power law
    of each mode, such as that of a stress in its load. Without `laws` it is 1.
    """

    map_steps: ClassVar[int] = 0
    response: Interpolation | ReducedEquation
    laws: Array = array("law law_parameter", "exponent of each parameter, for each mode", optional=True)
    anchors: Array = array("law_parameter", "value of each parameter at which its factor is 1", optional=True)

    def __post_init__(self) -> None:
        settle(self)
        checks.count("modes", self.modes, checks.MAX_MODES)
        require(self.laws.shape in ((0, 0), (self.modes, self.parameters)), "the power laws differ in size")
        require(self.anchors.all(), "a power law is anchored at zero")

    @property
    def method(self) -> str:
        """The name of the method, as `fit` takes it."""
        return "equation" if isinstance(self.response, ReducedEquation) else "interpolation"

    @property
    def modes(self) -> int:
        return self.response.shape[1]

    @property
    def parameters(self) -> int:
        return self.response.shape[0]

    def describe(self) -> str:
        own = self.response
        if isinstance(own, ReducedEquation):
            kind = (
                "polynomial" if len(own.matrices) > 1 and not own.matrices[1:].any() else "reduced equation"
            )
            text = f"{kind} of {len(own.exponents)} terms"
        else:
            text = f"interpolation of {own.describe()}"
        return f"{text}, scaled by a power law" if self.laws.size else text

    def evaluate(self, mu: Array) -> Array:
        """Return the reduced states (m, mode) at `mu` (m, p).

        A row is not finite where the model has no value: at a singular matrix, or at a parameter that is
        not positive under a fractional or negative power.
        """
        states = self.response.evaluate(mu)
        if self.laws.size:
            with np.errstate(all="ignore"):
                states *= ((mu / self.anchors)[:, None] ** self.laws).prod(axis=2)
        return states
