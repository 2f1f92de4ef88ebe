"""Learned dynamics together with their forward sensitivity equations, S' = (df/dr) S + df/dmu.

The state and its derivative by each parameter are rows of one long vector, and each row has its own error
control. Dormand and Prince's pair takes the steps until the system proves stiff, and a diagonally implicit
pair from then on. All rows share its iteration matrix, as in the simultaneous corrector of Maly and Petzold
(1996). Where a switch moves with the parameters, the derivatives jump.
"""

import math
from dataclasses import astuple

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.inputs.feeds import HEAD
from nirom.models import controller
from nirom.models.tableaus import DORMAND_PRINCE, SDIRK, SDIRK_DIAGONAL
from nirom.runtime import entries, fixed, sampled_inputs, tangents
from nirom.runtime.adaptive import (
    CURVE,
    GAP,
    MATRICES,
    SPARE,
    STAGE,
    TRIAL,
    at_stability_limit,
    draw_curve,
    read_curve,
    weigh,
)
from nirom.runtime.algebra import (
    Model,
    Pointer,
    add_scaled,
    clear,
    combine,
    copy,
    shifted_inverse,
    squared_norm,
)
from nirom.runtime.evaluation import evaluate, next_stop, prepare
from nirom.runtime.jit import entry, inlined, inner
from nirom.runtime.packed import Plan
from nirom.runtime.simd import LANES, address, aligned, at
from nirom.runtime.smooth import differentiate

NODES, STAGES, ERROR, _, ERROR_ORDER = astuple(DORMAND_PRINCE)
STIFF_NODES, STIFF_STAGES, STIFF_ERROR, _, STIFF_ERROR_ORDER = astuple(SDIRK)


@entry(mu=2, start=2, out=3)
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
) -> int:
    """Fill `out` (time, row, width) from `mu` (row, entry), `start` (row, state) and a checked `Feed`.

    Row 0 is the run itself, as `entries.integrate` takes it. Each later row is its derivative along a
    direction. Returns the number of times that were reached.
    """
    record, rows = plan[0], len(mu)
    width, length = record.width, rows * record.width
    memory = np.zeros(
        rows * record.work + MATRICES * length + (record.states + record.dynamic + 2) * width + LANES
    )
    model = Model(record, address(integers), address(reals), aligned(address(memory)), width)
    space = at(model.work, rows * record.work)
    prepare(model, address(mu))
    for k in range(record.drives):
        sampled_inputs.attach(
            sampled_inputs.slot_of(model, k), at(address(heads), k * HEAD), samples.ctypes.data
        )
    for j in range(rows):
        if j:
            tangents.prepare(model, tangents.direction_of(model, j), at(address(mu), j * mu.shape[1]))
        for i in range(record.states):
            space[j * width + i] = start[j, i]
    if settings[entries.METHOD] == fixed.MAP:
        reached = _map(model, rows, settings[entries.STEP], address(times), times.size, space, address(out))
    else:
        reached = _adapt(model, rows, address(settings), address(times), times.size, space, address(out))
    return reached + int(memory[-1])  # always zero: reading it keeps the memory alive until here


@inner
def _rates(model: Model, rows: int, t: float, x: Pointer, out: Pointer) -> None:
    evaluate(model, t, x, out)
    for j in range(1, rows):
        own = tangents.direction_of(model, j)
        tangents.along(model, own, t, at(x, j * model.width), at(out, j * model.width))


@inlined
def _map(model: Model, rows: int, dt: float, times: Pointer, count: int, ring: Pointer, out: Pointer) -> int:
    """Take the steps of a map, and read between them as `fixed.march` does."""
    length, row = rows * model.width, 0
    steps, rate = max(3, math.ceil(times[count - 1] / dt - 1e-9)), at(ring, 4 * length)
    for step in range(1, steps + 1):
        x = at(ring, (step - 1 & 3) * length)
        for k in range(model.plan.drives):
            sampled_inputs.hold_mean(sampled_inputs.slot_of(model, k), (step - 1) * dt, step * dt)
        _rates(model, rows, (step - 1) * dt, x, rate)
        add_scaled(x, dt, rate, length, at(ring, (step & 3) * length))
        while step >= 3 and row < count and (step == steps or times[row] < (step - 1) * dt):
            fixed.interpolate(ring, step, times[row] / dt - (step - 3), length, at(out, row * length))
            row += 1
    return row


@inlined
def _adapt(
    model: Model, rows: int, settings: Pointer, times: Pointer, count: int, space: Pointer, out: Pointer
) -> int:
    length, end = rows * model.width, times[count - 1]
    control, k = entries.control_of(settings, end), at(space, STAGE * length)
    t, stop, h, left = 0.0, 0.0, control.longest / controller.FIRST_PARTS**2, control.most
    row, stiff_steps, most_growth = 0, 0, controller.MOST_FIRST_FACTOR
    while row < count and times[row] <= 0:
        copy(space, length, at(out, row * length))
        row += 1
    while row < count and left > 0 and t + h > t:
        left, implicit = left - 1, stiff_steps > controller.STIFF_STEPS
        if t >= stop:
            stop = next_stop(model, at(settings, entries.STOPS), t, 0.0 if model.plan.exact else math.inf)
            left += controller.STEPS_PER_STOP * (model.plan.drives > 0)
            _cross(model, rows, t, space)
        goal, wanted = min(stop, end), h
        last = t + controller.STRETCH * h >= goal
        h = goal - t if last else h
        error = _implicit(model, rows, t, h, space) if implicit else _explicit(model, rows, t, h, space)
        growth = controller.SAFETY * error ** (-0.5 / (STIFF_ERROR_ORDER if implicit else ERROR_ORDER))
        if not error <= 1:
            h, most_growth = (
                h * (growth if growth > controller.LEAST_FACTOR else controller.LEAST_FACTOR),
                1.0,
            )
            continue
        reached = goal if last else t + h
        if times[row] <= reached:
            draw_curve(length, h, False, implicit, space)
        while row < count and times[row] <= reached:
            read_curve(at(space, CURVE * length), (times[row] - t) / h, length, at(out, row * length))
            row += 1
        if not (implicit or last) and goal - t > controller.WORTH_SWITCHING * h:
            stiff_steps = stiff_steps + 1 if at_stability_limit(h, length, space) else max(0, stiff_steps - 1)
        copy(at(space, TRIAL * length), length, space)
        copy(at(k, 6 * length), length, k)
        t, h = reached, min(h * min(growth, most_growth), control.longest)
        h, most_growth = max(h, wanted) if last else h, controller.MOST_FACTOR
    return row


@inlined
def _cross(model: Model, rows: int, t: float, x: Pointer) -> None:
    """Pass the stop `t`. The first stage holds the rates just before it, and gets those just after."""
    plan, width = model.plan, model.width
    k, jump = at(x, STAGE * rows * width), at(x, GAP * rows * width)
    for switch in range(plan.switches if t else 0):
        if model.work[plan.switch_times + switch] == t:
            evaluate(model, t, x, jump)
            add_scaled(jump, -1.0, k, width, jump)
            for j in range(1, rows):
                delay = tangents.direction_of(model, j).switch_times[switch]
                add_scaled(at(x, j * width), -delay, jump, width, at(x, j * width))
            break
    _rates(model, rows, t, x, k)


@inner
def _size(model: Model, rows: int, x: Pointer, gap: Pointer) -> float:
    """Return the worst squared size of a row of `gap`, over the error that is allowed in that row of `x`."""
    width, worst = model.width, 0.0
    least = (controller.SENSITIVITY_ABSOLUTE * model.reals[model.plan.extent]) ** 2
    for first in range(0, rows * width, width):
        allowed = max(least, controller.SENSITIVITY_RELATIVE**2 * squared_norm(at(x, first), width))
        size = squared_norm(at(gap, first), width) / allowed
        worst = size if size > worst or size != size else worst
    return worst


@inlined
def _explicit(model: Model, rows: int, t: float, h: float, x: Pointer) -> float:
    """Try one step, and return its squared error over what is allowed."""
    length = rows * model.width
    k, gap = at(x, STAGE * length), at(x, GAP * length)
    for stage in range(1, 7):
        point = at(x, (TRIAL if stage == 6 else SPARE) * length)
        weigh(x, h, STAGES[stage], stage, k, length, point)
        _rates(model, rows, t + NODES[stage] * h, point, at(k, stage * length))
    clear(gap, length)
    weigh(gap, h, ERROR, 7, k, length, gap)
    return _size(model, rows, at(x, TRIAL * length), gap)


@inlined
def _implicit(model: Model, rows: int, t: float, h: float, x: Pointer) -> float:
    """Do the same with the implicit pair. The error is infinite if a stage does not settle."""
    states, width, length, own = model.plan.states, model.width, rows * model.width, h * SDIRK_DIAGONAL
    y, base, gap, k = at(x, TRIAL * length), at(x, SPARE * length), at(x, GAP * length), at(x, STAGE * length)
    inverse, residual = at(x, MATRICES * length), at(k, 6 * length)
    evaluate(model, t, x, gap)
    differentiate(model, at(inverse, states * width))
    shifted_inverse(at(inverse, states * width), 1 / own, states, width, inverse)
    for stage in range(1, 6):
        rate, size, turns = at(k, stage * length), math.inf, 0
        weigh(x, h, STIFF_STAGES[stage], stage, k, length, base)
        copy(at(rate, -length), length, rate)
        add_scaled(base, own, rate, length, y)
        while not size < controller.STAGE_SETTLED**2:
            if turns == controller.STAGE_ITERATIONS:
                return math.inf
            _rates(model, rows, t + STIFF_NODES[stage] * h, y, residual)
            add_scaled(residual, -1.0, rate, length, residual)
            _solve(model, rows, inverse, residual, gap)
            add_scaled(y, 1.0, gap, length, y)
            add_scaled(rate, 1 / own, gap, length, rate)
            size, turns = _size(model, rows, y, gap), turns + 1
    clear(residual, length)
    weigh(residual, h / own, STIFF_ERROR, 6, k, length, residual)
    _solve(model, rows, inverse, residual, gap)  # which damps the stiff part of the estimate
    copy(at(k, 5 * length), length, at(k, 6 * length))
    return _size(model, rows, y, gap)


@inner
def _solve(model: Model, rows: int, inverse: Pointer, right: Pointer, out: Pointer) -> None:
    clear(out, rows * model.width)
    for first in range(0, rows * model.width, model.width):
        combine(at(right, first), model.plan.states, inverse, model.width, at(out, first), at(out, first))
