"""The snapshot source that can run the user's simulator."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.fom.binding import frozen
from nirom.fom.calls import Simulator
from nirom.fom.runs import FullRuns, Run
from nirom.policy import NOISE, RUNS, SAMPLES
from nirom.sources.noise import denoised, noise_level
from nirom.sources.source import SnapshotSource
from nirom.sources.time_grid import TimeGrid
from nirom.sources.velocities import VelocitySampler


class SolverSource(SnapshotSource):
    """Makes runs by Python functions or a program, and samples the velocity or step if there is one."""

    def __init__(
        self, full: FullRuns, given: Sequence[Run], seed: int, tolerance: float, checks: int, max_samples: int
    ) -> None:
        super().__init__(full, given, seed)
        self._tolerance, self.max_samples = tolerance, max_samples
        problem = full.dispatch.problem
        self._has_fixed_times = self.resolves_time = problem.steady or problem.tells_times
        self.checks = checks
        self.chaotic = False if problem.inputs or self._has_fixed_times else None
        self._timed: bool | None = None

    @property
    def reserve(self) -> int:
        """The runs to leave for a validation: none, once the search has turned to spending those."""
        return self.checks if self.spare else 0

    @cached_property
    def _time_grid(self) -> TimeGrid:
        return TimeGrid(self.full, self._tolerance)

    @cached_property
    def velocities(self) -> VelocitySampler:
        """The sampler of a problem that has a velocity or a step."""
        return VelocitySampler(
            Simulator(frozen(self.problem)) if self.full.condenser else self.full.simulator
        )

    @property
    def samples(self) -> int:
        return self.velocities.calls if "velocities" in vars(self) else 0

    def extend(self, mus: Array, resolve_time: bool) -> None:
        reserve = self.reserve
        if not resolve_time or self._has_fixed_times:
            self.full.make(mus, reserve)
            return
        if not self.resolves_time:
            self.resolves_time = True
            for run in self.full.runs:
                self._time_grid.resolve(run, reserve)
        self._time_grid.make(mus, reserve)

    def held_out(self, mus: Array) -> list[Run]:
        return self.full.make(mus)

    def denoised(self, runs: Sequence[Run]) -> list[Run]:
        """Validation runs keep their noise, so all of it limits the error."""
        self.noise = self.noise or noise_level(self.full, runs)
        if self.noise > NOISE.limiting * self._tolerance:
            return denoised(self.full, runs, self.noise)[0]
        return list(runs)

    def depends_on_time(self, runs: Sequence[Run]) -> bool:
        """Return whether the velocity changes with the time alone. The first answer stands."""
        if self._timed is None:
            most = int(SAMPLES.probe_share * self.max_samples)
            self._timed = self.velocities.depends_on_time(list(map(with_last_inputs, runs)), most)
        return self._timed

    def probe_for_chaos(self) -> None:
        box, fields, full = self.problem.box, self.problem.field_indices, self.full
        unit, self.chaotic = box.to_unit(box.unremarkable(1)), False
        twins = full.again(box.from_unit(np.vstack([unit, unit + RUNS.twins_apart])), full.even)
        if len(twins) == 2:
            first, second = (twin.load() for twin in twins)
            peaks = metrics.field_norms(first, fields).max(axis=1, keepdims=True)
            apart = metrics.ratio(metrics.field_norms(first - second, fields), peaks).max(axis=0)
            early = apart[: 1 + len(apart) // 20].mean()
            self.chaotic = bool(apart.mean() > max(RUNS.parted, RUNS.parting * early))


def with_last_inputs(run: Run) -> Run:
    """Return the run as a `VelocitySampler` knows it: its parameters are followed by its last inputs."""
    return replace(run, mu=np.append(run.mu, run.drive(run.times[-1]))) if run.drive else run
