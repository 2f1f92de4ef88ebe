"""Fields that answer at once to the inputs, as a battery's voltage does to its current.

No velocity can follow them. So they get modes of their own, which are read out from the other modes.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nirom._util.checks import Array, Flags
from nirom._util.threads import one_thread
from nirom.fitting.course import Offer
from nirom.fitting.driven.growing import best_grown, refit_of
from nirom.fitting.driven.lags import lags_alone, with_lags
from nirom.fitting.projection import Projected, project, surrogate_error
from nirom.fitting.regressors import auto
from nirom.fitting.sampling.samples import Samples
from nirom.fitting.task import Task
from nirom.fitting.trials import Trial
from nirom.fitting.whole_runs.compression import Compressor
from nirom.fitting.whole_runs.inferring import Inference, infer_driven, set_aside
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.contents import learned
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator
from nirom.problem import Problem
from nirom.runtime.engine import Engine
from nirom.runtime.interpolation import runner_for

Found = tuple[Basis, list[Projected], Inference]


def instant_unknowns(problem: Problem, runs: Sequence[Run], share: float) -> Flags:
    """Those of the fields whose changes between snapshots follow those of the inputs, for that `share`."""
    count, totals = problem.input_box.size, np.zeros(problem.dof)
    moves, products = np.zeros((count, count)), np.zeros((count, problem.dof))
    for run in runs:
        assert run.drive
        changes, steps = np.diff(run.load(), axis=0), np.diff(run.drive(run.times), axis=0)
        moves, products = moves + steps.T @ steps, products + steps.T @ changes
        totals = totals + np.einsum("ti,ti->i", changes, changes)
    explained = np.einsum("ki,ki->i", np.linalg.lstsq(moves, products)[0], products)
    instant = np.zeros(problem.dof, bool)
    for indices in problem.field_indices.values():
        instant[indices] = explained[indices].sum() > share * totals[indices].sum()
    return instant


class Parted:
    """Makes models in which the `instant` unknowns are read out. It keeps what it has condensed."""

    def __init__(self, task: Task, compressor: Compressor, instant: Flags) -> None:
        self._task, self._compressor, self._instant = task, compressor, instant
        self._parts: dict[Run, list[Run]] = {}

    def _part(self, runs: Sequence[Run], instant: bool) -> list[Run]:
        """The runs with the other unknowns at the reference."""

        def masked(run: Run, kept: Flags) -> Array:
            return np.where(kept, run.load(), self._compressor.reference)

        for run in runs:
            if run not in self._parts:
                self._parts[run] = [
                    replace(run, load=partial(masked, run, kept)) for kept in (~self._instant, self._instant)
                ]
        return [self._parts[run][instant] for run in runs]

    @one_thread
    def fitted(self, runs: Sequence[Run], tolerance: float) -> Found:
        """States that only lag behind the inputs are added if the readout needs them."""
        task, problem, policy = self._task, self._task.problem, self._task.policy
        read, targets = self._compressor.reduce(self._part(runs, True), None)
        bases, error, settings = [], 0.0, {}
        lags = lags_alone(problem, policy, tolerance, transients=bool(self._instant.all()))
        options: list[Dynamics | None] = [lags]
        if not self._instant.all():
            modes = task.modes and max(1, task.modes - read.modes)
            basis, projected = self._compressor.reduce(self._part(runs, False), modes)
            with task.progress.closing():
                moving = infer_driven(task, basis, projected, tolerance)
            bases, error, settings = [basis], moving.error, moving.settings
            options = [moving.model, with_lags(moving.model, lags)]
        aim, trials = policy.driven.readout_error * tolerance, list[Trial]()
        for dynamics in filter(None, options):
            if not trials or trials[0].error > aim:
                trials.append(_best_readout(task, dynamics, read, targets, aim))
        best = trials[trials[-1].error < policy.driven.lag_gain * trials[0].error]
        model = learned(best.dynamics)
        basis = _side_by_side(bases, model.states, read)
        projected = project(runs, basis, problem.field_indices)
        error = max(error, best.error, surrogate_error(runner_for(model), projected))
        task.progress.offer(Offer(basis, model, settings, error, runs[0]))
        return (
            basis,
            projected,
            Inference(model, error, settings, problem.box, np.array([run.mu for run in runs])),
        )


def _side_by_side(moving: Sequence[Basis], states: int, read: Basis) -> Basis:
    """Lags are modes too, whose vectors are zero."""
    lags = np.zeros((len(read.reference), states - sum(basis.modes for basis in moving)))
    vectors = np.hstack([*(basis.vectors for basis in moving), lags, read.vectors])
    dual = np.hstack([*(basis.dual for basis in moving), lags, read.dual])
    return Basis(read.reference, vectors, dual, read.singular_values)


def _best_readout(
    task: Task, dynamics: Dynamics, read: Basis, runs: Sequence[Projected], aim: float
) -> Trial:
    """Of the modes `read`, on which the `runs` are projected.

    It learns from the model's own paths, and so makes up for their errors.
    """
    engine, count = Engine(dynamics, task.policy.dynamics.most_steps), task.policy.driven.slopes // len(runs)
    aside = set_aside(task.problem, [run.run for run in runs], task.policy.runs.held_share)
    points, parts = [_points_of(engine, run.run) for run in runs], []
    for own, run, out in zip(points, runs, aside, strict=True):
        rows = _unambiguous(run.run, task.rng, count)
        parts.append((own[rows], run.reduced[rows], 1 / run.sizes()[rows], np.full(len(rows), not out)))
    inputs, targets, weights, taught = map(np.concatenate, zip(*parts, strict=True))
    weights /= np.median(weights)
    judges = np.flatnonzero(aside | (np.arange(len(aside)) % 3 == 0)).tolist()

    def tried(readout: Operator, settings: Any, enough: float) -> Trial:
        error = max(runs[k].error(readout.evaluate(points[k])) for k in judges)
        return Trial(read, replace(dynamics, readout=readout), error, 0.0, 0.0, settings)

    data = auto.Data(inputs[taught], targets[taught], dynamics.states, weights[taught], np.eye(read.modes))
    best = best_grown(task, data, tried, aim)
    if (readout := learned(best.dynamics).readout) and (refit := refit_of(readout)):
        again = refit(Samples(inputs, targets, False), weights)
        return replace(best, dynamics=replace(dynamics, readout=again))
    return best


def _points_of(engine: Engine, run: Run) -> Array:
    """What a readout is given at the run's times. A path that strays is held at the edge of the region."""
    assert run.drive
    dynamics, path = engine.dynamics, engine.replay(run.mu, run.times, run.drive)[0]
    mus = np.hstack([np.tile(run.mu, (len(path), 1)), run.drive(run.times)])
    return dynamics.encoding.inputs(np.nan_to_num(path).clip(dynamics.lower, dynamics.upper), None, mus)


def _unambiguous(run: Run, rng: np.random.Generator, most: int) -> Any:
    """Some rows of the run, but none on a jump: a solver may store either side of it."""
    assert run.drive
    before = np.column_stack([own.sample(run.times, "left") for own in run.drive.waveforms])
    clear = np.flatnonzero(np.isclose(before, run.drive(run.times)).all(axis=1))
    return rng.permutation(clear if 2 * len(clear) > len(run.times) else len(run.times))[: max(most, 2)]
