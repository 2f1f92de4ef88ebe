"""The growing set of samples of a search."""

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.projection import as_paths
from nirom.fitting.reduction import Reduction
from nirom.fitting.sampling import design, trajectory
from nirom.fitting.sampling.box import bounding_box, sample_box
from nirom.fitting.sampling.samples import Samples, require_enough
from nirom.fitting.selection import MOST_STEPS
from nirom.fitting.task import Task
from nirom.model.dynamics import Dynamics
from nirom.model.forms import Operator
from nirom.model.signals import Signals
from nirom.online.engine import Engine

POINTS_PER_PATH = 6


class Sampler:
    """Samples for one basis. Velocities are kept in all its modes, so they stay valid as modes are added."""

    def __init__(self, task: Task, reduction: Reduction, timed: bool, signals: Signals | None) -> None:
        self._signals = signals
        self._job, self._reduction, self._basis = task, reduction, reduction.basis
        width = self._basis.modes
        self._all = Samples(np.empty((0, width + timed + task.problem.box.size)), np.empty((0, width)), timed)
        self._drawn = 0

    def __len__(self) -> int:
        return len(self._all)

    def samples(self, modes: int) -> Samples:
        """On the first `modes` modes, with any signals in the place of the time."""
        inputs = np.delete(self._all.inputs, slice(modes, self._basis.modes), axis=1)
        if self._signals:
            inputs = np.hstack(
                [inputs[:, :modes], self._signals.evaluate(inputs[:, modes]), inputs[:, modes + 1 :]]
            )
        return Samples(inputs, self._all.targets[:, :modes], self._all.timed)

    def region(self, modes: int, initial: Operator) -> tuple[Array, Array]:
        """The bounding box of the samples, the runs, and the initial states across the parameter box."""
        box = self._job.problem.box
        starts = initial.evaluate(
            trajectory.spread_parameters(box, 500, np.random.default_rng(self._job.seed))
        )
        runs = (run.reduced[:, :modes] for run in self._reduction.runs)
        return bounding_box([self._all.inputs[:, :modes], starts, *runs])

    def sizes(self, modes: int) -> Array:
        """The size of the state (sample,), to which errors are relative."""
        if self._reduction.from_zero:
            norms = np.linalg.norm(self._all.inputs[:, :modes], axis=1)
            return np.maximum(norms, 1e-10 * norms.max())
        return np.full(len(self), np.median([np.median(run.sizes()) for run in self._reduction.runs]))

    def draw(self, count: int, modes: int, guide: Dynamics | None) -> None:
        """Ask for `count` more velocities; most along new paths of `guide`, if there is one."""
        task, timed, width = self._job, self._all.timed, self._basis.modes
        task.announce("sampling")
        runs = as_paths(self._reduction.runs, task.full.times, modes)
        lower, upper = bounding_box(runs.states)
        if task.sampling == "box":
            unit = design.maximin(count, modes + timed + task.problem.box.size, task.rng)
            unit = np.insert(unit, [modes] * (width - modes), 0.0, axis=1)
            region = np.pad(lower, (0, width - modes)), np.pad(upper, (0, width - modes))
            new = sample_box(task.oracle, self._basis, region, unit, timed)
        else:
            parts = [] if guide is None else self._guided(guide, 5 * count // 6, runs)
            parts.append(
                trajectory.between(runs, task.problem.box, count - sum(len(p[0]) for p in parts), task.rng)
            )
            states, times, mus = (np.concatenate(column) for column in zip(*parts, strict=True))
            states = trajectory.offset(states, upper - lower, self._reduction.from_zero, task.rng)
            new = task.oracle.sample(
                self._basis, np.pad(states, ((0, 0), (0, width - modes))), times, mus, timed
            )
        self._all += new.finite()
        self._drawn += count
        require_enough(len(self), self._drawn)

    def _guided(self, guide: Dynamics, count: int, runs: trajectory.Paths) -> list[trajectory.Points]:
        """Points on the paths of a surrogate at new parameters, leaving out paths that go astray."""
        task, engine = self._job, Engine(guide, MOST_STEPS)
        mus = trajectory.spread_parameters(task.problem.box, 1 + min(count // POINTS_PER_PATH, 400), task.rng)
        states = engine.run(mus, engine.schedule("auto", None, runs.times))[0]
        sane = (np.linalg.norm(states, axis=2) < 2 * np.linalg.norm(runs.states, axis=2).max()).all(axis=1)
        if not sane.any() or not count:
            return []
        # Modes that the guide lacks are left at zero; the offsets cover them.
        states = np.pad(states[sane], ((0, 0), (0, 0), (0, runs.states.shape[2] - guide.modes)))
        return [trajectory.along(trajectory.Paths(states, runs.times, mus[sane]), count, task.rng)]
