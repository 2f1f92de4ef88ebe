"""Dynamics from the slopes of runs. The model and its regularisation are chosen by integrating."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, repeat, zip_longest
from typing import Any

import numpy as np

from nirom._util.checks import Array, Flags
from nirom._util.threads import one_thread
from nirom.fitting.course import Offer
from nirom.fitting.driven import growing
from nirom.fitting.driven.exercise import long_reach
from nirom.fitting.driven.growing import Refit
from nirom.fitting.methods import step_errors
from nirom.fitting.parametric import encoding_for, initial_operator
from nirom.fitting.projection import Projected, surrogate_error
from nirom.fitting.regressors import auto, tuning
from nirom.fitting.regressors.training import train
from nirom.fitting.sampling import design
from nirom.fitting.sampling.box import bounding_box
from nirom.fitting.sampling.samples import Samples
from nirom.fitting.task import Task
from nirom.fitting.trials import Trial, best_of
from nirom.fitting.whole_runs.cleaning import noise_level
from nirom.fitting.whole_runs.libraries import LIBRARIES, RIDGES, libraries_for, ridge_path, terms_of
from nirom.fitting.whole_runs.slopes import slopes_of, start_of
from nirom.fitting.whole_runs.tracks import Track, tracks_of
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.contents import learned
from nirom.models.dynamics import Dynamics
from nirom.models.encoding import Encoding
from nirom.models.forms import Operator
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.parameters import Box
from nirom.problem import Problem
from nirom.runtime.engine import Engine

Choice = tuple[Operator, dict[str, Any], Refit | None]


@dataclass(frozen=True, eq=False)
class Inference:
    """Learned dynamics, and their worst `error` on runs that they were not trained on."""

    model: Dynamics
    error: float
    settings: dict[str, Any]
    box: Box
    mus: Array

    def errors(self, mus: Array) -> Array:
        return np.full(len(mus), self.error)

    def most_telling(self, pool: Array, count: int) -> Array:
        """Those farthest from the runs."""
        return self.box.from_unit(design.farthest(self.box.to_unit(pool), self.box.to_unit(self.mus), count))


@one_thread
def infer(task: Task, basis: Basis, tracks: Sequence[Track], gauge: Array, tolerance: float) -> Inference:
    """Train on most runs, and choose on the others. The choice is then trained on all, if that holds."""
    problem, policy, goal = task.problem, task.policy.runs, task.policy.goal * tolerance
    aside = set_aside(problem, [track.projected.run for track in tracks], policy.held_share)
    held, taught = (
        [t for t, out in zip(tracks, aside, strict=True) if out == side] for side in (True, False)
    )
    judges = [t.projected for t in (*held[: policy.judges], *taught[: policy.judges])]
    most = task.policy.driven.slopes if problem.inputs else policy.slopes
    count = task.samples or (most if task.model == "auto" else policy.regressor_slopes)
    encoding = encoding_for(problem, 0)
    if problem.initial_state is None:
        starts = [start_of(runs, gauge, encoding) for runs in (taught, tracks)]
    else:
        accuracy = task.policy.dynamics.initial_error * tolerance
        starts = [initial_operator(problem, basis, encoding, accuracy, task.rng)] * 2
    everything = [track.projected for track in tracks]
    tried = _trial_maker(task, basis, everything, encoding, tolerance)
    slopes = {
        timed: slopes_of(taught, gauge, count, encoding, timed)
        for timed in (False, True)[bool(encoding.switches) :]
    }
    if problem.inputs and task.model == "auto":
        best, refit = _grown(task, slopes, partial(tried, starts[0], judges), goal)
    else:
        best, refit = _chosen(_series(task, slopes, len(taught)), partial(tried, starts[0], judges), goal)
    chosen, settings = learned(best.dynamics), {**best.settings}
    final = tried(starts[1], everything, chosen.velocity, settings, np.inf)
    error = max(best.error, final.error)
    if refit:
        velocity = refit(*slopes_of(tracks, gauge, count, encoding, chosen.timed))
        again = tried(starts[1], everything, velocity, settings, final.error)
        final = min(final, again, key=lambda trial: trial.error)
    if final.error <= goal and not problem.inputs:
        final = step_errors.loosened(final, everything, goal, task.policy.dynamics)
    mus = np.array([track.mu for track in tracks])
    return Inference(learned(final.dynamics), max(error, final.error), settings, problem.box, mus)


def infer_driven(task: Task, basis: Basis, runs: Sequence[Projected], tolerance: float) -> Inference:
    """Slopes magnify noise, so noisy runs are thinned."""
    noisy = noise_level(task.problem, [run.run for run in runs]) > task.policy.driven.noisy * tolerance
    tracks = tracks_of(task.problem, runs, basis.modes, DEFAULT_INTERVALS if noisy else np.inf)
    return infer(task, basis, *tracks, tolerance)


def _trial_maker(
    task: Task, basis: Basis, runs: Sequence[Projected], encoding: Encoding, tolerance: float
) -> Callable[..., Trial]:
    """All trials share the region and the step errors that `runs` call for."""
    policy, sampled = task.policy.runs, task.policy.dynamics
    steps = step_errors.allowed(policy.step_error * min(tolerance, sampled.loosest), runs, sampled)
    region = _region([run.reduced for run in runs], policy.region)

    def tried(
        start: Operator, judges: Sequence[Projected], velocity: Operator, settings: Any, enough: float
    ) -> Trial:
        dynamics = Dynamics(velocity, start, *region, task.problem.t_final, 0, *steps, encoding)
        engine = Engine(dynamics, sampled.most_steps)
        if (error := surrogate_error(engine, judges, enough)) < enough:
            task.progress.offer(Offer(basis, dynamics, settings, error, judges[0].run))
        return Trial(basis, dynamics, error, engine.cost, 0.0, settings)

    return tried


def _chosen(
    groups: Iterator[Iterator[Choice]], tried: Callable[..., Trial], goal: float
) -> tuple[Trial, Refit | None]:
    """The most accurate, of the groups up to the first that meets the goal."""
    refits: dict[Trial, Refit | None] = {}
    lowest = np.inf
    for group in groups:
        for velocity, settings, refit in group:
            trial = tried(velocity, settings, max(lowest, goal))
            refits[trial], lowest = refit, min(lowest, trial.error)
        if lowest <= goal:
            break
    best = best_of(refits, min(goal, lowest))
    return best, refits[best]


def _grown(
    task: Task, slopes: dict[bool, tuple[Samples, Array]], tried: Callable[..., Trial], goal: float
) -> tuple[Trial, Refit | None]:
    """For a driven problem: without the time, unless that is far better."""
    policy, best = task.policy.driven, None

    def is_steady(trial: Trial) -> bool:
        return long_reach(task, learned(trial.dynamics), policy.steady) < np.inf

    for samples, weights in slopes.values():
        if not best or best.error > goal:
            families = growing.FAMILIES[: 1 if best else None]
            trial = growing.best_grown(task, data_of(samples, weights), tried, goal, is_steady, families)
            best = trial if not best or trial.error < policy.timed_gain * best.error else best
    assert best
    return best, growing.refit_of(learned(best.dynamics).velocity)


def data_of(samples: Samples, weights: Array) -> auto.Data:
    return auto.Data(samples.inputs, samples.targets, samples.modes, weights, np.eye(samples.modes))


def set_aside(problem: Problem, runs: Sequence[Run], share: float) -> Flags:
    """Every few runs, counted from the middle of the box outwards, so that the outermost are trained on.

    So are the stays of a driven problem, which reach farthest.
    """
    remoteness = np.linalg.norm(problem.box.to_unit(np.array([run.mu for run in runs])) - 0.5, axis=1)
    stays = np.array(
        [run.drive is not None and not np.ptp(run.drive(run.times), axis=0).any() for run in runs]
    )
    ranks = np.argsort(np.lexsort([remoteness, stays]))
    return (ranks % round(1 / share) == 0) & (ranks < len(runs) - 1) & (~stays | (ranks == 0))


def _region(paths: Sequence[Array], shares: tuple[float, float]) -> tuple[Array, Array]:
    lower, upper = bounding_box(paths)
    more = shares[0] * (upper - lower) + shares[1] * (upper - lower).max()
    return lower - more, upper + more


def _series(task: Task, slopes: dict[bool, tuple[Samples, Array]], runs: int) -> Iterator[Iterator[Choice]]:
    """Groups of models, the cheapest first. `slopes` are the samples without and with the time."""
    if task.model != "auto":
        yield from (_named(task, samples) for samples, _ in slopes.values())
        return
    ladders = [zip(libraries_for(*pair, runs), repeat(pair)) for pair in slopes.values()]
    for (name, terms), pair in filter(None, chain.from_iterable(zip_longest(*ladders))):
        yield _ridges(name, terms, *pair)
    tiny = all(terms_of(LIBRARIES[0], samples, runs) is None for samples, _ in slopes.values())
    for family in auto.FAMILIES if task.method == "dynamics" else auto.FAMILIES[:tiny]:  # these take long
        for samples, weights in slopes.values():
            data = data_of(samples, weights)
            yield ((made.operator, {**made.settings}, None) for made in auto.grow(family, data, task.rng))


def _ridges(name: str, terms: Any, samples: Samples, weights: Array) -> Iterator[Choice]:
    def refit(ridge: float, more: Samples, theirs: Array) -> Operator:
        return next(ridge_path(terms, more, theirs, np.array([ridge])))

    for ridge, velocity in zip(RIDGES.tolist(), ridge_path(terms, samples, weights), strict=True):
        yield velocity, {"family": name, "ridge": ridge}, partial(refit, ridge)


def _named(task: Task, samples: Samples) -> Iterator[Choice]:
    def refit(settings: dict[str, Any], more: Samples, _: Array) -> Operator:
        return train(task.model, more, settings, task.seed).operator

    for settings in tuning.open_choices(task.model, task.settings):
        yield refit(settings, samples, np.empty(0)), settings, partial(refit, settings)
