"""Lifting window by window. BLAS would spend longer on copying each table than on its few rows."""

from typing import Any

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.runtime.algebra import Pointer
from nirom.runtime.jit import entry, inlined
from nirom.runtime.layout import zero_padded
from nirom.runtime.packed import padded
from nirom.runtime.simd import LANES, address, at, load, store, zeros

AT_ONCE = 6  # rows, whose sums fit the registers of any CPU


def in_strips(table: Array) -> Array:
    """(n, unknown) in the order in which `lift_windows` reads it."""
    return (
        zero_padded(table, padded(table.shape[1])).reshape(len(table), -1, LANES).transpose(1, 0, 2).ravel()
    )


def from_strips(strips: Array, rows: int) -> Array:
    """Return the table (rows, padded unknown) of which `in_strips` made the `strips`."""
    return strips.reshape(-1, rows, LANES).transpose(1, 0, 2).reshape(rows, -1)


def _lift_windows(tables: Array, starts: Indices, local: Array, out: Array) -> None:
    room = padded(out.shape[1])
    windows = np.nan_to_num(local[:, 0] + 0.5).clip(1, len(starts) - 1).astype(int) - 1
    for window in np.unique(windows).tolist():
        count, rows = starts[window + 1] - starts[window], windows == window
        table = from_strips(tables[starts[window] * room :][: count * room], count)
        out[rows] = local[rows, :count] @ table[:, : out.shape[1]]


@entry(plain=_lift_windows, local=2, out=2)
def lift_windows(tables: Array, starts: Indices, local: Array, out: Array) -> None:
    """out[i] = local[i, :n] @ table w (n, unknown), where w + 1 = local[i, 0].

    The tables follow one another `in_strips`; that of window w has the rows starts[w]...starts[w + 1].
    """
    (rows, size), stride, first = out.shape, local.shape[1], 0
    whole, room = size // LANES * LANES, (size + LANES - 1) // LANES * LANES
    while first < rows:
        window = int(min(len(starts) - 1.0, local[first, 0] + 0.5)) - 1 if local[first, 0] > 1 else 0
        last = first
        while last + 1 < min(first + AT_ONCE, rows) and abs(local[last + 1, 0] - local[first, 0]) < 0.5:
            last += 1
        table, count = at(address(tables), starts[window] * room), starts[window + 1] - starts[window]
        given, into = at(address(local), first * stride), at(address(out), first * size)
        _rows(table, count, given, stride, last - first, whole, size, into)
        for row in range(last - first + 1):
            for i in range(whole, size):
                total = 0.0
                for k in range(count):
                    total += given[row * stride + k] * table[whole * count + k * LANES + i - whole]
                into[row * size + i] = total
        first = last + 1


@inlined
def _rows(
    table: Pointer, count: int, given: Pointer, stride: int, last: int, whole: int, size: int, out: Pointer
) -> None:
    for column in range(0, whole, LANES):
        strip_product(zeros(), at(table, column * count), count, given, stride, last, at(out, column), size)


@inlined
def strip_product(
    base: Any, strip: Pointer, count: int, given: Pointer, stride: int, last: int, out: Pointer, size: int
) -> None:
    """Store base + given[row, :count] @ strip (count, lane) to out[row], for `AT_ONCE` rows.

    Rows past the `last` repeat it. Those of `given` lie `stride` apart, and those of `out` `size`.
    """
    r1, r2, r3, r4, r5 = min(1, last), min(2, last), min(3, last), min(4, last), min(5, last)
    q1, q2, q3 = at(given, r1 * stride), at(given, r2 * stride), at(given, r3 * stride)
    q4, q5 = at(given, r4 * stride), at(given, r5 * stride)
    a = b = c = d = e = f = base
    for k in range(count):
        mode = load(strip, k * LANES)
        a, b, c = a + given[k] * mode, b + q1[k] * mode, c + q2[k] * mode
        d, e, f = d + q3[k] * mode, e + q4[k] * mode, f + q5[k] * mode
    store(out, 0, a)
    store(out, r1 * size, b)
    store(out, r2 * size, c)
    store(out, r3 * size, d)
    store(out, r4 * size, e)
    store(out, r5 * size, f)
