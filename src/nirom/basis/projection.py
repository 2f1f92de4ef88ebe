"""Full runs projected on a basis, and their errors, which need no reduced path to be lifted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from nirom._util import deadline, metrics
from nirom._util.checks import Array, Indices
from nirom._util.threads import one_thread
from nirom.fom.error_norm import ErrorNorm, Limits
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.probes import ProbedCells, probed
from nirom.policy import NORM

if TYPE_CHECKING:  # the offline stages of the study do not pay for importing Numba
    from nirom.runtime.scheduling import Runner


@dataclass(frozen=True, eq=False)
class Decoder:
    """Gives the quantities of reduced states in one basis, without lifting them whole.

    Attributes:
        gram: the inner products (field, mode, mode) of the modes within each field.
        offsets, rows: each linear output at the reference (output,), and of each mode (output, mode).
        cells: by the name of each field whose single cells matter, the places within it of those that are
            watched, their values (cell,) at the reference, and those of the modes (mode, cell).
        is_thorough: whether every cell is watched, at all times.
        probes: those in a shape that varies.
    """

    norm: ErrorNorm
    gram: Array
    offsets: Array
    rows: Array
    cells: Mapping[str, tuple[Indices, Array, Array]]
    is_thorough: bool
    probes: tuple[ProbedCells, ...]

    @classmethod
    def of(cls, basis: Basis, norm: ErrorNorm, thorough: bool) -> "Decoder":
        vectors, cells = basis.vectors, {}
        for field, name in enumerate(norm.names[: norm.fields]):
            if (field in norm.extreme_fields or norm.absolute[field]) and len(
                places := norm.cells(field, thorough)
            ):
                base, modes = (norm.values_at(own, field, places) for own in (basis.reference, vectors.T))
                cells[name] = places, base, modes
        gram = np.array([vectors[part].T @ vectors[part] for part in norm.parts])
        return cls(
            norm,
            gram,
            norm.weights @ basis.reference,
            norm.weights @ vectors,
            cells,
            thorough,
            norm.probes_on(basis),
        )

    def truncated(self, modes: int) -> "Decoder":
        cells = {name: (places, base, rows[:modes]) for name, (places, base, rows) in self.cells.items()}
        return replace(self, gram=self.gram[:, :modes, :modes], rows=self.rows[:, :modes], cells=cells)

    def outputs(self, path: Array) -> Array:
        """Return the outputs (time, output) of a `path` (time, n) in the first n modes."""
        modes, values = path.shape[1], {}
        for name in {self.norm.names[field] for field in self.norm.extreme_fields} & set(self.cells):
            _, base, rows = self.cells[name]
            values[name] = metrics.ranges(
                base + own @ rows[:modes] for own in metrics.blocks(path, len(base))
            )
        outputs = self.offsets + path @ self.rows[:, :modes].T
        for number, own in probed(self.probes, path, outside=None).items():
            outputs[:, number] = own
        return self.norm.with_extremes(outputs, values)

    @cached_property
    def units(self) -> Array:
        """The most (quantity,) that a unit change of the reduced state can change each quantity."""
        return np.append(np.sqrt(np.linalg.eigvalsh(self.gram)[:, -1].clip(0)), metrics.row_norms(self.rows))

    def metric(self, sizes: Array) -> Array:
        """Return the factor (mode, mode) of the metric in which each quantity has its `sizes` as the unit."""
        gains, fields = metrics.ratio(np.ones(1), sizes), len(self.gram)
        rows = gains[fields:, None] * self.rows
        weights, axes = np.linalg.eigh(np.tensordot(gains[:fields] ** 2, self.gram, 1) + rows.T @ rows)
        return axes * np.sqrt(np.maximum(weights, 1e-14 * weights[-1])) if weights[-1] > 0 else axes


@dataclass(frozen=True, eq=False)
class ProjectedRun:
    """A run as x = reference + V `reduced` + rest. With d = r - `reduced`, the error of r in a field f is

        |V_f d - rest_f|^2 = d' gram_f d - 2 d . overlap_f + |rest_f|^2.

    Attributes:
        reduced, overlap, rest: of shapes (time, mode), (field, time, mode) and (field, time).
        norms: the magnitude (quantity, time) of each field and output.
        outputs: their true values (time, output).
        yardsticks, limits: what its errors are relative to, and what they may be, at all its times.
        lost: for a run that had other cells, the norm (field, time) of what it lost on the reference mesh.
        gaps: by how much each output (time, output) on the run's own mesh exceeds that on the reference.
            It is NaN for a probe outside the shape, which has no error.
    """

    run: Run
    decoder: Decoder
    reduced: Array
    overlap: Array
    rest: Array
    norms: Array
    outputs: Array
    yardsticks: Array
    limits: Limits
    lost: Array
    gaps: Array

    def error(self, path: Array) -> float:
        """Return the error of a path (time, n) in the first n modes, as the `ErrorNorm` defines it."""
        return _finite(self.errors(path).max())

    def errors(self, path: Array) -> Array:
        """Return that error (quantity,) for each quantity by itself."""
        return self._errors(path, self.deviations(path), self.limits.mean)

    def truncation_error(self, modes: int) -> float:
        """Return the error of its own projection on so many modes, also in fields that no tolerance names."""
        path, mean = self.reduced[:, :modes], self.limits.mean
        loose = np.where(mean.any(axis=1, keepdims=True), mean, self.limits.loose)
        return _finite(self._errors(path, self.deviations(path, remeshed=False), loose).max())

    def deviations(self, path: Array, remeshed: bool = True) -> Array:
        """Return the norm (quantity, time) of the error of a path, at the scored times.

        It includes what the run lost when it was `remeshed`, unless that is switched off.
        """
        scored = self.run.scored
        gaps = -self.reduced[scored]
        gaps[:, : path.shape[1]] += path[scored]
        squares = np.einsum("fti,ti->ft", gaps @ self.decoder.gram - 2 * self.overlap[:, scored], gaps)
        squares += self.rest[:, scored] ** 2 + remeshed * self.lost[:, scored] ** 2
        outputs = self.decoder.outputs(path[scored]) - self.outputs[scored] - remeshed * self.gaps[scored]
        outputs[np.isnan(self.gaps[scored])] = 0
        return np.vstack([np.sqrt(np.abs(squares)), np.abs(outputs.T)])

    def mean_ratios(self, deviations: Array, sizes: Array) -> Array:
        """Return the time average (quantity,) of `deviations` over `sizes`, which are given at all times."""
        return metrics.ratio(deviations, sizes[:, self.run.scored]) @ self._shares

    def largest(self, path: Array, deviations: Array) -> Array:
        """Return the largest error (quantity,) at any time. That of a field is of its worst cell, if it has
        an absolute tolerance."""
        found, norm = deviations.max(axis=1), self.decoder.norm
        for name, (places, base, modes) in self.decoder.cells.items():
            if norm.absolute[field := norm.names.index(name)] and np.isfinite(found[field]):
                order = np.argsort(-deviations[field])[
                    : None if self.decoder.is_thorough else NORM.worst_rows
                ]
                states, found[field] = self.run.load(), 0
                for rows in metrics.blocks(np.flatnonzero(self.run.scored)[order], len(places)):
                    gaps = (
                        base
                        + path[rows] @ modes[: path.shape[1]]
                        - norm.values_at(states[rows], field, places)
                    )
                    found[field] = max(found[field], np.abs(gaps).max())
        return found

    def _errors(self, path: Array, deviations: Array, mean: Array) -> Array:
        errors, peak = self.mean_ratios(deviations, mean), self.limits.peak
        return (
            np.maximum(errors, metrics.ratio(self.largest(path, deviations), peak)) if peak.any() else errors
        )

    @cached_property
    def _shares(self) -> Array:
        return metrics.time_shares(self.run.times[self.run.scored])

    def truncated(self, decoder: Decoder) -> "ProjectedRun":
        """Return the same run on the first modes, which have this `decoder`. The others join the rest."""
        modes, gram = decoder.gram.shape[1], self.decoder.gram
        cut = self.reduced[:, modes:]
        squares = np.einsum("fti,ti->ft", cut @ gram[:, modes:, modes:] + 2 * self.overlap[..., modes:], cut)
        overlap = self.overlap[..., :modes] + cut @ gram[:, modes:, :modes]
        rest = np.sqrt(np.abs(squares + self.rest**2))
        return replace(self, decoder=decoder, reduced=self.reduced[:, :modes], overlap=overlap, rest=rest)

    def sizes(self) -> Array:
        """Return the change of reduced state (time,) that could put some quantity 100 % off."""
        sizes, fields = self.limits.sizes.copy(), len(self.rest)
        sizes[:fields] *= metrics.unrisen(self.norms[:fields], self.run.floor)
        return smallest_field(sizes, self.decoder.units)


def _finite(error: float) -> float:
    return float(error) if np.isfinite(error) else np.inf


def typical_sizes(runs: Sequence[ProjectedRun]) -> Array:
    """Return the root mean square (quantity,) of the `Limits.sizes` of the runs."""
    return np.sqrt(np.mean([(run.limits.sizes**2).mean(axis=1) for run in runs], axis=0))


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
def project(runs: Sequence[Run], basis: Basis, norm: ErrorNorm, thorough: bool = False) -> list[ProjectedRun]:
    """Return the runs projected on `basis`. A `thorough` projection watches every cell at all times."""
    decoder, guards = Decoder.of(basis, norm, thorough), norm.guards()
    whole = norm.fields == 1 and len(norm.parts[0]) == len(basis.reference)
    parts: list[Any] = [slice(None)] if whole else norm.parts
    unseen = norm.is_function & (decoder.units == 0)

    def one(run: Run) -> ProjectedRun:
        deadline.check()
        states = run.load()
        reduced = basis.project(states)
        rest = basis.lift(reduced)
        np.subtract(states, rest, out=rest)
        overlap = np.array([rest[:, part] @ basis.vectors[part] for part in parts])
        rests, norms = (
            np.array([metrics.row_norms(own[:, part]) for part in parts]) for own in (rest, states)
        )
        outputs = norm.outputs_of(states, run.scored, thorough)
        shares, own = run.remeshing or (np.zeros(len(parts)), outputs)
        lost, gaps, outputs = shares[:, None] * norms, own - outputs, np.nan_to_num(outputs)
        norms = np.vstack([norms, np.abs(outputs.T)])
        yardsticks = norm.yardsticks(norms, run.scored, run.floor)
        limits = norm.limits(yardsticks, guards, unseen)
        return ProjectedRun(
            run, decoder, reduced, overlap, rests, norms, outputs, yardsticks, limits, lost, gaps
        )

    return [one(run) for run in runs]


def projection_error(runs: Sequence[ProjectedRun], modes: int) -> float:
    """Return the worst error that is due to the first `modes` modes alone."""
    return max(run.truncation_error(modes) for run in runs)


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
        worst = max(worst, run.error(runner.replay(run.run)[0]))
        if worst >= enough:
            break
    return worst
