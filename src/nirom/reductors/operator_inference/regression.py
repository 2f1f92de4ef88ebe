"""Regression on the slopes of runs. The terms and the regularisation are chosen by integrating."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, repeat, zip_longest
from typing import Any

import numpy as np

from nirom import sampling
from nirom._util.checks import Array, Flags
from nirom._util.threads import one_thread
from nirom.basis.projection import ProjectedRun, model_error
from nirom.basis.trajectories import Trajectory
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.dynamics import Dynamics, stack_inputs
from nirom.models.encoding import Encoding
from nirom.models.forms import Operator, Polynomial, monomials
from nirom.policy import DRIVEN, DYNAMICS, INFERENCE, PAPER, SEARCH
from nirom.problem import Problem
from nirom.reductors.dynamics import Trial, cost_of, engine_of, loosened, reach, step_errors
from nirom.reductors.operator_inference.libraries import libraries_for, ridge_path, terms_of
from nirom.reductors.parametric import encoding_for, initial_of_runs, initial_operator
from nirom.reductors.reductor import Context
from nirom.regression import training
from nirom.regression.forward_selection import FAMILIES, Data, Family, grow
from nirom.regression.training import Samples

Slopes = tuple[Samples, Array]  # samples of the velocity, and their weights
Refit = Callable[[Samples, Array], Operator]  # makes the same model again from other slopes
Choice = tuple[Operator, Mapping[str, Any], Refit | None]  # a velocity, its settings, and how to refit it
Try = Callable[[Operator, Mapping[str, Any], float], Trial]  # it may stop at an error that is enough
AFFINE = [family for family in FAMILIES if family.degree == 1]


@one_thread
def infer(
    context: Context,
    basis: Basis,
    runs: Sequence[Trajectory],
    metric: Array,
    goal: float,
    note: Callable[[Trial], None],
) -> Trial:
    """Train on most runs, and choose on the others. The choice is then trained on all, if that holds.

    The error of the result is the worst on any run, before or after that. Each model that is the best so far
    is passed to `note`.
    """
    problem, options, tolerance = context.problem, context.options, goal / SEARCH.goal
    aside = set_aside(problem, [run.projected.run for run in runs])
    held, taught = (
        [run for run, out in zip(runs, aside, strict=True) if out == side] for side in (True, False)
    )
    judges = [run.projected for run in (*held[: INFERENCE.judges], *taught[: INFERENCE.judges])]
    count = options.samples or (
        INFERENCE.slopes[bool(problem.inputs)] if options.model == "auto" else PAPER.samples
    )
    encoding, everything = encoding_for(problem, 0), [run.projected for run in runs]
    if problem.initial_state is None:
        first, last = (_initial_state(some, metric, encoding) for some in (taught, runs))
    else:
        first = last = initial_operator(
            problem, basis, encoding, DYNAMICS.initial_error * tolerance, context.rng
        )
    lower, upper = sampling.bounding_box([run.reduced for run in everything])
    more = DYNAMICS.room[0] * (upper - lower) + DYNAMICS.room[1] * (upper - lower).max()
    rest = (
        lower - more,
        upper + more,
        problem.t_final,
        0,
        *step_errors(INFERENCE.step_error, tolerance, everything),
    )

    def tried(
        start: Operator, on: Sequence[ProjectedRun], velocity: Operator, settings: Any, enough: float
    ) -> Trial:
        engine = engine_of(Dynamics(velocity, start, *rest, encoding))
        error = model_error(engine, on, enough)
        if (
            error < enough
            and not problem.inputs
            and reach(context.source, engine.dynamics, INFERENCE.paths) == np.inf
        ):
            error = np.inf
        trial = Trial(engine.dynamics, error, goal, cost_of(engine), settings)
        if error < enough:
            note(trial)
        return trial

    slopes = [
        _slopes(taught, metric, count, encoding, timed) for timed in (False, True)[bool(encoding.switches) :]
    ]
    if problem.inputs and options.model == "auto":
        best, refit = _by_forward_selection(context, slopes, partial(tried, first, judges), goal)
    else:
        best, refit = _by_groups(_groups(context, slopes, len(taught)), partial(tried, first, judges), goal)
    final = tried(last, everything, best.dynamics.velocity, best.settings, np.inf)
    error = max(best.error, final.error)
    if refit:
        velocity = refit(*_slopes(runs, metric, count, encoding, best.dynamics.timed))
        final = min(
            final, tried(last, everything, velocity, best.settings, final.error), key=lambda own: own.error
        )
    if final.error <= goal and not problem.inputs:
        final = loosened(final, everything)
    return replace(final, error=max(error, final.error))


def set_aside(problem: Problem, runs: Sequence[Run]) -> Flags:
    """Flag every few runs, counted from the middle of the box outwards, so that the outermost are trained on.

    So are the stays of a driven problem, which reach farthest.
    """
    remoteness = np.linalg.norm(problem.box.to_unit(np.array([run.mu for run in runs])) - 0.5, axis=1)
    stays = np.array(
        [run.drive is not None and not np.ptp(run.drive(run.times), axis=0).any() for run in runs]
    )
    ranks = np.argsort(np.lexsort([remoteness, stays]))
    return (ranks % INFERENCE.held_every == 0) & (ranks < len(runs) - 1) & (~stays | (ranks == 0))


def _by_groups(groups: Iterable[Iterable[Choice]], tried: Try, goal: float) -> tuple[Trial, Refit | None]:
    """Return the most accurate model, of the groups up to the first that meets the goal."""
    refits, lowest = dict[Trial, Refit | None](), math.inf
    for group in groups:
        for velocity, settings, refit in group:
            trial = tried(velocity, settings, max(lowest, goal))
            refits[trial], lowest = refit, min(lowest, trial.error)
        if lowest <= goal:
            break
    best = min(refits, key=lambda trial: trial.error)
    return best, refits[best]


def _groups(context: Context, slopes: Sequence[Slopes], runs: int) -> Iterator[Iterable[Choice]]:
    """Yield groups of models, the cheapest first. `slopes` are those without and with the time."""
    options = context.options

    def named(settings: Any, samples: Samples, _: Array) -> Operator:
        return training.train(options.model, samples, settings, options.seed).operator

    def damped(terms: Any, ridge: float, samples: Samples, weights: Array) -> Operator:
        return next(ridge_path(terms, samples, weights, [ridge]))

    if options.model != "auto":
        choices = training.open_choices(options.model, options.settings)
        for pair in slopes:
            yield ((named(own, *pair), own, partial(named, own)) for own in choices)
        return
    by_size = zip_longest(*(zip(libraries_for(*pair, runs), repeat(pair)) for pair in slopes))
    for (name, terms), pair in filter(None, chain.from_iterable(by_size)):
        path = zip(INFERENCE.ridges, ridge_path(terms, pair[0], pair[1], INFERENCE.ridges), strict=True)
        yield ((made, {"family": name, "ridge": own}, partial(damped, terms, own)) for own, made in path)
    tiny = all(terms_of("bilinear", samples, runs) is None for samples, _ in slopes)
    for family in FAMILIES if options.method == "dynamics" else FAMILIES[:tiny]:  # these take long
        for pair in slopes:
            yield ((made.operator, made.settings, None) for made in grow(family, _data(*pair), context.rng))


def _data(samples: Samples, weights: Array) -> Data:
    return Data(samples.inputs, samples.targets, samples.modes, weights, np.eye(samples.modes))


def _by_forward_selection(
    context: Context, slopes: Sequence[Slopes], tried: Try, goal: float
) -> tuple[Trial, Refit | None]:
    """Return driven dynamics that do not depend on the time, unless some that do are far better."""

    def is_stable(trial: Trial) -> bool:
        return reach(context.source, trial.dynamics, DRIVEN.long_paths) < np.inf

    best = best_grown(_data(*slopes[0]), tried, goal, context.rng, is_stable)
    if best.error > goal and len(slopes) > 1:
        timed = best_grown(_data(*slopes[1]), tried, goal, context.rng, is_stable, AFFINE[:1])
        best = timed if timed.error < DRIVEN.timed_gain * best.error else best
    return best, refit_of(best.dynamics.velocity)


def best_grown(
    data: Data,
    tried: Try,
    goal: float,
    rng: np.random.Generator,
    is_stable: Callable[[Trial], bool] = bool,
    families: Iterable[Family] = AFFINE,
) -> Trial:
    """Return the first model that is stable and well within the goal, or else the most accurate.

    The models grow term by term, as few terms generalise best from driven runs: each run shows one set of
    parameters, so a full library has many terms that only tell the runs apart.
    """
    trials: list[Trial] = []
    for family in families:
        lowest, idle = math.inf, 0
        for made in grow(family, data, rng):
            trials.append(trial := tried(made.operator, made.settings, max(lowest, goal)))
            if trial.error <= DRIVEN.ample * goal and is_stable(trial):
                return trial
            gained = trial.error < SEARCH.progress * lowest or made.columns < DRIVEN.small_model
            lowest, idle = min(lowest, trial.error), 0 if gained else idle + 1
            if idle >= DRIVEN.patience or made.columns > DRIVEN.most_columns:
                break
        if good := sorted((trial for trial in trials if trial.error <= goal), key=lambda trial: trial.error):
            return next(filter(is_stable, good), good[0])
    return min(trials, key=lambda trial: trial.error)


def refit_of(operator: Operator) -> Refit | None:
    """Return what fits the terms of a polynomial again, by least squares."""
    if not isinstance(form := operator.form, Polynomial):
        return None

    def refit(samples: Samples, weights: Array) -> Operator:
        columns = monomials((samples.inputs - operator.shift) * operator.gain, form.exponents)
        columns *= weights[:, None]
        sizes = np.linalg.norm(columns, axis=0).clip(1e-300)
        found = np.linalg.lstsq(columns / sizes, samples.targets * weights[:, None], 1e-10)[0]
        return replace(operator, form=Polynomial(form.exponents, found / sizes[:, None]))

    return refit


def _slopes(runs: Sequence[Trajectory], metric: Array, count: int, encoding: Encoding, timed: bool) -> Slopes:
    """Return about `count` samples of the velocity, midway between snapshots, and their weights (sample,).

    A slope's error is estimated by a spline of lower degree. It is large where a transient is not resolved.
    Driven runs weigh most where they are slow: a misfit there lasts, and shifts where the system settles.
    """
    parts, each = [], max(count // len(runs), 2)
    for number, run in enumerate(runs):
        middles = (run.times[:-1] + run.times[1:]) / 2
        times = middles[np.unique(((np.arange(each) + number * 0.618 % 1) * len(middles) / each).astype(int))]
        slopes, sizes, mus = run.curve(times, 1), run.sizes_at(times), np.tile(run.mu, (len(times), 1))
        errors = np.linalg.norm(run.rougher()(times, 1) - slopes, axis=1) / sizes
        if drive := run.projected.run.drive:
            mus = np.hstack([mus, drive(times + encoding.t_initial)])
        parts.append((run.curve(times), times, mus, slopes, sizes, errors))
    values, times, mus, slopes, sizes, errors = map(np.concatenate, zip(*parts, strict=True))
    back, bearable = np.linalg.inv(metric), np.quantile(errors, INFERENCE.inexact) + 1e-9 / times.max()
    weights = 1 / (sizes * np.maximum(errors, bearable))
    if runs[0].projected.run.drive and (speeds := np.linalg.norm(slopes, axis=1) / sizes).any():
        weights /= speeds + DRIVEN.slow * speeds.mean() + DRIVEN.clear * np.median(errors)
    inputs = stack_inputs(values @ back, times + encoding.t_initial if timed else None, mus)
    return Samples(inputs, slopes @ back, timed).encoded(encoding), weights / np.median(weights)


def _initial_state(runs: Sequence[Trajectory], metric: Array, encoding: Encoding) -> Operator:
    starts = np.vstack([run.curve(np.zeros(1)) for run in runs]) @ np.linalg.inv(metric)
    return initial_of_runs(encoding.features(np.array([run.mu for run in runs])), starts)[0]
