"""The spread of outputs under uncertain parameters, and the probability that they pass limits.

Moments come from Sobol points. A small probability comes from adaptive importance sampling, with kernels
about the points that reach each of some rising levels (Au and Beck, 1999). On the solver, runs go where the
side of the limit is most in doubt, as in AK-MCS (Echard, Gayton and Lemaire, 2011).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtr, ndtri

from nirom._util import metrics
from nirom._util.checks import Array, Indices
from nirom.analysis.arguments import one_time, ranges_of, sample_count, without_gaps
from nirom.analysis.distributions import EDGE, Distributions, sobol_points
from nirom.analysis.refinement import Checking, answered
from nirom.analysis.response import SIGMAS, Estimate, Response
from nirom.errors import InputError
from nirom.policy import ANSWERS
from nirom.problem import Problem
from nirom.surrogate import Surrogate

QUANTILES = (0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999)


def propagate(
    rom: Surrogate,
    distributions: Mapping[str, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    *,
    outputs: Any = None,
    time: float | None = None,
    inputs: Any = None,
    samples: int | None = None,
    problem: Problem | None = None,
    max_runs: int = ANSWERS.max_runs,
    workers: int = 1,
    executor: Any = None,
    store: Any = None,
    seed: int = 0,
) -> xr.Dataset:
    """Return the mean and the spread of each output, and the probability that it passes its limit.

    Args:
        distributions: by the name of a parameter, one of SciPy's distributions, a range, weights by value
            or choice, or one value. Any other parameter is even over its trained range. All are independent.
        limits: by the name of an output, the value that it should not exceed, or (lower, upper).
        outputs: those to look at; by default all.
        time, inputs, problem, max_runs, workers, executor, store: as for `optimize`.
        samples: the runs of the surrogate for the moments, and again for each small probability.

    Returns:
        A dataset with `mean`, `std` and `probability` (output,), each with its NAME_lower and NAME_upper,
        which allow for the surrogate's error; `quantiles` (output, quantile); and a histogram.
    """
    ends = ranges_of(limits, "limits", numbers=True)
    names = Response.of(rom, outputs, None, inputs).function.outputs
    response = Response.of(rom, list(dict.fromkeys([*names, *ends])), one_time(time), inputs)
    if not ends.keys() <= set(response.function.outputs):
        raise InputError("A limit is for one number. Name one component, such as wind_0.")
    space, rng = Distributions.of(response.box, distributions, "distributions"), np.random.default_rng(seed)
    count = sample_count(rom, samples)
    normal = _normal_points(count, len(space.names), rng)
    whole = _Sample(response.uncorrected(space(ndtr(normal))), np.full(len(normal), 1 / len(normal)))
    without_gaps(whole.plain.values, response.function.outputs)
    risks = [_Risk(response.function.outputs.index(name), *own) for name, own in ends.items()]
    question = _Propagation(space, normal, whole, risks, seed)
    return answered("propagate", question, response, Checking(problem, max_runs, workers, executor, store))


def _normal_points(count: int, axes: int, rng: np.random.Generator) -> Array:
    return ndtri(sobol_points(count, axes, rng).clip(EDGE, 1 - EDGE))


class _Sample(NamedTuple):
    """Runs of the surrogate alone, and the probability (m,) that each stands for."""

    plain: Estimate
    weights: Array


class _Risk(NamedTuple):
    """The limits of the quantity of that number."""

    quantity: int
    lower: float
    upper: float

    def excess(self, values: Array) -> Array:
        """Return how far (m,) each run is beyond the limits. One that has no value has failed."""
        own = values[:, self.quantity]
        return np.nan_to_num(np.maximum(own - self.upper, self.lower - own), nan=np.inf)


class _Chance(NamedTuple):
    """The `probability` of one risk, its `bounds` for the surrogate's error, and its `noise` of sampling."""

    sample: _Sample
    found: Estimate
    probability: float
    bounds: tuple[float, float]
    noise: float
    change: float  # since the last runs of the solver, as a share


@dataclass(frozen=True, eq=False)
class _Propagation:
    space: Distributions
    normal: Array
    whole: _Sample
    risks: list[_Risk]
    seed: int

    def answer(self, response: Response, earlier: list[_Chance] | None) -> list[_Chance]:
        return [
            self._chance(response, risk, earlier[k] if earlier else None) for k, risk in enumerate(self.risks)
        ]

    def wanted(self, response: Response, answer: list[_Chance]) -> Array:
        count = len(self.space.names) + 1 if not len(response.mus) else ANSWERS.batch
        if not self.risks:
            found = response.corrected(self.whole.plain)
            shares = metrics.ratio(found.deviations, np.nanstd(found.values, axis=0))
            stands = len(response.mus) > count and SIGMAS * np.nanmean(shares, axis=0).max() < ANSWERS.moments
            rows = np.arange(min(ANSWERS.pool, len(found.mus)))
            return found.mus[:0] if stands else response.telling(found.mus[rows], self._density(rows), count)
        wanted = [np.empty((0, response.box.size))]
        for risk, (sample, found, probability, bounds, _, change) in zip(self.risks, answer, strict=True):
            if (
                len(response.mus)
                and change < ANSWERS.settled
                and np.ptp(bounds) <= ANSWERS.doubt * probability + ANSWERS.rarest
            ):
                continue
            # The points nearest to the limit are drawn by their probability.
            gaps = np.abs(risk.excess(found.values)) / found.deviations[:, risk.quantity].clip(1e-300)
            rows = np.argsort(np.nan_to_num(gaps, nan=np.inf))[: len(gaps) // 32]
            shares = sample.weights[rows] / sample.weights[rows].sum()
            rows = np.unique(np.random.default_rng(self.seed).choice(rows, ANSWERS.shown, p=shares))
            wanted.append(
                response.telling(found.mus[rows], _centrality(response.box.to_unit(found.mus[rows])), count)
            )
        return np.vstack(wanted)

    def _density(self, rows: Indices) -> Array:
        return np.exp(-(self.normal[rows] ** 2).sum(axis=1) / 8)

    def dataset(self, response: Response, answer: list[_Chance]) -> xr.Dataset:
        found = response.corrected(self.whole.plain)
        values, names = found.values, response.function.outputs
        moments = {"mean": np.nanmean(values, axis=0), "std": np.nanstd(values, axis=0)}
        halves = {
            "mean": np.nanmean(found.deviations, axis=0),
            "std": np.sqrt(np.nanmean(found.deviations**2, axis=0)),
        }
        data: dict[str, Any] = {}
        for name, own in moments.items():
            least = -np.inf if name == "mean" else 0
            data |= {
                name: own,
                f"{name}_lower": (own - SIGMAS * halves[name]).clip(least),
                f"{name}_upper": own + SIGMAS * halves[name],
            }
        table, untrusted = np.full((5, len(names)), np.nan), np.full(len(names), 1 - found.trusted.mean())
        for risk, own in zip(self.risks, answer, strict=True):
            bounds = np.add(own.bounds, [-SIGMAS * own.noise, SIGMAS * own.noise]).clip(0, 1)
            table[:, risk.quantity] = own.probability, *bounds, risk.lower, risk.upper
            failing = own.sample.weights * (risk.excess(own.found.values) > 0)
            untrusted[risk.quantity] = max(
                untrusted[risk.quantity], failing @ ~own.found.trusted / (failing.sum() or 1)
            )
        data |= {
            "probability": table[0],
            "probability_lower": table[1],
            "probability_upper": table[2],
            "untrusted": untrusted,
        }
        data = {name: ("output", own) for name, own in data.items()}
        bins = [
            np.histogram(
                own[np.isfinite(own)], 60, tuple(np.nanquantile(own, [1e-4, 1 - 1e-4])), density=True
            )
            for own in values.T
        ]
        data["limit"] = ("output", "side"), table[3:].T
        data["quantiles"] = ("output", "quantile"), np.nanquantile(values, QUANTILES, axis=0).T
        data["density"], data["edges"] = (
            (("output", axis), [own[k] for own in bins]) for k, axis in enumerate(("bin", "edge"))
        )
        labels = {"output": list(names), "quantile": list(QUANTILES), "side": ["lower", "upper"]}
        return xr.Dataset(data, labels, {"assumed_even": self.space.assumed})

    def _chance(self, response: Response, risk: _Risk, earlier: _Chance | None) -> _Chance:
        """The sample of an `earlier` answer serves again, if the limit has not moved out of it."""
        for given in (earlier.sample if earlier else self.whole, None):
            sample = given or self._important(response, risk)
            found = response.corrected(sample.plain)
            excess, half = (
                risk.excess(found.values),
                SIGMAS * np.nan_to_num(found.deviations[:, risk.quantity]),
            )
            terms = sample.weights * (excess > 0)
            noise = float(terms.std() * np.sqrt(len(terms)))
            if 0 < noise < ANSWERS.noise * terms.sum() or (excess > 0).all():
                break
        probability = min(float(terms.sum()), 1.0)
        bounds = float(sample.weights @ (excess > half)), float(sample.weights @ (excess > -half))
        change = (
            abs(probability - earlier.probability) / (probability + ANSWERS.rarest) if earlier else np.inf
        )
        return _Chance(sample, found, probability, bounds, noise, change)

    def _important(self, response: Response, risk: _Risk) -> _Sample:
        """Return runs about the limit, drawn from unit normals about the last level's best points."""
        rng, (count, axes) = np.random.default_rng([self.seed, risk.quantity]), self.normal.shape
        points, weights = self.normal[: count // 8], np.ones(count // 8)
        for level in range(ANSWERS.levels):
            excess = risk.excess(response(self.space(ndtr(points))))
            threshold = min(np.quantile(excess, 0.9, method="lower"), 0)
            is_last, shares = threshold == 0 or level == ANSWERS.levels - 1, weights * (excess >= threshold)
            # A root of the weights keeps some kernels on the less likely ways to fail.
            centres = points[
                rng.choice(len(points), ANSWERS.kernels, p=np.sqrt(shares) / np.sqrt(shares).sum())
            ]
            points = _normal_points(count if is_last else count // 8, axes, rng)
            points = points + centres[rng.permutation(len(points)) % len(centres)]
            blocks = metrics.blocks(points, 64 * len(centres))
            mixture = np.concatenate(
                [logsumexp(-cdist(own, centres, "sqeuclidean") / 2, axis=1) for own in blocks]
            )
            weights = len(centres) * np.exp(-(points**2).sum(axis=1) / 2 - mixture) / len(points) + 1e-300
            if is_last:
                break
        return _Sample(response.uncorrected(self.space(ndtr(points))), weights)


def _centrality(unit: Array) -> Array:
    """Return weights (m,) that fall off slowly from the middle of some points (m, axis)."""
    return np.exp(-(metrics.ratio(np.abs(unit - unit.mean(axis=0)), unit.std(axis=0)) ** 2).sum(axis=1) / 4)
