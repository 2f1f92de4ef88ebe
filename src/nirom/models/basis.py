"""The reduced basis."""

from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError


@dataclass(frozen=True, eq=False)
class Basis:
    """x ~ reference + V r and r = W' (x - reference), with W' V = I.

    Attributes:
        reference: (dof,).
        vectors: V, (dof, mode).
        dual: W = G V, (dof, mode), for the inner product G in which V is orthonormal.
        singular_values: all that the decomposition resolved, not only those of the modes kept.
    """

    reference: Array
    vectors: Array
    dual: Array
    singular_values: Array

    @property
    def modes(self) -> int:
        return self.vectors.shape[1]

    def lift(self, reduced: Array) -> Array:
        """(..., mode) -> (..., dof)."""
        states = reduced @ self.vectors.T
        states += self.reference
        return states

    def project(self, states: Array) -> Array:
        """(..., dof) -> (..., mode)."""
        return (states - self.reference) @ self.dual

    def truncated(self, modes: int) -> "Basis":
        vectors = self.vectors[:, :modes].copy()
        dual = vectors if self.dual is self.vectors else self.dual[:, :modes].copy()
        return Basis(self.reference, vectors, dual, self.singular_values)


def require_modes(modes: int, unknowns: int, snapshots: float = np.inf) -> None:
    for kind, most in (("unknowns", unknowns), ("snapshots", snapshots)):
        if modes > most:
            raise InputError(
                f"{modes} modes were asked for, but there are only {most} {kind}. Ask for fewer."
            )
