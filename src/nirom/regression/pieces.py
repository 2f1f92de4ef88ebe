"""Interpolation of a response that jumps or bends sharply in the parameters, by smooth pieces.

The runs are parted into groups that one Gaussian process each explains, as in a mixture of experts (Rasmussen
and Ghahramani, 2002). A classifier tells the pieces apart, and new runs on its edges sharpen it, as Basudhar
and Missoum (2008) do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from nirom import sampling
from nirom._util import deadline, metrics
from nirom._util.checks import Array, Flags, Indices
from nirom.models.error_bars import ErrorModel
from nirom.models.radial import PiecewiseSum, RadialSum, squared_distances
from nirom.parameters import Box
from nirom.policy import GREEDY, PIECES
from nirom.regression.classification import classifier
from nirom.regression.gaussian_process import (
    Covariance,
    GaussianProcess,
    KrigingErrors,
    least_nugget,
    likeliest,
)

Group = tuple[Indices, Covariance]  # some runs, and their kernel


@dataclass(frozen=True, eq=False)
class PiecewiseProcess:
    """A Gaussian process for each group of the runs at `mus` (run, p). It serves as one `GaussianProcess`.

    Attributes:
        scores: the values (run, n) by which the runs were grouped, in which a distance is about an error.
    """

    mus: Array
    scores: Array
    groups: Sequence[Group]

    @property
    def name(self) -> str:
        return ", ".join(kernel.name for _, kernel in self.groups)

    @cached_property
    def parts(self) -> list[tuple[Indices, GaussianProcess]]:
        return [(rows, GaussianProcess(kernel, self.mus[rows])) for rows, kernel in self.groups]

    @cached_property
    def edges(self) -> tuple[RadialSum, ...]:
        """Each tells a piece from all those after it."""
        box, found = self.groups[0][1].box, []
        for k, (own, _) in enumerate(self.groups[:-1]):
            rows = np.concatenate([rows for rows, _ in self.groups[k:]])
            found.append(classifier(box, self.mus[rows], np.isin(rows, own)))
        return tuple(found)

    def process(self, mus: Array) -> "PiecewiseProcess":
        """Return itself, so that it can stand for a `Covariance`."""
        return self

    def interpolant(self, values: Array) -> PiecewiseSum:
        edges = (replace(own, weights=own.weights[:, :1], offset=own.offset[:1]) for own in self.edges)
        return PiecewiseSum(tuple(own.interpolant(values[rows]) for rows, own in self.parts), tuple(edges))

    def at_runs(self, values: Array) -> Array:
        found = np.empty(values.shape)
        for rows, process in self.parts:
            found[rows] = process.at_runs(values[rows])
        return found

    def leave_one_out(self, values: Array) -> tuple[Array, Array]:
        guesses, deviations = np.empty(values.shape), np.empty(len(values))
        for rows, process in self.parts:
            guesses[rows], deviations[rows] = process.leave_one_out(values[rows])
        return guesses, deviations


def find_pieces(
    mus: Array, scores: Array, whole: Covariance, goal: float, hints: Sequence[Covariance]
) -> PiecewiseProcess | None:
    """Part the runs for as long as the likelihood gains enough by it. Return None if it never does.

    Args:
        mus, scores: the parameters (run, p) and the values (run, n), in which a distance is about an error.
        whole: the likeliest kernel for all runs.
        goal: the error within which a piece needs no more parting.
        hints: kernels that have served pieces before.
    """
    waiting, groups = [(np.arange(len(mus)), whole)], list[Group]()
    while waiting:
        rows, kernel = group = waiting.pop()
        is_rough = _left_out(kernel, mus[rows], scores[rows])[0].max() > goal**2
        may_part = is_rough and len(groups) + len(waiting) + 2 <= PIECES.most
        if halves := may_part and _parted(mus[rows], scores[rows], kernel, goal, hints):
            waiting += [(rows[own], found) for own, found in halves]
        else:
            groups.append(group)
    if len(groups) == 1:
        return None
    return PiecewiseProcess(
        mus, scores, sorted(_settled(mus, scores, groups, goal), key=lambda own: len(own[0]))
    )


def _left_out(kernel: Covariance, mus: Array, scores: Array) -> tuple[Array, Array]:
    """Return the squared error (run,) of each run when it is left out, and the variance then."""
    guesses, deviations = GaussianProcess(kernel, mus).leave_one_out(scores)
    return ((guesses - scores) ** 2).sum(axis=1), deviations**2


def cost_of(kernel: Covariance, mus: Array, scores: Array, goal: float) -> float:
    """Return minus twice the log likelihood of the runs. Errors far below the `goal` gain nothing."""
    return float(_costs(kernel, mus, scores, goal)[-1])


def _costs(kernel: Covariance, mus: Array, scores: Array, goal: float) -> Array:
    """Return minus twice the log likelihood (run,) of the first run, of the first two, and so on."""
    factor = linalg.cholesky(_matrix(kernel, mus), True, check_finite=False)
    whitened = linalg.solve_triangular(factor, scores - scores[0], lower=True, check_finite=False)
    counts = np.arange(len(mus))
    variances = np.cumsum((whitened**2).sum(axis=1)) / counts.clip(1) + (goal / 10) ** 2
    return counts * np.log(variances) + 2 * np.cumsum(np.log(np.diag(factor)))


def _matrix(kernel: Covariance, mus: Array) -> Array:
    """Return the covariance of the runs. The 1 stands for their unknown mean."""
    return 1 + kernel.between(mus, mus) + max(kernel.nugget, PIECES.nugget) * np.eye(len(mus))


def _parted(
    mus: Array, scores: Array, whole: Covariance, goal: float, hints: Sequence[Covariance]
) -> list[Group] | None:
    """Return the two groups that explain the runs best, if they do far better than one."""
    box, least = whole.box, _least_runs(whole.box)
    if len(mus) < 2 * least:
        return None
    plain = np.where(box.logarithmic, 0.0, 1.0)
    kernels = [*(Covariance(box, 4, plain, np.full(box.size, rate), 0) for rate in PIECES.rates), *hints[:2]]
    unit, cuts = box.to_unit(mus), []
    for seed in sampling.farthest(unit, unit[:0], PIECES.seeds):
        for order in (_grown(_matrix(kernel, mus), scores, seed) for kernel in kernels):
            first, last = (
                np.min([_costs(kernel, mus[own], scores[own], goal) for kernel in (*kernels, whole)], axis=0)
                for own in (order, order[::-1])
            )
            totals = (first[:-1] + last[-2::-1])[least - 1 : len(mus) - least]
            cuts.append((totals.min(), np.split(order, [least + totals.argmin()])))
    single = cost_of(whole, mus, scores, goal)
    cost, halves = min(cuts, key=lambda cut: cut[0])
    if cost > single:
        return None
    groups = _settled(
        mus, scores, [(rows, _tuned(box, mus[rows], scores[rows], goal)) for rows in halves], goal
    )
    cost = sum(cost_of(kernel, mus[rows], scores[rows], goal) for rows, kernel in groups)
    return groups if cost < single - PIECES.evidence * len(mus) else None


def _least_runs(box: Box) -> int:
    return box.axes + 2


def _tuned(box: Box, mus: Array, scores: Array, goal: float) -> Covariance:
    return likeliest(box, mus, scores, least_nugget(goal / 100))[0]


def _grown(matrix: Array, scores: Array, seed: int) -> Indices:
    """Return the runs in an order in which each is the likeliest, given those before it.

    So the runs of the seed's own piece come first.
    """
    deadline.check()
    count, rests = len(matrix), scores - scores[seed]
    rows, variances, order = np.empty((count, count)), np.diag(matrix).copy(), [seed]
    energy = np.var(scores, axis=0).sum() + 1e-300
    for k in range(count - 1):
        last = order[-1]
        rows[k] = (matrix[last] - rows[:k, last] @ rows[:k]) / np.sqrt(variances[last])
        news = rests[last] / np.sqrt(variances[last])
        rests, variances = rests - np.outer(rows[k], news), (variances - rows[k] ** 2).clip(PIECES.nugget)
        energy += news @ news
        surprises = metrics.row_norms(rests) ** 2 * (k + 1) / (energy * variances) + np.log(variances)
        surprises[order] = np.inf
        order.append(int(surprises.argmin()))
    return np.array(order)


def _settled(mus: Array, scores: Array, groups: list[Group], goal: float) -> list[Group]:
    """Move each run to the group that predicts it best, and tune the kernels again."""
    box = groups[0][1].box
    for _ in range(PIECES.sweeps):
        surprises, before = np.empty((len(groups), len(mus))), np.empty(len(mus), np.int64)
        for k, (rows, kernel) in enumerate(groups):
            process, before[rows] = GaussianProcess(kernel, mus[rows]), k
            squares = ((process.interpolant(scores[rows]).evaluate(mus) - scores) ** 2).sum(axis=1)
            variances = process.deviations(mus)[-1] ** 2
            squares[rows], variances[rows] = _left_out(kernel, mus[rows], scores[rows])
            variances = variances * np.median(squares[rows] / variances[rows]) + (goal / 10) ** 2
            surprises[k] = 4 * np.log1p(squares / (3 * variances)) + np.log(variances)  # Student's t
        labels = surprises.argmin(axis=0)
        if (labels == before).all() or np.bincount(labels, minlength=len(groups)).min() < _least_runs(box):
            break
        members = (np.flatnonzero(labels == k) for k in range(len(groups)))
        groups = [(rows, _tuned(box, mus[rows], scores[rows], goal)) for rows in members]
    return groups


@dataclass(frozen=True, eq=False)
class PiecewiseErrors:
    """Estimates the error of a piecewise interpolation, from the same facts as `KrigingErrors`.

    Attributes:
        pool: parameters (m, p) that stand for the box, between which the edges are sought.
    """

    process: PiecewiseProcess
    floor: float
    ratios: Array
    pool: Array

    @cached_property
    def _pieces(self) -> list[KrigingErrors]:
        return [KrigingErrors(own, self.floor, self.ratios[rows]) for rows, own in self.process.parts]

    @cached_property
    def _sides(self) -> ErrorModel:
        pieces = tuple(own.stored().pieces[0] for own in self._pieces)
        return ErrorModel(pieces, self.process.edges, 0.0, PIECES.sure)

    @property
    def _box(self) -> Box:
        return self.process.groups[0][1].box

    @cached_property
    def _crossings(self) -> Array:
        """Pairs of parameters (2, m, p) that lie close together, on either side of an edge."""
        box, sums = self._box, self.process.interpolant(self.process.scores)
        unit = box.to_unit(np.vstack([self.process.mus, self.pool[:: 1 + len(self.pool) // 400]]))
        pieces = sums.pieces(box.from_unit(unit))
        squared = np.where(pieces[:, None] == pieces, np.inf, squared_distances(unit, unit))
        near, far = unit, unit[squared.argmin(axis=1)]
        for _ in range(14):
            same = (sums.pieces(box.from_unit((near + far) / 2)) == pieces)[:, None]
            near, far = np.where(same, (near + far) / 2, near), np.where(same, far, (near + far) / 2)
        return np.array([box.from_unit(near), box.from_unit(far)])

    @cached_property
    def _gaps(self) -> tuple[float, float]:
        """The largest gap between two pieces where the side is in doubt, and the typical over their error."""
        sums, doubted = self.process.interpolant(self.process.scores), self._sides.sides(self.pool)[1]
        mus, (near, far) = self.pool[doubted], self._crossings
        nearest = squared_distances(*map(self._box.to_unit, (mus, near))).argmin(axis=1)
        mus = np.vstack([near, mus])
        values, rows = np.array([own.evaluate(mus) for own in sums.sums]), np.arange(len(mus))
        first, second = (np.append(own, own[nearest]) for own in map(sums.pieces, (near, far)))
        gaps = metrics.row_norms(values[first, rows] - values[second, rows])
        own = np.maximum(*(self._sides.errors(side, self._box.to_unit(side)) for side in (near, far)))
        return float(gaps.max()), float(np.median(gaps[: len(near)] / own.clip(1e-300)))

    @property
    def jumps(self) -> bool:
        """Whether the pieces differ at their edges by far more than they err. If not, it is only a bend."""
        return self._gaps[1] > PIECES.jump

    def stored(self) -> ErrorModel:
        return replace(self._sides, across=self._gaps[0])

    def errors(self, mus: Array) -> Array:
        return self.stored().errors(mus, self._box.to_unit(mus))

    def doubted(self, mus: Array) -> Flags:
        """Return whether each of `mus` (m, p) is too near a jump for its side to be known."""
        return self._sides.sides(mus)[1] & self.jumps

    def left_out_errors(self) -> Array:
        found = np.empty(len(self.ratios))
        for (rows, _), own in zip(self.process.parts, self._pieces, strict=True):
            found[rows] = own.left_out_errors()
        return found

    def best_points(self, pool: Array, count: int) -> Array:
        """Return points on the edges, and the others where their pieces expect the largest errors."""
        box, (pieces, doubted) = self._box, self._sides.sides(pool)
        errors = self._sides.errors(pool, box.to_unit(pool))
        is_vague = doubted.mean() > PIECES.band and self._gaps[0] > np.quantile(errors, GREEDY.typical_worst)
        # Along one parameter an edge is a single point, so the runs are spread over the doubt around it.
        near = np.vstack([self._crossings[0], pool[doubted & (box.axes == 1)]])
        wanted = min(round(PIECES.edge_runs[bool(is_vague)] * count), len(near))
        chosen = near[sampling.farthest(box.to_unit(near), box.to_unit(self.process.mus), wanted)]
        chosen = chosen[np.sort(np.unique(box.to_unit(chosen).round(3), axis=0, return_index=True)[1])]
        needs = (
            np.array([errors[pieces == k].max(initial=0) for k in range(len(self._pieces))]) ** 0.5 + 1e-300
        )
        counts = np.diff(np.round((count - len(chosen)) * np.cumsum(needs) / needs.sum()), prepend=0).astype(
            int
        )
        parts = [
            own.best_points(pool[pieces == k], counts[k])
            for k, own in enumerate(self._pieces)
            if counts[k] and (pieces == k).any()
        ]
        return np.vstack([chosen, *parts])
