"""The growing set of samples of a search."""

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.driven.exercise import exercised
from nirom.fitting.projection import as_paths
from nirom.fitting.reduction import Reduction
from nirom.fitting.sampling import design, trajectory
from nirom.fitting.sampling.box import bounding_box, in_box
from nirom.fitting.sampling.retiming import into_events
from nirom.fitting.sampling.samples import Points, Samples, require_enough
from nirom.fitting.task import Task
from nirom.fitting.trials import Trial
from nirom.models.contents import Reduced
from nirom.models.encoding import Encoding
from nirom.models.forms import Operator
from nirom.runtime.interpolation import runner_for


class Sampler:
    """Samples for one basis. Velocities are kept in all its modes, so they stay valid as modes are added."""

    def __init__(self, task: Task, reduction: Reduction, timed: bool, encoding: Encoding) -> None:
        self._encoding, self._policy = encoding, task.policy.dynamics
        self._task, self._reduction, self.basis = task, reduction, reduction.basis
        width = self.basis.modes
        self._all = Samples(
            np.empty((0, width + timed + task.source.problem.box.size)), np.empty((0, width)), timed
        )
        self._drawn = 0

    def __len__(self) -> int:
        return len(self._all)

    @property
    def left(self) -> int:
        """How many more the budgets allow; none, if that is too few for another round."""
        task, taken = self._task, len(self)
        left = min(task.max_samples - task.source.calls, (task.samples or task.max_samples) - taken)
        return 0 if taken and left < self._policy.fewest_samples else left

    def samples(self, modes: int) -> Samples:
        """On the first `modes` modes, with the inputs that a regression takes."""
        inputs = np.delete(self._all.inputs, slice(modes, self.basis.modes), axis=1)
        return Samples(inputs, self._all.targets[:, :modes], self._all.timed).encoded(self._encoding)

    def region(self, modes: int, initial: Operator) -> tuple[Array, Array]:
        """The bounding box of the samples, the runs, and the initial states across the parameter box."""
        box = self._task.problem.box
        mus = trajectory.spread_parameters(box, self._policy.starts, np.random.default_rng(self._task.seed))
        starts = initial.evaluate(self._encoding.features(mus))
        runs = (run.reduced[:, :modes] for run in self._reduction.runs)
        return bounding_box([self._all.inputs[:, :modes], starts, *runs])

    def sizes(self, modes: int) -> Array:
        """The size of the state (sample,), to which errors are relative."""
        if self._reduction.faintest:
            norms = np.linalg.norm(self._all.inputs[:, :modes], axis=1)
            return np.maximum(norms, self._reduction.faintest * norms.max())
        return np.full(len(self), np.median([np.median(run.sizes()) for run in self._reduction.runs]))

    def grow(self, factor: float, modes: int, best: Trial | None) -> None:
        """Take samples until there are `factor` times as many, and enough for `modes`, or none are left."""
        task, policy, taken = self._task, self._policy, len(self)
        inputs = self.samples(modes).inputs.shape[1]
        count = int(max(policy.first_samples, policy.samples_per_input * inputs, factor * taken) - taken)
        count = min(count, self.left if taken else int(policy.first_share * self.left))
        guides = best is not None and best.basis is self.basis and best.error < policy.guide_error
        task.announce("sampling")
        points = self._points(count, modes, best.dynamics if best and guides else None)
        states, times, mus = into_events(task.source, self._encoding, points, task.rng)
        if inputs_box := task.problem.inputs and task.problem.input_box:  # any input may meet any state
            mus = np.hstack([mus, trajectory.spread_parameters(inputs_box, len(mus), task.rng)])
        wanted = np.pad(states, ((0, 0), (0, self.basis.modes - modes))), times, mus
        runs = [task.held_still(run.run) for run in self._reduction.runs]
        self._all += task.source.sample(self.basis, wanted, self._all.timed, runs).finite()
        self._drawn += count
        require_enough(len(self), self._drawn, task.source.simulator.batches.failure)

    def _points(self, count: int, modes: int, guide: Reduced | None) -> Points:
        """Where to sample: mostly along new paths of `guide`, if there is one."""
        task, box, timed = self._task, self._task.problem.box, self._all.timed
        runs = as_paths(self._reduction.runs, task.full.times, modes)
        lower, upper = bounding_box(runs.states)
        if task.sampling == "box":
            unit = design.maximin(count, modes + timed + task.problem.axes, task.rng)
            states, times, mus = in_box(task.source, (lower, upper), unit, timed)
            return states, times, mus[:, : box.size]
        parts = [] if guide is None else self._guided(guide, int(self._policy.guided_share * count), runs)
        rest = count - sum(len(part[0]) for part in parts)
        parts.append(trajectory.between(runs, box, rest, task.rng, bool(task.problem.inputs)))
        states, times, mus = (np.concatenate(column) for column in zip(*parts, strict=True))
        return trajectory.offset(states, upper - lower, self._reduction.faintest > 0, task.rng), times, mus

    def _guided(self, guide: Reduced, count: int, runs: trajectory.Paths) -> list[Points]:
        """Points on the paths of a surrogate at new parameters, leaving out paths that go astray."""
        task, policy = self._task, self._policy
        engine = runner_for(guide, policy.most_steps)
        paths = 1 + min(count // policy.points_per_path, policy.most_paths)
        mus = trajectory.spread_parameters(task.problem.box, paths, task.rng)
        if task.problem.inputs:
            states = exercised(task, engine, mus, task.rng)[0]
        else:
            states = engine.run(mus, engine.schedule("auto", None, runs.times))[0]
        farthest = policy.astray * np.linalg.norm(runs.states, axis=2).max()
        sane = (np.linalg.norm(states, axis=2) < farthest).all(axis=1)
        if not sane.any() or not count:
            return []
        # Modes that the guide lacks are left at zero; the offsets cover them.
        states = np.pad(states[sane], ((0, 0), (0, 0), (0, runs.states.shape[2] - guide.modes)))
        return [trajectory.along(trajectory.Paths(states, runs.times, mus[sane]), count, task.rng)]
