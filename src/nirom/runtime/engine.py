"""The Python side of the compiled code: settings, memory and threads for one reduced system."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.inputs.feeds import UnusableSamples
from nirom.models import stepping
from nirom.models.dynamics import Dynamics, stack_inputs
from nirom.models.integrators import DEFAULT_STEPS
from nirom.runtime import entries, fixed, sensitivities, tangents
from nirom.runtime.jit import may_compile
from nirom.runtime.layout import pack_static, pack_velocity
from nirom.runtime.packed import Packed, padded
from nirom.runtime.path import BLOWN_UP, EXCURSION, IMPLICIT_FROM, REPORT_SIZE, STRAY, UNCONVERGED
from nirom.runtime.scheduling import Runner, Schedule
from nirom.runtime.simd import LANES

if TYPE_CHECKING:
    from nirom.runtime.lanes import LaneKernel

MOST_ADAPTIVE_STEPS = 100_000
FEWEST_IN_LANES = 1000  # runs, which repay code that is written for the one model
_UNUSABLE = "The samples of an input must be finite, and their times in order and within reach."


class Engine(Runner):
    """Integrates and evaluates one `Dynamics` that has no readout."""

    def __init__(self, dynamics: Dynamics, most_steps: int = MOST_ADAPTIVE_STEPS) -> None:
        super().__init__(dynamics.modes, dynamics.t_initial, float(dynamics.t_final))
        self.dynamics, self._most_steps = dynamics, most_steps
        self.packed = pack_velocity(dynamics)
        self.tables = self.packed.plan, self.packed.integers, self.packed.reals
        self._start: Array | None = None
        self._initial = pack_static(dynamics.initial)
        encoding = dynamics.encoding
        self._switches = pack_static(encoding.switches) if encoding.switches else None
        self._encodes = bool(encoding.switches or encoding.logarithmic.size or not dynamics.parameters)
        if self._initial.plan["terms"] == 1 and not self._initial.plan["centres"]:
            form: Any = dynamics.initial.form
            self._start = None if form.exponents.any() else form.coefficients.ravel().copy()

    @property
    def cost(self) -> float:
        """Vector operations in one evaluation, roughly: a measure of speed that no timing noise touches."""
        plan = self.packed.plan[0]
        vectors = plan["width"] / LANES
        polynomial = (plan["monomials"] + plan["terms"] / 100) * vectors + 3 * plan["run_count"]
        kernels = (
            plan["centres"] * (vectors + (plan["dynamic"] + 16) / LANES) + plan["groups"] * plan["dynamic"]
        )
        return float(polynomial + kernels + 10 * plan["trees"] + plan["points"])

    def _settings(self, integrator: str, intervals: int, own_times: bool) -> tuple[Array, float]:
        """Those of `entries.integrate`."""
        dynamics, span = self.dynamics, self.dynamics.span
        if integrator != "auto" and dynamics.map_steps:
            raise InputError(
                "This surrogate is a discrete-time map with its own step. Use integrator='auto'."
            )
        if integrator == "be_newton" and not dynamics.velocity.differentiable:
            raise InputError(
                f"be_newton needs a Jacobian, and a model of {dynamics.velocity.form.name} has none. "
                "Use be_fixed_point, rk4 or auto."
            )
        if integrator != "auto":
            method, count = fixed.METHODS[integrator], intervals
        elif dynamics.map_steps:
            method, count = fixed.MAP, int(dynamics.map_steps)
        elif dynamics.velocity.differentiable:
            method, count = entries.ADAPTIVE, stepping.fewest_steps(dynamics)
        else:  # error control would chase every jump of a piecewise-constant model
            method, count = fixed.RK4, max(DEFAULT_STEPS, intervals)
        on_grid = own_times and count == intervals
        settings = [
            method,
            span / count,
            on_grid,
            dynamics.absolute,
            dynamics.relative,
            self._most_steps,
            span,
        ]
        stops = stepping.stops(dynamics, np.inf if method == entries.ADAPTIVE else span / count)
        return np.array([*settings, *stops, np.inf], float), span / count

    def run_one(self, mu: Array, schedule: Schedule) -> tuple[Array, Array, int]:
        settings, times, elapsed, _, feed, start = schedule
        shape = len(times), self.modes
        if shape[0] > 10**5:
            checks.output_size(shape, "Ask for fewer times.")
        out, report = np.empty(shape), np.empty(REPORT_SIZE)
        if start is not None:
            start = start[0].copy()
        elif (start := self._start) is None:
            start = self.initial(mu[None]).ravel()
        if self._encodes:
            mu = self.encoded(mu)
        outcome = _entry_for(settings).run(
            *self.tables, settings, mu, start, feed[0].ravel(), feed[1], elapsed, out.ravel(), report
        )
        if outcome == entries.BAD_TIMES:
            checks.output_times(times, self.t_initial)
        if outcome == entries.BAD_INPUTS:
            raise UnusableSamples(_UNUSABLE)
        return out, report, outcome

    def _run_part(self, mu: Array, schedule: Schedule, out: Array, reports: Array) -> None:
        if (start := schedule.start) is None:
            start = self._start[None] if self._start is not None else self.initial(mu)
        if len(mu) >= FEWEST_IN_LANES and self._suits_lanes(mu[0], schedule) and self._lane_kernel:
            self._in_lanes(self._lane_kernel, schedule, mu, start, out, reports)
        else:
            self._integrate(schedule, mu, start, out, reports)

    def _integrate(self, schedule: Schedule, mu: Array, start: Array, out: Array, reports: Array) -> None:
        given = (
            self.encoded(mu).flatten(),
            start.flatten(),
            schedule.feed.heads.ravel(),
            schedule.feed.samples,
        )
        wanted = schedule.elapsed, out.ravel(), reports.ravel()
        if (
            _entry_for(schedule.settings)(*self.tables, schedule.settings, *given, *wanted)
            == entries.BAD_INPUTS
        ):
            raise UnusableSamples(_UNUSABLE)

    def _suits_lanes(self, mu: Array, schedule: Schedule) -> bool:
        """If the run at `mu` is stiff, most are."""
        settings = schedule.settings
        if self.dynamics.encoding.drives:
            return False
        if settings[entries.METHOD] != entries.ADAPTIVE:
            return bool(settings[entries.METHOD] == fixed.RK4 and settings[entries.ON_GRID])
        plain = schedule.elapsed[-1] > 0 and np.isinf(settings[entries.STOPS])
        return bool(plain and np.isnan(self.run_one(mu, schedule)[1][IMPLICIT_FROM]))

    @cached_property
    def _lane_kernel(self) -> "LaneKernel | None":
        if not may_compile():
            return None
        try:
            from nirom.runtime import lanes

            return lanes.LaneKernel(self.dynamics) if lanes.suits(self.dynamics) else None
        except Exception:  # it leans on private parts of Numba, and is only a quicker way to the same results
            return None

    def _in_lanes(
        self,
        kernel: "LaneKernel",
        schedule: Schedule,
        mu: Array,
        start: Array,
        out: Array,
        reports: Array,
    ) -> None:
        """Runs that diverge or are stiff, and those that do not fill a vector, are done one by one."""
        whole = len(mu) // LANES * LANES
        reports[:] = np.nan
        reports[:, [UNCONVERGED, STRAY]] = 0
        given, settings = (self.encoded(mu[:whole]), start[:whole]), schedule.settings
        with np.errstate(all="ignore"):
            if settings[entries.METHOD] == entries.ADAPTIVE:
                reports[:whole, EXCURSION] = kernel.adapt(*given, settings, schedule.elapsed, out[:whole])
            else:
                reports[:whole, EXCURSION] = kernel.run(*given, settings[entries.STEP], out[:whole])
        for run in np.flatnonzero(~(reports[:, EXCURSION] < BLOWN_UP)):
            self._integrate(schedule, mu[run], start[run % len(start)], out[run], reports[run])

    def differentiate(self, mu: Array, schedule: Schedule) -> Array:
        encoding, scales = self.dynamics.encoding, self._half_ranges
        given = np.vstack([encoding.features(mu), scales[1:] * encoding.feature_slopes(mu)])
        start = differentiated(self._initial, given[None])[0]
        if self._switches:
            given = np.hstack([given, differentiated(self._switches, given[None])[0]])
        out = np.empty((len(schedule.times), len(given), padded(self.modes)))
        feed = schedule.feed.heads.ravel(), schedule.feed.samples
        reached = sensitivities.integrate(
            *self.tables, schedule.settings, given, start, *feed, schedule.elapsed, out
        )
        out[reached:] = np.nan
        return out[..., : self.modes] / scales

    @cached_property
    def _half_ranges(self) -> Array:
        """A column of 1, and then the change of each parameter along which the state is differentiated."""
        return np.append(1, self.dynamics.half_ranges)[:, None]

    def initial(self, mu: Array) -> Array:
        """(m, p) -> (m, mode)."""
        return applied(self._initial, self.dynamics.encoding.features(mu), self.modes, 0)[0]

    def encoded(self, mu: Array) -> Array:
        """Parameters (..., p) as `evaluation.prepare` takes them."""
        features = self.dynamics.encoding.features(mu)
        if self._switches is None:
            return features
        times = applied(self._switches, np.atleast_2d(features), self.dynamics.encoding.switch_count, 0)[0]
        return np.concatenate([features, times.reshape(*mu.shape[:-1], -1)], axis=-1)

    def _points(self, inputs: Array) -> Array:
        """The columns of `stack_inputs` as `entries.apply` takes them."""
        ends = np.cumsum([self.modes, self.dynamics.timed, self.dynamics.parameters])
        states, times, mu, u = np.split(inputs, ends, axis=1)
        return np.hstack([states, times - self.t_initial, self.encoded(mu), u])

    def evaluate(self, inputs: Array) -> Array:
        """The velocity (m, mode) at points (m, column) from `stack_inputs`."""
        return applied(self.packed, self._points(inputs), self.modes, 0)[0]

    def velocity(self, reduced: Array, times: Array, mu: Array) -> Array:
        return self.evaluate(stack_inputs(reduced, times if self.dynamics.timed else None, mu))

    def jacobian(self, inputs: Array) -> Array:
        """d velocity / d state, (m, mode, mode), of a differentiable form."""
        if not self.dynamics.velocity.differentiable:
            raise InputError(f"A model of {self.dynamics.velocity.form.name} has no Jacobian.")
        return applied(self.packed, self._points(inputs), self.modes, self.modes)[1]


def _entry_for(settings: Array) -> Any:
    return entries.integrate if settings[entries.METHOD] == entries.ADAPTIVE else entries.integrate_evenly


def applied(packed: Packed, inputs: Array, outputs: int, states: int) -> tuple[Array, Array]:
    out, slopes = np.empty((len(inputs), outputs)), np.empty((len(inputs), outputs, states))
    entries.apply(packed.plan, packed.integers, packed.reals, np.array(inputs, float, order="C"), out, slopes)
    return out, slopes


def differentiated(packed: Packed, inputs: Array) -> Array:
    """Return the rows (m, row, output) of `tangents.apply` for a smooth operator that is all static."""
    out = np.empty((*inputs.shape[:2], packed.plan["outputs"][0]))
    tangents.apply(packed.plan, packed.integers, packed.reals, inputs, out)
    return out
