"""A large problem in the few directions that its runs take, so that a fit need not hold them whole."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array, Indices
from nirom.fom.calls import Simulator
from nirom.geometry.packing import FLAT
from nirom.models.basis import Basis
from nirom.problem import Batched, Problem

DIRECTION_BYTES = 1200 * 2**20
MOST_DIRECTIONS = 1500  # for each field
EXACT = 1e-9  # relative: the error of the initial state, and of the weights of outputs
FINEST = 1e-13  # relative: what is left below this is round-off
FINEST_SINGLE = 5e-6  # the same, for directions in single precision
MANY_BYTES = 256 * 2**20  # of stored runs, from which their directions may be in single precision
BLOCK_BYTES = 128 * 2**20  # of full states at a time


def is_cheaper_condensed(problem: Problem) -> bool:
    """Return whether condensing at least takes a third off the size. From there on it repays its own work."""
    return (
        3 * sum(min(MOST_DIRECTIONS, len(own)) for own in problem.field_indices.values()) <= 2 * problem.dof
    )


class Condenser:
    """Coordinates z = Q x, where each field has orthonormal rows Q of its own. So all norms are kept.

    A run adds the directions that it lacks, until each of its snapshots is within the relative `error`.
    Coordinates that are not in use yet are zero. The first directions are the weights of the linear outputs,
    so that those lose nothing. Each output that is a function of the state is one more field, of one value.

    Attributes:
        problem: the simulator's problem in those coordinates, without its mass matrix and its outputs.
            Runs are made by the whole one, so its `solve` is never called.
        output_weights: those of each linear output and each function, in these coordinates.
        lost: the worst time-averaged error of a run so far, which is above `error` only if room ran out.
    """

    def __init__(self, simulator: Simulator, error: float, steps: int, whole: Problem) -> None:
        """`simulator` is that of the `whole` problem, with its inputs frozen."""
        self._simulator, self._error, self.lost = simulator, error, 0.0
        most = int(np.clip(DIRECTION_BYTES // (8 * whole.dof), 20, MOST_DIRECTIONS)) + len(
            whole.output_weights
        )
        self._fields = [_as_slice(indices) for indices in whole.field_indices.values()]
        # Memory that is never written takes no room.
        stored = sum(len(run.times) for run in getattr(whole, "runs", ())) * 8 * whole.dof
        kind = np.float32 if stored > MANY_BYTES and error >= FINEST_SINGLE else np.float64
        self._rows: list[Any] = [
            np.empty((min(most, len(i)), len(i)), kind) for i in whole.field_indices.values()
        ]
        self._used = [0] * len(self._rows)
        self._starts = np.cumsum([0, *map(len, self._rows)])
        self._block = int(np.clip(BLOCK_BYTES // (8 * whole.dof), 4, 64))
        fields = {name: slice(*self._starts[k : k + 2]) for k, name in enumerate(whole.field_indices)}
        self._size = int(self._starts[-1]) + len(functions := whole.output_functions)
        extra = dict(zip(functions, range(self._starts[-1], self._size), strict=True))
        fields |= {f"(output {name})": slice(place, place + 1) for name, place in extra.items()}
        self.output_weights = {name: np.eye(1, self._size, place)[0] for name, place in extra.items()}
        for name, weights in whole.output_weights.items():
            self.output_weights[name] = self.absorb(
                weights[None], (EXACT if kind is np.float64 else FINEST_SINGLE) / error
            )[0]
        start: Any = whole.initial_state
        if start is not None:
            start = self.absorb(whole.start(whole.box.centre)[None], EXACT / error)[0]
        if callable(whole.initial_state) or (functions and start is not None):
            start = partial(self._start, whole)
        self.problem = replace(
            whole,
            velocity=whole.velocity and Batched(self._velocities),
            step=whole.step and Batched(self._steps),
            steps=steps if whole.step and not whole.velocity else None,
            initial_state=start,
            fields=fields,
            jacobian=None,
            mass=None,
            outputs=None,
            coordinates=None,
            mesh=None,
            units=None,
        )
        self.problem.note_size(self._size, FLAT)
        if whole.own_times is not None:
            self.problem.note_times(whole.own_times)

    def _start(self, whole: Problem, mu: Array) -> Array:
        state = whole.start(mu)[None]
        return np.append(self.inward(state)[0, : self._starts[-1]], whole.function_values(state, mu))

    def absorb(self, states: Array, strictness: Any = 1.0) -> Array:
        """Return the coordinates (time, n) of `states` (time, dof), with zeros for the functions.

        The error of each field is relative to the share `strictness` (field,) of its norm. Each block of
        snapshots is drawn from the whole run.
        """
        coordinates, stride = np.zeros((len(states), self._size)), -(-len(states) // self._block)
        shares = np.broadcast_to(strictness, len(self._fields)).clip(FINEST / self._error)
        blocks = [slice(first, None, stride) for first in range(stride)]
        for field, unknowns in enumerate(self._fields):
            if self._rows[field].dtype == np.float32 and shares[field] * self._error < 0.99 * FINEST_SINGLE:
                self._refine(field)
            norms, rests = np.empty(len(states)), np.empty(len(states))
            for rows in blocks:
                norms[rows] = metrics.row_norms(np.asarray(states[rows, unknowns], np.float64))
            sizes = (shares[field] * metrics.yardsticks(norms[None])[0]).clip(1e-14 * norms.max() + 1e-300)
            for rows in blocks:
                found, rests[rows] = self._extended(
                    field, np.array(states[rows, unknowns], self._rows[field].dtype), sizes[rows]
                )
                coordinates[rows, self._starts[field] :][:, : found.shape[1]] = found
            self.lost = max(self.lost, float((rests / sizes).mean()))
        return coordinates

    def _refine(self, field: int) -> None:
        """Go over to double precision. The directions so far move by their round-off."""
        used, rows = self._used[field], np.empty(self._rows[field].shape)
        rows[:used] = self._rows[field][:used]
        rows[:used] = np.linalg.inv(np.linalg.cholesky(rows[:used] @ rows[:used].T)) @ rows[:used]
        self._rows[field] = rows

    def _extended(self, field: int, rest: Array, sizes: Array) -> tuple[Array, Array]:
        """The coordinates of a block, and the norm of what is left of each row. It works in place."""
        room, found = self._rows[field], np.zeros((len(rest), 0), rest.dtype)
        while True:
            fresh = room[found.shape[1] : self._used[field]]
            found = np.hstack([found, rest @ fresh.T])
            rest -= found[:, found.shape[1] - len(fresh) :] @ fresh
            left, used = metrics.row_norms(rest), self._used[field]
            if (left <= self._error * sizes).all() or used == len(room):
                return found, left
            # The Gram matrix resolves eight decades; the next turn finds what lies below.
            exact = np.asarray(rest, np.float64)
            energies, axes = np.linalg.eigh(exact @ exact.T / np.outer(sizes, sizes))
            wanted = energies >= min(energies[-1], max(self._error**2, 1e-8 * energies[-1]))
            new = (axes[:, wanted].T[::-1][: len(room) - used] / sizes) @ exact
            for _ in range(2):  # twice is enough, as for Gram-Schmidt
                new -= new.astype(room.dtype, copy=False) @ room[:used].T @ room[:used]
                new = np.linalg.inv(np.linalg.cholesky(new @ new.T)) @ new
            room[used : used + len(new)], self._used[field] = new, used + len(new)

    def _parts(self) -> Iterator[tuple[Any, slice, Array]]:
        for unknowns, first, rows, used in zip(
            self._fields, self._starts, self._rows, self._used, strict=False
        ):
            yield unknowns, slice(first, first + used), rows[:used]

    def inward(self, states: Array) -> Array:
        """Row by row: in one product, equal states would differ by round-off, and seem forced."""
        coordinates = np.zeros((len(states), self._size))
        for unknowns, own, rows in self._parts():
            for found, state in zip(coordinates, states, strict=True):
                found[own] = rows @ state[unknowns].astype(rows.dtype, copy=False)
        return coordinates

    def outward(self, coordinates: Array) -> Array:
        states = np.empty((len(coordinates), self._simulator.problem.dof))
        for unknowns, own, rows in self._parts():
            for state, row in zip(states, coordinates, strict=True):
                state[unknowns] = row[own].astype(rows.dtype, copy=False) @ rows
        return states

    def values_at(self, coordinates: Array, field: int, places: Indices) -> Array:
        """Return the values (..., place) of a field at those of its unknowns that `places` number."""
        _, own, rows = list(self._parts())[field]
        every = len(places) == rows.shape[1] and (np.diff(places) > 0).all()
        values = coordinates[..., own].astype(rows.dtype, copy=False) @ (rows if every else rows[:, places])
        return np.asarray(values, np.float64)

    def _velocities(self, coordinates: Array, times: Array, *parts: Array) -> Array:
        mus = np.hstack(parts)

        def rates(states: Array, rows: Any) -> Array:
            return self._simulator.solve_mass(self._simulator.velocities(states, times[rows], mus[rows]).T).T

        return self._in_blocks(rates, coordinates)

    def _steps(self, coordinates: Array, times: Array, dt: Any, *parts: Array) -> Array:
        length, mus = float(np.ravel(dt)[0]), np.hstack(parts)
        return self._in_blocks(
            lambda x, rows: self._simulator.steps(x, times[rows], length, mus[rows]), coordinates
        )

    def _in_blocks(self, answer: Any, coordinates: Array) -> Array:
        blocks = (slice(first, first + self._block) for first in range(0, len(coordinates), self._block))
        return np.vstack([self.inward(answer(self.outward(coordinates[rows]), rows)) for rows in blocks])

    def expanded(self, basis: Basis) -> Basis:
        """For lifting only: it has no true dual."""
        vectors = np.empty((self._simulator.problem.dof, basis.modes))
        for unknowns, own, rows in self._parts():
            places, modes = np.arange(len(vectors))[unknowns], basis.vectors[own].astype(rows.dtype)
            for part in (slice(first, first + 4096) for first in range(0, len(places), 4096)):
                vectors[places[part]] = rows[:, part].T @ modes
        return Basis(self.outward(basis.reference[None])[0], vectors, vectors, basis.singular_values)


def _as_slice(indices: Any) -> Any:
    """Where that can be: it takes no copy."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices
