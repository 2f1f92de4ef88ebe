"""The outputs of a surrogate as a plain function of its parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom.errors import InputError, NiromError, unknown
from nirom.inputs.accepting import Horizon, drive_of
from nirom.inputs.waveforms import Drive
from nirom.models.contents import Contents
from nirom.models.dynamics import Dynamics
from nirom.models.interpolant import Interpolant
from nirom.models.probes import ProbedCells, probed
from nirom.models.radial import RadialSum
from nirom.models.steady import SteadyModel
from nirom.runtime import radial_outputs, splines
from nirom.runtime.interpolation import InterpolantRunner, runner_for
from nirom.runtime.jit import compiling
from nirom.runtime.queries import CELLS_PER_MODE, Predictor
from nirom.runtime.scheduling import Runner, Schedule
from nirom.runtime.trust import CHUNK_BYTES

MOST_WEIGHTS = 200_000  # of outputs that are evaluated straight from the kernels
TIGHT = (
    1e-9  # the relative error of a step of learned dynamics, so that differences of a function mean something
)


class _Reading(NamedTuple):
    """How to get the outputs from a run. Each is its sign times the largest of its cells, if it has several.

    Attributes:
        matrix: takes a path (time, mode) to the cells, or is None if the runner gives those itself.
        offsets: what is added to each cell.
        starts: the first cell of each output, and then the number of cells.
        spanning: the outputs that are extremes over time.
        probes: those that lie in a shape that varies, which no fixed cell stands for.
    """

    runner: Runner
    schedule: Schedule
    matrix: Array | None
    offsets: Array
    starts: Indices
    signs: Array
    spanning: list[int]
    probes: list[ProbedCells]


class OutputFunction:
    """Some outputs of a surrogate, for SciPy, emcee, SALib or a control loop. `Surrogate.function` makes it.

    It can be pickled. It is the fast path, so it does not say whether a run is trusted, and a run that
    diverges is NaN.

    Attributes:
        outputs, parameters: their names, in the order of the axes.
        times: those of the results, or None if they have no time axis.
    """

    def __init__(self, contents: Contents, outputs: Any, times: Any, inputs: Any) -> None:
        self.outputs, self.parameters = output_names(contents, outputs), contents.box.names
        asked = [contents.transient().t_final] if times is None and not contents.steady else times
        self._predictor, self._compiled = Predictor(contents), set[bool]()
        self.schedule = self._predictor.read(contents.box.centre, "auto", None, asked, inputs).schedule
        self.drive = _drive(contents, self.schedule.times, inputs)
        self.times = None if times is None else checks.output_times(self.schedule.times, -np.inf).copy()
        self._contents, self._box, self._numbers = (
            contents,
            contents.box,
            [*map(contents.output_names.index, self.outputs)],
        )
        self._peaks = {int(peak.output): peak for peak in contents.peaks if peak.output in self._numbers}
        self._shape = (*(() if times is None else self.schedule.times.shape), len(self.outputs))
        self._one, self._slopes = (contents.box.size,), (*self._shape, contents.box.size)
        self._radial, self._is_smooth = self._tables(), getattr(contents.dynamics, "differentiable", True)

    def __reduce__(self) -> tuple:
        signals = [own.corners for own in self.drive.waveforms] if self.drive else []
        inputs = dict(zip(self._contents.inputs.names, signals, strict=True))
        return OutputFunction, (self._contents, self.outputs, self.times, inputs)

    def __repr__(self) -> str:
        return f"nirom function: ({', '.join(self.parameters)}) -> ({', '.join(self.outputs)})"

    def __call__(self, mu: Any) -> Array:
        """Return the outputs (output,) at `mu` (p,), or (m, output) for a batch (m, p).

        With `times`, the axis of the outputs is preceded by one of time.
        """
        return self._answer(mu, self._shape, False)

    def jacobian(self, mu: Any) -> Array:
        """Return the derivatives of the outputs, with a last axis for the parameters.

        They are exact: for learned dynamics they come from the sensitivity equations.

        Raises:
            NiromError: if the model is of trees or neighbours, which have no derivative.
        """
        return self._answer(mu, self._slopes, True)

    def _answer(self, mu: Any, shape: tuple[int, ...], slopes: bool) -> Array:
        if slopes not in self._compiled:  # whoever asks for a function will call it often
            self._compiled.add(slopes)
            try:
                with compiling():
                    self._answer(self._box.centre, self._slopes if slopes else self._shape, slopes)
            except NiromError:
                self._compiled.remove(slopes)
                raise
        is_plain = type(mu) is np.ndarray or (type(mu) in (list, tuple) and not self._box.choices)
        try:
            points = np.array(mu, np.float64, order="C") if is_plain else self._box.read(mu)
        except (TypeError, ValueError):
            points = self._box.read(mu)
        if points.shape != self._one:
            points = self._box.read(points)
            shape = (*points.shape[:-1], *shape)
            checks.output_size(shape, "Split the batch.")
        if self._radial is None and not slopes and points.ndim == 1 and self._splines:
            out = np.empty(shape)
            if splines.extremes.run(*self._splines, points, out.ravel()):
                self._box.read(points)  # which says what is not finite
            return out
        if self._radial is None:
            if points.ndim == 1 and not math.isfinite(sum(points.tolist())):
                self._box.read(points)  # which says what is not finite
            if slopes:
                found = (
                    self._slopes_at(points) if points.ndim == 1 else np.array([*map(self._slopes_at, points)])
                )
            else:
                found = self._values_at(points)
            return found.reshape(shape)
        out = np.empty(shape)
        if radial_outputs.evaluate.run(*self._radial, points.ravel(), out.ravel(), slopes):
            self._box.read(points)  # which says what is not finite
        return out

    @cached_property
    def every_time(self) -> tuple[Array, Any, Any]:
        """All times that matter, the rows of those asked for, and the rows that a run's extremes span."""
        asked, own = self.schedule.times, self._contents.own_times
        if not any(peak.over_time for peak in self._peaks.values()):
            return asked, slice(None), slice(0)
        whole = own.times if own else self._predictor.runner.whole_run(self.schedule).times
        times = np.union1d(asked, whole)
        return times, np.searchsorted(times, asked), np.searchsorted(times, whole)

    @cached_property
    def _reading(self) -> "_Reading":
        contents, model = self._contents, self._contents.dynamics
        peaks = [self._peaks.get(k) for k in self._numbers]
        cells = [
            (peak.rows, peak.offsets)
            if peak
            else (contents.output_matrix[k, :, None], contents.output_offset[[k]])
            for k, peak in zip(self._numbers, peaks, strict=True)
        ]
        weights, offsets = (np.hstack(own) for own in zip(*cells, strict=True))
        starts = np.cumsum([0, *(len(own) for _, own in cells)])
        probes = [own for own in contents.probes if own.output in self._numbers]
        is_direct = (
            isinstance(model, Interpolant)
            and not probes
            and len(offsets) <= min(checks.MAX_MODES, CELLS_PER_MODE * model.modes)
        )
        if isinstance(model, Interpolant):
            model = model.mapped(weights if is_direct else np.eye(model.modes))
        elif isinstance(model, Dynamics) and model.velocity.differentiable:
            absolute = min(model.absolute, TIGHT * np.abs(model.upper - model.lower).max() / 100)
            model = replace(model, absolute=absolute, relative=min(model.relative, TIGHT))
        runner = runner_for(model)
        schedule = runner.schedule("auto", None, self.every_time[0]).fed(self.schedule.feed)
        signs = np.array([peak.sign if peak else 1.0 for peak in peaks], float)
        spanning = [column for column, peak in enumerate(peaks) if peak and peak.over_time]
        return _Reading(
            runner, schedule, None if is_direct else weights, offsets, starts, signs, spanning, probes
        )

    @cached_property
    def _splines(self) -> tuple | None:
        """The first arguments of `splines.extremes`, if that alone gives the outputs."""
        runner, schedule, matrix, offsets, starts, signs, spanning, _ = self._reading
        if not isinstance(runner, InterpolantRunner) or matrix is not None or spanning:
            return None
        return runner.integers, runner.reals, schedule.elapsed, starts, offsets, signs

    def _values_at(self, mu: Array) -> Array:
        """Return the outputs (..., time, output) at `mu` (..., p)."""
        runner, schedule = self._reading[:2]
        if mu.ndim == 1:
            return self._outputs_of(runner.run_one(mu, schedule)[0])
        size = max(
            1, CHUNK_BYTES // (8 * len(schedule.times) * max(runner.modes, len(self._reading.offsets)))
        )
        parts = (mu[first : first + size] for first in range(0, len(mu) or 1, size))
        return np.concatenate([self._outputs_of(runner.run(part, schedule, None)[0]) for part in parts])

    def _outputs_of(self, paths: Array) -> Array:
        _, _, matrix, offsets, starts, signs, spanning, probes = self._reading
        found = (paths if matrix is None else paths @ matrix) + offsets
        if self._peaks:
            found = np.maximum.reduceat(found, starts[:-1], axis=-1)
            if spanning:
                found[..., spanning] = found[..., self.every_time[2], :][..., spanning].max(
                    axis=-2, keepdims=True
                )
            found *= signs
        for k, values in probed(probes, paths, np.nan).items() if probes else ():
            found[..., np.equal(self._numbers, k)] = values[..., None]
        return found[..., self.every_time[1], :] if spanning else found

    def _slopes_at(self, mu: Array) -> Array:
        """Return (time, output, p). An extreme has those of the cell, and the time, at which it lies."""
        runner, schedule, matrix, offsets, starts, signs, spanning, probes = self._reading
        if not mu.size:
            return np.empty(self._slopes)
        if not self._is_smooth:
            raise InputError(
                f"A model of {self._contents.dynamics.describe()} has no derivative. Fit another."
            )
        rows = runner.differentiate(mu, schedule)
        cells = (rows if matrix is None else rows @ matrix).transpose(0, 2, 1)
        found, (_, asked, whole) = cells[..., 1:], self.every_time
        if self._peaks:
            heights, times = cells[..., 0] + offsets, np.arange(len(cells))[:, None]
            best = np.array(
                [first + heights[:, first:end].argmax(axis=1) for first, end in pairwise(starts.tolist())]
            ).T
            found = found[times, best] * signs[:, None]
            for column in spanning:
                found[:, column] = found[whole[heights[whole, best[whole, column]].argmax()], column]
        if probes:  # they are smooth in the reduced state within a cell, so a short step along a slope serves
            path, slopes = rows[:, :1], rows[:, 1:]
            step = (
                1e-6
                * (np.linalg.norm(path) or 1)
                / np.linalg.norm(slopes, axis=2, keepdims=True).clip(1e-100)
            )
            up, down = (probed(probes, path + sign * step * slopes, np.nan) for sign in (1, -1))
            for k in up:
                found[:, np.equal(self._numbers, k)] = ((up[k] - down[k]) / (2 * step[..., 0]))[:, None]
        return found[asked]

    def _tables(self) -> radial_outputs.RadialOutputs | None:
        """Return the outputs as sums of kernels, if they are such and not too many."""
        contents, (times, asked, whole) = self._contents, self.every_time
        model, size = contents.dynamics, contents.box.size
        radial = getattr(model, "response", None) or getattr(model, "amplitudes", None)
        is_warped = isinstance(model, Interpolant) and not (
            isinstance(model.pacing, RadialSum) and not model.pacing.weights.any()
        )
        if (
            not isinstance(radial, RadialSum)
            or radial.ridges
            or is_warped
            or any(own.output in self._numbers for own in contents.probes)
        ):
            return None
        results = []  # the rows of the times, the weights (mode, cell), the offsets (cell,) and the sign
        for row in np.arange(len(times))[asked]:
            for k in self._numbers:
                peak = self._peaks.get(k)
                plain = contents.output_matrix[k, :, None], contents.output_offset[[k]], 1
                results.append(
                    (
                        whole if peak and peak.over_time else [row],
                        *((peak.rows, peak.offsets, peak.sign) if peak else plain),
                    )
                )
        counts = [len(rows) * len(offsets) for rows, _, offsets, _ in results]
        if sum(counts) * len(radial.sites) > MOST_WEIGHTS:
            return None
        laws, anchors = np.zeros((1, size)), np.ones(size)
        if isinstance(model, Interpolant):
            paths = _component_paths(model, radial, contents.box.centre, times)[None]
        elif isinstance(model, SteadyModel) and model.laws.size:
            (laws, groups), anchors = np.unique(model.laws, axis=0, return_inverse=True), model.anchors
            paths = np.array([np.diag(1.0 * (groups.ravel() == g)) for g in range(len(laws))])[:, :, None]
        else:
            paths = np.eye(model.modes)[None, :, None]
        columns = np.dstack(
            [(paths[:, :, rows] @ own).reshape(*paths.shape[:2], -1) for rows, own, _, _ in results]
        )
        bases = np.concatenate([np.tile(offsets, len(rows)) for rows, _, offsets, _ in results])
        signs = np.array([sign for *_, sign in results], float)
        return radial_outputs.RadialOutputs.of(radial, laws, anchors, columns, bases, counts, signs)


def _component_paths(model: Interpolant, radial: RadialSum, mu: Array, times: Array) -> Array:
    """Return the path (component, time, mode) that each amplitude stands for, in a model without a warp."""
    alone = (replace(radial, weights=0 * radial.weights, offset=own) for own in np.eye(len(radial.offset)))
    return np.array(
        [replace(model, amplitudes=own).path(mu[None], times - model.t_initial)[0] for own in alone]
    )


def _drive(contents: Contents, times: Array, inputs: Any) -> Drive | None:
    if not contents.inputs.size:
        return None
    model = contents.transient()
    return drive_of(inputs, contents.inputs.names, Horizon(model.t_initial, model.span, times))


def output_names(contents: Contents, given: Any) -> tuple[str, ...]:
    """Return the outputs that are `given` as a name, as several, or as None for all.

    A probe on a vector field stands for its components.
    """
    known = contents.output_names
    if not known:
        raise InputError("This surrogate has no outputs. Fit it with Problem(outputs=...).")
    names = known if given is None else [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not names:
        raise InputError(f"outputs must be a name or a list of names, got {given!r}.")
    for name in names:
        if not isinstance(name, str) or name not in (*known, *contents.geometry.components):
            raise unknown("output", name, known)
    return tuple(own for name in names for own in contents.geometry.components.get(name, [name]))
