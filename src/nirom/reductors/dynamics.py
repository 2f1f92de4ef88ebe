"""What all learned dynamics share: trials on the runs, the size of steps, and the trusted region."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nirom import sampling
from nirom._util.checks import Array, Flags
from nirom.basis.projection import ProjectedRun, model_error
from nirom.fom.runs import Run
from nirom.inputs.feeds import Feed
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Polynomial
from nirom.models.radial import squared_distances
from nirom.models.starts import Starts
from nirom.policy import DRIVEN, DYNAMICS, STARTS
from nirom.reductors.reductor import Context
from nirom.runtime.engine import Engine
from nirom.runtime.path import DIVERGED_AT, EXCURSION, MARGIN
from nirom.runtime.scheduling import Runner
from nirom.sources import signals
from nirom.sources.source import SnapshotSource

_SHAPES = (signals.stay, *signals.TRAINING, signals.flips, signals.pulses, signals.chirp)


@dataclass(frozen=True, eq=False)
class Trial:
    """Dynamics that have been integrated at the parameters of some runs.

    Attributes:
        error: the worst on those runs; only a lower bound where it is far from the best.
        cost: the vector operations of one query, roughly.
    """

    dynamics: Dynamics
    error: float
    goal: float
    cost: float
    settings: Mapping[str, Any]


def engine_of(dynamics: Dynamics) -> Engine:
    """Return an engine for trials, which leaves any readout out and gives up on a run of too many steps."""
    return Engine(replace(dynamics, readout=None) if dynamics.readout else dynamics, DYNAMICS.most_steps)


def function_unknowns(context: Context) -> Flags:
    """Flag the unknowns that stand for outputs which are functions of the state. They have no velocity."""
    return np.arange(context.problem.dof) >= sum(map(len, context.norm.parts))


def restricted(runs: Sequence[Run], kept: Flags, reference: Array) -> list[Run]:
    """Return the runs with all but the `kept` unknowns at the reference."""
    return [
        replace(run, load=partial(lambda own: np.where(kept, own.load(), reference), run)) for run in runs
    ]


def cost_of(engine: Engine) -> float:
    return engine.cost * DYNAMICS.evaluations


def step_errors(share: float, tolerance: float, runs: Sequence[ProjectedRun]) -> tuple[float, float]:
    """Return the absolute and relative error of a step that are `share` of the tolerance, even where the
    state is small."""
    sizes = np.concatenate([run.sizes()[run.run.scored] for run in runs])
    norms = np.concatenate([np.linalg.norm(run.reduced[run.run.scored], axis=1) for run in runs])
    absolute, relative = np.quantile(
        [sizes, sizes / np.maximum(norms, sizes)], DYNAMICS.small_quantile, axis=1
    )
    error = share * min(tolerance, DYNAMICS.loosest)
    return error * absolute, error * relative


def with_steps(trial: Trial, factor: float, runs: Sequence[ProjectedRun], enough: float) -> Trial:
    """Try the dynamics again, with `factor` times the error in each step."""
    own = trial.dynamics
    dynamics = replace(own, absolute=factor * own.absolute, relative=factor * own.relative)
    return replace(trial, dynamics=dynamics, error=model_error(engine_of(dynamics), runs, enough))


def loosened(trial: Trial, runs: Sequence[ProjectedRun]) -> Trial:
    """Return the trial with the least exact steps that still meet the goal, as that is the fastest."""
    for _ in range(DYNAMICS.loosenings):
        looser = with_steps(trial, DYNAMICS.loosen, runs, trial.goal)
        if looser.error > min(trial.goal, trial.error + DYNAMICS.loosen_cost * trial.goal):
            break
        trial = looser
    return trial


def random_paths(
    source: SnapshotSource, runner: Runner, count: int, rng: np.random.Generator, spans: float = 0
) -> tuple[Array, Array, Array]:
    """Run a model about `count` times across the box, but not near a failure of the simulator.

    Every third run is at a corner. A driven model gets signals that it has not seen. Its paths last so many
    `spans` of the problem's interval; or else every other one is as long as the longest full runs.

    Returns:
        The parameters (run, p), the paths (run, time, mode) at the full runs' times, and the reports.
    """
    problem, start, times = source.problem, source.problem.t_initial, source.full.times
    mus = sampling.spread_parameters(problem.box, count, rng)
    mus[::3] = problem.box.from_unit(problem.box.to_unit(mus[::3]).round())
    mus = source.away_from_failures(mus)
    if not problem.inputs:
        return mus, *runner.run(mus, runner.schedule("auto", None, times))
    found = []
    for first, own in enumerate((spans or source.full.spans, spans or 1)[: len(mus)]):
        where = problem.input_box, start, own * problem.span, None
        drives = [
            signals.drawn(_SHAPES[k // 2 % len(_SHAPES)], rng, *where) for k in range(first, len(mus), 2)
        ]
        schedule = runner.schedule("auto", None, start + own * (times - start))
        found.append(runner.run(mus[first::2], schedule.fed(Feed.of_drives(drives, start))))
    order = np.argsort(np.argsort(np.arange(len(mus)) % 2, kind="stable"))
    paths, reports = (np.concatenate(parts)[order] for parts in zip(*found, strict=True))
    return mus, paths, reports


def distribution_of(paths: Sequence[Array]) -> Starts:
    """Return the mean and the whitening of the states on some paths (time, state)."""
    states = np.vstack(paths)
    spreads = states.std(axis=0)
    spreads = np.maximum(spreads, 1e-9 * spreads.max() + 1e-150)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((states / spreads).T)))
    return Starts(
        states.mean(axis=0), axes / spreads[:, None] / np.sqrt(variances.clip(0) + STARTS.thinnest**2)
    )


def starts_near(starts: Starts, paths: Sequence[Array], rng: np.random.Generator) -> Starts:
    """Return `starts` with a cloud of the states on some paths, and the distance from it that is trusted.

    That is about how far the states of each path lie from the cloud of the others.
    """
    owners = np.concatenate([np.full(len(path), k) for k, path in enumerate(paths)])
    rows = rng.permutation(len(owners))[: STARTS.pool]
    points, owners = (np.vstack(paths)[rows] - starts.centre) @ starts.whitening, owners[rows]
    chosen = np.unique(sampling.farthest(points, points[:0], min(STARTS.points, len(points))))
    squares = squared_distances(points, points[chosen])
    apart = np.where(owners[:, None] == owners[chosen], np.inf, squares).min(axis=1)
    reach = max(np.quantile(np.where(apart < np.inf, apart, 0), STARTS.quantile), squares.min(axis=1).max())
    return replace(starts, seen=points[chosen], reach=STARTS.beyond * float(np.sqrt(max(reach, 0))))


def starts_on(dynamics: Dynamics, runs: Sequence[Run], rng: np.random.Generator) -> Starts | None:
    """Return the starts that driven runs vouch for: any state that they pass through, unless time matters."""
    paths = [path for path, _ in map(engine_of(dynamics).replay, runs) if np.isfinite(path).all()]
    return None if dynamics.timed or not paths else starts_near(distribution_of(paths), paths, rng)


def reach(source: SnapshotSource, dynamics: Dynamics, count: int) -> float:
    """Return the farthest excursion of `count` runs across the box; infinite if one diverges.

    Driven runs are as long as any of the fit can be.
    """
    rng = np.random.default_rng(source.seed)
    reports = random_paths(source, engine_of(dynamics), count, rng, DRIVEN.most_spans)[2]
    return np.inf if (reports[:, DIVERGED_AT] >= 0).any() else float(reports[:, EXCURSION].max())


def fenced(source: SnapshotSource, dynamics: Dynamics, runs: Sequence[Run]) -> Dynamics:
    """Return driven dynamics with the region that their paths reach, and a fence well outside it.

    Times past t_final are trusted only within that region, so it must be tight.
    """
    engine, rng, full = engine_of(dynamics), np.random.default_rng(source.seed), source.full
    found = [engine.replay(run) for run in runs]
    if full.most and not full.refusals:  # else there may be signals that no run stands for
        found += zip(*random_paths(source, engine, DRIVEN.paths, rng)[1:], strict=True)
    sane = [path for path, report in found if report[EXCURSION] < DRIVEN.sane and np.isfinite(path).all()]
    lower, upper = sampling.bounding_box(sane) if sane else (dynamics.lower, dynamics.upper)
    widths = upper - lower
    more = DYNAMICS.room[0] * widths * (1 - widths / widths.max()) + DYNAMICS.room[1] * widths.max()
    dynamics = replace(dynamics, lower=lower - more, upper=upper + more)
    farthest, form = reach(source, dynamics, DRIVEN.paths // 4), dynamics.velocity.form
    affine = isinstance(form, Polynomial) and form.exponents[:, : dynamics.states].sum(axis=1).max() <= 1
    fence = max(DRIVEN.fence, 2 * farthest if farthest < 2 * DRIVEN.most_spans else 0)
    fence *= DRIVEN.affine_fence if affine and farthest < fence else 1
    onward = MARGIN if full.spans > 1 or farthest <= DRIVEN.drifting else DRIVEN.drifting
    return replace(dynamics, fence=fence, onward=0.0 if dynamics.timed else onward)
