"""Following sampled inputs in compiled code. Each has a slot of scratch memory, with its current piece."""

import math

import numpy as np

from nirom._util.checks import Array
from nirom.inputs.feeds import HEAD
from nirom.models.controller import CORNER, CURVE, GENTLE, SMOOTH
from nirom.runtime.algebra import Model, Pointer
from nirom.runtime.jit import entry, inlined, inner
from nirom.runtime.packed import SLOT
from nirom.runtime.simd import address, as_integers, at, pointer_to

EVEN = 1e-6  # by which even times may differ in their spacing

# Whole numbers: the addresses of the times and values, their count, and the last sample that has been passed.
TIMES, VALUES, COUNT, HELD, PASSED = range(5)
# From FIRST until LAST the input is a cubic in t - ORIGIN, with the coefficients from LEVEL on.
FIRST, LAST, ORIGIN, LEVEL, SLOPE, BEND, TWIST = range(5, 12)
# The range of its values; the spacing of its times if they are even; whether gentle corners are rounded.
SIZE, SPACING, ROUNDED, STOP = range(12, SLOT)


@inlined
def slot_of(model: Model, k: int) -> Pointer:
    return at(model.work, model.plan.slots + k * SLOT)


@inlined
def hold(slot: Pointer, value: float) -> None:
    """Make the input constant."""
    slot[FIRST], slot[LAST], slot[STOP], slot[LEVEL] = -math.inf, math.inf, math.inf, value
    slot[ORIGIN] = slot[SLOPE] = slot[BEND] = slot[TWIST] = 0.0


@inner
def attach(slot: Pointer, head: Pointer, samples: int) -> bool:
    """To the waveform of `head`, among the `samples` at that address. False if it is unusable."""
    whole, count = as_integers(slot), int(head[2])
    whole[TIMES], whole[VALUES] = samples + 8 * int(head[0]), samples + 8 * int(head[1])
    whole[COUNT], whole[HELD], whole[PASSED] = count, int(head[3]), -1
    times, values = pointer_to(whole[TIMES]), pointer_to(whole[VALUES])
    lowest = highest = values[0]
    spacing, sound, even = (times[count - 1] - times[0]) / (count - 1), abs(lowest) < math.inf, True
    for i in range(1, count):
        sound &= (times[i - 1] <= times[i]) & (abs(values[i]) < math.inf)
        even &= abs(times[i] - times[i - 1] - spacing) < EVEN * spacing
        lowest = values[i] if values[i] < lowest else lowest
        highest = values[i] if values[i] > highest else highest
    slot[FIRST], slot[LAST], slot[STOP], slot[ROUNDED] = math.inf, -math.inf, -math.inf, 0.0
    slot[SIZE], slot[SPACING] = highest - lowest, spacing if even and not whole[HELD] else math.inf
    return sound and abs(times[count - 1] - times[0]) < math.inf


@inlined
def _gentle_bend(slot: Pointer, i: int) -> float:
    """The second difference at sample `i` if that corner is rounded, or else NaN."""
    whole = as_integers(slot)
    if not (slot[ROUNDED] and 2 <= i < whole[COUNT] - 2):
        return math.nan
    v = at(pointer_to(whole[VALUES]), i - 2)
    second = v[1] - 2 * v[2] + v[3]
    fourth = v[0] - 2 * v[2] + v[4] - 4 * second
    return second if abs(second) <= GENTLE * slot[SIZE] and abs(fourth) <= SMOOTH * slot[SIZE] else math.nan


@inner
def _locate(slot: Pointer, t: float) -> None:
    whole = as_integers(slot)
    times, values, count, i = pointer_to(whole[TIMES]), pointer_to(whole[VALUES]), whole[COUNT], whole[PASSED]
    while i + 1 < count and times[i + 1] <= t:
        i += 1
    while i >= 0 and t < times[i]:
        i -= 1
    whole[PASSED], slot[LEVEL], slot[ORIGIN] = i, values[max(i, 0)], times[max(i, 0)]
    slot[FIRST], slot[LAST] = times[i] if i >= 0 else -math.inf, times[i + 1] if i + 1 < count else math.inf
    slot[SLOPE] = slot[BEND] = slot[TWIST] = 0.0
    if 0 <= i < count - 1 and not whole[HELD]:
        rate, before, after = 1 / (times[i + 1] - times[i]), _gentle_bend(slot, i), _gentle_bend(slot, i + 1)
        before, after = before if before == before else after, after if after == after else before
        # Bernoulli's polynomials of degrees 2 and 3 are added, whose means are zero.
        second, third = ((before + after) / 4, (after - before) / 6) if before == before else (0.0, 0.0)
        slot[LEVEL] += second / 6
        slot[SLOPE] = (values[i + 1] - values[i] - second + third / 2) * rate
        slot[BEND], slot[TWIST] = (second - 1.5 * third) * rate * rate, third * rate * rate * rate


@inlined
def value_at(slot: Pointer, t: float) -> float:
    if not slot[FIRST] <= t < slot[LAST]:
        _locate(slot, t)
    s = t - slot[ORIGIN]
    return slot[LEVEL] + s * (slot[SLOPE] + s * (slot[BEND] + s * slot[TWIST]))


@inlined
def slope_at(slot: Pointer, t: float) -> float:
    """Where `value_at` has just been asked."""
    s = t - slot[ORIGIN]
    return slot[SLOPE] + s * (2 * slot[BEND] + 3 * s * slot[TWIST])


@inlined
def line_at(slot: Pointer, t: float) -> tuple[float, float, float]:
    """The value and the slope just after `t`, and until when they hold, if no corner is rounded."""
    return value_at(slot, t), slot[SLOPE], slot[LAST]


@inner
def next_corner(slot: Pointer, t: float, unseen: float) -> float:
    """The first time after `t` on which a step must end. `t` must not decrease from call to call.

    The system does not follow what is quicker than the time `unseen`.
    """
    if t < slot[STOP]:
        return slot[STOP]
    if slot[ROUNDED] != (slot[SPACING] < unseen):
        slot[ROUNDED], slot[FIRST] = slot[SPACING] < unseen, math.inf
    level, whole = value_at(slot, t), as_integers(slot)
    times, values, last = pointer_to(whole[TIMES]), pointer_to(whole[VALUES]), whole[COUNT] - 1
    i, slope, bend = whole[PASSED] + 1, slope_at(slot, t), slot[BEND]
    if whole[HELD]:
        while i <= last and values[i] == level:
            i += 1
    else:
        while 0 < i < last and times[i] < times[i + 1]:
            before, after, s = times[i] - times[i - 1], times[i + 1] - times[i], times[i + 1] - t
            change = (values[i + 1] - values[i]) * before - (values[i] - values[i - 1]) * after
            if abs(change) > CORNER * slot[SIZE] * before and math.isnan(_gentle_bend(slot, i)):
                break
            if abs(values[i + 1] - level - s * (slope + s * bend)) > CURVE * slot[SIZE]:
                break
            i += 1
    slot[STOP] = times[i] if i <= last and slot[SIZE] else math.inf
    return slot[STOP]


@inner
def hold_mean(slot: Pointer, start: float, end: float) -> None:
    """For the step of a map."""
    total, t = 0.0, start
    while t < end:
        _locate(slot, t)
        until = min(slot[LAST], end)
        total += (until - t) * (slot[LEVEL] + slot[SLOPE] * ((t + until) / 2 - slot[ORIGIN]))
        t = until
    hold(slot, total / (end - start))


@inlined
def stray_of(model: Model, k: int, value: float) -> float:
    """How far a value of input `k` lies outside its range, as a share of that; at most 0 inside."""
    lower, upper = model.reals[model.plan.ranges + 2 * k], model.reals[model.plan.ranges + 2 * k + 1]
    return max(lower - value, value - upper) / (upper - lower)


@inner
def farthest_stray(model: Model, k: int, end: float) -> float:
    """The same for the input that is attached, until `end`."""
    slot = slot_of(model, k)
    whole = as_integers(slot)
    times, values = pointer_to(whole[TIMES]), pointer_to(whole[VALUES])
    lowest = highest = value_at(slot, 0.0)
    i = whole[PASSED] + 1
    while i < whole[COUNT] and times[i] <= end:
        lowest = values[i] if values[i] < lowest else lowest
        highest = values[i] if values[i] > highest else highest
        i += 1
    if 0 < i < whole[COUNT] and not whole[HELD]:
        last = values[i - 1] + (values[i] - values[i - 1]) * (end - times[i - 1]) / (times[i] - times[i - 1])
        lowest, highest = min(lowest, last), max(highest, last)
    return max(stray_of(model, k, lowest), stray_of(model, k, highest))


@entry(out=3)
def tabulate(heads: Array, samples: Array, times: Array, out: Array) -> int:
    """Fill `out` (run, time, input) from a feed that has been checked."""
    memory, (runs, rows, inputs) = np.zeros(SLOT), out.shape
    slot = address(memory)
    for run in range(runs):
        for k in range(inputs):
            attach(slot, at(address(heads), (run * inputs + k) * HEAD % heads.size), samples.ctypes.data)
            for row in range(rows):
                out[run, row, k] = value_at(slot, times[row])
    return int(memory[HELD] > 1)  # always zero: reading it keeps the memory alive until here
