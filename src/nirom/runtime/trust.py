"""Which runs of a surrogate are not trusted, and the warning that says why."""

from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import describe, warn
from nirom.models.contents import Contents
from nirom.models.trust import Dips
from nirom.runtime.path import DIVERGED_AT, EXCURSION, MARGIN, STRAY, STRAY_SLACK
from nirom.runtime.scheduling import Runner, Schedule

CHUNK_BYTES = 32 * 2**20  # of reduced paths at a time


def untrusted_runs(
    contents: Contents, engine: Runner, points: Array, schedule: Schedule, reports: Array
) -> Any:
    """Whether each run (...) at `points` (..., p) is in doubt. It warns if any is."""
    box, record, model = contents.box, contents.record, contents.dynamics
    missed = bool(record.shortfall)
    past = bool(schedule.elapsed[-1] > model.span * (1 + 1e-9))
    late, margin = past and not model.onward, (past and float(model.onward)) or MARGIN
    outside, report = ~box.contains(points), reports.T  # of one run, scalars, which are quicker than arrays
    near_failure = contents.failures.doubted(box, points) if contents.failures.failed.size else False
    remote = ~(contents.coverage.contains(box.to_unit(points)) | outside) if contents.coverage else False
    astray = (report[EXCURSION] > margin) & ~(report[DIVERGED_AT] >= 0)
    overdriven = report[STRAY] > STRAY_SLACK if contents.inputs.size else False
    deep = _too_deep(contents.dips, engine, points, schedule, model.span) if contents.dips else False
    doubted = outside | astray | (near_failure | remote | deep | missed | late | overdriven)
    if doubted.any() if points.ndim > 1 else doubted:
        reasons = {
            record.shortfall: missed,
            f"the parameters leave the trained range ({box})": outside,
            f"the inputs leave the trained range ({contents.inputs})": overdriven,
            f"the simulator failed nearby (at {record.failed_places()})": near_failure,
            "the stored runs do not lie densely enough there": remote,
            f"the times pass the trained t_final = {float(model.t_final):g}": late,
            "the path leaves the sampled region": astray,
            "the state falls nearer to zero than in any run of the fit": deep,
        }
        first = describe(box.named(np.atleast_2d(points)[np.argmax(doubted)]))
        batch = f"{doubted.sum()} of {len(points)} runs (first: {first}) are"
        which = (f"The run at {first} is" if box.size else "The run is") if points.ndim == 1 else batch
        warn(f"{which} not trusted: {'; '.join(why for why, where in reasons.items() if np.any(where))}.")
    return doubted


def _too_deep(dips: Dips, engine: Runner, points: Array, asked: Schedule, span: float) -> Any:
    """That depends on the whole path, whatever times are asked for. A driven one ends with them."""
    schedule, rows = engine.schedule("auto", None, None), np.atleast_2d(points)
    if asked.feed.heads.size:
        shrink = asked.elapsed[-1] / span
        schedule = schedule._replace(elapsed=shrink * schedule.elapsed, feed=asked.feed)
    size = max(1, CHUNK_BYTES // (8 * len(schedule.times) * engine.modes))
    parts = (slice(first, first + size) for first in range(0, len(rows), size))
    depths = [dips.depths(engine.run(rows[part], schedule.part(part), None)[0]) for part in parts]
    return np.concatenate([[], *depths]).reshape(points.shape[:-1]) > dips.deepest
