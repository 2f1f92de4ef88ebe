"""The compiled loops of the paper's models on heat2d, through the public `integrate`."""

from functools import partial

import numpy as np

from benchmarks.common import HEAT, MU, python_rk4, ratio_row, recipe
from nirom.fom import simulation
from nirom.fom.calls import Simulator
from nirom.study.tables import LABELS, Table

HEADER = ["ours", "baseline", "ratio", "target"]


def ours(model, integrator="rk4", steps=200):
    return partial(recipe(model)[0].integrate, MU, integrator, steps)


def run():
    rows = []
    for model in ("svr2", "svr3", "svr_rbf", "random_forest", "boosting", "knn"):
        loop = partial(python_rk4, recipe(model)[1], MU)
        np.testing.assert_allclose(ours(model)(), loop(), atol=1e-8)
        rows.append(ratio_row(LABELS[model], ours(model), loop, 50 if model == "knn" else 200, 5))
    yield Table("Against a loop over scikit-learn, to the same reduced trajectory", ["RK4", *HEADER], rows)

    rows = []
    for model, how, target in (
        ("sindy", ("rk4", 200), 300),
        ("svr2", ("rk4", 200), 300),
        ("vkoga", ("rk4", 200), 20),
        ("sindy", ("be_newton", 800), 2000),
    ):
        full = partial(simulation.run, Simulator(HEAT), np.array(MU), *how)
        rows.append(ratio_row(f"{LABELS[model]}, {LABELS[how[0]]}", ours(model, *how), full, target))
    title = (
        "A reduced step against a full one in NumPy: a guard on our loops, and no speed-up, as errors differ"
    )
    yield Table(title, ["same scheme and steps", *HEADER], rows)
