"""The scales of a model's coefficients, which set both the damping of its training and its prior."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from nirom._util.checks import Array, Flags
from nirom.models.forms import polynomial_of
from nirom.policy import STATE_SPACE
from nirom.reductors.training.parts import Fitted, Freedom, Piece
from nirom.regression.coefficients import inner_of, outer_of

SLOWEST = 0.2  # of the median rate of the states: no scale of a velocity is smaller


def freedom_of(fitted: Fitted, pieces: Sequence[Piece], fixed: int, firmness: float = 1.0) -> Freedom:
    """Return every coefficient as free, but those of the `fixed` first outputs of the velocity.

    Each is measured in the scales of the states and their rates. A prior of that `firmness` draws the
    nonlinear ones to zero.
    """
    dynamics, varies = fitted.dynamics, np.append(varying(fitted, pieces), True)
    sizes, rates = 1 / dynamics.velocity.gain[: dynamics.states], rates_of(fitted, pieces)
    rates[:fixed], scales, held = 0, [], []
    for operator, own in ((dynamics.velocity, rates), (dynamics.readout, sizes)):
        if operator:
            (features, outputs), inner = outer_of(operator.form).shape, inner_of(operator.form)
            degrees = polynomial_of(operator.form).exponents.sum(axis=1)
            is_nonlinear = np.append(degrees > 1, np.ones(features - len(degrees), bool))
            scales += [own[:outputs].repeat(features), varies.repeat(inner.shape[1])]
            held += [np.tile(is_nonlinear, outputs), np.ones(inner.size, bool)]
    if fitted.tie is not None:
        scales.append(np.outer(_independent_regressors(pieces), sizes).ravel())
        held.append(np.zeros(fitted.tie.size, bool))
    free = (every := np.concatenate(scales)) > 0
    metric = np.diag(firmness / every[free] ** 2)
    return Freedom(free, metric, np.concatenate(held)[free], np.zeros(free.sum()))


def _independent_regressors(pieces: Sequence[Piece]) -> Flags:
    table = np.array([own.regressors for own in pieces if own.regressors is not None])
    factor, order = linalg.qr(table, mode="r", pivoting=True)
    sizes = np.abs(np.diag(factor))
    return np.isin(np.arange(table.shape[1]), order[: (sizes > STATE_SPACE.independent * sizes[0]).sum()])


def rates_of(fitted: Fitted, pieces: Sequence[Piece]) -> Array:
    """Return the root mean square (state,) of the velocity, but no less than that of a slow drift."""
    dynamics, gains = fitted.dynamics, fitted.dynamics.velocity.gain[: fitted.dynamics.states]
    rates = np.sqrt((dynamics.velocity.evaluate(points_of(fitted, pieces)) ** 2).mean(axis=0))
    return np.maximum(rates, (SLOWEST * np.median(rates * gains) + 1 / dynamics.span) / gains)


def points_of(fitted: Fitted, pieces: Sequence[Piece], most: int = 1000) -> Array:
    """Return about so many inputs (m, input) of the velocity along the paths."""
    points = np.vstack(
        [own.points(fitted.dynamics, path) for own, path in zip(pieces, fitted.paths, strict=True)]
    )
    return points[:: 1 + len(points) // most]


def varying(fitted: Fitted, pieces: Sequence[Piece]) -> Flags:
    """Flag the inputs of the velocity that are not constant."""
    return np.asarray(np.ptp(points_of(fitted, pieces), axis=0) > 0)
