"""From reduced states to full ones, in one matrix product for each window of time."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.model.contents import Contents
from nirom.model.interpolant import Interpolant
from nirom.online.player import Player
from nirom.online.scheduling import Schedule

FEWEST_TIMES = 8  # for each window: with fewer, its table takes longer to read than to use
MOST_TABLE_BYTES = 2**30


class Lifter:
    """Gives the `unknowns` (a slice or indices) of the state. Masked ones are NaN."""

    def __init__(self, contents: Contents, unknowns: Any) -> None:
        reference = contents.reference.copy()
        reference[contents.absent] = np.nan
        self._model, self._reference, self._vectors = (
            contents.dynamics,
            reference[unknowns],
            contents.vectors[unknowns],
        )
        self.size = self._reference.size

    @cached_property
    def _table(self) -> Array:
        """The reference is one more mode, which spares a second pass over the result."""
        return np.vstack([self._vectors.T, self._reference])

    @cached_property
    def _windows(self) -> tuple[Player, list[Array]] | None:
        """What plays the local modes and, as one more, the window's number from 1; and a table for each."""
        model = self._model
        if (
            not isinstance(model, Interpolant)
            or not 0 < model.frames[..., :1].size * self.size * 8 < MOST_TABLE_BYTES
        ):
            return None
        shapes = np.pad(model.shapes, ((0, 0), (0, 0), (0, 1)))
        shapes[:, 0, -1] = model.windows + 1  # the first amplitude is always 1
        tables = [
            np.vstack([own @ self._vectors.T, self._reference / k]) for k, own in enumerate(model.frames, 1)
        ]
        return Player(replace(model, shapes=shapes, frames=np.empty((0, 0, 0)))), tables

    def lift(self, reduced: Array) -> Array:
        """(..., mode) -> (..., unknown)."""
        if self._vectors.nbytes > MOST_TABLE_BYTES:
            states = reduced @ self._vectors.T
            states += self._reference
            return states
        rows = np.ones((*reduced.shape[:-1], reduced.shape[-1] + 1))
        rows[..., :-1] = reduced
        return (rows.reshape(-1, rows.shape[-1]) @ self._table).reshape(*rows.shape[:-1], self.size)

    def lift_runs(self, reduced: Array, mu: Array, schedule: Schedule) -> Array:
        """The same for the model's own paths at `mu` (..., p), which time windows make quicker."""
        windows, times = self._windows, len(schedule.times)
        if not windows or times < FEWEST_TIMES * len(windows[1]):
            return self.lift(reduced)
        (player, tables), states = windows, np.empty((*reduced.shape[:-1], self.size))
        for point, out in zip(np.atleast_2d(mu), states.reshape(-1, times, self.size), strict=True):
            local, first = player.run_one(point, schedule)[0], 0
            ends = np.searchsorted(local[:, -1], np.arange(1.5, len(tables))).tolist()
            for table, end in zip(tables, [*ends, times], strict=True):
                np.matmul(local[first:end], table, out=out[first:end])
                first = end
        return states
