"""Fixed-step integrators: RK4, backward Euler by Newton or fixed point, and the discrete-time map."""

import math

import numpy as np

from nirom.models import tableaus
from nirom.models.integrators import FASTEST_RATE, IMPLICIT_TOLERANCE, MAX_ITERATIONS, RATE_DRIFT, SLOW_RATE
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
from nirom.runtime.evaluation import evaluate, evaluate_inline, next_stop
from nirom.runtime.jit import inlined, inner
from nirom.runtime.packed import SMOOTH
from nirom.runtime.path import UNCONVERGED, Path, abandon, watch, write
from nirom.runtime.sampled_inputs import hold_mean, slot_of
from nirom.runtime.simd import LANES, at, load, store
from nirom.runtime.smooth import differentiate

RK4, NEWTON, FIXED_POINT, MAP = range(4)
METHODS = {"rk4": RK4, "be_newton": NEWTON, "be_fixed_point": FIXED_POINT}
NODES, ONWARD, WEIGHTS = np.array([tableaus.RK4.nodes, tableaus.RK4.onward, tableaus.RK4.weights])


@inner
def march(model: Model, path: Path, method: int, dt: float, on_grid: bool, space: Pointer) -> None:
    """Integrate from the state at the start of `space`, which is zero elsewhere."""
    if model.width == LANES:  # a copy of the loop in which the state is one vector, and stays in registers
        narrow = Model(model.plan, model.integers, model.reals, model.work, int(np.int64(LANES)))
        _march(narrow, path, method, dt, on_grid, space)
    else:
        _march(model, path, method, dt, on_grid, space)


@inlined
def _march(model: Model, path: Path, method: int, dt: float, on_grid: bool, space: Pointer) -> None:
    """Output times are the steps' own (`on_grid`), or else interpolated by cubics. The last four states
    stay in a ring at the start of `space`. A step that meets a stop is taken in parts.
    """
    width = model.width
    between, scratch = at(space, 4 * width), at(space, 5 * width)
    steps = path.rows - 1 if on_grid else max(3, math.ceil(path.times[path.rows - 1] / dt - 1e-9))
    row, rate = np.int64(0), 1.0  # a literal would compile each callee twice
    stop = math.inf if method == MAP else next_stop(model, path.stops, 0.0, 0.0)
    for step in range(steps + 1):
        x, y = at(space, ((step - 1) & 3) * width), at(space, (step & 3) * width)
        t, end, h = max(step - 1, 0) * dt, step * dt, dt
        while t < end:
            if stop < end:
                h = stop - t
            if method == RK4:
                rk4_step(model, t, h, x, y, scratch)
            elif method == MAP:
                for k in range(model.plan.drives):
                    hold_mean(slot_of(model, k), t, end)
                evaluate(model, t, x, scratch)
                add_scaled(x, h, scratch, width, y)
            else:
                if h == dt:
                    _guess(space, step, width, model.plan.form == SMOOTH, y)
                else:
                    copy(x, width, y)
                if method == NEWTON:
                    rate = _newton(model, t + h, h, x, y, rate if h == dt else 1.0, scratch)
                    converged, rate = rate < math.inf, rate if h == dt else 1.0
                else:
                    converged = _fixed_point(model, t + h, h, x, y, scratch)
                path.report[UNCONVERGED] += not converged
            if stop > end:
                break
            copy(y, width, between)
            x, t, h, stop = between, stop, end - stop, next_stop(model, path.stops, stop, 0.0)
        if not watch(model, path, y):
            abandon(model, path, row, step * dt)
            return
        if on_grid:
            write(model, path, row, y)
            row += 1
        elif step >= 3:
            while row < path.rows and (step == steps or path.times[row] < (step - 1) * dt):
                interpolate(space, step, path.times[row] / dt - (step - 3), width, scratch)
                write(model, path, row, scratch)
                row += 1


@inlined
def rk4_step(model: Model, t: float, dt: float, x: Pointer, y: Pointer, scratch: Pointer) -> None:
    width = model.width
    k, stage = scratch, at(scratch, width)
    for index in range(len(NODES)):
        first = index == 0
        evaluate_inline(model, t + NODES[index] * dt, x if first else stage, k)
        add_scaled(x, ONWARD[index] * dt, k, width, stage)
        add_scaled(x if first else y, WEIGHTS[index] * dt, k, width, y)


@inlined
def _guess(ring: Pointer, step: int, width: int, curved: bool, y: Pointer) -> None:
    """Extrapolate the last four states by a cubic, or else the last two. `y` holds the oldest."""
    for lane in range(0, width, LANES):
        last, second = (
            load(ring, ((step - 1) & 3) * width + lane),
            load(ring, ((step - 2) & 3) * width + lane),
        )
        if step > 3 and curved:
            older = 4.0 * load(ring, ((step - 3) & 3) * width + lane) - 6.0 * second - load(y, lane)
            store(y, lane, 4.0 * last + older)
        else:
            store(y, lane, 2.0 * last - second if step > 1 else last)


@inlined
def _newton(
    model: Model, t: float, dt: float, x: Pointer, y: Pointer, rate: float, scratch: Pointer
) -> float:
    """Solve y = x + dt f(y) as `simulator.equal_steps` does, keeping the inverse Jacobian in `scratch`.

    `rate` is the squared contraction of an iteration with that inverse, or 1 if there is none yet.
    Returns it for the next step, or infinity if the iteration failed.
    """
    states, width = model.plan.states, model.width
    residual, change, nothing, inverse = (
        scratch,
        at(scratch, width),
        at(scratch, 2 * width),
        at(scratch, 3 * width),
    )
    columns = at(inverse, states * width)
    previous, careful = math.inf, False
    rate = min(rate * RATE_DRIFT**2, max(rate, SLOW_RATE**2))
    for _ in range(MAX_ITERATIONS):
        evaluate_inline(model, t, y, residual)
        if careful or rate > SLOW_RATE**2:
            differentiate(model, columns)
            shifted_inverse(columns, 1 / dt, states, width, inverse)
        for lane in range(0, width, LANES):
            store(residual, lane, load(residual, lane) - (1 / dt) * (load(y, lane) - load(x, lane)))
        combine(residual, states, inverse, width, nothing, change)
        add_scaled(y, 1.0, change, width, y)
        size = squared_norm(change, width)
        if previous < math.inf:
            rate = max(size / previous, FASTEST_RATE**2)
        if size * min(1.0, 4 * rate) <= IMPLICIT_TOLERANCE**2 * _size(model, y):
            return min(rate, 1.0)
        if not size < previous and not careful:  # the guess was too bold: start again from x
            copy(x, width, y)
            size, careful, rate = math.inf, True, 1.0
        previous = size
    stalled = previous <= (1e3 * IMPLICIT_TOLERANCE) ** 2 * _size(model, y)  # at the model's round-off
    return 1.0 if stalled else math.inf


@inner
def _fixed_point(model: Model, t: float, dt: float, x: Pointer, y: Pointer, scratch: Pointer) -> bool:
    """Iterate y <- x + dt f(y). A piecewise-constant model may cycle; a cycle of two ends it early."""
    width = model.width
    new, gap, older = scratch, at(scratch, width), at(scratch, 2 * width)
    size = math.inf
    for iteration in range(MAX_ITERATIONS):
        evaluate(model, t, y, new)
        add_scaled(x, dt, new, width, new)
        add_scaled(new, -1.0, older, width, gap)
        cycles = iteration > 0 and squared_norm(gap, width) == 0
        add_scaled(new, -1.0, y, width, gap)
        size = squared_norm(gap, width)
        copy(y, width, older)
        copy(new, width, y)
        if size <= IMPLICIT_TOLERANCE**2 * _size(model, y):
            return True
        if cycles:
            break
    return size <= (1e3 * IMPLICIT_TOLERANCE) ** 2 * _size(model, y) < math.inf


@inlined
def _size(model: Model, y: Pointer) -> float:
    """The squared size that an implicit step's error is relative to; not zero at the origin."""
    return squared_norm(y, model.width) + (1e-3 * model.reals[model.plan.extent]) ** 2


@inner
def interpolate(ring: Pointer, step: int, s: float, width: int, out: Pointer) -> None:
    """The cubic through the states of steps step-3...step, at `s` steps after the first."""
    clear(out, width)
    for node in range(4):
        weight = 1.0
        for other in range(4):
            if other != node:
                weight *= (s - other) / (node - other)
        add_scaled(out, weight, at(ring, ((step - 3 + node) & 3) * width), width, out)
