"""The compiled functions that Python calls. All arrays are C-ordered, and their shapes already checked."""

import math

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.inputs.feeds import HEAD
from nirom.models.controller import MOST_SPANS
from nirom.runtime import sampled_inputs
from nirom.runtime.adaptive import CURSOR_SIZE, MATRICES, Control, adapt, set_out
from nirom.runtime.algebra import Model, Pointer, clear
from nirom.runtime.evaluation import evaluate, prepare
from nirom.runtime.fixed import march
from nirom.runtime.jit import allocating, entry, inlined
from nirom.runtime.packed import Plan, padded
from nirom.runtime.path import (
    DIVERGED_AT,
    EXCURSION,
    REPORT_SIZE,
    STRAY,
    UNCONVERGED,
    Path,
    abandon,
    start_report,
    watch,
)
from nirom.runtime.simd import LANES, address, aligned, at
from nirom.runtime.smooth import differentiate

ADAPTIVE = -1  # a method, beside those of `fixed`
# The entries of `settings`. From STOPS on they are the times on which steps end, and then infinity.
METHOD, STEP, ON_GRID, ABSOLUTE, RELATIVE, MOST_STEPS, SPAN, STOPS = range(8)
CLEAN, TROUBLED, BAD_TIMES, BAD_INPUTS = range(4)
CURSOR_ROOM = padded(CURSOR_SIZE)


@inlined
def room_for(states: int, dynamic: int, width: int) -> int:
    """The scratch memory of an integrator. It ends in the cursor."""
    return (MATRICES + states + dynamic + 1) * width + CURSOR_ROOM


@inlined
def control_of(settings: Pointer, length: float) -> Control:
    """For a stretch of that `length`, which may take more steps if it is longer than the trained interval."""
    most = settings[MOST_STEPS] * min(max(1.0, length / settings[SPAN]), MOST_SPANS)
    return Control(settings[ABSOLUTE], settings[RELATIVE], settings[STEP], int(most))


@entry
def integrate(
    plan: Plan,
    integers: Indices,
    reals: Array,
    settings: Array,
    mu: Array,
    start: Array,
    heads: Array,
    samples: Array,
    times: Array,
    out: Array,
    report: Array,
) -> int:
    """Fill `out` (m, time, state) and `report` from `mu` (m, p), `start` (m or 1, state) and a `Feed`.

    The steps are adaptive. The rows of `mu` are as `prepare` takes them. The arrays are read as flat memory.
    Returns TROUBLED if a run diverged, met its fence or left a step unconverged.
    """
    return _each_run(
        plan, integers, reals, settings, mu, start, heads, samples, times, out, report, settings[STEP], None
    )


@entry
def integrate_evenly(
    plan: Plan,
    integers: Indices,
    reals: Array,
    settings: Array,
    mu: Array,
    start: Array,
    heads: Array,
    samples: Array,
    times: Array,
    out: Array,
    report: Array,
) -> int:
    """Do the same in equal steps. It is an entry of its own, so that few users have to compile it."""
    return _each_run(
        plan, integers, reals, settings, mu, start, heads, samples, times, out, report, None, settings[STEP]
    )


@allocating
def _each_run(
    plan: Plan,
    integers: Indices,
    reals: Array,
    settings: Array,
    mu: Array,
    start: Array,
    heads: Array,
    samples: Array,
    times: Array,
    out: Array,
    report: Array,
    longest: float | None,
    step: float | None,
) -> int:
    """Of the `longest` adaptive step and the equal `step`, one is None. Numba then leaves its branch out."""
    record, rows = plan[0], times.size
    states, parameters = record.states, record.inputs - record.dynamic + record.switches
    for row in range(rows):
        if not (times[row - 1] if row else 0.0) <= times[row] < math.inf:
            return BAD_TIMES
    room, end = room_for(states, record.dynamic, record.width), times[rows - 1]
    memory = np.zeros(record.work + room + LANES)
    model = Model(record, address(integers), address(reals), aligned(address(memory)), record.width)
    space, method, outcome = at(model.work, record.work), int(settings[METHOD]), CLEAN
    control, cursor = control_of(address(settings), end), at(space, room - CURSOR_ROOM)
    for run in range(mu.size // parameters):
        own, point = at(address(report), run * REPORT_SIZE), at(address(mu), run * parameters)
        start_report(own)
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
        for k in range(record.drives):
            head = at(address(heads), (run * record.drives + k) * HEAD % heads.size)
            if not sampled_inputs.attach(sampled_inputs.slot_of(model, k), head, samples.ctypes.data):
                return BAD_INPUTS
            own[STRAY] = max(own[STRAY], sampled_inputs.farthest_stray(model, k, end))
        if unusable != 0 or not watch(model, path, space):  # a tree would not pass a NaN on
            abandon(model, path, 0, 0.0)
        else:
            if longest is not None:
                set_out(model, path, control, space, cursor)
                adapt(model, path, control, space, cursor, end)
            if step is not None:
                march(model, path, method, step, settings[ON_GRID] != 0, space)
        if own[DIVERGED_AT] >= 0 or own[UNCONVERGED] > 0 or own[EXCURSION] == reals[record.fence]:
            outcome = TROUBLED
    return outcome + int(memory[-1])  # always zero: reading it keeps the memory alive until here


@entry(inputs=2, out=2, slopes=3)
def apply(plan: Plan, integers: Indices, reals: Array, inputs: Array, out: Array, slopes: Array) -> int:
    """Fill `out` (m, output) and, unless it is empty, `slopes` (m, output, state).

    The columns of `inputs` are the state, the time if it matters, what `prepare` takes, and u.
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
        prepare(model, at(point, states + (record.panels > 0)))
        for k in range(record.drives):
            sampled_inputs.hold(sampled_inputs.slot_of(model, k), point[inputs.shape[1] - record.drives + k])
        evaluate(model, point[states], x, value)
        for i in range(record.outputs):
            out[row, i] = value[i]
        if slopes.size:
            differentiate(model, columns)
            for i in range(record.outputs):
                for j in range(states):
                    slopes[row, i, j] = columns[j * width + i]
    return int(memory[-1])  # as above
