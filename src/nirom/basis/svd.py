"""The singular value decomposition behind the POD, streamed over snapshots."""

from typing import Any

import numpy as np
from scipy import linalg

from nirom._util import deadline
from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.errors import InputError
from nirom.models.basis import Basis
from nirom.policy import BASIS


class IncrementalSvd:
    """A singular value decomposition that never holds more than a block of snapshots (Brand, 2002).

    It carries more directions than the `modes` asked for, so that those agree with a direct SVD.
    """

    def __init__(self, reference: Array, modes: int, mass: Any = None, scales: Array | None = None) -> None:
        self.reference, self.modes, self.mass = reference, modes, mass
        self.scales = scales
        # The stream is Euclidean in `stretch * x`, where the inner product has a unit diagonal.
        self._stretch = np.ones(reference.size) if mass is None else np.sqrt(mass.diagonal())
        if scales is not None:
            self._stretch /= scales
        self._block = int(np.clip(BASIS.block_bytes // (8 * reference.size), 8, 128))
        self._keep = max(modes + 20, self._block)
        self._rows = np.empty((0, reference.size))  # orthonormal
        self._values = np.empty(0)
        self._varies = np.zeros(reference.size, bool)  # other unknowns get exact zeros, and no round-off
        self._noise = 0.0  # the squared round-off of the snapshots themselves

    @one_thread
    def add(self, states: Any) -> None:
        """Absorb snapshots (time, dof)."""
        for first in range(0, len(states), self._block):
            deadline.check()
            block = np.asarray(states[first : first + self._block])
            kept = len(self._values)
            stack = np.empty((kept + len(block), self.reference.size))
            np.multiply(self._rows, self._values[:, None], out=stack[:kept])
            new = np.multiply(block, self._stretch, out=stack[kept:])
            precision = float(np.finfo(block.dtype if block.dtype.kind == "f" else np.float64).eps)
            self._noise += precision**2 * float(np.einsum("ij,ij->", new, new))
            new -= self.reference * self._stretch
            self._varies |= new.any(axis=0)
            del block, new, self._rows
            q, r = linalg.qr(stack.T, mode="economic", overwrite_a=True, check_finite=False)
            left, values, _ = linalg.svd(r)
            rank = min(self._keep, int((values > 1e-2 * BASIS.round_off * values[0]).sum()))
            self._rows, self._values = left[:, :rank].T @ q.T, values[:rank]
            del stack, q

    @one_thread
    def basis(self) -> Basis:
        """Return up to `modes` modes: fewer where the rest would be round-off."""
        floor = max(BASIS.round_off * self._values.max(initial=0), 2 * np.sqrt(self._noise))
        values = self._values[self._values > floor]
        if not values.size:
            raise InputError("The state never changes in the full runs, so there is nothing to reduce.")
        vectors = (self._rows[: values.size if self.mass is not None else min(values.size, self.modes)]).T
        vectors = vectors / self._stretch[:, None]
        vectors[~self._varies] = 0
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
        values = values[values > BASIS.round_off * values[0]]
        vectors = vectors @ (axes / roots @ left[:, : min(self.modes, values.size)])
        for _ in range(2):  # twice is enough, as for Gram-Schmidt
            factor = linalg.cholesky(vectors.T @ self._gram(vectors), lower=True)
            vectors = linalg.solve_triangular(factor, vectors.T, lower=True).T
        return vectors, values


def _leading_entries(vectors: Array) -> Any:
    """Return the first large entry of each column. It fixes the sign, even if the largest are tied."""
    return [int(np.argmax(np.abs(column) > 0.7 * np.abs(column).max())) for column in vectors.T]
