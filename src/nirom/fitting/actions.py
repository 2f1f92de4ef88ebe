"""What the search can do. Each action takes it from one standing to the next."""

from dataclasses import replace

import numpy as np

from nirom.fitting.driven.opening import first_driven_runs
from nirom.fitting.methods import METHODS
from nirom.fitting.methods.method import Attempt, Brief
from nirom.fitting.projection import projection_error
from nirom.fitting.reduction import Reduction
from nirom.fitting.sampling import design
from nirom.fitting.standing import Standing, joined_quantities
from nirom.fitting.task import Task
from nirom.fitting.trials import Trial, best_of
from nirom.models.basis import require_modes, warn_of_rank


def first_reduction(task: Task) -> Reduction:
    """Of runs at the corners and the centre."""
    policy, checks = task.policy, task.validation_size
    room, size = task.full.left - checks, task.problem.box.axes
    if task.problem.inputs:
        first = first_driven_runs(task, checks)
    else:
        corners = design.corners(size, task.rng, min(policy.basis.corners, max(1, room - 1)))
        first = task.first_runs(np.vstack([corners, np.full(size, 0.5)])[:room], checks)
    tests = policy.basis.tests_for(task.problem.axes)
    task.progress.expect(min(task.full.count + tests + checks, task.full.most))
    return Reduction(task.problem, first, task.modes, policy.basis)


def start(task: Task, reduction: Reduction, dearest: float) -> Standing:
    """Make as many more runs as the basis needs. It aims no finer than the simulator's precision allows."""
    problem, policy, checks = task.problem, task.policy, task.validation_size
    tolerance = max(task.tolerance, task.full.simulator.finest) if task.tolerance else 0.0
    methods = [kind(task, reduction) for kind in METHODS if kind.suits(task)]
    standing = add_runs(task, Standing(methods, reduction, checks, dearest), policy.projection * tolerance)
    if task.modes:
        require_modes(task.modes, problem.dof, sum(len(run.reduced) for run in reduction.runs))
        warn_of_rank(standing.modes, task.modes)
    if tolerance:
        return replace(standing, tolerance=tolerance)
    allowed = policy.headroom * projection_error(reduction.runs, standing.modes)
    return replace(standing, tolerance=max(allowed, policy.finest_goal) / policy.goal)


def add_runs(task: Task, standing: Standing, projection: float) -> Standing:
    """Make runs until the basis holds to the error `projection`, and take the fewest modes that reach it."""
    reduction = standing.reduction
    task.announce("full runs")
    explored = reduction.explore(task.full, standing.checks, projection, task.modes, task.rng)
    rank = reduction.basis.modes
    reachable = max(projection, task.policy.headroom * projection_error(reduction.runs, rank))
    modes = min(task.modes or reduction.modes_for(reachable) or 1, rank)
    return replace(standing, explored=explored, modes=modes)


def add_modes(standing: Standing, modes: int) -> Standing:
    return replace(standing, modes=modes)


def separate(task: Task, standing: Standing, projection: float) -> Standing:
    """Give each quantity modes of its own. Modes that tie quantities together are fewer, but where these
    exchange fast, the projected system may be far worse than the projection, or unstable."""
    runs, parts = [run.run for run in standing.reduction.runs], joined_quantities(task, standing.reduction)
    reduction = Reduction(task.problem, runs, task.modes, task.policy.basis, parts)
    return add_runs(task, replace(standing, reduction=reduction), projection)


def attempt(task: Task, standing: Standing, growth: float) -> Standing:
    """Let every method make its best model, and keep the best of those if it beats the earlier ones."""
    before = standing.best.trial if standing.best else None
    brief = Brief(standing.reduction, standing.modes, standing.tolerance, growth, before, standing.dearest)
    attempts: dict[Trial, Attempt] = {}
    goal = task.policy.goal * standing.tolerance
    for method in standing.methods:
        beaten = any(trial.error <= goal and trial.cost <= method.least_cost(brief) for trial in attempts)
        if not beaten and (made := method.attempt(brief)):
            attempts[made.trial] = made
    latest = attempts[best_of(attempts, goal)]
    error, earlier = latest.trial.error, before.error if before else np.inf
    return replace(
        standing,
        latest=latest,
        best=latest if before is None or error < earlier else standing.best,
        idle=0 if error < task.policy.progress * earlier else standing.idle + 1,
        gain=earlier / min(error, earlier) if error > 0 and earlier < np.inf else 0.0,
        validation=None,
    )


def validate(task: Task, standing: Standing) -> Standing:
    """Try the best model on new runs; one that meets the goal gets its last touches first."""
    best, goal = standing.best, task.policy.goal * standing.tolerance
    assert best
    if best.trial.error <= goal:
        best = replace(best, trial=best.method.finished(best.trial, standing.reduction, goal))
    calm = task.calm_error(best.trial.dynamics, best.trial.error, standing.tolerance)
    validation = task.validate(best.trial.basis, best.trial.dynamics, standing.checks, calm)
    return replace(standing, best=best, validation=validation)


def hold(standing: Standing) -> Standing:
    """The validation runs join those that guide the choice, so the next validation takes new ones."""
    assert standing.best and standing.validation
    error, runs = standing.validation
    standing.reduction.hold(runs)
    return replace(standing, best=replace(standing.best, trial=replace(standing.best.trial, error=error)))
