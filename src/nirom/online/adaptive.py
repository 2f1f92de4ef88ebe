"""The `auto` integrator: Dormand-Prince 5(4), which hands over to the Rosenbrock method RODAS 4(3)
once the system proves stiff. Both have dense output.

Their numbers are in `model.tableaus` and `model.controller`.
"""

import math
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from nirom.model import controller
from nirom.model.tableaus import DORMAND_PRINCE, RODAS
from nirom.online.algebra import (
    Model,
    Pointer,
    add_scaled,
    clear,
    combine,
    copy,
    shifted_inverse,
    squared_norm,
)
from nirom.online.evaluation import evaluate, next_stop
from nirom.online.jit import inlined, inner
from nirom.online.path import IMPLICIT_FROM, Path, abandon, watch, write
from nirom.online.simd import LANES, at, load, store
from nirom.online.smooth import differentiate

# Numba cannot read a dataclass, but takes these as constants.
NODES, STAGES, ERROR, DENSE, ERROR_ORDER = astuple(DORMAND_PRINCE)
ROS_NODES, ROS_STAGES, ROS_COUPLING, ROS_TIME, ROS_DENSE, GAMMA, ROS_ERROR_ORDER = astuple(RODAS)

# Rows of `space`: the state, the trial state, two spare, seven stages, three of dense output, matrices.
TRIAL, SPARE, GAP, STAGE, CURVE, MATRICES = 1, 2, 3, 4, 11, 14


class Control(NamedTuple):
    """A step is accepted if its error is below max(absolute, relative |x|)."""

    absolute: float
    relative: float
    longest: float  # step
    most: int  # steps; a run that needs more counts as diverged


@inner
def adapt(model: Model, path: Path, control: Control, space: Pointer) -> None:
    """Integrate from the state at the start of `space`, which is zero elsewhere."""
    width, end = model.width, path.times[path.rows - 1]
    x, y, k = space, at(space, TRIAL * width), at(space, STAGE * width)
    row = np.int64(0)  # a literal would compile each callee twice
    t, stiff_steps, most_growth = 0.0, 0, controller.MOST_FIRST_FACTOR
    implicit = stiff_steps > controller.STIFF_STEPS
    if not watch(model, path, x):
        abandon(model, path, row, 0.0)
        return
    while row < path.rows and path.times[row] <= 0:
        write(model, path, row, x)
        row += 1
    stop = next_stop(model, path.stops, t)
    evaluate(model, t, x, k)
    extent = model.reals[model.plan.extent]
    h = controller.FIRST_TRAVEL * extent / math.sqrt(squared_norm(k, width))
    h = min(control.longest / controller.FIRST_PARTS, h)
    for _ in range(control.most):
        if row == path.rows:
            return
        goal, wanted = min(stop, end), h
        last = t + controller.STRETCH * h >= goal
        if last:
            h = goal - t
        if not t + h > t:
            break
        error = _rosenbrock(model, t, h, space) if implicit else _dormand_prince(model, t, h, space)
        error /= max(control.absolute**2, control.relative**2 * squared_norm(x, width))
        order = ROS_ERROR_ORDER if implicit else ERROR_ORDER
        growth = controller.SAFETY * error ** (-0.5 / order)  # `error` is squared
        if not error <= 1:
            h *= growth if growth > controller.LEAST_FACTOR else controller.LEAST_FACTOR
            most_growth = 1.0
            continue
        if not watch(model, path, y):
            break
        reached = goal if last else t + h
        if path.times[row] <= reached:
            row = _dense_output(model, path, row, t, h, reached, implicit, space)
        t = reached
        copy(y, width, x)
        if not implicit:
            copy(at(k, 6 * width), width, k)
            if (
                not last
                and end - t > (controller.WORTH_SWITCHING + controller.WORTH_PER_MODE * model.plan.states) * h
            ):
                stiff_steps = (
                    stiff_steps + 1 if _at_stability_limit(h, width, space) else max(0, stiff_steps - 1)
                )
                implicit = stiff_steps > controller.STIFF_STEPS
                path.report[IMPLICIT_FROM] = t if implicit else math.nan
        h = min(h * min(growth, most_growth), control.longest)
        most_growth = controller.MOST_FACTOR
        if t >= stop:  # the velocity may jump here, and a step that was cut short says nothing of the next
            stop, h = next_stop(model, path.stops, t), max(h, wanted)
            evaluate(model, t, x, k)
    if row < path.rows:
        abandon(model, path, row, t)


@inlined
def _weigh(
    base: Pointer, factor: float, weights: np.ndarray, count: int, k: Pointer, width: int, out: Pointer
) -> None:
    """out = base + factor sum_j weights[j] k[j]. The newest stage comes last, as it is ready last."""
    for lane in range(0, width, LANES):
        sum_ = load(base, lane)
        for j in range(count):
            sum_ = sum_ + (factor * weights[j]) * load(k, j * width + lane)
        store(out, lane, sum_)


@inlined
def _dormand_prince(model: Model, t: float, h: float, space: Pointer) -> float:
    """One trial step; its squared error."""
    width = model.width
    k, gap = at(space, STAGE * width), at(space, GAP * width)
    for stage in range(1, 7):
        point = at(space, (TRIAL if stage == 6 else SPARE) * width)
        _weigh(space, h, STAGES[stage], stage, k, width, point)
        evaluate(model, t + NODES[stage] * h, point, at(k, stage * width))
    clear(gap, width)
    _weigh(gap, h, ERROR, 7, k, width, gap)
    return squared_norm(gap, width)


@inlined
def _at_stability_limit(h: float, width: int, space: Pointer) -> bool:
    """The last two stages lie at one time, so their difference quotient estimates the spectral radius."""
    gap = at(space, GAP * width)
    add_scaled(at(space, (STAGE + 6) * width), -1.0, at(space, (STAGE + 5) * width), width, gap)
    rise = squared_norm(gap, width)
    add_scaled(at(space, TRIAL * width), -1.0, at(space, SPARE * width), width, gap)
    return h * h * rise > controller.STABILITY_LIMIT**2 * squared_norm(gap, width)


@inner
def _rosenbrock(model: Model, t: float, h: float, space: Pointer) -> float:
    """One trial step; its squared error."""
    states, width = model.plan.states, model.width
    y, right, k = at(space, TRIAL * width), at(space, GAP * width), at(space, STAGE * width)
    inverse, columns = at(space, MATRICES * width), at(space, (MATRICES + states) * width)
    for stage in range(6):
        _weigh(space, 1.0, ROS_STAGES[stage], stage, k, width, y)
        evaluate(model, t + ROS_NODES[stage] * h, y, right)
        if stage == 0:
            differentiate(model, columns)
            shifted_inverse(columns, 1 / (GAMMA * h), states, width, inverse)
        _weigh(right, 1 / h, ROS_COUPLING[stage], stage, k, width, right)
        add_scaled(right, h * ROS_TIME[stage], at(columns, states * width), width, right)  # df/dt, or zero
        new = at(k, stage * width)
        clear(new, width)
        combine(right, states, inverse, width, new, new)
    add_scaled(y, 1.0, at(k, 5 * width), width, y)
    return squared_norm(at(k, 5 * width), width)


@inlined
def _dense_output(
    model: Model, path: Path, row: int, t: float, h: float, reached: float, implicit: bool, space: Pointer
) -> int:
    """Write the rows up to the time `reached`: x + s (y - x + (1 - s)(a + s (b + (1 - s) c)))."""
    width = model.width
    k, rise, out = at(space, STAGE * width), at(space, GAP * width), at(space, MATRICES * width)
    a, b, c = at(space, CURVE * width), at(space, (CURVE + 1) * width), at(space, (CURVE + 2) * width)
    add_scaled(at(space, TRIAL * width), -1.0, space, width, rise)
    clear(c, width)
    if implicit:
        _weigh(c, 1.0, ROS_DENSE[0], 5, k, width, a)
        _weigh(c, 1.0, ROS_DENSE[1], 5, k, width, b)
    else:
        _weigh(c, h, DENSE, 7, k, width, c)
        for lane in range(0, width, LANES):
            bend = h * load(k, lane) - load(rise, lane)
            store(a, lane, bend)
            store(b, lane, load(rise, lane) - h * load(k, 6 * width + lane) - bend)
    per_time = 1 / h
    while row < path.rows and path.times[row] <= reached:
        s = (path.times[row] - t) * per_time
        for lane in range(0, width, LANES):
            curve = load(a, lane) + s * (load(b, lane) + (1 - s) * load(c, lane))
            store(out, lane, load(space, lane) + s * (load(rise, lane) + (1 - s) * curve))
        write(model, path, row, out)
        row += 1
    return row
