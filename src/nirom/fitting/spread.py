"""Where in a run the errors of a model lie, and how they are distributed.

An interval takes an empirical quantile of the errors over their expected size, in the manner of normalised
conformal prediction (Papadopoulos, Gammerman and Vovk, 2008).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from nirom._util import metrics
from nirom._util.checks import Array, Flags
from nirom.basis.projection import ProjectedRun
from nirom.fom.error_norm import ErrorNorm
from nirom.models.basis import Basis
from nirom.models.error_bars import LEVELS, Spread, frame_weights
from nirom.policy import CALIBRATION

Sample = tuple[Array, Array]  # errors, and the sizes that were expected of them


@dataclass(frozen=True, eq=False)
class Case:
    """A run, the `path` (time, mode) that a model in this `basis` gave, and the error it `expected`."""

    projected: ProjectedRun
    basis: Basis
    path: Array
    expected: float
    is_check: bool

    def deviations_at(self, times: Array) -> Array:
        """Return the norms (quantity, time) of its errors. A piece of a run stands for all times."""
        run, own = self.projected.run, self.projected.deviations(self.path)
        if run.is_piece_of(np.ptp(times)):
            return np.sqrt((own**2).mean(axis=1, keepdims=True)).repeat(len(times), axis=1)
        return np.array([np.interp(times, run.times[run.scored], row) for row in own])


def spread_of(norm: ErrorNorm, cases: Sequence[Case], step_error: float, unseen: float) -> Spread:
    """Return the pattern of the errors of the cases, and the quantiles of their distribution.

    No case can show the `step_error` of the full runs themselves, nor the error that is `unseen`.
    """
    times, least = norm.problem.even_times(CALIBRATION.intervals), _least_errors(norm, step_error, unseen)
    if not (cases := [own for own in cases if np.abs(own.path).max() < 1e30]):  # all have diverged
        ones = np.ones((len(least), len(LEVELS)))
        return Spread(times[:1], norm.survey.sizes[:, None], np.ones((1, norm.problem.dof)), ones, least)
    unit = norm.problem.box.to_unit(np.array([own.projected.run.mu for own in cases]))
    trends, is_check = _trends(norm, cases, unit), np.array([own.is_check for own in cases])
    errors = np.array([own.deviations_at(times) for own in cases])
    scales = np.array([[own.expected] for own in cases]) * np.exp(unit @ trends.T)
    scales[~is_check] /= _level_of_checks(errors / scales[..., None], is_check)
    variances = (_tamed(errors / scales[..., None], is_check) ** 2).mean(axis=0)
    profiles = np.sqrt(variances + CALIBRATION.blur * variances.mean(axis=1, keepdims=True))
    frames, samples = _in_cells(norm, cases, scales, times, profiles)
    samples += [(errors[:, k], scales[:, k, None] * profiles[k]) for k in range(norm.fields, len(least))]
    factors = [_factors(sample, floor, len(cases)) for sample, floor in zip(samples, least, strict=True)]
    return Spread(times, profiles, frames, np.array(factors), least, trends)


def _least_errors(norm: ErrorNorm, step_error: float, unseen: float) -> Array:
    """Return the error (quantity,) that each single value may have, whatever the cases show."""
    counts = np.ones(len(norm.names))
    counts[: norm.fields] = [len(indices) for indices in norm.problem.field_indices.values()]
    inexact = CALIBRATION.inexact * max(step_error * min(norm.strictness.min(), 1), norm.survey.precision)
    sizes = norm.magnitudes_behind(norm.survey.sizes)
    return np.hypot(inexact * sizes, unseen * norm.typical_sizes) / np.sqrt(counts)


def _trends(norm: ErrorNorm, cases: Sequence[Case], unit: Array) -> Array:
    """Return the slopes (quantity, axis) of the logarithm of the sizes that errors are relative to.

    An output follows the fields.
    """
    sizes = np.array([own.projected.limits.sizes[: norm.fields].mean(axis=1) for own in cases])
    logarithms = np.log(np.maximum(sizes, 1e-2 * np.median(sizes, axis=0)) + 1e-300)
    unit = unit - unit.mean(axis=0)
    slopes = np.linalg.solve(unit.T @ unit + 0.1 * np.eye(unit.shape[1]), unit.T @ logarithms).T.clip(-10, 10)
    return np.vstack([slopes, np.tile(slopes.mean(axis=0), (len(norm.names) - norm.fields, 1))])


def _tamed(ratios: Array, is_check: Flags) -> Array:
    """Return `ratios` (case, quantity, time), with the cases scaled down that stand out among their kind."""
    ratios = ratios.copy()
    for kind in filter(np.any, (is_check, ~is_check)):
        sizes = np.sqrt((ratios[kind] ** 2).mean(axis=2, keepdims=True))
        ratios[kind] *= metrics.ratio(sizes.clip(max=CALIBRATION.outlying * np.median(sizes, axis=0)), sizes)
    return ratios


def _level_of_checks(ratios: Array, is_check: Flags) -> Array:
    """Return the factor (quantity,) that takes the errors of left-out runs towards those of the checks."""
    if is_check.all() or not is_check.any():
        return np.ones(ratios.shape[1])
    squares = _tamed(ratios, is_check) ** 2
    checks, others = (np.sqrt(squares[kind].mean(axis=(0, 2))) + 1e-300 for kind in (is_check, ~is_check))
    return (checks / others).clip(1e-3, 1e3) ** (is_check.sum() / (is_check.sum() + CALIBRATION.prior_levels))


def _in_cells(
    norm: ErrorNorm, cases: Sequence[Case], scales: Array, times: Array, profiles: Array
) -> tuple[Array, list[Sample]]:
    """Return the frames (frame, dof), and a sample of the errors in the cells of each field."""
    dof, ends, rng = norm.problem.dof, times[[0, -1]], np.random.default_rng(0)
    count = cases[0].basis.modes // CALIBRATION.modes_per_frame
    frames, samples = np.zeros((np.clip(count, 1, min(CALIBRATION.most_frames, len(times))), dof)), []
    most, gaps = int(np.clip(CALIBRATION.most_values / (len(cases) * dof), 2, CALIBRATION.rows)), []
    for case in cases:
        run = case.projected.run
        within = run.scored & (run.times <= ends[1] + 1e-9 * np.ptp(ends))
        rows = rng.permutation(np.flatnonzero(within))[:most]
        gaps.append((run.times[rows], case.basis.lift(case.path[rows]) - run.load()[rows]))
    for field, indices in enumerate(norm.problem.field_indices.values()):
        places, parts = norm.cells(field, True), []
        picks, squares = rng.permutation(len(places))[: CALIBRATION.cells], frames[:, indices[places]]
        for (when, gap), scale in zip(gaps, scales[:, field], strict=True):
            errors, weights = norm.values_at(gap, field, places), frame_weights(when, ends, len(frames))
            sizes = scale * np.interp(when, times, profiles[field])[:, None]
            squares += weights.T @ metrics.ratio(errors, sizes) ** 2
            parts.append((np.abs(errors[:, picks]), sizes, weights))
        if len(places):
            squares += CALIBRATION.blur * (squares.mean(axis=0) + CALIBRATION.blur * squares.mean())
        frames[:, indices[places]] = shares = metrics.ratio(squares, squares.sum(axis=1, keepdims=True))
        errors, sizes, weights = map(np.concatenate, zip(*parts, strict=True))
        samples.append((errors, sizes * np.sqrt(weights @ shares[:, picks])))
    return frames, samples


def _factors(sample: Sample, least: float, cases: int) -> Array:
    """Return the factors (level,) on the expected sizes that cover the errors, as far as the cases can tell.

    Values that are exact, as on a fixed boundary, would be covered by any factor, and are left out.
    """
    ratios, levels = metrics.ratio(*sample)[sample[0] > least / 10], np.array(LEVELS)
    if not ratios.size:
        return np.zeros(len(LEVELS))
    student = stdtrit(max(cases, 2), (1 + levels) / 2) / ndtri((1 + levels) / 2)
    return np.maximum.accumulate(student * np.quantile(ratios, levels))
