"""The error norm of a fit: how far each field and output of a run may be off."""

from functools import partial
from typing import NamedTuple

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array, Flags, Indices
from nirom.fom.condensing import Condenser
from nirom.fom.survey import Survey
from nirom.geometry.labelled import POINTS
from nirom.models.basis import Basis
from nirom.models.probes import ProbedCells
from nirom.policy import NORM
from nirom.problem import Problem, Remeshing
from nirom.tolerances import Tolerances


class Limits(NamedTuple):
    """What is allowed in one run, over the norm's `scale`. A zero stands for no limit.

    Attributes:
        mean: for the norm of the error (quantity, time), on average over time.
        peak: for the error (quantity,) in any cell at any time.
        loose: the same as `mean` for fields without a relative tolerance, which only shapes the model.
        sizes: the norms (quantity, time) to which the errors of a model's parts should be relative, so that
            the whole keeps all those limits.
    """

    mean: Array
    peak: Array
    loose: Array
    sizes: Array


class ErrorNorm:
    """Holds each *quantity* to its tolerances. The quantities are the fields, and then the outputs.

    An error is `scale` times the largest share that any quantity takes of what it is allowed. So under one
    relative tolerance it is the relative error, unless the guard on offsets asks for more.

    It measures states in the coordinates of the `condenser`, if there is one.

    Attributes:
        parts: the coordinates of each field.
        relative, absolute: the tolerances (quantity,), or zeros.
        weights: those (output, coordinate) of each output that is linear in those coordinates; else zeros.
        waived: the error (quantity,) that has proved to be the solver's noise, or zeros.
    """

    def __init__(self, problem: Problem, tolerances: Tolerances, condenser: Condenser | None) -> None:
        self.problem, self.tolerances, self.scale = problem, tolerances, tolerances.scale
        self.fields, self.survey, self._condenser = len(problem.field_indices), Survey(problem), condenser
        self.names = (*problem.field_indices, *problem.checked_outputs)
        self.relative, self.absolute = (
            np.array([named.get(name, 0.0) for name in self.names])
            for named in tolerances.by_name(
                self.names[: self.fields], self.names[self.fields :], problem.geometry.components
            )
        )
        if problem.geometry.moves:  # the shape is held, whatever the tolerances name
            shape = self.names.index(POINTS)
            self.relative[shape], self.absolute[shape] = (
                min(self.relative[shape] or 1, self.scale, NORM.shape),
                0,
            )
        linear = condenser.output_weights if condenser else problem.output_weights
        self._working = condenser.problem if condenser else problem
        self.parts = list(self._working.field_indices.values())[: self.fields]
        none = np.zeros(self._working.dof)
        self.weights = np.reshape(
            [linear.get(name, none) for name in problem.checked_outputs], (-1, none.size)
        )
        self.waived = np.zeros(len(self.names))
        self._is_field = np.arange(len(self.names)) < self.fields
        self.extreme_fields = sorted(
            {self.names.index(f) for own in problem.extremes.values() for f in own.fields}
        )
        self.is_function = np.isin(self.names, list(problem.output_functions)) & ~self._is_field

    def guards(self) -> Array:
        """Return the error (quantity,) that the guard on offsets allows; zero for a constant."""
        survey, scale = self.survey, self.scale
        if not self.tolerances.guards:
            return np.zeros(len(self.names))
        sizes, least = self.magnitudes_behind(survey.sizes), self.magnitudes_behind(survey.variations)
        allowed = max(NORM.guard[0] * scale, NORM.guard[1]) * np.maximum(
            survey.variations, NORM.faintest * least
        )
        inexact = np.maximum(NORM.round_off * survey.precision * sizes, NORM.noise * survey.noises)
        allowed = np.max([allowed, inexact, NORM.noise * self.waived], axis=0)
        return np.where(survey.variations > NORM.constant * sizes, allowed, 0)

    def magnitudes_behind(self, own: Array) -> Array:
        """Return `own` (quantity,), but for a linear output at least what it would be of typical cells."""
        typical = np.zeros(self.problem.dof)
        for indices, norm in zip(self.problem.field_indices.values(), own, strict=False):
            typical[indices] = norm / len(indices) ** 0.5
        linear = self.problem.output_weights
        behind = [
            np.abs(linear[name]) @ typical if name in linear else 0 for name in self.problem.checked_outputs
        ]
        return np.maximum(own, np.append(own[: self.fields], np.array(behind)))

    def yardsticks(self, magnitudes: Array, scored: Flags, floor: float) -> Array:
        """Return what the relative errors of a run refer to, given its `magnitudes` (quantity, time).

        An output may pass through zero, in time or across the box, so its yardstick has a high floor. So
        has that of a steady field of one number.
        """
        outputs, survey = magnitudes[self.fields :], self.survey
        swings = survey.variations * survey.changes_sign
        least = np.maximum(outputs.max(axis=1), swings[self.fields :])
        floored = np.maximum(outputs, NORM.small_output * least[:, None])
        fields = metrics.yardsticks(magnitudes[: self.fields], floor)
        fields[:, scored] = metrics.yardsticks(magnitudes[: self.fields, scored], floor)
        if self.problem.steady:
            fields = np.maximum(fields, NORM.small_output * swings[: self.fields, None])
        return np.vstack([fields, floored])

    def limits(self, yardsticks: Array, guards: Array, unseen: Flags | None = None) -> Limits:
        """Return the limits of a run with these `yardsticks` (quantity, time), under these `guards`.

        Quantities that a model leaves `unseen` are held through the fields that they depend on.
        """
        fields, survey = self.fields, self.survey
        mean = _least(
            self.relative[:, None] * yardsticks,
            guards[:, None] * ((yardsticks > 0) | ~self._is_field[:, None]),
        )
        peak = self.absolute.copy()
        sharpness = np.append(
            np.minimum(NORM.spread * survey.peakedness, 1), np.ones(len(self.names) - fields)
        )
        sizes = _least(mean, metrics.ratio(self.absolute, NORM.spread * sharpness)[:, None])
        indirect = ~self.weights.any(axis=1) | self.is_function[fields:]
        through = metrics.ratio(sizes[fields:, None], NORM.spread * survey.slopes[..., None])
        moving = survey.variations * (survey.variations > NORM.constant * survey.sizes)
        loose = max(NORM.loose, self.scale) * _least(
            yardsticks, NORM.guard[0] * moving[:, None] * (yardsticks > 0)
        )
        loose *= (self._is_field & (self.relative == 0) | self.is_function & ~sizes.any(axis=1))[:, None]
        for output in np.flatnonzero(indirect):
            sizes[:fields] = _least(sizes[:fields], through[output])
            if unseen is not None and unseen[fields + output]:
                mean[:fields] = _least(mean[:fields], through[output])
                mean[fields + output] = peak[fields + output] = sizes[fields + output] = loose[
                    fields + output
                ] = 0
        return Limits(*(own / self.scale for own in (mean, peak, loose, _least(sizes, loose))))

    @property
    def typical_sizes(self) -> Array:
        """The `Limits.sizes` (quantity,) of a typical run."""
        return self.limits(self.survey.sizes[:, None], self.guards()).sizes[:, 0]

    @property
    def strictness(self) -> Array:
        """The share (field,) of its norm to which the errors of each field are typically relative."""
        sizes = self.survey.sizes[: self.fields]
        return np.where(sizes > 0, metrics.ratio(self.typical_sizes[: self.fields], sizes), 1)

    def sizes_of(self, states: Array, scored: Flags, floor: float) -> Array:
        """Return the `Limits.sizes` (quantity, time) of a run with these `states` (time, coordinate)."""
        norms = metrics.field_norms(states, self._working.field_indices)[: self.fields]
        magnitudes = np.vstack([norms, np.abs(np.nan_to_num(self.outputs_of(states, scored, False).T))])
        return self.limits(self.yardsticks(magnitudes, scored, floor), self.guards()).sizes

    def cells(self, field: int, every: bool) -> Indices:
        """Return the places within a field of the cells to watch: all, or of a large field some."""
        indices, absent = self.problem.field_indices[self.names[field]], self.problem.mask.absent
        places = np.arange(len(indices))
        if len(places) > NORM.most_cells and not every:
            notable = self.survey.notable[field]
            places = np.union1d(*(own[:: -(-2 * len(own) // NORM.most_cells)] for own in (places, notable)))
        return places if absent is None else places[~absent[indices[places]]]

    def values_at(self, states: Array, field: int, places: Indices) -> Array:
        """Return the values (..., place) of a field at some of its cells, for `states` (..., coordinate)."""
        if self._condenser:
            return self._condenser.values_at(states, field, places)
        return np.asarray(states[..., self.parts[field][places]], np.float64)

    def outputs_of(self, states: Array, scored: Flags, every: bool) -> Array:
        """Return the outputs (time, output) of a run. Extremes are of the `cells` and `scored` times.

        A probe that lies outside the run's shape is NaN.
        """
        values = {}
        for field in self.extreme_fields:
            if len(places := self.cells(field, every)):
                blocks = (self.values_at(own, field, places) for own in metrics.blocks(states, len(places)))
                values[self.names[field]] = metrics.ranges(blocks)
        outputs = self.with_extremes(states @ self.weights.T, values)
        for name, probe in self.problem.probes.items():
            outputs[:, self._number(name)] = probe.of(partial(self._named_values, states), np.nan)
        outputs[scored] = self.with_extremes(outputs[scored], {k: v[scored] for k, v in values.items()})
        return outputs

    def probes_on(self, basis: Basis) -> tuple[ProbedCells, ...]:
        """Return what gives the probes of a varying shape from reduced states, for shapes like those seen."""
        if not self.problem.probes:
            return ()
        values_at = partial(self._named_values, np.vstack([basis.reference, basis.vectors.T]))
        return tuple(
            ProbedCells.of(self._number(name), *own)
            for name, probe in self.problem.probes.items()
            for own in probe.tables(self.survey.extent[0], self.survey.extent[1], values_at)
        )

    def error_of(self, remeshing: Remeshing) -> float:
        """Return the error that a run's fields have from being carried onto the reference mesh."""
        return self.scale * float(metrics.ratio(remeshing.lost, self.relative[: self.fields]).max())

    def _number(self, output: str) -> int:
        return self.names[self.fields :].index(output)

    def _named_values(self, states: Array, field: str, places: Indices) -> Array:
        return self.values_at(states, self.names.index(field), places)

    def with_extremes(self, outputs: Array, values: dict[str, Array]) -> Array:
        """Fill the extremes into `outputs` (time, output), from the `values` (time, n) of fields by name."""
        names = self.names[self.fields :]
        for name, own in self.problem.extremes.items():
            parts = [values[field] for field in own.fields if field in values]
            outputs[:, names.index(name)] = own.of(
                np.hstack(parts or [outputs[:, [names.index(own.output)]]])
            )
        return outputs


def _least(first: Array, second: Array) -> Array:
    """Return the lower of two limits, where zero stands for none."""
    return np.where((first > 0) & (second > 0), np.minimum(first, second), np.maximum(first, second))
