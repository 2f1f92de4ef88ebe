"""A driven run as a function of time. It may have a corner at every snapshot, so no spline is fitted."""

from dataclasses import dataclass, replace

import numpy as np

from nirom._util.checks import Array


@dataclass(frozen=True, eq=False)
class Stencils:
    """Polynomials through up to so many `points` around each time, which pass none of the `breaks`."""

    times: Array
    values: Array
    breaks: Array
    points: int = 6
    fewest: int = 2  # with less room than so many, breaks are passed after all

    @property
    def gaps(self) -> Array:
        """Learned dynamics have no error between snapshots but that of their slopes."""
        return np.zeros(len(self.times) - 1)

    def rougher(self) -> "Stencils":
        return replace(self, points=self.points - 2, fewest=self.points - 1)

    def __call__(self, when: Array, derivative: int = 0) -> Array:
        times, slack = self.times, 1e-6 * np.diff(self.times).min()
        edges = np.concatenate([[-np.inf], self.breaks, [np.inf]])
        piece = np.searchsorted(edges, when, "right")
        first = np.searchsorted(times, edges[piece - 1] - slack)
        end = np.searchsorted(times, edges[piece] + slack)
        after = np.searchsorted(times, when, "right").clip(1, len(times) - 1)
        crossed = (after <= first) | (after >= end)  # a break lies between the two nearest snapshots
        short = end - first < self.fewest
        first = np.where(short, 0, np.where(crossed, after - 1, first))
        end = np.where(short, len(times), np.where(crossed, after + 1, end))
        counts = np.where(crossed & (self.fewest == 2), 2, np.minimum(end - first, self.points))
        found = np.empty((len(when), self.values.shape[1]))
        for count in np.unique(counts):
            own = counts == count
            rows = np.clip(after[own] - count // 2, first[own], end[own] - count)[:, None] + np.arange(count)
            widths = np.ptp(times[rows], axis=1, keepdims=True)
            powers = ((times[rows] - when[own, None]) / widths)[..., None] ** np.arange(count)
            weights = np.linalg.inv(powers)[:, derivative] / widths**derivative
            found[own] = np.einsum("tp,tpm->tm", weights, self.values[rows])
        return found
