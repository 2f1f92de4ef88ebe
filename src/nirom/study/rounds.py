"""A fit whose full runs are jobs of their own.

Each round does the fit again from its store, up to the first runs that are not there, and writes an order
for each. The round that lacks none writes the model.
"""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from nirom.errors import warn
from nirom.fom.calls import Findings
from nirom.fom.dispatch import RunsWanted
from nirom.fom.orders import Order, fulfil
from nirom.fom.store import Store
from nirom.inputs.waveforms import Drive
from nirom.io.writing import write_text
from nirom.problem import Problem
from nirom.sources.opening import LATER
from nirom.surrogate import Surrogate

MODEL = "model.nc"


def one_round(fitting: Callable[..., Surrogate], folder: Path) -> None:
    """`fitting` is `fit`, with all its arguments but the executor."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        fitting(executor=LATER).save(folder / MODEL)
    except RunsWanted as wanted:
        for order in wanted.orders:
            drive = order.drive and order.drive.stated()
            content = {"fit": wanted.fit, "order": {**asdict(replace(order, drive=None)), "drive": drive}}
            write_text(json.dumps(content, default=np.ndarray.tolist), folder / f"{order.key}.json")
        print(f"{len(wanted.orders)} more runs are wanted.")


def one_run(problem: Problem, file: Path, folder: Path) -> str:
    """Carry out the order in `file`, into the store in `folder`. A failure is the fit's to deal with."""
    content = json.loads(file.read_bytes())
    given, store = content["order"], Store(folder, problem, content["fit"])
    arrays = {name: np.array(given[name], float) for name in ("mu", "times")}
    drive = Drive.of(given["drive"]) if given.get("drive") else None
    order = Order(**{**given, **arrays, "known": Findings(**given["known"]), "drive": drive})
    if not store.has(order):
        store.keep(order, delivery := fulfil(problem, order))
        if delivery.failure:
            warn(str(delivery.failure))
    return json.dumps(problem.box.named(order.mu))
