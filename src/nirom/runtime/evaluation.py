"""Evaluating any form: `prepare` once per parameter point, then `evaluate` at each state."""

import math

from nirom.runtime import piecewise, sampled_inputs, smooth
from nirom.runtime.algebra import Model, Pointer
from nirom.runtime.jit import inlined, inner
from nirom.runtime.packed import SMOOTH, TREES
from nirom.runtime.simd import LANES, as_integers, at, load, store

SAME = 1e-12  # of two scaled inputs, but for round-off


@inner
def prepare(model: Model, mu: Pointer) -> None:
    """`mu` holds the features of the parameters, and then the time of each switch."""
    plan, _, reals, work, _ = model
    work[plan.table] = work[plan.static_values] = 1.0
    work[plan.latest] = math.inf
    for k in range(plan.switches):
        work[plan.switch_times + k] = mu[plan.inputs - plan.dynamic + k]
    for i in range(plan.dynamic, plan.inputs):
        scaled = (mu[i - plan.dynamic] - reals[plan.shift + i]) * reals[plan.gain + i]
        work[plan.static_values + 1 + i - plan.dynamic] = scaled
    if plan.form == SMOOTH:
        smooth.prepare(model)
    elif plan.form == TREES:
        piecewise.prepare_trees(model)
    else:
        piecewise.prepare_neighbours(model)


@inner
def next_stop(model: Model, stops: Pointer, t: float, unseen: float) -> float:
    """The first of the switches, the inputs' corners and `stops`, which end in infinity, after `t`.

    Until the next call the clock reads no later than just before it, so a step sees one side of a jump.
    Gentle corners that lie closer together than the time `unseen` are rounded.
    """
    plan, work = model.plan, model.work
    index = 0
    while stops[index] <= t:
        index += 1
    stop = stops[index]
    for k in range(plan.switches):
        if t < work[plan.switch_times + k] < stop and not model.reals[plan.ramp]:
            stop = work[plan.switch_times + k]
    for k in range(plan.drives):
        stop = min(stop, sampled_inputs.next_corner(sampled_inputs.slot_of(model, k), t, unseen))
    work[plan.latest] = stop
    as_integers(work)[plan.latest] -= 1  # the double before it
    return stop


@inlined
def _read_clock(model: Model, t: float) -> None:
    """Put the scaled signals and levels among the inputs, and note the signals' slopes.

    The search starts at the last panel.
    """
    plan, _, reals, work, _ = model
    t = min(t, work[plan.latest])
    starts, last = at(reals, plan.panel_starts), as_integers(at(work, plan.panel))
    panel, signals = last[0], plan.dynamic - plan.states - plan.switches - plan.drives
    while panel + 1 < plan.panels and starts[panel + 1] <= t:
        panel += 1
    while panel > 0 and t < starts[panel]:
        panel -= 1
    last[0], s = panel, t - starts[panel]
    for k in range(signals):
        c, i = at(reals, plan.cubics + 4 * (panel * signals + k)), plan.states + k
        value = c[0] + s * (c[1] + s * (c[2] + s * c[3]))
        work[plan.z + i] = work[plan.table + 1 + i] = (value - reals[plan.shift + i]) * reals[plan.gain + i]
        work[plan.signal_slopes + k] = c[1] + s * (2 * c[2] + 3 * s * c[3])
    for k in range(plan.switches):
        since, ramp, i = t - work[plan.switch_times + k], reals[plan.ramp], plan.states + signals + k
        level = 1.0 if since >= 0 else 1 + since / ramp if since > -ramp else 0.0
        work[plan.z + i] = work[plan.table + 1 + i] = (level - reals[plan.shift + i]) * reals[plan.gain + i]


@inlined
def _read_inputs(model: Model, t: float) -> None:
    """The same for the inputs u."""
    plan, _, reals, work, _ = model
    t = min(t, work[plan.latest])
    for k in range(plan.drives):
        slot, i = sampled_inputs.slot_of(model, k), plan.dynamic - plan.drives + k
        scaled = (sampled_inputs.value_at(slot, t) - reals[plan.shift + i]) * reals[plan.gain + i]
        work[plan.z + i] = work[plan.table + 1 + i] = scaled
        work[plan.signal_slopes + i - plan.states] = sampled_inputs.slope_at(slot, t)


@inlined
def may_jump(model: Model, t: float) -> bool:
    """Whether the velocity just after the stop `t` may differ from that last evaluated, just before it."""
    plan, _, reals, work, _ = model
    jumps = plan.panels > 0 or plan.drives == 0
    for k in range(plan.drives):
        i = plan.dynamic - plan.drives + k
        scaled = (
            sampled_inputs.value_at(sampled_inputs.slot_of(model, k), t) - reals[plan.shift + i]
        ) * reals[plan.gain + i]
        jumps |= abs(scaled - work[plan.z + i]) > SAME
    return jumps


@inlined
def evaluate_inline(model: Model, t: float, x: Pointer, out: Pointer) -> None:
    """out = operator(x, t). Both vectors are padded with zeros to the model's width."""
    plan, _, reals, work, _ = model
    z, shift, states = at(work, plan.z), at(reals, plan.shift), plan.states
    # The table of monomials gets its own copy: a vector load that straddles two recent stores stalls.
    table = at(work, plan.table + 1)
    for lane in range(0, model.width, LANES):
        scaled = (load(x, lane) - load(shift, lane)) * load(reals, plan.state_gain + lane)
        store(z, lane, scaled)
        store(table, lane, scaled)
    if plan.dynamic > states:
        if plan.panels:
            _read_clock(model, t)
        _read_inputs(model, t)
    if plan.form == SMOOTH:
        smooth.evaluate(model, out)
    elif plan.form == TREES:
        piecewise.evaluate_trees(model, out)
    else:
        piecewise.evaluate_neighbours(model, out)


@inner
def evaluate(model: Model, t: float, x: Pointer, out: Pointer) -> None:
    evaluate_inline(model, t, x, out)
