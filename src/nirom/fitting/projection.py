"""Full runs seen through a basis, so that a surrogate's error is found without lifting it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import maximum_filter1d

from nirom._util import deadline, metrics
from nirom._util.checks import Array, Indices
from nirom._util.threads import one_thread
from nirom.fitting.sampling.trajectory import Paths
from nirom.fom.runs import Run
from nirom.models.basis import Basis

if TYPE_CHECKING:  # the offline stages of the study do not pay for importing Numba
    from nirom.runtime.scheduling import Runner


@dataclass(frozen=True, eq=False)
class Projected:
    """A run as x = reference + V `reduced` + rest. With d = r - `reduced`, the error of r in a field is

        |V_f d - rest_f|^2 = d' gram_f d - 2 d . overlap_f + |rest_f|^2.

    Shapes: reduced (time, mode), gram (field, mode, mode), overlap (field, time, mode), and
    rest and norms (field, time).
    """

    run: Run
    reduced: Array
    gram: Array
    overlap: Array
    rest: Array
    norms: Array

    def error(self, path: Array) -> float:
        """The time-averaged error, worst over fields, of a path (time, n) in the first n modes."""
        times = self.run.times[self.run.scored]
        worst = np.max([metrics.time_average(row, times) for row in self.errors(path)])
        return float(worst) if np.isfinite(worst) else np.inf

    def errors(self, path: Array) -> Array:
        """The relative error (field, time) at the scored times."""
        scored = self.run.scored
        gaps = -self.reduced[scored]
        gaps[:, : path.shape[1]] += path[scored]
        squares = np.einsum("fti,ti->ft", gaps @ self.gram - 2 * self.overlap[:, scored], gaps)
        return metrics.ratio(np.sqrt(np.abs(squares + self.rest[:, scored] ** 2)), self._yardsticks)

    @cached_property
    def _yardsticks(self) -> Array:
        return metrics.yardsticks(self.norms[:, self.run.scored])

    def truncated(self, modes: int) -> "Projected":
        """The same on the first `modes` modes: the others join the rest."""
        cut, gram = self.reduced[:, modes:], self.gram
        squares = np.einsum("fti,ti->ft", cut @ gram[:, modes:, modes:] + 2 * self.overlap[..., modes:], cut)
        overlap = self.overlap[..., :modes] + cut @ gram[:, modes:, :modes]
        rest = np.sqrt(np.abs(squares + self.rest**2))
        return Projected(
            self.run, self.reduced[:, :modes], gram[:, :modes, :modes], overlap, rest, self.norms
        )

    def sizes(self) -> Array:
        """At each time, the change of reduced state that could put some field 100 % off."""
        return field_sizes(self.norms, np.sqrt(np.linalg.eigvalsh(self.gram)[:, -1].clip(0)))


def field_sizes(norms: Array, units: Array) -> Array:
    """The smallest field (time,) of `norms` (field, time), each in its unit. A field counts only while
    it is not zero, and is taken at its largest nearby value, as it may be crossing zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = maximum_filter1d(norms, 3, axis=1) / units[:, None]
    sizes = np.where(sizes > 0, sizes, np.inf).min(axis=0)
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    return sizes.clip(1e-10 * largest, largest)


def fading(norms: Array) -> float:
    """The least share of its peak at which a field of `norms` (field, time) ends."""
    peaks = norms.max(axis=1)
    return float((norms[peaks > 0, -1] / peaks[peaks > 0]).min(initial=1))


@one_thread
def project(runs: Sequence[Run], basis: Basis, fields: Mapping[str, Indices]) -> list[Projected]:
    parts = [slice(None)] if len(fields) == 1 else list(fields.values())
    gram = np.array([basis.vectors[part].T @ basis.vectors[part] for part in parts])

    def one(run: Run) -> Projected:
        deadline.check()
        states = run.load()
        reduced = basis.project(states)
        rest = basis.lift(reduced)
        np.subtract(states, rest, out=rest)
        overlap = np.array([rest[:, part] @ basis.vectors[part] for part in parts])
        return Projected(
            run,
            reduced,
            gram,
            overlap,
            metrics.field_norms(rest, fields),
            metrics.field_norms(states, fields),
        )

    return [one(run) for run in runs]


def projection_error(runs: Sequence[Projected], modes: int) -> float:
    """The worst error that is due to the first `modes` modes alone."""
    return max(run.error(run.reduced[:, :modes]) for run in runs)


def fewest_modes(runs: Sequence[Projected], error: float) -> int | None:
    """The fewest modes that represent every run to `error`, if any do."""
    low, high = 0, runs[0].reduced.shape[1]
    if projection_error(runs, high) > error:
        return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if projection_error(runs, middle) <= error else (middle, high)
    return high


def surrogate_error(engine: "Runner", runs: Sequence[Projected], enough: float = np.inf) -> float:
    """The worst error of integrating at the runs' parameters. It stops at the first that is `enough`."""
    worst = 0.0
    for run in runs:
        deadline.check()
        worst = max(worst, run.error(engine.replay(run.run.mu, run.run.times, run.run.drive)[0]))
        if worst >= enough:
            break
    return worst


def as_paths(runs: Sequence[Projected], times: Array, modes: int) -> Paths:
    """A run that goes on past `times`, where time does not matter, is squeezed into them."""
    stretches = (max(1, round((run.run.times[-1] - times[0]) / np.ptp(times))) for run in runs)
    grids = (times[0] + k * (times - times[0]) if k > 1 else times for k in stretches)
    states = [
        [np.interp(grid, run.run.times, column) for column in run.reduced.T[:modes]]
        for run, grid in zip(runs, grids, strict=True)
    ]
    return Paths(np.array(states).transpose(0, 2, 1), times, np.array([run.run.mu for run in runs]))
