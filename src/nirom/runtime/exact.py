"""The exact flow of a model that is affine in its state and inputs, from one sample of those to the next."""

import math

import numpy as np

from nirom.models import controller
from nirom.runtime import sampled_inputs
from nirom.runtime.algebra import Model, Pointer, add_scaled, clear, copy
from nirom.runtime.jit import in_numpy, inlined, inner
from nirom.runtime.linear_flow import (
    GENERATOR,
    HEIGHT,
    LENGTHS,
    ODD,
    OWN,
    RECURRED,
    TABLE,
    USUAL,
    Flow,
    adopt,
    flow_of,
    leap,
    matrix_of,
    move,
    norm_of,
    series_terms,
    tabulate,
)
from nirom.runtime.path import Path, abandon, watch, write
from nirom.runtime.simd import LANES, at, load, store, total, zeros


@inner
def take_over(model: Model) -> bool:
    """Whether the exact flow is worth it at the prepared parameters. If so, this builds the table."""
    flow, length = flow_of(model, model.plan.drives), model.reals[model.plan.stride]
    _read_generator(model, matrix_of(flow, GENERATOR))
    worth = controller.WORTH_EXACT + controller.WORTH_EXACT_PER_MODE * flow.states
    if not (flow.drives or norm_of(flow) * length > worth):
        return False
    tabulate(flow, length)
    return True


@inlined
def _read_generator(model: Model, generator: Pointer) -> None:
    """Fill in the columns of A, of B, and c, from those of the scaled inputs."""
    plan, _, reals, work, width = model
    folded, constant = at(work, plan.folded), at(generator, plan.dynamic * width)
    copy(folded, width, constant)
    for j in range(plan.dynamic):
        column = at(generator, j * width)
        clear(column, width)
        add_scaled(column, reals[plan.gain + j], at(folded, (j + 1) * width), width, column)
        add_scaled(constant, -reals[plan.shift + j], column, width, constant)


@inner
def follow(model: Model, path: Path, t: float, x: Pointer) -> float:
    """From `x` at `t`, write all rows of the `path`. Returns the time that `x` has reached."""
    flow, drive = flow_of(model, model.plan.drives), at(model.work, model.plan.drive)
    notes, drives = flow.notes, flow.drives
    longest, slack = notes[LENGTHS], controller.SAME_LENGTH * notes[LENGTHS]
    queue, waiting = at(model.work, model.plan.queue), np.int64(0)
    drive[drives], row = 1.0, np.int64(0)
    while row < path.rows:
        goal, corner = path.times[row], math.inf
        if goal <= t:
            waiting = _write_queue(flow, path, row, waiting, queue)
            write(model, path, row, x)
            row += 1
            continue
        for k in range(drives):
            drive[k], drive[drives + 1 + k], until = sampled_inputs.line_at(
                sampled_inputs.slot_of(model, k), t
            )
            corner = min(corner, until)
        # Where samples lie densely, the steps keep to those, and the times between them branch off.
        while row + 1 < path.rows and goal < min(corner, t + longest) - slack and corner < t + 2 * longest:
            for i in range(flow.states + 2 * drives + 1):
                queue[(2 + i) * LANES + waiting] = x[i] if i < flow.states else drive[i - flow.states]
            queue[waiting], waiting, row = goal - t, waiting + 1, row + 1
            goal = path.times[row]
            if waiting == LANES:
                waiting = _write_queue(flow, path, row, waiting, queue)
        goal = min(goal, corner)
        h = goal - t
        is_dense = goal == corner and longest + slack < h < 2 * longest  # so it is one step, and not two
        if h > longest - slack and not is_dense:
            goal = t + longest if h > longest + slack else goal
            leap(flow, matrix_of(flow, TABLE), longest, x, drive)
        elif abs(h - notes[USUAL]) < controller.SAME_LENGTH * h:
            leap(flow, matrix_of(flow, OWN), h, x, drive)
        else:
            move(flow, h, x, drive)
            notes[RECURRED] = notes[RECURRED] + 1 if abs(h - notes[ODD]) < controller.SAME_LENGTH * h else 0
            notes[ODD] = h
            if notes[RECURRED] >= flow.states:  # by now they have cost more than a matrix does
                adopt(flow, h)
        if not watch(model, path, x):
            _write_queue(flow, path, row, waiting, queue)
            abandon(model, path, row, t)
            break
        t = goal
    return t


@inner
def _write_queue(flow: Flow, path: Path, end: int, waiting: int, queue: Pointer) -> int:
    """Write the `waiting` rows before the row `end`, and return 0. This is `move` with one step to a lane.

    The `queue` has a vector of the steps' lengths, a spare one, and one for each state and drive.
    """
    if not waiting:
        return 0
    states, drives, width, _, notes, generator = flow
    count, taken, x = states + 2 * drives + 1, at(queue, LANES), at(queue, 2 * LANES)
    y, change, slopes = at(x, count * LANES), at(x, 2 * count * LANES), at(x, (states + drives + 1) * LANES)
    for rung in range(1, int(notes[HEIGHT])):
        length = notes[LENGTHS + rung]
        while True:
            for lane in range(LANES):
                taken[lane] = lane < waiting and queue[lane] >= length
            mask = load(taken, 0)
            if not total(mask):
                break
            _times(matrix_of(flow, TABLE + rung), states, count, width, x, change)
            for i in range(0, states * LANES, LANES):
                store(x, i, load(x, i) + mask * load(change, i))
            for k in range(0, drives * LANES, LANES):
                store(x, states * LANES + k, load(x, states * LANES + k) + length * mask * load(slopes, k))
            store(queue, 0, load(queue, 0) - length * mask)
    copy(x, count * LANES, y)
    for term in range(series_terms(flow, notes[LENGTHS + int(notes[HEIGHT]) - 1]), 0, -1):
        for k in range(0, drives * LANES, LANES):
            store(
                y,
                states * LANES + k,
                load(x, states * LANES + k) + 1 / (term + 1) * load(queue, 0) * load(slopes, k),
            )
        _times(generator, states, states + drives + 1, width, y, change)
        for i in range(0, states * LANES, LANES):
            store(y, i, load(x, i) + 1 / term * load(queue, 0) * load(change, i))
    for lane in range(waiting):
        for i in range(states):
            path.out[(end - waiting + lane) * states + i] = y[i * LANES + lane]
    return 0


def _plain_times(
    matrix: Pointer, states: int, count: int, width: int, vectors: Pointer, out: Pointer
) -> None:
    columns = matrix[: count * width].reshape(count, width)[:, :states]
    out[: states * LANES] = (columns.T @ vectors[: count * LANES].reshape(count, LANES)).ravel()


@in_numpy(_plain_times)
def _times(matrix: Pointer, states: int, count: int, width: int, vectors: Pointer, out: Pointer) -> None:
    """Multiply each lane of `count` vectors by the `matrix`, four states at a time. The last may spill."""
    for i in range(0, states, 4):
        a = b = c = d = zeros()
        for j in range(count):
            own, vector = at(matrix, j * width + i), load(vectors, j * LANES)
            a, b, c, d = a + own[0] * vector, b + own[1] * vector, c + own[2] * vector, d + own[3] * vector
        store(out, i * LANES, a)
        store(out, (i + 1) * LANES, b)
        store(out, (i + 2) * LANES, c)
        store(out, (i + 3) * LANES, d)
