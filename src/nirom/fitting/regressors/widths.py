"""Choosing the widths of Gaussian kernels from the data."""

import numpy as np
from scipy import linalg

from nirom._util.checks import Array
from nirom.fitting.regressors.least_squares import GrowingFit
from nirom.models.forms import gaussians

MOST_ROWS = 900
RIDGE = 1e-7
NARROWEST, WIDEST = 48.0, 0.02  # inverse widths, for inputs in -1...1


def tuned_widths(z: Array, fit: GrowingFit, state_gain: Array, rng: np.random.Generator) -> Array:
    """Inverse widths (choice, input) that suit what `fit` has left, for inputs `z` that start with the state.

    One kind of kernel ignores the state, as a forcing does. In the other all modes share one physical
    scale, so that distance means energy. Time and each parameter get a width of their own.
    """
    states, others = len(state_gain), z.shape[1] - len(state_gain)
    rows = rng.permutation(len(z))[:MOST_ROWS]
    points, left = z[rows], (fit.residual @ fit.emphasis / fit.weights[:, None])[rows]
    left = left @ np.linalg.eigh(left.T @ left)[1][:, -8:]
    energy = state_gain.min(initial=np.inf) / state_gain
    # The affine part is refitted along with the kernels; in a kernel matrix it is a large linear term.
    affine = 10 * (1 + points @ points.T / z.shape[1])

    def spread(knobs: Array) -> Array:
        return np.concatenate([knobs[0] * energy, knobs[1:]])

    def error(knobs: Array) -> float:
        """The leave-one-out error of kernel ridge regression."""
        matrix = affine + gaussians(points, points, np.tile(spread(knobs), (len(points), 1)))
        matrix[np.diag_indices_from(matrix)] += RIDGE if knobs[0] or not states else 1e-3
        inverse = linalg.lapack.dtrtri(linalg.cholesky(matrix, check_finite=False))[0]
        errors = inverse @ (inverse.T @ left) / np.einsum("ij,ij->i", inverse, inverse)[:, None]
        return float(np.linalg.norm(errors, axis=1) @ fit.weights[rows])

    choices = []
    for knobs in [np.array([0.0, *[1.0] * others]), np.array([1.5, *[0.3] * others])][: 1 + bool(states)]:
        best = error(knobs)
        for factor in (2.0, 2.0, 1.41):
            for i in np.flatnonzero(knobs)[:12]:
                for move in (factor, 1 / factor):
                    before = best
                    while WIDEST <= knobs[i] * move <= NARROWEST:
                        trial = knobs * np.where(np.arange(len(knobs)) == i, move, 1)
                        if (value := error(trial)) > 0.98 * best:
                            break
                        knobs, best = trial, value
                    if best < before:
                        break
        choices += [spread(knobs), 1.5 * spread(knobs)]
    return np.array(choices)
