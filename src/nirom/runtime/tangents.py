"""Derivatives of a smooth form along some directions, by forward differentiation.

Each direction has a block of scratch memory, after that of the model. `prepare` fills it once for each
parameter point, and `along` uses it at the point that was last evaluated.
"""

from typing import NamedTuple

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.runtime import evaluation
from nirom.runtime.algebra import Model, Pointer, add_scaled, clear, combine
from nirom.runtime.jit import entry, inlined, inner
from nirom.runtime.packed import Plan
from nirom.runtime.simd import LANES, WIDE, address, aligned, at, load, load_wide, store
from nirom.runtime.smooth import steepness


class Direction(NamedTuple):
    """The derivatives of the pieces of a model's scratch memory that have these names."""

    switch_times: Pointer
    static_values: Pointer
    z: Pointer
    table: Pointer
    bias: Pointer
    basis: Pointer
    folded: Pointer


@inlined
def direction_of(model: Model, j: int) -> Direction:
    """Return the block of direction `j`, from 1 on. It is laid out like the model's own, which is block 0."""
    plan = model.plan
    own = at(model.work, j * plan.work)
    return Direction(
        at(own, plan.switch_times),
        at(own, plan.static_values),
        at(own, plan.z),
        at(own, plan.table),
        at(own, plan.bias),
        at(own, plan.basis),
        at(own, plan.folded),
    )


@inner
def prepare(model: Model, own: Direction, change: Pointer) -> None:
    """Differentiate `evaluation.prepare`, whose argument moves by `change`."""
    plan, integers, reals, work, width = model
    values, slopes, statics = at(work, plan.static_values), own.static_values, plan.inputs - plan.dynamic
    for k in range(plan.switches):
        own.switch_times[k] = change[statics + k]
    for i in range(statics):
        slopes[1 + i] = change[i] * reals[plan.gain + plan.dynamic + i]
    for k in range(statics + 1, plan.statics):
        parent, factor = integers[plan.static_parents + k], integers[plan.static_factors + k]
        slopes[k] = slopes[parent] * values[factor] + values[parent] * slopes[factor]
    clear(own.folded, plan.monomials * width)
    for term in range(plan.terms):
        slope = slopes[integers[plan.static_rows + term]]
        if slope:
            row = at(own.folded, integers[plan.rows + term] * width)
            add_scaled(row, slope, at(reals, plan.coefficients + term * width), width, row)
    clear(own.basis, plan.centres)
    first = 1 - plan.dynamic
    _exponents(model, at(values, first), at(slopes, first), plan.dynamic, plan.inputs, own.basis, own.bias)


@inner
def along(model: Model, own: Direction, t: float, change: Pointer, out: Pointer) -> None:
    """Differentiate the last evaluation, at the time `t`, whose state moves by `change`."""
    plan, integers, reals, work, width = model
    table, z, slopes = at(work, plan.table), at(work, plan.z), own.table
    for lane in range(0, width, LANES):
        scaled = load(change, lane) * load(reals, plan.state_gain + lane)
        store(own.z, lane, scaled)
        store(slopes, 1 + lane, scaled)
    for k in range(plan.switches):  # the level of a map's switch rises along a ramp
        i, ramp = plan.dynamic - plan.drives - plan.switches + k, reals[plan.ramp]
        rising = -ramp < t - work[plan.switch_times + k] < 0
        own.z[i] = slopes[1 + i] = -own.switch_times[k] / ramp * reals[plan.gain + i] if rising else 0.0
    for number in range(plan.run_count):
        run = at(integers, plan.runs + 3 * number)
        store(slopes, run[0], slopes[run[1]] * load(z, run[2] - 1) + table[run[1]] * load(own.z, run[2] - 1))
    combine(at(table, 1), plan.monomials - 1, at(own.folded, width), width, own.folded, out)
    combine(at(slopes, 1), plan.monomials - 1, at(work, plan.folded + width), width, out, out)
    if plan.centres:
        _exponents(model, z, own.z, 0, plan.dynamic, own.bias, own.basis)
        for c in range(0, plan.centres, WIDE):
            store(own.basis, c, load_wide(own.basis, c) * steepness(model, c))
        combine(own.basis, plan.centres, at(reals, plan.weights), width, out, out)


@inlined
def _exponents(
    model: Model, z: Pointer, change: Pointer, first: int, end: int, base: Pointer, out: Pointer
) -> None:
    """Add to `base` how inputs first...end change the exponent of each kernel."""
    plan, integers, reals, _, _ = model
    room, doubled = plan.centres + WIDE, at(reals, plan.doubled)
    for group in range(plan.groups):
        widths, own = at(reals, plan.widths + group * plan.inputs), 0.0
        for i in range(first, first if plan.sigmoid else end):
            own += 2 * widths[i] ** 2 * z[i] * change[i]
        for c in range(integers[plan.starts + group], integers[plan.starts + group + 1], WIDE):
            exponent = load_wide(base, c) - own
            for i in range(first, end):
                exponent = exponent + (widths[i] * change[i]) * load_wide(doubled, i * room + c)
            store(out, c, exponent)


@entry(inputs=3, out=3)
def apply(plan: Plan, integers: Indices, reals: Array, inputs: Array, out: Array) -> int:
    """Fill `out` (m, row, output) for an operator that `pack_static` packed, at `inputs` (m, row, input).

    In both, row 0 is the value and each later one its derivative along a direction.
    """
    record, (points, rows, size) = plan[0], inputs.shape
    memory = np.zeros(rows * record.work + 2 * record.width + LANES)
    model = Model(record, address(integers), address(reals), aligned(address(memory)), record.width)
    nothing, value = at(model.work, rows * record.work), at(model.work, rows * record.work + record.width)
    for point in range(points):
        for j in range(rows):
            given = at(address(inputs), (point * rows + j) * size)
            if j:
                prepare(model, direction_of(model, j), given)
                along(model, direction_of(model, j), 0.0, nothing, value)
            else:
                evaluation.prepare(model, given)
                evaluation.evaluate(model, 0.0, nothing, value)
            for i in range(record.outputs):
                out[point, j, i] = value[i]
    return int(memory[-1])  # always zero: reading it keeps the memory alive until here
