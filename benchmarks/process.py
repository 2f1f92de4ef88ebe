"""What a sweep of a million parameters costs a whole process."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import nirom
from benchmarks.common import HEAT, in_new_process
from nirom.study.tables import Table

SWEEP = """import sys, numpy, nirom
mu = numpy.random.default_rng(0).uniform(9, 10, (10**6, 2))
runs = nirom.load(sys.argv[1]).sweep(mu, numpy.linspace(0, 2, 21))
result = bool(runs.trusted.all())"""


def run():
    with TemporaryDirectory() as folder:
        nirom.fit(HEAT, tolerance=1e-3).save(path := Path(folder) / "rom.nc")
        start = time.perf_counter()
        trusted, megabytes = in_new_process(SWEEP, path)
        seconds = time.perf_counter() - start
    assert trusted
    row = ["a million runs, an output at 21 times, all cores", f"{seconds:.1f} s", f"{megabytes:.0f} MB"]
    yield Table("A new process", ["task", "time", "peak memory"], [row])
