"""The arrays of a NetCDF file or an xarray dataset."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io  # noqa: F401  (so that no confined call has to import it)
import xarray as xr
from netCDF4 import default_fillvals

from nirom._util import checks
from nirom.io.named import Named

_ATTRIBUTES = ("units", "axis", "standard_name", "long_name", "role", "coordinates")
_POINTERS = ("bounds", "climatology", "cell_measures", "grid_mapping", "ancillary_variables")  # of CF


def netcdf_engine(file: Path) -> str:
    """The C library would fill the missing end of a classic file with zeros; SciPy's reader refuses it."""
    with file.open("rb") as stream:
        return "scipy" if stream.read(4) in (b"CDF\x01", b"CDF\x02") else "netcdf4"


def read_netcdf(file: Path) -> dict[str, Named]:
    """Packed values are unpacked, and fill values masked. Times stay numbers, with their units."""
    with xr.open_dataset(file, engine=netcdf_engine(file), decode_cf=False) as raw:
        checks.output_size((raw.nbytes // 8,), "Store fewer snapshots in it")
        decoded = xr.decode_cf(raw.load(), decode_times=False, decode_timedelta=False, decode_coords=False)
        missing = {
            name: _missing(raw.variables[name]) | _invalid(own) for name, own in decoded.variables.items()
        }
        return _described(
            {str(name): _named(own, missing[name]) for name, own in decoded.variables.items()}, raw
        )


def _described(arrays: dict[str, Named], dataset: Any) -> dict[str, Named]:
    """Mark the variables that only describe another, such as the bounds of its cells."""
    texts = (
        str({**own.encoding, **own.attrs}.get(key, ""))
        for own in dataset.variables.values()
        for key in _POINTERS
    )
    names = {name for text in texts for name in text.split()} & arrays.keys()
    return arrays | {name: replace(arrays[name], attributes={"role": "metadata"}) for name in names}


def _invalid(variable: Any) -> Any:
    """Return where a decoded variable is outside its valid range. That of a packed one is packed too."""
    marks, packing = variable.attrs, variable.encoding
    if variable.dtype.kind not in "fiu" or not {"valid_range", "valid_min", "valid_max"} & marks.keys():
        return False
    stated = marks.get("valid_range", (marks.get("valid_min", -np.inf), marks.get("valid_max", np.inf)))
    ends = np.array(stated, float).reshape(2)
    if packing.keys() & {"scale_factor", "add_offset"} and any(
        np.asarray(own).dtype.kind in "iu" for own in stated
    ):
        ends = np.sort((ends + [-0.5, 0.5]) * packing.get("scale_factor", 1) + packing.get("add_offset", 0))
    return (variable.values < ends[0]) | (variable.values > ends[1])


def _missing(raw: Any) -> Any:
    if raw.dtype.kind not in "fiu":
        return False
    default: Any = default_fillvals.get(raw.dtype.str[1:], []) if raw.dtype.itemsize > 1 else []
    marks = np.append(raw.attrs.get("_FillValue", default), raw.attrs.get("missing_value", []))
    return np.isin(raw.values, marks.astype(raw.dtype) if raw.dtype.kind == "f" else marks)


def from_dataset(dataset: Any) -> dict[str, Named]:
    """Dates that xarray decoded become the numbers of their file again, so that one rule serves both."""
    coder = xr.coders.CFDatetimeCoder()
    labels = {"coordinates": " ".join(map(str, dataset.coords))}
    arrays = {
        str(name): _named(
            coder.encode(v) if "since" in str(v.encoding.get("units")) else v, _invalid(v), labels
        )
        for name, v in dataset.variables.items()
    }
    return _described(arrays, dataset)


def _named(variable: Any, missing: Any = False, more: Any = ()) -> Named:
    values = np.ma.array(variable.values, mask=missing) if np.any(missing) else variable.values
    attributes = {key: str(variable.attrs[key]) for key in _ATTRIBUTES if key in variable.attrs}
    return Named(values, tuple(map(str, variable.dims)), attributes | dict(more))
