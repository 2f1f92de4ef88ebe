"""Sparse polynomial chaos: orthogonal matching pursuit among Legendre polynomials.

The error of leaving one run out chooses the number of terms (Blatman and Sudret, 2011).
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from nirom._util.checks import Array, Indices
from nirom.models.terms import up_to_degree
from nirom.policy import CHAOS


class Expansion(NamedTuple):
    """A sum of products of Legendre polynomials of these `degrees` (term, axis), with `weights` (term, n)."""

    degrees: Indices
    weights: Array

    def evaluate(self, z: Array) -> Array:
        return _design(z, self.degrees) @ self.weights

    def in_monomials(self) -> tuple[Indices, Array]:
        """Return its exponents (term, axis), of which the first are zeros, and coefficients (term, n)."""
        found: dict[tuple, Array] = {(0,) * self.degrees.shape[1]: 0 * self.weights[0]}
        for degrees, weights in zip(self.degrees, self.weights, strict=True):
            factors = reduce(np.multiply.outer, [legendre.leg2poly(np.eye(k + 1)[k]) for k in degrees])
            for exponents in map(tuple, np.argwhere(factors)):
                found[exponents] = found.get(exponents, 0) + factors[exponents] * weights
        return np.array(list(found)), np.array(list(found.values()))


def _design(z: Array, degrees: Indices) -> Array:
    return np.prod(
        [legendre.legvander(own, k.max())[:, k] for own, k in zip(z.T, degrees.T, strict=True)], axis=0
    )


def sparse_expansion(z: Array, values: Array) -> Expansion:
    """Return the expansion of `values` (run, n) at the points `z` (run, axis) within -1...1."""
    axes = z.shape[1]
    degree = max(
        k for k in range(1, CHAOS.degree + 1) if k == 1 or math.comb(axes + k, k) <= CHAOS.candidates
    )
    degrees = up_to_degree(axes, degree)
    design = _design(z, degrees := degrees[np.argsort(degrees.sum(axis=1), kind="stable")])
    rest, residuals, leverages = design.copy(), values.copy(), np.zeros(len(z))
    sizes, chosen, errors = (design**2).sum(axis=0), list[int](), list[float]()
    favour = CHAOS.decay ** degrees.sum(axis=1)
    for _ in range(min(int(CHAOS.share * len(z)), CHAOS.most_terms, len(degrees))):
        left = (rest**2).sum(axis=0)
        gains = favour * ((rest.T @ residuals) ** 2).sum(axis=1) / np.where(left > 1e-8 * sizes, left, np.inf)
        if chosen and not gains.max() > 0:
            break
        chosen.append(best := int(gains.argmax()) if chosen else 0)
        direction = rest[:, best] / np.sqrt(left[best])
        rest, residuals = (own - np.outer(direction, direction @ own) for own in (rest, residuals))
        leverages += direction**2
        # Terms that were chosen on these very runs flatter their errors, the more so the more there are.
        left_out = (residuals / (1 - leverages).clip(1e-12)[:, None]) ** 2
        errors.append(left_out.sum() * (len(z) / (len(z) - len(chosen))) ** CHAOS.caution)
    chosen = chosen[: 1 + int(np.argmin(errors))]
    return Expansion(degrees[chosen], np.linalg.lstsq(design[:, chosen], values)[0].astype(float))
