"""Finding out whether a surrogate has runs that dip far deeper than any that it was checked on."""

from dataclasses import replace

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.regressors.least_squares import triangle
from nirom.fitting.sampling.trajectory import spread_parameters
from nirom.model.contents import Contents
from nirom.model.trust import Dips
from nirom.online.player import runner_for
from nirom.problem import Problem

SCANNED = 400  # parameters; if none comes near the limit, predictions are spared the check
NEAR = 0.5  # of the limit
ALIKE = 1.05  # ...nor if none dips over this many times as deep as those that were checked
DECAYING = 1e3  # runs that dip this deep show that errors shrink with the state, so the limit grows faster


def dips_of(contents: Contents, problem: Problem, checked: Array) -> Dips | None:
    """None if no watch is needed. `checked` are the parameters (run, p) of the full runs."""
    record = contents.record
    if record.shortfall or not 0 < record.validation_error < record.tolerance:
        return None
    engine = runner_for(contents.dynamics)
    schedule = engine.schedule("auto", None, None)
    size = contents.dynamics.modes + 1
    gauges = np.zeros((len(problem.field_indices), size, size))
    for gauge, indices in zip(gauges, problem.field_indices.values(), strict=True):
        factor = triangle(np.column_stack([contents.reference[indices], contents.vectors[indices]]))
        gauge[: len(factor)] = factor
    dips = Dips(gauges, 0.0)

    def deepest(mus: Array) -> float:
        parts = np.array_split(mus, 1 + len(mus) // 50)
        return max(np.nan_to_num(dips.depths(engine.run(part, schedule)[0])).max() for part in parts)

    known = deepest(checked)
    limit = known * max(record.tolerance / record.validation_error, known / DECAYING)
    scanned = deepest(spread_parameters(problem.box, SCANNED, np.random.default_rng(record.seed)))
    if scanned <= max(NEAR * limit, min(ALIKE * known, limit)):
        return None
    return replace(dips, deepest=limit)
