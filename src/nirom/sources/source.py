"""What the search needs of a snapshot source, and the source that has stored runs and nothing else."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nirom import sampling
from nirom._util.checks import Array
from nirom.errors import InputError, describe, warn
from nirom.fom.runs import FullRuns, Run, distinct
from nirom.models.trust import MOST_COVERING, Coverage, Failures
from nirom.policy import DESIGN, DRIVEN, RUNS, STATE_SPACE
from nirom.problem import Problem
from nirom.sources.cases import are_records, cases_among
from nirom.sources.noise import denoised, noise_level


class SnapshotSource:
    """Gives full runs: those that it has, and new ones if it can. This base class can make none.

    Attributes:
        full: the maker of runs, which keeps their budget, times and failures.
        given: the runs that were there before the fit.
        checks: how many new runs a whole validation takes. The budget reserves them.
        noise: the relative error that noise in the runs leaves in any check.
        coverage: where the runs vouch for a model, if that is not the whole box.
        resolves_time: whether the runs have as many snapshots as can be had for an interpolation in time.
        chaotic: whether nearby runs start alike and end apart; None until that has been tried.
        is_record: whether the runs are too few to vouch for each other, but their pieces can.
        has_own_starts: whether that is so, or the runs differ in nothing but their starts.
        stopped: whether the fit has been cut short, so that runs may only validate.
    """

    def __init__(self, full: FullRuns, given: Sequence[Run], seed: int) -> None:
        self.full, self.given, self.seed = full, list(given), seed
        self.checks, self.noise, self.resolves_time, self.stopped = 0, 0.0, True, False
        self.coverage: Coverage | None = None
        self.chaotic: bool | None = False
        self.is_record = self.has_own_starts = False

    @property
    def problem(self) -> Problem:
        """The problem whose states the runs have. A large one is condensed, by its first run at latest."""
        return self.full.problem

    @property
    def runs(self) -> list[Run]:
        """All runs so far, one for each case."""
        return distinct([*self.given, *self.full.runs])

    @property
    def succeeded(self) -> Array:
        """The parameters (run, p) of all runs so far."""
        return np.vstack([self.full.succeeded, *(run.mu for run in self.given)])

    @property
    def spare(self) -> int:
        """How many more runs may be learned from, if a whole validation is to follow."""
        return 0 if self.stopped else max(self.full.left - self.checks, 0)

    @property
    def finest(self) -> float:
        """The least relative error that the runs can vouch for."""
        return self.full.simulator.finest

    @property
    def remeshing_error(self) -> float:
        """The worst error of a run so far that is due to carrying it onto the reference mesh."""
        return max(
            (self.full.norm.error_of(run.remeshing) for run in self.runs if run.remeshing), default=0.0
        )

    @property
    def samples(self) -> int:
        """The calls of the velocity or the step so far, outside full runs."""
        return 0

    @property
    def is_exhausted(self) -> bool:
        """Whether the box has whole and fixed parameters only, and each of its points has been run."""
        box = self.problem.box
        if self.problem.inputs or self.has_own_starts or (box.free & ~box.whole).any():
            return False
        tried = np.vstack([self.succeeded, self.full.failed])
        return len(np.unique(tried[box.contains(tried)], axis=0)) == math.prod(box.upper - box.lower + 1)

    @cached_property
    def _whole_pool(self) -> Array:
        return sampling.parameter_pool(self.problem.box, np.random.default_rng([1, self.seed]))

    def away_from_failures(self, mus: Array) -> Array:
        """Return those of `mus` (m, p) that are not near a failure or, if all are, those of the runs."""
        near = Failures(self.full.failed, self.succeeded).doubted(self.problem.box, mus)
        return self.succeeded if near.all() else mus[~near]

    def box_pool(self) -> Array:
        """Return parameters (m, p) that stand for the whole box, but for the surroundings of failures."""
        return self.away_from_failures(self._whole_pool)

    def pool(self) -> Array:
        """Return parameters (m, p) that stand for all those at which a model will be trusted."""
        return self.box_pool()

    def untried(self, mus: Array) -> Array:
        """Return those of `mus` (m, p) at which a run would be new, each once. Any driven run is new."""
        if self.problem.inputs:
            return mus
        mus = mus[np.sort(np.unique(mus, axis=0, return_index=True)[1])]
        return mus[~sampling.among(mus, np.vstack([self.succeeded, self.full.failed]))]

    def denoised(self, runs: Sequence[Run]) -> list[Run]:
        """Return the runs as a regression on their snapshots should see them."""
        return list(runs)

    def start(self) -> None:
        """Make whatever runs must come before any that a reductor proposes. Later calls do nothing."""

    def extend(self, mus: Array, resolve_time: bool) -> None:
        """Make runs at `mus` (m, p), to learn from. With `resolve_time`, see `resolves_time`."""

    def held_out(self, mus: Array) -> list[Run]:
        """Make runs at `mus` (m, p), to validate on, and return those that succeed."""
        return []

    def probe_for_chaos(self) -> None:
        """Make two runs at nearly equal parameters, and set `chaotic`."""

    def stop(self, keep: int) -> None:
        """Withdraw all orders, and allow only `keep` more runs, for a validation."""
        self.stopped = True
        self.full.dispatch.withdraw()
        self.full.allow(keep)


class StoredSource(SnapshotSource):
    """Stored runs. They are freed of noise once, and vouch only for the part of the box that they cover."""

    def __init__(self, full: FullRuns, given: Sequence[Run], seed: int, any_start: bool = False) -> None:
        """Runs that differ only in their starts are kept if the fit may learn dynamics from `any_start`."""
        super().__init__(full, given, seed)
        problem, box = self.problem, self.problem.box
        runs = cases_among(problem, spanning(problem, given), any_start)
        self.is_record = any_start and len(runs) < DRIVEN.fewest_runs and are_records(problem, runs)
        starts_differ = len(distinct(runs)) < len(runs) and not problem.inputs
        self.has_own_starts = self.is_record or starts_differ
        runs = _far_apart(problem, runs)
        self._runs, self.noise = denoised(full, runs, noise_level(full, runs))
        self._unit = unit = box.to_unit(np.unique([run.mu for run in runs], axis=0))
        if box.axes and len(unit) > 1:
            self.coverage = Coverage.of(
                unit[sampling.farthest(unit, unit[:0], min(len(unit), MOST_COVERING))]
            )
        elif not (problem.inputs or starts_differ or (self.is_record and not box.size and len(given) == 1)):
            starts = f", or {STATE_SPACE.fewest_runs} that differ in their starts" * any_start
            raise InputError(
                "A fit from stored runs needs them at two sets of parameters at least. "
                f"Add runs{starts}. Give each its mu, if they have parameters."
            )

    @property
    def runs(self) -> list[Run]:
        return self._runs

    @property
    def finest(self) -> float:
        return self.noise

    def pool(self) -> Array:
        return self._covered_pool

    @cached_property
    def _covered_pool(self) -> Array:
        """Midpoints of pairs of runs join the pool, as runs along a line cover nothing else."""
        if not self.coverage:
            return self.box_pool()
        box, rng = self.problem.box, np.random.default_rng(self.seed)
        pairs = rng.integers(len(self._unit), size=(2, DESIGN.pool // 10))
        pool = np.vstack([self.box_pool(), box.from_unit(self._unit[pairs].mean(axis=0))])
        return np.vstack([pool[self.coverage.contains(box.to_unit(pool))], self._runs[0].mu])


def spanning(problem: Problem, runs: Sequence[Run]) -> list[Run]:
    """Return the runs that span the interval, with a warning of any other."""
    short = [run for run in runs if not run.spans(problem)]
    if short:
        first = short[0]
        warn(
            f"{len(short)} of {len(runs)} stored runs do not span "
            f"{problem.t_initial:g}...{problem.t_final:g}, and are left out. The first, at "
            f"{describe(problem.box.named(first.mu))}, has {first.times[0]:g}...{first.times[-1]:g}."
        )
    return [run for run in runs if run not in short]


def _far_apart(problem: Problem, runs: list[Run]) -> list[Run]:
    """Return the runs or, of very many, those that lie farthest apart."""
    if len(runs) <= RUNS.most_stored or problem.inputs or not problem.box.axes:
        return runs[:: -(-len(runs) // RUNS.most_stored) or 1]
    unit = problem.box.to_unit(np.array([run.mu for run in runs]))
    return [runs[row] for row in sampling.farthest(unit, unit[:0], RUNS.most_stored)]
