"""The paper's recipe: POD of the corner runs, one round of samples, one regressor."""

from nirom.fitting.assembly import INITIAL_ACCURACY, initial_operator, plain_dynamics
from nirom.fitting.projection import as_paths, project
from nirom.fitting.reduction import plain_basis
from nirom.fitting.regressors.tuning import tuned
from nirom.fitting.sampling import design, trajectory
from nirom.fitting.sampling.box import bounding_box, sample_box
from nirom.fitting.sampling.samples import require_enough
from nirom.fitting.task import Job, Outcome

SAMPLES = 1000
VALIDATION_RUNS = 5


def follow_recipe(job: Job, modes: int) -> Outcome:
    problem, rng = job.problem, job.rng
    checks = (
        min(VALIDATION_RUNS, max(1, job.full.left // 3))
        if not job.snapshots
        else min(VALIDATION_RUNS, job.full.left)
    )
    runs = job.first_runs(
        design.corners(problem.box.size, rng, min(design.MOST_CORNERS, job.full.left - checks))
    )
    basis = plain_basis(problem, runs, modes)
    projected, timed = project(runs, basis, problem.field_indices), job.depends_on_time(runs)
    region = bounding_box(run.reduced for run in projected)
    count = min(job.samples or SAMPLES, job.max_samples - job.oracle.calls)
    job.announce("sampling")
    if job.sampling == "box":
        points = design.maximin(count, basis.modes + timed + problem.box.size, rng)
        samples = sample_box(job.oracle, basis, region, points, timed)
    else:
        states, times, mus = trajectory.between(
            as_paths(projected, job.full.times, basis.modes), problem.box, count, rng
        )
        states = trajectory.offset(states, region[1] - region[0], False, rng)
        samples = job.oracle.sample(basis, states, times, mus, timed)
        region = bounding_box([states, *region])
    samples = samples.finite()
    require_enough(len(samples), count)
    job.announce("regression")
    settings, fitted = tuned(job.model, samples, job.settings, job.seed)
    initial = initial_operator(problem, basis, INITIAL_ACCURACY, rng)
    dynamics = plain_dynamics(problem, fitted.operator, initial, region, job.oracle.map_steps)
    error = job.validate(basis, dynamics, checks)[0] if checks else float("nan")
    return Outcome(basis, dynamics, settings, error, checks, capped=fitted.capped)
