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
from nirom.fom.noise import in_series, variances
from nirom.fom.runs import FullRuns, Run
from nirom.models.basis import Basis
from nirom.policy import NOISE
from nirom.problem import Problem


def noise_level(full: FullRuns, runs: Sequence[Run]) -> float:
    """Return the error that their noise gives the runs, as some unknowns of some of them show it.

    In the coordinates of a condensed problem a front would seem to be noise, as it is everywhere at all
    times. So the user's own unknowns are looked at.
    """
    if not runs or min(len(run.times) for run in runs) < NOISE.fewest_times:
        return 0.0
    fields, rng, found = full.dispatch.problem.field_indices.values(), np.random.default_rng(0), []
    picks = [rng.permutation(len(indices))[: NOISE.measured_unknowns] for indices in fields]
    for run in _some(runs):
        states = run.load()
        parts = [full.norm.values_at(states, field, pick) for field, pick in enumerate(picks)]
        sizes = [np.median(metrics.row_norms(part)) for part in parts]
        found.append(metrics.ratio(np.array([in_series(run.times, part) for part in parts]), np.array(sizes)))
    return float((np.median(found, axis=0) / full.norm.strictness).max())


@one_thread
def denoised(full: FullRuns, runs: Sequence[Run], level: float) -> tuple[list[Run], float]:
    """Return the runs without their noise of that `level`, and the error that it leaves in all alike."""
    problem, some = full.problem, _some(runs)
    fields = problem.field_indices
    if level < NOISE.faint * full.norm.scale:
        return list(runs), 0.0
    reference = np.mean([run.load().mean(axis=0, dtype=np.float64) for run in some], axis=0)
    scales = per_unknown(problem, field_scales(problem, some, reference))
    basis = pod((run.load() for run in runs), reference, NOISE.most_modes, None, scales)
    paths = [basis.project(run.load()) for run in runs]
    noises = [variances(run.times, path, 6) for run, path in zip(runs, paths, strict=True)]
    energy = np.mean([(path**2).mean(axis=0) for path in paths], axis=0)
    modes = 1 + int(np.flatnonzero(energy > NOISE.signal * np.mean(noises, axis=0)).max(initial=0))
    basis, snapshots = basis.truncated(modes), sum(map(len, paths))
    common = level * np.sqrt((modes + 1) * (problem.dof - modes) / problem.dof / snapshots)
    made = []
    for run, path, own in zip(runs, paths, noises, strict=True):
        smooth, left = _smoothed(run.times, path[:, :modes], own[:modes])
        norms = metrics.field_norms(basis.lift(smooth), fields)
        unsure = [np.sqrt(left @ (basis.vectors[indices] ** 2).sum(axis=0)) for indices in fields.values()]
        unsure = np.hypot(unsure, common * full.norm.strictness.min() * norms.mean(axis=1, keepdims=True))
        zero = (norms < NOISE.unseen * unsure) | (metrics.field_norms(run.load(), fields) == 0)
        made.append(replace(run, load=partial(_lifted, problem, basis, smooth, zero), raw=run))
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


def _smoothed(times: Array, values: Array, noises: Array) -> tuple[Array, Array]:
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
    risks = (1 - kept) ** 2 @ amounts**2 + 2 * np.outer(kept.sum(axis=1), noises)
    best = kept[risks.argmin(axis=0)].T
    return shapes @ (best * amounts), shapes**2 @ best**2 * noises
