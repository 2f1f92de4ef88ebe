"""Running a driven model under signals that it has not seen, to find where its paths go."""

from dataclasses import replace

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.driven import shapes
from nirom.fitting.sampling.box import bounding_box
from nirom.fitting.sampling.trajectory import spread_parameters
from nirom.fitting.task import Task
from nirom.inputs.feeds import Feed
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Polynomial
from nirom.runtime.engine import Engine
from nirom.runtime.path import DIVERGED_AT, EXCURSION, MARGIN
from nirom.runtime.scheduling import Runner

_SHAPES = (shapes.stay, *shapes.TRAINING, shapes.flips, shapes.pulses, shapes.chirp)


def exercised(
    task: Task, runner: Runner, mus: Array, rng: np.random.Generator, spans: int = 0
) -> tuple[Array, Array]:
    """Paths (run, time, mode) at as many times as the full runs have, and their reports.

    They last so many `spans`; or else every other one is as long as the longest full runs.
    """
    problem, start = task.problem, task.problem.t_initial
    paths, reports = [], []
    for first, own in enumerate((spans or task.full.spans, spans or 1)):
        where = problem.input_box, start, own * problem.span, None
        drives = [
            shapes.drawn(_SHAPES[k // 2 % len(_SHAPES)], rng, *where) for k in range(first, len(mus), 2)
        ]
        if drives:
            schedule = runner.schedule("auto", None, start + own * (task.full.times - start))
            found = runner.run(mus[first::2], schedule.fed(Feed.of_drives(drives, start)))
            paths.append(found[0])
            reports.append(found[1])
    order = np.argsort(np.argsort(np.arange(len(mus)) % 2, kind="stable"))
    return np.concatenate(paths)[order], np.concatenate(reports)[order]


def cornered(task: Task, count: int, rng: np.random.Generator) -> Array:
    """Parameters, of which every third is a corner."""
    box = task.problem.box
    mus = spread_parameters(box, count, rng)
    mus[::3] = box.from_unit(box.to_unit(mus[::3]).round())
    return mus


def long_reach(task: Task, dynamics: Dynamics, count: int) -> float:
    """The farthest excursion of runs that are as long as any of the fit can be; infinite if one blows up."""
    rng, policy = np.random.default_rng(task.seed), task.policy
    engine = Engine(replace(dynamics, readout=None), policy.dynamics.most_steps)
    reports = exercised(task, engine, cornered(task, count, rng), rng, policy.driven.most_spans)[1]
    return np.inf if (reports[:, DIVERGED_AT] >= 0).any() else float(reports[:, EXCURSION].max())


def fenced(task: Task, dynamics: Dynamics) -> Dynamics:
    """With the region that its paths reach, within the trained time, and a fence well outside that.

    Later times are trusted only within that region, so it must be tight.
    """
    policy, rng = task.policy.driven, np.random.default_rng(task.seed)
    engine = Engine(replace(dynamics, readout=None), task.policy.dynamics.most_steps)
    paths, reports = exercised(task, engine, cornered(task, policy.exercises, rng), rng)
    found = [engine.replay(run.mu, run.times, run.drive) for run in (*task.snapshots, *task.full.runs)]
    if task.full.most and not task.full.refusals:  # else there may be signals that no run stands for
        found += zip(paths, reports, strict=True)
    sane = [path for path, report in found if report[EXCURSION] < policy.sane and np.isfinite(path).all()]
    lower, upper = bounding_box(sane) if sane else (dynamics.lower, dynamics.upper)
    widths = upper - lower
    more = policy.room[0] * widths * (1 - widths / widths.max()) + policy.room[1] * widths.max()
    dynamics = replace(dynamics, lower=lower - more, upper=upper + more)
    reach, form = long_reach(task, dynamics, policy.exercises // 4), dynamics.velocity.form
    affine = isinstance(form, Polynomial) and form.exponents[:, : dynamics.states].sum(axis=1).max() <= 1
    fence = max(policy.fence, 2 * reach if reach < 2 * policy.most_spans else 0)
    fence *= policy.affine_fence if affine and reach < fence else 1
    onward = MARGIN if task.full.spans > 1 or reach <= policy.drifting else policy.drifting
    return replace(dynamics, fence=fence, onward=0.0 if dynamics.timed else onward)
