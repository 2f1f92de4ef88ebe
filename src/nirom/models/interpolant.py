"""Whole runs interpolated in the parameters: a spline in time whose knots and coefficients follow mu."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom.models.arrays import array, require, settle, within
from nirom.models.radial import Interpolation, PiecewiseSum

DEGREE = 3


def edges_of(ends: Array, least: Array) -> Array:
    """0 and the `ends` (..., panel), each moved on until its panel has its `least` width."""
    edges, sums = (
        np.concatenate([np.zeros_like(ends[..., :1]), ends], axis=-1),
        np.append(0, np.cumsum(least)),
    )
    return np.maximum.accumulate(edges - sums, axis=-1) + sums


@dataclass(frozen=True, eq=False)
class Interpolant:
    """r(t) = sum_i c_i B_i(t - t_initial), in cubic B-splines. Past the last knot it goes straight on.

    The coefficients are c_i = amplitudes(mu) @ shapes[i], and the panels between the knots end at
    pacing(mu) @ ends. So an event that comes at another time is moved there.

    The panels may be parted into windows. Each has its own copy of the three coefficients that it shares
    with the one before. With `frames`, those of window w are in a few local modes, and r = q @ frames[w].
    """

    method: ClassVar[str] = "interpolation"
    map_steps: ClassVar[int] = 0
    onward: ClassVar[float] = 0.0
    amplitudes: Interpolation
    pacing: Interpolation
    shapes: Array = array("control component local", "spline coefficients of each component of the path")
    ends: Array = array("pace panel", "time after t_initial at which each panel ends, for each pace")
    least: Array = array("panel", "least width of each panel, so that the path has no jump")
    knots: Indices = array("knot", "edge of the panels at which each knot lies; three make a kink", np.int64)
    t_initial: Any = array("", "start of the trained time interval")
    t_final: Any = array("", "end of the trained time interval")
    cuts: Indices = array("cut", "knot at which each window after the first starts", np.int64, optional=True)
    frames: Array = array(
        "window frame_row mode", "local modes of each window, and then zeros", optional=True
    )

    def __post_init__(self) -> None:
        knots = len(self.shapes) - DEGREE * np.size(self.cuts) + DEGREE + 1
        settle(self, component=self.amplitudes.shape[1], pace=self.pacing.shape[1], knot=knots)
        checks.count("modes", self.modes, checks.MAX_MODES)
        require(self.shapes.size and self.ends.size, "it has no shapes, or no panels")
        require((self.least > 0).all(), "a panel may have no width")
        require(self.pacing.shape[0] == self.parameters, "the pacing has other parameters")
        counts = [
            len(own.sums) if isinstance(own, PiecewiseSum) else 1 for own in (self.amplitudes, self.pacing)
        ]
        require(counts[1] in (1, counts[0]), "the pacing has other pieces")
        ridges = [getattr(own, "ridges", None) for own in (self.amplitudes, self.pacing)]
        require(ridges[0] or not ridges[1], "the pacing alone has ridges")
        edges, repeats = np.unique(self.knots, return_counts=True)
        require(
            np.array_equal(edges, np.arange(self.ends.shape[1] + 1))
            and (np.diff(self.knots) >= 0).all()
            and repeats[0] == repeats[-1] == DEGREE + 1
            and (repeats[1:-1] <= DEGREE).all(),
            "the knots are not those of a cubic spline on the panels",
        )
        inner = within(self.cuts, DEGREE + 1, knots - DEGREE - 1)
        require(inner and (np.diff(self.cuts) > 0).all(), "the windows are not in order")
        framed = self.frames.shape[:2] == (len(self.cuts) + 1, self.shapes.shape[2])
        require(framed or not self.frames.size, "the frames and the windows differ in size")
        require(1e-200 < self.span < np.inf, "t_final is not above t_initial")
        for name in ("t_initial", "t_final"):
            object.__setattr__(self, name, np.float64(getattr(self, name)))

    @property
    def modes(self) -> int:
        return (self.frames if self.frames.size else self.shapes).shape[2]

    @property
    def parameters(self) -> int:
        return self.amplitudes.shape[0]

    @property
    def span(self) -> float:
        return float(self.t_final - self.t_initial)

    @property
    def windows(self) -> Indices:
        """The window (control,) of each row of `shapes`."""
        firsts = self.cuts + DEGREE * np.arange(len(self.cuts))
        return np.searchsorted(firsts, np.arange(len(self.shapes)), "right")

    def describe(self) -> str:
        local = self.shapes.shape[2]
        return (
            f"{'aligned' if len(self.ends) > 1 else 'plain'} interpolation of {self.amplitudes.describe()}, "
            f"{self.shapes.shape[1]} components on {self.ends.shape[1]} panels"
        ) + f", in {len(self.frames)} windows of up to {local} modes" * bool(self.frames.size)

    def mapped(self, matrix: Array) -> "Interpolant":
        """That of r @ `matrix` (mode, n), which never forms r."""
        each = (self.frames @ matrix)[self.windows] if self.frames.size else matrix
        return replace(self, shapes=self.shapes @ each, frames=np.empty((0, 0, 0)))

    def plain_parts(self) -> list["Interpolant"]:
        """Return the model in each piece of the box, with any ridges as more parameters."""
        pieces = self.amplitudes.sums if isinstance(self.amplitudes, PiecewiseSum) else (self.amplitudes,)
        paces = self.pacing.sums if isinstance(self.pacing, PiecewiseSum) else (self.pacing,) * len(pieces)
        return [
            replace(self, amplitudes=own.widened(len(own.powers)), pacing=pace.widened(len(own.powers)))
            for own, pace in zip(pieces, paces, strict=True)
        ]

    def path(self, mu: Array, elapsed: Array) -> Array:
        """Return r (m, time, mode) for `mu` (m, p) near one point, so many times after t_initial.

        This is the plain NumPy definition, by de Boor's recursion. It lets `mu` be complex.
        """
        amplitudes, knots = self.amplitudes.evaluate(mu), self.edges(mu)[:, self.knots]
        last = (np.searchsorted(knots[0].real, elapsed, "right") - 1).clip(
            DEGREE, len(self.knots) - DEGREE - 2
        )
        windows = np.searchsorted(self.cuts, last, "right")
        rows = (last + DEGREE * windows)[:, None] + np.arange(-DEGREE, 1)
        controls = np.einsum("ma,cal->mcl", amplitudes, self.shapes)[:, rows]
        near, t = knots[:, last[:, None] + np.arange(1 - DEGREE, DEGREE + 1), None], elapsed[:, None, None]
        t = np.where(t > near[:, :, -1:].real, near[:, :, -1:], t)  # past the last knot it goes straight on
        for level in range(DEGREE):
            left, right = near[:, :, level:DEGREE], near[:, :, DEGREE : 2 * DEGREE - level]
            slopes = np.diff(controls, axis=2) / (right - left)
            controls = controls[:, :, :-1] + (t - left) * slopes
        local = (controls + DEGREE * (elapsed[:, None, None] - t) * slopes)[:, :, 0]
        return np.einsum("mtl,tln->mtn", local, self.frames[windows]) if self.frames.size else local

    def edges(self, mus: Array) -> Array:
        """(m, p) -> (m, panel + 1)."""
        return edges_of(self.pacing.evaluate(mus) @ self.ends, self.least)
