"""The exact flow of r' = A r + B u + c, under inputs that are straight between their samples.

The change in a step of any one length is a matrix times r and the `drive` (u, 1, u'). The ladder holds those
of the longest step and of ever smaller shares of it. Any other step is made up of these, and of a Taylor
series for what is left. A length that keeps coming gets a matrix of its own.

They give the change and not the new state, as a slow mode's would be lost in the round-off of 1.
"""

from typing import NamedTuple

import numpy as np

from nirom.model import controller
from nirom.online import feeding
from nirom.online.algebra import Model, Pointer, add_scaled, clear, combine, copy
from nirom.online.jit import inlined, inner
from nirom.online.path import Path, abandon, watch, write
from nirom.online.simd import at

# The notes: the norm of A, the number of rungs, the length that has its own matrix, the latest that had
# none and how often in a row that has come; then the length of each rung, falling.
NORM, HEIGHT, USUAL, ODD, RECURRED, LENGTHS = range(6)
GENERATOR, OWN, LADDER = range(3)  # the matrices


class _Flow(NamedTuple):
    states: int
    drives: int
    width: int
    notes: Pointer
    matrices: Pointer
    spare: Pointer  # six vectors


@inlined
def _flow_of(model: Model) -> _Flow:
    plan, work = model.plan, model.work
    return _Flow(
        plan.states,
        plan.drives,
        model.width,
        at(work, plan.notes),
        at(work, plan.ladder),
        at(work, plan.spare),
    )


@inlined
def _matrix(flow: _Flow, number: int) -> Pointer:
    return at(flow.matrices, number * (flow.states + 2 * flow.drives + 1) * flow.width)


@inner
def take_over(model: Model) -> bool:
    """Whether the exact flow is worth it at the prepared parameters. If so, this builds the ladder."""
    plan, _, reals, work, width = model
    flow, folded = _flow_of(model), at(work, plan.folded)
    generator, notes, norm = _matrix(flow, GENERATOR), flow.notes, 0.0
    constant = at(generator, plan.dynamic * width)
    copy(folded, width, constant)
    for j in range(plan.dynamic):
        column = at(generator, j * width)
        clear(column, width)
        add_scaled(column, reals[plan.gain + j], at(folded, (j + 1) * width), width, column)
        add_scaled(constant, -reals[plan.shift + j], column, width, constant)
    for j in range(plan.states):
        size = 0.0
        for i in range(plan.states):
            size += abs(generator[j * width + i])
        norm = max(norm, size)
    length, halvings = reals[plan.stride], 0
    worth = controller.WORTH_EXACT + controller.WORTH_EXACT_PER_MODE * plan.states
    if not (plan.drives or norm * length > worth):
        return False
    while halvings < controller.MOST_HALVINGS and norm * length > controller.SERIES_REACH * (1 << halvings):
        halvings += 1
    apart = max(1, -(-halvings // (controller.RUNGS - 1)))
    height = 1 - (-halvings // apart)
    notes[NORM], notes[HEIGHT], notes[USUAL], notes[ODD] = norm, height, -length, -length
    for rung in range(height):
        notes[LENGTHS + rung] = length / (1 << rung * apart)
    for rung in range(height - 1, -1, -1):
        _tabulate(model, notes[LENGTHS + rung], rung + 1, _matrix(flow, LADDER + rung))
    return True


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
            drive[k], drive[drives + 1 + k], until = feeding.line_at(feeding.slot_of(model, k), t)
            goal = min(goal, until)
        h = goal - t
        if h > longest - slack:
            goal = t + longest if h > longest + slack else goal
            _leap(flow, _matrix(flow, LADDER), longest, x, drive)
        elif abs(h - notes[USUAL]) < controller.SAME_LENGTH * h:
            _leap(flow, _matrix(flow, OWN), h, x, drive)
        else:
            _move(model, h, 1, x, drive, at(flow.spare, 4 * flow.width))
            notes[RECURRED] = notes[RECURRED] + 1 if abs(h - notes[ODD]) < controller.SAME_LENGTH * h else 0
            notes[ODD] = h
            if notes[RECURRED] >= flow.states:  # by now they have cost as much as a matrix does
                notes[USUAL] = h
                _tabulate(model, h, 1, _matrix(flow, OWN))
        if not watch(model, path, x):
            abandon(model, path, row, t)
            break
        t = goal
    return t


@inner
def _tabulate(model: Model, h: float, first: int, out: Pointer) -> None:
    """The matrix of a step, by moving each unit vector."""
    states, width, size = model.plan.states, model.width, 2 * model.plan.drives + 1
    x, drive = at(model.work, model.plan.spare + 5 * width), at(model.work, model.plan.drive + size)
    for j in range(states + size):
        clear(x, width)
        if j < states:
            x[j] = 1.0
        for k in range(size):
            drive[k] = states + k == j
        _move(model, h, first, x, drive, at(out, j * width))


@inner
def _move(model: Model, h: float, first: int, x: Pointer, drive: Pointer, change: Pointer) -> None:
    """By any step `h`, down the rungs from the `first`. Both `x` and its `change` are filled in."""
    flow, width = _flow_of(model), model.width
    clear(change, width)
    for rung in range(first, int(flow.notes[HEIGHT])):
        length = flow.notes[LENGTHS + rung]
        while h >= length:
            _leap(flow, _matrix(flow, LADDER + rung), length, x, drive)
            add_scaled(change, 1.0, flow.spare, width, change)
            h -= length
    if h > 0:
        _series(flow, h, x, drive)
        add_scaled(change, h, flow.spare, width, change)


@inlined
def _leap(flow: _Flow, matrix: Pointer, h: float, x: Pointer, drive: Pointer) -> None:
    """The change ends up in the first spare vector."""
    states, drives, width, _, _, out = flow
    clear(out, width)
    combine(drive, 2 * drives + 1, at(matrix, states * width), width, out, out)
    combine(x, states, matrix, width, out, out)
    add_scaled(x, 1.0, out, width, x)
    for k in range(drives):
        drive[k] += h * drive[drives + 1 + k]


@inlined
def _series(flow: _Flow, h: float, x: Pointer, drive: Pointer) -> None:
    """By Horner's rule. The mean rate ends up in the first spare vector. The `drive` stays behind."""
    states, drives, width, notes, generator, rate = flow
    y, pushed, rising = at(rate, width), at(rate, 2 * width), at(rate, 3 * width)
    clear(pushed, 2 * width)
    combine(drive, drives + 1, at(generator, states * width), width, pushed, pushed)
    combine(at(drive, drives + 1), drives, at(generator, states * width), width, rising, rising)
    reach = min(h * notes[NORM], controller.SERIES_REACH)
    terms, power, bound = 1, reach, controller.NEGLECTED
    while power > bound:
        terms += 1
        power, bound = power * reach, bound * terms
    copy(x, width, y)
    for k in range(terms, 0, -1):
        add_scaled(pushed, h / (k + 1), rising, width, rate)
        combine(y, states, generator, width, rate, rate)
        add_scaled(x, h / k, rate, width, y)
    copy(y, width, x)
