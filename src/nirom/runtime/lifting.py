"""From reduced states to full ones, by one matrix product, or by a smaller one for each window of time."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.models.contents import Contents
from nirom.models.interpolant import Interpolant
from nirom.runtime.interpolation import interpolant_runner
from nirom.runtime.layout import on_a_line
from nirom.runtime.scheduling import Runner, Schedule
from nirom.runtime.window_lift import in_strips, lift_windows

CACHE_BYTES = 2**19  # a table this small is lifted faster as one window than by BLAS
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
        self.size, self._steady = self._reference.size, contents.steady

    @cached_property
    def _table(self) -> Array:
        """The reference is one more mode, which spares a second pass over the result."""
        table = np.vstack([self._reference, self._vectors.T])
        compiled = table.nbytes <= CACHE_BYTES and not self._steady  # a steady model compiles nothing
        return on_a_line(in_strips(table)) if compiled else table

    @cached_property
    def _windows(self) -> tuple[Runner, Array, Indices] | None:
        """The runner of the window's number from 1 and of the local modes; the tables; and their starts."""
        model = self._model
        if (
            not isinstance(model, Interpolant)
            or not 0 < model.frames[..., :1].size * self.size * 8 < MOST_TABLE_BYTES
        ):
            return None
        shapes = np.pad(model.shapes, ((0, 0), (0, 0), (1, 0)))
        shapes[:, 0, 0] = model.windows + 1  # the first amplitude is always 1
        frames = [frame[: 1 + np.flatnonzero(frame.any(axis=1)).max(initial=0)] for frame in model.frames]
        tables = [np.vstack([self._reference / k, own @ self._vectors.T]) for k, own in enumerate(frames, 1)]
        runner = interpolant_runner(replace(model, shapes=shapes, frames=np.empty((0, 0, 0))))
        return (
            runner,
            on_a_line(np.concatenate(list(map(in_strips, tables)))),
            np.cumsum([0, *map(len, tables)]),
        )

    def lift(self, reduced: Array) -> Array:
        """Return the states (..., unknown) of reduced ones (..., mode)."""
        if self._vectors.nbytes > MOST_TABLE_BYTES:
            states = reduced @ self._vectors.T
            states += self._reference
            return states
        width, states = reduced.shape[-1] + 1, np.empty((*reduced.shape[:-1], self.size))
        rows, out = np.ones((states.size // self.size, width)), states.reshape(-1, self.size)
        rows[:, 1:] = reduced.reshape(-1, width - 1)
        if self._table.ndim == 1:
            lift_windows(self._table, np.array([0, width]), rows, out)
        else:
            np.matmul(rows, self._table, out=out)
        return states

    def lift_runs(self, reduced: Array, mu: Array, schedule: Schedule) -> Array:
        """Lift the model's own paths at `mu` (..., p), which time windows make quicker."""
        if not self._windows:
            return self.lift(reduced)
        (runner, tables, starts), states = self._windows, np.empty((*reduced.shape[:-1], self.size))
        local = (runner.run_one(mu, schedule) if mu.ndim == 1 else runner.run(mu, schedule))[0]
        lift_windows(tables, starts, local.reshape(-1, runner.modes), states.reshape(-1, self.size))
        return states
