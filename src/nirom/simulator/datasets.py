"""The layout of a run as an xarray dataset, the same for the full model and a surrogate."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from nirom._util.checks import Array
from nirom.parameters import Box

_VARIABLES = {
    "state": (("time", "dof"), "full state"),
    "reduced": (("time", "mode"), "reduced state"),
    "trusted": ((), "whether there is evidence that the tolerance holds for this run"),
    "diverged": ((), "whether the run blew up; its values are NaN from then on"),
}


def run_dataset(
    box: Box, mu: Array, times: Array, variables: Mapping[str, Any], outputs: Mapping[str, Array]
) -> xr.Dataset:
    """One run, or for `mu` (m, p) a batch with the leading dimension `run`."""
    lead = ("run",) if mu.ndim == 2 else ()
    data: dict[str, Any] = {"mu": ((*lead, "parameter"), mu, {"long_name": "parameter values"})}
    for name, values in variables.items():
        dimensions, long_name = _VARIABLES[name]
        data[name] = ((*lead, *dimensions), values, {"long_name": long_name})
    for name, values in outputs.items():
        data[name] = ((*lead, "time"), values, {"long_name": name})
    coordinates = {
        "time": ("time", times, {"long_name": "time"}),
        "parameter": ("parameter", list(box.names), {"long_name": "parameter name"}),
    }
    return xr.Dataset(data, coordinates)
