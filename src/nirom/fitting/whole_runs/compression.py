"""The basis of a fit from runs. Each run is condensed once, so that any set of them is decomposed quickly."""

from collections.abc import Sequence

import numpy as np

from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.fitting.policy import Policy
from nirom.fitting.projection import Projected, fewest_modes, project, projection_error
from nirom.fitting.reduction import field_scales, per_unknown, reference_for, snapshot_weights
from nirom.fitting.regressors.least_squares import triangle
from nirom.fom.runs import Run
from nirom.models.basis import Basis, StreamingPod
from nirom.problem import Problem

MOST_SNAPSHOTS = 400  # of one run; more are thinned evenly
NEGLIGIBLE = 3e-3  # of the tolerance: a run's directions below this are left out
KEPT_BYTES = 256 * 2**20  # of condensed runs; others are condensed again when they are needed
ROWS_AT_ONCE = 128
SPARE = 4  # modes are kept until they project this many times better than is needed


class Compressor:
    """Makes bases about one reference state, which the `first` runs decide."""

    def __init__(self, problem: Problem, first: Sequence[Run], tolerance: float, policy: Policy) -> None:
        self._problem, self._tolerance, self._policy = problem, tolerance, policy
        self.reference = reference_for(problem, first, policy.basis)[0]
        self._scales = field_scales(problem, first, self.reference)
        self._condensed: dict[Run, Array] = {}

    @one_thread
    def reduce(
        self, runs: Sequence[Run], modes: int | None, finer: float = 1
    ) -> tuple[Basis, list[Projected]]:
        """The basis of `runs`, and those projected on it. It has `modes`, or the fewest that serve a
        tolerance that is so many times `finer`."""
        problem, wanted = self._problem, self._policy.runs.projection * self._tolerance / finer
        most = min(modes or self._policy.runs.most_modes, problem.dof)
        stream = StreamingPod(
            np.zeros(problem.dof), most, problem.mass_matrix, per_unknown(problem, self._scales)
        )
        waiting: list[Array] = []
        for run in runs:
            waiting.append(self._rows(run))
            if run is runs[-1] or sum(map(len, waiting)) >= ROWS_AT_ONCE:
                stream.add(np.vstack(waiting))
                waiting = []
        whole = stream.basis()
        unit = self._scales[0] if len(self._scales) == 1 else 1  # a single field is not scaled in the stream
        rests = np.sqrt(np.cumsum(whole.singular_values[::-1] ** 2)[::-1]) / unit
        basis = Basis(self.reference, whole.vectors, whole.dual, whole.singular_values)
        if modes:
            return basis, project(runs, basis, problem.field_indices)
        basis = basis.truncated(max(1, int((rests > wanted / SPARE).sum())))
        projected = project(runs, basis, problem.field_indices)
        reachable = max(wanted, self._policy.headroom * projection_error(projected, basis.modes))
        modes = fewest_modes(projected, reachable) or basis.modes
        return basis.truncated(modes), [run.truncated(modes) for run in projected]

    def _rows(self, run: Run) -> Array:
        """A few rows with the second moments of the run's weighted snapshots, whatever their number."""
        if run in self._condensed:
            return self._condensed[run]
        states = run.load()
        weights = snapshot_weights(self._problem, states, self._scales) * np.sqrt(np.gradient(run.times))
        taken = np.unique(np.linspace(0, len(states) - 1, MOST_SNAPSHOTS).round().astype(int))
        weights = weights[taken] * np.sqrt(np.gradient(taken) / np.ptp(run.times))
        rows = (states[taken] - self.reference) * weights[:, None]
        scales = per_unknown(self._problem, self._scales)
        axes, values, _ = np.linalg.svd(triangle((rows / (self._scales if scales is None else scales)).T).T)
        rows = axes[:, : max(1, (values > NEGLIGIBLE * self._tolerance).sum())].T @ rows
        if sum(kept.nbytes for kept in self._condensed.values()) < KEPT_BYTES:
            self._condensed[run] = rows
        return rows
