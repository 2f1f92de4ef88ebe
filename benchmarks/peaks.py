"""What an extreme costs beside a linear output, on the gallery's weld."""

from dataclasses import replace
from functools import partial

import numpy as np

import nirom
from benchmarks.common import medians
from nirom.study import gallery
from nirom.study.tables import Table, duration
from nirom.surrogate import contents_of


def run():
    weld, mu, times = gallery.weld(), np.array([[3.1, 6.2]]), np.linspace(0, 1, 201)
    peak = replace(weld, outputs={"peak": {"max": "state"}})
    roms = {
        "the mean, from a fit of the field": nirom.fit(weld),
        "the peak, from a fit of the field": nirom.fit(peak),
        "the peak, from a fit for it alone": nirom.fit(peak, {"peak": 1e-3}),
    }
    calls = {
        (name, k): partial(rom.sweep, mu, own)
        for name, rom in roms.items()
        for k, own in enumerate((None, times))
    }
    found = medians(calls)
    rows = [
        [
            name,
            str(rom.info["full_runs"]),
            str(sum(len(own.offsets) for own in contents_of(rom).peaks) or "–"),
            *(duration(found[name, k]) for k in range(2)),
        ]
        for name, rom in roms.items()
    ]
    yield Table("One run through `sweep`", ["output", "runs", "cells", "at `t_final`", "at 201 times"], rows)
