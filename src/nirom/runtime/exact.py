"""The exact flow of r' = A r + B u + c, under inputs that are straight between their samples.

The change in a step of any one length is a matrix times r and the `drive` (u, 1, u'). A table holds those
of the longest step and of ever smaller shares of it. Any other step is made up of these, and of a Taylor
series for what is left. A length that keeps coming gets a matrix of its own.

They give the change and not the new state, as a slow mode's would be lost in the round-off of 1.
"""

from typing import NamedTuple

import numpy as np

from nirom.models import controller
from nirom.runtime import sampled_inputs
from nirom.runtime.algebra import Model, Pointer, add_product, add_scaled, clear, combine, copy
from nirom.runtime.jit import inlined, inner
from nirom.runtime.packed import ROWS_AT_ONCE
from nirom.runtime.path import Path, abandon, watch, write
from nirom.runtime.simd import LANES, at, load, store

# The notes: the norm of A, the number of rungs, the length that has its own matrix, the latest that had
# none and how often in a row that has come; then the length of each rung, falling.
NORM, HEIGHT, USUAL, ODD, RECURRED, LENGTHS = range(6)
GENERATOR, SPARE, OWN, TABLE = range(4)  # the matrices


class _Flow(NamedTuple):
    states: int
    drives: int
    width: int
    rows: int  # of each matrix, padded
    notes: Pointer
    matrices: Pointer


@inlined
def _flow_of(model: Model) -> _Flow:
    plan, work = model.plan, model.work
    rows = (plan.states + 2 * plan.drives + ROWS_AT_ONCE) // ROWS_AT_ONCE * ROWS_AT_ONCE
    return _Flow(
        plan.states, plan.drives, model.width, rows, at(work, plan.notes), at(work, plan.step_matrices)
    )


@inlined
def _matrix(flow: _Flow, number: int) -> Pointer:
    return at(flow.matrices, number * flow.rows * flow.width)


@inner
def take_over(model: Model) -> bool:
    """Whether the exact flow is worth it at the prepared parameters. If so, this builds the table."""
    flow, length, halvings = _flow_of(model), model.reals[model.plan.stride], 0
    norm, notes = _read_generator(model, _matrix(flow, GENERATOR)), flow.notes
    if not (
        flow.drives or norm * length > controller.WORTH_EXACT + controller.WORTH_EXACT_PER_MODE * flow.states
    ):
        return False
    while halvings < controller.MOST_HALVINGS and norm * length > controller.SERIES_REACH * (1 << halvings):
        halvings += 1
    apart = max(1, -(-halvings // (controller.RUNGS - 1)))
    height = 1 - (-halvings // apart)
    notes[NORM], notes[HEIGHT], notes[USUAL], notes[ODD] = norm, height, -length, -length
    for rung in range(height):
        notes[LENGTHS + rung] = length / (1 << rung * apart)
    _begin(flow, notes[LENGTHS + height - 1], _matrix(flow, TABLE + height - 1))
    for rung in range(height - 2, -1, -1):
        matrix = _matrix(flow, TABLE + rung)
        copy(_matrix(flow, TABLE + rung + 1), flow.rows * flow.width, matrix)
        for doubled in range(apart):
            _extend(flow, matrix, notes[LENGTHS + rung + 1] * (1 << doubled), matrix, 1.0, 1.0)
    return True


@inlined
def _read_generator(model: Model, generator: Pointer) -> float:
    """The columns of A, of B, and c, from those of the scaled inputs. Returns the norm of A."""
    plan, _, reals, work, width = model
    folded, constant, norm = at(work, plan.folded), at(generator, plan.dynamic * width), 0.0
    copy(folded, width, constant)
    for j in range(plan.dynamic):
        column, size = at(generator, j * width), 0.0
        clear(column, width)
        add_scaled(column, reals[plan.gain + j], at(folded, (j + 1) * width), width, column)
        add_scaled(constant, -reals[plan.shift + j], column, width, constant)
        for i in range(plan.states if j < plan.states else 0):
            size += abs(column[i])
        norm = max(norm, size)
    return norm


@inner
def _extend(flow: _Flow, matrix: Pointer, h: float, other: Pointer, keep: float, factor: float) -> None:
    """matrix = keep matrix + factor (what `other` gives after its step, of length `h`)."""
    states, drives, width, rows, _, _ = flow
    out = _matrix(flow, SPARE)
    add_product(other, matrix, other, rows, states, width, out)
    for k in range(drives):
        row = at(out, (states + drives + 1 + k) * width)
        add_scaled(row, h, at(other, (states + k) * width), width, row)
    for lane in range(0, rows * width, LANES):
        store(matrix, lane, keep * load(matrix, lane) + factor * load(out, lane))


@inner
def _begin(flow: _Flow, h: float, matrix: Pointer) -> None:
    """The matrix of a step that is no longer than the lowest rung, by Horner's rule."""
    clear(matrix, flow.rows * flow.width)
    for k in range(_terms(flow, h), 0, -1):
        _extend(flow, matrix, h / (k + 1), _matrix(flow, GENERATOR), 0.0, h / k)


@inlined
def _terms(flow: _Flow, h: float) -> int:
    reach = min(h * flow.notes[NORM], controller.SERIES_REACH)
    terms, power, bound = 1, reach, controller.NEGLECTED
    while power > bound:
        terms += 1
        power, bound = power * reach, bound * terms
    return terms


@inner
def _adopt(flow: _Flow, h: float) -> None:
    """Give the step `h` its own matrix."""
    notes, own, lowest = flow.notes, _matrix(flow, OWN), int(flow.notes[HEIGHT]) - 1
    notes[USUAL], left = h, int(h / notes[LENGTHS + lowest])
    done = h - left * notes[LENGTHS + lowest]
    _begin(flow, done, own)
    for rung in range(1, lowest + 1):
        worth = int(notes[LENGTHS + rung] / notes[LENGTHS + lowest])
        while left >= worth:
            _extend(flow, own, done, _matrix(flow, TABLE + rung), 1.0, 1.0)
            done, left = done + notes[LENGTHS + rung], left - worth


@inner
def follow(model: Model, path: Path, t: float, x: Pointer) -> float:
    """From `x` at `t`, write all rows of the `path`. Returns the time that `x` has reached."""
    flow, drive = _flow_of(model), at(model.work, model.plan.drive)
    notes, drives = flow.notes, flow.drives
    longest, slack = notes[LENGTHS], controller.SAME_LENGTH * notes[LENGTHS]
    drive[drives], row = 1.0, np.int64(0)
    while row < path.rows:
        goal = path.times[row]
        if goal <= t:
            write(model, path, row, x)
            row += 1
            continue
        for k in range(drives):
            drive[k], drive[drives + 1 + k], until = sampled_inputs.line_at(
                sampled_inputs.slot_of(model, k), t
            )
            goal = min(goal, until)
        h = goal - t
        if h > longest - slack:
            goal = t + longest if h > longest + slack else goal
            _leap(flow, _matrix(flow, TABLE), longest, x, drive)
        elif abs(h - notes[USUAL]) < controller.SAME_LENGTH * h:
            _leap(flow, _matrix(flow, OWN), h, x, drive)
        else:
            _move(flow, h, x, drive)
            notes[RECURRED] = notes[RECURRED] + 1 if abs(h - notes[ODD]) < controller.SAME_LENGTH * h else 0
            notes[ODD] = h
            if notes[RECURRED] >= flow.states:  # by now they have cost more than a matrix does
                _adopt(flow, h)
        if not watch(model, path, x):
            abandon(model, path, row, t)
            break
        t = goal
    return t


@inlined
def _leap(flow: _Flow, matrix: Pointer, h: float, x: Pointer, drive: Pointer) -> None:
    states, drives, width, _, _, _ = flow
    out = _matrix(flow, SPARE)
    combine(drive, 2 * drives + 1, at(matrix, states * width), width, x, out)
    combine(x, states, matrix, width, out, out)
    copy(out, width, x)
    for k in range(drives):
        drive[k] += h * drive[drives + 1 + k]


@inner
def _move(flow: _Flow, h: float, x: Pointer, drive: Pointer) -> None:
    """By any step short of the longest: down the rungs, and then as `_begin` does."""
    states, drives, width, _, notes, generator = flow
    for rung in range(1, int(notes[HEIGHT])):
        while h >= notes[LENGTHS + rung]:
            _leap(flow, _matrix(flow, TABLE + rung), notes[LENGTHS + rung], x, drive)
            h -= notes[LENGTHS + rung]
    rate = _matrix(flow, SPARE)
    y, pushed, rising = at(rate, width), at(rate, 2 * width), at(rate, 3 * width)
    clear(pushed, 2 * width)
    combine(drive, drives + 1, at(generator, states * width), width, pushed, pushed)
    combine(at(drive, drives + 1), drives, at(generator, states * width), width, rising, rising)
    copy(x, width, y)
    for k in range(_terms(flow, h), 0, -1):
        add_scaled(pushed, h / (k + 1), rising, width, rate)
        combine(y, states, generator, width, rate, rate)
        add_scaled(x, h / k, rate, width, y)
    copy(y, width, x)
