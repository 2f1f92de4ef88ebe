"""The reduced basis, and proper orthogonal decomposition (POD) streamed over snapshots."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from nirom._util import deadline
from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.errors import InputError, warn

BLOCK_BYTES = 64 * 2**20  # of snapshots absorbed at once, and of directions kept beyond those asked for
ROUND_OFF = 1e-12  # singular values below this share of the largest are noise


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


def pod(
    runs: Iterable[Any], reference: Array, modes: int, mass: Any = None, scales: Array | None = None
) -> Basis:
    """The leading `modes` POD modes of snapshots minus `reference`; a warning if their rank is lower.

    Args:
        runs: arrays (time, dof). Each is read a few rows at a time, so it may be a lazy file variable.
        reference: (dof,).
        modes: how many to keep.
        mass: M, for the inner product G = S^-1 M S^-1.
        scales: the diagonal (dof,) of S: the size of each unknown's field.
    """
    require_modes(modes, reference.size)
    stream = StreamingPod(reference, modes, mass, scales)
    for states in runs:
        stream.add(states)
        del states  # let go of one run before the next is read
    require_modes(modes, reference.size, stream.snapshots)
    basis = stream.basis()
    warn_of_rank(basis.modes, modes)
    return basis


def require_modes(modes: int, unknowns: int, snapshots: float = np.inf) -> None:
    for kind, most in (("unknowns", unknowns), ("snapshots", snapshots)):
        if modes > most:
            raise InputError(
                f"{modes} modes were asked for, but there are only {most} {kind}. Ask for fewer."
            )


def warn_of_rank(rank: int, modes: int) -> None:
    if rank < modes:
        warn(f"The snapshots have rank {rank}, so the basis has {rank} of the {modes} modes asked for.")


class StreamingPod:
    """An incremental singular value decomposition that never holds more than a block of snapshots.

    It carries more directions than the `modes` asked for, so that those agree with a direct SVD.
    """

    def __init__(self, reference: Array, modes: int, mass: Any = None, scales: Array | None = None) -> None:
        self.reference, self.modes, self.mass = reference, modes, mass
        self.scales = scales
        self.snapshots = 0
        # The stream is Euclidean in `stretch * x`, where the inner product has a unit diagonal.
        self._stretch = np.ones(reference.size) if mass is None else np.sqrt(mass.diagonal())
        if scales is not None:
            self._stretch /= scales
        self._block = int(np.clip(BLOCK_BYTES // (8 * reference.size), 8, 128))
        self._keep = max(modes + 20, self._block)
        self._rows = np.empty((0, reference.size))  # orthonormal
        self._values = np.empty(0)
        self._noise = 0.0  # the squared round-off of the snapshots themselves

    @one_thread
    def add(self, states: Any, weights: Array | None = None) -> None:
        """Absorb snapshots (time, dof), each times its weight (time,)."""
        for first in range(0, len(states), self._block):
            deadline.check()
            block = np.asarray(states[first : first + self._block])
            share = np.ones(len(block)) if weights is None else weights[first : first + self._block]
            kept = len(self._values)
            stack = np.empty((kept + len(block), self.reference.size))
            np.multiply(self._rows, self._values[:, None], out=stack[:kept])
            new = np.multiply(block, self._stretch, out=stack[kept:])
            precision = float(np.finfo(block.dtype if block.dtype.kind == "f" else np.float64).eps)
            self._noise += precision**2 * float(np.einsum("ij,ij->i", new, new) @ share**2)
            new -= self.reference * self._stretch
            new *= share[:, None]
            self.snapshots += len(block)
            del block, new, self._rows
            q, r = linalg.qr(stack.T, mode="economic", overwrite_a=True, check_finite=False)
            left, values, _ = linalg.svd(r)
            rank = min(self._keep, int((values > 1e-2 * ROUND_OFF * values[0]).sum()))
            self._rows, self._values = left[:, :rank].T @ q.T, values[:rank]
            del stack, q

    @one_thread
    def basis(self) -> Basis:
        """Up to `modes` modes: fewer where the rest would be round-off."""
        floor = max(ROUND_OFF * self._values.max(initial=0), 2 * np.sqrt(self._noise))
        values = self._values[self._values > floor]
        if not values.size:
            raise InputError("The state never changes in the full runs, so there is nothing to reduce.")
        vectors = (self._rows[: values.size if self.mass is not None else min(values.size, self.modes)]).T
        vectors = vectors / self._stretch[:, None]
        if self.mass is not None:
            vectors, values = self._in_mass(vectors, values)
        vectors = np.ascontiguousarray(vectors)
        vectors *= np.sign(vectors[_leading_entries(vectors), np.arange(vectors.shape[1])])
        return Basis(self.reference, vectors, self._gram(vectors), values)

    def _gram(self, vectors: Array) -> Array:
        if self.scales is None:
            return vectors if self.mass is None else self.mass @ vectors
        scaled = vectors / self.scales[:, None]
        return (scaled if self.mass is None else self.mass @ scaled) / self.scales[:, None]

    def _in_mass(self, vectors: Array, values: Array) -> tuple[Array, Array]:
        """Turn the Euclidean decomposition into the one in the mass matrix."""
        energies, axes = linalg.eigh(vectors.T @ self._gram(vectors))
        if energies[0] < -1e-10 * energies[-1]:
            raise InputError("mass is not positive definite: some snapshots have a negative norm in it.")
        seen = energies > 1e-15 * energies[-1]
        roots, axes = np.sqrt(energies[seen]), axes[:, seen]
        left, values, _ = linalg.svd(roots[:, None] * axes.T * values, full_matrices=False)
        values = values[values > ROUND_OFF * values[0]]
        vectors = vectors @ (axes / roots @ left[:, : min(self.modes, values.size)])
        for _ in range(2):  # twice is enough, as for Gram-Schmidt
            factor = linalg.cholesky(vectors.T @ self._gram(vectors), lower=True)
            vectors = linalg.solve_triangular(factor, vectors.T, lower=True).T
        return vectors, values


def _leading_entries(vectors: Array) -> Any:
    """The first large entry of each column. It fixes the sign, even where symmetry ties the largest."""
    return [int(np.argmax(np.abs(column) > 0.7 * np.abs(column).max())) for column in vectors.T]
