"""Paths in segments, each from a start of its own, with their derivatives by the coefficients of a velocity.

The steps are those of RK4, or of a map. The derivatives are those of the steps themselves, so they are exact
whatever the length of a step (the internal numerical differentiation of Bock, 1981).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.inputs.feeds import HEAD, Feed
from nirom.models import stepping
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Kernel, Network, polynomial_of
from nirom.runtime import sampled_inputs
from nirom.runtime.algebra import Model, Pointer, add_scaled, clear, combine, copy, squared_norm
from nirom.runtime.engine import Engine
from nirom.runtime.evaluation import evaluate, next_stop, prepare
from nirom.runtime.fixed import NODES, ONWARD, WEIGHTS
from nirom.runtime.jit import entry, in_numpy, inlined, inner, may_compile
from nirom.runtime.layout import empty_on_a_line, kernel_groups
from nirom.runtime.packed import Plan, padded
from nirom.runtime.path import BLOWN_UP
from nirom.runtime.simd import LANES, address, aligned, at, load, store, zeros
from nirom.runtime.smooth import differentiate

STAGES = 4


class Shooter:
    """Integrates a smooth velocity, whose coefficients `layout.refill` may change in `engine.packed`.

    Derivatives are taken by the outer coefficients of the `chosen` terms and kernels, for all but the `fixed`
    first outputs, and by the directions and biases of any units.

    Attributes:
        places: those coefficients, as numbers among those of `regression.coefficients.flattened`.
        columns, starts: where in a row of slopes the derivatives by those lie, and those by the start.
    """

    def __init__(self, dynamics: Dynamics, fixed: int, chosen: Indices) -> None:
        self.engine, self._fixed, self._is_map = Engine(dynamics), fixed, int(dynamics.map_steps > 0)
        self._stops = np.append(stepping.stops(dynamics), np.inf)
        form, states = dynamics.velocity.form, dynamics.states
        terms, centres = len(polynomial_of(form).exponents), int(self.engine.packed.plan["centres"][0])
        slots = kernel_groups(form)[2] if isinstance(form, Kernel | Network) else np.empty(0, np.int64)
        self._chosen, features = np.append(np.arange(terms), terms + slots)[chosen], terms + len(slots)
        block, inputs = padded(len(chosen)), (form.shape[0] + 1) * isinstance(form, Network)
        outputs, after = np.arange(states - fixed)[:, None], block * (states - fixed)
        self.places = np.append(
            features * (fixed + outputs) + chosen, features * states + np.arange(inputs * len(slots))
        )
        self.columns = np.append(
            block * outputs + np.arange(len(chosen)), after + centres * np.arange(inputs)[:, None] + slots
        )
        self.width = after + centres * inputs + padded(states)
        self.starts = slice(self.width - padded(states), self.width - padded(states) + states)
        if may_compile():
            shoot.compile()  # training is long, and Python would take hours

    def path(self, run: "Shot", starts: Array, length: int, step: float) -> Array:
        """Return the states (time, state) of segments of `length` times. They are NaN after a blow-up."""
        return self._shoot(run, starts, length, step, np.empty((0, 0, 0)), np.empty((0, 0, 0)))

    def slopes(self, run: "Shot", starts: Array, length: int, step: float, gains: Array) -> Array:
        """Return the derivatives (time, n, column) of `gains` (time, n, state) times the states."""
        out = empty_on_a_line((*gains.shape[:2], self.width))
        self._shoot(run, starts, length, step, np.ascontiguousarray(gains), out)
        return out

    def _shoot(self, run: "Shot", starts: Array, length: int, step: float, gains: Array, out: Array) -> Array:
        path, starts = np.full((len(run.times), self.engine.modes), np.nan), np.array(starts, order="C")
        given = self.engine.encoded(run.mu).copy(), *run.feed, run.times, self._stops, self._chosen
        shoot(*self.engine.tables, *given, step, length, self._fixed, self._is_map, starts, path, gains, out)
        return path


class Shot(NamedTuple):
    """The parameters and the inputs of a run, and its `times`, which count from t_initial."""

    mu: Array
    feed: Feed
    times: Array


class Stages(NamedTuple):
    """What the derivative of a step needs of each of its stages, and room to work in.

    Attributes:
        jacobians: the derivatives of the velocity by each state.
        features: the value of each of the `size` terms and kernels that are `chosen`, in `block` entries.
        steepness, inputs: the slope of each unit, and the scaled inputs (input, stage) followed by ones.
        weights: those of the units (output, unit).
        effects: the derivatives of the end of the step by the velocity at each stage, and by its start.
        number: that of the stages, which is 1 for a map.
    """

    jacobians: Pointer
    features: Pointer
    steepness: Pointer
    inputs: Pointer
    weights: Pointer
    effects: Pointer
    spare: Pointer
    zeros: Pointer
    chosen: Pointer
    size: int
    block: int
    number: int


@entry(starts=2, path=2, gains=3, slopes=3)
def shoot(
    plan: Plan,
    integers: Indices,
    reals: Array,
    mu: Array,
    heads: Array,
    samples: Array,
    times: Array,
    stops: Array,
    chosen: Indices,
    longest: float,
    length: int,
    fixed: int,
    is_map: int,
    starts: Array,
    path: Array,
    gains: Array,
    slopes: Array,
) -> int:
    """Fill `path` and, unless they are empty, the `slopes`, as `Shooter` describes them."""
    record, columns = plan[0], slopes.shape[2]
    states, width, centres = record.states, record.width, record.centres
    block, square = -(-chosen.size // LANES) * LANES, (record.dynamic + 1) * width
    # One size serves each piece of the stages.
    room = max(
        (STAGES + 1) * max(square, block, centres + width, LANES * (record.inputs + 1)), states * centres
    )
    memory = np.zeros(record.work + 4 * width + 7 * room + (2 * width + 1) * columns + room + LANES)
    model = Model(record, address(integers), address(reals), aligned(address(memory)), width)
    x, own = at(model.work, record.work), at(model.work, record.work + 4 * width)
    before, after = at(own, 7 * room), at(own, 7 * room + width * columns)
    stages = Stages(
        own,
        at(own, room),
        at(own, 2 * room),
        at(own, 3 * room),
        at(own, 4 * room),
        at(own, 5 * room),
        at(own, 6 * room),
        at(after, width * columns),
        address(chosen),
        chosen.size,
        block,
        1 if is_map else STAGES,
    )
    for i in range(states):
        for c in range(centres):
            stages.weights[i * centres + c] = reals[record.weights + c * width + i]
    prepare(model, address(mu))
    for k in range(record.drives):
        sampled_inputs.attach(
            sampled_inputs.slot_of(model, k), at(address(heads), k * HEAD), samples.ctypes.data
        )
    t, stop = 0.0, math.inf if is_map else -math.inf
    for row in range(times.size):
        if row % length == 0:
            t = times[row]
            clear(before, states * columns)
            for i in range(states):
                x[i] = starts[row // length, i]
                if columns:
                    before[(i + 1) * columns - width + i] = 1.0
        while t < times[row]:
            if stop <= t:
                stop = next_stop(model, address(stops), t, 0.0)
            end = min(stop, times[row])
            left = max(1.0, np.ceil((end - t) / longest - 1e-6))
            h = (end - t) / left
            _step(model, stages, t, h, x, columns > 0)
            if columns:
                _differentiate_step(model, stages, h)
                _carry(model, stages, fixed, before, columns, after)
                before, after = after, before
            t = end if left == 1 else t + h
        if not squared_norm(x, width) < (BLOWN_UP * reals[record.extent]) ** 2:
            break
        for i in range(states):
            path[row, i] = x[i]
        for j in range(slopes.shape[1]):
            place = row * slopes.shape[1] + j
            into = at(address(slopes), place * columns)
            combine(at(address(gains), place * states), states, before, columns, stages.zeros, into)
    return int(memory[-1])  # always zero: reading it keeps the memory alive until here


@inner
def _step(model: Model, stages: Stages, t: float, h: float, x: Pointer, is_noted: bool) -> None:
    """Move `x` on by one step. Three rows after it are scratch memory."""
    width = model.width
    k, point, end = at(x, width), at(x, 2 * width), at(x, 3 * width)
    copy(x, width, point)
    copy(x, width, end)
    for k_input in range(model.plan.drives * (stages.number == 1)):
        sampled_inputs.hold_mean(sampled_inputs.slot_of(model, k_input), t, t + h)
    for stage in range(stages.number):
        evaluate(model, t + NODES[stage] * h, point, k)
        if is_noted:
            _note(model, stages, stage)
        add_scaled(x, ONWARD[stage] * h, k, width, point)
        add_scaled(end, _weight(stages, stage) * h, k, width, end)
    copy(end, width, x)


@inlined
def _weight(stages: Stages, stage: int) -> Any:
    return WEIGHTS[stage] if stages.number == STAGES else 1.0


@inner
def _note(model: Model, stages: Stages, stage: int) -> None:
    """Keep what the last evaluation tells of the derivatives of the velocity."""
    plan, integers, _, work, width = model
    differentiate(model, at(stages.jacobians, stage * (plan.dynamic + 1) * width))
    features, basis = at(stages.features, stage * stages.block), at(work, plan.basis)
    for k in range(stages.size):
        term = stages.chosen[k]
        if term < plan.terms:
            static = work[plan.static_values + integers[plan.static_rows + term]]
            features[k] = static * work[plan.table + integers[plan.rows + term]]
        else:
            features[k] = basis[term - plan.terms]
    if plan.sigmoid:
        for c in range(0, plan.centres, LANES):
            store(stages.steepness, stage * plan.centres + c, 1.0 - load(basis, c) * load(basis, c))
        for i in range(plan.inputs):
            place = plan.z + i if i < plan.dynamic else plan.static_values + 1 + i - plan.dynamic
            stages.inputs[i * STAGES + stage] = work[place]
        stages.inputs[plan.inputs * STAGES + stage] = 1.0


@inner
def _differentiate_step(model: Model, stages: Stages, h: float) -> None:
    """Fill the `effects`, from the last stage back to the first. Each matrix lies by columns."""
    states, width = model.plan.states, model.width
    square = states * width
    whole = at(stages.effects, STAGES * square)
    clear(stages.effects, (STAGES + 1) * square)
    for stage in range(stages.number - 1, -1, -1):
        own = at(stages.effects, stage * square)
        jacobian = at(stages.jacobians, stage * (model.plan.dynamic + 1) * width)
        for j in range(states):
            own[j * width + j] += h * _weight(stages, stage)
        for j in range(states):
            combine(at(jacobian, j * width), states, own, width, stages.zeros, stages.spare)
            add_scaled(at(whole, j * width), 1.0, stages.spare, width, at(whole, j * width))
            if stage:
                earlier = at(stages.effects, (stage - 1) * square + j * width)
                add_scaled(stages.zeros, h * NODES[stage], stages.spare, width, earlier)
    for j in range(states):
        whole[j * width + j] += 1.0


@inner
def _carry(model: Model, stages: Stages, fixed: int, before: Pointer, columns: int, after: Pointer) -> None:
    """Carry the derivatives (state, column) across a step, and add what the coefficients do within it."""
    plan, width = model.plan, model.width
    states, centres, block, square = plan.states, plan.centres, stages.block, plan.states * width
    factors, changes = stages.spare, at(stages.spare, width)
    _multiply(at(stages.effects, STAGES * square), before, states, width, columns, after)
    for row in range(states):
        out, effects = at(after, row * columns), at(stages.effects, row)
        for i in range(fixed, states):
            for stage in range(stages.number):
                factors[stage] = effects[stage * square + i * width]
            combine(factors, stages.number, stages.features, block, out, out)
            out = at(out, block)
        if not plan.sigmoid:
            continue
        for stage in range(stages.number):
            own, steepness = at(changes, stage * centres), at(stages.steepness, stage * centres)
            for i in range(states):
                factors[i] = effects[stage * square + i * width]
            combine(factors, states, stages.weights, centres, stages.zeros, own)
            for c in range(0, centres, LANES):
                store(own, c, load(own, c) * load(steepness, c))
        for i in range(plan.inputs + 1):
            combine(at(stages.inputs, i * STAGES), stages.number, changes, centres, out, out)
            out = at(out, centres)


def _multiplied(matrix: Pointer, rows: Pointer, count: int, width: int, columns: int, out: Pointer) -> None:
    left = matrix[: count * width].reshape(count, width)
    right = rows[: count * columns].reshape(count, columns)
    out[: count * columns] = (left[:, :count].T @ right).ravel()


@in_numpy(_multiplied, inline=False)
def _multiply(matrix: Pointer, rows: Pointer, count: int, width: int, columns: int, out: Pointer) -> None:
    """Multiply `count` long rows by a matrix that lies by columns, reading each strip of them only once."""
    for lane in range(0, columns, LANES):
        for row in range(0, count, 4):
            a, b, c, d = zeros(), zeros(), zeros(), zeros()
            for k in range(count):
                vector, factors = load(rows, k * columns + lane), at(matrix, k * width + row)
                a, b = a + factors[0] * vector, b + factors[1] * vector
                c, d = c + factors[2] * vector, d + factors[3] * vector
            into = at(out, row * columns + lane)
            store(into, 0, a)
            store(into, columns, b)
            store(into, 2 * columns, c)
            store(into, 3 * columns, d)
