"""Least squares that grows by the columns that help most (orthogonal least squares, in blocks)."""

import numpy as np
from scipy import linalg

from nirom._util.checks import Array, Indices
from nirom.policy import SELECTION


class GrowingFit:
    """Minimises |weights * (columns' c - targets)| over a growing set of columns, by an updated QR.

    Columns are passed as rows (column, sample). `emphasis` (output, output) weighs the outputs when
    columns are compared; the coefficients of a given set of columns do not depend on it.
    """

    def __init__(self, targets: Array, weights: Array, emphasis: Array, most: int) -> None:
        self.weights, self.emphasis, self.size = weights, emphasis, 0
        self.residual = targets * weights[:, None]
        self._norm = float(np.linalg.norm(self.residual @ emphasis)) or 1.0
        self._q = np.empty((most, len(targets)))
        self._r = np.zeros((most, most))
        self._projections = np.empty((most, targets.shape[1]))
        self._leverage = np.zeros(len(targets))

    @property
    def room(self) -> int:
        return len(self._q) - self.size

    def misfits(self) -> Array:
        """Return each sample's error (sample,) if it were left out, relative to the targets' norm."""
        errors = np.linalg.norm(self.residual @ self.emphasis, axis=1)
        return errors / np.maximum(1 - self._leverage, 1e-3) / self._norm

    def coefficients(self) -> Array:
        return linalg.solve_triangular(self._r[: self.size, : self.size], self._projections[: self.size])

    def probes(self, rng: np.random.Generator) -> Array:
        """Return a few vectors (probe, sample) whose products with a column give its `promise`."""
        emphasised = self.residual @ self.emphasis
        leading = np.linalg.eigh(emphasised.T @ emphasised)[1][:, -SELECTION.sketch :]
        noise = rng.standard_normal((SELECTION.sketch, len(self.weights)))
        return np.vstack([self._outside(noise)[0], (emphasised @ leading).T]) * self.weights

    @staticmethod
    def promise(products: Array) -> Array:
        """Estimate how much a column lowers the residual, from its products (..., probe) with `probes`."""
        outside = (products[..., : SELECTION.sketch] ** 2).mean(axis=-1)
        gain = (products[..., SELECTION.sketch :] ** 2).sum(axis=-1)
        return np.divide(gain, outside, out=np.zeros_like(gain), where=outside > 0)

    def add(self, columns: Array, count: int | None = None) -> Indices:
        """Take the best `count` of `columns`, or all that are independent. Return which, in order."""
        columns = columns * self.weights
        norms = np.linalg.norm(columns, axis=1)
        outside, inside = self._outside(columns)
        chosen = (
            np.arange(min(len(columns), self.room)) if count is None else self._best(outside, norms, count)
        )
        while chosen.size:
            again, correction = self._outside(outside[chosen])
            q, r = linalg.qr(again.T, mode="economic", check_finite=False)
            independent = np.abs(np.diag(r)) > SELECTION.dependent * norms[chosen]
            if independent.all():
                self._append(q.T, r, (inside[chosen] + correction).T)
                break
            chosen = chosen[independent]
        return chosen

    def _outside(self, columns: Array) -> tuple[Array, Array]:
        """Return the parts of `columns` outside the span so far, and their coordinates inside it."""
        inside = columns @ self._q[: self.size].T
        return columns - inside @ self._q[: self.size], inside

    def _best(self, outside: Array, norms: Array, count: int) -> Indices:
        """Return the pivots of a Cholesky factorisation, of which each lowers the residual most."""
        gram, overlap = outside @ outside.T, outside @ (self.residual @ self.emphasis)
        left = np.diag(gram).copy()
        floor = np.maximum((SELECTION.dependent * norms) ** 2, 1e-9 * left)
        factor = np.empty((min(count, self.room), len(outside)))
        chosen: list[int] = []
        for k in range(len(factor)):
            gains = np.einsum("ij,ij->i", overlap, overlap)
            gains = np.divide(gains, left, out=np.zeros_like(gains), where=left > floor)
            if not gains.any():
                break
            best = int(gains.argmax())
            factor[k] = (gram[best] - factor[:k, best] @ factor[:k]) / np.sqrt(left[best])
            overlap -= np.outer(factor[k], overlap[best] / np.sqrt(left[best]))
            left -= factor[k] ** 2
            left[best] = 0
            chosen.append(best)
        return np.array(chosen, dtype=np.int64)

    def _append(self, q: Array, r: Array, above: Array) -> None:
        new = slice(self.size, self.size + len(q))
        self._q[new], self._r[: self.size, new], self._r[new, new] = q, above, r
        self._projections[new] = q @ self.residual
        self.residual = self.residual - q.T @ self._projections[new]
        self._leverage += np.einsum("ij,ij->j", q, q)
        self.size += len(q)


def triangle(matrix: Array) -> Array:
    """Return R of the QR factorisation, which has the singular values and right vectors of the matrix."""
    return np.asarray(np.linalg.qr(matrix, "r"))
