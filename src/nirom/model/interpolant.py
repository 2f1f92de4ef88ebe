"""Whole runs interpolated in the parameters: a spline in time whose knots and coefficients follow mu."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom.model.arrays import array, require, settle
from nirom.model.radial import RadialSum

DEGREE = 3
NARROWEST = 1e-12  # of the interval: no panel is shorter, whatever the parameters


def edges_of(widths: Array, span: float) -> Array:
    """The ends (..., panel + 1) of panels in proportion to `widths`, which add up to about 1."""
    ends = np.cumsum(np.maximum(widths, NARROWEST), axis=-1)
    return np.concatenate([np.zeros_like(ends[..., :1]), ends / ends[..., -1:] * span], axis=-1)


@dataclass(frozen=True, eq=False)
class Interpolant:
    """r(t) = sum_i c_i B_i(t - t_initial), in cubic B-splines. Past t_final it goes on in a straight line.

    With a = amplitudes(mu), the coefficients are c_i = a @ shapes[i], and the panels between the knots have
    the widths a @ widths. So an event that comes at another time is moved there. With one row of `widths`
    they stand still.
    """

    method: ClassVar[str] = "interpolation"
    map_steps: ClassVar[int] = 0
    amplitudes: RadialSum
    shapes: Array = array("control component mode", "spline coefficients of each component of the path")
    widths: Array = array("pace panel", "share of the interval in each panel, for each component")
    knots: Indices = array("knot", "edge of the panels at which each knot lies; three make a kink", np.int64)
    t_initial: Any = array("", "start of the trained time interval")
    t_final: Any = array("", "end of the trained time interval")

    def __post_init__(self) -> None:
        settle(self, component=len(self.amplitudes.offset), knot=len(self.shapes) + DEGREE + 1)
        checks.count("modes", self.modes, checks.MAX_MODES)
        rows, panels = self.widths.shape
        require(rows in (1, self.shapes.shape[1]) and panels, "the widths and the shapes differ in size")
        edges, repeats = np.unique(self.knots, return_counts=True)
        require(
            np.array_equal(edges, np.arange(panels + 1))
            and (np.diff(self.knots) >= 0).all()
            and repeats[0] == repeats[-1] == DEGREE + 1
            and (repeats[1:-1] <= DEGREE).all(),
            "the knots are not those of a cubic spline on the panels",
        )
        require(1e-200 < self.span < np.inf, "t_final is not above t_initial")
        for name in ("t_initial", "t_final"):
            object.__setattr__(self, name, np.float64(getattr(self, name)))

    @property
    def modes(self) -> int:
        return self.shapes.shape[2]

    @property
    def parameters(self) -> int:
        return len(self.amplitudes.powers)

    @property
    def span(self) -> float:
        return float(self.t_final - self.t_initial)

    @property
    def aligned(self) -> bool:
        return len(self.widths) > 1

    def describe(self) -> str:
        return (
            f"{'aligned' if self.aligned else 'plain'} interpolation of {len(self.amplitudes.sites)} runs, "
            f"{self.shapes.shape[1]} components on {self.widths.shape[1]} panels"
        )

    def spline(self, mu: Array) -> tuple[Array, Array]:
        """The knots (knot,) and coefficients (control, mode) at `mu` (p,), which compiled code must match."""
        amplitudes = self.amplitudes.evaluate(mu[None])[0]
        widths = amplitudes @ self.widths if self.aligned else self.widths[0]
        return edges_of(widths, self.span)[self.knots], amplitudes @ self.shapes
