"""The `auto` integrator: Dormand-Prince 5(4), which hands over to the Rosenbrock method RODAS 4(3)
once the system proves stiff. Both have dense output. Between the samples of an input, a pair of order
3(2) serves where it can, and `exponential` does if the system is stiff. An affine system that is stiff or
driven is left to `exact` instead.

Their numbers are in `model.tableaus` and `model.controller`.
"""

import math
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from nirom.models import controller
from nirom.models.tableaus import BOGACKI_SHAMPINE, DORMAND_PRINCE, RODAS
from nirom.runtime import exact, exponential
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
from nirom.runtime.evaluation import evaluate, may_jump, next_stop
from nirom.runtime.jit import in_numpy, inlined, inner
from nirom.runtime.path import EXCURSION, IMPLICIT_FROM, MARGIN, Path, abandon, watch, write
from nirom.runtime.simd import LANES, at, load, store
from nirom.runtime.smooth import differentiate

# Numba cannot read a dataclass, but takes these as constants.
NODES, STAGES, ERROR, DENSE, ERROR_ORDER = astuple(DORMAND_PRINCE)
BRIEF_NODES, BRIEF_STAGES, BRIEF_ERROR, _, _ = astuple(BOGACKI_SHAMPINE)
ROS_NODES, ROS_STAGES, ROS_COUPLING, ROS_TIME, ROS_DENSE, GAMMA, ROS_ERROR_ORDER = astuple(RODAS)

# Rows of `space`: the state, the trial state, two spare, seven stages, five of dense output, matrices.
TRIAL, SPARE, GAP, STAGE, CURVE, MATRICES = 1, 2, 3, 4, 11, 16
# The entries of a `cursor`, by which an integration goes on from call to call. The dense output is of the
# step from SINCE, at the rate PER_TIME. STABLE is the explicit step at which the system proved stiff.
# STALE says that the first stage is not that of the state. RESTING counts down the cheaper pair's pause.
NOW, LENGTH, STOP, MOST_GROWTH, STIFF_STEPS, STABLE, IMPLICIT, SINCE, PER_TIME, STALE, RESTING = range(11)
# The exponential steps have a table for up to TABULATED, which has served AGE of them. Each is at most
# STRIDE long. BARRED counts down their pause.
EXACT, TABULATED, AGE, STRIDE, BARRED, CURSOR_SIZE = range(11, 17)


class Control(NamedTuple):
    """A step is accepted if its error is below max(absolute, relative |x|)."""

    absolute: float
    relative: float
    longest: float  # step
    most: int  # steps; a run that needs more counts as diverged


@inner
def set_out(model: Model, path: Path, control: Control, space: Pointer, cursor: Pointer) -> None:
    """Start from the state at the start of `space`, which is zero elsewhere, as `cursor` is."""
    if model.plan.exact and exact.take_over(model):
        cursor[EXACT], path.report[IMPLICIT_FROM] = 1.0, 0.0
        return
    width, k = model.width, at(space, STAGE * model.width)
    copy(space, width, at(space, CURVE * width))
    cursor[STOP], cursor[MOST_GROWTH] = (
        next_stop(model, path.stops, 0.0, math.inf),
        controller.MOST_FIRST_FACTOR,
    )
    evaluate(model, 0.0, space, k)
    h = controller.FIRST_TRAVEL * model.reals[model.plan.extent] / math.sqrt(squared_norm(k, width))
    cursor[LENGTH] = min(control.longest / controller.FIRST_PARTS, h)


@inner
def adapt(model: Model, path: Path, control: Control, space: Pointer, cursor: Pointer, end: float) -> None:
    """Go on until all rows of the `path` are written. No step passes `end`."""
    if cursor[EXACT]:
        cursor[NOW] = exact.follow(model, path, cursor[NOW], space)
        return
    width, driven = model.width, model.plan.drives > 0
    x, y, k = space, at(space, TRIAL * width), at(space, STAGE * width)
    t, h, stop, implicit = cursor[NOW], cursor[LENGTH], cursor[STOP], cursor[IMPLICIT] > 0
    row, left = _write_rows(model, path, np.int64(0), t, space, cursor), control.most
    worth = controller.WORTH_SWITCHING + controller.WORTH_PER_MODE * model.plan.states
    while row < path.rows and left > 0:
        left -= 1
        if t >= stop:
            stiff, stale = cursor[STIFF_STEPS] > controller.STIFF_STEPS, implicit or cursor[STALE] > 0
            stop, cursor[STALE] = next_stop(model, path.stops, t, cursor[STABLE] if stiff else math.inf), 0
            left += controller.STEPS_PER_STOP * driven
            if driven and stiff:
                implicit = min(stop, end) - t > controller.WORTH_BETWEEN * cursor[STABLE]
                h = h if implicit else min(h, cursor[STABLE])
            if not implicit and (stale or may_jump(model, t)):
                evaluate(model, t, x, k)
            is_short = controller.WORTH_EXPONENTIAL * h < stop - t < controller.WORTH_BETWEEN * h
            if model.plan.semilinear and is_short and stop <= end and not implicit:
                t, row = _cross(model, path, control, space, cursor, t, h, stop, row)
                if t >= stop:
                    cursor[STALE] = 1
                    continue
        goal, wanted = min(stop, end), h
        last = t + controller.STRETCH * h >= goal
        if last:
            h = goal - t
        if not t + h > t:
            break
        cursor[RESTING] -= driven
        brief = driven and not implicit and cursor[RESTING] < 0 and controller.BRIEF * h < wanted
        if brief:
            error = _explicit(model, t, h, BRIEF_NODES, BRIEF_STAGES, BRIEF_ERROR, space)
        elif implicit:
            error = _rosenbrock(model, t, h, space)
        else:
            error = _explicit(model, t, h, NODES, STAGES, ERROR, space)
        error /= max(control.absolute**2, control.relative**2 * squared_norm(x, width))
        if brief and not error <= 1:
            h, cursor[RESTING] = wanted, controller.BRIEF_RESTS
            continue
        order = ROS_ERROR_ORDER if implicit else ERROR_ORDER
        growth = 1.0 if brief else controller.SAFETY * error ** (-0.5 / order)  # `error` is squared
        if not error <= 1:
            h *= growth if growth > controller.LEAST_FACTOR else controller.LEAST_FACTOR
            cursor[MOST_GROWTH] = 1.0
            continue
        if not watch(model, path, y):
            break
        reached = goal if last else t + h
        if path.times[row] <= reached:
            draw_curve(width, h, implicit, brief, space)
            cursor[SINCE], cursor[PER_TIME] = t, 1 / h
            row = _write_rows(model, path, row, reached, space, cursor)
        t = reached
        copy(y, width, x)
        if not implicit:
            copy(at(k, 6 * width), width, k)
            if not last and (driven or end - t > worth * h):
                held = at_stability_limit(h, width, space)
                cursor[STIFF_STEPS] = cursor[STIFF_STEPS] + 1 if held else max(0.0, cursor[STIFF_STEPS] - 1)
                cursor[STABLE] = h if held else cursor[STABLE]
                implicit = cursor[STIFF_STEPS] > controller.STIFF_STEPS and (
                    not driven or goal - t > controller.WORTH_BETWEEN * cursor[STABLE]
                )
                path.report[IMPLICIT_FROM] = t if implicit else math.nan
        h = min(h * min(growth, cursor[MOST_GROWTH]), control.longest)
        h = max(h, wanted) if last else h  # a step that was cut short says nothing of the next
        cursor[MOST_GROWTH] = controller.MOST_FACTOR
    cursor[NOW], cursor[LENGTH], cursor[STOP], cursor[IMPLICIT] = t, h, stop, implicit
    if row < path.rows:
        _give_up(model, path, row, space, cursor)


@inner
def _cross(
    model: Model,
    path: Path,
    control: Control,
    space: Pointer,
    cursor: Pointer,
    t: float,
    explicit: float,
    stop: float,
    row: int,
) -> tuple[float, int]:
    """Take exponential steps to `stop` while they beat `explicit` ones. Return the time and row reached."""
    width, piece = model.width, stop - t
    y, k, spare = at(space, TRIAL * width), at(space, STAGE * width), at(space, MATRICES * width)
    cursor[BARRED] -= 1
    while cursor[BARRED] < 0:
        if not cursor[TABULATED]:
            if path.times[path.rows - 1] - t < controller.RENEWAL * piece and not cursor[STRIDE]:
                break
            exponential.linearise(model, t, space, piece, spare)
            cursor[TABULATED], cursor[STRIDE], cursor[AGE] = piece, piece, 0
        last = t + controller.STRETCH * cursor[STRIDE] >= stop
        h, reached = (stop - t, stop) if last else (cursor[STRIDE], t + cursor[STRIDE])
        error = exponential.trial(model, t, h, space, k, y)
        error /= max(control.absolute**2, control.relative**2 * squared_norm(space, width))
        if error <= 1 and watch(model, path, y):
            while row < path.rows and path.times[row] <= reached:
                exponential.read(model, space, h, path.times[row] - t, spare)
                write(model, path, row, y if path.times[row] == reached else spare)
                row += 1
            copy(y, width, space)
            t, cursor[AGE] = reached, cursor[AGE] + 1
            if error < controller.DOUBLING**2:
                cursor[STRIDE] = min(2 * cursor[STRIDE], cursor[TABULATED])
            if last:
                break
            evaluate(model, t, space, k)
        elif cursor[AGE] >= controller.RENEWAL:
            cursor[TABULATED] = 0
        else:
            cursor[STRIDE] /= 2
            if cursor[STRIDE] < explicit:
                cursor[TABULATED], cursor[BARRED] = 0, controller.EXPONENTIAL_RESTS
    return t, row


@inner
def _give_up(model: Model, path: Path, row: int, space: Pointer, cursor: Pointer) -> None:
    """Outside its region a fenced model may be too wild to follow; the path is then held where it is."""
    width, fence = model.width, model.reals[model.plan.fence]
    if fence == math.inf or path.report[EXCURSION] <= MARGIN:
        abandon(model, path, row, cursor[NOW])
        return
    path.report[EXCURSION], cursor[NOW] = fence, path.times[path.rows - 1]
    copy(space, width, at(space, CURVE * width))
    clear(at(space, (CURVE + 1) * width), 4 * width)
    _write_rows(model, path, row, cursor[NOW], space, cursor)


@in_numpy(
    lambda base, factor, weights, count, k, width, out: combine(factor * weights, count, k, width, base, out)
)
def weigh(
    base: Pointer, factor: float, weights: np.ndarray, count: int, k: Pointer, width: int, out: Pointer
) -> None:
    """out = base + factor sum_j weights[j] k[j]. The newest stage comes last, as it is ready last."""
    for lane in range(0, width, LANES):
        sum_ = load(base, lane)
        for j in range(count):
            sum_ = sum_ + (factor * weights[j]) * load(k, j * width + lane)
        store(out, lane, sum_)


@inlined
def _explicit(
    model: Model,
    t: float,
    h: float,
    nodes: np.ndarray,
    stages: np.ndarray,
    errors: np.ndarray,
    space: Pointer,
) -> float:
    """One trial step of a pair; its squared error. The last stage ends up in the seventh row."""
    width, last = model.width, len(nodes) - 1
    k, gap = at(space, STAGE * width), at(space, GAP * width)
    for stage in range(1, last + 1):
        point = at(space, (TRIAL if stage == last else SPARE) * width)
        weigh(space, h, stages[stage], stage, k, width, point)
        evaluate(model, t + nodes[stage] * h, point, at(k, stage * width))
    clear(gap, width)
    weigh(gap, h, errors, last + 1, k, width, gap)
    if last < 6:
        copy(at(k, last * width), width, at(k, 6 * width))
    return squared_norm(gap, width)


@inlined
def at_stability_limit(h: float, width: int, space: Pointer) -> bool:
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
        weigh(space, 1.0, ROS_STAGES[stage], stage, k, width, y)
        evaluate(model, t + ROS_NODES[stage] * h, y, right)
        if stage == 0:
            differentiate(model, columns)
            shifted_inverse(columns, 1 / (GAMMA * h), states, width, inverse)
        weigh(right, 1 / h, ROS_COUPLING[stage], stage, k, width, right)
        add_scaled(right, h * ROS_TIME[stage], at(columns, states * width), width, right)  # df/dt, or zero
        new = at(k, stage * width)
        clear(new, width)
        combine(right, states, inverse, width, new, new)
    add_scaled(y, 1.0, at(k, 5 * width), width, y)
    return squared_norm(at(k, 5 * width), width)


@inlined
def draw_curve(width: int, h: float, implicit: bool, brief: bool, space: Pointer) -> None:
    """The rows of the dense output x + s (rise + (1 - s)(a + s (b + (1 - s) c))), for the step just taken."""
    k, rise = at(space, STAGE * width), at(space, (CURVE + 1) * width)
    a, b, c = at(rise, width), at(rise, 2 * width), at(rise, 3 * width)
    copy(space, width, at(space, CURVE * width))
    add_scaled(at(space, TRIAL * width), -1.0, space, width, rise)
    clear(c, width)
    if implicit:
        weigh(c, 1.0, ROS_DENSE[0], 5, k, width, a)
        weigh(c, 1.0, ROS_DENSE[1], 5, k, width, b)
    else:
        if not brief:
            weigh(c, h, DENSE, 7, k, width, c)
        for lane in range(0, width, LANES):
            bend = h * load(k, lane) - load(rise, lane)
            store(a, lane, bend)
            store(b, lane, load(rise, lane) - h * load(k, 6 * width + lane) - bend)


@inlined
def _write_rows(model: Model, path: Path, row: int, reached: float, space: Pointer, cursor: Pointer) -> int:
    """From the dense output, up to the time `reached`. Returns the next row."""
    width, since, per_time = model.width, cursor[SINCE], cursor[PER_TIME]
    out = at(space, MATRICES * width)
    while row < path.rows and path.times[row] <= reached:
        read_curve(at(space, CURVE * width), (path.times[row] - since) * per_time, width, out)
        write(model, path, row, out)
        row += 1
    return row


def _read_curve(x: Pointer, s: float, width: int, out: Pointer) -> None:
    bend = s * (1 - s)
    np.dot((1, s, bend, s * bend, bend * bend), x[: 5 * width].reshape(5, width), out[:width])


@in_numpy(_read_curve)
def read_curve(x: Pointer, s: float, width: int, out: Pointer) -> None:
    """Evaluate the dense output that starts at `x`, at the share `s` of its step."""
    rise, a, b, c = at(x, width), at(x, 2 * width), at(x, 3 * width), at(x, 4 * width)
    for lane in range(0, width, LANES):
        curve = load(a, lane) + s * (load(b, lane) + (1 - s) * load(c, lane))
        store(out, lane, load(x, lane) + s * (load(rise, lane) + (1 - s) * curve))
