"""Runs in reduced coordinates, in the form that both methods learn from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.errors import describe, warn
from nirom.fitting.driven.stencils import Stencils
from nirom.fitting.projection import Projected, field_sizes
from nirom.fitting.whole_runs.curves import Curve, curve_through
from nirom.fitting.whole_runs.pooling import pooled_curves
from nirom.fom.runs import Run
from nirom.problem import Problem


@dataclass(frozen=True, eq=False)
class Track:
    """A run as y = r `gauge`, in which a change of `sizes` (time,) could put some field 100 % off.

    Its `times` and `breaks` count from t_initial.
    """

    projected: Projected
    times: Array
    values: Array
    sizes: Array
    breaks: Array
    curve: Curve | Stencils

    @property
    def mu(self) -> Array:
        return self.projected.run.mu

    @property
    def gap(self) -> float:
        """The error that is to be expected between its snapshots."""
        return float(self.curve.gaps.sum())

    def rougher(self) -> Curve | Stencils:
        """A curve of lower degree, by which the error of its own is estimated."""
        if isinstance(self.curve, Stencils):
            return self.curve.rougher()
        return curve_through(self.times, self.values, self.sizes, self.breaks, max(self.curve.degree - 2, 1))

    def sizes_at(self, times: Array) -> Array:
        return np.interp(times, self.times, self.sizes)


def tracks_of(
    problem: Problem, runs: Sequence[Projected], modes: int, most: float = math.inf
) -> tuple[list[Track], Array]:
    """The runs on their first `modes` modes, and the gauge (mode, mode) that they share.

    Runs are thinned to about the `most` times.
    """
    typical = np.sqrt(np.mean([(run.norms**2).mean(axis=1) for run in runs], axis=0))
    typical = np.where(typical > 0, typical, typical.max() or 1.0)
    metric = np.tensordot(typical**-2.0, runs[0].gram[:, :modes, :modes], 1)
    weights, axes = np.linalg.eigh(metric)
    gauge = axes * np.sqrt(np.maximum(weights, 1e-14 * weights[-1]))
    series = [
        (
            run.run.times - problem.t_initial,
            run.reduced[:, :modes] @ gauge,
            field_sizes(metrics.yardsticks(run.norms), typical),
        )
        for run in runs
    ]
    strides = (max(1, round(len(times) / most)) for times, _, _ in series)
    series = [(t[::k], y[::k], s[::k]) for (t, y, s), k in zip(series, strides, strict=True)]
    mus = np.array([run.run.mu for run in runs])
    breaks = [problem.breaks_at(mu) - problem.t_initial for mu in mus]
    curves: Sequence[Curve | Stencils] | None = None
    if problem.inputs:
        corners = (run.run.drive.breaks - problem.t_initial for run in runs if run.run.drive)
        breaks = list(map(np.union1d, breaks, corners))
        curves = [Stencils(*one[:2], own) for one, own in zip(series, breaks, strict=True)]
    elif problem.breaks is None:
        curves = pooled_curves(series, problem.box.to_unit(mus))
    curves = curves or [curve_through(*one, own) for one, own in zip(series, breaks, strict=True)]
    return [
        Track(run, *one, own, curve)
        for run, one, own, curve in zip(runs, series, breaks, curves, strict=True)
    ], gauge


def spanning(problem: Problem, runs: Sequence[Run]) -> list[Run]:
    """Those that span the interval, with a warning of any other."""
    short = [run for run in runs if not run.spans(problem)]
    if short:
        first = short[0]
        warn(
            f"{len(short)} of {len(runs)} stored runs do not span "
            f"{problem.t_initial:g}...{problem.t_final:g}, and are left out. The first, at "
            f"{describe(problem.box.named(first.mu))}, has {first.times[0]:g}...{first.times[-1]:g}."
        )
    return [run for run in runs if run not in short]
