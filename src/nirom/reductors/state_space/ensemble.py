"""The mean of several models, as one model whose state is all of theirs.

From few readings, models that fit equally well differ widely on new signals. Their mean is never worse than
their average, and mostly far better (Hansen and Salamon, 1990).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from nirom._util.checks import Array
from nirom.models.forms import Operator, Polynomial, polynomial_of
from nirom.reductors.path_training import Fitted
from nirom.regression.coefficients import assembled, inner_of, outer_of


def mean_of(members: Sequence[Fitted]) -> Fitted:
    """Return that of models which were trained on the same pieces. Either all have a tie, or none has."""
    if len(members) == 1:
        return members[0]
    each = [own.dynamics for own in members]
    ends, seen = np.cumsum([own.states for own in each]), members[0].observation.shape[1]
    states, others = int(ends[-1]), len(each[0].velocity.shift) - each[0].states
    places = [
        np.r_[end - own.states : end, states : states + others] for own, end in zip(each, ends, strict=True)
    ]
    outputs = np.split(np.eye(states), ends[:-1])
    velocity = _summed([own.velocity for own in each], places, outputs, others)
    read = [k for k, own in enumerate(each) if own.readout]
    readout = (
        _summed(
            [each[k].readout for k in read],
            [places[k] for k in read],
            [np.eye(seen)] * len(read),
            others,
            velocity,
        )
        if read
        else None
    )  # type: ignore[misc]
    observation = np.vstack(
        [*(own.observation[: own.dynamics.states] for own in members), *[np.eye(seen)] * bool(read)]
    )
    dynamics = replace(
        each[0],
        velocity=velocity,
        readout=readout,
        initial=replace(
            each[0].initial, form=Polynomial.constant(len(each[0].initial.shift), np.zeros(states))
        ),
        lower=np.concatenate([own.lower for own in each]),
        upper=np.concatenate([own.upper for own in each]),
    )
    return Fitted(
        dynamics,
        observation / len(members),
        [np.hstack(paths) for paths in zip(*(own.paths for own in members), strict=True)],
        min(own.length for own in members),
        None if members[0].tie is None else np.hstack([own.tie for own in members]),  # type: ignore[type-var]
        min(own.misfit for own in members),
        min(own.step for own in members),
    )


def _summed(
    operators: Sequence[Operator],
    places: Sequence[Array],
    outputs: Sequence[Array],
    others: int,
    like: Operator | None = None,
) -> Operator:
    """Return the sum of operators, whose inputs lie at those `places` and whose values are times `outputs`.

    They all scale their last `others` inputs alike.
    """
    size = int(places[0][-1]) + 1
    shift, gain = (like.shift.copy(), like.gain.copy()) if like else (np.zeros(size), np.ones(size))
    terms, coefficients, weights, units = [], [], [], []
    for own, where, into in zip(operators, places, outputs, strict=True):
        spread, polynomial = np.eye(size, dtype=np.int64)[where], polynomial_of(own.form)
        shift[where], gain[where] = own.shift, own.gain
        terms.append(polynomial.exponents @ spread)
        coefficients.append(polynomial.coefficients @ into)
        weights.append(outer_of(own.form)[len(polynomial.exponents) :] @ into)
        units.append(block_diag(spread.T, 1) @ inner_of(own.form))
    exponents, rows = np.unique(np.vstack(terms), axis=0, return_inverse=True)
    outer = np.vstack([np.eye(len(exponents))[rows].T @ np.vstack(coefficients), *weights])
    return Operator(assembled(exponents, outer, np.hstack(units)), shift, gain)
