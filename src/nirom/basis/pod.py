"""Proper orthogonal decomposition (POD) of full runs, by the method of snapshots (Sirovich, 1987)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array, Indices
from nirom._util.threads import one_thread
from nirom.basis.projection import (
    Decoder,
    ProjectedRun,
    fewest_modes,
    project,
    projection_error,
    smallest_field,
)
from nirom.basis.svd import IncrementalSvd
from nirom.errors import warn
from nirom.fom.error_norm import ErrorNorm
from nirom.fom.runs import Run
from nirom.models.basis import Basis, require_modes
from nirom.policy import BASIS
from nirom.problem import Problem
from nirom.regression.least_squares import triangle


def pod(
    snapshots: Iterable[Any], reference: Array, modes: int, mass: Any = None, scales: Array | None = None
) -> Basis:
    """Return the leading POD modes of `snapshots` minus `reference`. Every basis is made here.

    Args:
        snapshots: arrays (time, dof). Each is read a few rows at a time, so it may be a lazy file variable.
        reference: the state (dof,) from which the modes count.
        modes: how many to keep. There are fewer if the snapshots have a lower rank.
        mass: M, for the inner product G = S^-1 M S^-1.
        scales: the diagonal (dof,) of S, which is the size of each unknown's field.
    """
    svd = IncrementalSvd(reference, min(modes, reference.size), mass, scales)
    for states in snapshots:
        svd.add(states)
        del states  # let go of one run before the next is read
    return svd.basis()


def plain_basis(problem: Problem, runs: Sequence[Run], modes: int) -> Basis:
    """Return the paper's basis: about the initial state, with no weights but fields' scales and the mass."""
    require_modes(modes, problem.dof, sum(run.scored.sum() for run in runs))
    reference, scales = _central_start(problem, runs), None
    if len(problem.field_indices) > 1:
        scales = per_unknown(problem, field_scales(problem, runs, reference))
    basis = pod((run.scored_states() for run in runs), reference, modes, problem.mass_matrix, scales)
    warn_of_rank(basis.modes, modes)
    return basis


def warn_of_rank(rank: int, modes: int) -> None:
    if rank < modes:
        warn(f"The snapshots have rank {rank}, so the basis has {rank} of the {modes} modes asked for.")


def field_scales(problem: Problem, runs: Sequence[Run], reference: Array) -> Array:
    """Return how much each field (field,) varies. A nearly constant one is not magnified without limit."""
    fields = problem.field_indices
    varied, whole = np.zeros(len(fields)), np.zeros(len(fields))
    for run in runs:
        states = np.asarray(run.load())
        varied += (metrics.field_norms(states - reference, fields) ** 2).mean(axis=1)
        whole += (metrics.field_norms(states, fields) ** 2).mean(axis=1)
    scales = np.sqrt(np.maximum(varied, 1e-6 * whole) / len(runs))
    return np.where(scales > 0, scales, scales.max() or 1.0)


def per_unknown(problem: Problem, scales: Array) -> Array:
    """Return the value (dof,) that each unknown's field has in `scales` (field,)."""
    spread = np.empty(problem.dof)
    for indices, scale in zip(problem.field_indices.values(), scales, strict=True):
        spread[indices] = scale
    return spread


def _central_start(problem: Problem, runs: Sequence[Run]) -> Array:
    if problem.initial_state is None:
        return np.median([np.array(run.load()[0], dtype=np.float64) for run in runs], axis=0)
    return problem.start(problem.box.centre)


class WeightedPod:
    """Makes bases that minimise the relative error, as each snapshot is weighted by the inverse of its size.

    Each run is compressed once, so that any set of runs is decomposed quickly.

    Attributes:
        reference: the state (dof,) about which all its bases are made. It is the initial state, but zero
            in a steady problem and for a field that decays.
        least_size: if the state decays to zero or rests there, the share of its peak down to which errors
            must shrink with it; else 0.
    """

    def __init__(self, problem: Problem, norm: ErrorNorm, first: Sequence[Run], negligible: float) -> None:
        """The `first` runs set the reference and the scales. Errors below `negligible` are cut."""
        self._problem, self._norm, self._negligible = problem, norm, negligible
        self._compressed = WeakKeyDictionary[Run, Array]()
        self.reference = _central_start(problem, first) * (not problem.steady)
        norms = [metrics.field_norms(run.load(), problem.field_indices) for run in first]
        decays = np.any([n[:, n.shape[1] // 2 :].max(axis=1) < BASIS.decayed * n[:, 0] for n in norms], 0)
        self.reference *= per_unknown(problem, ~decays)
        rests = any(
            metrics.rests(n[: norm.fields, run.scored]).all() for n, run in zip(norms, first, strict=True)
        )
        resting = BASIS.resting if rests and not self.reference.any() else 0.0
        self.least_size = first[0].floor if decays[: norm.fields].all() else resting
        self._scales = field_scales(problem, first, self.reference)
        self._scales /= self._scales[0] if len(self._scales) == 1 else 1

    @one_thread
    def basis(self, runs: Sequence[Run], modes: int, parts: Sequence[Indices] = ()) -> Basis:
        """Return up to `modes` modes of the runs. With `parts`, each lies within one such set of unknowns."""
        problem = self._problem
        masks = [np.isin(np.arange(problem.dof), part) for part in parts] or [np.ones(problem.dof, bool)]
        blocks = (block * mask for block in self._blocks(runs) for mask in masks)
        scales = per_unknown(problem, self._scales) if len(self._scales) > 1 else None
        basis = pod(blocks, np.zeros(problem.dof), modes, problem.mass_matrix, scales)
        return replace(basis, reference=self.reference)

    def aimed(self, runs: Sequence[Run], modes: int) -> Basis:
        """Return up to `modes` modes, of which the first serve best whatever the tolerances name.

        They are the POD in the metric of the errors, as in goal-oriented model reduction (Bui-Thanh, Willcox,
        Ghattas and van Bloemen Waanders, 2007). Projected dynamics could be unstable in them.
        """
        if self._norm.tolerances.is_plain:
            return self.basis(runs, modes)
        basis = self.basis(runs, max(modes, BASIS.most_modes))
        typical = self._norm.typical_sizes
        metric = Decoder.of(basis, self._norm, False).metric(typical)
        _, values, axes = np.linalg.svd(basis.singular_values[: basis.modes, None] * metric)
        vectors, dual = basis.vectors @ np.linalg.solve(metric.T, axes.T), basis.dual @ metric @ axes.T
        return Basis(self.reference, vectors, dual, values).truncated(min(modes, basis.modes))

    def reduce(
        self, runs: Sequence[Run], error: float, modes: int | None, aim: bool = False
    ) -> tuple[Basis, list[ProjectedRun]]:
        """Return a basis and the runs projected on it. It has `modes`, or the fewest that reach `error`."""
        whole = (self.aimed if aim else self.basis)(runs, modes or BASIS.most_modes)
        if modes:
            return whole, project(runs, whole, self._norm)
        rests = np.sqrt(np.cumsum(whole.singular_values[::-1] ** 2)[::-1])
        basis = whole.truncated(max(1, int((rests > error / BASIS.reserve).sum())))
        projected = project(runs, basis, self._norm)
        if (least := projection_error(projected, basis.modes)) > error and basis.modes < whole.modes:
            basis, projected = whole, project(runs, whole, self._norm)  # an output or a cell needs more
            least = projection_error(projected, basis.modes)
        modes = fewest_modes(projected, max(error, BASIS.headroom * least)) or basis.modes
        decoder = projected[0].decoder.truncated(modes)
        return basis.truncated(modes), [run.truncated(decoder) for run in projected]

    def _blocks(self, runs: Sequence[Run]) -> Iterator[Array]:
        """Yield the compressed runs, several at a time."""
        waiting: list[Array] = []
        for run in runs:
            waiting.append(self._compress(run))
            if run is runs[-1] or sum(map(len, waiting)) >= BASIS.rows_at_once:
                yield np.vstack(waiting)
                waiting = []

    def _compress(self, run: Run) -> Array:
        """Return a few rows with the second moments of the run's weighted snapshots."""
        if run in self._compressed:
            return self._compressed[run]
        states = run.load()
        norm = self._norm
        limits = norm.sizes_of(states, run.scored, run.floor)
        early = metrics.unrisen(metrics.field_norms(states, self._problem.field_indices), run.floor)
        sizes = smallest_field((limits[: norm.fields] * early[: norm.fields]), self._scales[: norm.fields])
        taken = np.unique(np.linspace(0, len(states) - 1, BASIS.most_snapshots).round().astype(int))
        weights = ((sizes > 1e-6 * sizes[-1]) / sizes)[taken] * np.sqrt(_time_shares(run, taken))
        rows = (states[taken] - self.reference) * weights[:, None]
        outputs = metrics.ratio(rows @ norm.weights.T, limits[norm.fields :, taken].T / sizes[taken, None])
        factor = triangle(np.hstack([rows / per_unknown(self._problem, self._scales), outputs]).T)
        axes, values, _ = np.linalg.svd(factor.T)
        rows = axes[:, : max(1, (values > self._negligible).sum())].T @ rows
        if sum(kept.nbytes for kept in self._compressed.values()) < BASIS.kept_bytes:
            self._compressed[run] = rows
        return rows


def _time_shares(run: Run, taken: Indices) -> Array:
    """Return the share of the run's time that each `taken` snapshot stands for."""
    if len(taken) == 1:
        return np.ones(1)
    return np.asarray(np.gradient(run.times[taken]) / np.ptp(run.times[taken]))
