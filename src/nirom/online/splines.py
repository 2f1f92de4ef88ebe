"""The compiled form of an `Interpolant`. Its tables are packed, and their sizes vouched for, in `player`."""

import math

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.model.interpolant import NARROWEST
from nirom.online.algebra import Pointer, combine, copy
from nirom.online.jit import entry, inlined
from nirom.online.simd import LANES, address, aligned, at, exp2, load, store

# `integers` holds these sizes, and then the knots. ROOM is SITES in whole vectors, as are the three after it.
PARAMETERS, SITES, COMPONENTS, PACES, PANELS, CONTROLS, MODES, ORDER = range(8)
ROOM, COMPONENT_ROOM, PANEL_ROOM, WIDTH, KNOTS = range(8, 13)
PROFILE = 8  # places for the kernel's polynomial; the span takes the last
PLAYED, BAD_PARAMETERS, BAD_TIMES = range(3)
_LOG2_E = math.log2(math.e)


@entry
def play(integers: Indices, reals: Array, mu: Array, times: Array, out: Array, slopes: bool) -> int:
    """Fill `out` (m, time, mode) with the path at `mu` (m, p), or with its `slopes`. All are flat memory.

    `reals` holds the profile, then the sites (p, room), the weights, the offset, the widths, the shapes,
    and the powers, floors, shifts and gains.
    """
    rows, size, modes, width = times.size, integers[PARAMETERS], integers[MODES], integers[WIDTH]
    for row in range(rows):
        if not (times[row - 1] if row else 0.0) <= times[row] < math.inf:
            return BAD_TIMES
    for value in mu:
        if not math.isfinite(value):
            return BAD_PARAMETERS
    components, room, panel_room = integers[COMPONENTS], integers[COMPONENT_ROOM], integers[PANEL_ROOM]
    controls, knots = integers[CONTROLS], at(address(integers), KNOTS)
    profile = address(reals)
    weights = at(profile, PROFILE + size * integers[ROOM])
    offset = at(weights, integers[SITES] * room)
    widths = at(offset, room)
    shapes = at(widths, integers[PACES] * panel_room)
    scaling, span = at(shapes, controls * components * width), profile[PROFILE - 1]
    blank = max(width, panel_room)
    memory = np.zeros(blank + integers[ROOM] + room + 2 * panel_room + (controls + 1) * width + 3 * LANES)
    zero = aligned(address(memory))
    kernels = at(zero, blank)
    amplitudes = at(kernels, integers[ROOM])
    shares = at(amplitudes, room)
    edges = at(shares, panel_room)
    state = at(edges, panel_room + LANES)
    coefficients = at(state, width)
    for run in range(mu.size // size):
        _kernels(integers, profile, scaling, at(address(mu), run * size), kernels)
        combine(kernels, integers[SITES], weights, room, offset, amplitudes)
        if integers[PACES] > 1:
            combine(amplitudes, components, widths, panel_room, zero, shares)
        _edges(shares if integers[PACES] > 1 else widths, integers[PANELS], span, edges)
        last, ready, panel = 3, 0, -1  # the knot before the time, and how many coefficients are made
        spacing = _spacing(edges, knots, last)
        for row in range(rows):
            t = times[row]
            while last < controls - 1 and edges[knots[last + 1]] <= t:
                last += 1
            if last != panel:
                for i in range(max(ready, last - 3), last + 1):
                    shape = at(shapes, i * components * width)
                    combine(amplitudes, components, shape, width, zero, at(coefficients, i * width))
                ready, panel, spacing = last + 1, last, _spacing(edges, knots, last)
            a, b, c, d = _basis(spacing, t, span, slopes)
            near, first = at(coefficients, (last - 3) * width), (run * rows + row) * modes
            for lane in range(0, width, LANES):
                early = a * load(near, lane) + b * load(near, width + lane)
                store(
                    state, lane, early + c * load(near, 2 * width + lane) + d * load(near, 3 * width + lane)
                )
            if first + width <= out.size:  # it spills into rows that are still to come
                copy(state, width, at(address(out), first))
            else:
                for i in range(modes):
                    out[first + i] = state[i]
    return PLAYED + int(memory[-1])  # always zero: reading it keeps the memory alive until here


@inlined
def _kernels(integers: Indices, profile: Pointer, scaling: Pointer, mu: Pointer, out: Pointer) -> None:
    size, room, order = integers[PARAMETERS], integers[ROOM], integers[ORDER]
    for j in range(room):
        out[j] = 0.0
    for i in range(size):
        value, power, sites = mu[i], scaling[i], at(profile, PROFILE + i * room)
        if power != 1:
            value = max(value, scaling[size + i])
            value = value**power if power else math.log(value)
        z = min(max((value - scaling[2 * size + i]) * scaling[3 * size + i], -1e9), 1e9)
        for lane in range(0, room, LANES):
            apart = load(sites, lane) - z
            store(out, lane, load(out, lane) + apart * apart)
    for j in range(room if order else 0):
        out[j] = math.sqrt(out[j])
    for lane in range(0, room, LANES):
        r = load(out, lane)
        factor = profile[0] + r * (profile[1] + r * (profile[2] + r * (profile[3] + r * profile[4])))
        store(out, lane, factor * exp2(-_LOG2_E * r))


@inlined
def _edges(widths: Pointer, panels: int, span: float, out: Pointer) -> None:
    for i in range(panels):
        out[i + 1] = out[i] + max(widths[i], NARROWEST)
    scale = span / out[panels]
    for i in range(1, panels):
        out[i] *= scale
    out[panels] = span


@inlined
def _spacing(edges: Pointer, knots: Pointer, last: int) -> tuple:
    """The three knots on each side of a panel, and the reciprocals that de Boor's recursion takes."""
    l3, l2, l1 = edges[knots[last - 2]], edges[knots[last - 1]], edges[knots[last]]
    r1, r2, r3 = edges[knots[last + 1]], edges[knots[last + 2]], edges[knots[last + 3]]
    inverses = 1 / (r1 - l1), 1 / (r1 - l2), 1 / (r2 - l1), 1 / (r1 - l3), 1 / (r2 - l2), 1 / (r3 - l1)
    return (l3, l2, l1, r1, r2, r3), inverses


@inlined
def _basis(spacing: tuple, time: float, span: float, slopes: bool) -> tuple:
    """The four B-splines of a panel at `time`, or their slopes."""
    (l3, l2, l1, r1, r2, r3), (i11, i21, i12, i31, i22, i13) = spacing
    t = min(time, span)
    falling, rising = (r1 - t) * i11 * i21, (t - l1) * i11 * i12
    a, c = (r1 - t) * falling * i31, (t - l1) * rising * i13
    b = ((t - l2) * falling + (r2 - t) * rising) * i22
    if slopes:
        return -3 * a, 3 * (a - b), 3 * (b - c), 3 * c
    past = 3 * (time - t) * c  # at the end, a and b are zero
    return (r1 - t) * a, (t - l3) * a + (r2 - t) * b, (t - l2) * b + (r3 - t) * c - past, (t - l1) * c + past
