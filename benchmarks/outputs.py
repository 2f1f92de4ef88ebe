"""The time to an output over the gallery, against SciPy's interpolation of that output itself."""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.stats import qmc

import nirom
from benchmarks.common import medians, random_parameters, times_as
from benchmarks.interpolation import KERNELS
from nirom.study import gallery
from nirom.study.tables import Table, duration, shown
from nirom.surrogate import contents_of

TRANSIENT = "sod", "brusselator", "porous", "membrane", "weld", "wall", "hump", "hill", "hydrogen"
CASES = {  # each problem's arguments and tolerance, as in config/gallery.yaml
    **{name: ({}, 1e-3) for name in TRANSIENT},
    "burgers2d": ({"cells": 50}, 1e-2),
    "battery": ({}, 3e-3),
    **{name: ({}, 1e-3) for name in ("bratu", "plate", "blocks")},
}
FACTORS = 1, 2, 4  # on nirom's runs, which SciPy gets until it is as accurate or meets the tolerance


def fastest_call(rom, name, times):
    """Return `function`, or for learned dynamics `integrate`, which does not integrate as tightly."""
    if rom.info["method"] != "dynamics":
        return rom.function(name, times)
    contents, k = contents_of(rom), rom.outputs.index(name)
    return lambda mu: rom.integrate(mu) @ contents.output_matrix[k] + contents.output_offset[k]


def race(problem, tolerance):
    rom, box = nirom.fit(problem, tolerance), problem.box
    name, times = rom.outputs[0], None if rom.steady else np.linspace(rom.t_initial, rom.t_final, 201)

    def solved(mus):
        return np.array([nirom.simulate(problem, mu)[name].values.ravel() for mu in mus])

    truths = solved(mus := random_parameters(problem, 20, 2))

    def error(call):
        gaps = np.array([call(mu).ravel() for mu in mus]) - truths
        return (np.linalg.norm(gaps, axis=1) / np.linalg.norm(truths, axis=1)).max()

    ours, values = fastest_call(rom, name, times), np.empty((0, truths.shape[1]))
    for count in rom.info["full_runs"] * np.array(FACTORS):
        unit, rivals = qmc.Sobol(box.axes, rng=0).random(count), []
        values = np.vstack([values, solved(box.from_unit(unit[len(values) :]))])
        for options in KERNELS:
            with suppress(ValueError, np.linalg.LinAlgError):  # too few points for the polynomial
                own = RBFInterpolator(unit, values, **options)
                rivals.append(lambda mu, own=own: own(box.to_unit(mu)[None]))
        if error(theirs := min(rivals, key=error)) <= max(tolerance, error(ours)):
            break
    seconds = medians({call: partial(call, mus[0]) for call in (ours, theirs)}, 21)
    cells = [
        [str(runs), shown(error(call)), duration(seconds[call])]
        for call, runs in ((ours, rom.info["full_runs"]), (theirs, count))
    ]
    return [*cells[0], *cells[1], times_as(seconds[theirs] / seconds[ours])]


def run():
    rows = []
    for name, (arguments, tolerance) in CASES.items():
        try:
            rows.append([name, *race(getattr(gallery, name)(**arguments), tolerance)])
        except (nirom.NiromError, ModuleNotFoundError) as missing:
            print(f"{name} is left out: {missing}")
    header = ["problem", "runs", "error", "time", "SciPy's runs", "error", "time", "ratio"]
    yield Table("To the first output", header, rows)
