"""Interpolation of whole runs in the parameters, plain and aligned, with an estimate of its own error."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.fitting.policy import RunsPolicy
from nirom.fitting.regressors.least_squares import triangle
from nirom.fitting.sampling.trajectory import spread_parameters
from nirom.fitting.whole_runs.alignment import clocks_for
from nirom.fitting.whole_runs.knots import knots_of, marks_for, sites_of, spline_of
from nirom.fitting.whole_runs.kriging import Covariance, Process, likeliest
from nirom.fitting.whole_runs.tracks import Track
from nirom.model.interpolant import DEGREE, Interpolant, edges_of
from nirom.model.radial import squared_distances
from nirom.online.player import Player
from nirom.parameters import Box
from nirom.problem import Problem


@dataclass(frozen=True, eq=False)
class Interpolation:
    """An interpolant, and what its runs tell of its error.

    Attributes:
        floors: (run,), the error at each run itself, which is that of the modes, knots and components.
        strains: (run,), the further error of each when it is left out, over the process's doubt then.
    """

    model: Interpolant
    process: Process
    floors: Array
    strains: Array
    settings: dict[str, Any]

    def strains_near(self, mus: Array) -> Array:
        """A mean (m,) of the strains that favours the nearest runs."""
        box = self.process.covariance.box
        squared = squared_distances(box.to_unit(mus), box.to_unit(self.process.mus))
        near = np.sort(squared, axis=1)[:, min(2 * box.axes, len(self.strains) - 1), None]
        weights = 1 / (1 + squared / (near + 1e-12)) ** (2 + box.axes)
        return np.sqrt(weights @ self.strains**2 / weights.sum(axis=1))

    def errors(self, mus: Array) -> Array:
        """The errors (m,) to be expected."""
        return np.hypot(self.strains_near(mus) * self.process.doubts(mus), self.floors.max())

    @property
    def cost(self) -> float:
        return Player(self.model).cost

    def most_telling(self, pool: Array, count: int) -> Array:
        """The parameters of `pool` at which `count` more runs would help most."""
        return pool[self.process.most_telling(pool, self.strains_near(pool) + 1e-30, count)]


class Interpolator:
    """Makes interpolations on one kind of clock. It remembers its kernels, to start from them next time."""

    def __init__(self, problem: Problem, share: float, policy: RunsPolicy) -> None:
        self._problem, self.share, self._policy = problem, share, policy
        self._kernels: list[Covariance] = []

    @one_thread
    def fit(self, tracks: Sequence[Track], gauge: Array, tolerance: float) -> Interpolation:
        problem, policy = self._problem, self._policy
        clocks = clocks_for(tracks, problem.span, self.share)
        marks = marks_for(tracks, clocks, policy.knot_error * tolerance)
        index, edges = knots_of(marks), np.array([clock(marks) for clock in clocks])
        controls = np.array([spline_of(t, e[index]).c for t, e in zip(tracks, edges, strict=True)])
        scores = _scores(tracks, edges[:, index], controls, policy.component_error * tolerance)
        mus, widths = np.array([track.mu for track in tracks]), np.diff(edges) / problem.span
        # Amplitudes are 1 and orthogonal scores, so that each shape is a projection.
        amplitudes = np.column_stack([np.ones(len(mus)), scores])
        parts = (amplitudes / (amplitudes**2).sum(axis=0)).T
        controls = controls @ np.linalg.inv(gauge)
        shapes = np.tensordot(parts, controls - controls[0], 1)
        shapes[0] += controls[0]
        moving = np.ptp(widths, axis=0).any()
        paces = parts @ widths if moving else widths[:1]

        def errors(rows: Array) -> Array:
            shares = rows @ paces if moving else np.tile(paces, (len(rows), 1))
            return _errors(tracks, edges_of(shares, problem.span)[:, index], np.tensordot(rows, shapes, 1))

        quietest = float(np.clip((policy.nugget * tolerance) ** 2, *policy.nugget_range))
        self._kernels = likeliest(problem.box, mus, scores, quietest, self._kernels)
        process = Process(self._kernels[0], mus)
        radial = process.interpolant(amplitudes)
        model = Interpolant(
            radial, shapes.transpose(1, 0, 2), paces, index, problem.t_initial, problem.t_final
        )
        floors, strains = errors(amplitudes), np.ones(1)
        if len(mus) > 1:
            guesses, doubts = process.left_out(amplitudes, radial)
            strains = np.sqrt(np.maximum(errors(guesses) ** 2 - floors**2, 0)) / doubts
        order = process.covariance.order
        settings = {
            "aligned": bool(self.share),
            "kernel": f"Matern {2 * order + 1}/2" if order else "Gaussian",
        }
        return Interpolation(model, process, floors, strains, settings)


class Interpolators:
    """Makes a plain and an aligned interpolation of the same runs."""

    def __init__(self, problem: Problem, policy: RunsPolicy) -> None:
        self._policy = policy
        self._kinds = [Interpolator(problem, share, policy) for share in (0.0, policy.arc_share)]

    def best(
        self, tracks: Sequence[Track], gauge: Array, tolerance: float, pool: Array, goal: float, gap: float
    ) -> tuple[Interpolation, float]:
        """The cheaper that should meet `goal` over `pool`, or else the better; and its worst error there.

        `gap` is the error between snapshots.
        """
        made = [kind.fit(tracks, gauge, tolerance) for kind in self._kinds]
        errors = [float(np.hypot(expected_worst(one.errors(pool), self._policy), gap)) for one in made]
        return min(zip(made, errors, strict=True), key=lambda pair: (max(pair[1], goal), pair[0].cost))


def _scores(tracks: Sequence[Track], knots: Array, controls: Array, allowed: float) -> Array:
    """The principal components (run, component) of the runs that leave each within `allowed`.

    A knot that moves counts by how far the state moves in that time.
    """
    sites, span = np.array([sites_of(row) for row in knots]), knots[0, -1]
    sizes = np.array([track.sizes_at(row) for track, row in zip(tracks, sites, strict=True)])
    speeds = np.array([np.linalg.norm(t.curve(row, 1), axis=1) for t, row in zip(tracks, sites, strict=True)])
    reach = (knots[:, DEGREE + 1 :] - knots[:, : -DEGREE - 1]).mean(axis=0) / ((DEGREE + 1) * span)
    moves = (sites - sites[0]) * np.median(speeds, axis=0)
    rows = np.concatenate([controls - controls[0], moves[..., None]], axis=2)
    rows = (rows * (np.sqrt(reach) / np.quantile(sizes, 0.1, axis=0))[:, None]).reshape(len(tracks), -1)
    rows -= rows.mean(axis=0)
    axes, values, _ = np.linalg.svd(triangle(rows.T).T, full_matrices=False)
    scores = (axes * values)[:, values > 1e-13 * values[0]]
    rests = np.sqrt(np.cumsum(scores[:, ::-1] ** 2, axis=1)[:, ::-1]).max(axis=0)
    return scores[:, rests > allowed] - scores[:, rests > allowed].mean(axis=0)


def _errors(tracks: Sequence[Track], knots: Array, controls: Array) -> Array:
    paths = (
        BSpline.construct_fast(np.array(k), c, DEGREE)(t.times)
        for t, k, c in zip(tracks, knots, controls, strict=True)
    )
    return np.array([track.projected.error(path) for track, path in zip(tracks, paths, strict=True)])


def pool_of(box: Box, policy: RunsPolicy, rng: np.random.Generator) -> Array:
    """Parameters that stand for the whole box: most inside it, and some on its faces and corners."""
    inside = spread_parameters(box, policy.pool, rng)
    unit = box.to_unit(inside[: policy.pool // 4])
    outer = np.where(rng.random(unit.shape) < rng.random((len(unit), 1)), unit.round(), unit)
    return np.unique(np.vstack([inside, box.from_unit(outer)]), axis=0)


def expected_worst(errors: Array, policy: RunsPolicy) -> float:
    """Of errors over a pool: the worst of some tens of runs, unless a few lie far above that."""
    return float(
        max(np.quantile(errors, policy.typical_worst, method="higher"), errors.max() / policy.outlying)
    )
