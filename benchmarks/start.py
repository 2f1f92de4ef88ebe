"""What the first calls cost: a new process with an empty cache, and one run through `sweep`."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

import nirom
from benchmarks.common import HEAT, MU, medians, recipe, times_as
from nirom.study import gallery
from nirom.study.tables import Table, duration

OPEN = "import sys, xarray; xarray.load_dataset(sys.argv[1])"
PREDICT = """import sys, nirom
rom = nirom.load(sys.argv[1])
rom.predict([sum(ends) / 2 for ends in rom.parameters.values()]).state.values"""


def seconds_of(code, cache, *arguments):
    """Time a new process as a user starts it. Any compiler that it leaves behind is then waited for."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NIROM_COMPILE": "auto"}
    command, start = [sys.executable, "-c", code, *map(str, arguments)], time.perf_counter()
    subprocess.run(command, env=environment, cwd=cache.parent, stdout=subprocess.DEVNULL, check=True)
    seconds = time.perf_counter() - start
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("NUMBA_CACHE_DIR") == str(cache):
                process.wait()
    return seconds


def row(title, pairs):
    ours, floor = np.transpose(pairs)
    return [title, duration(np.median(ours)), duration(np.median(floor)), times_as(np.median(ours / floor))]


def run():
    roms = {
        "`heat2d`, an interpolation": nirom.fit(HEAT),
        "`burgers`, an interpolation with time windows": nirom.fit(nirom.problems.burgers(), 2e-3),
        "`heat2d`, learned dynamics": nirom.fit(HEAT, method="dynamics"),
        "`heat2d`, the paper's random forest": recipe("random_forest")[0],
        "`bratu`, a steady equation": nirom.fit(gallery.bratu()),
    }
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    first_fit = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    with TemporaryDirectory() as name:
        path, rows = Path(name, "model.nc"), []
        for k, (title, rom) in enumerate(roms.items()):
            rom.save(path)
            caches = [Path(name, f"cache_{k}_{turn}") for turn in range(5)]
            rows.append(
                row(title, [[seconds_of(code, own, path) for code in (PREDICT, OPEN)] for own in caches])
            )
        yield Table(
            "A new process, empty cache", ["model", "load and predict", "xarray opens it", "ratio"], rows
        )

        caches = [Path(name, f"cache_{turn}") for turn in range(3)]
        turns = np.array([[seconds_of(first_fit, own) for _ in range(3)] for own in caches])
        yield Table(
            "The README's first fit", ["", "cold", "warm", "ratio"], [row("a whole process", turns[:, ::2])]
        )

    rows, times = [], np.linspace(0, HEAT.t_final, 201)
    for title in ("`heat2d`, an interpolation", "`heat2d`, learned dynamics"):
        rom = roms[title]
        found = medians({0: partial(rom.integrate, MU, times=times), 1: partial(rom.sweep, MU, times)}, 31)
        rows.append([title, *map(duration, (found[0], found[1], found[1] - found[0]))])
    yield Table("One run at 201 times", ["model", "`integrate`", "`sweep`", "more"], rows)
