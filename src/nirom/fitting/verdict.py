"""The record of a fit that has ended, and what the user is told of it."""

import math
import timeit
from dataclasses import replace

import numpy as np

from nirom._util import metrics
from nirom.errors import describe, warn
from nirom.fitting.projection import fading
from nirom.fitting.task import Outcome, Task
from nirom.fom import noise
from nirom.inputs.feeds import Feed
from nirom.models.contents import Record
from nirom.models.dynamics import Dynamics
from nirom.models.trust import Failures
from nirom.problem import Problem, StoredProblem
from nirom.runtime.interpolation import runner_for

MANY_DROPPED = 0.02  # the share of the samples from which NaN is worth a warning
FADED = 1e-7  # of its peak: a state this small is lost in the errors of a solver
LONGEST_CAUSE = 2000  # characters, in the record
_REMEDIES = {
    "basis": "these modes cannot carry the dynamics more accurately. "
    "Allow more modes, declare the fields, or narrow the ranges or the time",
    "regression": "no model fits the reduced velocity, or the runs, well enough. "
    "Narrow the ranges, or check that the simulator is smooth",
    "budget": "it ran out of full runs or samples. Raise max_runs or max_samples",
    "runs": "the stored runs are too few, or too far apart",
    "times": "the runs change too much between snapshots. Store more times where they change fast",
    "time": "max_seconds ran out. Allow more, with a store so that no run is made twice",
    "interrupt": "the fit was interrupted. Let it end, with a store so that no run is made twice",
    "sensitivity": "nearby runs part ways, as in chaos, so no surrogate can follow one. "
    "End earlier, or use the simulator for statistics",
    "noise": "the simulator's own answers are not that exact. "
    "Use double precision and tighter solver settings, or ask for less",
}


def conclude(task: Task, outcome: Outcome) -> tuple[Record, Failures]:
    """Find where the simulator failed, and warn of whatever limits the result."""
    full, box, succeeded = task.full, task.problem.box, task.succeeded
    first_failure, source = full.simulator.batches.failure, task.source if task.samples_taken else None
    failed = [(mu, str(error)) for mu, error in full.failures]
    if source and not task.problem.inputs:
        failed += source.failing_parameters(Failures(full.failed, succeeded), task.max_samples - source.calls)
    seconds, engine = task.progress.elapsed, runner_for(outcome.dynamics)
    schedule, centre, drive = engine.schedule("auto", None, None), box.centre, outcome.example.drive
    if drive:
        schedule = schedule.fed(Feed.of_drives([drive], task.problem.t_initial))
    lost = full.condenser.lost if full.condenser else 0.0
    outcome = replace(outcome, validation_error=math.hypot(outcome.validation_error, lost))
    if task.tolerance and not outcome.limit and lost > task.policy.projection * task.tolerance:
        outcome = replace(outcome, limit="basis")
    record = Record(
        model=task.model,
        sampling=task.sampling,
        settings=dict(outcome.settings),
        seed=task.seed,
        tolerance=task.tolerance or math.nan,
        validation_error=outcome.validation_error,
        limit=_limit(task, outcome),
        full_runs=full.count,
        validation_runs=outcome.validation_runs,
        samples=task.samples_taken,
        dropped_samples=source.dropped if source else 0,
        fit_seconds=seconds,
        full_seconds=float(np.median(full.seconds or math.nan)),
        online_seconds=min(timeit.repeat(lambda: engine.run_one(centre, schedule), number=1, repeat=5)),
        failures=[{"mu": box.named(mu), "cause": cause[:LONGEST_CAUSE]} for mu, cause in failed],
        cross_validated=outcome.cross_validated,
        stored_runs=len(task.snapshots),
        reused_runs=full.dispatch.reused,
        suggested_runs=[] if outcome.suggested is None else list(map(box.named, outcome.suggested)),
    )
    _warn_of_accuracy(record, outcome, task.problem)
    _warn_of_failures(record, first_failure)
    if full.refusals:
        warn(
            f"The simulator failed under {len(full.refusals)} of the fit's signals, so milder ones were "
            f"used. Paths beyond those are not trusted. The first failure: {full.refusals[0]}"
        )
    return record, Failures(np.array([mu for mu, _ in failed]), succeeded) if failed else Failures()


def _limit(task: Task, outcome: Outcome) -> str:
    """The search's own, unless the simulator is too inexact for the tolerance."""
    if task.tolerance is None:
        return outcome.limit
    noisy = (
        outcome.limit in ("basis", "regression", "budget", "times", "noise")
        and not isinstance(task.problem, StoredProblem)
        and noise.in_run(outcome.example.scored_states()) > task.policy.noisy * task.tolerance
    )
    return "noise" if noisy or task.tolerance < task.full.simulator.finest else outcome.limit


def _warn_of_accuracy(record: Record, outcome: Outcome, problem: Problem) -> None:
    if record.limit:
        kind = "validation" if record.validation_runs else "estimated"
        missed = record.validation_error > record.tolerance
        verdict = "is not met" if missed else "is not assured across the parameter box"
        warn(
            f"The tolerance {record.tolerance:g} {verdict}: the {kind} error is "
            f"{record.validation_error:.2e}. The limit is the {record.limit}: {_REMEDIES[record.limit]}."
            + _likely_cause(record, outcome, problem)
        )
    elif not record.validation_runs:
        warn("No run is left to validate the surrogate. Raise max_runs, or narrow the ranges.")
    elif math.isinf(record.validation_error):
        warn("The surrogate diverged on a validation run. Try another model, or fit with a tolerance.")
    if outcome.capped:
        warn(f"The solver of {record.model} stopped at its cap on iterations, before it had converged.")


def _likely_cause(record: Record, outcome: Outcome, problem: Problem) -> str:
    """Of a miss, as sentences to add to its warning."""
    example, dynamics = outcome.example, outcome.dynamics
    if (left := fading(metrics.field_norms(example.scored_states(), problem.field_indices))) < FADED:
        return (
            f" For {describe(problem.box.named(example.mu))} the state fades to {left:.0e} of its peak, and "
            "errors are relative at each time: end earlier, or measure it from a level other than rest."
        )
    if example.drive and record.limit == "runs":
        return " Add runs under other signals: slow and fast, steps, and stays at the limits."
    if record.suggested_runs and record.limit in ("runs", "budget"):
        return f" More runs would help most at {record.suggested_places()}."
    if (
        isinstance(dynamics, Dynamics)
        and dynamics.timed
        and not dynamics.encoding.switches
        and record.limit in ("basis", "regression", "budget")
    ):
        return " If the velocity jumps in time, declare when, with `breaks`."
    return ""


def _warn_of_failures(record: Record, at_sample: Exception | None) -> None:
    if record.failures:
        warn(
            f"The simulator failed at {record.failed_places()}. The fit went on without those runs, and "
            f"predictions near them are not trusted. The first failure: {record.failures[0]['cause']}"
        )
    if record.dropped_samples > (0 if at_sample else MANY_DROPPED * record.samples):
        why = f"failed there. The first failure: {at_sample}" if at_sample else "gave no finite answer."
        warn(f"{record.dropped_samples} of {record.samples} samples were dropped, as the simulator {why}")
