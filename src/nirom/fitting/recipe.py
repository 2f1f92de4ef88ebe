"""The paper's recipe: POD of the corner runs, one round of samples, one regressor."""

from nirom.fitting.assembly import plain_dynamics
from nirom.fitting.parametric import INITIAL_ACCURACY, encoding_for, initial_operator
from nirom.fitting.projection import as_paths, project
from nirom.fitting.reduction import plain_basis
from nirom.fitting.regressors.tuning import tuned
from nirom.fitting.sampling import design, trajectory
from nirom.fitting.sampling.box import bounding_box, in_box
from nirom.fitting.sampling.retiming import into_events
from nirom.fitting.sampling.samples import require_enough
from nirom.fitting.task import Outcome, Task

SAMPLES = 1000
VALIDATION_RUNS = 5


def follow_recipe(task: Task, modes: int) -> Outcome:
    problem, rng = task.problem, task.rng
    checks = (
        min(VALIDATION_RUNS, max(1, task.full.left // 3))
        if not task.snapshots
        else min(VALIDATION_RUNS, task.full.left)
    )
    runs = task.first_runs(
        design.corners(problem.box.axes, rng, min(design.MOST_CORNERS, task.full.left - checks)), checks
    )
    basis = plain_basis(problem, runs, modes)
    projected, timed = project(runs, basis, problem.field_indices), task.depends_on_time(runs)
    region = bounding_box(run.reduced for run in projected)
    count = min(task.samples or SAMPLES, task.max_samples - task.source.calls)
    task.announce("sampling")
    if task.sampling == "box":
        unit = design.maximin(count, basis.modes + timed + problem.box.axes, rng)
        wanted = in_box(task.source, region, unit, timed)
    else:
        paths = as_paths(projected, task.full.times, basis.modes)
        states, times, mus = trajectory.between(paths, problem.box, count, rng)
        wanted = trajectory.offset(states, region[1] - region[0], False, rng), times, mus
        region = bounding_box([wanted[0], *region])
    encoding = encoding_for(problem, task.source.map_steps)
    wanted = into_events(task.source, encoding, wanted, rng)
    samples = task.source.sample(basis, wanted, timed, runs).finite().encoded(encoding)
    require_enough(len(samples), count, task.source.simulator.batches.failure)
    task.announce("regression")
    settings, fitted = tuned(task.model, samples, task.settings, task.seed)
    initial = initial_operator(problem, basis, encoding, INITIAL_ACCURACY, rng)
    dynamics = plain_dynamics(problem, fitted.operator, initial, region, task.source.map_steps, encoding)
    error, checked = task.validate(basis, dynamics, checks)
    return Outcome(basis, dynamics, settings, error, len(checked), runs[-1], capped=fitted.capped)
