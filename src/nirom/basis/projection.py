"""Full runs projected on a basis, and the error norm, which needs no reduced path to be lifted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import maximum_filter1d

from nirom._util import deadline, metrics
from nirom._util.checks import Array, Indices
from nirom._util.threads import one_thread
from nirom.fom.runs import Run
from nirom.models.basis import Basis

if TYPE_CHECKING:  # the offline stages of the study do not pay for importing Numba
    from nirom.runtime.scheduling import Runner


@dataclass(frozen=True, eq=False)
class ProjectedRun:
    """A run as x = reference + V `reduced` + rest. With d = r - `reduced`, the error of r in a field f is

        |V_f d - rest_f|^2 = d' gram_f d - 2 d . overlap_f + |rest_f|^2.

    The shapes are reduced (time, mode), gram (field, mode, mode), overlap (field, time, mode), and rest
    and norms (field, time).
    """

    run: Run
    reduced: Array
    gram: Array
    overlap: Array
    rest: Array
    norms: Array

    def error(self, path: Array) -> float:
        """Return the time-averaged relative error, worst over the fields, of a path (time, n) in n modes."""
        times = self.run.times[self.run.scored]
        worst = np.max([metrics.time_average(row, times) for row in self.errors(path)])
        return float(worst) if np.isfinite(worst) else np.inf

    def errors(self, path: Array) -> Array:
        """Return the relative errors (field, time) of a path at the scored times."""
        scored = self.run.scored
        gaps = -self.reduced[scored]
        gaps[:, : path.shape[1]] += path[scored]
        squares = np.einsum("fti,ti->ft", gaps @ self.gram - 2 * self.overlap[:, scored], gaps)
        return metrics.ratio(np.sqrt(np.abs(squares + self.rest[:, scored] ** 2)), self.yardsticks)

    @cached_property
    def yardsticks(self) -> Array:
        """The sizes (field, time) to which errors at the scored times are relative."""
        return metrics.yardsticks(self.norms[:, self.run.scored], self.run.floor)

    def truncated(self, modes: int) -> "ProjectedRun":
        """Return the same run on the first `modes` modes. The others join the rest."""
        cut, gram = self.reduced[:, modes:], self.gram
        squares = np.einsum("fti,ti->ft", cut @ gram[:, modes:, modes:] + 2 * self.overlap[..., modes:], cut)
        overlap = self.overlap[..., :modes] + cut @ gram[:, modes:, :modes]
        rest = np.sqrt(np.abs(squares + self.rest**2))
        return ProjectedRun(
            self.run, self.reduced[:, :modes], gram[:, :modes, :modes], overlap, rest, self.norms
        )

    def sizes(self) -> Array:
        """Return the change of reduced state (time,) that could put some field 100 % off."""
        units = np.sqrt(np.linalg.eigvalsh(self.gram)[:, -1].clip(0))
        return smallest_field(metrics.floored(self.norms, self.run.floor), units)


def smallest_field(norms: Array, units: Array) -> Array:
    """Return the smallest (time,) of `norms` (field, time), each in its unit.

    A field counts only while it is not zero, and at its largest nearby value, as it may be crossing zero.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = maximum_filter1d(norms, 3, axis=1) / units[:, None]
    sizes = np.where(sizes > 0, sizes, np.inf).min(axis=0)
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    return sizes.clip(1e-10 * largest, largest)


@one_thread
def project(runs: Sequence[Run], basis: Basis, fields: Mapping[str, Indices]) -> list[ProjectedRun]:
    """Return the runs projected on `basis`, with errors split among the `fields`."""
    parts = [slice(None)] if len(fields) == 1 else list(fields.values())
    gram = np.array([basis.vectors[part].T @ basis.vectors[part] for part in parts])

    def one(run: Run) -> ProjectedRun:
        deadline.check()
        states = run.load()
        reduced = basis.project(states)
        rest = basis.lift(reduced)
        np.subtract(states, rest, out=rest)
        overlap = np.array([rest[:, part] @ basis.vectors[part] for part in parts])
        norms = metrics.field_norms(rest, fields), metrics.field_norms(states, fields)
        return ProjectedRun(run, reduced, gram, overlap, *norms)

    return [one(run) for run in runs]


def projection_error(runs: Sequence[ProjectedRun], modes: int) -> float:
    """Return the worst error that is due to the first `modes` modes alone."""
    return max(run.error(run.reduced[:, :modes]) for run in runs)


def fewest_modes(runs: Sequence[ProjectedRun], error: float) -> int | None:
    """Return the fewest modes that represent every run to `error`, if any do."""
    low, high = 0, runs[0].reduced.shape[1]
    if projection_error(runs, high) > error:
        return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if projection_error(runs, middle) <= error else (middle, high)
    return high


def model_error(runner: "Runner", runs: Sequence[ProjectedRun], enough: float = np.inf) -> float:
    """Return the worst error of a model on the runs. It stops at the first that is `enough`."""
    worst = 0.0
    for run in runs:
        deadline.check()
        worst = max(worst, run.error(runner.replay(run.run.mu, run.run.times, run.run.drive)[0]))
        if worst >= enough:
            break
    return worst
