"""Sobol indices, by SciPy's estimator of Saltelli et al. (2010) on several scrambled designs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.analysis.arguments import one_time, sample_count
from nirom.analysis.distributions import Distributions, sobol_points
from nirom.analysis.refinement import Checking, answered
from nirom.analysis.response import SIGMAS, Estimate, Response
from nirom.errors import InputError
from nirom.policy import ANSWERS
from nirom.problem import Problem
from nirom.surrogate import Surrogate

DESIGNS = 8  # whose scatter gives the error of sampling


def sensitivity(
    rom: Surrogate,
    outputs: Any = None,
    distributions: Mapping[str, Any] | None = None,
    *,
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
    """Return the share of an output's variance that each parameter causes: alone, and in all.

    Args:
        outputs: a name or several; by default all.
        distributions, samples: as for `propagate`.
        time, inputs, problem, max_runs, workers, executor, store: as for `optimize`.

    Returns:
        A dataset with `first_order` and `total`, each with its NAME_lower and NAME_upper, which allow for
        the errors of sampling and of the surrogate. They are (parameter,) for one name, and else
        (output, parameter).
    """
    response = Response.of(rom, outputs, one_time(time), inputs)
    space, rng = Distributions.of(response.box, distributions, "distributions"), np.random.default_rng(seed)
    designs = [
        sobol_points(sample_count(rom, samples) // DESIGNS, 2 * len(space.names), rng) for _ in range(DESIGNS)
    ]
    question = _Sensitivity(space, designs, response.uncorrected(space(designs[0][: ANSWERS.pool, ::2])))
    found = answered("sensitivity", question, response, Checking(problem, max_runs, workers, executor, store))
    return found.isel(output=0) if isinstance(outputs, str) and found.sizes["output"] == 1 else found


class _Error(NamedTuple):
    """The surrogate's runs in a pool, and the bound (quantity,) on its error over each output's spread."""

    found: Estimate
    shares: Array


@dataclass(frozen=True, eq=False)
class _Sensitivity:
    space: Distributions
    designs: list[Array]
    plain: Estimate

    def answer(self, response: Response, earlier: _Error | None) -> _Error:
        found = response.corrected(self.plain)
        errors = SIGMAS * np.sqrt(np.mean(found.deviations**2, axis=0))
        return _Error(found, metrics.ratio(errors, found.values.std(axis=0)))

    def wanted(self, response: Response, answer: _Error) -> Array:
        count = max(len(self.space.names) + 1, ANSWERS.batch)
        if len(response.mus) and answer.shares.max() < ANSWERS.moments:
            return answer.found.mus[:0]
        weights = metrics.ratio(self.plain.deviations, answer.found.values.std(axis=0)).max(axis=1)
        return response.telling(answer.found.mus, weights + 1e-30, count)

    def dataset(self, response: Response, answer: _Error) -> xr.Dataset:
        repeats = np.array([self._indices(response, design) for design in self.designs])
        indices = repeats.mean(axis=0).clip(0, 1)
        noise = stats.t.ppf(0.975, DESIGNS - 1) * repeats.std(axis=0, ddof=1) / np.sqrt(DESIGNS)
        # The root of an index is the sine of an angle, which an error of that share turns by its arcsine.
        angles, turn = np.arcsin(np.sqrt(indices)), np.arcsin(answer.shares.clip(max=1))[:, None]
        lower, upper = (
            np.sin((angles + sign * turn).clip(0, np.pi / 2)) ** 2 + sign * noise for sign in (-1, 1)
        )
        data: dict[str, Any] = {"untrusted": 1 - answer.found.trusted.mean()}
        for k, name in enumerate(("first_order", "total")):
            for side, own in (("", indices), ("_lower", lower), ("_upper", upper)):
                data[name + side] = ("output", "parameter"), own[k].clip(0, 1)
        labels = {"output": list(response.function.outputs), "parameter": self.space.names}
        return xr.Dataset(data, labels, {"assumed_even": self.space.assumed})

    def _indices(self, response: Response, design: Array) -> Array:
        """Return the first-order and the total indices (2, quantity, parameter)."""
        first, second = self.space(design[:, ::2]), self.space(design[:, 1::2])
        mixed = (np.where(np.arange(response.box.size) == k, second, first) for k in self.space.places)
        values = np.array([response(own).T for own in (first, second, *mixed)])
        if lacking := np.array(response.function.outputs)[~np.isfinite(values).all(axis=(0, 2))].tolist():
            raise InputError(
                f"{lacking[0]!r} has no value at some parameters. Leave it out, or narrow the distributions."
            )
        with np.errstate(all="ignore"):
            found = stats.sobol_indices(
                func={"f_A": values[0], "f_B": values[1], "f_AB": values[2:]}, n=len(design)
            )
        return np.reshape([found.first_order, found.total_order], (2, values.shape[1], -1))
