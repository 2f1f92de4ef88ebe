"""The Python side of the compiled interpolation, and the choice of a runner for each kind of model."""

from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.models.contents import Reduced
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.models.interpolant import DEGREE, Interpolant
from nirom.models.radial import RadialSum
from nirom.models.steady import SteadyModel
from nirom.runtime import spline_slopes, splines
from nirom.runtime.engine import MOST_ADAPTIVE_STEPS, Engine
from nirom.runtime.layout import in_whole_vectors
from nirom.runtime.packed import padded
from nirom.runtime.path import DIVERGED_AT, IMPLICIT_FROM, REPORT_SIZE
from nirom.runtime.readout import ReadoutRunner
from nirom.runtime.scheduling import Runner, Schedule
from nirom.runtime.simd import LANES
from nirom.runtime.spline_slopes import COMPLEX_STEP
from nirom.runtime.steady import SteadyRunner, one_appending, stepped

_UNEVENTFUL = np.zeros(REPORT_SIZE)
_UNEVENTFUL[[DIVERGED_AT, IMPLICIT_FROM]] = np.nan
_UNEVENTFUL.flags.writeable = False


def runner_for(model: Reduced, most_steps: int = MOST_ADAPTIVE_STEPS) -> Runner:
    """Return the runner of a model. An adaptive integrator gives up a run after `most_steps`."""
    if isinstance(model, SteadyModel):
        return SteadyRunner(model)
    if isinstance(model, Interpolant):
        return interpolant_runner(model)
    return ReadoutRunner(model, most_steps) if model.readout else Engine(model, most_steps)


def interpolant_runner(model: Interpolant) -> "InterpolantRunner | LocalRunner":
    is_plain = isinstance(model.amplitudes, RadialSum) and not model.amplitudes.ridges
    return InterpolantRunner(model) if is_plain else LocalRunner(model)


class InterpolantRunner(Runner):
    """Evaluates one smooth `Interpolant`. Every integrator gives the same path."""

    def __init__(self, interpolant: Interpolant) -> None:
        super().__init__(interpolant.modes, float(interpolant.t_initial), float(interpolant.t_final))
        (rows, _, local), panels, modes = interpolant.shapes.shape, interpolant.ends.shape[1], self.modes
        knots, frame = interpolant.knots, interpolant.frames.shape[1] * padded(modes)
        sizes = [interpolant.parameters, panels, padded(panels), len(knots) - DEGREE - 1, rows]
        sizes += [local, padded(local), modes, padded(modes), frame * bool(interpolant.frames.size)]
        tables: list[Array] = []
        for radial in (interpolant.amplitudes, interpolant.pacing):
            assert isinstance(radial, RadialSum)
            sizes, tables = sizes + splines.sizes_of(radial), tables + splines.tables_of(radial)
        tables += [interpolant.ends, interpolant.least, interpolant.shapes, interpolant.frames]
        self.integers = np.array([*sizes, *knots, *interpolant.cuts, len(knots)], dtype=np.int64)
        self.reals = in_whole_vectors(tables)

    @property
    def cost(self) -> float:
        """Vector operations in one run, as `Engine.cost` counts them, apart from writing the outputs."""
        return self.reals.size / LANES

    def _settings(self, integrator: str, intervals: int, own_times: bool) -> tuple[Array, float]:
        return np.empty(0), (self.t_final - self.t_initial) / DEFAULT_INTERVALS

    def run_one(self, mu: Array, schedule: Schedule) -> tuple[Array, Array, int]:
        shape = len(schedule.elapsed), self.modes
        if shape[0] > 10**5:
            checks.output_size(shape, "Ask for fewer times.")
        out = np.empty(shape)
        outcome = splines.evaluate.run(
            self.integers, self.reals, mu.ravel(), schedule.elapsed, out.ravel(), False
        )
        if outcome == splines.BAD_TIMES:
            checks.output_times(schedule.times, self.t_initial)
        return out, _UNEVENTFUL, outcome

    def _run_part(self, mu: Array, schedule: Schedule, out: Array, reports: Array) -> None:
        splines.evaluate(self.integers, self.reals, mu.flatten(), schedule.elapsed, out.ravel(), False)
        reports[:] = _UNEVENTFUL

    def differentiate(self, mu: Array, schedule: Schedule) -> Array:
        assert not self.integers[splines.FRAME]  # `Interpolant.mapped` takes the frames away
        out = np.empty((len(schedule.elapsed), 1 + len(mu), padded(self.modes)))
        spline_slopes.differentiate(self.integers, self.reals, mu, schedule.elapsed, out)
        return out[..., : self.modes]

    def velocity(self, reduced: Array, times: Array, mu: Array) -> Array:
        """The slope of the path, whatever the state."""
        out, elapsed = np.empty(reduced.shape), np.maximum(times - self.t_initial, 0)[:, None]
        for point, time, row in zip(np.array(mu, order="C"), elapsed, out, strict=True):
            splines.evaluate(self.integers, self.reals, point, time, row, True)
        return out


class LocalRunner(Runner):
    """Evaluates an `Interpolant` that has pieces or ridges. Compiled code does all but find those."""

    def __init__(self, interpolant: Interpolant) -> None:
        super().__init__(interpolant.modes, float(interpolant.t_initial), float(interpolant.t_final))
        self._amplitudes = own = interpolant.amplitudes
        self._appended = one_appending(own.ridges) if isinstance(own, RadialSum) and own.ridges else None
        self._runners = list(map(InterpolantRunner, interpolant.plain_parts()))
        self.cost = sum(runner.cost for runner in self._runners)

    def _settings(self, integrator: str, intervals: int, own_times: bool) -> tuple[Array, float]:
        return self._runners[0]._settings(integrator, intervals, own_times)

    def _shares(self, mu: Array) -> list[tuple[InterpolantRunner, Any, Array]]:
        """Return each runner that has work, its rows of `mu` (m, p), and the parameters that it takes."""
        if isinstance(own := self._amplitudes, RadialSum):
            return [(self._runners[0], slice(None), own.ridges.appended(mu) if own.ridges else mu)]
        pieces = own.pieces(mu)
        return [(self._runners[k], pieces == k, mu[pieces == k]) for k in set(pieces.tolist())]

    def run_one(self, mu: Array, schedule: Schedule) -> tuple[Array, Array, int]:
        with np.errstate(all="ignore"):
            if self._appended:
                return self._runners[0].run_one(self._appended(mu), schedule)
            ((runner, _, points),) = self._shares(mu[None])
        return runner.run_one(points[0], schedule)

    def _run_part(self, mu: Array, schedule: Schedule, out: Array, reports: Array) -> None:
        for runner, rows, points in self._shares(mu):
            out[rows], reports[rows] = runner.run(points, schedule)

    def differentiate(self, mu: Array, schedule: Schedule) -> Array:
        if not self._appended:
            ((runner, _, _),) = self._shares(mu[None])
            return runner.differentiate(mu, schedule)
        wide = self._appended(stepped(mu))
        rows = self._runners[0].differentiate(wide[0].real.copy(), schedule)
        return np.concatenate([rows[:, :1], wide.imag / COMPLEX_STEP @ rows[:, 1:]], axis=1)

    def velocity(self, reduced: Array, times: Array, mu: Array) -> Array:
        out = np.empty(reduced.shape)
        for runner, rows, points in self._shares(mu):
            out[rows] = runner.velocity(reduced[rows], times[rows], points)
        return out
