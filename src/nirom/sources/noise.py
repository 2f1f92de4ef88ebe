"""Measuring the noise in runs, and taking it out: by a truncated POD, and then by smoothing in time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from nirom._util import metrics
from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.basis.pod import field_scales, per_unknown, pod
from nirom.fom.runs import FullRuns, Run
from nirom.models.basis import Basis
from nirom.policy import NOISE
from nirom.problem import Problem


def noise_level(full: FullRuns, runs: Sequence[Run]) -> float:
    """Return the relative noise of the noisiest field, as some unknowns of some of the runs show it.

    Noise is white: it shows alike in differences of all orders in time, and for most of the time. A front
    passes each unknown in a moment. In the coordinates of a condensed problem it would be everywhere at all
    times, so the user's own unknowns are looked at.
    """
    if not runs or min(len(run.times) for run in runs) < NOISE.fewest_times:
        return 0.0
    fields, rng, found = full.dispatch.problem.field_indices.values(), np.random.default_rng(0), []
    picks = [rng.permutation(len(indices))[: NOISE.measured_unknowns] for indices in fields]
    for run in _some(runs):
        states = run.load()
        if full.condenser:
            parts = full.condenser.some_unknowns(states, picks)
        else:
            parts = [
                np.asarray(states[:, own[pick]], np.float64) for own, pick in zip(fields, picks, strict=True)
            ]
        found.append([_relative_noise(run.times, part) for part in parts])
    rough, fine = np.median(found, axis=0).T
    return float(np.where((rough < NOISE.white * fine) & (fine < NOISE.white * rough), fine, 0).max())


@one_thread
def denoised(
    problem: Problem, runs: Sequence[Run], level: float, tolerance: float
) -> tuple[list[Run], float]:
    """Return the runs without their noise of that `level`, and the error that it leaves in all alike."""
    fields, some = problem.field_indices, _some(runs)
    if level < NOISE.faint * tolerance:
        return list(runs), 0.0
    reference = np.mean([run.load().mean(axis=0, dtype=np.float64) for run in some], axis=0)
    scales = per_unknown(problem, field_scales(problem, some, reference))
    basis = pod((run.load() for run in runs), reference, NOISE.most_modes, None, scales)
    paths = [basis.project(run.load()) for run in runs]
    variances = [_variances(run.times, path, 6) for run, path in zip(runs, paths, strict=True)]
    energy = np.mean([(path**2).mean(axis=0) for path in paths], axis=0)
    modes = 1 + int(np.flatnonzero(energy > NOISE.signal * np.mean(variances, axis=0)).max(initial=0))
    basis, snapshots = basis.truncated(modes), sum(map(len, paths))
    common = level * np.sqrt((modes + 1) * (problem.dof - modes) / problem.dof / snapshots)
    made = []
    for run, path, own in zip(runs, paths, variances, strict=True):
        smooth, left = _smoothed(run.times, path[:, :modes], own[:modes])
        norms = metrics.field_norms(basis.lift(smooth), fields)
        unsure = [np.sqrt(left @ (basis.vectors[indices] ** 2).sum(axis=0)) for indices in fields.values()]
        unsure = np.hypot(unsure, common * norms.mean(axis=1, keepdims=True))
        zero = (norms < NOISE.unseen * unsure) | (metrics.field_norms(run.load(), fields) == 0)
        made.append(replace(run, load=partial(_lifted, problem, basis, smooth, zero)))
        if _persists(problem, run.load() - made[-1].load()):
            return list(runs), 0.0
    return made, float(2 * common)


def _persists(problem: Problem, removed: Array) -> bool:
    """Return whether what was removed (time, dof) is correlated in time. Then a feature went with it."""
    parts = (removed[:, indices] for indices in problem.field_indices.values())
    return any(np.vdot(x[1:], x[:-1]) > (NOISE.persistent + 3 / x.size**0.5) * np.vdot(x, x) for x in parts)


def _some(runs: Sequence[Run]) -> Sequence[Run]:
    return runs[:: 1 + len(runs) // NOISE.measured_runs]


def _lifted(problem: Problem, basis: Basis, path: Array, zero: Array) -> Array:
    states = basis.lift(path)
    for indices, rows in zip(problem.field_indices.values(), zero, strict=True):
        states[np.ix_(rows, indices)] = 0
    return states


def _relative_noise(times: Array, states: Array) -> Array:
    """Return the noise (2,) that differences of the fourth and the eighth order show in one field."""
    deviations = np.sqrt([_variances(times, states, order).sum() for order in (4, 8)])
    return metrics.ratio(deviations, np.median(metrics.row_norms(states), keepdims=True))


def _variances(times: Array, values: Array, order: int) -> Array:
    """Return that of the white noise in each column of `values` (time, n). The median passes over jumps."""
    windows = np.lib.stride_tricks.sliding_window_view((times - times[0]) / np.ptp(times), order + 1)
    apart = (windows[:, :, None] - windows[:, None]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / (apart + np.eye(order + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences = sum(weights[:, k, None] * values[k : k + len(weights)] for k in range(order + 1))
    return np.median(np.square(differences), axis=0) / 0.455  # the median of a squared normal variable


def _smoothed(times: Array, values: Array, variances: Array) -> tuple[Array, Array]:
    """Fit penalised splines to each column (Eilers and Marx, 1996), and return the variance left too.

    Stein's estimate of the error chooses each penalty. The knots crowd towards the start, where runs tend
    to change fastest.
    """
    count = min(len(times), NOISE.most_splines)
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
