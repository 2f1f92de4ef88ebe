"""What every integrator does with its path: watch it, and write it out."""

import math
from typing import NamedTuple

from nirom.runtime.algebra import Model, Pointer, copy
from nirom.runtime.jit import inlined, inner
from nirom.runtime.simd import at

# The entries of a run's report. Its times, like all in compiled code, count from t_initial.
# IMPLICIT_FROM is when it left the explicit scheme.
# STRAY is how far an input left its range, as a share of that.
DIVERGED_AT, UNCONVERGED, EXCURSION, IMPLICIT_FROM, STRAY = range(5)
REPORT_SIZE = 5
BLOWN_UP = 1e8  # half-widths of the sampled region
MARGIN = 1.25  # ...within which a path is trusted
STRAY_SLACK = 1e-9  # for round-off


class Path(NamedTuple):
    """Where a run goes: the states `out` (rows, state) at `times`, its report, and where steps end."""

    times: Pointer
    rows: int
    out: Pointer
    report: Pointer
    stops: Pointer


@inlined
def start_report(report: Pointer) -> None:
    report[DIVERGED_AT] = report[IMPLICIT_FROM] = math.nan
    report[UNCONVERGED] = report[EXCURSION] = report[STRAY] = 0.0


@inlined
def watch(model: Model, path: Path, x: Pointer) -> bool:
    """Note how far `x` lies from the middle of the sampled region, and hold it within any fence.

    False if it has blown up.
    """
    plan, _, reals, _, _ = model
    middle, reach, report = at(reals, plan.middle), at(reals, plan.reach), path.report
    for i in range(plan.states):
        excursion = abs(x[i] - middle[i]) * reach[i]
        if not excursion <= report[EXCURSION]:
            if not excursion < BLOWN_UP:
                return False
            report[EXCURSION] = min(excursion, reals[plan.fence])
            if excursion > reals[plan.fence]:
                x[i] = middle[i] + (x[i] - middle[i]) * reals[plan.fence] / excursion
    return True


@inlined
def write(model: Model, path: Path, row: int, x: Pointer) -> None:
    """Rows are written in order, so whole vectors may spill into those still to come."""
    states, width = model.plan.states, model.width
    if (path.rows - row) * states >= width:
        copy(x, width, at(path.out, row * states))
    else:
        for i in range(states):
            path.out[row * states + i] = x[i]


@inner
def abandon(model: Model, path: Path, row: int, t: float) -> None:
    """Record a divergence at `t`, and fill the rows from `row` on with NaN."""
    path.report[DIVERGED_AT] = t
    for i in range(row * model.plan.states, path.rows * model.plan.states):
        path.out[i] = math.nan
