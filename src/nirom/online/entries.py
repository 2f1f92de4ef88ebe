"""The compiled functions that Python calls. All arrays are C-ordered, and their shapes already checked."""

import math
from typing import Any

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.online.adaptive import MATRICES, Control, adapt
from nirom.online.algebra import Model, clear
from nirom.online.evaluation import evaluate, prepare
from nirom.online.fixed import march
from nirom.online.jit import entry
from nirom.online.path import DIVERGED_AT, EXCURSION, IMPLICIT_FROM, REPORT_SIZE, UNCONVERGED, Path, abandon
from nirom.online.simd import LANES, address, aligned, at
from nirom.online.smooth import differentiate

ADAPTIVE = -1  # a method, beside those of `fixed`
# The entries of `settings`. From STOPS on they are the times on which steps end, and then infinity.
METHOD, STEP, ON_GRID, ABSOLUTE, RELATIVE, MOST_STEPS, STOPS = range(7)
CLEAN, TROUBLED, BAD_TIMES = range(3)


@entry
def integrate(
    plan: Any,
    integers: Indices,
    reals: Array,
    settings: Array,
    mu: Array,
    start: Array,
    times: Array,
    out: Array,
    report: Array,
) -> int:
    """Fill `out` (m, time, state) and `report` (m, 4) from `mu` (m, p) and `start` (m or 1, state).

    The rows of `mu` are as `prepare` takes them. The arrays are read as flat memory.
    Returns TROUBLED if a run diverged or left a step unconverged.
    """
    record, rows = plan[0], times.size
    states, parameters = record.states, record.inputs - record.dynamic + record.switches
    for row in range(rows):
        if not (times[row - 1] if row else 0.0) <= times[row] < math.inf:
            return BAD_TIMES
    room = (MATRICES + states + record.dynamic + 1) * record.width
    memory = np.zeros(record.work + room + LANES)
    model = Model(record, address(integers), address(reals), aligned(address(memory)), record.width)
    space, method, outcome = at(model.work, record.work), int(settings[METHOD]), CLEAN
    control = Control(settings[ABSOLUTE], settings[RELATIVE], settings[STEP], int(settings[MOST_STEPS]))
    for run in range(mu.size // parameters):
        own, point = at(address(report), run * REPORT_SIZE), at(address(mu), run * parameters)
        own[DIVERGED_AT], own[UNCONVERGED], own[EXCURSION], own[IMPLICIT_FROM] = math.nan, 0, 0, math.nan
        path = Path(
            address(times), rows, at(address(out), run * rows * states), own, at(address(settings), STOPS)
        )
        clear(space, room)
        first, unusable = at(address(start), run * states if start.size > states else 0), 0.0
        for i in range(states):
            space[i] = first[i]
        for i in range(parameters):
            unusable += 0 * point[i]
        prepare(model, point)
        if unusable != 0:  # a tree would not pass a NaN on
            abandon(model, path, 0, 0.0)
        elif method == ADAPTIVE:
            adapt(model, path, control, space)
        else:
            march(model, path, method, settings[STEP], settings[ON_GRID] != 0, space)
        if own[DIVERGED_AT] >= 0 or own[UNCONVERGED] > 0:
            outcome = TROUBLED
    return outcome + int(memory[-1])  # always zero: reading it keeps the memory alive until here


@entry
def apply(plan: Any, integers: Indices, reals: Array, inputs: Array, out: Array, slopes: Array) -> int:
    """Fill `out` (m, output) and, unless it is empty, `slopes` (m, output, state).

    The columns of `inputs` are the state, the time if it matters, and what `prepare` takes.
    """
    record = plan[0]
    states, width = record.states, record.width
    memory = np.zeros(record.work + (record.dynamic + 2) * width + LANES)
    model = Model(record, address(integers), address(reals), aligned(address(memory)), record.width)
    x, value, columns = (
        at(model.work, record.work),
        at(model.work, record.work + width),
        at(model.work, record.work + 2 * width),
    )
    for row in range(len(inputs)):
        point = at(address(inputs), row * inputs.shape[1])
        for i in range(states):
            x[i] = point[i]
        prepare(model, at(point, states + (record.dynamic > states)))
        evaluate(model, point[states], x, value)
        for i in range(record.outputs):
            out[row, i] = value[i]
        if slopes.size:
            differentiate(model, columns)
            for i in range(record.outputs):
                for j in range(states):
                    slopes[row, i, j] = columns[j * width + i]
    return int(memory[-1])  # as above
