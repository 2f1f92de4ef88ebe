"""The vectorial kernel orthogonal greedy algorithm (Wirtz and Haasdonk, 2013), in the Newton basis."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from nirom._util.checks import Array
from nirom.models.forms import Polynomial, kernel_form
from nirom.policy import PAPER
from nirom.regression.training import Settings, Trained


def greedy(z: Array, y: Array, settings: Settings, seed: int) -> Trained:
    """Interpolate with exp(-gamma |z - centre|^2), adding the centre with the largest residual (rule f),
    or the largest residual over power function (rule f/P)."""
    gamma, most = settings["gamma"], min(settings["centres"], len(z))

    def kernel(points: Array, centre: Array) -> Array:
        gaps = points - centre
        return np.exp(-gamma * np.einsum("ij,ij->i", gaps, gaps))

    newton = np.empty((most, len(z)))  # the Newton basis at the samples
    power, residual = np.ones(len(z)), y.copy()
    chosen: list[int] = []
    for k in range(most):
        scores = np.einsum("ij,ij->i", residual, residual) * (power > PAPER.least_power)
        if settings["rule"] == "f/P":
            scores /= np.maximum(power, PAPER.least_power)
        if not scores.any():
            break
        best = int(scores.argmax())
        newton[k] = (kernel(z, z[best]) - newton[:k, best] @ newton[:k]) / math.sqrt(power[best])
        residual -= np.outer(newton[k], residual[best] / newton[k, best])
        power -= newton[k] ** 2
        power[best] = 0
        chosen.append(best)
    for count in (*range(len(chosen), 0, -5), 0):
        # The kernel matrix of the centres is factor' factor.
        factor, centres = newton[:count, chosen[:count]], z[chosen[:count]]
        weights = solve_triangular(factor, solve_triangular(factor, y[chosen[:count]], trans="T"))
        if np.linalg.norm(weights, axis=0).max() <= PAPER.largest_weights * np.abs(y).max():
            break

    def predict(queries: Array) -> Array:
        return np.array([kernel(centres, query) for query in queries]) @ weights

    zero = Polynomial.constant(z.shape[1], np.zeros(y.shape[1]))
    return Trained(kernel_form(zero, centres, np.full_like(centres, math.sqrt(gamma)), weights), predict)
