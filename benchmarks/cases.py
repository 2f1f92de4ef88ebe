"""Real solvers: the examples in OpenFOAM and CalculiX, runs on their own points, and reading a folder."""

import os
import shutil
import subprocess
import tempfile
import time
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import ClassVar

import numpy as np
import pyvista as pv
from numpy.polynomial import chebyshev
from scipy.interpolate import RBFInterpolator
from smithers.dataset import GraetzDataset

import nirom
from benchmarks.common import in_new_process, random_parameters
from nirom._util import metrics
from nirom.configuration.building import build
from nirom.configuration.checking import checked
from nirom.configuration.reading import read_config
from nirom.io.templates import filled, values_of
from nirom.study.tables import Table, duration, shown

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
FRESH = 10
READ = """
import sys, time, glob, pyvista, nirom.io.stored_runs
files, start = sorted(glob.glob(sys.argv[1] + "/*.vtu")), time.perf_counter()
if sys.argv[2] == "nirom":
    nirom.io.stored_runs.stored_problem([{"file": f, "mu": [k]} for k, f in enumerate(files)], steady=True)
else:
    kept = [(mesh["T"], mesh["U"]) for mesh in map(pyvista.read, files)]
result = time.perf_counter() - start
"""


class Noted(nirom.Case):
    """A case that notes the parameters of its runs."""

    runs: ClassVar[list] = []

    def __call__(self, mu, times=None):
        self.runs.append(mu)
        return super().__call__(mu, times)


def solver_alone(case, commands, box, mu, folder):
    """Return the seconds of one run's commands without nirom. Copying the case is off the clock."""
    copy = Path(shutil.copytree(case, tempfile.mkdtemp(dir=folder), dirs_exist_ok=True))
    for file in filter(Path.is_file, copy.rglob("*")):
        file.write_text(filled(file.read_text(), values_of(box, mu)))
    start = time.perf_counter()
    with (copy / "log").open("w") as log:
        for words in commands:
            subprocess.run(words, cwd=copy, stdout=log, stderr=log, check=True)
    return time.perf_counter() - start


def fitted(example, folder, flags=()):
    """Return an example's problem and surrogate, the time of its runs alone, and that of the whole fit."""
    config = checked(read_config(EXAMPLES / example / "nirom.yaml"))
    (spec,) = config["problems"].values()
    case, commands = (
        EXAMPLES / example / spec["case"],
        [[*spec["commands"][0], *flags], *spec["commands"][1:]],
    )
    solver = Noted(case, commands, spec["results"], calls=tempfile.mkdtemp(dir=folder))
    problem, start = replace(build(spec, folder), solve=solver), time.perf_counter()
    Noted.runs.clear()
    rom = nirom.fit(problem, config["tolerance"])
    whole = time.perf_counter() - start
    return (
        problem,
        rom,
        sum(solver_alone(case, commands, problem.box, mu, folder) for mu in Noted.runs),
        whole,
    )


def errors_of(fields, truth):
    """Return the time-averaged relative errors of U and p."""
    pairs = [
        [np.reshape(own[name], (truth.time.size, -1)) for own in (fields, {name: truth[name].values})]
        for name in ("U", "p")
    ]
    return [metrics.worst_field_error(*pair, truth.time.values, {"": slice(None)}) for pair in pairs]


def polynomial(problem, counts):
    """Return the interpolation through a grid of Chebyshev points, in log(nu) and the speed of the lid."""
    ends = np.array([np.log([0.001, 0.01]), [0.5, 1.5]])
    nodes, degrees = np.array(list(product(*map(chebyshev.chebpts2, counts)))), np.subtract(counts, 1)
    runs = [
        nirom.simulate(problem, np.clip([np.exp(a), b], problem.box.lower, problem.box.upper))
        for a, b in ends.mean(axis=1) + nodes * np.ptp(ends, axis=1) / 2
    ]
    inverse = np.linalg.inv(chebyshev.chebvander2d(*nodes.T, degrees))

    def predict(mu):
        unit = ([np.log(mu[0]), mu[1]] - ends.mean(axis=1)) / np.ptp(ends, axis=1) * 2
        weights = chebyshev.chebvander2d(*unit, degrees)[0] @ inverse
        return {name: np.tensordot(weights, [run[name].values for run in runs], 1) for name in ("U", "p")}

    return predict


def cavity(folder, costs):
    problem, rom, *seconds = fitted("cavity", folder)
    costs.append(("cavity", rom, *seconds))
    truths = [nirom.simulate(problem, mu) for mu in random_parameters(problem, FRESH, 1)]
    models = {
        "nirom, given 1e-3": (
            rom.info["full_runs"],
            lambda mu: {k: v.values for k, v in rom.predict(mu).items()},
        ),
        **{
            f"polynomial on {a} × {b} Chebyshev points": (a * b, polynomial(problem, (a, b)))
            for a, b in ((5, 3), (7, 5))
        },
    }
    rows = [
        [
            name,
            str(runs),
            *map(shown, np.max([errors_of(predict(own.mu.values), own) for own in truths], axis=0)),
        ]
        for name, (runs, predict) in models.items()
    ]
    return Table("The cavity", ["model", "runs", "worst error of U", "of p"], rows)


def plate(folder, costs):
    rows = []
    for name, flags in (("the same cells", ("-setnumber", "mapped", "1")), ("meshed anew", ())):
        problem, rom, *seconds = fitted("plate", folder, flags)
        costs.append((f"plate, {name}", rom, *seconds))
        mus = random_parameters(problem, FRESH, 1)
        runs, peaks = rom.sweep(mus), [nirom.simulate(problem, mu).peak.item() for mu in mus]
        worst = np.abs(runs.peak.values / peaks - 1).max()
        rows.append(
            [name, str(rom.info["full_runs"]), shown(worst), f"{runs.trusted.sum().item()} of {FRESH}"]
        )
    return Table("The plate", ["mesh", "runs", "worst error of the peak", "trusted"], rows)


def graetz(count=40):
    """The first runs are learned from, and the others test. Each rival has its best kernel on those."""
    data = GraetzDataset()
    mus, states, points = data.params, data.snapshots, np.load(Path(data.data_directory, "points.npy"))
    cells = np.asarray(data.faces)
    runs = [
        {"mu": mu, "state": {"mesh": (own, cells), "T": state}}
        for mu, own, state in zip(mus, points, states, strict=True)
    ]
    rom, unit = nirom.fit(snapshots=runs[:count], steady=True), (mus - mus.min(axis=0)) / np.ptp(mus, axis=0)

    within = ((mus[:count].min(axis=0) <= mus) & (mus <= mus[:count].max(axis=0))).all(axis=1)[count:]

    def scored(found):
        errors = np.linalg.norm(found - states[count:], axis=1) / np.linalg.norm(states[count:], axis=1)
        return errors.max(), errors[within].max(), np.median(errors)

    kernels = ("linear", "thin_plate_spline", "cubic", "quintic")
    found = {
        "nirom": scored(rom.predict(mus[count:])["T"].values),
        "`RBFInterpolator`": min(
            scored(RBFInterpolator(unit[:count], states[:count], kernel=own)(unit[count:])) for own in kernels
        ),
    }
    rows = [[name, *map(shown, own[::-1])] for name, own in found.items()]
    return Table(
        f"`graetz` from {count} runs",
        ["model", "median error", "worst within the runs' ranges", "worst"],
        rows,
    )


def reading(folder, count=200, turns=3):
    mesh = pv.ImageData(dimensions=(51, 51, 41)).cast_to_unstructured_grid()
    centres = np.array(mesh.cell_centers().points)
    for k in range(count):
        mesh.cell_data["U"] = np.sin(centres * (1 + k / count) / 10)
        mesh.cell_data["T"] = mesh["U"].prod(axis=1)
        mesh.save(folder / f"{k:03d}.vtu")
    found = np.median(
        [[in_new_process(READ, folder, own) for own in ("nirom", "pyvista")] for _ in range(turns)], axis=0
    )
    rows = [
        [name, duration(own[0]), f"{own[0] / found[1, 0]:.2f}×", f"{own[1]:,.0f} MB"]
        for name, own in zip(("nirom", "PyVista alone"), found, strict=True)
    ]
    return Table(f"Reading {count} runs of 100,000 cells", ["reader", "time", "ratio", "peak memory"], rows)


def run():
    os.environ.setdefault("WM_PROJECT_DIR", "/usr/share/openfoam")
    yield graetz()
    with tempfile.TemporaryDirectory() as name:
        yield reading(folder := Path(name))
        costs = []
        for programs, table in ((("icoFoam",), cavity), (("gmsh", "ccx"), plate)):
            if all(map(shutil.which, programs)):
                yield table(folder, costs)
            else:
                print(f"The {table.__name__} is left out, as it needs {' and '.join(programs)}.")
        rows = [
            [name, duration(solver), duration(whole), f"{whole / solver - 1:.1%}"]
            for name, _, solver, whole in costs
        ]
        yield Table("The time of a fit", ["case", "the solver", "the whole fit", "added"], rows)
