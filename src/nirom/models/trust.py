"""Where a fit has no evidence: near failures, far from stored runs, and where a state all but cancels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.models.arrays import array, require, settle
from nirom.models.radial import kernel_values, squared_distances
from nirom.parameters import Box


@dataclass(frozen=True, eq=False)
class Failures:
    """Somewhere between a failure and the successes around it lies an edge, of which nothing is known.

    So a point is not trusted if it is nearer to a failure than to any success, or nearer to a failure than
    any success is. Distances are those of the unit cube.
    """

    failed: Array = array("failure parameter", "parameters at which the simulator failed", optional=True)
    succeeded: Array = array("success parameter", "parameters of the full runs that did not", optional=True)

    def __post_init__(self) -> None:
        settle(self)
        require(len(self.succeeded) or not len(self.failed), "there are failures, but no successes")

    def reaches(self, box: Box) -> Array:
        """Return the squared distance (failure,) from each failure to the nearest success."""
        return _nearest(box.to_unit(self.failed), box.to_unit(self.succeeded))

    def doubted(self, box: Box, mu: Array) -> Any:
        """Return whether each point (..., p) is too near a failure to be trusted."""
        near = np.zeros(mu.shape[:-1], dtype=bool)
        if len(self.failed):
            points = box.to_unit(mu)
            to_success = _nearest(points, box.to_unit(self.succeeded))
            for failure, reach in zip(box.to_unit(self.failed), self.reaches(box), strict=True):
                near |= ((points - failure) ** 2).sum(axis=-1) < np.maximum(to_success, SHORT_OF * reach)
        return near


@dataclass(frozen=True, eq=False)
class Dips:
    """A field that falls far below its earlier peak keeps the absolute error that it had there.

    So a run is not trusted if its dip, the time mean of that peak over the field's size, is above `deepest`.
    """

    gauges: Array = array("field gauge_row gauge_column", "R, for which the norm of a field is |R (1, r)|")
    deepest: Any = array("", "largest dip at which the tolerance should hold")
    fading: Any = array(
        "", "share of its peak below which a field's errors are not relative to it", optional=True
    )

    def __post_init__(self) -> None:
        settle(self)

    def depths(self, paths: Array) -> Array:
        """Return the dip (run,) of paths (run, time, mode) at even times, worst over the fields."""
        norms = np.array([metrics.row_norms(paths @ gauge[:, 1:].T + gauge[:, 0]) for gauge in self.gauges])
        peaks = np.maximum.accumulate(norms, axis=-1)
        risen = peaks >= metrics.RISEN * peaks[..., -1:]
        return (
            np.where(risen, metrics.ratio(peaks, np.maximum(norms, self.fading * peaks)), 1)
            .mean(axis=-1)
            .max(axis=0)
        )


@dataclass(frozen=True, eq=False)
class Coverage:
    """Where stored runs lie densely enough to vouch for a point of the unit cube.

    A point's remoteness is the variance there of a broad Gaussian process that knows the runs. It is small
    among them, and grows in a hole, past their edge, and at once off a line that they all lie on.
    """

    covering: Array = array("covering axis", "stored runs in the unit cube, stretched")
    stretch: Array = array("axis stretched_axis", "matrix that magnifies directions in which no runs differ")
    remotest: Any = array("", "largest remoteness that is trusted")

    def __post_init__(self) -> None:
        settle(self, stretched_axis=np.shape(self.covering)[-1])
        require(1 <= len(self.covering) <= MOST_COVERING, "the covering runs are none, or too many")
        require((np.abs(self.covering) < 1e9).all(), "the covering runs lie outside the box")

    @classmethod
    def of(cls, points: Array) -> "Coverage":
        """Cross-validation has tried the remoteness of each run from the others, so about that is trusted."""
        spreads, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
        stretch = axes * np.where(spreads < spreads[-1] / FLAT**2, FLAT, 1)
        own = 1 / (cls(points @ stretch, stretch, 0.0).whitening ** 2).sum(axis=0)
        return cls(points @ stretch, stretch, BEYOND**2 * np.quantile(own, 0.9, method="lower"))

    @cached_property
    def whitening(self) -> Array:
        matrix = self._kernel(self.covering) + COVER_NUGGET * np.eye(len(self.covering))
        return np.tril(np.linalg.inv(np.linalg.cholesky(matrix)))

    def contains(self, points: Array) -> Any:
        """Return whether the runs vouch for each point (..., axis) of the unit cube."""
        rows = points.reshape(-1, self.covering.shape[1]).clip(-1e3, 1e3) @ self.stretch
        parts = np.array_split(rows, 1 + len(rows) // 10_000)
        known = np.concatenate([((self._kernel(part) @ self.whitening.T) ** 2).sum(axis=1) for part in parts])
        return (1 - known <= self.remotest).reshape(points.shape[:-1])

    def _kernel(self, points: Array) -> Array:
        return kernel_values(COVER_ORDER, squared_distances(points, self.covering))


MOST_COVERING = 200  # of more runs, so many stand for all
COVER_ORDER, COVER_NUGGET = 1, 1e-10
FLAT = 300  # runs that are so many times narrower in some direction lie in a plane, or on a line
BEYOND = 1.5  # times that of the runs, in standard deviations: a grid may be coarser along one axis
SHORT_OF = 1 - 1e-9  # keeps the nearest success itself trusted, whatever the round-off


def _nearest(points: Array, others: Array) -> Array:
    squared = np.full(points.shape[:-1], np.inf)
    for other in others:
        squared = np.minimum(squared, ((points - other) ** 2).sum(axis=-1))
    return squared


@dataclass(frozen=True, eq=False)
class OwnTimes:
    """The times that the solver chose for its results. The checks vouch for those, and splines join them."""

    times: Array = array("time", "times of the solver's results")
    between: Array = array("interval", "error to expect between each two, over what is allowed")

    def __post_init__(self) -> None:
        settle(self, interval=np.size(self.times) - 1)
        require(self.between.size and (np.diff(self.times) > 0).all(), "the solver's times do not rise")

    def error_at(self, times: Array) -> float:
        """Return the error to expect at other `times`, over what is allowed, as a mean over those."""
        rows = (np.searchsorted(self.times, times) - 1).clip(0, len(self.between) - 1)
        shares = ((times - self.times[rows]) / np.diff(self.times)[rows]).clip(0, 1)
        return float((self.between[rows] * 6 * shares * (1 - shares)).mean())
