"""Measuring noise, by differences of an order so high that nothing smooth is left in them."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, special

from nirom._util.checks import Array
from nirom.policy import NOISE

ORDER = 6
POINTS = 10  # along a line: a few more than one difference needs
SPACING = 1e-4  # relative: far above single precision, and its sixth power is far below double
FAINTEST = 1e-10  # less than this is the round-off of doubles, magnified
_GAIN = math.sqrt(math.comb(2 * ORDER, ORDER))  # of such a difference on white noise


def in_function(function: Callable[[Array], Array], x: Array, sizes: Array) -> float:
    """The relative change of `x` that would move the answer as much as its noise does; 0 if that is faint.

    The median over the unknowns leaves out those that happen to pass a kink.
    """
    rng = np.random.default_rng(0)
    base = x + 100 * SPACING * sizes * rng.uniform(0.5, 1, x.size)
    move = SPACING * sizes * rng.uniform(0.5, 1, x.size) * rng.choice([-1, 1], x.size)
    answers = np.array([function(base + k * move) for k in range(POINTS)])
    scales = np.abs(answers[-1] - answers[0]) / ((POINTS - 1) * SPACING) + np.abs(answers[0])
    noise = np.sqrt((np.diff(answers, ORDER, axis=0) ** 2).mean(axis=0)) / _GAIN
    level = float(np.median(noise[scales > 0] / scales[scales > 0])) if (scales > 0).any() else 0.0
    return level if level > FAINTEST else 0.0


def in_series(times: Array, values: Array) -> float:
    """Return the norm of the white noise in a row of `values` (time, n); 0 if they show none.

    Noise shows alike in differences of all orders in time, and for most of the time. A front passes each
    unknown in a moment.
    """
    if len(times) < NOISE.fewest_times:
        return 0.0
    rough, fine = (math.sqrt(variances(times, values, order).sum()) for order in (4, 8))
    return fine if rough < NOISE.white * fine and fine < NOISE.white * rough else 0.0


def variances(times: Array, values: Array, order: int) -> Array:
    """Return that of the white noise in each column of `values` (time, n). The median passes over jumps."""
    windows = np.lib.stride_tricks.sliding_window_view((times - times[0]) / np.ptp(times), order + 1)
    apart = (windows[:, :, None] - windows[:, None]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / (apart + np.eye(order + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences = sum(weights[:, k, None] * values[k : k + len(weights)] for k in range(order + 1))
    return np.median(np.square(differences), axis=0) / 0.455  # the median of a squared normal variable


def correlation_length(series: Sequence[Array]) -> float:
    """Return how many successive rows of some `series` (time, n) count as one: 1 for white noise.

    It is the sum of their squared autocorrelations (Bartlett, 1946).
    """
    powers = np.abs(fft.rfft(np.vstack(series), axis=0)) ** 2
    totals = powers.sum(axis=0)
    lengths = len(powers) * (powers**2).sum(axis=0) / (2 * totals**2 + 1e-300)
    return max(1.0, float(lengths @ totals / (totals.sum() + 1e-300)))


def without_white_noise(errors: Sequence[Array]) -> tuple[list[Array], Array]:
    """Part the `errors` (time, n) of a model on some readings into its own, and the noise of the readings.

    The noise is the flat floor of their spectrum. Whatever rises above that floor is the model's.

    Returns:
        Series with the spectrum of the model's own errors, and the variance (n,) of the noise.
    """
    spectra = [fft.dct(own, axis=0, norm="ortho") for own in errors]
    count = int(
        np.clip(min(map(len, errors)) // 2, 1, min(NOISE.bands, sum(map(len, errors)) // NOISE.band + 1))
    )
    bands = [np.arange(len(own)) * count // len(own) for own in errors]
    if count < 3:
        return list(errors), np.zeros(errors[0].shape[1])
    members = np.eye(count)[np.concatenate(bands)].T
    sizes = members.sum(axis=1, keepdims=True)
    powers = members @ np.vstack(spectra) ** 2 / sizes
    limits = special.chdtri(sizes, NOISE.false_alarm / count) / sizes
    floor = powers.min(axis=0)
    for _ in range(3):
        floor = np.average(powers, axis=0, weights=sizes * (powers <= limits * floor))
    is_flat = (powers <= limits * floor).mean(axis=0) >= NOISE.flat
    # A brief spike has a flat spectrum too, but noise is there for most of the time.
    usual = np.median(np.vstack([np.diff(own, 2, axis=0) for own in errors]) ** 2, axis=0) / (6 * 0.455)
    floor = floor * (is_flat & (floor < NOISE.white**2 * usual))
    gains = np.sqrt(np.where(powers > limits * floor, 1 - floor / (powers + 1e-300), 0))
    own = [
        fft.idct(gains[band] * part, axis=0, norm="ortho") for band, part in zip(bands, spectra, strict=True)
    ]
    return own, floor
