"""What a whole process costs: starting up, and a sweep of a million parameters."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import nirom
from benchmarks.common import HEAT, in_new_process, verdict
from nirom.study.tables import Table

FIRST = "import sys, nirom\nresult = bool(nirom.load(sys.argv[1]).predict([9.5, 9.5]).trusted)"
SWEEP = """import sys, numpy, nirom
mu = numpy.random.default_rng(0).uniform(9, 10, (10**6, 2))
runs = nirom.load(sys.argv[1]).sweep(mu, numpy.linspace(0, 2, 21))
result = bool(runs.trusted.all())"""


def timed(code, path):
    start = time.perf_counter()
    trusted, megabytes = in_new_process(code, path)
    assert trusted
    return time.perf_counter() - start, megabytes


def run():
    with TemporaryDirectory() as folder:
        path = Path(folder) / "rom.nc"
        nirom.fit(HEAT, tolerance=1e-3).save(path)
        first, memory = np.median([timed(FIRST, path) for _ in range(7)], axis=0)
        sweep, sweep_memory = timed(SWEEP, path)
    rows = [
        [
            "start, load and predict, warm cache",
            f"{first:.2f} s",
            f"{memory:.0f} MB",
            verdict(first < 2, "2 s"),
        ],
        [
            "a million runs, an output at 21 times, all cores",
            f"{sweep:.1f} s",
            f"{sweep_memory:.0f} MB",
            verdict(sweep_memory < 1000, "1 GB"),
        ],
    ]
    yield Table("A new process", ["task", "time", "peak memory", "target"], rows)
