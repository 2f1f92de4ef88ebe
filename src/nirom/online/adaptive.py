"""The `auto` integrator: Dormand-Prince 5(4), which hands over to the Rosenbrock method RODAS 4(3)
once the system proves stiff. Both have dense output.

The coefficients are those of Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I
(section II.5) and II (section VI.4).
"""

import math
from typing import NamedTuple

import numpy as np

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
from nirom.online.evaluation import evaluate
from nirom.online.jit import inlined, inner
from nirom.online.path import IMPLICIT_FROM, Path, abandon, watch, write
from nirom.online.simd import LANES, at, load, store
from nirom.online.smooth import differentiate

# fmt: off
NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
STAGES = np.array([
    [0, 0, 0, 0, 0, 0],
    [1 / 5, 0, 0, 0, 0, 0],
    [3 / 40, 9 / 40, 0, 0, 0, 0],
    [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
])
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
DENSE = np.array([
    -12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072,
    701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423,
])

GAMMA = 0.25
ROS_NODES = np.array([0, 0.386, 0.21, 0.63, 1, 1])
ROS_TIME = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
ROS_STAGES = np.array([
    [0, 0, 0, 0, 0],
    [1.544, 0, 0, 0, 0],
    [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
    [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 0],
    [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1],
])
ROS_COUPLING = np.array([
    [0, 0, 0, 0, 0],
    [-5.6688, 0, 0, 0, 0],
    [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160, 0],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
])
ROS_DENSE = np.array([
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
])
# fmt: on

STABILITY_LIMIT = 1.5  # step times spectral radius, from which a step counts as held back by stiffness
WORTH_SWITCHING = 100  # explicit steps still to go, plus four a mode, that outweigh some fifty inversions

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
    t, stiff_steps, most_growth = 0.0, 0, 10.0
    implicit = stiff_steps > 5
    if not watch(model, path, x):
        abandon(model, path, row, 0.0)
        return
    while row < path.rows and path.times[row] <= 0:
        write(model, path, row, x)
        row += 1
    evaluate(model, t, x, k)
    extent = model.reals[model.plan.extent]
    h = min(control.longest / 5, 0.1 * extent / math.sqrt(squared_norm(k, width)))
    for _ in range(control.most):
        if row == path.rows:
            return
        last = t + 1.02 * h >= end
        if last:
            h = end - t
        if not t + h > t:
            break
        error = _rosenbrock(model, t, h, space) if implicit else _dormand_prince(model, t, h, space)
        error /= max(control.absolute**2, control.relative**2 * squared_norm(x, width))
        growth = 0.9 * error ** (-1 / 8 if implicit else -1 / 10)  # `error` is squared
        if not error <= 1:
            h *= growth if growth > 0.1 else 0.1
            most_growth = 1.0
            continue
        if not watch(model, path, y):
            break
        reached = end if last else t + h
        if path.times[row] <= reached:
            row = _dense_output(model, path, row, t, h, reached, implicit, space)
        t = reached
        copy(y, width, x)
        if not implicit:
            copy(at(k, 6 * width), width, k)
            if end - t > (WORTH_SWITCHING + 4 * model.plan.states) * h:
                stiff_steps = (
                    stiff_steps + 1 if _at_stability_limit(h, width, space) else max(0, stiff_steps - 1)
                )
                implicit = stiff_steps > 5
                path.report[IMPLICIT_FROM] = t if implicit else math.nan
        h = min(h * min(growth, most_growth), control.longest)
        most_growth = 6.0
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
    return h * h * rise > STABILITY_LIMIT**2 * squared_norm(gap, width)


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
