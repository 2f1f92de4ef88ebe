"""What a model knows of its own errors: how large they are across the box, and where in a run they lie."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from nirom._util.checks import Array, Flags, Indices
from nirom.models.arrays import array, require, settle
from nirom.models.radial import RadialSum, first_positive, squared_distances

LEVELS = (0.5, 0.68, 0.8, 0.9, 0.95, 0.99)  # at which intervals are calibrated
AT_ONCE = 2**15  # pairs of a query and a run, which fit in the cache


def local_mean(squared: Array, ratios: Array, axes: int) -> Array:
    """Return a root mean square (m,) of `ratios` (point,) that favours a small `squared` distance."""
    rank = min(2 * axes, len(ratios) - 1)
    near = np.partition(squared, rank, axis=1)[:, rank, None] + 1e-12
    weights = nearness = near / (near + squared)
    for _ in range(1 + axes):  # a general power takes far longer
        weights = weights * nearness
    return np.sqrt(np.dot(weights, ratios * ratios) / np.add.reduce(weights, axis=1))


@dataclass(frozen=True, eq=False)
class LocalError:
    """The error hypot(floor, deviation(mu) ratio(mu)), where the ratio is a `local_mean` of measured ones.

    With `ones`, the deviation is the posterior standard deviation of a Gaussian process, whose whitened
    covariances the `kernel` gives. Otherwise it is the exponential of that kernel, or 1 if there is none.
    """

    kernel: RadialSum | None
    floor: Any = array("", "error that does not depend on the parameters")
    ratios: Array = array("ratio", "measured errors above the floor, over the deviation")
    points: Array = array("point axis", "where they were measured, in the unit cube", optional=True)
    ones: Array = array("site", "whitened constant of the process", optional=True)
    nugget: Any = array("", "least variance of the process", optional=True)

    def __post_init__(self) -> None:
        settle(self)
        require(
            len(self.ratios) and (len(self.points) == len(self.ratios) or not self.points.size),
            "its error ratios differ",
        )
        wanted = len(self.ones) or 1
        require(
            self.kernel.shape[1] == wanted if self.kernel else not self.ones.size, "its error kernel differs"
        )
        require(
            self.nugget >= 0 and (self.ones.any() or not self.ones.size), "its error kernel has no variance"
        )

    def deviations(self, mus: Array) -> Array:
        if not self.kernel:
            return np.ones(len(mus))
        values = self.kernel.evaluate(mus)
        if not self.ones.size:
            return np.exp(values[:, 0])
        mean = np.square(1 - np.dot(values, self.ones)) / np.dot(self.ones, self.ones)
        return np.sqrt(np.maximum(1 - np.vecdot(values, values) + mean, 0) + self.nugget)

    def errors(self, mus: Array, unit: Array) -> Array:
        """Return the errors (m,) to expect at `mus` (m, p), or at `unit` (m, axis) in the unit cube."""
        squared = (
            squared_distances(unit, self.points) if self.points.size else np.zeros((1, len(self.ratios)))
        )
        ratios = local_mean(squared, self.ratios, unit.shape[1])
        return np.hypot(self.floor, self.deviations(mus) * ratios)

    def calibrated(self, factor: float, mus: Array, unit: Array, errors: Array) -> "LocalError":
        """Return `factor` times these errors, which also heed the `errors` (m,) that were found at `mus`."""
        floor = factor * self.floor
        found = np.sqrt(np.maximum(errors**2 - floor**2, 0)) / self.deviations(mus)
        points = np.vstack([self.points, unit]) if self.points.size else self.points
        return replace(self, floor=floor, ratios=np.append(factor * self.ratios, found), points=points)


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The error of a model across the box, on the scale of its fit.

    Attributes:
        pieces: that within each smooth piece of the box; as a rule there is one.
        edges: between the pieces, as in a `PiecewiseSum`. Each is a Gaussian process, whose first component
            is its mean, and whose others are its whitened covariances.
    """

    pieces: tuple[LocalError, ...]
    edges: tuple[RadialSum, ...] = ()
    across: Any = array("", "error on the wrong side of an edge", optional=True)
    sure: Any = array("", "standard deviations from which the side of an edge is known", optional=True)
    gain: Any = array(
        "", "factor from the expected error to the estimate, over what is allowed", optional=True
    )

    def __post_init__(self) -> None:
        settle(self)
        require(len(self.pieces) == len(self.edges) + 1, "the pieces of its error and their edges differ")

    def require_fit(self, parameters: int, axes: int) -> None:
        kernels = [*self.edges, *(own.kernel for own in self.pieces if own.kernel)]
        require(all(own.shape[0] == parameters for own in kernels), "its errors are of other parameters")
        require(all(own.points.shape[1] in (0, axes) for own in self.pieces), "its errors are of another box")

    def sides(self, mus: Array) -> tuple[Indices, Flags]:
        """Return the piece (m,) that each of `mus` (m, p) lies in, and whether that is in doubt."""
        if not self.edges:
            return np.zeros(len(mus), np.int64), np.zeros(len(mus), bool)
        values = [edge.evaluate(mus) for edge in self.edges]
        pieces = first_positive([own[:, 0] for own in values])
        unsure = [own[:, 0] ** 2 < self.sure**2 * (1 - (own[:, 1:] ** 2).sum(axis=1)) for own in values]
        return pieces, np.any([own & (pieces >= k) for k, own in enumerate(unsure)], axis=0)

    def errors(self, mus: Array, unit: Array) -> Array:
        """Return the errors (m,) to expect at `mus` (m, p), or at `unit` (m, axis) in the unit cube."""
        if len(mus) > (size := 1 + AT_ONCE // sum(len(own.ratios) for own in self.pieces)):
            parts = (slice(first, first + size) for first in range(0, len(mus), size))
            return np.concatenate([self.errors(mus[part], unit[part]) for part in parts])
        if not self.edges:
            return self.pieces[0].errors(mus, unit)
        (pieces, doubted), errors = self.sides(mus), np.empty(len(mus))
        for piece in np.unique(pieces).tolist():
            errors[pieces == piece] = self.pieces[piece].errors(mus[pieces == piece], unit[pieces == piece])
        return np.maximum(errors, self.across * doubted)


@dataclass(frozen=True, eq=False)
class Spread:
    """How the expected error of a run is shared among its quantities, times and cells.

    The quantities are the fields, and then the outputs. The half-width of an interval is the expected error,
    times a factor for its level, exp(trends @ unit), a profile in time and, in a field, each cell's share.
    """

    times: Array = array("time", "times of the profiles")
    profiles: Array = array("quantity time", "norm of each quantity's error, over the expected error")
    frames: Array = array("frame dof", "each cell's share of its field's squared error, at even times")
    factors: Array = array("quantity level", "factor for each of the calibrated levels")
    least: Array = array("quantity", "error of each value that the runs cannot show")
    trends: Array = array("trend axis", "how each quantity's errors grow across the unit cube", optional=True)

    def __post_init__(self) -> None:
        settle(self, level=len(LEVELS))
        require(len(self.times) and len(self.frames) and (self.frames >= 0).all(), "its error bars are empty")

    def require_fit(self, quantities: int, dof: int, axes: int) -> None:
        sizes = len(self.least) == quantities and self.frames.shape[1] == dof
        require(
            sizes and self.trends.shape in ((0, 0), (quantities, axes)), "its error bars are of another model"
        )

    def half_widths(self, errors: Array, unit: Array, times: Array, level: float) -> tuple[Array, Array]:
        """Return the part (m, time, quantity) that follows the `errors` (m,), and the rest (quantity,).

        Beyond the calibrated levels, the factors go on as the quantiles of a normal distribution do.
        """
        wanted, *known = (NormalDist().inv_cdf((1 + own) / 2) for own in (level, *LEVELS))
        factors = np.array([np.interp(wanted, [0, *known], [0, *row]) for row in self.factors])
        factors += np.diff(self.factors[:, -2:])[:, 0] * max(wanted - known[-1], 0) / (known[-1] - known[-2])
        late = self.times[-1] + 1e-9 * np.ptp(self.times) < times
        profiles = [np.where(late, row.max(), np.interp(times, self.times, row)) for row in self.profiles]
        growth = np.exp(unit.clip(0, 1) @ self.trends.T) if self.trends.size else np.ones((len(unit), 1))
        return (errors[:, None] * growth * factors)[:, None] * np.transpose(profiles), wanted * self.least

    def shares(self, times: Array, unknowns: Any) -> Array:
        """Return each cell's share (time, unknown) of the norm of its field's error."""
        return np.sqrt(frame_weights(times, self.times[[0, -1]], len(self.frames)) @ self.frames[:, unknowns])


def frame_weights(times: Array, ends: Array, frames: int) -> Array:
    """Return the weights (time, frame) of linear interpolation between so many even times within `ends`."""
    places = np.interp(times, ends, [0, frames - 1]) if frames > 1 else np.zeros(len(times))
    return (1 - np.abs(places[:, None] - np.arange(frames))).clip(0)
