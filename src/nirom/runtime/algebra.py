"""A packed operator as kernels see it, and the dense algebra that they share."""

from typing import Any, NamedTuple

import numpy as np

from nirom.runtime.jit import heed_clock, in_numpy
from nirom.runtime.packed import padded
from nirom.runtime.simd import LANES, as_integers, at, load, store, total, zeros

Pointer = Any  # to float64, in compiled code


class Model(NamedTuple):
    """The record and tables of `packed.Packed`, and scratch memory that belongs to one call."""

    plan: Any
    integers: Any
    reals: Pointer
    work: Pointer
    width: int  # plan.width, as a value that the compiler can follow


def _combine(weights: Pointer, count: int, rows: Pointer, width: int, base: Pointer, out: Pointer) -> None:
    heed_clock()
    out[:width] = base[:width] + np.dot(weights[:count], rows[: count * width].reshape(count, width))


@in_numpy(_combine)
def combine(weights: Pointer, count: int, rows: Pointer, width: int, base: Pointer, out: Pointer) -> None:
    """out = base + sum_k weights[k] rows[k], for rows of `width` entries. `out` may be `base`."""
    for lane in range(0, width, LANES):
        a, b, c, d = load(base, lane), zeros(), zeros(), zeros()
        row, k = at(rows, lane), 0
        while k + 4 <= count:
            a = a + weights[k] * load(row, 0)
            b = b + weights[k + 1] * load(row, width)
            c = c + weights[k + 2] * load(row, 2 * width)
            d = d + weights[k + 3] * load(row, 3 * width)
            row, k = at(row, 4 * width), k + 4
        if k < count:
            a = a + weights[k] * load(row, 0)
        if k + 1 < count:
            b = b + weights[k + 1] * load(row, width)
        if k + 2 < count:
            c = c + weights[k + 2] * load(row, 2 * width)
        store(out, lane, (a + b) + (c + d))


def _add_product(
    base: Pointer, left: Pointer, right: Pointer, rows: int, count: int, width: int, out: Pointer
) -> None:
    size = rows * width
    product = left[:size].reshape(rows, width)[:, :count] @ right[: count * width].reshape(count, width)
    out[:size] = base[:size] + product.ravel()


@in_numpy(_add_product)
def add_product(
    base: Pointer, left: Pointer, right: Pointer, rows: int, count: int, width: int, out: Pointer
) -> None:
    """out = base + left[:, :count] right. The `rows` are a multiple of four, and all have `width` entries."""
    for row in range(0, rows * width, 4 * width):
        weights = at(left, row)
        for lane in range(0, width, LANES):
            given, into = at(base, row + lane), at(out, row + lane)
            a, b, c, d = load(given, 0), load(given, width), load(given, 2 * width), load(given, 3 * width)
            for k in range(count):
                vector = load(right, k * width + lane)
                a, b = a + weights[k] * vector, b + weights[width + k] * vector
                c, d = c + weights[2 * width + k] * vector, d + weights[3 * width + k] * vector
            store(into, 0, a)
            store(into, width, b)
            store(into, 2 * width, c)
            store(into, 3 * width, d)


@in_numpy(lambda x, size: x[: padded(size)].fill(0))
def clear(x: Pointer, size: int) -> None:
    for lane in range(0, size, LANES):
        store(x, lane, zeros())


@in_numpy(lambda x, width, out: np.copyto(out[:width], x[:width]))
def copy(x: Pointer, width: int, out: Pointer) -> None:
    for lane in range(0, width, LANES):
        store(out, lane, load(x, lane))


def _add_scaled(x: Pointer, factor: float, y: Pointer, width: int, out: Pointer) -> None:
    heed_clock()
    np.add(x[:width], factor * y[:width], out[:width])


@in_numpy(_add_scaled)
def add_scaled(x: Pointer, factor: float, y: Pointer, width: int, out: Pointer) -> None:
    """out = x + factor y."""
    for lane in range(0, width, LANES):
        store(out, lane, load(x, lane) + factor * load(y, lane))


@in_numpy(lambda x, width: np.dot(x[:width], x[:width]))
def squared_norm(x: Pointer, width: int) -> float:
    squares = zeros()
    for lane in range(0, width, LANES):
        squares = squares + load(x, lane) * load(x, lane)
    return total(squares)


def _shifted_inverse(columns: Pointer, shift: float, size: int, width: int, out: Pointer) -> None:
    given, inverse = (own[: size * width].reshape(size, width) for own in (columns, out))
    inverse[:] = 0
    try:
        inverse[:, :size] = np.linalg.inv(shift * np.eye(size) - given[:, :size])
    except np.linalg.LinAlgError:
        inverse[:] = np.nan


@in_numpy(_shifted_inverse, inline=False)
def shifted_inverse(columns: Pointer, shift: float, size: int, width: int, out: Pointer) -> None:
    """The columns of (shift I - J)^-1 from those of J, which are overwritten.

    Gauss-Jordan in place, with partial pivoting; a singular matrix gives NaN.
    """
    for lane in range(0, size * width, LANES):
        store(out, lane, -1.0 * load(columns, lane))
    for i in range(size):
        out[i * width + i] += shift
    swaps = as_integers(columns)
    for k in range(size):
        best, largest = k, 0.0
        for i in range(k, size):
            if abs(out[i * width + k]) > largest:
                best, largest = i, abs(out[i * width + k])
        swaps[k], scale, pivot = best, 1.0 / out[best * width + k], at(out, k * width)
        for lane in range(0, width, LANES):
            scaled = scale * load(out, best * width + lane)
            store(out, best * width + lane, load(pivot, lane))
            store(pivot, lane, scaled)
        for i in range(size):
            if i != k:
                row = at(out, i * width)
                factor = -row[k]
                add_scaled(row, factor, pivot, width, row)
                row[k] = factor * scale
        pivot[k] = scale
    for k in range(size - 1, -1, -1):
        for i in range(size if swaps[k] != k else 0):
            row = at(out, i * width)
            row[k], row[swaps[k]] = row[swaps[k]], row[k]
