"""The Python side of the compiled code: settings, memory and threads for one reduced system."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import numba
import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import InputError, unknown
from nirom.model import stepping
from nirom.model.dynamics import Dynamics
from nirom.model.forms import Operator, Polynomial
from nirom.model.integrators import DEFAULT_INTERVALS, DEFAULT_STEPS, INTEGRATORS
from nirom.online import entries, fixed, lanes
from nirom.online.layout import pack_static, pack_velocity
from nirom.online.packed import Packed, padded
from nirom.online.path import BLOWN_UP, EXCURSION, REPORT_SIZE, UNCONVERGED
from nirom.online.simd import LANES

MOST_ADAPTIVE_STEPS = 100_000
RUNS_AT_ONCE = 8192  # bounds the scratch memory, and the wait after Ctrl-C
RUNS_PER_THREAD = 64  # below this, starting a thread costs more than it saves


class Schedule(NamedTuple):
    """How to integrate: the `settings` of `entries.integrate`, and the output times."""

    settings: Array
    times: Array
    elapsed: Array  # the same, counted from t_initial


class Engine:
    """Integrates and evaluates one `Dynamics`. It keeps no state of a run, so threads can share it."""

    def __init__(self, dynamics: Dynamics, most_steps: int = MOST_ADAPTIVE_STEPS) -> None:
        self.dynamics, self.modes, self._most_steps = dynamics, dynamics.modes, most_steps
        self._velocity = pack_velocity(dynamics)
        self._tables = self._velocity.plan, self._velocity.integers, self._velocity.reals
        self._schedules: dict[tuple, Schedule] = {}
        self._start: Array | None = None
        self._initial = pack_static(dynamics.initial)
        encoding, self._t_initial = dynamics.encoding, dynamics.t_initial
        self._switches = pack_static(encoding.switches) if encoding.switches else None
        self._encodes = bool(encoding.switches or encoding.logarithmic.size)
        if self._initial.plan["terms"] == 1 and not self._initial.plan["centres"]:
            form: Any = dynamics.initial.form
            self._start = None if form.exponents.any() else form.coefficients.ravel().copy()

    @property
    def cost(self) -> float:
        """Vector operations in one evaluation, roughly: a measure of speed that no timing noise touches."""
        plan = self._velocity.plan[0]
        vectors = plan["width"] / LANES
        polynomial = (plan["monomials"] + plan["terms"] / 100) * vectors + 3 * plan["run_count"]
        kernels = (
            plan["centres"] * (vectors + (plan["dynamic"] + 16) / LANES) + plan["groups"] * plan["dynamic"]
        )
        return float(polynomial + kernels + 10 * plan["trees"] + plan["points"])

    def schedule(self, integrator: str, steps: int | None, times: Any) -> Schedule:
        """Check a choice of integrator, steps and times. Repeating one costs a look-up."""
        key = integrator, steps, type(steps), times is None
        try:
            schedule = self._schedules[key]
        except (KeyError, TypeError):
            schedule = self._new_schedule(integrator, steps, times is None)
            if len(self._schedules) < 32 and schedule.times.size < 10**5:
                self._schedules[key] = schedule
        if times is None:
            return schedule
        if type(times) is not np.ndarray or times.dtype != np.float64 or times.ndim != 1 or not times.size:
            times = checks.output_times(times, self._t_initial)
        elif not times.flags.carray:  # its values are checked in compiled code
            times = times.copy()
        settings, elapsed = schedule.settings, times - self._t_initial if self._t_initial else times
        if elapsed[-1] > checks.MAX_STEPS * settings[entries.STEP]:
            raise InputError(f"times end at {times[-1]:g}, which takes over {checks.MAX_STEPS:,} steps.")
        return Schedule(settings, times, elapsed)

    def _new_schedule(self, integrator: str, steps: int | None, own_times: bool) -> Schedule:
        dynamics, span = self.dynamics, self.dynamics.span
        if integrator not in INTEGRATORS:
            raise unknown("integrator", integrator, INTEGRATORS)
        if integrator != "auto" and dynamics.map_steps:
            raise InputError(
                "This surrogate is a discrete-time map with its own step. Use integrator='auto'."
            )
        if integrator == "be_newton" and not dynamics.velocity.differentiable:
            raise InputError(
                f"be_newton needs a Jacobian, and a model of {dynamics.velocity.form.name} has none. "
                "Use be_fixed_point, rk4 or auto."
            )
        default = DEFAULT_INTERVALS if integrator == "auto" else DEFAULT_STEPS
        intervals = default if steps is None else checks.count("steps", steps, checks.MAX_STEPS)
        if integrator != "auto":
            method, count = fixed.METHODS[integrator], intervals
        elif dynamics.map_steps:
            method, count = fixed.MAP, int(dynamics.map_steps)
        elif dynamics.velocity.differentiable:
            method, count = entries.ADAPTIVE, stepping.fewest_steps(dynamics)
        else:  # error control would chase every jump of a piecewise-constant model
            method, count = fixed.RK4, max(DEFAULT_STEPS, intervals)
        on_grid = own_times and count == intervals
        settings = [method, span / count, on_grid, dynamics.absolute, dynamics.relative, self._most_steps]
        stops = stepping.stops(dynamics, np.inf if method == entries.ADAPTIVE else span / count)
        rows = intervals + 1 if own_times else 0
        times = np.linspace(self._t_initial, float(dynamics.t_final), rows)
        return Schedule(np.array([*settings, *stops, np.inf], float), times, np.linspace(0, span, rows))

    def run_one(self, mu: Array, schedule: Schedule) -> tuple[Array, Array, int]:
        """For `mu` (p,): the states (time, mode), the report (4,), and whether it holds any trouble."""
        settings, times, elapsed = schedule
        shape = len(times), self.modes
        if shape[0] > 10**5:
            checks.output_size(shape, "Ask for fewer times.")
        out, report = np.empty(shape), np.empty(REPORT_SIZE)
        start = self._start if self._start is not None else self.initial(mu[None]).ravel()
        if self._encodes:
            mu = self._encoded(mu)
        outcome = entries.integrate(*self._tables, settings, mu, start, elapsed, out.ravel(), report)
        if outcome == entries.BAD_TIMES:
            checks.output_times(times, self._t_initial)
        return out, report, outcome

    def run(self, mu: Array, schedule: Schedule, threads: int | None = 1) -> tuple[Array, Array]:
        """For `mu` (m, p): the states (m, time, mode) and the reports (m, 4)."""
        settings, times, _ = schedule
        checks.output_times(times, self._t_initial)
        shape = len(mu), len(times), self.modes
        checks.output_size(shape, "Ask for fewer times, split the batch, or use sweep for outputs.")
        out, reports = np.empty(shape), np.empty((len(mu), REPORT_SIZE))

        kernel = self._lane_kernel if len(mu) >= lanes.FEWEST_RUNS and _is_rk4_on_grid(settings) else None

        def work(part: slice) -> None:
            start = self._start[None] if self._start is not None else self.initial(mu[part])
            if kernel is None:
                self._integrate(schedule, mu[part], start, out[part], reports[part])
            else:
                self._in_lanes(kernel, schedule, mu[part], start, out[part], reports[part])

        _share(work, len(mu), threads)
        return out, reports

    def _integrate(self, schedule: Schedule, mu: Array, start: Array, out: Array, reports: Array) -> None:
        arrays = self._encoded(mu).ravel(), start.ravel(), schedule.elapsed, out.ravel(), reports.ravel()
        entries.integrate(*self._tables, schedule.settings, *arrays)

    @cached_property
    def _lane_kernel(self) -> lanes.LaneKernel | None:
        return lanes.LaneKernel(self.dynamics) if lanes.suits(self.dynamics) else None

    def _in_lanes(
        self,
        kernel: lanes.LaneKernel,
        schedule: Schedule,
        mu: Array,
        start: Array,
        out: Array,
        reports: Array,
    ) -> None:
        """Runs that diverge, and those that do not fill a vector, are done one by one."""
        whole = len(mu) // LANES * LANES
        reports[:] = np.nan
        reports[:, UNCONVERGED] = 0
        with np.errstate(all="ignore"):
            reports[:whole, EXCURSION] = kernel.run(
                self._encoded(mu[:whole]), start[:whole], schedule.settings[entries.STEP], out[:whole]
            )
        for run in np.flatnonzero(~(reports[:, EXCURSION] < BLOWN_UP)):
            self._integrate(schedule, mu[run], start[run % len(start)], out[run], reports[run])

    def initial(self, mu: Array) -> Array:
        """(m, p) -> (m, mode)."""
        return _apply(self._initial, self.dynamics.encoding.features(mu), self.modes, 0)[0]

    def _encoded(self, mu: Array) -> Array:
        """Parameters (..., p) as `evaluation.prepare` takes them."""
        features = self.dynamics.encoding.features(mu)
        if self._switches is None:
            return features
        times = _apply(self._switches, np.atleast_2d(features), self.dynamics.encoding.switch_count, 0)[0]
        return np.concatenate([features, times.reshape(*mu.shape[:-1], -1)], axis=-1)

    def _points(self, inputs: Array) -> Array:
        """The columns of `stack_inputs` as `entries.apply` takes them."""
        states, times, mu = np.split(inputs, [self.modes, self.modes + self.dynamics.timed], axis=1)
        return np.hstack([states, times - self._t_initial, self._encoded(mu)])

    def evaluate(self, inputs: Array) -> Array:
        """The velocity (m, mode) at points (m, column) from `stack_inputs`."""
        return _apply(self._velocity, self._points(inputs), self.modes, 0)[0]

    def jacobian(self, inputs: Array) -> Array:
        """d velocity / d state, (m, mode, mode), of a differentiable form."""
        if not self.dynamics.velocity.differentiable:
            raise InputError(f"A model of {self.dynamics.velocity.form.name} has no Jacobian.")
        return _apply(self._velocity, self._points(inputs), self.modes, self.modes)[1]


def _is_rk4_on_grid(settings: Array) -> bool:
    return bool(settings[entries.METHOD] == fixed.RK4 and settings[entries.ON_GRID])


def warm_up() -> None:
    """Compile everything, or load it from the cache, by running r' = 0."""
    zero, one = np.zeros(1), np.ones(1)
    velocity, initial = (Operator(Polynomial.constant(n, zero), np.zeros(n), np.ones(n)) for n in (2, 1))
    engine = Engine(Dynamics(velocity, initial, -one, one, 1.0, 0, 1.0, 0.0))
    engine.run_one(one, engine.schedule("auto", None, None))
    engine.initial(one[None])


def _apply(packed: Packed, inputs: Array, outputs: int, states: int) -> tuple[Array, Array]:
    out, slopes = np.empty((len(inputs), outputs)), np.empty((len(inputs), outputs, states))
    entries.apply(packed.plan, packed.integers, packed.reals, np.array(inputs, float, order="C"), out, slopes)
    return out, slopes


def _share(work: Any, runs: int, threads: int | None) -> None:
    """Call `work` on slices of range(runs), on up to `threads` threads."""
    most = numba.config.NUMBA_NUM_THREADS if threads is None else checks.count("threads", threads, 4096)  # type: ignore[attr-defined]
    count = max(1, min(most, runs // RUNS_PER_THREAD))
    size = max(LANES, padded(-(-runs // count)))

    def share(start: int) -> None:
        end = min(start + size, runs)
        for first in range(start, end, RUNS_AT_ONCE):
            work(slice(first, min(first + RUNS_AT_ONCE, end)))

    # One share each, the caller included: every hand-over between threads costs a wake-up.
    with ThreadPoolExecutor(count) as pool:
        others = pool.map(share, range(size, runs, size))
        share(0)
        list(others)
