"""The offline stage against the number of unknowns, and the memory of the streamed POD."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import nirom
from benchmarks.common import HEAT, in_new_process, verdict
from nirom.io.writing import write_netcdf
from nirom.study.tables import Table

STAGES = """import sys, time, numpy, nirom
from nirom.regression.training import train
from nirom.study import offline
problem, result = nirom.problems.heat2d(int(sys.argv[1])), []
def timed(function, *arguments):
    start = time.perf_counter()
    value = function(*arguments)
    result.append(time.perf_counter() - start)
    return value
basis = timed(offline.basis_dataset, problem, offline.open_runs(sys.argv[3:]), 6)
if sys.argv[2] == "all":
    design = offline.design_dataset(basis, 1000, numpy.random.default_rng(0))
    timed(train, "vkoga", offline.as_samples(timed(offline.samples_dataset, problem, basis, design)))"""


def write_runs(nodes, folder):
    """The corner runs of the 51 x 51 grid, interpolated to `nodes`: the simulator's own cost is not ours."""
    coarse, fine = np.linspace(0, 1, 51), np.linspace(0, 1, nodes)[1:-1]
    stretch = RegularGridInterpolator([coarse], np.eye(51), "cubic")(fine[:, None])[:, 1:-1]
    for index, corner in enumerate([(9, 9), (9, 10), (10, 9), (10, 10)]):
        run = nirom.simulate(HEAT, corner)
        states = (stretch @ run.state.values.reshape(-1, 49, 49) @ stretch.T).reshape(201, -1)
        write_netcdf(run.drop_vars("state").assign(state=(("time", "dof"), states)), folder / f"{index}.nc")
        yield folder / f"{index}.nc"


def run():
    rows = []
    for nodes in (51, 202, 502):
        unknowns = (nodes - 2) ** 2
        with TemporaryDirectory() as folder:
            files = list(write_runs(nodes, Path(folder)))
            memory = in_new_process(STAGES, nodes, "pod", *files)[1]
            seconds = in_new_process(STAGES, nodes, "all", *files)[0]
        allowed = 8e-6 * unknowns * (2 * 201 + 6) + 500
        per_unknown = f"{1e6 * sum(seconds) / unknowns:.0f} µs"
        rows.append(
            [
                f"{unknowns:,}",
                *(f"{s:.2f} s" for s in seconds),
                per_unknown,
                f"{memory:.0f} MB",
                verdict(memory < allowed, f"{allowed:.0f} MB"),
            ]
        )
    header = [
        "unknowns",
        "POD of 804 snapshots",
        "1000 samples",
        "VKOGA",
        "all, per unknown",
        "peak memory of POD",
        "target",
    ]
    yield Table("Offline cost", header, rows)
