"""The error that an interpolation expects of itself, and where more runs would lower it."""

from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.fitting.policy import RunsPolicy
from nirom.fitting.sampling.trajectory import spread_parameters
from nirom.fitting.whole_runs.kriging import Process
from nirom.models.interpolant import Interpolant
from nirom.models.radial import squared_distances
from nirom.parameters import Box

OVERRUN = 10  # times the share of the interval that lies past the last knot: the error there


@dataclass(frozen=True, eq=False)
class Estimate:
    """What its runs tell of the error of `model`.

    Attributes:
        counts: (panel,), how many of the process's runs are known there.
        floor: the worst error at a run itself, which is that of the modes, knots and components.
        strains: (run,), the further error of each when it is left out, over the process's doubt then.
    """

    model: Interpolant
    process: Process
    counts: Indices
    floor: float
    strains: Array

    def errors(self, mus: Array) -> Array:
        """The errors (m,) to be expected."""
        return np.hypot(self._beyond_floor(mus, self.process.doubts(mus)), self.floor)

    def most_telling(self, pool: Array, count: int) -> Array:
        """The parameters of `pool` at which `count` more runs would help most."""
        doubts = self.process.doubts(pool)
        return pool[
            self.process.most_telling(pool, self._beyond_floor(pool, doubts) / doubts[-1] + 1e-30, count)
        ]

    def _beyond_floor(self, mus: Array, doubts: Array) -> Array:
        shares = shares_of(self.model.edges(mus), self.model.span)
        errors = self._strains_near(mus)[:, None] * doubts[self.counts - 1].T
        late = (1 - shares.sum(axis=1)).clip(0) * (self.counts[-1] < len(doubts))
        return (shares * errors).sum(axis=1) + late * np.minimum(OVERRUN * late, 1)

    def _strains_near(self, mus: Array) -> Array:
        """A mean (m,) of the strains that favours the nearest runs."""
        box = self.process.covariance.box
        squared = squared_distances(box.to_unit(mus), box.to_unit(self.process.mus))
        near = np.sort(squared, axis=1)[:, min(2 * box.axes, len(self.strains) - 1), None]
        weights = 1 / (1 + squared / (near + 1e-12)) ** (2 + box.axes)
        return np.sqrt(weights @ self.strains**2 / weights.sum(axis=1))


def shares_of(edges: Array, span: float) -> Array:
    """The share of the interval (m, panel) that each panel takes."""
    return np.diff(edges.clip(max=span)) / span


def pool_of(box: Box, policy: RunsPolicy, rng: np.random.Generator) -> Array:
    """Parameters that stand for the whole box: most inside it, and some on its faces and corners."""
    inside = spread_parameters(box, policy.pool, rng)
    unit = box.to_unit(inside[: policy.pool // 4])
    outer = np.where(rng.random(unit.shape) < rng.random((len(unit), 1)), unit.round(), unit)
    return np.unique(np.vstack([inside, box.from_unit(outer)]), axis=0)


def expected_worst(errors: Array, policy: RunsPolicy) -> float:
    """Of errors over a pool: the worst of some tens of runs, unless a few lie far above that."""
    return float(
        max(np.quantile(errors, policy.typical_worst, method="higher"), errors.max() / policy.outlying)
    )
