"""The layout of a run as an xarray dataset, the same for the full model and a surrogate."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nirom._util.checks import Array, Indices
from nirom.geometry.labelled import POINTS, Geometry
from nirom.geometry.meshes import CELL, POINT
from nirom.parameters import Box

_VARIABLES = {
    "mu": (("parameter",), "parameter values"),
    "state": (("time", "dof"), "full state"),
    "reduced": (("time", "mode"), "reduced state"),
    "trusted": ((), "whether there is evidence that the tolerance holds for this run"),
    "estimated_error": (("time",), "estimated error of this run, over what is allowed"),
    "diverged": ((), "whether the run blew up, which leaves NaN in its values"),
}
# The public `copy` rebuilds each index, which takes longer than all the rest of a small prediction.
# So xarray's private fields are filled in, if they are just those that we know.
_KNOWN = {"_replace", "_variables"} <= set(dir(xr.Dataset)) and {
    slot for kind in xr.IndexVariable.__mro__ for slot in vars(kind).get("__slots__", ())
} == {"_attrs", "_data", "_dims", "_encoding"}


def run_dataset(
    box: Box,
    mu: Array,
    times: Array | None,
    variables: Mapping[str, Any],
    geometry: Geometry,
    unknowns: Indices | None = None,
    inputs: tuple[str, ...] = (),
    bounds: Mapping[str, Array] | None = None,
) -> xr.Dataset:
    """Return one run or, for `mu` (m, p), a batch along `run`.

    Filling the copy of a blank dataset takes a fraction of the time that making one does.

    Args:
        times: those of the run; None if it is steady, so that nothing has a time axis.
        variables: by name, the state, the outputs, the `inputs` and the flags.
        unknowns: the numbers of those in the state, if it is not whole.
        bounds: the ends of intervals, each under the name of its variable followed by _lower or _upper.
    """
    data: dict[Any, Any] = {"mu": mu, **variables, **(bounds := bounds or {})}
    ends = {name: name.rpartition("_")[0] for name in bounds}
    for side in ("", "_lower", "_upper") if bounds else ("",):
        if (state := data.get("state" + side)) is not None:
            data |= {part.name + side: part.of(state) for part in geometry.arrays}
            ends |= {part.name + side: part.name for part in geometry.arrays if side}
    for name, axes in geometry.vectors.items():
        for side in ("", "_lower", "_upper") if bounds else ("",):
            parts = np.stack([data[own + side] for own in geometry.components[name]], axis=-1)
            data[name + side], ends[name + side] = parts.reshape(*parts.shape[:-1], *axes.values()), name
    shapes = tuple([(name, ends.get(name, name), values.shape) for name, values in data.items()])
    labels = None if unknowns is None else unknowns.tobytes()
    stamps = None if times is None else times.tobytes()
    blank = _blank(box.names, stamps, labels, shapes, inputs, geometry)
    if _KNOWN:
        run = blank._replace({name: _filled(own, data.get(name)) for name, own in blank._variables.items()})
    else:
        run = blank.copy(data=data)
    if not (geometry.moves and POINTS in data):
        return run
    return _on_own_shape(run, geometry, data[POINTS] if times is None else data[POINTS][..., -1, :, :])


def _on_own_shape(run: xr.Dataset, geometry: Geometry, points: Array) -> xr.Dataset:
    """Return it with the `points` (..., point, axis) of each run as its coordinates."""
    mesh, lead = geometry.mesh, ("run",) * (points.ndim - 2)
    assert mesh
    found = {}
    for k, axis in enumerate(mesh.axes):
        name = "xyz"[axis]
        found[name] = (*lead, POINT), points[..., k], run[name].attrs
        if f"cell_{name}" in run.coords:
            centres = np.add.reduceat(points[..., mesh.nodes, k], mesh.starts[:-1], axis=-1) / mesh.counts
            found[f"cell_{name}"] = (*lead, CELL), centres, run[name].attrs
    return run.assign_coords(found)


def _filled(blank: xr.Variable, values: Any) -> xr.Variable:
    twin: Any = object.__new__(type(blank))
    twin._dims, twin._attrs, twin._encoding = blank._dims, dict(blank._attrs or ()), None
    twin._data = blank._data if values is None else np.asarray(values)
    return twin


@lru_cache(maxsize=8)
def _blank(
    names: tuple[str, ...],
    times: bytes | None,
    unknowns: bytes | None,
    shapes: tuple,
    inputs: tuple,
    geometry: Geometry,
) -> xr.Dataset:
    """Its coordinates are shared by all its copies, so they cannot be written."""
    lead, data = ("run",) if len(shapes[0][2]) == 2 else (), {}
    parts = {part.name: part for part in geometry.arrays}

    def described(long_name: str, units: str | None) -> dict[str, str]:
        return {"long_name": long_name} | ({"units": units} if units else {})

    for name, owner, shape in shapes:
        dimensions, long_name = _VARIABLES.get(owner, (("time",), owner))
        if name != owner:
            long_name = f"{name.rpartition('_')[2]} end of the interval of {long_name}"
        attributes = described(long_name, geometry.units.get(owner)) | (
            {"role": "input"} if name in inputs else {}
        )
        if part := parts.get(owner):
            dimensions = ("time", *part.dimensions)
            attributes |= {"role": "field"} if part is not geometry.whole and name == owner else {}
        dimensions += tuple(geometry.vectors.get(owner, ()))
        if times is None or len(shape) == len(lead):
            dimensions = tuple(axis for axis in dimensions if axis != "time")
        data[name] = xr.Variable((*lead, *dimensions), np.broadcast_to(0.0, shape), attributes, fastpath=True)
    coordinates: dict[str, Any] = {}
    if times is not None:
        coordinates["time"] = "time", np.frombuffer(times), described("time", geometry.units.get("time"))
    coordinates["parameter"] = "parameter", np.array(names, str), {"long_name": "parameter name"}
    if unknowns:
        coordinates["dof"] = (
            "dof",
            np.frombuffer(unknowns, np.int64),
            {"long_name": "number of the unknown"},
        )
    if "state" in data:
        for name, own in geometry.labels.items():
            coordinates[name] = own.dimensions, own.values, described(name, own.units)
    return xr.Dataset(data, _coordinates(coordinates))


def _coordinates(given: Mapping[str, tuple]) -> xr.Coordinates:
    """Make them piece by piece, since xarray's usual way takes the time to import any Dask and Pint."""
    variables: dict[Any, Any] = {}
    indexes = {}
    for name, (dimensions, values, attributes) in given.items():
        if dimensions in (name, (name,)):
            indexes[name] = xr.indexes.PandasIndex(
                pd.Index(values, name=name), name, values.dtype, fastpath=True
            )
            variables |= indexes[name].create_variables()
            variables[name].attrs = attributes
        else:
            variables[name] = xr.Variable(dimensions, values, attributes, fastpath=True)
    return xr.Coordinates(variables, indexes)
