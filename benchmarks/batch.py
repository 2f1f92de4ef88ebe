"""Ten thousand parameters in one call, on one thread and on two."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks.common import HEAT, random_parameters, ratio_row, recipe
from benchmarks.peak import multiply_adds
from nirom.study.tables import Table

BATCH, SINGLES, REPEATS = 10_000, 1000, 41


def arithmetic(threads):
    """Work that shares nothing: its gain from a second thread is the most that the machine gives."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(multiply_adds, np.full((2, 96), 0.5), [10**7] * 2))


def run():
    rom, mus, rows = recipe("sindy")[0], random_parameters(HEAT, BATCH, 0), []
    for integrator, targets in (("rk4", (3, 1.7)), ("auto", (0, 0))):
        one, two = (partial(rom.integrate, mus, integrator, 200, threads=threads) for threads in (1, 2))

        def singles(integrator=integrator):
            for mu in mus[:SINGLES]:
                rom.integrate(mu, integrator, 200)

        name = f"{integrator}: a batch, against single calls"
        rows.append(ratio_row(name, one, singles, targets[0], REPEATS, (BATCH, SINGLES)))
        rows.append(
            ratio_row(
                f"{integrator}: two threads, against one", two, one, targets[1], REPEATS, (BATCH, BATCH)
            )
        )
    control = partial(arithmetic, 2), partial(arithmetic, 1)
    rows.insert(2, ratio_row("bare arithmetic: two threads, against one", *control, 0, REPEATS))
    yield Table("Batches", ["SINDy, 10,000 parameters, per run", "ours", "baseline", "ratio", "target"], rows)
