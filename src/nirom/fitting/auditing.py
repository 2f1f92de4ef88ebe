"""Keeping what the checks of a model showed, for its report."""

import numpy as np

from nirom._util import metrics
from nirom.fitting.projection import project
from nirom.fitting.task import Task
from nirom.models.audit import DIVERGED, Audit
from nirom.models.contents import Reduced
from nirom.runtime.interpolation import runner_for

MOST_FRAMES = 4
FRAME_VALUES = 4000  # in all frames, if there are several: they should not outweigh the basis
MOST_TIMES = 1000


def audit_of(task: Task, model: Reduced) -> Audit:
    checks = task.progress.checks_of(model)
    if not checks:
        return Audit(task.succeeded)
    errors = np.minimum([check.error for check in checks], DIVERGED)
    worst, condenser, whole = checks[errors.argmax()], task.full.condenser, task.full.dispatch.problem
    run, basis = worst.run, worst.basis.truncated(worst.model.modes)
    path = runner_for(worst.model).replay(run.mu, run.times, run.drive)[0]
    rows = np.flatnonzero(run.scored)
    with np.errstate(all="ignore"):
        (projected,) = project([run], basis, task.problem.field_indices)
        relative = projected.errors(path)
        sound = max(1, int(np.argmin(np.append(relative.max(axis=0) < DIVERGED, False))))
        sizes = metrics.yardsticks(projected.norms[:, rows])
        gaps = (relative * sizes)[:, :sound] / sizes.max(axis=1, keepdims=True).clip(1e-300)
    rows, path = rows[:sound], np.nan_to_num(path, posinf=0, neginf=0)
    evenly = np.linspace(0, sound - 1, MOST_FRAMES, dtype=int)[1:]
    frames = list(dict.fromkeys(rows[[np.nan_to_num(gaps).max(axis=0).argmax(), *evenly]].tolist()))
    frames, states = frames[: max(1, FRAME_VALUES // whole.dof)], run.load()
    sides = np.array([states[frames], basis.lift(path[frames])])
    weights = np.array(list(whole.output_weights.values())).reshape(-1, whole.dof)
    if condenser:
        sides, weights = np.array(list(map(condenser.outward, sides))), condenser.inward(weights)
    kept = slice(None, None, -(-sound // MOST_TIMES))
    rows = rows[kept]
    outputs = (states @ weights.T)[rows], weights @ basis.reference + path[rows] @ (weights @ basis.vectors).T
    return Audit(
        task.succeeded,
        np.array([check.run.mu for check in checks]),
        errors,
        run.times[rows],
        np.nan_to_num(relative[:, :sound].max(axis=0)[kept], nan=DIVERGED, posinf=DIVERGED),
        np.array(outputs),
        run.drive(run.times[rows]) if run.drive else np.empty((0, 0)),
        run.times[frames],
        sides,
    )
