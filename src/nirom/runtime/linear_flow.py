"""Steps of any length for r' = A r + B u + c, in which u is a straight line in time.

The change in a step of any one length is a matrix times r and the `drive` (u, 1, u'). A table holds those
of the longest step and of ever smaller shares of it. Any other step is made up of these, and of a Taylor
series for what is left. A length that keeps coming may get a matrix of its own.

They give the change and not the new state, as a slow mode's would be lost in the round-off of 1.
"""

from typing import NamedTuple

from nirom.models import controller
from nirom.runtime.algebra import Model, Pointer, add_product, add_scaled, clear, combine, copy
from nirom.runtime.jit import inlined, inner
from nirom.runtime.packed import ROWS_AT_ONCE
from nirom.runtime.simd import LANES, at, load, store

# The notes: the norm of A, the number of rungs, the length that has its own matrix, the latest that had
# none and how often in a row that has come; then the length of each rung, falling.
NORM, HEIGHT, USUAL, ODD, RECURRED, LENGTHS = range(6)
GENERATOR, SPARE, OWN, TABLE = range(4)  # the matrices


class Flow(NamedTuple):
    states: int
    drives: int
    width: int
    rows: int  # of each matrix, padded
    notes: Pointer
    matrices: Pointer


@inlined
def flow_of(model: Model, drives: int) -> Flow:
    plan, work = model.plan, model.work
    rows = (plan.states + 2 * drives + ROWS_AT_ONCE) // ROWS_AT_ONCE * ROWS_AT_ONCE
    return Flow(plan.states, drives, model.width, rows, at(work, plan.notes), at(work, plan.step_matrices))


@inlined
def matrix_of(flow: Flow, number: int) -> Pointer:
    return at(flow.matrices, number * flow.rows * flow.width)


@inlined
def norm_of(flow: Flow) -> float:
    """Return the largest sum over a column of A, which the first rows of the generator hold."""
    norm = 0.0
    for j in range(flow.states):
        column, size = at(matrix_of(flow, GENERATOR), j * flow.width), 0.0
        for i in range(flow.states):
            size += abs(column[i])
        norm = max(norm, size)
    return norm


@inner
def tabulate(flow: Flow, length: float) -> None:
    """Build the table from the generator, for steps of up to that `length`."""
    norm, notes, halvings = norm_of(flow), flow.notes, 0
    while halvings < controller.MOST_HALVINGS and norm * length > controller.SERIES_REACH * (1 << halvings):
        halvings += 1
    apart = max(1, -(-halvings // (controller.RUNGS - 1)))
    height = 1 - (-halvings // apart)
    notes[NORM], notes[HEIGHT], notes[USUAL], notes[ODD] = norm, height, -length, -length
    for rung in range(height):
        notes[LENGTHS + rung] = length / (1 << rung * apart)
    _begin(flow, notes[LENGTHS + height - 1], matrix_of(flow, TABLE + height - 1))
    for rung in range(height - 2, -1, -1):
        matrix = matrix_of(flow, TABLE + rung)
        copy(matrix_of(flow, TABLE + rung + 1), flow.rows * flow.width, matrix)
        for doubled in range(apart):
            _extend(flow, matrix, notes[LENGTHS + rung + 1] * (1 << doubled), matrix, 1.0, 1.0)


@inner
def _extend(flow: Flow, matrix: Pointer, h: float, other: Pointer, keep: float, factor: float) -> None:
    """matrix = keep matrix + factor (what `other` gives after its step, of length `h`)."""
    states, drives, width, rows, _, _ = flow
    out = matrix_of(flow, SPARE)
    add_product(other, matrix, other, rows, states, width, out)
    for k in range(drives):
        row = at(out, (states + drives + 1 + k) * width)
        add_scaled(row, h, at(other, (states + k) * width), width, row)
    for lane in range(0, rows * width, LANES):
        store(matrix, lane, keep * load(matrix, lane) + factor * load(out, lane))


@inner
def _begin(flow: Flow, h: float, matrix: Pointer) -> None:
    """The matrix of a step that is no longer than the lowest rung, by Horner's rule."""
    clear(matrix, flow.rows * flow.width)
    for k in range(series_terms(flow, h), 0, -1):
        _extend(flow, matrix, h / (k + 1), matrix_of(flow, GENERATOR), 0.0, h / k)


@inlined
def series_terms(flow: Flow, h: float) -> int:
    reach = min(h * flow.notes[NORM], controller.SERIES_REACH)
    terms, power, bound = 1, reach, controller.NEGLECTED
    while power > bound:
        terms += 1
        power, bound = power * reach, bound * terms
    return terms


@inner
def adopt(flow: Flow, h: float) -> None:
    """Give the step `h` its own matrix."""
    notes, own, lowest = flow.notes, matrix_of(flow, OWN), int(flow.notes[HEIGHT]) - 1
    notes[USUAL], left = h, int(h / notes[LENGTHS + lowest])
    done = h - left * notes[LENGTHS + lowest]
    _begin(flow, done, own)
    for rung in range(lowest + 1):
        worth = int(notes[LENGTHS + rung] / notes[LENGTHS + lowest])
        while left >= worth:
            _extend(flow, own, done, matrix_of(flow, TABLE + rung), 1.0, 1.0)
            done, left = done + notes[LENGTHS + rung], left - worth


@inlined
def leap(flow: Flow, matrix: Pointer, h: float, x: Pointer, drive: Pointer) -> None:
    states, drives, width, _, _, _ = flow
    out = matrix_of(flow, SPARE)
    combine(drive, 2 * drives + 1, at(matrix, states * width), width, x, out)
    combine(x, states, matrix, width, out, out)
    copy(out, width, x)
    for k in range(drives):
        drive[k] += h * drive[drives + 1 + k]


@inner
def move(flow: Flow, h: float, x: Pointer, drive: Pointer) -> None:
    """By any step short of twice the longest: down the rungs, and then as `_begin` does."""
    states, drives, width, _, notes, generator = flow
    for rung in range(int(notes[HEIGHT])):
        while h >= notes[LENGTHS + rung]:
            leap(flow, matrix_of(flow, TABLE + rung), notes[LENGTHS + rung], x, drive)
            h -= notes[LENGTHS + rung]
    rate = matrix_of(flow, SPARE)
    y, pushed, rising = at(rate, width), at(rate, 2 * width), at(rate, 3 * width)
    clear(pushed, 2 * width)
    combine(drive, drives + 1, at(generator, states * width), width, pushed, pushed)
    combine(at(drive, drives + 1), drives, at(generator, states * width), width, rising, rising)
    copy(x, width, y)
    for k in range(series_terms(flow, h), 0, -1):
        add_scaled(pushed, h / (k + 1), rising, width, rate)
        combine(y, states, generator, width, rate, rate)
        add_scaled(x, h / k, rate, width, y)
    copy(y, width, x)
