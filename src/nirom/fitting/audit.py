"""What a fit leaves for judging its model later: its worst check, and how near to zero a state may fall."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.basis.projection import project
from nirom.basis.trajectories import trajectories_of
from nirom.fitting.validation import Check
from nirom.fom.runs import Run
from nirom.models.audit import DIVERGED, Audit
from nirom.models.basis import Basis
from nirom.models.contents import Contents
from nirom.models.trust import Dips, OwnTimes
from nirom.policy import AUDIT, DRIVEN
from nirom.reductors.dynamics import random_paths
from nirom.regression.least_squares import triangle
from nirom.regression.time_series import Splines
from nirom.runtime.interpolation import runner_for
from nirom.sampling import spread_parameters
from nirom.sources.source import SnapshotSource


def audit_of(source: SnapshotSource, checks: Sequence[Check]) -> Audit:
    """Return the errors of the checks, and the solver's and the model's side of the worst."""
    if not (checks := [check for check in checks if not check.is_excused]):
        return Audit(source.succeeded)
    errors = np.minimum([check.error for check in checks], DIVERGED)
    worst = checks[int(errors.argmax())]
    condenser = source.full.condenser
    whole = source.full.dispatch.problem
    run, model = worst.run, worst.tested.model
    basis, rows = worst.tested.basis.truncated(model.modes), np.flatnonzero(run.scored)
    path = runner_for(model).replay(run)[0]
    with np.errstate(all="ignore"):
        (projected,) = project([run], basis, source.full.norm, thorough=True)
        deviations, limits = projected.deviations(path), projected.limits
        # Under an absolute tolerance, the worst cell is taken to follow the norm of the error in time.
        cells = (
            deviations * metrics.ratio(projected.largest(path, deviations), deviations.max(axis=1))[:, None]
        )
        relative = metrics.ratio(deviations, limits.mean[:, rows])
        relative = np.maximum(relative, metrics.ratio(cells, limits.peak[:, None]))
        sizes = limits.sizes[:, rows]
        outputs = np.array([projected.outputs[rows], projected.decoder.outputs(path[rows])])
        sound = max(1, int(np.argmin(np.append(relative.max(axis=0) < DIVERGED, False))))
        gaps = metrics.ratio(deviations, sizes.max(axis=1, keepdims=True))[: source.full.norm.fields, :sound]
    rows, path = rows[:sound], np.nan_to_num(path, posinf=0, neginf=0)
    evenly = np.linspace(0, sound - 1, AUDIT.most_frames, dtype=int)[1:]
    frames = list(dict.fromkeys(rows[[np.nan_to_num(gaps).max(axis=0).argmax(), *evenly]].tolist()))
    frames, states = frames[: max(1, AUDIT.frame_values // whole.dof)], run.load()
    sides = np.array([states[frames], basis.lift(path[frames])])
    if condenser:
        sides = np.array(list(map(condenser.outward, sides)))
    kept = slice(None, None, -(-sound // AUDIT.most_times))
    rows = rows[kept]
    return Audit(
        source.succeeded,
        np.array([check.run.mu for check in checks]),
        errors,
        run.times[rows],
        np.nan_to_num(relative[:, :sound].max(axis=0)[kept], nan=DIVERGED, posinf=DIVERGED),
        np.nan_to_num(outputs[:, :sound][:, kept], posinf=0, neginf=0),
        run.drive(run.times[rows]) if run.drive else np.empty((0, 0)),
        run.times[frames],
        sides,
    )


def own_times_of(source: SnapshotSource, basis: Basis) -> OwnTimes | None:
    """Return the times that the solver has chosen, with the error to expect between each two of them."""
    problem, norm = source.problem, source.full.norm
    if (times := problem.own_times) is None:
        return None
    runs, between = source.runs[:: 1 + len(source.runs) // AUDIT.timed_runs], np.zeros(len(times) - 1)
    for own in trajectories_of(problem, project(runs, basis, norm))[0]:
        assert isinstance(own.curve, Splines)
        so_far = np.interp(times - times[0], own.times, np.append(0, own.curve.errors.cumsum()))
        between = np.maximum(between, np.diff(so_far) * problem.span / np.diff(times))
    return OwnTimes(times, np.nan_to_num(between / norm.scale, nan=DIVERGED, posinf=DIVERGED))


def dips_of(contents: Contents, basis: Basis, source: SnapshotSource, runs: Sequence[Run]) -> Dips | None:
    """Return how far below its peak a field may fall in a trusted run; None if no run comes near."""
    record, problem, norm = contents.record, source.problem, source.full.norm
    held = [indices for indices, tolerance in zip(norm.parts, norm.relative, strict=False) if tolerance]
    if (
        problem.steady
        or record.trusts_nothing
        or not (held and record.tolerance > 0 and record.validation_error)
    ):
        return None
    runner, rng = runner_for(contents.dynamics), np.random.default_rng(record.seed)
    size, schedule = contents.dynamics.modes + 1, runner.schedule("auto", None, None)
    gauges = np.zeros((len(held), size, size))
    for gauge, indices in zip(gauges, held, strict=True):
        factor = triangle(np.column_stack([basis.reference[indices], basis.vectors[indices]]))
        gauge[: len(factor)] = factor
    dips = Dips(gauges, 0.0, source.runs[0].floor)

    def deepest(paths: Array) -> float:
        return float(np.nan_to_num(dips.depths(paths)).max())

    def deepest_at(mus: Array) -> float:
        return max(deepest(runner.run(part, schedule)[0]) for part in np.array_split(mus, 1 + len(mus) // 50))

    if problem.inputs:
        known = max(deepest(runner.replay(run)[0][None, run.scored]) for run in runs)
        scanned = deepest(random_paths(source, runner, DRIVEN.paths, rng)[1])
    else:
        known = deepest_at(source.succeeded)
        scanned = deepest_at(spread_parameters(problem.box, AUDIT.scanned, rng))
    limit = known * max(norm.relative.max() / record.validation_error, AUDIT.alike, known / AUDIT.decaying)
    return (
        None if scanned <= max(limit / 2, min(AUDIT.alike * known, limit)) else replace(dips, deepest=limit)
    )
