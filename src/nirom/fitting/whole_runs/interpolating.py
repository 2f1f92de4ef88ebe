"""Interpolation of whole runs in the parameters, on each kind of clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from nirom._util import deadline
from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.fitting.policy import RunsPolicy
from nirom.fitting.whole_runs.alignment import Timing, clocks_for
from nirom.fitting.whole_runs.estimates import Estimate, expected_worst, shares_of
from nirom.fitting.whole_runs.knots import knots_of, marks_for
from nirom.fitting.whole_runs.kriging import Covariance, Process, likeliest
from nirom.fitting.whole_runs.matching import matched
from nirom.fitting.whole_runs.stages import Stages
from nirom.fitting.whole_runs.staggered import Staggered
from nirom.fitting.whole_runs.tracks import Track
from nirom.fitting.whole_runs.windows import in_windows
from nirom.models.interpolant import DEGREE, Interpolant, edges_of
from nirom.models.radial import RadialSum
from nirom.problem import Problem
from nirom.runtime.interpolation import InterpolantRunner

CLOCKS = ("time", "length", "matched")  # the cheapest to fit first
NARROWEST = 0.25  # of a panel's least width in any run: clocks that crossed would make the path jump
CARRIED = 2  # coefficients past a run's end that still shape it


@dataclass(frozen=True, eq=False)
class Interpolation:
    """A `model`, and the `estimate` of its error."""

    model: Interpolant
    estimate: Estimate
    settings: dict[str, Any]

    @cached_property
    def cost(self) -> float:
        return InterpolantRunner(self.model).cost

    def errors(self, mus: Array) -> Array:
        return self.estimate.errors(mus)

    def most_telling(self, pool: Array, count: int) -> Array:
        return self.estimate.most_telling(pool, count)


class Interpolators:
    """Interpolates a growing set of runs. It remembers the kernels, and which clocks fell behind."""

    def __init__(self, problem: Problem, policy: RunsPolicy) -> None:
        self._problem, self._policy = problem, policy
        self._kernels: dict[str, list[Covariance]] = {clock: [] for clock in CLOCKS}
        self._resting = dict.fromkeys(CLOCKS, 0.0)  # until there are so many runs
        self._records = dict.fromkeys(CLOCKS, np.inf)  # the lowest error so far
        self.gaining = False  # whether a clock that is not far behind has just done much better than before

    @one_thread
    def best(
        self, tracks: Sequence[Track], gauge: Array, tolerance: float, pool: Array, goal: float, gap: float
    ) -> tuple[Interpolation, float]:
        """The cheapest that should meet `goal` over `pool`, or else the best; and its worst error there.

        `gap` is the error between snapshots.
        """
        policy, made, errors = self._policy, dict[str, Interpolation](), dict[str, float]()
        record = min(self._records.values())
        for clock in sorted(CLOCKS, key=lambda clock: self._resting[clock] > len(tracks)):
            lowest = min(errors.values(), default=np.inf)
            resting = self._resting[clock] > len(tracks) and lowest < record
            if resting or (clock == "matched" and lowest <= goal):
                continue
            deadline.check()
            if timing := self._timing(clock, tracks):
                made[clock] = self._fit(clock, timing, tracks, gauge, tolerance)
                errors[clock] = float(np.hypot(expected_worst(made[clock].errors(pool), policy), gap))
        near = (clock for clock, error in errors.items() if error <= policy.behind * min(errors.values()))
        self.gaining = any(errors[clock] < policy.gaining * self._records[clock] for clock in near)
        for clock, error in errors.items():
            self._records[clock] = min(self._records[clock], error)
            if error > record:  # its kernels may be stuck where few runs led them
                self._kernels[clock] = []
            self._resting[clock] = policy.rest * len(tracks) * (error > policy.behind * min(errors.values()))
        clock = min(errors, key=lambda clock: (max(errors[clock], goal), made[clock].cost))
        best = made[clock]
        if errors[clock] <= policy.windowed * goal:
            best = replace(best, model=in_windows(best.model, tracks, gauge, policy.window_error * tolerance))
        return best, errors[clock]

    def _timing(self, clock: str, tracks: Sequence[Track]) -> Timing | None:
        problem = self._problem
        if clock == "matched":
            return matched(problem.box, tracks, problem.span) if problem.breaks is None else None
        return Timing(clocks_for(tracks, problem.span, self._policy.arc_share * (clock == "length")))

    def _fit(
        self, clock: str, timing: Timing, tracks: Sequence[Track], gauge: Array, tolerance: float
    ) -> Interpolation:
        problem, policy, span = self._problem, self._policy, self._problem.span
        order = np.argsort([own(np.ones(1))[0] * bool(timing.pacing) for own in timing.clocks], kind="stable")
        tracks, clocks = [tracks[i] for i in order], [timing.clocks[i] for i in order]
        pieces = 1 if timing.pacing else round(clocks[0].progress[-1])
        marks = marks_for(tracks, clocks, pieces, span, policy.knot_error * tolerance)
        runs = Stages.of(tracks, np.array([own(marks) for own in clocks]), marks, span, not timing.pacing)
        allowed = policy.component_error * tolerance
        quietest = float(np.clip((policy.nugget * tolerance) ** 2, *policy.nugget_range))
        common = runs.common_scores(allowed)
        self._kernels[clock] = likeliest(
            problem.box, runs.mus[: len(common)], common, quietest, self._kernels[clock]
        )
        kriging = Staggered(self._kernels[clock][0], runs.mus, runs.counts)
        controls = runs.controls(kriging)
        kriging = replace(kriging, counts=np.pad(runs.counts, (CARRIED, 0), "edge")[:-CARRIED])
        controls = kriging.filled(controls)
        # Amplitudes are 1 and orthogonal scores, so that each shape is a projection.
        amplitudes = np.column_stack([np.ones(len(tracks)), runs.scores(controls, allowed)])
        parts, controls = (amplitudes / (amplitudes**2).sum(axis=0)).T, controls @ np.linalg.inv(gauge)
        shapes = np.tensordot(parts, controls - controls[0], 1)
        shapes[0] += controls[0]
        process = Process(kriging.covariance, runs.mus)
        radial, ends = process.interpolant(amplitudes), runs.edges[:, 1:]
        if timing.pacing:
            pacing, table = timing.pacing, np.array([pace(marks[1:]) for pace in timing.paces])
        elif np.ptp(ends, axis=0).any():
            pacing, table, ends = radial, parts @ ends, amplitudes @ parts @ ends
        else:
            pacing, table = RadialSum.one(problem.box.size), ends[:1]
        least = (NARROWEST * np.diff(runs.edges).min(axis=0)).clip(1e-14 * span)
        interval = problem.t_initial, problem.t_final
        model = Interpolant(
            radial, pacing, shapes.transpose(1, 0, 2), table, least, knots_of(marks), *interval
        )
        kind = process.covariance.order
        kernel = f"Matern {2 * kind + 1}/2" if kind else "Gaussian"
        estimate = _estimate(model, tracks, process, kriging, np.tensordot(amplitudes, shapes, 1), ends)
        return Interpolation(model, estimate, {"clock": clock, "kernel": kernel})


def _estimate(
    model: Interpolant,
    tracks: Sequence[Track],
    process: Process,
    kriging: Staggered,
    controls: Array,
    ends: Array,
) -> Estimate:
    """By leaving each run out. `controls` and `ends` are those of the model at the runs."""

    def errors(controls: Array, ends: Array) -> Array:
        splines = zip(tracks, edges_of(ends, model.least)[:, model.knots], controls, strict=True)
        paths = ((t, BSpline.construct_fast(np.array(k), c, DEGREE)(t.times)) for t, k, c in splines)
        return np.array([track.projected.error(path) for track, path in paths])

    middles = np.flatnonzero(np.diff(model.knots)) - 1  # the control at the end of each panel
    floors, strains = errors(controls, ends), np.ones(1)
    if len(tracks) > 1:
        guesses, doubts = kriging.left_out(controls)
        doubt = (shares_of(edges_of(ends, model.least), model.span) * doubts[:, middles]).sum(axis=1)
        missed = errors(guesses, process.left_out(ends)[0] if model.pacing is model.amplitudes else ends)
        strains = np.sqrt(np.maximum(missed**2 - floors**2, 0)) / doubt
    return Estimate(model, process, kriging.counts[middles], float(floors.max()), strains)
