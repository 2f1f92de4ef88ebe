"""The layout of a run as an xarray dataset, the same for the full model and a surrogate."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from nirom._util.checks import Array, Indices
from nirom.parameters import Box

_VARIABLES = {
    "mu": (("parameter",), "parameter values"),
    "state": (("time", "dof"), "full state"),
    "reduced": (("time", "mode"), "reduced state"),
    "trusted": ((), "whether there is evidence that the tolerance holds for this run"),
    "diverged": ((), "whether the run blew up; its values are NaN from then on"),
}
# The public `copy` rebuilds each index, which takes longer than all the rest of a small prediction.
_REPLACES = hasattr(xr.Variable, "_replace") and {"_replace", "_variables"} <= set(dir(xr.Dataset))


def run_dataset(
    box: Box,
    mu: Array,
    times: Array,
    variables: Mapping[str, Any],
    outputs: Mapping[str, Array],
    unknowns: Indices | None = None,
    inputs: Mapping[str, Array] | None = None,
) -> xr.Dataset:
    """One run, or for `mu` (m, p) a batch along `run`. `unknowns` label part of a state.

    Filling the copy of a blank dataset takes a fraction of the time that making one does.
    """
    data = {"mu": mu, **variables, **outputs, **(inputs or {})}
    shapes = tuple([(name, values.shape) for name, values in data.items()])
    labels = None if unknowns is None else unknowns.tobytes()
    blank = _blank(box.names, times.tobytes(), labels, shapes, tuple(inputs or ()))
    if not _REPLACES:
        return blank.copy(data=data)
    return blank._replace(
        {
            name: variable._replace(data=np.asarray(data[name])) if name in data else variable._replace()
            for name, variable in blank._variables.items()
        }
    )


@lru_cache(maxsize=8)
def _blank(
    names: tuple[str, ...], times: bytes, unknowns: bytes | None, shapes: tuple, inputs: tuple
) -> xr.Dataset:
    """Its coordinates are shared by all its copies, so they cannot be written."""
    lead, data = ("run",) if len(shapes[0][1]) == 2 else (), {}
    for name, shape in shapes:
        dimensions, long_name = _VARIABLES.get(name, (("time",), name))
        attributes = {"long_name": long_name} | ({"role": "input"} if name in inputs else {})
        data[name] = ((*lead, *dimensions), np.broadcast_to(0.0, shape), attributes)
    coordinates = {
        "time": ("time", np.frombuffer(times), {"long_name": "time"}),
        "parameter": ("parameter", np.array(names, str), {"long_name": "parameter name"}),
    }
    if unknowns:
        coordinates["dof"] = (
            "dof",
            np.frombuffer(unknowns, np.int64),
            {"long_name": "number of the unknown"},
        )
    return xr.Dataset(data, coordinates)
