"""What the full runs show of each field and output: how much it varies, and how exactly it is known."""

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array, Indices
from nirom.fom.noise import in_series
from nirom.policy import NORM
from nirom.problem import Problem


class Survey:
    """Running statistics of the user's own states. A *quantity* is a field, or an output after those.

    Attributes:
        sizes: the root mean square (quantity,) of each one's norm, over the times and the runs.
        precision: the unit round-off of the runs' type.
        peakedness: the largest share (field,) that one cell has had of the norm of a change.
        slopes: the most (output, field) that an output has changed, over the norm of a field's change.
        notable: the places within each field of the cells that have been extreme, or have changed most.
        extent: if the shape varies, the least and the greatest position (2, point, axis) of each point.
    """

    def __init__(self, problem: Problem) -> None:
        self._fields, outputs = list(problem.field_indices.values()), len(problem.checked_outputs)
        count = len(self._fields) + outputs
        self.sizes, self.precision = np.zeros(count), float(np.finfo(float).eps)
        self.peakedness, self.slopes = np.zeros(len(self._fields)), np.zeros((outputs, len(self._fields)))
        self.notable: list[Indices] = [np.empty(0, np.int64) for _ in self._fields]
        self.extent = np.empty((0, 0, 0))
        self._shape = problem.geometry.shape_part if problem.geometry.moves else None
        self._columns = [*self._fields, *(problem.dof + np.arange(outputs)[:, None])]
        self._runs, self._scatter, self._noises = 0, np.zeros(count), list[list[float]]()
        self._mean, self._last = np.zeros((2, problem.dof + outputs))
        self._range = np.array([np.full(count, np.inf), np.full(count, -np.inf)])

    @property
    def variations(self) -> Array:
        """The root mean square (quantity,) of each one's distance from its mean over all times and runs."""
        return np.sqrt(self._scatter / max(self._runs, 1))

    @property
    def noises(self) -> Array:
        """The norm (quantity,) of each one's white noise in time."""
        return np.median(self._noises, axis=0) if self._noises else np.zeros(len(self.sizes))

    @property
    def changes_sign(self) -> Array:
        """Whether each (quantity,) is one number, which has been both positive and negative."""
        return (self._range[0] < 0) & (self._range[1] > 0) & [len(own) == 1 for own in self._columns]

    def add(self, times: Array, states: Array, outputs: Array) -> None:
        """Take note of a run with these `states` (time, dof) and `outputs` (time, output)."""
        if states.dtype.kind == "f":
            self.precision = max(self.precision, float(np.finfo(states.dtype).eps))
        if self._shape:
            seen = [self._shape.of(states[0]), *self.extent]
            self.extent = np.array([np.min(seen, axis=0), np.max(seen, axis=0)])
        if len(self._noises) < NORM.noisy_runs:
            self._noises.append(self._noise_of(times, states, outputs))
        count = min(NORM.rows, len(times), max(4, 2**23 // states.shape[1]))
        rows = np.searchsorted(times, times[0] + np.ptp(times) * (np.arange(count) + 0.5) / count)
        values = np.hstack([states[rows], outputs[rows]])
        mean, self._runs = values.mean(axis=0), self._runs + 1
        within, between = self._norms(values - mean), self._norms((mean - self._mean)[None])[:, 0]
        self._scatter += (within**2).mean(axis=1) + between**2 * (self._runs - 1) / self._runs
        self._mean += (mean - self._mean) / self._runs
        self.sizes = np.sqrt(
            self.sizes**2 + ((self._norms(values) ** 2).mean(axis=1) - self.sizes**2) / self._runs
        )
        firsts = np.hstack([states[:, [own[0] for own in self._fields]], outputs])
        self._range = np.array([self._range[0].clip(max=firsts.min(0)), self._range[1].clip(firsts.max(0))])
        self._note_changes(
            values, np.diff(values, axis=0, prepend=self._last[None] if self._runs > 1 else values[:1])
        )
        self._last = values[-1].copy()

    def _norms(self, values: Array) -> Array:
        return np.array([metrics.row_norms(values[:, own]) for own in self._columns])

    def _noise_of(self, times: Array, states: Array, outputs: Array) -> list[float]:
        found = []
        for indices in self._fields:
            some = indices[:: -(-len(indices) // NORM.noisy_cells)]
            found.append(in_series(times, states[:, some].astype(float)) * (len(indices) / len(some)) ** 0.5)
        return found + [in_series(times, column[:, None]) for column in outputs.T]

    def _note_changes(self, values: Array, changes: Array) -> None:
        fields, norms = len(self._fields), self._norms(changes)
        # A change of an output is blamed on the fields that have changed most for their variation.
        shares = metrics.ratio(norms[:fields], self.variations[:fields, None])
        slopes = metrics.ratio(norms[fields:, None], shares.max(axis=0)).max(axis=2)
        self.slopes = metrics.ratio(slopes, self.variations[:fields]).clip(self.slopes)
        for field, indices in enumerate(self._fields):
            own, moved = values[:, indices], np.abs(changes[:, indices])
            peaked = metrics.ratio(moved.max(axis=1), norms[field]).max()
            self.peakedness[field] = max(self.peakedness[field], peaked)
            found = own.argmax(axis=1), own.argmin(axis=1), moved.argmax(axis=1)
            self.notable[field] = np.unique(np.concatenate([self.notable[field], *found]))
