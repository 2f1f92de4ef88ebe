"""What learned dynamics take from runs: samples of the velocity, and the initial state."""

import math
from collections.abc import Sequence

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.regressors.training import unit_scaling
from nirom.fitting.sampling.samples import Samples
from nirom.fitting.whole_runs.libraries import determined
from nirom.fitting.whole_runs.tracks import Track
from nirom.models.dynamics import stack_inputs
from nirom.models.encoding import Encoding
from nirom.models.forms import Operator, Polynomial, monomials
from nirom.models.terms import up_to_degree

DOUBTFUL = 0.9  # quantile of the slopes' estimated errors, above which a sample weighs less
SLOW = 0.1  # of the mean speed of driven runs: a sample that is slower still weighs no more,
CLEAR = 3000  # ...nor one that is slower than so many times the slopes' usual error, which is then noise
MOST_START_DEGREE = 8
BETTER = 0.7  # a higher degree, or more damping, must lower the error to this share


def slopes_of(
    tracks: Sequence[Track], gauge: Array, count: int, encoding: Encoding, timed: bool
) -> tuple[Samples, Array]:
    """About `count` samples, midway between snapshots, and their weights (sample,).

    A slope's error is estimated by a spline of lower degree. It is large where a transient is not resolved.
    Driven runs weigh most where they are slow: a misfit there lasts, and shifts where the system settles.
    """
    parts = []
    for number, track in enumerate(tracks):
        middles = (track.times[:-1] + track.times[1:]) / 2
        each = max(count // len(tracks), 2)
        times = middles[np.unique(((np.arange(each) + number * 0.618 % 1) * len(middles) / each).astype(int))]
        slopes, sizes = track.curve(times, 1), track.sizes_at(times)
        doubts = np.linalg.norm(track.rougher()(times, 1) - slopes, axis=1) / sizes
        mus = np.tile(track.mu, (len(times), 1))
        if drive := track.projected.run.drive:
            mus = np.hstack([mus, drive(times + encoding.t_initial)])
        parts.append((track.curve(times), times, mus, slopes, sizes, doubts))
    values, times, mus, slopes, sizes, doubts = map(np.concatenate, zip(*parts, strict=True))
    back, bearable = np.linalg.inv(gauge), np.quantile(doubts, DOUBTFUL) + 1e-9 / times.max()
    weights = 1 / (sizes * np.maximum(doubts, bearable))
    if tracks[0].projected.run.drive and (speeds := np.linalg.norm(slopes, axis=1) / sizes).any():
        weights /= speeds + SLOW * speeds.mean() + CLEAR * np.median(doubts)
    inputs = stack_inputs(values @ back, times + encoding.t_initial if timed else None, mus)
    return Samples(inputs, slopes @ back, timed).encoded(encoding), weights / np.median(weights)


def start_of(tracks: Sequence[Track], gauge: Array, encoding: Encoding) -> Operator:
    """The polynomial in the parameters that best restores each run's first state from those of the others."""
    features = encoding.features(np.array([track.mu for track in tracks]))
    starts = np.vstack([track.curve(np.zeros(1)) for track in tracks]) @ np.linalg.inv(gauge)
    (shift, gain), size = unit_scaling(features), features.shape[1]
    best, least = Polynomial.constant(size, starts.mean(axis=0)), np.linalg.norm(starts - starts.mean(axis=0))
    if least <= 1e-12 * np.linalg.norm(starts):
        return Operator(best, shift, gain)
    for degree in (
        d for d in range(1, MOST_START_DEGREE + 1) if math.comb(size + d, d) <= 4 * len(tracks) + size
    ):
        terms = determined(up_to_degree(size, degree), features)
        for damping in (0.05, 0.15, 0.4):  # on each degree: with it there may be more terms than runs
            scales = damping ** terms.sum(axis=1)
            columns = monomials((features - shift) * gain, terms) * scales
            left, values, right = np.linalg.svd(columns)
            for ridge in (1e-16, 1e-12, 1e-8, 1e-4):
                inverse = left / (np.pad(values**2, (0, len(left) - len(values))) + ridge) @ left.T
                if (error := np.linalg.norm(inverse @ starts / np.diag(inverse)[:, None])) < BETTER * least:
                    kept = (values / (values**2 + ridge))[:, None] * (left.T @ starts)[: len(values)]
                    best, least = Polynomial(terms, scales[:, None] * (right[: len(values)].T @ kept)), error
    return Operator(best, shift, gain)
