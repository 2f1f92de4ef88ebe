"""Which runs of a surrogate diverged or are not trusted, and the errors and warnings that say why."""

from functools import reduce
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.errors import DivergenceError, describe, warn
from nirom.models.contents import Contents
from nirom.models.dynamics import Dynamics
from nirom.models.steady import SteadyModel
from nirom.models.trust import Dips
from nirom.runtime.estimates import Estimator, estimate
from nirom.runtime.path import DIVERGED_AT, EXCURSION, MARGIN, STRAY, STRAY_SLACK, UNCONVERGED
from nirom.runtime.scheduling import Runner, Schedule
from nirom.runtime.starting import UNSTATED, Start

CHUNK_BYTES = 32 * 2**20  # of reduced paths at a time

_estimators = WeakKeyDictionary[Contents, Estimator | None]()


def report_trouble(contents: Contents, points: Array, reports: Array) -> None:
    """Raise an error if a single run diverged. Warn if some of a batch did, or if a path is suspect."""
    model = contents.dynamics
    if (diverged := reports[..., DIVERGED_AT] >= 0).any():
        _report_divergence(contents, points, reports, np.flatnonzero(diverged))
    if not isinstance(model, Dynamics):
        return
    # Trees and neighbours cycle across their jumps as a matter of course, within the size of a jump.
    if (most := reports[..., UNCONVERGED].max(initial=0)) and model.velocity.differentiable:
        warn(f"The iteration of backward Euler did not converge in {most:.0f} steps. Take more steps.")
    if model.fence and (reports[..., EXCURSION] >= model.fence).any():
        warn("A path went far beyond the trained region, and was held back there. It is not to be trusted.")


def _report_divergence(contents: Contents, points: Array, reports: Array, runs: Indices) -> None:
    model, first = contents.dynamics, runs[0]
    place = contents.box.named(np.atleast_2d(points)[first])
    if isinstance(model, SteadyModel):
        time, remedy = None, "Stay in the trained range, or refit."
        what = f"have no finite value and are NaN; the first is run {first},"
    else:
        time = float(model.t_initial + np.atleast_2d(reports)[first, DIVERGED_AT])
        remedy = "Stay in the trained range, take more steps, or refit."
        what = f"diverged and are NaN from then on; the first is run {first}, at t = {time:.6g}"
    if points.ndim == 1:
        raise DivergenceError("The surrogate", time, place, remedy)
    warn(f"{len(runs)} of {len(points)} runs {what} for {describe(place)}.")


class Verdict(NamedTuple):
    """For each run (...): whether it is not trusted, its estimated error over what is allowed, and the error
    to expect on the scale of the fit."""

    untrusted: Any
    estimated: Any
    expected: Any


def verdict_on(
    contents: Contents,
    runner: Runner,
    points: Array,
    schedule: Schedule,
    reports: Array,
    start: Start | None = None,
) -> Verdict:
    """Judge each run (...) at `points` (..., p), and warn if any is not trusted."""
    doubts = doubts_about(contents, start, points.shape[:-1])
    if (
        not doubts
        and points.size == contents.box.size
        and (sure := _plainly_trusted(contents, points, schedule, reports))
    ):
        return sure
    box, record, model = contents.box, contents.record, contents.dynamics
    span, onward = (0.0, 0.0) if isinstance(model, SteadyModel) else (model.span, model.onward)
    missed, (estimated, expected) = record.trusts_nothing, _estimates(contents, points)
    if between := contents.own_times.error_at(schedule.times) if contents.own_times else 0.0:
        assert contents.error_model
        estimated = np.hypot(estimated, between)
        expected = np.hypot(expected, between / contents.error_model.gain)
    past = bool(schedule.elapsed[-1] > span * (1 + 1e-9))
    late, margin = past and not onward, (past and float(onward)) or MARGIN
    outside, report = ~box.contains(points), reports.T  # of one run, scalars, which are quicker than arrays
    near_failure = contents.failures.doubted(box, points) if contents.failures.failed.size else False
    remote = ~(contents.coverage.contains(box.to_unit(points)) | outside) if contents.coverage else False
    astray = (report[EXCURSION] > margin) & ~(report[DIVERGED_AT] >= 0)
    overdriven = report[STRAY] > STRAY_SLACK if contents.inputs.size else False
    deep = _too_deep(contents.dips, runner, points, schedule) if contents.dips else False
    unknown = outside | astray | (near_failure | remote | deep | missed | late | overdriven)
    unknown = reduce(np.logical_or, doubts.values(), unknown)
    inexact = estimated > 1 if contents.error_model else False
    untrusted = unknown | inexact
    if untrusted.any() if points.ndim > 1 else untrusted:
        reasons = {
            record.shortfall: missed or (record.shortfall and np.any(inexact)),
            f"the estimated error is up to {np.max(estimated):.2g} times what is allowed": inexact & ~unknown,
            "the solver's results lie too far apart in time to vouch for the times between": between > 0.5
            and inexact,
            f"the parameters leave the trained range ({box})": outside,
            f"the inputs leave the trained range ({contents.inputs})": overdriven,
            f"the simulator failed nearby (at {record.failed_places()})": near_failure,
            "the stored runs do not lie densely enough there": remote,
            f"the times pass the trained t_final = {runner.t_final:g}": late,
            "the path leaves the sampled region": astray,
            "the state falls nearer to zero than in any run of the fit": deep,
            **doubts,
        }
        first = describe(box.named(np.atleast_2d(points)[np.argmax(untrusted)]))
        batch = f"{untrusted.sum()} of {len(points)} runs (first: {first}) are"
        which = (f"The run at {first} is" if box.size else "The run is") if points.ndim == 1 else batch
        warn(f"{which} not trusted: {'; '.join(why for why, where in reasons.items() if np.any(where))}.")
    lost = (untrusted & ~(estimated > 1)) | (report[DIVERGED_AT] >= 0)
    return Verdict(untrusted, np.where(lost, np.inf, estimated), expected)


def doubts_about(contents: Contents, start: Start | None, lead: tuple[int, ...]) -> dict[str, Any]:
    """Return each reason to doubt the start of some run, with flags of the shape `lead`."""
    if start is None:
        return {UNSTATED: np.ones(lead, bool)} if contents.needs_start else {}
    return {
        why: np.broadcast_to(own if lead else own[0], lead) for why, own in start.doubts.items() if own.any()
    }


def _plainly_trusted(contents: Contents, point: Array, schedule: Schedule, report: Array) -> Verdict | None:
    """Return the verdict on one run that raises no doubt of any kind, or else None. This only saves time."""
    if contents not in _estimators:
        is_plain = not (contents.dips or contents.failures.failed.size or contents.record.trusts_nothing)
        _estimators[contents] = Estimator.of(contents) if is_plain else None
    if not (estimator := _estimators[contents]) or not (model := contents.error_model):
        return None
    entries, own = report.ravel().tolist(), contents.own_times
    is_late = not contents.steady and schedule.elapsed[-1] > contents.transient().span * (1 + 1e-9)
    if is_late or entries[DIVERGED_AT] >= 0 or entries[EXCURSION] > MARGIN or entries[STRAY] > STRAY_SLACK:
        return None
    if (
        own and schedule.times is not own.times and own.error_at(schedule.times)
    ) or not contents.box.contains(point):
        return None
    expected, remoteness = estimate.run(*estimator, point.ravel())
    estimated, lead = float(model.gain) * expected, point.shape[:-1]
    if not estimated <= 1 or (contents.coverage and not remoteness <= contents.coverage.remotest):
        return None
    return Verdict(np.zeros(lead, bool), np.array(estimated, ndmin=len(lead)), np.array([expected]))


def _estimates(contents: Contents, points: Array) -> tuple[Any, Any]:
    """A model of an earlier release knows only its worst validation error."""
    record, lead = contents.record, points.shape[:-1]
    if not (model := contents.error_model):
        return np.full(lead, record.validation_error / record.tolerance), None
    mus = np.atleast_2d(points)
    expected = model.errors(mus, contents.box.to_unit(mus).clip(-1e3, 1e3))
    return (model.gain * expected).reshape(lead), expected


def _too_deep(dips: Dips, runner: Runner, points: Array, asked: Schedule) -> Any:
    """Return whether each run dips too deep on its whole path."""
    schedule, rows = runner.whole_run(asked), np.atleast_2d(points)
    size = max(1, CHUNK_BYTES // (8 * len(schedule.times) * runner.modes))
    parts = (slice(first, first + size) for first in range(0, len(rows), size))
    depths = [dips.depths(runner.run(rows[part], schedule.part(part), None)[0]) for part in parts]
    return np.concatenate([[], *depths]).reshape(points.shape[:-1]) > dips.deepest
