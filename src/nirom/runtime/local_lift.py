"""Lifting by `LocalBases`, in blocks of states and of unknowns."""

from typing import Any, NamedTuple

import numpy as np

from nirom._util.checks import Array, Indices, Singles
from nirom.models.local_bases import LocalBases
from nirom.runtime.jit import allocating, entry
from nirom.runtime.layout import on_a_line, zero_padded
from nirom.runtime.packed import padded
from nirom.runtime.simd import LANES, address, aligned, at, load, zeros
from nirom.runtime.window_lift import AT_ONCE, from_strips, in_strips, strip_product

ROWS, STRIPS = 54, 256  # of a block, whose local modes and coordinates stay in the cache


class LocalTables(NamedTuple):
    """The first arguments of the kernels.

    Attributes:
        starts, firsts: where each strip's rows of `modes` start, and its region's columns of `mixing`.
        mixing: is `in_strips`.
    """

    starts: Indices
    firsts: Indices
    modes: Array
    mixing: Array
    reference: Array

    @classmethod
    def of(cls, local: LocalBases, reference: Array) -> "LocalTables":
        reals = local.modes.ravel(), in_strips(local.mixing), zero_padded(reference, padded(reference.size))
        return cls(local.starts, local.firsts[local.region_of], *map(on_a_line, reals))


def _by_numpy(
    starts: Indices,
    firsts: Indices,
    modes: Array,
    mixing: Array,
    reference: Array,
    reduced: Array,
    first: int,
    out: Any,
) -> None:
    ranks, local = np.diff(starts), reduced @ from_strips(mixing, reduced.shape[1])
    for rows in np.array_split(np.arange(len(out)), -(-len(out) // 32)):
        states = np.zeros((len(rows), len(firsts), LANES))
        for column in np.unique(firsts[ranks > 0]).tolist():
            rank = ranks[strips := np.flatnonzero((firsts == column) & (ranks > 0))][0]
            table = modes.reshape(-1, LANES)[starts[strips] + np.arange(rank)[:, None]]
            states[:, strips] = np.tensordot(local[rows, column : column + rank], table, 1)
        wanted = slice(first, first + out.shape[1])
        out[rows] = states.reshape(len(rows), -1)[:, wanted] + reference[wanted]


@entry(plain=_by_numpy, reduced=2, out=2)
def lift_doubles(
    starts: Indices,
    firsts: Indices,
    modes: Array,
    mixing: Array,
    reference: Array,
    reduced: Array,
    first: int,
    out: Array,
) -> None:
    """Fill `out` (m, n) with the n unknowns from number `first` on, for the states `reduced` (m, mode)."""
    _lift(starts, firsts, modes, mixing, reference, reduced, first, out)


@entry(plain=_by_numpy, reduced=2, out=2)
def lift_singles(
    starts: Indices,
    firsts: Indices,
    modes: Array,
    mixing: Array,
    reference: Array,
    reduced: Array,
    first: int,
    out: Singles,
) -> None:
    """Do the same, and round the results to single precision."""
    _lift(starts, firsts, modes, mixing, reference, reduced, first, out)


@allocating
def _lift(
    starts: Indices,
    firsts: Indices,
    modes: Array,
    mixing: Array,
    reference: Array,
    reduced: Array,
    first: int,
    out: Any,
) -> float:
    (rows, size), count = out.shape, reduced.shape[1]
    room, end = mixing.size // count, (first + size - 1) // LANES + 1
    memory = np.empty(min(rows, ROWS) * room + (AT_ONCE + 1) * LANES)
    edge = aligned(address(memory))  # for a strip of which only a part is wanted
    local, memory[0] = at(edge, AT_ONCE * LANES), 0.0
    for top in range(0, rows, ROWS):
        height = min(ROWS, rows - top)
        for column in range(0, room, LANES):
            for row in range(0, height, AT_ONCE):
                given, into = at(address(reduced), (top + row) * count), at(local, row * room + column)
                last = min(AT_ONCE, height - row) - 1
                strip_product(
                    zeros(), at(address(mixing), column * count), count, given, count, last, into, room
                )
        for chunk in range(first // LANES, end, STRIPS):
            for row in range(0, height, AT_ONCE):
                last, states = min(AT_ONCE, height - row) - 1, at(address(out), (top + row) * size)
                for strip in range(chunk, min(chunk + STRIPS, end)):
                    base, table = (
                        load(address(reference), strip * LANES),
                        at(address(modes), starts[strip] * LANES),
                    )
                    rank, own = starts[strip + 1] - starts[strip], at(local, row * room + firsts[strip])
                    column = strip * LANES - first
                    if 0 <= column <= size - LANES:
                        strip_product(base, table, rank, own, room, last, at(states, column), size)
                        continue
                    strip_product(base, table, rank, own, room, last, edge, LANES)
                    for k in range(last + 1):
                        for i in range(max(column, 0), min(column + LANES, size)):
                            states[k * size + i] = edge[k * LANES + i - column]
    return memory[0]  # reading it keeps the memory alive until here
