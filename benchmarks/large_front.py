"""A shock over 250 x 250 cells, from nine stored runs: errors, memory, and `predict` against its floor."""

from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.interpolate import RBFInterpolator

import nirom
from benchmarks.common import in_new_process, medians, times_as
from nirom.study import gallery
from nirom.study.tables import Table, duration

PROBLEM, TIMES = gallery.burgers2d(), np.linspace(0, 25, 101)
GRID = np.array(list(product(*(np.linspace(*ends, 3) for ends in PROBLEM.parameters.values()))))
TESTS = (4.56, 0.019), (5.19, 0.026)
FIT = """import sys, warnings, nirom, psutil
from benchmarks.large_front import GRID, PROBLEM, TIMES
warnings.simplefilter("ignore")
names = list(PROBLEM.parameters)
runs = [{"mu": dict(zip(names, mu)), "times": TIMES, "state": PROBLEM.solve(mu, TIMES)} for mu in GRID]
result = psutil.Process().memory_info().rss / 1e6
nirom.fit(snapshots=runs, tolerance=1e-3).save(sys.argv[1])"""


def solved(mu):
    return np.hstack([field.reshape(len(TIMES), -1) for field in PROBLEM.solve(np.array(mu), TIMES).values()])


def run():
    with TemporaryDirectory() as folder:
        before, peak = in_new_process(FIT, path := Path(folder, "rom.nc"))
        rom, size = nirom.load(path), path.stat().st_size
    cells = [
        str(rom.modes),
        duration(rom.info["fit_seconds"]),
        f"{peak - before:,.0f} MB",
        f"{size / 1e6:.0f} MB",
    ]
    yield Table("The fit", ["modes", "time", "memory beside the runs", "file"], [cells])

    runs, truths = np.array([solved(mu) for mu in GRID]), [solved(mu) for mu in TESTS]
    weights = RBFInterpolator(PROBLEM.box.to_unit(GRID), np.eye(len(GRID)), kernel="cubic", degree=2)
    ways = {
        "`predict`": lambda mu: rom.predict(mu, TIMES).state.values,
        "`predict` in single precision": lambda mu: rom.predict(mu, TIMES, dtype="float32").state.values,
        "`RBFInterpolator`, of whole runs": lambda mu: np.tensordot(
            weights(PROBLEM.box.to_unit(np.array([mu])))[0], runs, 1
        ),
    }
    calls = {name: partial(way, TESTS[0]) for name, way in ways.items()}
    seconds = medians(calls | {"fill": partial(np.full, truths[0].shape, 1.0)}, 21)
    rows = [["filling such an array", "", "", duration(seconds["fill"]), ""]]
    for name, way in ways.items():
        errors = [
            np.linalg.norm(way(mu) - x) / np.linalg.norm(x) for mu, x in zip(TESTS, truths, strict=True)
        ]
        ratio = times_as(seconds[name] / seconds["fill"])
        rows.append([name, *(f"{own:.2%}" for own in errors), duration(seconds[name]), ratio])
    yield Table("The whole run", ["", *(f"error at {mu}" for mu in TESTS), "time", "over the fill"], rows)
