"""From the model that a search has selected to the contents of a surrogate, and what the user is told."""

import math
import timeit
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import warn
from nirom.fitting.audit import audit_of, dips_of, own_times_of
from nirom.fitting.calibration import error_bars
from nirom.fitting.extremes import peaks_of
from nirom.fitting.localising import localised
from nirom.fitting.progress import Progress
from nirom.fitting.validation import Assessment, Kind
from nirom.inputs.feeds import Feed
from nirom.models.basis import Basis
from nirom.models.contents import Contents, Reduced, learned
from nirom.models.dynamics import Dynamics
from nirom.models.record import Record
from nirom.models.trust import Failures
from nirom.policy import BASIS, DESIGN, GREEDY, NOISE, SAMPLES
from nirom.problem import Problem
from nirom.reductors.dynamics import fenced, starts_on
from nirom.reductors.from_runs import best_points
from nirom.reductors.reductor import Context, Limit
from nirom.runtime.interpolation import runner_for
from nirom.runtime.jit import interpreted_seconds
from nirom.sampling import latin_hypercube
from nirom.sources.noise import noise_level
from nirom.sources.solver import SolverSource

_REMEDIES = {
    Limit.BASIS: "these modes cannot carry the solution more accurately. "
    "Allow more modes, declare the fields, or narrow the ranges or the time",
    Limit.REGRESSION: "no model fits the reduced velocity, or the runs, well enough. "
    "Narrow the ranges, or check that the simulator is smooth",
    Limit.JUMP: "the response jumps or has a kink, and very near that edge no model can tell the side. "
    "More runs narrow the doubt, and ranges that keep to one side remove it",
    Limit.BUDGET: "it ran out of full runs or samples. Raise max_runs or max_samples",
    Limit.RUNS: "the stored runs are too few, or too far apart",
    Limit.TIMES: "the runs change too much between snapshots. Store more times where they change fast; "
    "a solver must not round the times that it is asked for",
    Limit.TIME: "max_seconds ran out. Allow more, with a store so that no run is made twice",
    Limit.INTERRUPT: "the fit was interrupted. Let it end, with a store so that no run is made twice",
    Limit.SENSITIVITY: "nearby runs part ways, as in chaos, so no surrogate can follow one. "
    "End earlier, or use the simulator for statistics",
    Limit.MESH: "carrying the runs from their own meshes to one reference loses too much. "
    "Mesh more finely, move one mesh in place of meshing anew, or ask for less",
    Limit.NOISE: "the simulator's own answers are not that exact. "
    "Use double precision and tighter solver settings, or ask for less",
}
_FOR_RECORDS = {
    Limit.NOISE: "what the model misses of the record is mostly noise, which leaves that much doubt about "
    "the clean signal. Record for longer or with less noise, or ask for less",
    Limit.REGRESSION: "no larger model does better on the pieces that were held out. "
    "Record any other input that acts on the system, sample faster, or ask for less",
    Limit.RUNS: "the record is too short to settle a more accurate model",
}
# After these misses the checks still tell where the model is right.
_LOCAL = (Limit.BASIS, Limit.REGRESSION, Limit.JUMP, Limit.BUDGET, Limit.RUNS)


def contents_of_fit(context: Context, best: Assessment, limit: Limit | None, progress: Progress) -> Contents:
    """Return the surrogate's arrays in the user's own unknowns, with its record and its limits of trust."""
    source, model, box = context.source, best.candidate.model, context.problem.box
    basis, condenser = best.candidate.basis.truncated(model.modes), source.full.condenser
    starts = best.candidate.starts
    runs = (
        [*best.candidate.runs, *(own.run for own in best.checks if own.tested is best.candidate)]
        if starts
        else source.runs
    )
    if context.problem.inputs:
        model = fenced(source, learned(model), runs)
        starts = starts or starts_on(model, runs, context.rng)
    failed = [(mu, str(error)) for mu, error in source.full.failures]
    if isinstance(source, SolverSource) and source.samples and not (context.problem.inputs or source.stopped):
        known = Failures(source.full.failed, source.succeeded)
        failed += source.velocities.failing_parameters(known, source.max_samples - source.samples)
    named = [{"mu": box.named(mu), "cause": cause[:2000]} for mu, cause in failed]
    expanded = condenser.expanded(basis) if condenser else basis
    local, added = localised(context, best.candidate, expanded, best.validation_error)
    if local:
        reference, values = expanded.reference, expanded.singular_values
        del expanded  # so that only one such array is held
        expanded = Basis(reference, vectors := local.vectors(reference.size), vectors, values)
    record = replace(_record(context, best, model, limit, added), failures=named)
    error_model, spread = error_bars(context, best, bool(record.limit and record.limit != Limit.JUMP))
    is_checked = best.is_conclusive and not best.diverges and len(best.checks) >= best.wanted
    if not record.limit or (record.limit in _LOCAL and is_checked):
        mus = box.from_unit(latin_hypercube(DESIGN.pool, box.axes, np.random.default_rng(source.seed)))
        is_trusted = error_model.gain * error_model.errors(mus, box.to_unit(mus)) <= 1
        most = 1 - bool(record.limit) / len(mus)  # a band of doubt may lie between all those points
        record = replace(record, trusted_share=min(float(is_trusted.mean()), most))
    whole, table = context.norm.problem, np.column_stack([basis.reference, basis.vectors])
    functions = {name: condenser.output_weights[name] @ table for name in whole.output_functions if condenser}
    contents = assemble(whole, expanded, model, record, functions)
    return replace(
        contents,
        history=tuple(progress.history),
        failures=Failures(np.array([mu for mu, _ in failed]), source.succeeded) if failed else Failures(),
        dips=None if starts and starts.vary else dips_of(contents, basis, source, runs),
        coverage=source.coverage,
        audit=audit_of(source, best.checks),
        peaks=peaks_of(contents, source, runs),
        starts=starts,
        probes=context.norm.probes_on(basis),
        own_times=own_times_of(source, basis),
        error_model=error_model,
        spread=spread,
        local=local,
        record=replace(record, fit_seconds=progress.elapsed),
    )


def assemble(
    problem: Problem,
    basis: Basis,
    model: Reduced,
    record: Record,
    functions: Mapping[str, Array] | None = None,
) -> Contents:
    """Join a model and the first modes of its basis with what the problem says of its unknowns.

    The outputs are the linear ones, and any `functions`: for each by name, its value at the reference state
    and then that of each mode. If there are those, the extremes get rows of zeros.
    """
    vectors = basis.vectors[:, : model.modes]
    rows = {
        name: np.append(own @ basis.reference, own @ vectors) for name, own in problem.output_weights.items()
    }
    if functions is not None:
        rows = {
            name: {**rows, **functions}.get(name, np.zeros(1 + model.modes))
            for name in problem.checked_outputs
        }
    table = np.reshape(list(rows.values()), (len(rows), 1 + model.modes))
    fields = problem.field_indices if problem.has_fields else {}
    field_of = np.zeros(problem.dof if fields else 0, np.int64)
    for number, indices in enumerate(fields.values()):
        field_of[indices] = number
    return Contents(
        model,
        problem.box,
        record,
        tuple(rows),
        basis.reference,
        vectors,
        table[:, 0],
        table[:, 1:],
        absent=np.flatnonzero(False if problem.mask.absent is None else problem.mask.absent),
        field_names=tuple(fields),
        field_of=field_of,
        inputs=problem.input_box,
        geometry=problem.geometry,
    )


def _record(context: Context, best: Assessment, model: Reduced, limit: Limit | None, added: float) -> Record:
    """Return the record of the fit. The error `added` by local bases counts in that of its validation."""
    source, options, box, candidate = context.source, context.options, context.problem.box, best.candidate
    runner, drive, full = runner_for(model), candidate.runs[0].drive, source.full
    schedule, lost = runner.schedule("auto", None, None), full.condenser.lost if full.condenser else 0.0
    if drive:
        schedule = schedule.fed(Feed.of_drives([drive], context.problem.t_initial))
    centre, suggested = box.centre, []
    if candidate.refit and not drive and (limit in (Limit.BUDGET, Limit.RUNS) or source.given):
        suggested = list(best_points(candidate, source, GREEDY.suggestions))
    dropped = source.velocities.dropped if isinstance(source, SolverSource) and source.samples else 0
    return Record(
        model=options.model,
        sampling=options.sampling,
        settings=dict(candidate.settings),
        seed=options.seed,
        tolerance=options.tolerance or math.nan,
        validation_kind=str(best.kind),
        validation_runs=sum(not own.is_excused for own in best.checks),
        cross_validated=best.kind is Kind.CROSS_VALIDATED,
        checked_on_pieces=any(own.run.is_piece_of(context.problem.span) for own in best.checks),
        limit=str(_true_limit(context, best, limit, lost) or ""),
        full_runs=full.count,
        stored_runs=len(source.given),
        reused_runs=full.dispatch.reused,
        samples=source.samples,
        dropped_samples=dropped,
        full_seconds=float(np.median(full.seconds or math.nan)),
        **_timed(lambda: runner.run_one(centre, schedule)),
        suggested_runs=list(map(box.named, suggested)),
        **_measured(context, best, math.hypot(best.validation_error, lost, added)),
    )


def _timed(run: Callable[[], Any]) -> dict[str, Any]:
    seconds = min(timeit.repeat(run, number=1, repeat=4))
    before, seconds = interpreted_seconds(), min(seconds, timeit.timeit(run, number=1))
    return {"online_seconds": seconds, "timed_uncompiled": interpreted_seconds() > before}


def _measured(context: Context, best: Assessment, error: float) -> dict[str, Any]:
    """Return the entries of the record that set the checks against the tolerances.

    The `error` is on the scale of the norm. It may exceed that of the checks, by what they cannot show.
    """
    norm, checks = context.norm, [own for own in best.checks if not own.is_excused]
    stated = norm.tolerances
    found: dict[str, Any] = {
        "validation_error": error,
        "noisy": np.array(norm.names)[norm.waived > 0].tolist(),
    }
    if not stated.is_plain:
        for key, values in (("tolerances", norm.relative), ("absolute_tolerances", norm.absolute)):
            found[key] = {name: own for name, own in zip(norm.names, values.tolist(), strict=True) if own}
    if stated.stated:
        found |= {
            "validation_share": error / norm.scale,
            "failed_checks": sum(own.error > norm.scale for own in checks),
        }
    if not checks or best.diverges:
        return found
    errors, relative, largest = np.max([(own.errors, own.relative, own.largest) for own in checks], axis=0)
    held = relative[norm.relative > 0] if norm.relative.any() else relative[norm.absolute > 0]
    unseen = math.sqrt(max(error**2 - errors.max() ** 2, 0)) if math.isfinite(error) else 0
    relative_unseen = unseen * min(norm.strictness.min(), 1)
    if not math.isclose(held.max(), errors.max()):
        found["validation_error"] = math.hypot(held.max(), relative_unseen)
    if best.candidate.fold:  # its checks have lost their noise, and with it any error that the noise hides
        errors = np.hypot(errors, unseen * (norm.relative + norm.absolute > 0))
        relative = np.hypot(relative, relative_unseen)
    found["errors"] = {
        name: {"relative": float(relative[k]), "share": float(errors[k] / norm.scale)}
        | ({"largest": float(largest[k])} if k >= norm.fields or norm.absolute[k] else {})
        for k, name in enumerate(norm.names)
    }
    return found


def _true_limit(context: Context, best: Assessment, limit: Limit | None, lost: float) -> Limit | None:
    """Return the search's own limit, unless the runs were too inexact, or `lost` too much by condensing."""
    tolerance, source = context.options.tolerance, context.source
    if tolerance is None:
        return None
    if tolerance < source.finest:
        return Limit.NOISE
    vague = limit in (Limit.BASIS, Limit.REGRESSION, Limit.BUDGET, Limit.TIMES)
    if (vague or limit is Limit.NOISE) and source.remeshing_error > NOISE.limiting * tolerance:
        return Limit.MESH
    if vague and noise_level(source.full, source.full.runs) > NOISE.limiting * tolerance:
        return Limit.NOISE
    is_right_elsewhere = best.validation_error <= tolerance and limit in (
        None,
        Limit.BUDGET,
        Limit.REGRESSION,
    )
    if best.candidate.doubted and is_right_elsewhere:
        return Limit.JUMP
    return limit or (Limit.BASIS if lost > BASIS.dynamics_error * tolerance else None)


def warn_of_limits(context: Context, contents: Contents, best: Assessment, stopped: Limit | None) -> None:
    """Warn of a missed tolerance, of failures of the simulator, and of whatever else limits the result."""
    record, source = contents.record, context.source
    if record.limit:
        remedies = _REMEDIES | _FOR_RECORDS if source.is_record else _REMEDIES
        verdict = "is not met" if record.is_missed else "is not assured across the parameter box"
        trusted = f" It is trusted in {record.trusted_part} of the box." * (record.trusted_share >= 0.01)
        lacking = f" The coverage asked for takes {best.wanted} checks." * (len(best.checks) < best.wanted)
        warn(
            f"The tolerance {record.asked} {verdict}: {record.measured}. "
            f"The limit is the {record.limit}: {remedies[Limit(record.limit)]}."
            f"{_advice(contents)}{lacking}{trusted}"
        )
    elif stopped and not context.options.tolerance:
        cause = "it was interrupted" if stopped is Limit.INTERRUPT else "its time was spent"
        warn(
            f"The fit was cut short, as {cause}. "
            f"The error of its best model is about {record.validation_error:.1e}."
        )
    elif not record.validation_runs:
        warn("No run is left to validate the surrogate. Raise max_runs, or narrow the ranges.")
    elif math.isinf(record.validation_error):
        warn("The surrogate diverged on a validation run. Try another model, or fit with a tolerance.")
    if contents.needs_start:
        warn(
            "The stored runs have starts that their parameters do not tell. "
            "Predictions are trusted only with an `initial_state` or a `history`."
        )
    if best.candidate.capped:
        warn(f"The solver of {record.model} stopped at its cap on iterations, before it had converged.")
    if record.failures:
        warn(
            f"The simulator failed at {record.failed_places()}. The fit went on without those runs, and "
            f"predictions near them are not trusted. The first failure: {record.failures[0]['cause']}"
        )
    raised = source.velocities.first_failure if isinstance(source, SolverSource) and source.samples else None
    if record.dropped_samples > (0 if raised else SAMPLES.many_dropped * record.samples):
        why = f"failed there. The first failure: {raised}" if raised else "gave no finite answer."
        warn(f"{record.dropped_samples} of {record.samples} samples were dropped, as the simulator {why}")
    if refusals := source.full.refusals:
        warn(
            f"The simulator failed under {len(refusals)} of the fit's signals, so milder ones were "
            f"used. Paths beyond those are not trusted. The first failure: {refusals[0]}"
        )


def _advice(contents: Contents) -> str:
    """Return what else might mend a miss, as a sentence to add to its warning."""
    record, model = contents.record, contents.dynamics
    if contents.inputs.size and record.limit == Limit.RUNS:
        return " Add runs under other signals: slow and fast, steps, and stays at the limits."
    if record.suggested_runs and record.limit in (Limit.RUNS, Limit.BUDGET):
        return f" More runs would help most at {record.suggested_places()}."
    may_jump = isinstance(model, Dynamics) and model.timed and not model.encoding.switches
    if may_jump and record.limit in (Limit.BASIS, Limit.REGRESSION, Limit.BUDGET):
        return " If the velocity jumps in time, declare when, with `breaks`."
    return ""
