"""An input as a table in time, and all the inputs of one run."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Literal

import numpy as np

from nirom._util.checks import Array

SHARP = 0.01  # of a waveform's range: a corner that bends it more, by the next sample, is a break


@dataclass(frozen=True, eq=False)
class Waveform:
    """Samples, joined by straight lines or `held`. Before the first and after the last it is constant.

    A time that comes twice is a jump, at which the later value holds. `values` may be (run, sample) for a
    batch, which has no use for the methods. A `function` is what the samples were taken from.
    """

    times: Array
    values: Array
    held: bool = False
    function: Callable[[float], Any] | None = None

    @classmethod
    def constant(cls, value: Any) -> "Waveform":
        return cls(_ZERO, np.array(value, float)[..., None])

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        """The times and values that straight lines join."""
        if not self.held:
            return self.times, self.values
        changes = np.flatnonzero(np.diff(self.values)) + 1
        times, pairs = self.times[changes].repeat(2), self.values[np.column_stack([changes - 1, changes])]
        return np.append(self.times[0], times), np.append(self.values[0], pairs)

    def sample(self, when: Array, side: Literal["left", "right"] = "right") -> Array:
        """At a jump, `side` says which value."""
        times, values = self.corners
        after = np.searchsorted(times, when, side)
        first, last = np.maximum(after - 1, 0), np.minimum(after, len(times) - 1)
        widths = times[last] - times[first]
        shares = np.divide(when - times[first], widths, out=np.zeros(np.shape(when)), where=widths > 0)
        return values[first] + shares * (values[last] - values[first])

    @cached_property
    def _lists(self) -> tuple[list[float], list[float]]:
        return self.corners[0].tolist(), self.corners[1].tolist()

    def at(self, t: float) -> float:
        """For a simulator, which asks at every step."""
        if self.function and self.times[0] <= t <= self.times[-1]:
            return np.asarray(self.function(t), float).item()
        times, values = self._lists
        k = bisect_right(times, t)
        if k in (0, len(times)):
            return values[k and -1]
        return values[k - 1] + (t - times[k - 1]) / (times[k] - times[k - 1]) * (values[k] - values[k - 1])

    def mean(self, start: float, end: float) -> float:
        times = self._lists[0]
        edges = np.array([start, *times[bisect_right(times, start) : bisect_right(times, end)], end])
        return float(np.average(self.sample((edges[1:] + edges[:-1]) / 2), weights=np.diff(edges)))

    @cached_property
    def breaks(self) -> Array:
        """Its jumps and sharp corners."""
        times, values = self.corners
        widths, rises = np.diff(times), np.diff(values)
        slopes = np.pad(np.divide(rises, widths, out=np.zeros_like(rises), where=widths > 0), 1)
        around = np.pad(widths, 1)
        bends = np.abs(np.diff(slopes)) * np.maximum(around[:-1], around[1:])
        return np.union1d(times[bends > SHARP * np.ptp(values)], times[1:][(widths == 0) & (rises != 0)])


_ZERO = np.zeros(1)


@dataclass(frozen=True, eq=False)
class Drive:
    """The function u that a problem's `solve` gets: u(t) is an array in the order of the problem's inputs.

    For an array of times it is (time, input).
    """

    waveforms: tuple[Waveform, ...]

    @classmethod
    def constant(cls, values: Iterable[float]) -> "Drive":
        return cls(tuple(map(Waveform.constant, values)))

    def __call__(self, t: Any) -> Array:
        if isinstance(t, float) or not np.ndim(t):
            return np.array([waveform.at(float(t)) for waveform in self.waveforms])
        return np.stack([waveform.sample(np.asarray(t, float)) for waveform in self.waveforms], axis=-1)

    def mean(self, start: float, end: float) -> Array:
        return np.array([waveform.mean(start, end) for waveform in self.waveforms])

    @cached_property
    def breaks(self) -> Array:
        """The times of its jumps and sharp corners, on which a solver's steps should end."""
        return reduce(np.union1d, [waveform.breaks for waveform in self.waveforms])

    def table(self, times: Array) -> tuple[Array, Array]:
        """The times (row,) and values (row, input) that straight lines join, from the first of `times` to
        the last. Each of `times` is among them, and that of a jump comes twice."""
        corners = np.concatenate([waveform.corners[0] for waveform in self.waveforms])
        times = np.union1d(times, corners[(times[0] < corners) & (corners < times[-1])])
        after = self(times)
        before = np.column_stack([waveform.sample(times, "left") for waveform in self.waveforms])
        jumps = ~np.isclose(before, after, rtol=1e-13, atol=1e-13 * np.abs(after).max(axis=0)).all(axis=1)
        rows = np.column_stack([jumps & (times > times[0]), np.ones_like(jumps)]).ravel()
        return times.repeat(2)[rows], np.stack([before, after], axis=1).reshape(len(rows), -1)[rows]

    def between(self, first: float, last: float) -> "Drive":
        """Return it without the samples that have no bearing on the times from `first` to `last`."""
        parts = []
        for own in self.waveforms:
            rows = slice(
                max(np.searchsorted(own.times, first) - 1, 0), np.searchsorted(own.times, last, "right") + 1
            )
            parts.append(Waveform(own.times[rows], own.values[rows], own.held))
        return Drive(tuple(parts))

    def stated(self) -> list[list[list[float]]]:
        """For JSON: the times and values of each input's corners."""
        return [[part.tolist() for part in waveform.corners] for waveform in self.waveforms]

    @classmethod
    def of(cls, stated: Sequence[Sequence[Sequence[float]]]) -> "Drive":
        return cls(
            tuple(Waveform(np.array(times, float), np.array(values, float)) for times, values in stated)
        )

    @cached_property
    def key(self) -> bytes:
        return repr(self.stated()).encode()
