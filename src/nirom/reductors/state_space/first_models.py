"""Linear models of rising order, by regression on estimated states. Training on paths starts from these.

The first states of each are the readings themselves, and the others are hidden.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nirom import sampling
from nirom._util.checks import Array
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator, Polynomial, monomials, polynomial_of
from nirom.policy import STATE_SPACE
from nirom.reductors.path_training import Fitted, Piece
from nirom.reductors.state_space.records import Records
from nirom.regression.subspace import Series, half_time, hidden_states

GROWING = 1.0  # the logarithm of a growth over a piece, from which a mode is unstable
FAINTEST = 0.05  # of the largest spread of a reading: no other is magnified beyond that scale


def first_models(records: Records, pieces: Sequence[Piece]) -> Iterator[tuple[Fitted, int]]:
    """Yield each model, and how many of its first states have a velocity that is fixed by its structure.

    The second model is of second order: its hidden states are the rates of the readings, as the velocities
    are of displacements. Later ones have the hidden states of a subspace method.
    """
    seen, lag = records.seen, half_time([own.readings for own in pieces])
    yield _linear(records, pieces, [own.readings[:, :0] for own in pieces], lag), 0
    rates = [_rates(own, lag // 4 if records.is_noisy else 1) for own in pieces]
    scales = np.vstack(rates).std(axis=0)
    scales = np.maximum(scales, FAINTEST * scales.max() + 1e-300)
    if 2 * seen <= STATE_SPACE.most_states:
        yield _linear(records, pieces, [own / scales for own in rates], lag, scales), seen
    hidden = _subspace(records, pieces, lag)
    for count in STATE_SPACE.hidden:
        if seen / 8 <= count <= min(hidden[0].shape[1], STATE_SPACE.most_states - seen):
            yield _linear(records, pieces, [own[:, :count] for own in hidden], lag), 0


def stabilised(fitted: Fitted, fixed: int, duration: float) -> Fitted:
    """Return a linear model with any mode that grows much within that `duration` made to decay instead."""
    velocity, states = fitted.dynamics.velocity, fitted.dynamics.states
    form, gains = polynomial_of(velocity.form), velocity.gain[:states, None]
    rows = [
        np.flatnonzero((form.exponents == own).all(axis=1))[0] for own in np.eye(states, len(velocity.gain))
    ]
    values, vectors = np.linalg.eig((gains * form.coefficients[rows]).T)
    if values.real.max() * duration < GROWING:
        return fitted
    values = np.where(values.real * duration < GROWING, values, -values.conj())
    if fixed:  # the rates of the readings must stay the hidden states
        vectors[fixed:] = np.linalg.solve(
            (gains * form.coefficients[rows])[fixed:, :fixed].T, vectors[:fixed] * values
        )
    coefficients = form.coefficients.copy()
    coefficients[rows, fixed:] = ((vectors * values @ np.linalg.pinv(vectors)).real.T / gains)[:, fixed:]
    velocity = replace(velocity, form=replace(form, coefficients=coefficients))
    return replace(fitted, dynamics=replace(fitted.dynamics, velocity=velocity))


def _rates(piece: Piece, stride: int) -> Array:
    rows = np.arange(len(piece.weights))
    before, after = (rows - max(stride, 1)).clip(0), (rows + max(stride, 1)).clip(max=rows[-1])
    return (piece.readings[after] - piece.readings[before]) / (
        piece.shot.times[after] - piece.shot.times[before]
    )[:, None]


def _subspace(records: Records, pieces: Sequence[Piece], lag: int) -> list[Array]:
    """Return the hidden states (time, state) of each piece. They are found on even times."""
    spacing = np.median([np.ptp(own.shot.times) / (len(own.weights) - 1) for own in pieces])
    grids = [
        np.linspace(*own.shot.times[[0, -1]], round(np.ptp(own.shot.times) / spacing) + 1) for own in pieces
    ]
    mean, spreads = np.vstack([own.readings for own in pieces]).mean(axis=0), np.linalg.norm(records.spreads)
    shift, gain = (own[: records.encoding.drives] for own in records.scaling)
    series = [
        Series(
            _resampled(grid, own.shot.times, (own.readings - mean) / spreads),
            _resampled(grid, own.shot.times, (own.inputs - shift) * gain),
            (records.encoding.features(own.shot.mu) - records.first_reading.shift)
            * records.first_reading.gain,
        )
        for grid, own in zip(grids, pieces, strict=True)
    ]
    horizon = int(np.clip(max(4 * lag, 16), 1, max(np.median(list(map(len, grids))) // 6, 1)))
    states = hidden_states(series, horizon)
    return [_resampled(own.shot.times, *found) for own, *found in zip(pieces, grids, states, strict=True)]


def _resampled(new: Array, old: Array, values: Array) -> Array:
    return np.array([np.interp(new, old, column) for column in values.T]).reshape(-1, len(new)).T


def _linear(
    records: Records, pieces: Sequence[Piece], hidden: Sequence[Array], lag: int, scales: Array | None = None
) -> Fitted:
    """Regress the velocity by the trapezoidal rule. It is affine in the states and inputs, and in each feature.

    With `scales`, the rates of the readings are the hidden states times those.
    """
    encoding, seen = records.encoding, records.seen
    paths = [np.hstack([own.readings, more]) for own, more in zip(pieces, hidden, strict=True)]
    points = [
        np.hstack([path, own.inputs, np.tile(encoding.features(own.shot.mu), (len(path), 1))])
        for own, path in zip(pieces, paths, strict=True)
    ]
    whole, states = np.vstack(points), paths[0].shape[1]
    moving, spreads = states + encoding.drives, np.nanstd(whole[:, :states], axis=0)
    spreads[:seen] = np.maximum(spreads[:seen], FAINTEST * spreads[:seen].max())
    shift = np.append(np.nanmean(whole[:, :states], axis=0), records.scaling[0])
    gain = np.append(1 / np.where(spreads > 0, spreads, 1), records.scaling[1])
    unit = np.eye(1 + len(shift), len(shift), -1, dtype=np.int64)
    terms = (unit[[0, *range(1 + moving, len(unit))], None] + unit[: 1 + moving]).reshape(-1, len(shift))
    terms = terms[
        np.ptp(whole[:, moving:], axis=0).astype(bool) @ terms[:, moving:].T == terms[:, moving:].sum(axis=1)
    ]
    middles = np.vstack([(own[1:] + own[:-1]) / 2 for own in points])
    gaps = np.concatenate([np.diff(own.shot.times) for own in pieces])[:, None]
    slopes = np.vstack([np.diff(path, axis=0) for path in paths]) / gaps
    rows = np.isfinite(middles).all(axis=1)
    columns = monomials((middles[rows] - shift) * gain, terms) * np.sqrt(gaps[rows] / gaps.mean())
    gram = columns.T @ columns + 1e-8 * len(columns) * np.eye(len(terms))
    coefficients = np.linalg.solve(gram, columns.T @ (slopes * np.sqrt(gaps / gaps.mean()))[rows])
    if scales is not None:
        coefficients[:, :seen] = np.eye(len(terms), seen, -1 - seen) * scales / gain[seen:states]
        coefficients[0, :seen] = scales * shift[seen:states]
    paths = [np.where(np.isnan(path), shift[:states], path) for path in paths]
    count = len(shift) - moving
    start = Operator(Polynomial.constant(count, paths[0][0]), np.zeros(count), np.ones(count))
    region = np.array(sampling.bounding_box([*paths, shift[:states] + [[-1], [1]] / gain[:states]]))
    velocity = Operator(Polynomial(terms, coefficients), shift, gain)
    dynamics = Dynamics(velocity, start, *region, records.context.problem.t_final, 0, 1.0, 0.0, encoding)
    fitted = Fitted(dynamics, np.eye(states, seen), paths, 2 * lag)
    return stabilised(fitted, 0 if scales is None else seen, max(np.ptp(own.shot.times) for own in pieces))
