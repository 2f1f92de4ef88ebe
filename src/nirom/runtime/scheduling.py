"""What all kinds of reduced model share when they are run: output times, and threads."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom._util.cores import cores, in_shares
from nirom.errors import InputError, unknown
from nirom.inputs.feeds import NO_FEED, Feed
from nirom.models.integrators import DEFAULT_INTERVALS, DEFAULT_STEPS, INTEGRATORS
from nirom.runtime.packed import padded
from nirom.runtime.path import REPORT_SIZE
from nirom.runtime.simd import LANES

if TYPE_CHECKING:
    from nirom.fom.runs import Run

RUNS_AT_ONCE = 8192  # bounds the scratch memory, and the wait after Ctrl-C
MOST_SPANS = 100  # of the trained interval, past which the times of a whole run grow no more in number
RUNS_PER_THREAD = 64  # below this, starting a thread costs more than it saves


class Schedule(NamedTuple):
    """How to run: the `settings` of the compiled code, and the output times."""

    settings: Array
    times: Array
    elapsed: Array  # the same, counted from t_initial
    reach: float  # the latest time after t_initial that may be asked for
    feed: Feed = NO_FEED
    start: Array | None = None  # the states (run or 1, state) to start from, in place of the model's own

    def fed(self, feed: Feed) -> "Schedule":
        return Schedule(self.settings, self.times, self.elapsed, self.reach, feed, self.start)

    def part(self, runs: slice) -> "Schedule":
        own = self.fed(self.feed.part(runs))
        return own if self.start is None or len(self.start) == 1 else own._replace(start=self.start[runs])


class Runner(ABC):
    """Gives the reduced paths of one model. It keeps no state of a run, so threads can share it."""

    def __init__(self, modes: int, t_initial: float, t_final: float) -> None:
        self.modes, self.t_initial, self.t_final = modes, t_initial, t_final
        self._schedules: dict[tuple, Schedule] = {}

    @abstractmethod
    def _settings(self, integrator: str, intervals: int, own_times: bool) -> tuple[Array, float]:
        """Return the settings of a `Schedule`, and the length of its longest step.

        Args:
            integrator: One of `INTEGRATORS`.
            intervals: The number of equal steps, or for "auto" of output intervals.
            own_times: Whether the output times are the ends of those intervals, as the caller gave none.
        """

    @abstractmethod
    def run_one(self, mu: Array, schedule: Schedule) -> tuple[Array, Array, int]:
        """Make one run at the parameters `mu` (p,), as `schedule` says.

        Returns:
            The reduced states (time, mode); the report (entry,), whose entries `runtime.path` names; and a
            number that is 0 unless the report holds trouble. The states are NaN from a divergence on.
        """

    @abstractmethod
    def _run_part(self, mu: Array, schedule: Schedule, out: Array, reports: Array) -> None:
        """Fill `out` (m, time, mode) and `reports` (m, entry) for one thread's share `mu` (m, p)."""

    @abstractmethod
    def velocity(self, reduced: Array, times: Array, mu: Array) -> Array:
        """Return dr/dt (m, mode).

        Args:
            reduced: The reduced states (m, mode).
            times: Their times (m,).
            mu: The parameters of each, followed by the values of any inputs: (m, p + input).
        """

    @abstractmethod
    def differentiate(self, mu: Array, schedule: Schedule) -> Array:
        """Return the path at `mu` (p,) and its derivative by each parameter, as rows (time, 1 + p, mode).

        The model must be differentiable, and the times and inputs of `schedule` must have been checked.
        The rows are NaN from a divergence on.
        """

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
            times = checks.output_times(times, self.t_initial)
        elif not times.flags.carray:  # its values are checked in compiled code
            times = times.copy()
        elapsed = times - self.t_initial if self.t_initial else times
        if elapsed[-1] > schedule.reach:
            raise InputError(f"times end at {times[-1]:g}, which takes over {checks.MAX_STEPS:,} steps.")
        return Schedule(schedule.settings, times, elapsed, schedule.reach)

    def _new_schedule(self, integrator: str, steps: int | None, own_times: bool) -> Schedule:
        if integrator not in INTEGRATORS:
            raise unknown("integrator", integrator, INTEGRATORS)
        default = DEFAULT_INTERVALS if integrator == "auto" else DEFAULT_STEPS
        intervals = default if steps is None else checks.count("steps", steps, checks.MAX_STEPS)
        (settings, step), rows = self._settings(integrator, intervals, own_times), (intervals + 1) * own_times
        times = np.linspace(self.t_initial, self.t_final, rows)
        elapsed = np.linspace(0, self.t_final - self.t_initial, rows)
        return Schedule(settings, times, elapsed, checks.MAX_STEPS * step)

    def whole_run(self, asked: Schedule) -> Schedule:
        """Return the schedule of even times over all of the run that is `asked` for.

        That spans the trained interval at least. A driven run ends at the last time asked for.
        """
        schedule = self.schedule("auto", None, None)
        span, end = schedule.elapsed[-1], asked.elapsed[-1]
        if span and (asked.feed.heads.size or end > span) and abs(end - span) > 1e-9 * span:
            elapsed = np.linspace(
                0, end, DEFAULT_INTERVALS * int(np.clip(np.ceil(end / span), 1, MOST_SPANS)) + 1
            )
            schedule = self.schedule("auto", None, self.t_initial + elapsed)
        return schedule._replace(feed=asked.feed, start=asked.start)

    def since(
        self, origin: float, times: Array, integrator: str = "auto", steps: int | None = None
    ) -> Schedule:
        """Return the schedule of a run that starts at the time `origin`, as if that were t_initial."""
        elapsed = times - origin
        return self.schedule(integrator, steps, self.t_initial + elapsed)._replace(elapsed=elapsed)

    def replay(self, run: "Run") -> tuple[Array, Array]:
        """Return the path (time, mode) and the report at the parameters, times and inputs of a full run."""
        origin, schedule = self.t_initial, self.schedule("auto", None, run.times)
        if run.start is not None:
            origin = run.times[0]
            schedule = self.since(origin, run.times)._replace(start=run.start[None])
        if run.drive:
            schedule = schedule.fed(Feed.of_drive(run.drive, origin))
        return self.run_one(run.mu, schedule)[:2]

    def run(self, mu: Array, schedule: Schedule, threads: int | None = 1) -> tuple[Array, Array]:
        """Return the states (m, time, mode) and the reports (m, entry) of the runs at `mu` (m, p)."""
        checks.output_times(schedule.times, self.t_initial)
        shape = len(mu), len(schedule.times), self.modes
        checks.output_size(shape, "Ask for fewer states, split the batch, or use sweep for outputs.")
        out, reports = np.empty(shape), np.empty((len(mu), REPORT_SIZE))
        _share(
            lambda part: self._run_part(mu[part], schedule.part(part), out[part], reports[part]),
            len(mu),
            threads,
        )
        return out, reports


def _share(work: Any, runs: int, threads: int | None) -> None:
    """Call `work` on slices of range(runs), on up to `threads` threads."""
    most = cores() if threads is None else checks.count("threads", threads, 4096)
    count = max(1, min(most, runs // RUNS_PER_THREAD))

    def share(own: slice) -> None:
        for first in range(own.start, own.stop, RUNS_AT_ONCE):
            work(slice(first, min(first + RUNS_AT_ONCE, own.stop)))

    in_shares(share, runs, max(LANES, padded(-(-runs // count))))
