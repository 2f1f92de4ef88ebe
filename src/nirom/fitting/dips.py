"""Finding out whether a surrogate has runs that dip far deeper than any that it was checked on."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.driven.exercise import cornered, exercised
from nirom.fitting.regressors.least_squares import triangle
from nirom.fitting.sampling.trajectory import spread_parameters
from nirom.fitting.task import Task
from nirom.models.contents import Contents
from nirom.models.trust import Dips
from nirom.runtime.interpolation import runner_for

SCANNED = 400  # parameters; if none comes near the limit, predictions are spared the check
NEAR = 0.5  # of the limit
ALIKE = 1.05  # ...nor if none dips over this many times as deep as those that were checked
DECAYING = 1e3  # runs that dip this deep show that errors shrink with the state, so the limit grows faster


def dips_of(contents: Contents, task: Task) -> Dips | None:
    """None if no watch is needed."""
    record, problem = contents.record, task.problem
    if record.shortfall or not 0 < record.validation_error < record.tolerance:
        return None
    engine, rng = runner_for(contents.dynamics), np.random.default_rng(record.seed)
    schedule = engine.schedule("auto", None, None)
    size = contents.dynamics.modes + 1
    gauges = np.zeros((len(problem.field_indices), size, size))
    for gauge, indices in zip(gauges, problem.field_indices.values(), strict=True):
        factor = triangle(np.column_stack([contents.reference[indices], contents.vectors[indices]]))
        gauge[: len(factor)] = factor
    dips = Dips(gauges, 0.0)

    def deepest(batches: Iterable[Array]) -> float:
        return max(np.nan_to_num(dips.depths(paths)).max() for paths in batches)

    def paths_at(mus: Array) -> Iterator[Array]:
        return (engine.run(part, schedule)[0] for part in np.array_split(mus, 1 + len(mus) // 50))

    if problem.inputs:
        runs = [*task.snapshots, *task.full.runs]
        known = deepest(engine.replay(run.mu, run.times[run.scored], run.drive)[0][None] for run in runs)
        scanned = deepest(
            [exercised(task, engine, cornered(task, task.policy.driven.exercises, rng), rng)[0]]
        )
    else:
        known = deepest(paths_at(task.succeeded))
        scanned = deepest(paths_at(spread_parameters(problem.box, SCANNED, rng)))
    limit = known * max(record.tolerance / record.validation_error, known / DECAYING)
    if scanned <= max(NEAR * limit, min(ALIKE * known, limit)):
        return None
    return replace(dips, deepest=limit)
