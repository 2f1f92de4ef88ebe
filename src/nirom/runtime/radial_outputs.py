"""Outputs that are sums of radial kernels in the parameters, compiled together with their gradients.

Those of a steady interpolation are, and at given times so are those of one that has no time warp.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.models.radial import MATERN, RadialSum, slope_profile
from nirom.runtime.algebra import Pointer, clear
from nirom.runtime.jit import entry, inlined
from nirom.runtime.layout import on_a_line, zero_padded
from nirom.runtime.packed import padded
from nirom.runtime.simd import LANES, address, aligned, at, exp2, load, store, total, zeros

PARAMETERS, ROOM, ORDER, GROUPS, RESULTS, STARTS = range(6)  # of the integers; the starts run on to the end
POWER, FLOOR, SHIFT, GAIN, ANCHOR = range(5)  # of each parameter's vector
_LOG2_E = math.log2(math.e)


class RadialOutputs(NamedTuple):
    """The tables of `evaluate`. Each result is its sign times the largest of some columns.

    A column is its base plus, for each group, a power law times a radial sum.
    """

    integers: Indices
    reals: Array

    @classmethod
    def of(
        cls,
        radial: RadialSum,
        laws: Array,
        anchors: Array,
        columns: Array,
        bases: Array,
        counts: Sequence[int],
        signs: Array,
    ) -> "RadialOutputs":
        """Pack the `columns` (group, component, column) of the sum's components, under the `laws` (group, p).

        Each result takes the next so many columns as `counts` says.
        """
        room, profile = padded(len(radial.sites)), np.array(MATERN.get(int(radial.order), [1.0]))
        slope = slope_profile(int(radial.order))
        scaling = np.column_stack([radial.powers, radial.floors, radial.shift, radial.gain, anchors])
        tables = [
            *(zero_padded(own, LANES) for own in (profile, slope, scaling)),
            zero_padded(radial.sites.T, room),
            zero_padded((radial.weights @ columns).transpose(2, 0, 1), room),
            *((radial.offset @ columns).T, bases, signs, laws),
        ]
        sizes = [len(anchors), room, int(radial.order), len(laws), len(counts), 0, *np.cumsum(counts)]
        return cls(np.array(sizes, np.int64), on_a_line(np.concatenate([own.ravel() for own in tables])))


@entry
def evaluate(integers: Indices, reals: Array, mu: Array, out: Array, gradients: bool) -> int:
    """Fill `out` with the results (m, result) at `mu` (m, p), or with their gradients (m, result, p).

    Both are flat memory. It returns 1 if some parameter is not finite, and else 0.
    """
    size, room, groups, results = integers[PARAMETERS], integers[ROOM], integers[GROUPS], integers[RESULTS]
    profile, slope, scaling = address(reals), at(address(reals), LANES), at(address(reals), 2 * LANES)
    sites = at(scaling, size * LANES)
    weights, columns = at(sites, size * room), integers[STARTS + results]
    offsets = at(weights, columns * groups * room)
    bases = at(offsets, columns * groups)
    signs, laws = at(bases, columns), at(bases, columns + results)
    memory = np.zeros((2 + size) * room + groups + 2 * size + 2 * LANES)
    kernels = aligned(address(memory))
    slopes, pulls = at(kernels, room), at(kernels, 2 * room)
    factors = at(pulls, size * room)
    z, rates = at(factors, groups), at(factors, groups + size)
    for run in range(mu.size // size):
        point = at(address(mu), run * size)
        clear(kernels, room)
        for i in range(size):
            if not math.isfinite(point[i]):
                return 1
            z[i], rates[i] = scaled(point[i], at(scaling, i * LANES))
            for lane in range(0, room, LANES):
                apart = load(sites, i * room + lane) - z[i]
                store(kernels, lane, load(kernels, lane) + apart * apart)
        for j in range(room if integers[ORDER] else 0):
            kernels[j] = math.sqrt(kernels[j])
        for lane in range(0, room, LANES):
            r = load(kernels, lane)
            decay = exp2(-_LOG2_E * r)
            store(
                kernels,
                lane,
                decay
                * (profile[0] + r * (profile[1] + r * (profile[2] + r * (profile[3] + r * profile[4])))),
            )
            store(slopes, lane, decay * (slope[0] + r * (slope[1] + r * (slope[2] + r * slope[3]))))
        for i in range(size if gradients else 0):
            for lane in range(0, room, LANES):
                apart = load(sites, i * room + lane) - z[i]
                store(pulls, i * room + lane, load(slopes, lane) * apart * (-2 * rates[i]))
        for g in range(groups):
            factors[g] = 1.0
            for i in range(size):
                if laws[g * size + i]:
                    factors[g] *= (point[i] / scaling[i * LANES + ANCHOR]) ** laws[g * size + i]
        for k in range(results):
            best, highest = 0, 0.0
            for c in range(integers[STARTS + k], integers[STARTS + k + 1]):
                value = bases[c]
                for g in range(groups):
                    value += factors[g] * (
                        offsets[c * groups + g] + _dot(kernels, at(weights, (c * groups + g) * room), room)
                    )
                if c == integers[STARTS + k] or value > highest:
                    best, highest = c, value
            if not gradients:
                out[run * results + k] = signs[k] * highest
                continue
            for i in range(size):
                change = 0.0
                for g in range(groups):
                    row = at(weights, (best * groups + g) * room)
                    change += factors[g] * _dot(at(pulls, i * room), row, room)
                    if laws[g * size + i]:
                        level = offsets[best * groups + g] + _dot(kernels, row, room)
                        change += level * _law_slope(point, scaling, at(laws, g * size), size, i, factors[g])
                out[(run * results + k) * size + i] = signs[k] * change
    return int(memory[-1])  # always zero: reading it keeps the memory alive until here


@inlined
def scaled(value: float, own: Pointer) -> tuple[float, float]:
    """Return a parameter as the kernels see it, and the derivative of that."""
    rate = own[GAIN]
    if own[POWER] != 1:
        floored = max(value, own[FLOOR])
        rate *= (value >= floored) / floored
        value = floored ** own[POWER] if own[POWER] else math.log(floored)
        rate *= own[POWER] * value if own[POWER] else 1.0
    return min(max((value - own[SHIFT]) * own[GAIN], -1e9), 1e9), rate


@inlined
def _law_slope(point: Pointer, scaling: Pointer, law: Pointer, size: int, i: int, factor: float) -> float:
    """Return the derivative of a power law by parameter `i`, which may be zero."""
    if point[i]:
        return factor * law[i] / point[i]
    slope = law[i] / scaling[i * LANES + ANCHOR]
    for j in range(size):
        slope *= (point[j] / scaling[j * LANES + ANCHOR]) ** (law[j] - (i == j))
    return slope


@inlined
def _dot(one: Pointer, other: Pointer, room: int) -> float:
    sums = zeros()
    for lane in range(0, room, LANES):
        sums = sums + load(one, lane) * load(other, lane)
    return total(sums)
