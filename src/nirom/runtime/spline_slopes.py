"""The derivatives of an `Interpolant` without frames by its parameters, from the tables of `splines`.

Both the coefficients and the knots move. What the knots add is found by a complex step in the B-splines
(Squire and Trapp, 1998), which is exact to round-off.
"""

import math

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.runtime import splines
from nirom.runtime.algebra import Pointer, add_scaled, clear, combine
from nirom.runtime.jit import entry, inner
from nirom.runtime.radial_outputs import scaled
from nirom.runtime.simd import LANES, address, aligned, at, exp2, load, store
from nirom.runtime.splines import ORDER, PROFILE, ROOM, SITES, VALUE_ROOM, VALUES

COMPLEX_STEP = 1e-40
_LOG2_E = math.log2(math.e)


@entry(out=3)
def differentiate(integers: Indices, reals: Array, mu: Array, times: Array, out: Array) -> int:
    """Fill `out` (time, 1 + p, width) with the path at `mu` (p,) and its derivatives."""
    sizes, (_, rows, width) = address(integers), out.shape
    first_sum, second_sum, knots = (
        at(sizes, splines.AMPLITUDES),
        at(sizes, splines.PACING),
        at(sizes, splines.KNOTS),
    )
    panels, panel_room, controls = sizes[splines.PANELS], sizes[splines.PANEL_ROOM], sizes[splines.CONTROLS]
    room, sites = max(first_sum[VALUE_ROOM], second_sum[VALUE_ROOM]), max(first_sum[ROOM], second_sum[ROOM])
    blank, cuts, components = max(width, panel_room, room), at(knots, controls + 4), first_sum[VALUES]
    memory = np.zeros(blank + 2 * sites + rows * (2 * room + panel_room + 4 * width) + LANES)
    edges = np.zeros(rows * (panels + 1), np.complex128)
    zero = aligned(address(memory))
    amplitudes = at(zero, blank + 2 * sites)
    paces = at(amplitudes, rows * room)
    reached = at(paces, rows * room)
    ring = at(reached, rows * panel_room)  # of the four latest coefficients, each with all its rows
    pacing = _radial_rows(
        first_sum, address(reals), rows, address(mu), zero, at(zero, blank), room, amplitudes
    )
    ends = _radial_rows(second_sum, pacing, rows, address(mu), zero, at(zero, blank), room, paces)
    least = at(ends, second_sum[VALUES] * panel_room)
    shapes = at(least, panel_room)
    for j in range(rows):
        moves, own = at(reached, j * panel_room), at(address(edges), j * (panels + 1))
        combine(at(paces, j * room), second_sum[VALUES], ends, panel_room, zero, moves)
        for i in range(panels):
            held = own[i] + least[i]
            own[i + 1] = (
                complex(reached[i], COMPLEX_STEP * moves[i] * (j > 0)) if reached[i] > held.real else held
            )
    last, window, ready = 3, 0, 0
    for row in range(times.size):
        time = times[row]
        while last < controls - 1 and edges[knots[last + 1]].real <= time:
            last += 1
        while cuts[window] <= last:
            window += 1
        newest = last + 3 * window
        for i in range(max(ready, newest - 3), newest + 1):
            for j in range(rows):
                made = at(ring, ((i & 3) * rows + j) * width)
                combine(
                    at(amplitudes, j * room),
                    components,
                    at(shapes, i * components * width),
                    width,
                    zero,
                    made,
                )
        ready = newest + 1
        for j in range(rows):
            own, into = at(address(edges), j * (panels + 1)), at(address(out), (row * rows + j) * width)
            t = complex(time) if time <= own[panels].real else own[panels]
            weights = splines.basis(splines.spacing_of(own, knots, last), time, t, False)
            clear(into, width)
            for k in range(4):
                coefficient = at(ring, (ready + k & 3) * rows * width)
                add_scaled(into, weights[k].real, at(coefficient, j * width), width, into)
                add_scaled(into, weights[k].imag / COMPLEX_STEP, coefficient, width, into)
    return int(memory[-1] + edges[0].real)  # always zero: reading them keeps the memory alive until here


@inner
def _radial_rows(
    sizes: Pointer,
    profile: Pointer,
    rows: int,
    mu: Pointer,
    zero: Pointer,
    slopes: Pointer,
    stride: int,
    out: Pointer,
) -> Pointer:
    """Do what `splines.radial_sum` does, and put its derivatives in the following rows of `out`."""
    size, room = rows - 1, sizes[ROOM]
    end = splines.radial_sum(sizes, profile, size, mu, slopes, out)
    sites, scaling, pulls = at(profile, PROFILE), at(end, -size * LANES), at(slopes, room)
    clear(slopes, room)
    for i in range(size):
        z = scaled(mu[i], at(scaling, i * LANES))[0]
        for lane in range(0, room, LANES):
            apart = load(sites, i * room + lane) - z
            store(slopes, lane, load(slopes, lane) + apart * apart)
    for j in range(room if sizes[ORDER] else 0):
        slopes[j] = math.sqrt(slopes[j])
    a = 2 * profile[2] - profile[1] if sizes[ORDER] else -2.0  # twice the polynomial of `slope_profile`
    b, c, d = 3 * profile[3] - profile[2], 4 * profile[4] - profile[3], -profile[4]
    for lane in range(0, room, LANES):
        r = load(slopes, lane)
        store(slopes, lane, (a + r * (b + r * (c + r * d))) * exp2(-_LOG2_E * r))
    for i in range(size):
        z, rate = scaled(mu[i], at(scaling, i * LANES))
        for lane in range(0, room, LANES):
            store(pulls, lane, rate * load(slopes, lane) * (z - load(sites, i * room + lane)))
        combine(
            pulls, sizes[SITES], at(sites, size * room), sizes[VALUE_ROOM], zero, at(out, (1 + i) * stride)
        )
    return end
