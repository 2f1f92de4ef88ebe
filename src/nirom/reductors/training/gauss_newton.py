"""Gauss-Newton steps on the error of paths, damped as by Levenberg (1944)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from nirom.policy import PATHS
from nirom.reductors.training.objective import Normal, Objective
from nirom.reductors.training.parts import Effort, Fitted, Freedom, Piece


def rounds(
    fitted: Fitted, pieces: Sequence[Piece], freedom: Freedom, exact: float, effort: Effort
) -> Iterator[Fitted]:
    """Yield the model after every few steps, until those gain little or the `effort` is spent.

    A misfit below `exact` is not worth any work. Nothing is yielded if the first paths blow up.
    """
    objective, damping = Objective(fitted, pieces, freedom, effort), math.nan
    while (fitted := objective.resolved(fitted, PATHS.step_error * exact)).misfit < math.inf:
        objective.weigh_prior(fitted)
        before = objective.cost(fitted)
        damping = PATHS.first_damping * before + 1e-300 if math.isnan(damping) else damping
        for _ in range(PATHS.steps):
            if effort.left <= 0 or not (found := _descended(objective, fitted, damping)):
                yield fitted
                return
            fitted, damping = found
        yield fitted
        if objective.cost(fitted) > PATHS.gain * before or fitted.misfit <= exact:
            return


def _descended(objective: Objective, fitted: Fitted, damping: float) -> tuple[Fitted, float] | None:
    """Return the model after a step that lowers the cost, and the damping for the next; None if none does."""
    normal, cost = objective.normal(fitted), objective.cost(fitted)
    for refusals in range(PATHS.refusals):
        if (trial := _stepped(objective, fitted, normal, damping)) and objective.cost(trial) < cost:
            return trial, damping / PATHS.easing[refusals > 0]
        damping *= PATHS.stiffening
    return None


def _stepped(objective: Objective, fitted: Fitted, normal: Normal, damping: float) -> Fitted | None:
    """Return the model after one step of its coefficients and of its free starts, if there is such a step."""
    size, freedom = len(normal.gradient), objective.freedom
    objective.effort.spend(5, size**2 * (size / 100 + normal.gradients.size / 25 + 10))
    try:
        matrix, gradient, slopes, offsets = normal.reduced((damping + objective.noise) * objective.scales)
        matrix += damping * freedom.metric
        change = -linalg.cho_solve(linalg.cho_factor(matrix.T, overwrite_a=True), gradient)
    except (linalg.LinAlgError, ValueError):
        return None
    values, moves, paths = fitted.coefficients(), -offsets - slopes @ change, []
    values[freedom.free] += change
    for piece, path in zip(objective.pieces, fitted.paths, strict=True):
        paths.append(path.copy())
        starts = paths[-1][:: fitted.length][int(fitted.tied_start(piece) is not None) :]
        own, moves = np.split(moves, [len(starts)])
        starts += own
    if not np.isfinite(values).all():
        return None
    return objective.integrated(replace(fitted.with_coefficients(values), paths=paths))
