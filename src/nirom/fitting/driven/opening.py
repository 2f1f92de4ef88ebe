"""The first runs of a driven problem, and how long its runs must be for it to settle."""

import math

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.fitting.driven import shapes
from nirom.fitting.driven.ordering import DrivenRuns
from nirom.fitting.sampling import design
from nirom.fitting.task import Task
from nirom.fom.runs import Run


def first_driven_runs(task: Task, spare: int) -> list[Run]:
    """The user's; and unless those are many, stays at the corners and each shape of signal."""
    problem, full, policy = task.problem, task.full, task.policy.driven
    assert isinstance(full, DrivenRuns)
    task.announce("full runs")
    joint, room = problem.box.joined(problem.input_box), full.left - spare
    count = min(len(shapes.TRAINING) * (1 + problem.runs_only), room - room // 3)
    if task.snapshots and (len(task.snapshots) >= policy.enough_given or room <= 0):
        full.spans = max(
            1, *(round((run.times[-1] - problem.t_initial) / problem.span) for run in task.snapshots)
        )
        return list(task.snapshots)
    runs = full.make(problem.box.from_unit(design.maximin(count, problem.box.axes, task.rng)), spare)
    most = min(task.policy.basis.corners, full.left - spare)
    points = joint.from_unit(design.corners(joint.axes, task.rng, most)) if most > 0 else np.empty((0, 0))
    stays = full.stays(points, spare)
    whole = full.dispatch.problem
    steppable = not (whole.runs_only or hasattr(whole.velocity or whole.step, "batch"))
    if steppable and full.left - spare > 3 * len(stays) > 0 and not task.depends_on_time(runs + stays):
        full.spans = _spans_to_settle(task, full, stays)
        stays += full.stays(points, spare) if full.spans > 1 else []
    if problem.box.axes and (full.spans > 1 or problem.runs_only):
        stays += _inner_stays(task, full, min(most // 2, (full.left - spare) // 2), spare)
    return [*task.snapshots, *runs, *stays]


def _inner_stays(task: Task, full: DrivenRuns, count: int, spare: int) -> list[Run]:
    """At the inputs' limits, in the middle half of each parameter's range.

    Stays end far from all other runs, and those at the corners cannot show what lies between them there.
    """
    if count <= 0:
        return []
    box, ranges = task.problem.box, task.problem.input_box
    limits = ranges.from_unit(design.corners(ranges.size, task.rng, count))
    inside = box.from_unit(0.25 + design.maximin(count, box.axes, task.rng) / 2)
    return full.stays(np.hstack([inside, np.resize(limits, (count, ranges.size))]), spare)


def _spans_to_settle(task: Task, full: DrivenRuns, stays: list[Run]) -> int:
    """The stays that still move most at their end are made again, for longer. 1 if they go on and on."""
    policy = task.policy.driven
    reaches = np.array([_reach(task, run) for run in stays])
    sizes = reaches[..., -1].max(axis=0)
    moving = metrics.ratio(reaches[..., -1] - reaches[..., 3 * reaches.shape[2] // 4], sizes).max(axis=1)
    slowest = [stays[k] for k in np.argsort(-moving)[:2] if moving[k] > policy.settled]
    points = np.array([task.held_still(run).mu for run in slowest])
    if not slowest or len(long := full.foresight(points, policy.most_spans)) < len(slowest):
        return 1
    reach = np.array([_reach(task, run) for run in long])
    sizes = np.maximum(sizes, reach[..., -1].max(axis=0))
    if (reach[..., -1] > policy.unsettled * reach[..., reach.shape[2] // 2] + policy.settled * sizes).any():
        return 1
    to_go = metrics.ratio(reach[..., -1:] - reach, sizes[:, None]).max(axis=(0, 1))
    settling = policy.most_spans * (to_go > policy.settled).mean()
    return 1 if settling <= 1 else min(math.ceil(policy.slower * settling), policy.most_spans)


def _reach(task: Task, run: Run) -> Array:
    """The farthest (field, time) that it has been from its start."""
    states = np.asarray(run.scored_states())
    return np.maximum.accumulate(metrics.field_norms(states - states[0], task.problem.field_indices), axis=1)
