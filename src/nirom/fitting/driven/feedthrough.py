"""Fields that answer at once to the inputs, as a battery's voltage does to its current.

No velocity can follow them. So they get modes of their own, which are read out from the other modes.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nirom._util.checks import Array, Flags
from nirom._util.threads import one_thread
from nirom.fitting.course import Offer
from nirom.fitting.driven.growing import best_grown
from nirom.fitting.driven.lags import lags_alone, with_lags
from nirom.fitting.projection import Projected, project, surrogate_error
from nirom.fitting.regressors import auto
from nirom.fitting.task import Task
from nirom.fitting.trials import Trial
from nirom.fitting.whole_runs.compression import Compressor
from nirom.fitting.whole_runs.inferring import Inference, infer, set_aside
from nirom.fitting.whole_runs.tracks import tracks_of
from nirom.model.basis import Basis
from nirom.model.contents import learned
from nirom.model.dynamics import Dynamics
from nirom.model.forms import Operator
from nirom.online.engine import Engine
from nirom.online.player import runner_for
from nirom.problem import Problem
from nirom.simulator.runs import Run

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
        task, problem, policy = self._task, self._task.problem, self._task.policy
        read = self._compressor.reduce(self._part(runs, True), None)[0]
        bases, floor, settings = [read], 0.0, {}
        lags = lags_alone(problem, policy, tolerance, transients=bool(self._instant.all()))
        options: list[Dynamics | None] = [lags]
        if not self._instant.all():
            modes = task.modes and max(1, task.modes - read.modes)
            basis, projected = self._compressor.reduce(self._part(runs, False), modes)
            with task.progress.closing():
                moving = infer(task, basis, *tracks_of(problem, projected, basis.modes), tolerance)
            bases, floor, settings = [basis, read], moving.error, moving.settings
            options = [moving.model, with_lags(moving.model, lags)]
        best: _Readouts | None = None
        for dynamics in filter(None, options):
            if not best or best.trial.error > max(
                policy.driven.ample * policy.goal * tolerance, policy.headroom * floor
            ):
                other = _Readouts(task, runs, dynamics, bases, tolerance)
                best = (
                    other
                    if not best or other.trial.error < policy.driven.lag_gain * best.trial.error
                    else best
                )
        assert best
        model = learned(best.trial.dynamics)
        error = max(floor, best.trial.error, surrogate_error(runner_for(model), best.runs))
        task.progress.offer(Offer(best.basis, model, settings, error, runs[0]))
        return (
            best.basis,
            best.runs,
            Inference(model, error, settings, problem.box, np.array([run.mu for run in runs])),
        )


class _Readouts:
    """The search for a readout of `dynamics`, whose modes and then those to be read are in `bases`."""

    def __init__(
        self, task: Task, runs: Sequence[Run], dynamics: Dynamics, bases: Sequence[Basis], tolerance: float
    ) -> None:
        self._task, self._dynamics, self._goal = task, dynamics, task.policy.goal * tolerance
        lags = np.zeros((task.problem.dof, dynamics.states - sum(basis.modes for basis in bases[:-1])))
        vectors, dual = (
            np.hstack([*(getattr(basis, key) for basis in bases[:-1]), lags, getattr(bases[-1], key)])
            for key in ("vectors", "dual")
        )
        self.basis = Basis(bases[0].reference, vectors, dual, bases[0].singular_values)
        self.runs = project(runs, self.basis, task.problem.field_indices)

    @cached_property
    def trial(self) -> Trial:
        """It learns from the model's own paths, and so makes up for their errors."""
        task, states, engine = self._task, self._dynamics.states, Engine(self._dynamics)
        aside = set_aside(task.problem, [run.run for run in self.runs], task.policy.runs.held_share)
        points = [self._points(engine, run) for run in self.runs]
        taught = [
            (own[rows], run.reduced[rows, states:], 1 / run.sizes()[rows])
            for own, run, out in zip(points, self.runs, aside, strict=True)
            if not out
            and (rows := _unambiguous(run.run, task.rng, task.policy.driven.slopes // len(points))).size
        ]
        inputs, targets, weights = map(np.concatenate, zip(*taught, strict=True))
        judges = np.flatnonzero(aside | (np.arange(len(aside)) % 3 == 0))

        def tried(readout: Operator, settings: Any, enough: float) -> Trial:
            paths = (np.hstack([points[k][:, :states], readout.evaluate(points[k])]) for k in judges)
            error = max(self.runs[k].error(path) for k, path in zip(judges, paths, strict=True))
            return Trial(self.basis, replace(self._dynamics, readout=readout), error, 0.0, 0.0, settings)

        data = auto.Data(inputs, targets, states, weights / np.median(weights), np.eye(targets.shape[1]))
        return best_grown(task, data, tried, task.policy.driven.ample * self._goal)

    def _points(self, engine: Engine, projected: Projected) -> Array:
        run = projected.run
        assert run.drive
        path = engine.replay(run.mu, run.times, run.drive)[0]
        path = np.where(np.isfinite(path), path, projected.reduced[:, : path.shape[1]])
        mus = np.hstack([np.tile(run.mu, (len(path), 1)), run.drive(run.times)])
        return self._dynamics.encoding.inputs(path, None, mus)


def _unambiguous(run: Run, rng: np.random.Generator, most: int) -> Any:
    """Some rows of the run, but none on a jump: a solver may store either side of it."""
    assert run.drive
    before = np.column_stack([own.sample(run.times, "left") for own in run.drive.waveforms])
    clear = np.flatnonzero(np.isclose(before, run.drive(run.times)).all(axis=1))
    return rng.permutation(clear if 2 * len(clear) > len(run.times) else len(run.times))[: max(most, 2)]
