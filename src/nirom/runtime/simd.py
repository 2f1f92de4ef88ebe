"""Pointers and short vectors, in which the kernels of this package are written.

Numba leaves loops of five or six entries, and any loop that calls `exp`, scalar. These functions spell the
vectors out. Here they are in NumPy, where a pointer is the rest of a flat array. `compiler` has each as LLVM.
"""

import ctypes
from typing import Any

import numpy as np

LANES = 8
WIDE = 32  # four vectors side by side, to keep a long chain of operations from waiting on itself
LEAST_EXPONENT = -500.0
SATURATED = 100.0  # an exponent from which `tanh2` is 1

_MEMORY = ctypes.c_double * 2**40  # as seen from some address; no more is touched than a kernel indexes


def address(array: Any) -> Any:
    """Return a pointer to the first entry of a contiguous array, which the caller keeps alive."""
    return array.reshape(-1)


def at(pointer: Any, offset: Any) -> Any:
    """Return pointer + offset."""
    return pointer[offset:] if offset >= 0 else pointer_to(pointer.ctypes.data + 8 * offset)


def aligned(pointer: Any) -> Any:
    """Return the next multiple of 64 bytes, where that is faster."""
    return pointer


def as_integers(pointer: Any) -> Any:
    """Return the same memory, as int64."""
    return pointer.view(np.int64)


def pointer_to(number: Any) -> Any:
    """Return the doubles at that address, which the caller keeps alive."""
    return np.ctypeslib.as_array(_MEMORY.from_address(int(number)))


def call(function: int, pointer: Any) -> None:
    """Call the `void function(double *)` at that address."""
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(function)(pointer.ctypes.data)


def load(pointer: Any, offset: Any) -> Any:
    """Return a vector, which a kernel must be done with before it stores to the same place."""
    return pointer[offset : offset + LANES]


def load_wide(pointer: Any, offset: Any) -> Any:
    return pointer[offset : offset + WIDE]


def store(pointer: Any, offset: Any, vector: Any) -> None:
    pointer[offset : offset + len(vector)] = vector


def zeros() -> Any:
    return np.zeros(LANES)


def total(vector: Any) -> Any:
    """Return the sum of the entries."""
    return np.add.reduce(vector)


def exp2(vector: Any) -> Any:
    """Return 2^x for x < 1000. NaN stays NaN, and x counts as at least LEAST_EXPONENT, to avoid denormals."""
    return np.exp2(np.maximum(vector, LEAST_EXPONENT))


def tanh2(vector: Any) -> Any:
    """Return (2^x - 1) / (2^x + 1), which is the hyperbolic tangent of x ln(2) / 2."""
    return np.tanh(np.log(2) / 2 * vector)
