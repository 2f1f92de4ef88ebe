"""k nearest neighbours. There is nothing to train; scikit-learn's is the reference `predict`."""

from functools import cache
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.models.forms import Neighbours
from nirom.regression.training import Settings, Trained


def nearest(z: Array, y: Array, settings: Settings, seed: int) -> Trained:
    count = settings["neighbours"]
    if count > len(z):
        raise InputError(f"{count} neighbours were asked for, but there are only {len(z)} samples.")

    @cache
    def reference() -> Any:
        from sklearn.neighbors import KNeighborsRegressor

        return KNeighborsRegressor(count, weights=settings["weights"], algorithm="kd_tree").fit(z, y)

    form = Neighbours(z, y, np.array(count), np.array(settings["weights"] == "distance"))
    return Trained(form, lambda queries: reference().predict(queries))
