"""From reduced states to full ones: by local bases, by a product for each window of time, or by BLAS."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nirom._util.checks import Array, Indices
from nirom._util.cores import cores, in_shares
from nirom.models.contents import Contents
from nirom.models.interpolant import Interpolant
from nirom.runtime.interpolation import interpolant_runner
from nirom.runtime.layout import empty_on_a_line, on_a_line
from nirom.runtime.local_lift import LocalTables, lift_doubles, lift_singles
from nirom.runtime.packed import padded
from nirom.runtime.scheduling import Runner, Schedule
from nirom.runtime.window_lift import AT_ONCE, in_strips, lift_windows

CACHE_BYTES = 2**19  # a table this small is lifted faster as one window than by BLAS
MOST_TABLE_BYTES = 2**30
BYTES_PER_THREAD = 2**23  # of states; below this, starting a thread costs more than it saves
BLOCK_BYTES = 2**25  # of states in double precision, on their way to single


class Lifter:
    """Gives the `unknowns` (a slice or indices) of the state. Masked ones are NaN."""

    def __init__(self, contents: Contents, unknowns: Any) -> None:
        reference = contents.reference.copy()
        reference[contents.absent] = np.nan
        if not isinstance(unknowns, slice) and (np.diff(unknowns) == 1).all():
            unknowns = slice(int(unknowns[0]), int(unknowns[-1]) + 1)
        self._model, self._steady = contents.dynamics, contents.steady
        self._reference, self._vectors = reference[unknowns], contents.vectors[unknowns]
        self.size, self._local = self._reference.size, None
        local = contents.local
        if local and isinstance(unknowns, slice) and self._vectors.size > 2 * local.mixing.size:
            self._local = LocalTables.of(local, reference), unknowns.start or 0

    @cached_property
    def _table(self) -> Array:
        """The reference is one more mode, which spares a second pass over the result."""
        table = np.vstack([self._reference, self._vectors.T])
        compiled = table.nbytes <= CACHE_BYTES and not self._steady  # one state gains nothing by it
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

    def lift(self, reduced: Array, dtype: Any = np.float64) -> Array:
        """Return the states (..., unknown) of reduced ones (..., mode)."""
        shape, rows = (*reduced.shape[:-1], self.size), reduced.reshape(-1, reduced.shape[-1])
        states = empty_on_a_line(shape, dtype) if self._local else np.empty(shape, dtype)
        out = states.reshape(-1, self.size)
        if self._local:
            (tables, first), rows = self._local, np.array(rows, order="C")
            kernel = lift_doubles if dtype == np.float64 else lift_singles
            _on_all_cores(lambda part: kernel(*tables, rows[part], first, out[part]), out)
        else:
            _in_doubles(self._multiply, rows, out)
        return states

    def _multiply(self, reduced: Array, out: Array) -> None:
        if self._vectors.nbytes > MOST_TABLE_BYTES:
            np.matmul(reduced, self._vectors.T, out=out)
            out += self._reference
            return
        rows = np.ones((len(out), reduced.shape[1] + 1))
        rows[:, 1:] = reduced
        if self._table.ndim == 1:
            _by_windows(self._table, np.array([0, rows.shape[1]]), rows, out)
        else:
            np.matmul(rows, self._table, out=out)

    def lift_runs(self, reduced: Array, mu: Array, schedule: Schedule, dtype: Any = np.float64) -> Array:
        """Lift the model's own paths at `mu` (..., p), which time windows make quicker."""
        if self._local or not self._windows:
            return self.lift(reduced, dtype)
        (runner, tables, starts), states = self._windows, np.empty((*reduced.shape[:-1], self.size), dtype)
        local = (runner.run_one(mu, schedule) if mu.ndim == 1 else runner.run(mu, schedule))[0]
        _in_doubles(
            partial(_by_windows, tables, starts),
            local.reshape(-1, runner.modes),
            states.reshape(-1, self.size),
        )
        return states


def _by_windows(tables: Array, starts: Indices, rows: Array, out: Array) -> None:
    _on_all_cores(lambda part: lift_windows.run(tables, starts, rows[part], out[part]), out)


def _in_doubles(fill: Callable[[Array, Array], None], rows: Array, out: Array) -> None:
    """Call `fill(rows, out)`. If `out` is in single precision, that goes by blocks of doubles."""
    if out.dtype == np.float64:
        fill(rows, out)
        return
    size = max(AT_ONCE, BLOCK_BYTES // (8 * out.shape[1]))
    block = np.empty((min(size, len(out)), out.shape[1]))
    for first in range(0, len(out), size):
        part = rows[first : first + size]
        fill(part, block[: len(part)])
        out[first : first + size] = block[: len(part)]


def _on_all_cores(work: Callable[[slice], Any], out: Array) -> None:
    """Call `work` on slices of the rows of `out`."""
    if out.nbytes < 2 * BYTES_PER_THREAD:
        if out.size:
            work(slice(None))
        return
    threads = min(cores(), out.nbytes // BYTES_PER_THREAD)
    in_shares(work, len(out), padded(-(-len(out) // threads), AT_ONCE))
