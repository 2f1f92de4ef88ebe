"""The posterior of the parameters given readings, by emcee's ensemble sampler (Foreman-Mackey et al., 2013).

The surrogate's error is added to the noise. It is alike at neighbouring readings, so it does not average
out: each variance is widened as if all of the error lay in the few directions that the parameters move.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize, stats

from nirom._util import checks
from nirom._util.checks import Array
from nirom.analysis.distributions import Distributions, sobol_points
from nirom.analysis.refinement import Checking, answered
from nirom.analysis.response import Response
from nirom.analysis.searching import local_minima, restricted
from nirom.errors import InputError, unknown, warn
from nirom.policy import ANSWERS
from nirom.problem import Problem
from nirom.surrogate import Surrogate, contents_of


def calibrate(
    rom: Surrogate,
    readings: Mapping[str, Any],
    noise: Any,
    *,
    priors: Mapping[str, Any] | None = None,
    inputs: Any = None,
    draws: int = ANSWERS.draws,
    problem: Problem | None = None,
    max_runs: int = ANSWERS.max_runs,
    workers: int = 1,
    executor: Any = None,
    store: Any = None,
    seed: int = 0,
) -> xr.Dataset:
    """Return draws of the parameters that explain some readings of the outputs.

    Args:
        readings: by the name of an output, (times, values). For a steady model, or an extreme over time,
            it is a value or several.
        noise: the standard deviation of a reading: a number or, by name, a number or one for each reading.
        priors: as the `distributions` of `propagate`, and cut to the trained ranges.
        draws: of each chain, after a warm-up.
        inputs, problem, max_runs, workers, executor, store: as for `optimize`.

    Returns:
        A dataset with `mu` (chain, draw, parameter); its `mean`, `std`, and the ends `lower` and `upper` of
        its 95% interval (parameter,); each `observed` and `fitted` value (reading,); and the `misfit`, which
        is about 1 if the model and the noise explain the readings.
    """
    if not isinstance(readings, Mapping) or not readings:
        raise InputError("readings must be a mapping by output, such as {'probe': (times, values)}.")
    Response.of(rom, list(readings), None, inputs)  # to check the names
    data = _readings(rom, readings, noise)
    times, rows = np.unique(data.times, return_inverse=True)
    response = Response.of(rom, list(readings), None if rom.steady else times, inputs)
    if len(response.function.outputs) != len(readings):
        raise InputError("Readings are of single numbers. Name each component, such as wind_0.")
    response = replace(
        response, chosen=rows * len(readings) + [list(readings).index(own) for own in data.outputs]
    )
    space = Distributions.of(response.box, priors, "priors", within_box=True)
    question = _Calibration(space, data, checks.count("draws", draws, 10**6, least=10), seed)
    return answered("calibrate", question, response, Checking(problem, max_runs, workers, executor, store))


class _Readings(NamedTuple):
    """Of each reading: its output, its time, its value and its noise."""

    outputs: list[str]
    times: Array
    values: Array
    noise: Array


def _readings(rom: Surrogate, readings: Mapping[str, Any], noise: Any) -> _Readings:
    for name in noise if isinstance(noise, Mapping) else ():
        if name not in readings:
            raise unknown("output in noise:", name, readings)
    outputs, columns = list[str](), []
    for name, given in readings.items():
        is_timed = not (rom.steady or name in contents_of(rom).run_peaks)
        if is_timed and not (isinstance(given, list | tuple) and len(given) == 2):
            raise InputError(f"The readings of {name!r} must be (times, values), as this model has time.")
        values = np.atleast_1d(checks.numbers(f"The readings of {name!r}", given[1] if is_timed else given))
        times = (
            checks.numbers(f"The times of {name!r}", given[0])
            if is_timed
            else 0 * values + (0 if rom.steady else rom.t_final)
        )
        if values.ndim != 1 or not values.size or np.size(times) != values.size:
            raise InputError(
                f"The readings of {name!r} must be a list of values{', one for each time' * is_timed}."
            )
        if isinstance(noise, Mapping) and name not in noise:
            raise InputError(f"noise lacks {name!r}. Give the standard deviation of each output's readings.")
        sigma = checks.numbers(f"The noise of {name!r}", noise[name] if isinstance(noise, Mapping) else noise)
        if sigma.shape not in ((), values.shape) or not (sigma > 0).all():
            raise InputError(
                f"The noise of {name!r} must be above zero: one number, or one for each reading."
            )
        outputs += [name] * len(values)
        columns.append(np.broadcast_arrays(times, values, sigma))
    return _Readings(outputs, *np.hstack(columns))


class _Posterior(NamedTuple):
    """The `places` (mode, axis) of its modes in the unit cube, and the `sigmas` (reading,) of its likelihood.

    Attributes:
        walkers: points (walker, axis) drawn from the normal approximation at those modes.
        shift: how far the last runs of the solver have moved it, in standard deviations.
    """

    places: Array
    sigmas: Array
    walkers: Array
    shift: float


@dataclass(frozen=True, eq=False)
class _Calibration:
    """It works in the shares of the priors, in which those are even."""

    space: Distributions
    data: _Readings
    draws: int
    seed: int

    def answer(self, response: Response, earlier: _Posterior | None) -> _Posterior:
        rng, axes = np.random.default_rng(self.seed), len(self.space.names)
        pool, sigmas = sobol_points(ANSWERS.pool // 2, axes, rng), self.data.noise
        ranked = pool[self._costs(response, pool, sigmas).argsort()]
        for _ in range(2):  # the first finds where the error is to be taken
            modes = local_minima(self.space, ranked, partial(self._polished, response, sigmas))
            ranked = np.vstack([[place for _, place in modes], ranked])
            sigmas = self._widened(response, ranked[:1])
        modes = [(cost, own) for cost, own in modes if cost < modes[0][0] + ANSWERS.rival]
        walkers = self._walkers(response, sigmas, np.array([own for _, own in modes]), rng)
        sigmas, shift = self._widened(response, walkers), np.inf
        if earlier:
            moved = np.diff(response(self.space(np.array([earlier.places[0], modes[0][1]]))), axis=0)
            shift = float(np.linalg.norm(moved / sigmas))
        return _Posterior(np.array([own for _, own in modes]), sigmas, walkers, shift)

    def wanted(self, response: Response, answer: _Posterior) -> Array:
        is_sharp = np.sqrt(np.mean((answer.sigmas / self.data.noise) ** 2)) < ANSWERS.widening
        if is_sharp and answer.shift < ANSWERS.shift:
            return np.empty((0, response.box.size))
        points = np.vstack([answer.places, answer.walkers])
        weights = np.where(np.arange(len(points)) < len(answer.places), 3.0, 1.0)
        return response.telling(self.space(points), weights, max(len(self.space.names) + 1, ANSWERS.batch))

    def dataset(self, response: Response, answer: _Posterior) -> xr.Dataset:
        chains, effective = self._sampled(response, answer)
        mus = self.space(chains.reshape(-1, chains.shape[2]))
        some = response.estimate(mus[:: -(-len(mus) // ANSWERS.shown)])
        best = response(self.space(answer.places[:1]))[0]
        squares, count = float((((best - self.data.values) / answer.sigmas) ** 2).sum()), len(best)
        if stats.chi2.sf(squares, count) < 1e-4:
            warn(
                f"The best fit misses the readings by {np.sqrt(squares / count):.2g} times their noise, so "
                "the posterior is too narrow. Check the noise, the units, and that the ranges hold the truth."
            )
        if effective < ANSWERS.effective:
            warn(f"The chains hold only about {effective:.0f} independent draws. Ask for more `draws`.")
        lower, upper = np.quantile(mus, [0.025, 0.975], axis=0)
        summary = {"mean": mus.mean(axis=0), "std": mus.std(axis=0), "lower": lower, "upper": upper}
        band = np.quantile(some.values, [0.025, 0.975], axis=0)
        fits = {"observed": self.data.values, "noise": self.data.noise, "fitted": best}
        fits |= {"fitted_lower": band[0], "fitted_upper": band[1]}
        data = {
            "mu": (("chain", "draw", "parameter"), mus.reshape(*chains.shape[:2], -1)),
            **{name: ("parameter", own) for name, own in summary.items()},
            **{name: ("reading", own) for name, own in fits.items()},
            "misfit": np.sqrt(squares / count),
            "widening": np.sqrt(np.mean((answer.sigmas / self.data.noise) ** 2)),
            "effective_draws": effective,
            "untrusted": 1 - some.trusted.mean(),
        }
        labels: dict[str, Any] = {
            "parameter": list(response.box.names),
            "output": ("reading", self.data.outputs),
        }
        labels |= {"chain": range(len(chains)), "draw": range(chains.shape[1])}
        labels |= {} if response.rom.steady else {"time": ("reading", self.data.times)}
        return xr.Dataset(data, labels, {"assumed_even": self.space.assumed})

    def _residuals(self, response: Response, sigmas: Array, points: Array) -> Array:
        return np.nan_to_num((response(self.space(points)) - self.data.values) / sigmas, nan=1e10)

    def _costs(self, response: Response, points: Array, sigmas: Array) -> Array:
        return (self._residuals(response, sigmas, points) ** 2).sum(axis=1) / 2

    def _widened(self, response: Response, points: Array) -> Array:
        variances = np.nan_to_num(response.estimate(self.space(points)).deviations ** 2).mean(axis=0)
        return np.sqrt(self.data.noise**2 + max(len(variances) / len(self.space.names), 1) * variances)

    def _polished(self, response: Response, sigmas: Array, start: Array) -> tuple[float, Array]:
        place, free = start.copy(), ~self.space.whole
        if free.any():
            value, jacobian = restricted(partial(self._residuals, response, sigmas), start, free)
            place[free] = optimize.least_squares(value, start[free], jacobian, (0, 1), max_nfev=40).x
        return float(self._costs(response, place[None], sigmas)[0]), place

    def _walkers(self, response: Response, sigmas: Array, modes: Array, rng: np.random.Generator) -> Array:
        """Draw from a normal distribution at each mode, and choose among those draws by importance."""
        free, count, points, logarithms = ~self.space.whole, max(ANSWERS.walkers, 4 * modes.shape[1]), [], []
        for mode in modes:
            own, normal = np.tile(mode, (8 * count, 1)), rng.standard_normal((8 * count, free.sum()))
            slopes = restricted(partial(self._residuals, response, sigmas), mode, free)[1](mode[free])
            factor = np.linalg.cholesky(
                slopes.T @ slopes + 12 * np.eye(free.sum())
            )  # 12 is that of the prior
            own[:, free] += np.linalg.solve(factor.T, normal.T).T
            own = np.abs(1 - np.abs(1 - own)).clip(0, 1)
            points.append(own)
            logarithms.append(
                (normal**2).sum(axis=1) / 2
                - np.log(np.diag(factor)).sum()
                - self._costs(response, own, sigmas)
            )
        chosen = np.vstack(points)[
            np.argsort(-np.concatenate(logarithms) - rng.gumbel(size=len(modes) * 8 * count))[:count]
        ]
        for axis in np.flatnonzero(~free):  # a whole number may lie anywhere in its share
            for _ in range(200):
                trial = np.where(np.arange(len(free)) == axis, rng.random(chosen.shape), chosen)
                same = (self.space(trial) == self.space(chosen)).all(axis=1)
                chosen[same] = trial[same]
        return chosen

    def _sampled(self, response: Response, answer: _Posterior) -> tuple[Array, float]:
        """Return the chains (chain, draw, axis), and how many independent draws they are worth."""
        import emcee

        def logarithm(points: Array) -> Array:
            inside = ((points >= 0) & (points <= 1)).all(axis=1)
            return np.where(inside, -self._costs(response, points.clip(0, 1), answer.sigmas), -np.inf)

        # A whole difference between two walkers carries a third from one mode to another.
        moves = [
            (emcee.moves.DEMove(1e-9), 0.7),
            (emcee.moves.DEMove(1e-9, 1.0), 0.1),
            (emcee.moves.StretchMove(), 0.2),
        ]
        sampler = emcee.EnsembleSampler(*answer.walkers.shape, logarithm, moves=moves, vectorize=True)
        start = emcee.State(answer.walkers, random_state=np.random.RandomState(self.seed).get_state())
        sampler.run_mcmc(start, (warm_up := self.draws // 3) + self.draws, skip_initial_state_check=True)
        chains = sampler.get_chain(discard=warm_up)
        with np.errstate(all="ignore"):
            memory = np.nan_to_num(emcee.autocorr.integrated_time(chains, tol=0), nan=self.draws).max()
        return chains.transpose(1, 0, 2), float(len(answer.walkers) * self.draws / max(memory, 1))
