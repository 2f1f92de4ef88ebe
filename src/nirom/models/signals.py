"""Functions of time that stand among an operator's inputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nirom._util.checks import Array
from nirom.models.arrays import array, require, settle

MOST_SIGNALS = 8
PIECE_DEGREE = 6  # of a polynomial on which the error estimate of a step still holds
PIECE_MISS = 1e-3  # of the signals' size: a feature that is fainter may be stepped over
_SHARES = np.linspace(0, 1, PIECE_DEGREE + 2)  # of each panel, so that no polynomial fits two by chance


def typical_size(values: Array, weights: Array) -> float:
    """The range of signals (time, signal); less for a short spike, as what it does depends on its area."""
    mean = np.average(values, axis=0, weights=weights)
    spread = np.average(np.abs(values - mean), axis=0, weights=weights)
    return float(np.minimum(np.ptp(values, axis=0), 4 * spread).max(initial=0))


@dataclass(frozen=True, eq=False)
class Signals:
    """Piecewise cubics in t - starts[panel]. The first and the last panel reach on without end."""

    starts: Array = array("panel", "time at which each panel starts")
    cubics: Array = array(
        "panel signal power", "coefficients of each signal on each panel, lowest power first"
    )

    def __post_init__(self) -> None:
        settle(self, power=4)
        require(len(self.starts) and 1 <= self.count <= MOST_SIGNALS, "there are no signals, or too many")
        require((np.diff(self.starts) > 0).all(), "the panels of the signals are out of order")

    @classmethod
    def time(cls) -> "Signals":
        """The one signal t."""
        return cls(np.zeros(1), np.array([[[0.0, 1.0, 0.0, 0.0]]]))

    @property
    def count(self) -> int:
        return self.cubics.shape[1]

    def evaluate(self, times: Array) -> Array:
        """(m,) -> (m, signal)."""
        panels = np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)
        return np.einsum(
            "msp,mp->ms", self.cubics[panels], np.vander(times - self.starts[panels], 4, increasing=True)
        )

    @cached_property
    def joints(self) -> Array:
        """The starts of panels that part the signals after the first, which is t, into simple pieces.

        So there is one at each jump and kink, and several in a narrow peak. Steps end on them.
        """
        widths = np.diff(self.starts)
        if len(widths) < 2 or self.count < 2:
            return np.empty(0)
        offsets = widths[:, None] * _SHARES
        values = np.einsum("psk,ptk->pts", self.cubics[:-1, 1:], offsets[..., None] ** np.arange(4))
        allowed = PIECE_MISS * typical_size(np.concatenate(values), np.repeat(widths, len(_SHARES)))

        def is_simple(first: int, end: int) -> bool:
            times = ((self.starts[first:end] - self.starts[first])[:, None] + offsets[first:end]).ravel()
            powers = np.polynomial.chebyshev.chebvander(2 * times / times[-1] - 1, PIECE_DEGREE)
            targets, q = np.concatenate(values[first:end]), np.linalg.qr(powers)[0]
            return bool(np.abs(targets - q @ (q.T @ targets)).max() <= allowed)

        edges = [0]
        while edges[-1] < len(widths):
            end, stride = edges[-1] + 1, 1
            while stride:  # gallop, then halve
                fits = end + stride <= len(widths) and is_simple(edges[-1], end + stride)
                end, stride = (end + stride, 2 * stride) if fits else (end, stride // 2)
            edges.append(end)
        return self.starts[edges[1:-1]]
