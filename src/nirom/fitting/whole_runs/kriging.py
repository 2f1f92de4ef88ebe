"""Kernel interpolation in the parameters, as a Gaussian process: its likelihood chooses the kernel, and its
variance tells where it is in doubt (Rasmussen and Williams, chapter 5)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from nirom._util import deadline
from nirom._util.checks import Array, Indices
from nirom.fitting.parametric import FLOOR
from nirom.models.radial import MATERN, ORDERS, RadialSum, bent, kernel_values, squared_distances
from nirom.parameters import Box

MOST_TUNED = 250  # runs, as each step of the search takes their cube
RATES = (0.01, 50.0)  # inverse widths in the unit cube: from all but constant to as narrow as runs can lie
LOUDEST = 1e-2  # nugget
BENDABLE = 1.5  # the ratio of a positive range's ends, from which a power of it differs from a straight line
LEVEL = 1e-3  # a power this near to 0 is the logarithm
ITERATIONS = 30
PRIOR = 0.15  # weight of the squared spread of the log rates, and of powers: it steadies a fit to few runs


@dataclass(frozen=True, eq=False)
class Covariance:
    """A kernel of `order` in the parameters to their `powers` (p,), scaled to 0...`rates` (p,) on the box."""

    box: Box
    order: int
    powers: Array
    rates: Array
    nugget: float

    @cached_property
    def scaling(self) -> tuple[Array, Array, Array, Array]:
        """The powers, floors, shift and gain of a `RadialSum`."""
        powers = np.where(np.abs(self.powers) < LEVEL, 0, self.powers)
        floors = np.where(powers == 1, 0, FLOOR * self.box.lower)
        lower, upper = bent(np.array([self.box.lower, self.box.upper]), powers, floors)
        return powers, floors, lower, self.box.free * self.rates / np.where(self.box.free, upper - lower, 1)

    def scaled(self, mu: Array) -> Array:
        powers, floors, shift, gain = self.scaling
        return (bent(mu, powers, floors) - shift) * gain

    def between(self, mu: Array, others: Array) -> Array:
        return kernel_values(self.order, squared_distances(self.scaled(mu), self.scaled(others)))


class Process:
    """Interpolation at `mus` (run, p), with an unknown constant mean and a variance of 1."""

    def __init__(self, covariance: Covariance, mus: Array) -> None:
        self.covariance, self.mus = covariance, mus
        matrix, self.nugget = covariance.between(mus, mus), covariance.nugget
        while True:
            self._factor, failed = linalg.lapack.dpotrf(matrix + self.nugget * np.eye(len(mus)), 1, 1)
            if not failed:
                break
            self.nugget *= 10
        self._inverse = linalg.lapack.dtrtri(self._factor, 1)[0]
        self._ones = self._inverse.sum(axis=1)
        self.volume = 2 * np.log(np.diag(self._factor)).sum() + np.log(self._ones @ self._ones)
        # precision = whitening' whitening takes values to the weights of the kernels.
        self.whitening = self._inverse - np.outer(self._ones, self._ones @ self._inverse) / (
            self._ones @ self._ones
        )

    @cached_property
    def precision(self) -> Array:
        return self.whitening.T @ self.whitening

    def interpolant(self, values: Array) -> RadialSum:
        """Through `values` (run, component)."""
        level = values[0]  # so that a constant comes out exactly
        whitened = linalg.solve_triangular(self._factor, values - level, lower=True)
        mean = self._ones @ whitened / (self._ones @ self._ones)
        weights = linalg.solve_triangular(self._factor.T, whitened - np.outer(self._ones, mean))
        covariance = self.covariance
        return RadialSum(
            covariance.order, *covariance.scaling, covariance.scaled(self.mus), weights, level + mean
        )

    def left_out(self, values: Array) -> tuple[Array, Array]:
        """Each run's values (run, n) from the others alone, and the standard deviation (run,) of that."""
        diagonal = np.diag(self.precision)
        return values - self.interpolant(values).weights / diagonal[:, None], diagonal**-0.5

    def doubts(self, mus: Array) -> Array:
        """The standard deviation (run, m) at `mus`, given the first run, the first two, and so on."""
        whitened, ones = self._features(mus)[0], self._ones[:, None]
        means = (1 - np.cumsum(ones * whitened, axis=0)) ** 2 / np.cumsum(ones**2, axis=0)
        return np.sqrt(np.maximum(1 - np.cumsum(whitened**2, axis=0) + means, 0) + self.nugget)

    def most_telling(self, pool: Array, weights: Array, count: int) -> Indices:
        """Rows of `pool`, each where `weights` times the doubt is largest once those before it are known."""
        whitened, mean = self._features(pool)
        left, chosen = np.maximum(1 - (whitened**2).sum(axis=0) + mean**2, 0) + self.nugget, []
        rows = np.empty((min(count, len(pool)), len(pool)))
        for k in range(len(rows)):
            chosen.append(best := int((weights**2 * left).argmax()))
            shared = self.covariance.between(pool[best, None], pool)[0] - whitened[:, best] @ whitened
            rows[k] = (shared + mean[best] * mean - rows[:k, best] @ rows[:k]) / np.sqrt(left[best])
            left = np.maximum(left - rows[k] ** 2, self.nugget)
            weights = weights * (pool != pool[best]).any(axis=1)
        return np.array(list(dict.fromkeys(chosen)), dtype=np.int64)

    def _features(self, mus: Array) -> tuple[Array, Array]:
        whitened = linalg.solve_triangular(self._factor, self.covariance.between(self.mus, mus), lower=True)
        return whitened, (1 - self._ones @ whitened) / np.linalg.norm(self._ones)


def likeliest(
    box: Box, mus: Array, values: Array, quietest: float, starts: Sequence[Covariance] = ()
) -> list[Covariance]:
    """For `values` (run, n), the likeliest covariance of each order, with a nugget of `quietest` or more."""
    rows = np.random.default_rng(0).permutation(len(mus))[:MOST_TUNED]
    mus, values = mus[rows], values[rows] - values[rows[0]]
    plain = np.where(box.logarithmic, 0.0, 1.0)
    rates = np.full(box.size, max(box.axes, 1) ** -0.5)
    fresh = [Covariance(box, order, plain, rates, quietest) for order in ORDERS]
    if len(mus) < 3 or not values.any() or not box.axes:
        return fresh[1:2]
    found = [_tuned(start, mus, values, quietest) for start in starts or fresh]
    return [covariance for _, covariance in sorted(found, key=lambda pair: pair[0])]


def _tuned(start: Covariance, mus: Array, values: Array, quietest: float) -> tuple[float, Covariance]:
    box, count = start.box, len(mus) - 1
    free, bendable = (
        np.flatnonzero(box.free),
        np.flatnonzero((box.lower > 0) & (box.upper >= BENDABLE * box.lower)),
    )
    plain = np.where(box.logarithmic, 0.0, 1.0)[bendable]

    def covariance(knobs: Array) -> Covariance:
        rates, powers = start.rates.copy(), start.powers.copy()
        rates[free], powers[bendable] = np.exp(knobs[: len(free)]), knobs[len(free) : -1]
        return replace(start, rates=rates, powers=powers, nugget=np.exp(4 * knobs[-1]))

    def unlikeliness(knobs: Array) -> tuple[float, Array]:
        """Minus twice the restricted log likelihood, with the variance at its best; and its gradient."""
        deadline.check()
        trial = covariance(knobs)
        process, z = Process(trial, mus), trial.scaled(mus)
        whitened = process.whitening @ values
        weights, energy = process.whitening.T @ whitened, (whitened**2).sum()
        by_entry = process.precision - count / energy * weights @ weights.T
        pull = by_entry * _slopes(trial.order, squared_distances(z, z))
        by_z = 4 * (pull.sum(axis=1)[:, None] * z - pull @ z)
        turned = [
            replace(trial, powers=trial.powers + step * (trial.box.lower > 0)).scaled(mus)
            for step in (0.01, -0.01)
        ]
        spread, bend = knobs[: len(free)] - knobs[: len(free)].mean(), knobs[len(free) : -1] - plain
        gradient = [
            (by_z * z).sum(axis=0)[free] + 2 * PRIOR * spread,
            (by_z * (turned[0] - turned[1]) / 0.02).sum(axis=0)[bendable] + 2 * PRIOR * bend,
            [4 * process.nugget * np.trace(by_entry)],
        ]
        value = count * np.log(energy) + process.volume + PRIOR * (spread @ spread + bend @ bend)
        return value / count, np.concatenate(gradient) / count

    bounds = np.array(
        [*[np.log(RATES)] * len(free), *[(-1, 1)] * len(bendable), np.log([quietest, LOUDEST]) / 4]
    )
    knobs = np.concatenate([np.log(start.rates[free]), start.powers[bendable], [np.log(start.nugget) / 4]])
    # The nugget has no slope where it is negligible, so a louder one is tried as a start too.
    guesses = [
        np.concatenate([knobs[: len(free)] + shift, knobs[len(free) : -1], [loudness]]).clip(*bounds.T)
        for shift in (-1, 0, 1)
        for loudness in (knobs[-1], knobs[-1] + 2)
    ]
    first = min(guesses, key=lambda guess: unlikeliness(guess)[0])
    options = {"maxiter": ITERATIONS, "maxfun": 2 * ITERATIONS, "ftol": 1e-4}
    found = optimize.minimize(
        unlikeliness, first, jac=True, bounds=bounds, method="L-BFGS-B", options=options
    )
    return found.fun, covariance(found.x)


def _slopes(order: int, squared: Array) -> Array:
    """Of the kernel, by the squared distance."""
    if not order:
        return -np.exp(-squared)
    distances, shape = np.sqrt(squared), MATERN[order][::-1]
    return np.polyval(np.polysub(np.polyder(shape), shape)[:-1] / 2, distances) * np.exp(-distances)
