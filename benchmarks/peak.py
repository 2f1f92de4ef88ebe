"""How far the polynomial and kernel loops are from the core's arithmetic peak."""

from functools import partial

import numba
import numpy as np

from benchmarks.common import HEAT, MU, random_parameters, recipe
from nirom.runtime.jit import compiler
from nirom.runtime.simd import address, load_wide, total
from nirom.study.tables import Table
from nirom.study.timing import interleaved

EVALUATIONS, MODES, ROUNDS = 800, 6, 200_000
# Useful operations in one evaluation: no padding is counted.
STAGE = 6 * MODES  # scaling the state, and RK4's two updates
QUADRATIC = 21 + 2 * 27 * MODES + STAGE
KERNELS = 500 * (2 * MODES + 1 + 24 + 2 * MODES) + STAGE  # the exponent, the exponential, the weights
compiler()  # so that Numba knows the vectors


@numba.njit(nogil=True, fastmath={"contract"})
def multiply_adds(values, rounds):
    """96 independent chains of multiply-adds, all in registers."""
    a, b, c = load_wide(address(values), 0), load_wide(address(values), 32), load_wide(address(values), 64)
    factor, term = values[0], values[1]
    for _ in range(rounds):
        a, b, c = a * factor + term, b * factor + term, c * factor + term
    return total(a + b + c)


def run():
    sindy, vkoga, mus = recipe("sindy")[0], recipe("vkoga")[0], random_parameters(HEAT, 4000, 0)
    work = {
        "independent multiply-adds: the peak": (
            partial(multiply_adds, np.full(96, 0.5), ROUNDS),
            2 * 96 * ROUNDS,
        ),
        "quadratic in 6 modes, one run": (partial(sindy.integrate, MU, "rk4", 200), EVALUATIONS * QUADRATIC),
        "quadratic in 6 modes, a batch": (
            partial(sindy.integrate, mus, "rk4", 200, threads=1),
            len(mus) * EVALUATIONS * QUADRATIC,
        ),
        "500 kernels in 6 modes, one run": (partial(vkoga.integrate, MU, "rk4", 200), EVALUATIONS * KERNELS),
    }
    times = interleaved({name: call for name, (call, _) in work.items()}, 21)
    rates = {name: operations / np.median(times[name]) / 1e9 for name, (_, operations) in work.items()}
    peak = next(iter(rates.values()))
    rows = [[name, f"{rate:.1f}", f"{rate / peak:.0%}"] for name, rate in rates.items()]
    yield Table("Arithmetic peak", ["loop, through integrate", "Gflop/s", "of the peak"], rows)
