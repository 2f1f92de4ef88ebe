"""The compiled form of an `Interpolant`. `interpolation` packs its tables, and vouches for their sizes."""

import math

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.models.radial import MATERN, RadialSum
from nirom.runtime.algebra import Pointer, clear, combine
from nirom.runtime.jit import allocating, entry, inlined, inner
from nirom.runtime.packed import padded
from nirom.runtime.simd import LANES, address, aligned, at, exp2, load, store

# `integers` holds these sizes, those of the two radial sums, the knots, and the cuts and one more.
# Each ROOM and WIDTH is a size in whole vectors. FRAME is the size of a frame, or 0 if there are none.
PARAMETERS, PANELS, PANEL_ROOM, CONTROLS, ROWS, LOCALS, LOCAL_WIDTH, MODES, WIDTH, FRAME = range(10)
SITES, ROOM, VALUES, VALUE_ROOM, ORDER = range(5)
AMPLITUDES, PACING, KNOTS = 10, 15, 20
PROFILE = LANES  # places for a kernel's polynomial
EVALUATED, BAD_PARAMETERS, BAD_TIMES = range(3)
_LOG2_E = math.log2(math.e)


@allocating
def paths(integers: Indices, reals: Array, mu: Array, times: Array, out: Array, slopes: bool) -> int:
    """Fill `out` (m, time, mode) with the path at `mu` (m, p), or with its `slopes`. All are flat memory.

    `reals` holds the two radial sums, the ends, the least widths, the shapes and the frames.
    """
    rows, size, modes, width = times.size, integers[PARAMETERS], integers[MODES], integers[WIDTH]
    for row in range(rows):
        if not (times[row - 1] if row else 0.0) <= times[row] < math.inf:
            return BAD_TIMES
    for value in mu:
        if not math.isfinite(value):
            return BAD_PARAMETERS
    first_sum, second_sum = at(address(integers), AMPLITUDES), at(address(integers), PACING)
    panel_room, local_width, controls = integers[PANEL_ROOM], integers[LOCAL_WIDTH], integers[CONTROLS]
    components, knots = first_sum[VALUES], at(address(integers), KNOTS)
    cuts = at(knots, controls + 4)
    room, sites = max(first_sum[VALUE_ROOM], second_sum[VALUE_ROOM]), max(first_sum[ROOM], second_sum[ROOM])
    blank = max(width, local_width, panel_room)
    memory = np.zeros(blank + sites + 2 * room + 2 * panel_room + local_width + 5 * width + 3 * LANES)
    zero = aligned(address(memory))
    kernels = at(zero, blank)
    amplitudes = at(kernels, sites)
    paces = at(amplitudes, room)
    reached = at(paces, room)
    edges = at(reached, panel_room)
    local = at(edges, panel_room + LANES)
    state = at(local, local_width)
    ring = at(state, width)  # of the four latest coefficients
    for run in range(mu.size // size):
        point = at(address(mu), run * size)
        pacing = radial_sum(first_sum, address(reals), size, point, kernels, amplitudes)
        ends = radial_sum(second_sum, pacing, size, point, kernels, paces)
        least = at(ends, second_sum[VALUES] * panel_room)
        shapes = at(least, panel_room)
        frames = at(shapes, integers[ROWS] * components * local_width)
        combine(paces, second_sum[VALUES], ends, panel_room, zero, reached)
        for i in range(integers[PANELS]):
            edges[i + 1] = max(reached[i], edges[i] + least[i])
        last, window, ready, panel = 3, 0, 0, -1  # `last` is the knot before the time
        spacing, end = spacing_of(edges, knots, last), edges[integers[PANELS]]
        c0 = c1 = c2 = c3 = ring
        for row in range(rows):
            t = times[row]
            while last < controls - 1 and edges[knots[last + 1]] <= t:
                last += 1
            if last != panel:
                while cuts[window] <= last:
                    window += 1
                newest, frame = last + 3 * window, at(frames, window * integers[FRAME])
                for i in range(max(ready, newest - 3), newest + 1):
                    shape, made = at(shapes, i * components * local_width), at(ring, (i & 3) * width)
                    combine(
                        amplitudes, components, shape, local_width, zero, local if integers[FRAME] else made
                    )
                    if integers[FRAME]:
                        combine(local, integers[LOCALS], frame, width, zero, made)
                ready, panel, spacing = newest + 1, last, spacing_of(edges, knots, last)
                c0, c1 = at(ring, (newest + 1 & 3) * width), at(ring, (newest + 2 & 3) * width)
                c2, c3 = at(ring, (newest + 3 & 3) * width), at(ring, (newest & 3) * width)
            a, b, c, d = basis(spacing, t, min(t, end), slopes)
            first = (run * rows + row) * modes
            spills = first + width <= out.size  # into rows that are still to come
            into = at(address(out), first) if spills else state
            for lane in range(0, width, LANES):
                store(
                    into,
                    lane,
                    a * load(c0, lane) + b * load(c1, lane) + c * load(c2, lane) + d * load(c3, lane),
                )
            for i in range(0 if spills else modes):
                out[first + i] = state[i]
    return EVALUATED + int(memory[-1])  # always zero: reading it keeps the memory alive until here


evaluate = entry(paths)


@entry
def extremes(
    integers: Indices,
    reals: Array,
    times: Array,
    starts: Indices,
    offsets: Array,
    signs: Array,
    mu: Array,
    out: Array,
) -> int:
    """Fill the flat `out` (time, output) for one `mu`, where the modes plus their `offsets` are cells.

    Output k is its sign times the largest of the cells from starts[k] to starts[k + 1].
    """
    cells = np.empty(times.size * offsets.size)
    outcome = paths(integers, reals, mu, times, cells, np.bool_(False))
    for row in range(times.size):
        for k in range(signs.size):
            highest = -math.inf
            for i in range(starts[k], starts[k + 1]):
                highest = max(highest, cells[row * offsets.size + i] + offsets[i])
            out[row * signs.size + k] = signs[k] * highest
    return outcome


def sizes_of(radial: RadialSum) -> list[int]:
    """Return the `sizes` of `radial_sum`."""
    sites, values = radial.weights.shape
    return [sites, padded(sites), values, padded(values), int(radial.order)]


def tables_of(radial: RadialSum) -> list[Array]:
    """Return its tables, whose rows have yet to be padded."""
    scaling = np.column_stack([radial.powers, radial.floors, radial.shift, radial.gain])
    return [
        np.array(MATERN.get(int(radial.order), [1.0])),
        radial.sites.T,
        radial.weights,
        radial.offset,
        scaling,
    ]


@inner
def radial_sum(
    sizes: Pointer, profile: Pointer, size: int, mu: Pointer, kernels: Pointer, out: Pointer
) -> Pointer:
    """Returns the end of its tables, which are the `profile`, the sites (p, room), the weights, the offset,
    and for each parameter a vector with its power, floor, shift and gain."""
    room, order = sizes[ROOM], sizes[ORDER]
    weights = at(profile, PROFILE + size * room)
    offset = at(weights, sizes[SITES] * sizes[VALUE_ROOM])
    scaling = at(offset, sizes[VALUE_ROOM])
    clear(kernels, room)
    for i in range(size):
        value, own, sites = mu[i], at(scaling, i * LANES), at(profile, PROFILE + i * room)
        if own[0] != 1:
            value = max(value, own[1])
            value = value ** own[0] if own[0] else math.log(value)
        z = min(max((value - own[2]) * own[3], -1e9), 1e9)
        for lane in range(0, room, LANES):
            apart = load(sites, lane) - z
            store(kernels, lane, load(kernels, lane) + apart * apart)
    for j in range(room if order else 0):
        kernels[j] = math.sqrt(kernels[j])
    for lane in range(0, room, LANES):
        r = load(kernels, lane)
        factor = profile[0] + r * (profile[1] + r * (profile[2] + r * (profile[3] + r * profile[4])))
        store(kernels, lane, factor * exp2(-_LOG2_E * r))
    combine(kernels, sizes[SITES], weights, sizes[VALUE_ROOM], offset, out)
    return at(scaling, size * LANES)


@inlined
def spacing_of(edges: Pointer, knots: Pointer, last: int) -> tuple:
    """The three knots on each side of a panel, and the reciprocals that de Boor's recursion takes."""
    l3, l2, l1 = edges[knots[last - 2]], edges[knots[last - 1]], edges[knots[last]]
    r1, r2, r3 = edges[knots[last + 1]], edges[knots[last + 2]], edges[knots[last + 3]]
    inverses = 1 / (r1 - l1), 1 / (r1 - l2), 1 / (r2 - l1), 1 / (r1 - l3), 1 / (r2 - l2), 1 / (r3 - l1)
    return (l3, l2, l1, r1, r2, r3), inverses


@inlined
def basis(spacing: tuple, time: float, t: float, slopes: bool) -> tuple:
    """The four B-splines of a panel at `time`, or their slopes. They go straight on from `t`."""
    (l3, l2, l1, r1, r2, r3), (i11, i21, i12, i31, i22, i13) = spacing
    falling, rising = (r1 - t) * i11 * i21, (t - l1) * i11 * i12
    a, c = (r1 - t) * falling * i31, (t - l1) * rising * i13
    b = ((t - l2) * falling + (r2 - t) * rising) * i22
    if slopes:
        return -3 * a, 3 * (a - b), 3 * (b - c), 3 * c
    past = 3 * (time - t) * c  # at the end, a and b are zero
    return (r1 - t) * a, (t - l3) * a + (r2 - t) * b, (t - l2) * b + (r3 - t) * c - past, (t - l1) * c + past
