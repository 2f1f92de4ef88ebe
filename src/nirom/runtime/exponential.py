"""Exponential steps, which carry a stiff nonlinear model from one sample of its inputs to the next.

Each jump or corner starts a fast transient, which other schemes must resolve. Here the velocity is split
into J r, for a Jacobian J that is seldom renewed, and a remainder that changes slowly. The remainder is taken
as straight over each half of a step, and `linear_flow` follows that exactly. This is exponential time
differencing (Cox and Matthews, 2002). One straight line over the whole step gives the estimate of the error,
at its middle and at its end.
"""

from nirom.models import controller
from nirom.runtime import sampled_inputs
from nirom.runtime.algebra import Model, Pointer, add_scaled, combine, copy, squared_norm
from nirom.runtime.evaluation import evaluate
from nirom.runtime.jit import inlined, inner
from nirom.runtime.linear_flow import (
    GENERATOR,
    HEIGHT,
    LENGTHS,
    TABLE,
    flow_of,
    leap,
    matrix_of,
    move,
    tabulate,
)
from nirom.runtime.packed import EXPONENTIAL_ROWS
from nirom.runtime.simd import at
from nirom.runtime.smooth import differentiate

# Rows of scratch memory. Changes of the state and of the remainder count from the start of the step. The
# remainder there is FIRST. After these rows come the derivatives of the velocity by the inputs.
ZERO, FIRST, MIDDLE, LAST, HALFWAY, CHANGE, STRAIGHT, EARLY, POINT = range(EXPONENTIAL_ROWS)


@inlined
def _row(model: Model, row: int) -> Pointer:
    return at(model.work, model.plan.exponential + row * model.width)


@inner
def linearise(model: Model, t: float, x: Pointer, length: float, columns: Pointer) -> None:
    """Take the Jacobian at `x`, and tabulate its flow for steps of up to that `length`."""
    states, width = model.plan.states, model.width
    flow = flow_of(model, states)
    evaluate(model, t, x, _row(model, POINT))
    for k in range(model.plan.drives):  # so the derivative by time is that by the first input
        model.work[model.plan.signal_slopes + k] = k == 0
    differentiate(model, columns)
    generator = matrix_of(flow, GENERATOR)
    copy(columns, states * width, generator)
    copy(at(columns, states * width), model.plan.drives * width, _row(model, EXPONENTIAL_ROWS))
    for i in range(states):
        generator[(states + i) * width + i] = 1.0
    tabulate(flow, length)


@inner
def trial(model: Model, t: float, h: float, x: Pointer, rate: Pointer, y: Pointer) -> float:
    """Take one step from `x`, whose velocity is `rate`, to `y`. Return its squared error."""
    width, zero, first = model.width, _row(model, ZERO), _row(model, FIRST)
    middle, last, halfway = _row(model, MIDDLE), _row(model, LAST), _row(model, HALFWAY)
    change, straight, early = _row(model, CHANGE), _row(model, STRAIGHT), _row(model, EARLY)
    copy(rate, width, first)
    copy(rate, width, last)
    for k in range(model.plan.drives):
        slot = sampled_inputs.slot_of(model, k)
        sampled_inputs.value_at(slot, t)
        add_scaled(last, h * sampled_inputs.slope_at(slot, t), _row(model, EXPONENTIAL_ROWS + k), width, last)
    _carry(model, zero, first, last, h, h, change)
    _remainder(model, t + h, x, change, last)
    _carry(model, zero, first, last, h, h / 2, early)
    _carry(model, zero, first, last, h, h, straight)
    add_scaled(change, -1.0, straight, width, change)
    unseen = controller.GUESS**2 * squared_norm(change, width)
    _remainder(model, t + h / 2, x, early, middle)
    _carry(model, zero, first, middle, h / 2, h / 2, halfway)
    _carry(model, halfway, middle, last, h / 2, h / 2, change)
    add_scaled(change, -1.0, straight, width, straight)  # three times the error, by Richardson's rule
    add_scaled(change, 1 / 3, straight, width, change)
    add_scaled(x, 1.0, change, width, y)
    add_scaled(halfway, -1.0, early, width, early)  # what a fast transient leaves has died out by the end
    return squared_norm(straight, width) / 9 + squared_norm(early, width) / 4 + unseen


@inlined
def read(model: Model, x: Pointer, h: float, since: float, out: Pointer) -> None:
    """Give the state at the time `since` after `x`, within the step of length `h` that was just tried."""
    middle, width = _row(model, MIDDLE), model.width
    if since >= h * (1 - controller.SAME_LENGTH):
        add_scaled(x, 1.0, _row(model, CHANGE), width, out)
        return
    if since < h / 2:
        _carry(model, _row(model, ZERO), _row(model, FIRST), middle, h / 2, since, out)
    else:
        _carry(model, _row(model, HALFWAY), middle, _row(model, LAST), h / 2, since - h / 2, out)
    add_scaled(out, 1.0, x, width, out)


@inner
def _remainder(model: Model, t: float, x: Pointer, change: Pointer, out: Pointer) -> None:
    """out = f(x + change, t) - J change."""
    states, width, point = model.plan.states, model.width, _row(model, POINT)
    add_scaled(x, 1.0, change, width, point)
    evaluate(model, t, point, out)
    combine(change, states, matrix_of(flow_of(model, states), GENERATOR), width, _row(model, ZERO), point)
    add_scaled(out, -1.0, point, width, out)


@inner
def _carry(
    model: Model, start: Pointer, before: Pointer, after: Pointer, span: float, h: float, out: Pointer
) -> None:
    """Follow z' = J z + g for the time `h` from `start`, as g goes from `before` to `after` within `span`."""
    flow, drive = flow_of(model, model.plan.states), at(model.work, model.plan.drive)
    rate = 1 / span
    for i in range(flow.states):
        drive[i], drive[flow.states + 1 + i] = before[i], (after[i] - before[i]) * rate
    copy(start, flow.width, out)
    for rung in range(int(flow.notes[HEIGHT])):
        if abs(h - flow.notes[LENGTHS + rung]) < controller.SAME_LENGTH * h:
            leap(flow, matrix_of(flow, TABLE + rung), h, out, drive)
            return
    move(flow, h, out, drive)
