"""The polynomial, kernel and network forms, with their derivatives."""

import math
from typing import Any

from nirom.runtime.algebra import Model, Pointer, add_scaled, clear, combine
from nirom.runtime.jit import inlined, inner
from nirom.runtime.simd import WIDE, at, exp2, load, load_wide, store, tanh2

LN2 = math.log(2)


@inner
def prepare(model: Model) -> None:
    """Fold the parameters into the coefficients of the monomials and the exponents of the kernels."""
    plan, integers, reals, work, _ = model
    values, folded, width = at(work, plan.static_values), at(work, plan.folded), model.width
    for k in range(plan.inputs - plan.dynamic + 1, plan.statics):
        values[k] = values[integers[plan.static_parents + k]] * values[integers[plan.static_factors + k]]
    clear(folded, plan.monomials * width)
    for term in range(plan.terms):
        row = at(folded, integers[plan.rows + term] * width)
        coefficients = at(reals, plan.coefficients + term * width)
        add_scaled(row, values[integers[plan.static_rows + term]], coefficients, width, row)
    z = at(values, 1 - plan.dynamic)
    _exponents(model, z, plan.dynamic, plan.inputs, at(reals, plan.norms), at(work, plan.bias))


@inlined
def evaluate(model: Model, out: Pointer) -> None:
    plan, integers, work = model.plan, model.integers, model.work
    table, z, folded = at(work, plan.table), at(work, plan.z - 1), at(work, plan.folded)
    run = at(integers, plan.runs)
    for _ in range(plan.run_count):  # what a run writes past its end, the next one overwrites
        store(table, run[0], table[run[1]] * load(z, run[2]))
        run = at(run, 3)
    combine(at(table, 1), plan.monomials - 1, at(folded, model.width), model.width, folded, out)
    if plan.centres:
        _add_kernels(model, out)


@inner
def _add_kernels(model: Model, out: Pointer) -> None:
    plan, _, reals, work, _ = model
    basis = at(work, plan.basis)
    _exponents(model, at(work, plan.z), 0, plan.dynamic, at(work, plan.bias), basis)
    for c in range(0, plan.centres, WIDE):
        exponent = load_wide(basis, c)
        store(basis, c, tanh2(exponent) if plan.sigmoid else exp2(exponent))
    combine(basis, plan.centres, at(reals, plan.weights), model.width, out, out)


@inner
def _exponents(model: Model, z: Pointer, first: int, end: int, base: Pointer, out: Pointer) -> None:
    """out = base + what inputs first...end add to the exponent of each kernel."""
    plan, integers, reals, _, _ = model
    room, doubled = plan.centres + WIDE, at(reals, plan.doubled)
    for group in range(plan.groups):
        widths = at(reals, plan.widths + group * plan.inputs)
        own = 0.0
        for i in range(first, first if plan.sigmoid else end):
            own += (widths[i] * z[i]) ** 2
        for c in range(integers[plan.starts + group], integers[plan.starts + group + 1], WIDE):
            exponent = load_wide(base, c) - own
            for i in range(first, end):
                exponent = exponent + (widths[i] * z[i]) * load_wide(doubled, i * room + c)
            store(out, c, exponent)


@inlined
def steepness(model: Model, c: int) -> Any:
    """Return the derivatives of the kernels from number `c` on by their exponents, as last evaluated."""
    value = load_wide(model.work, model.plan.basis + c)
    return LN2 / 2 * (1.0 - value * value) if model.plan.sigmoid else LN2 * value


@inner
def differentiate(model: Model, columns: Pointer) -> None:
    """The derivative by each state, then by the time, at the point last evaluated. Needs `dynamic` rows."""
    plan, integers, reals, work, _ = model
    table, width = at(work, plan.table), model.width
    basis_slopes, bend = at(work, plan.basis_slopes), 0.0 if plan.sigmoid else 2.0
    clear(columns, plan.dynamic * width)
    for k in range(1, plan.monomials):  # the product rule, up the chain of parents
        row, entry, outer = at(work, plan.folded + k * width), k, 1.0
        while entry:
            factor, entry = integers[plan.factors + entry], integers[plan.parents + entry]
            column = at(columns, (factor - 1) * width)
            add_scaled(column, outer * table[entry] * reals[plan.gain + factor - 1], row, width, column)
            outer *= table[factor]
    for i in range(plan.dynamic):
        column, gain = at(columns, i * width), reals[plan.gain + i]
        doubled = at(reals, plan.doubled + i * (plan.centres + WIDE))
        for group in range(plan.groups):
            w = reals[plan.widths + group * plan.inputs + i]
            for c in range(integers[plan.starts + group], integers[plan.starts + group + 1], WIDE):
                inward = load_wide(doubled, c) - bend * w * table[i + 1]
                store(basis_slopes, c, w * gain * inward * steepness(model, c))
        combine(basis_slopes, plan.centres, at(reals, plan.weights), width, column, column)
    by_time = at(columns, plan.states * width)
    for k in range(plan.dynamic - plan.states):  # the chain rule, through the signals
        slope = work[plan.signal_slopes + k]
        add_scaled(by_time, slope if k else slope - 1, at(by_time, k * width), width, by_time)
