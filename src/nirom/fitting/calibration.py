"""The error bars of a model, calibrated on runs that it was not made from.

The estimator of the search tells how the error varies across the box, and the checks set its level. They and
the model's own runs, each left out in turn, are also the cases from which its intervals are made.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from nirom._util.checks import Array
from nirom.basis.projection import project
from nirom.fitting.spread import Case, spread_of
from nirom.fitting.validation import Assessment, Check, Kind
from nirom.fom.runs import Run
from nirom.models.error_bars import ErrorModel, LocalError, Spread
from nirom.policy import CALIBRATION, NORM
from nirom.reductors.reductor import Candidate, Context, Limit
from nirom.regression.gaussian_process import mean_of_others
from nirom.runtime.interpolation import runner_for

_RANGE = 1e-14, 1e3  # of errors: round-off, and what stands for a run that diverged


def error_bars(context: Context, best: Assessment, has_missed: bool) -> tuple[ErrorModel, Spread]:
    """Return how large the errors of the selected model are across the box, and where they lie in a run."""
    candidate, box, full = best.candidate, context.problem.box, context.source.full
    estimator = cache(lambda model: _estimator(model, context))
    checks = [own for own in best.checks if not own.is_excused]
    mus = np.reshape([own.run.mu for own in checks], (len(checks), box.size))
    errors, unit = np.clip([own.error for own in checks], *_RANGE), box.to_unit(mus)
    expected = np.clip(
        [estimator(own.tested)[0].errors(mus[[k]], unit[[k]])[0] for k, own in enumerate(checks)], *_RANGE
    )
    factor = math.exp(np.log(errors / expected).sum() / (len(checks) + CALIBRATION.prior_checks))
    model, left_out = estimator(candidate)
    causes = [Limit.TIMES, *[Limit.NOISE] * (best.kind is not Kind.HELD_OUT)]  # new runs show their noise
    unseen = math.hypot(
        *(candidate.floors.get(own, 0.0) for own in causes), full.condenser.lost if full.condenser else 0
    )
    # The checks of a fold are harder than any query, unless the model is no worse between its runs.
    heeded = np.array([own.tested is candidate or not candidate.estimator for own in checks], bool)
    pieces = []
    for k, piece in enumerate(model.pieces):
        own = heeded & (model.sides(mus)[0] == k)
        piece = piece.calibrated(factor, mus[own], unit[own], errors[own])
        pieces.append(replace(piece, floor=math.hypot(piece.floor, unseen)))
    # Where checks were far off without the estimator expecting it, all estimates are raised to match.
    allowed = context.options.tolerance or CALIBRATION.unstated
    surprises = np.append(errors * (errors > allowed) / (factor * expected), 0)
    surprise = np.quantile(surprises, CALIBRATION.surprises) / CALIBRATION.cautious[1]
    gain = max(CALIBRATION.cautious[has_missed], surprise) / allowed
    cases = _own_cases(context, candidate, np.clip(factor * left_out, *_RANGE))
    cases += _check_cases(context, checks, factor * expected)
    spread = spread_of(context.norm, cases, full.accuracy, unseen)
    return replace(model, pieces=tuple(pieces), gain=gain), spread


def noise_in(candidate: Candidate, context: Context, is_stalled: bool) -> Array:
    """Return the typical error (quantity,) of each quantity whose guard fails by what must be mere noise.

    That is tiny beside the quantity, and is found all over the box. Either many runs have taught nothing of
    it, or the search `is_stalled`. The result is zero for every other quantity.
    """
    norm, (least, each) = context.norm, NORM.waiving_runs
    guards, sizes = norm.guards(), norm.scale * norm.magnitudes_behind(norm.survey.sizes)
    tiny, small = NORM.waivable[0] * sizes, NORM.waivable[is_stalled or not context.source.spare] * sizes
    is_early = len(candidate.runs) < least + each * context.problem.axes
    if is_early or not ((guards > 0) & (guards < small)).any():
        return np.zeros(len(guards))
    cases = _own_cases(context, candidate, np.ones(len(candidate.runs)))
    typical = np.median([own.projected.deviations(own.path).mean(axis=1) for own in cases], axis=0)
    is_erratic = (typical > NORM.unlearned * norm.survey.variations) & (typical < small)
    fails = (guards > 0) & (NORM.noise * typical > guards)
    return np.where(fails & (is_erratic | (is_stalled & (typical < tiny))), typical, 0)


def _left_out(candidate: Candidate) -> Sequence[tuple[Run, Array]]:
    if candidate.left_out:
        return candidate.left_out()
    runner = runner_for(candidate.model)
    return [(run, runner.replay(run)[0]) for run in candidate.runs]


def _estimator(candidate: Candidate, context: Context) -> tuple[ErrorModel, Array]:
    """Return a model's own estimator, and the errors (run,) that it expects of its runs if each is left out.

    For learned dynamics it is a local mean of the errors on their runs.
    """
    if candidate.estimator:
        return candidate.estimator.stored(), candidate.estimator.left_out_errors()
    runs, paths = zip(*_left_out(candidate), strict=True)
    projected = project(runs, candidate.basis.truncated(candidate.model.modes), context.norm)
    errors = np.clip([own.error(path) for own, path in zip(projected, paths, strict=True)], *_RANGE)
    unit = context.problem.box.to_unit(np.array([run.mu for run in runs]))
    return ErrorModel((LocalError(None, 0.0, errors, unit),)), mean_of_others(unit, errors)


def _some(count: int) -> list[int]:
    """Return the numbers of as many of so many runs as are used, evenly spread."""
    return np.linspace(0, count - 1, min(count, CALIBRATION.most_cases)).round().astype(int).tolist()


def _own_cases(context: Context, candidate: Candidate, expected: Array) -> list[Case]:
    found, basis = _left_out(candidate), candidate.basis.truncated(candidate.model.modes)
    rows = _some(len(found))
    projected = project([found[k][0] for k in rows], basis, context.norm)
    return [Case(own, basis, found[k][1], expected[k], False) for k, own in zip(rows, projected, strict=True)]


def _check_cases(context: Context, checks: Sequence[Check], expected: Array) -> list[Case]:
    cases, rows = [], _some(len(checks))
    for tested in dict.fromkeys(checks[k].tested for k in rows):
        runner, basis = runner_for(tested.model), tested.basis.truncated(tested.model.modes)
        own = [k for k in rows if checks[k].tested is tested]
        for k, projected in zip(own, project([checks[k].run for k in own], basis, context.norm), strict=True):
            run = projected.run
            cases.append(Case(projected, basis, runner.replay(run)[0], expected[k], True))
    return cases
