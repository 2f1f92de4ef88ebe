"""Linear models of rising order, by regression on estimated states. Training on paths starts from these.

The first states of each are the readings themselves, and the others are hidden.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from nirom import sampling
from nirom._util.checks import Array, Indices
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator, Polynomial, monomials
from nirom.policy import STATE_SPACE
from nirom.reductors.state_space.records import Records
from nirom.reductors.training.parts import Fitted, Piece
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
    rates = [_rates(own, max(lag // 4, 1) if records.is_noisy else 1) for own in pieces]
    scales = np.vstack(rates).std(axis=0)
    scales = np.maximum(scales, FAINTEST * scales.max() + 1e-300)
    if 2 * seen <= STATE_SPACE.most_states:
        yield _linear(records, pieces, [own / scales for own in rates], lag, scales), seen
    hidden = _subspace(records, pieces, lag)
    for count in STATE_SPACE.hidden:
        if seen / 8 <= count <= min(hidden[0].shape[1], STATE_SPACE.most_states - seen):
            yield _linear(records, pieces, [own[:, :count] for own in hidden], lag), 0


def stabilised(fitted: Fitted, pieces: Sequence[Piece], fixed: int) -> Fitted:
    """Make the modes of a linear model decay that grow much within a piece. Any other model stays."""
    velocity, states = fitted.dynamics.velocity, fitted.dynamics.states
    form, gains = velocity.form, velocity.gain[:states, None]
    if not isinstance(form, Polynomial) or form.exponents[:, :states].sum(axis=1).max() > 1:
        return fitted
    rows = [(form.exponents == own).all(axis=1).argmax() for own in np.eye(states, len(velocity.gain))]
    matrix = (gains * form.coefficients[rows]).T
    values, vectors = np.linalg.eig(matrix)
    if not (grows := values.real * max(own.duration for own in pieces) > GROWING).any():
        return fitted
    values = np.where(grows, -values.conj(), values)
    if fixed:  # the hidden states must stay the rates of the readings
        vectors[fixed:] = np.linalg.pinv(matrix[:fixed, fixed:]) @ (vectors[:fixed] * values)
    coefficients = form.coefficients.copy()
    coefficients[rows, fixed:] = ((vectors * values @ np.linalg.pinv(vectors)).real.T / gains)[:, fixed:]
    return fitted.with_forms(velocity=Polynomial(form.exponents, coefficients))


def _rates(piece: Piece, stride: int) -> Array:
    """Return the rates (time, seen) of the readings, by differences across so many rows on each side."""
    rows, times = np.arange(len(piece.weights)), piece.shot.times[:, None]
    before, after = (rows - stride).clip(0), (rows + stride).clip(max=rows[-1])
    return (piece.readings[after] - piece.readings[before]) / (times[after] - times[before])


def _subspace(records: Records, pieces: Sequence[Piece], lag: int) -> list[Array]:
    """Return the hidden states (time, state) of each piece. They are found on even times."""
    spacing = np.median([own.duration / (len(own.weights) - 1) for own in pieces])
    mean, size = np.vstack([own.readings for own in pieces]).mean(axis=0), np.linalg.norm(records.spreads)
    (shift, gain), grids, series = records.scaling, [], []
    for own in pieces:
        times, features = own.shot.times, records.encoding.features(own.shot.mu)
        grids.append(grid := np.linspace(times[0], times[-1], max(round(own.duration / spacing), 1) + 1))
        given = (
            np.hstack([_resampled(grid, times, own.inputs), np.tile(features, (len(grid), 1))]) - shift
        ) * gain
        inputs, constants = np.split(given, [records.encoding.drives], axis=1)
        series.append(Series(_resampled(grid, times, (own.readings - mean) / size), inputs, constants[0]))
    horizon = max(min(max(4 * lag, 16), int(np.median(list(map(len, grids)))) // 6), 1)
    states = hidden_states(series, horizon)
    return [_resampled(own.shot.times, *found) for own, *found in zip(pieces, grids, states, strict=True)]


def _resampled(new: Array, old: Array, values: Array) -> Array:
    return np.array([np.interp(new, old, column) for column in values.T]).reshape(-1, len(new)).T


def _linear(
    records: Records, pieces: Sequence[Piece], hidden: Sequence[Array], lag: int, scales: Array | None = None
) -> Fitted:
    """Return the model whose velocity is affine in the states and the inputs, and in each feature.

    With `scales`, the rates of the readings are the `hidden` states times those.
    """
    seen = records.seen
    paths = [np.hstack([own.readings, more]) for own, more in zip(pieces, hidden, strict=True)]
    mean, spreads = np.nanmean(np.vstack(paths), axis=0), np.nanstd(np.vstack(paths), axis=0)
    spreads[:seen] = np.maximum(spreads[:seen], FAINTEST * spreads[:seen].max())
    spreads[spreads == 0] = 1
    shift, gain = np.append(mean, records.scaling[0]), np.append(1 / spreads, records.scaling[1])
    terms, coefficients = _regression(records, pieces, paths, shift, gain)
    if scales is not None:
        coefficients[:, :seen] = np.eye(len(terms), seen, -1 - seen) * scales * spreads[seen:]
        coefficients[0, :seen] = scales * mean[seen:]
    paths, count = [np.where(np.isnan(path), mean, path) for path in paths], len(records.first_reading.shift)
    start = Operator(Polynomial.constant(count, paths[0][0]), np.zeros(count), np.ones(count))
    lower, upper = sampling.bounding_box([*paths, np.array([mean - spreads, mean + spreads])])
    velocity, end = Operator(Polynomial(terms, coefficients), shift, gain), records.context.problem.t_final
    dynamics = Dynamics(velocity, start, lower, upper, end, 0, 1.0, 0.0, records.encoding)
    fitted = Fitted(dynamics, np.eye(len(mean), seen), paths, 2 * lag)
    return stabilised(fitted, pieces, 0 if scales is None else seen)


def _regression(
    records: Records, pieces: Sequence[Piece], paths: Sequence[Array], shift: Array, gain: Array
) -> tuple[Indices, Array]:
    """Return the terms and the coefficients of such a velocity, by the trapezoidal rule along the paths."""
    encoding, middles, slopes, gaps = records.encoding, [], [], []
    for piece, path in zip(pieces, paths, strict=True):
        points = np.hstack([path, piece.inputs, np.tile(encoding.features(piece.shot.mu), (len(path), 1))])
        gaps.append(np.diff(piece.shot.times)[:, None])
        middles.append(((points[1:] + points[:-1]) / 2 - shift) * gain)
        slopes.append(np.diff(path, axis=0) / gaps[-1])
    z, moving = np.vstack(middles), paths[0].shape[1] + encoding.drives
    rows, linear = np.isfinite(z).all(axis=1), np.eye(1 + len(shift), len(shift), -1, dtype=np.int64)
    factors = linear[[0, *(1 + moving + np.flatnonzero(np.ptp(z[:, moving:], axis=0)))]]
    terms = (factors[:, None] + linear[: 1 + moving]).reshape(-1, len(shift))
    weights = np.sqrt(np.vstack(gaps)[rows] / np.vstack(gaps).mean())
    columns = monomials(z[rows], terms) * weights
    gram = columns.T @ columns + 1e-8 * len(z) * np.eye(len(terms))
    return terms, np.linalg.solve(gram, columns.T @ (np.vstack(slopes)[rows] * weights))
