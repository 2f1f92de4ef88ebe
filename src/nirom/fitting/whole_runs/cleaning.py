"""Taking noise from stored runs: first the directions that hold nothing else, then the rest in time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from nirom._util import metrics
from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.fitting.reduction import field_scales, per_unknown
from nirom.fom.runs import Run
from nirom.models.basis import Basis, StreamingPod
from nirom.problem import Problem

FEWEST_TIMES = 16  # with fewer, noise cannot be told from a fast change
WHITE = 1.3  # noise shows alike in differences of all orders: to within this factor, in the 4th and 8th
FAINT = 0.03  # of the tolerance: less noise is left in
WITNESSES = 5  # runs, at most, in which it is measured
MOST_DIRECTIONS = 120
SIGNAL = 2.0  # a direction is kept if it holds so many times the energy of its noise
MOST_SPLINES = 200
PERSISTENT = 0.3  # the correlation from one snapshot to the next, above chance, that shows a signal
UNSEEN = 3  # a smoothed field within so many times its remaining noise is zero


@one_thread
def cleaned(problem: Problem, runs: Sequence[Run], level: float, tolerance: float) -> tuple[list[Run], float]:
    """The runs without their noise of that `level`; and the error that it leaves in all of them alike."""
    fields, some = problem.field_indices, _some(runs)
    if level < FAINT * tolerance:
        return list(runs), 0.0
    reference = np.mean([run.load().mean(axis=0, dtype=np.float64) for run in some], axis=0)
    scales = per_unknown(problem, field_scales(problem, some, reference))
    stream = StreamingPod(reference, min(MOST_DIRECTIONS, problem.dof), None, scales)
    for run in runs:
        stream.add(run.load())
    basis = stream.basis()
    paths = [basis.project(run.load()) for run in runs]
    variances = [_variances(run.times, path, 6) for run, path in zip(runs, paths, strict=True)]
    energy = np.mean([(path**2).mean(axis=0) for path in paths], axis=0)
    basis = basis.truncated(
        1 + int(np.flatnonzero(energy > SIGNAL * np.mean(variances, axis=0)).max(initial=0))
    )
    common = level * np.sqrt((basis.modes + 1) * (problem.dof - basis.modes) / problem.dof / stream.snapshots)
    made = []
    for run, path, own in zip(runs, paths, variances, strict=True):
        smooth, left = _smoothed(run.times, path[:, : basis.modes], own[: basis.modes])
        states = basis.lift(smooth)
        norms = metrics.field_norms(states, fields)
        unsure = [np.sqrt(left @ (basis.vectors[indices] ** 2).sum(axis=0)) for indices in fields.values()]
        unsure = np.hypot(unsure, common * norms.mean(axis=1, keepdims=True))
        zero = (norms < UNSEEN * unsure) | (metrics.field_norms(run.load(), fields) == 0)
        made.append(replace(run, load=partial(_lifted, problem, basis, smooth, zero)))
        if _is_systematic(problem, run.load() - made[-1].load()):
            return list(runs), 0.0
    return made, float(2 * common)


def _is_systematic(problem: Problem, removed: Array) -> bool:
    """Whether what was removed (time, dof) persists, as noise does not: then a feature went with it."""
    parts = (removed[:, indices] for indices in problem.field_indices.values())
    return any(np.vdot(x[1:], x[:-1]) > (PERSISTENT + 3 / np.sqrt(x.size)) * np.vdot(x, x) for x in parts)


def noise_level(problem: Problem, runs: Sequence[Run]) -> float:
    """The relative noise of the noisiest field, where it is white."""
    if not runs or min(len(run.times) for run in runs) < FEWEST_TIMES:
        return 0.0
    rough, fine = np.median([_relative_noise(problem, run) for run in _some(runs)], axis=0)
    return float(np.where((rough < WHITE * fine) & (fine < WHITE * rough), fine, 0).max())


def _some(runs: Sequence[Run]) -> Sequence[Run]:
    return runs[:: 1 + len(runs) // WITNESSES]


def _lifted(problem: Problem, basis: Basis, path: Array, zero: Array) -> Array:
    states = basis.lift(path)
    for indices, rows in zip(problem.field_indices.values(), zero, strict=True):
        states[np.ix_(rows, indices)] = 0
    return states


def _relative_noise(problem: Problem, run: Run) -> Array:
    """(2, field): by differences of the two orders."""
    states = np.asarray(run.load(), dtype=np.float64)
    deviations = np.sqrt([_variances(run.times, states, order) for order in (4, 8)])
    sizes = np.median(metrics.field_norms(states, problem.field_indices), axis=1)
    return metrics.ratio(metrics.field_norms(deviations, problem.field_indices).T, sizes)


def _variances(times: Array, values: Array, order: int) -> Array:
    """Of the white noise in each column of `values` (time, n). The median passes over fronts and jumps."""
    windows = np.lib.stride_tricks.sliding_window_view((times - times[0]) / np.ptp(times), order + 1)
    apart = (windows[:, :, None] - windows[:, None]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / (apart + np.eye(order + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences = sum(weights[:, k, None] * values[k : k + len(weights)] for k in range(order + 1))
    return np.median(np.square(differences), axis=0) / 0.455  # the median of a squared normal variable


def _smoothed(times: Array, values: Array, variances: Array) -> tuple[Array, Array]:
    """Penalised splines through each column, by Stein's estimate of their error; and the variance left.

    The knots crowd towards the start, where runs tend to change fastest.
    """
    count = min(len(times), MOST_SPLINES)
    shares = np.interp(np.linspace(0, 1, count - 2) ** 1.5, np.linspace(0, 1, len(times)), times)
    design = BSpline.design_matrix(times, np.pad(shares, 3, mode="edge"), 3).toarray()
    rough = np.diff(np.eye(count), 3, axis=0)
    seen, axes = linalg.eigh(design.T @ design, design.T @ design + rough.T @ rough)
    seen, axes = seen[seen > 1e-10].clip(max=1), axes[:, seen > 1e-10]
    shapes = design @ axes / np.sqrt(seen)  # orthonormal
    amounts = shapes.T @ values
    kept = seen / (seen + np.logspace(-6, 10, 49)[:, None] * (1 - seen))
    risks = (1 - kept) ** 2 @ amounts**2 + 2 * np.outer(kept.sum(axis=1), variances)
    best = kept[risks.argmin(axis=0)].T
    return shapes @ (best * amounts), shapes**2 @ best**2 * variances
