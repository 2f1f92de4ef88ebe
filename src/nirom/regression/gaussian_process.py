"""Interpolation in the parameters by a Gaussian process, or ordinary kriging.

The likelihood chooses the kernel (Rasmussen and Williams, 2006, chapter 5). The posterior standard
deviation, scaled by leave-one-out errors (Dubrule, 1983), estimates the error and chooses new runs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from nirom._util import deadline
from nirom._util.checks import Array
from nirom.models.error_bars import ErrorModel, LocalError, local_mean
from nirom.models.radial import (
    ORDERS,
    RadialSum,
    Ridges,
    bent,
    kernel_values,
    slope_profile,
    squared_distances,
)
from nirom.parameters import Box
from nirom.policy import DESIGN, KRIGING


@dataclass(frozen=True, eq=False)
class Covariance:
    """A kernel of `order` in the parameters to their `powers` (p,), scaled to 0...`rates` (p,) on the box.

    It may also measure distance across some `ridges`, by the factors `ridge_rates` (ridge,).
    """

    box: Box
    order: int
    powers: Array
    rates: Array
    nugget: float
    ridges: Ridges | None = None
    ridge_rates: tuple[float, ...] = ()

    @cached_property
    def scaling(self) -> tuple[Array, Array, Array, Array]:
        """The powers, floors, shift and gain of a `RadialSum`."""
        powers = np.where(np.abs(self.powers) < 1e-3, 0, self.powers)  # so near to 0, it is the logarithm
        floors = np.where(powers == 1, 0, DESIGN.floor * self.box.lower)
        lower, upper = bent(np.array([self.box.lower, self.box.upper]), powers, floors)
        return powers, floors, lower, self.box.free * self.rates / np.where(self.box.free, upper - lower, 1)

    @property
    def name(self) -> str:
        return f"Matern {2 * self.order + 1}/2" if self.order else "Gaussian"

    def scaled(self, mu: Array) -> Array:
        powers, floors, shift, gain = self.scaling
        z = (bent(mu, powers, floors) - shift) * gain
        return (
            np.hstack([z, self.ridges.appended(mu)[:, self.box.size :] * self.ridge_rates])
            if self.ridges
            else z
        )

    def radial_sum(self, mus: Array, weights: Array, offset: Array) -> RadialSum:
        """Return the sum of this kernel about `mus` (run, p), with these `weights` (run, component)."""
        zeros = np.zeros(len(self.ridge_rates))
        more = zeros + 1, zeros, zeros, np.array(self.ridge_rates)
        powers, floors, shift, gain = map(np.append, self.scaling, more)
        return RadialSum(
            self.order, powers, floors, shift, gain, self.scaled(mus), weights, offset, self.ridges
        )

    def process(self, mus: Array) -> "GaussianProcess":
        return GaussianProcess(self, mus)

    def between(self, mu: Array, others: Array) -> Array:
        return kernel_values(self.order, squared_distances(self.scaled(mu), self.scaled(others)))


class GaussianProcess:
    """Interpolates values at `mus` (run, p), with an unknown constant mean and a variance of 1.

    Attributes:
        whitening: W (run, run), for which W' W is the precision with the mean eliminated.
        volume: the logarithm of the determinant in the restricted likelihood.
    """

    def __init__(self, covariance: Covariance, mus: Array) -> None:
        self.covariance, self.mus = covariance, mus
        matrix, self.nugget = covariance.between(mus, mus), covariance.nugget
        while True:
            self._factor, failed = linalg.lapack.dpotrf(matrix + self.nugget * np.eye(len(mus)), 1, 1)
            if not failed:
                break
            self.nugget *= 10
        inverse = linalg.lapack.dtrtri(self._factor, 1)[0]
        self._ones = ones = inverse.sum(axis=1)
        self.volume = 2 * np.log(np.diag(self._factor)).sum() + np.log(ones @ ones)
        self.whitening = inverse - np.outer(ones, ones @ inverse) / (ones @ ones)

    @cached_property
    def precision(self) -> Array:
        return self.whitening.T @ self.whitening

    def interpolant(self, values: Array) -> RadialSum:
        """Return the posterior mean, given `values` (run, component)."""
        level = values[0]  # so that a constant comes out exactly
        whitened = linalg.solve_triangular(self._factor, values - level, lower=True)
        mean = self._ones @ whitened / (self._ones @ self._ones)
        weights = linalg.solve_triangular(self._factor.T, whitened - np.outer(self._ones, mean))
        return self.covariance.radial_sum(self.mus, weights, level + mean)

    @property
    def name(self) -> str:
        return self.covariance.name

    def at_runs(self, values: Array) -> Array:
        """Return the posterior mean (run, component) at the runs, which a nugget lets miss `values`."""
        return self.interpolant(values).evaluate(self.mus)

    def leave_one_out(self, values: Array) -> tuple[Array, Array]:
        """Return each run's values (run, n) from the others alone, and the standard deviation (run,)."""
        diagonal = np.diag(self.precision)
        return values - self.interpolant(values).weights / diagonal[:, None], diagonal**-0.5

    def deviations(self, mus: Array) -> Array:
        """Return the standard deviations (run, m) at `mus`, given the first run, the first two, and so on."""
        whitened, ones = self._features(mus)[0], self._ones[:, None]
        means = (1 - np.cumsum(ones * whitened, axis=0)) ** 2 / np.cumsum(ones**2, axis=0)
        return np.sqrt(np.maximum(1 - np.cumsum(whitened**2, axis=0) + means, 0) + self.nugget)

    def greedy_points(self, pool: Array, weights: Array, count: int) -> list[int]:
        """Return up to `count` rows of `pool`, by `greedy_pivots` of the posterior covariance."""
        whitened, mean = self._features(pool)

        def covariances(row: int) -> Array:
            prior = self.covariance.between(pool[row, None], pool)[0]
            return prior - whitened[:, row] @ whitened + mean[row] * mean

        variances = np.maximum(1 - (whitened**2).sum(axis=0) + mean**2, 0) + self.nugget
        return greedy_pivots(variances, covariances, weights, count, self.nugget)

    def local_error(self, floor: float, ratios: Array) -> LocalError:
        """Return its standard deviation as plain arrays, with the `ratios` (run,) of errors to that."""
        own, inverse = self.covariance, linalg.lapack.dtrtri(self._factor, 1)[0]
        kernel = own.radial_sum(self.mus, inverse.T, np.zeros(len(inverse)))
        return LocalError(kernel, floor, ratios, own.box.to_unit(self.mus), self._ones, self.nugget)

    def _features(self, mus: Array) -> tuple[Array, Array]:
        whitened = linalg.solve_triangular(self._factor, self.covariance.between(self.mus, mus), lower=True)
        return whitened, (1 - self._ones @ whitened) / np.linalg.norm(self._ones)


def greedy_pivots(
    variances: Array, covariances: Callable[[int], Array], weights: Array, count: int, nugget: float
) -> list[int]:
    """Choose points one by one, each where the weighted variance is largest once those before are known.

    This is a pivoted Cholesky factorisation of the matrix whose rows `covariances` gives.
    """
    rows, chosen = np.empty((min(count, len(variances)), len(variances))), list[int]()
    for k in range(len(rows)):
        scores = weights**2 * variances
        scores[chosen] = -1
        chosen.append(best := int(scores.argmax()))
        rows[k] = (covariances(best) - rows[:k, best] @ rows[:k]) / np.sqrt(variances[best])
        variances = np.maximum(variances - rows[k] ** 2, nugget)
    return chosen


@dataclass(frozen=True, eq=False)
class KrigingErrors:
    """Estimates the error of an interpolation from the standard deviation of its `process`.

    Attributes:
        floor: the worst error at a run itself, which is that of truncation.
        ratios: the further error of each run (run,) when it is left out, over the standard deviation then.
    """

    process: GaussianProcess
    floor: float
    ratios: Array

    def errors(self, mus: Array) -> Array:
        """Return the errors (m,) that are to be expected at `mus` (m, p)."""
        return np.hypot(self.above_floor(mus, self.process.deviations(mus)), self.floor)

    def best_points(self, pool: Array, count: int) -> Array:
        """Return the parameters of `pool` at which `count` more runs would help most."""
        deviations = self.process.deviations(pool)
        weights = self.above_floor(pool, deviations) / deviations[-1] + 1e-30
        return pool[self.process.greedy_points(pool, weights, count)]

    def above_floor(self, mus: Array, deviations: Array) -> Array:
        return self.ratios_near(mus) * deviations[-1]

    def ratios_near(self, mus: Array) -> Array:
        """Return a mean (m,) of the ratios that favours the nearest runs."""
        box = self.process.covariance.box
        return local_mean(
            squared_distances(box.to_unit(mus), box.to_unit(self.process.mus)), self.ratios, box.axes
        )

    def stored(self) -> ErrorModel:
        """Return the estimator as plain arrays."""
        return ErrorModel((self.process.local_error(self.floor, self.ratios),))

    def left_out_errors(self) -> Array:
        """Return the error (run,) that the other runs would expect of each run, if it were left out."""
        unit = self.process.covariance.box.to_unit(self.process.mus)
        deviations = np.diag(self.process.precision).clip(1e-300) ** -0.5
        return np.hypot(self.floor, deviations * mean_of_others(unit, self.ratios))


def mean_of_others(unit: Array, ratios: Array) -> Array:
    """Return the `local_mean` (point,) of the other `ratios` at each point `unit` (point, axis)."""
    squared = squared_distances(unit, unit) + 1e9 * np.eye(len(unit))
    return local_mean(squared, ratios, unit.shape[1])


def least_nugget(accuracy: float) -> float:
    """Return the least variance of noise that a kernel assumes, if it aims at a relative `accuracy`."""
    return float(np.clip((KRIGING.nugget * accuracy) ** 2, *KRIGING.nugget_range))


def likeliest(
    box: Box, mus: Array, values: Array, nugget: float, starts: Sequence[Covariance] = ()
) -> list[Covariance]:
    """Return the likeliest covariance of each order for `values` (run, n), the likeliest of all first.

    None has less than that `nugget`. The search sets out from `starts`, if there are any.
    """
    rows = np.random.default_rng(0).permutation(len(mus))[: KRIGING.most_tuned]
    mus, values = mus[rows], values[rows] - values[rows[0]]
    plain = np.where(box.logarithmic, 0.0, 1.0)
    rates = np.full(box.size, max(box.axes, 1) ** -0.5)
    fresh = [Covariance(box, order, plain, rates, nugget) for order in ORDERS]
    if len(mus) < 3 or not values.any() or not box.axes:
        return fresh[1:2]
    found = [_maximum_likelihood(start, mus, values, nugget) for start in starts or fresh]
    return [covariance for _, covariance in sorted(found, key=lambda pair: pair[0])]


def deviance(kernel: Covariance, mus: Array, values: Array) -> tuple[float, Array, Array, float]:
    """Return minus twice the restricted log likelihood of `values` (run, n), at the best variance.

    The other results are the scaled parameters z (run, p), and the derivatives by those and by the logarithm
    of the nugget.
    """
    deadline.check()
    process, z, count = GaussianProcess(kernel, mus), kernel.scaled(mus), len(mus) - 1
    whitened = process.whitening @ values
    weights, energy = process.whitening.T @ whitened, (whitened**2).sum()
    by_entry = process.precision - count / energy * weights @ weights.T
    pull = by_entry * _kernel_slopes(kernel.order, squared_distances(z, z))
    by_z = 4 * (pull.sum(axis=1)[:, None] * z - pull @ z)
    return count * np.log(energy) + process.volume, z, by_z, process.nugget * np.trace(by_entry)


def _maximum_likelihood(
    start: Covariance, mus: Array, values: Array, nugget: float
) -> tuple[float, Covariance]:
    """Tune the logarithms of the rates, the powers and the nugget. The first result is the objective."""
    box, count, prior = start.box, len(mus) - 1, KRIGING.prior
    free = np.flatnonzero(box.free)
    bendable = np.flatnonzero((box.lower > 0) & (box.upper >= KRIGING.bendable * box.lower))
    plain = np.where(box.logarithmic, 0.0, 1.0)[bendable]

    def covariance(tuned: Array) -> Covariance:
        rates, powers = start.rates.copy(), start.powers.copy()
        rates[free], powers[bendable] = np.exp(tuned[: len(free)]), tuned[len(free) : -1]
        return replace(start, rates=rates, powers=powers, nugget=np.exp(4 * tuned[-1]))

    def objective(tuned: Array) -> tuple[float, Array]:
        """Return the deviance and the prior, for each run, and the gradient of that."""
        trial = covariance(tuned)
        value, z, by_z, by_nugget = deviance(trial, mus, values)
        up, down = (replace(trial, powers=trial.powers + h * (box.lower > 0)) for h in (0.01, -0.01))
        spread, bend = tuned[: len(free)] - tuned[: len(free)].mean(), tuned[len(free) : -1] - plain
        gradient = [
            (by_z * z).sum(axis=0)[free] + 2 * prior * spread,
            (by_z * (up.scaled(mus) - down.scaled(mus)) / 0.02).sum(axis=0)[bendable] + 2 * prior * bend,
            [4 * by_nugget],
        ]
        value += prior * (spread @ spread + bend @ bend)
        return value / count, np.concatenate(gradient) / count

    nuggets = np.log([nugget, KRIGING.most_nugget]) / 4
    bounds = np.array([*[np.log(KRIGING.rates)] * len(free), *[(-1, 1)] * len(bendable), nuggets])
    rates, loudness = np.log(start.rates[free]), np.log(start.nugget) / 4
    # The nugget has no slope where it is negligible, so a larger one is tried as a start too.
    guesses = [
        np.concatenate([rates + shift, start.powers[bendable], [loudness + louder]]).clip(*bounds.T)
        for shift in (-1, 0, 1)
        for louder in (0, 2)
    ]
    first = min(guesses, key=lambda guess: objective(guess)[0])
    options = {"maxiter": KRIGING.iterations, "maxfun": 2 * KRIGING.iterations, "ftol": 1e-4}
    found = optimize.minimize(objective, first, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
    return found.fun, covariance(found.x)


def _kernel_slopes(order: int, squared: Array) -> Array:
    """Return the derivative of the kernel by the squared distance."""
    distances = np.sqrt(squared) if order else squared
    return np.polyval(slope_profile(order)[::-1], distances) * np.exp(-distances)
