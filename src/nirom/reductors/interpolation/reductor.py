"""Interpolation of runs in the parameters, by a Gaussian process on their reduced trajectories.

This is POD with interpolation (Bui-Thanh, Damodaran and Willcox, 2003), with the regression that Guo and
Hesthaven (2019) use for transient problems. Each run may first be warped in time, so that all reach their
events together. It is the cheapest method online. It needs many runs for many parameters, and cannot
follow inputs or go on past t_final.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from nirom._util import deadline
from nirom._util.checks import Array, Indices
from nirom._util.threads import one_thread
from nirom.basis.projection import projection_error
from nirom.basis.trajectories import Trajectory, time_error, trajectories_of, unchecked_time_error
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.interpolant import DEGREE, Interpolant, edges_of
from nirom.models.radial import PiecewiseSum, RadialSum
from nirom.policy import BASIS, INTERPOLATION, SEARCH, TIME_GRID
from nirom.problem import Problem
from nirom.reductors.from_runs import RunsReductor
from nirom.reductors.interpolation.splines import (
    AlignedRuns,
    StaggeredKriging,
    in_windows,
    knots_of,
    marks_for,
)
from nirom.reductors.interpolation.time_warps import Alignment, by_arc_length, by_registration
from nirom.reductors.reductor import Candidate, Context, Limit, Options, select
from nirom.regression.gaussian_process import (
    Covariance,
    KrigingErrors,
    least_nugget,
    likeliest,
)
from nirom.regression.pieces import PiecewiseErrors, PiecewiseProcess
from nirom.runtime.interpolation import interpolant_runner

Kernel = Covariance | PiecewiseProcess
LeftOut = Callable[[], list[tuple[Run, Array]]]


class Interpolation(RunsReductor):
    """Tries each time warp. From round to round it remembers their kernels, and which of them fell behind."""

    method = "interpolation"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._kernels: dict[str, list[Covariance]] = {warp: [] for warp in INTERPOLATION.warps}
        self._resting = dict.fromkeys(INTERPOLATION.warps, 0.0)  # until there are so many runs
        self._lowest = math.inf

    @staticmethod
    def suits(problem: Problem, options: Options) -> bool:
        return not (problem.steady or problem.inputs)

    @one_thread
    def learn(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        """Runs that were made for another method are used only if they happen to resolve the time."""
        context, problem, source = self.context, self.context.problem, self.source
        is_last = not source.spare and (problem.runs_only or self.options.method != "auto")
        optional = not (self.is_chosen or source.resolves_time or source.stopped or is_last)
        if optional and problem.breaks is not None:  # what happens between two breaks may be hidden
            return None
        basis, projected = context.pod.reduce(
            runs, BASIS.runs_error * context.tolerance, self.options.modes, aim=True
        )
        trajectories, metric = trajectories_of(problem, projected)
        tolerance = context.goal(projection_error(projected, basis.modes)) / SEARCH.goal
        if optional and max(map(time_error, trajectories)) > TIME_GRID.error * tolerance:
            return None
        # Between a solver's own times, knots need follow the runs no better than those are known.
        vague = min(map(time_error, trajectories)) * INTERPOLATION.error if _is_coarse(problem) else 0.0
        made: dict[str, Candidate] = {}
        splines: dict[str, tuple[Alignment, AlignedRuns, float]] = {}
        likeliest_of: dict[str, Covariance] = {}
        for warp in sorted(INTERPOLATION.warps, key=lambda warp: self._resting[warp] > len(runs)):
            lowest = min((own.error for own in made.values()), default=math.inf)
            rests = self._resting[warp] > len(runs) and lowest < self._lowest
            if rests or (warp == "matched" and lowest <= SEARCH.goal * tolerance):
                continue
            if alignment := _align(warp, problem, trajectories):
                marks, knot_error = marks_for(
                    alignment, problem.span, max(INTERPOLATION.error * tolerance, vague)
                )
                splines[warp] = alignment, AlignedRuns.of(alignment, marks, problem.span), knot_error
                kernels = self._tuned(warp, splines[warp][1], tolerance)
                made[warp] = self._candidate(warp, *splines[warp], kernels[0], basis, metric)
                self._kernels[warp] = (
                    kernels if made[warp].error <= self._lowest else []
                )  # few runs may mislead
                self.interim, likeliest_of[warp] = select(made.values()), kernels[0]
        best = select(made.values())
        self._lowest = min(self._lowest, *(own.error for own in made.values()))
        for warp, own in made.items():
            is_behind = own.error > INTERPOLATION.behind * best.error
            self._resting[warp] = INTERPOLATION.rest * len(runs) if is_behind else 0
        if best.error > best.goal and (plain := [warp for warp in made if warp != "matched"]):
            warp = min(plain, key=lambda warp: made[warp].error)
            aligned = splines[warp][1]
            scores = aligned.common_scores(INTERPOLATION.error * tolerance)
            make = partial(self._candidate, warp, *splines[warp], basis=basis, metric=metric)
            best = self.or_local(best, aligned.mus, scores, likeliest_of[warp], make)
        if best.error > INTERPOLATION.windowed * best.goal:
            return best
        assert isinstance(best.model, Interpolant)
        windowed = in_windows(best.model, trajectories, metric, INTERPOLATION.error * tolerance)
        return replace(best, model=windowed)

    def _tuned(self, warp: str, runs: AlignedRuns, tolerance: float) -> list[Covariance]:
        scores = runs.common_scores(INTERPOLATION.error * tolerance)
        return likeliest(
            self.context.problem.box,
            runs.mus[: len(scores)],
            scores,
            least_nugget(tolerance),
            self._kernels[warp],
        )

    def _candidate(
        self,
        warp: str,
        alignment: Alignment,
        runs: AlignedRuns,
        knot_error: float,
        kernel: Kernel,
        basis: Basis,
        metric: Array,
    ) -> Candidate:
        problem, projected = self.context.problem, [own.projected for own in alignment.trajectories]
        floor = projection_error(projected, basis.modes)
        goal, between = self.context.goal(floor), unchecked_time_error(problem, alignment.trajectories)
        model, known, left_out = _interpolate(problem, alignment, runs, kernel, metric, goal / SEARCH.goal)
        estimator: _Errors | PiecewiseErrors = known
        if isinstance(kernel, PiecewiseProcess):
            estimator = PiecewiseErrors(kernel, known.floor, known.ratios, self.source.pool())
        error, doubted = self.rated(estimator, goal)
        # Knots that cannot follow the runs leave them no better resolved than too few snapshots do.
        floors = {Limit.BASIS: floor, Limit.TIMES: max(between, estimator.floor if knot_error > goal else 0)}
        rated = (
            math.hypot(error, between),
            goal,
            interpolant_runner(model).cost,
            {"clock": warp, "kernel": kernel.name},
        )
        return Candidate(
            basis,
            model,
            [own.run for own in projected],
            *rated,
            floors,
            estimator,
            left_out,
            doubted,
            is_first=True,
        )


def _is_coarse(problem: Problem) -> bool:
    return problem.own_times is not None and len(problem.own_times) <= INTERPOLATION.few_times


def _align(warp: str, problem: Problem, trajectories: Sequence[Trajectory]) -> Alignment | None:
    """A solver's few times count as breaks, so that each run is reproduced exactly at those."""
    deadline.check()
    if warp == "matched":
        is_free = problem.breaks is None and not _is_coarse(problem)
        return by_registration(problem.box, trajectories, problem.span) if is_free else None
    if _is_coarse(problem):
        times = problem.even_times(1) - problem.t_initial
        trajectories = [replace(own, breaks=np.union1d(own.breaks, times)) for own in trajectories]
    return by_arc_length(trajectories, problem.span, INTERPOLATION.arc_share if warp == "length" else 0.0)


@dataclass(frozen=True, eq=False)
class _Errors(KrigingErrors):
    """The errors of a `model` on each of whose panels only the first `counts` (panel,) runs are known."""

    model: Interpolant
    counts: Indices

    def above_floor(self, mus: Array, deviations: Array) -> Array:
        shares = _panel_shares(self.model.edges(mus), self.model.span)
        errors = self.ratios_near(mus)[:, None] * deviations[self.counts - 1].T
        late = (1 - shares.sum(axis=1)).clip(0) * (self.counts[-1] < len(deviations))
        return (shares * errors).sum(axis=1) + late * np.minimum(INTERPOLATION.overrun * late, 1)


def _panel_shares(edges: Array, span: float) -> Array:
    """Return the share of the interval (m, panel) that each panel takes."""
    return np.diff(edges.clip(max=span)) / span


def _interpolate(
    problem: Problem,
    alignment: Alignment,
    runs: AlignedRuns,
    kernel: Kernel,
    metric: Array,
    tolerance: float,
) -> tuple[Interpolant, _Errors, LeftOut]:
    """Return the interpolation of the `runs` under that `kernel`, and what leaving each run out shows."""
    span, allowed, marks = problem.span, INTERPOLATION.error * tolerance, runs.marks
    pacing: RadialSum | PiecewiseSum | None = alignment.pacing
    kriging = StaggeredKriging(kernel, runs.mus, runs.counts)
    controls = runs.controls(kriging)
    # Two coefficients past a run's end still shape it.
    kriging = replace(kriging, counts=np.pad(runs.counts, (2, 0), "edge")[:-2])
    controls = kriging.filled(controls)
    # The amplitudes are 1 and orthogonal scores, so that each shape is a projection.
    amplitudes = np.column_stack([np.ones(len(runs.mus)), runs.scores(controls, allowed)])
    parts, controls = (amplitudes / (amplitudes**2).sum(axis=0)).T, controls @ np.linalg.inv(metric)
    shapes = np.tensordot(parts, controls - controls[0], 1)
    shapes[0] += controls[0]
    process = kernel.process(runs.mus)
    radial, ends = process.interpolant(amplitudes), runs.edges[:, 1:]
    if pacing:
        table = np.array([pace(marks[1:]) for pace in alignment.paces])
    elif np.ptp(ends, axis=0).any():
        pacing, table, ends = radial, parts @ ends, amplitudes @ parts @ ends
    else:
        pacing, table = RadialSum.one(problem.box.size), ends[:1]
    least = (INTERPOLATION.narrowest * np.diff(runs.edges).min(axis=0)).clip(1e-14 * span)
    interval = problem.t_initial, problem.t_final
    model = Interpolant(radial, pacing, shapes.transpose(1, 0, 2), table, least, knots_of(marks), *interval)
    fitted = np.tensordot(amplitudes, shapes, 1), ends
    return model, *_leave_one_out(model, alignment.trajectories, process, kriging, *fitted)


def _leave_one_out(
    model: Interpolant,
    trajectories: Sequence[Trajectory],
    process: Any,
    kriging: StaggeredKriging,
    controls: Array,
    ends: Array,
) -> tuple[_Errors, LeftOut]:
    """Calibrate the estimator by leaving each run out. `controls` and `ends` are the model's at the runs."""

    def paths(controls: Array, ends: Array) -> Iterator[tuple[Trajectory, Array]]:
        splines = zip(trajectories, edges_of(ends, model.least)[:, model.knots], controls, strict=True)
        return ((own, BSpline.construct_fast(np.array(k), c, DEGREE)(own.times)) for own, k, c in splines)

    def errors(controls: Array, ends: Array) -> Array:
        return np.array([own.projected.error(path) for own, path in paths(controls, ends)])

    middles = np.flatnonzero(np.diff(model.knots)) - 1  # the control at the end of each panel
    floors, ratios, guessed = errors(controls, ends), np.ones(1), (controls, ends)
    if len(trajectories) > 1:
        guesses, deviations = kriging.leave_one_out(controls)
        shares = _panel_shares(edges_of(ends, model.least), model.span)
        guessed = guesses, process.leave_one_out(ends)[0] if model.pacing is model.amplitudes else ends
        excess = np.sqrt(np.maximum(errors(*guessed) ** 2 - floors**2, 0))
        ratios = excess / (shares * deviations[:, middles]).sum(axis=1)
    estimator = _Errors(process, float(floors.max()), ratios, model, kriging.counts[middles])
    return estimator, lambda: [(own.projected.run, path) for own, path in paths(*guessed)]
