"""The arrays of a NetCDF file or an xarray dataset."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io  # noqa: F401  (so that no confined call has to import it)
import xarray as xr
from netCDF4 import default_fillvals

from nirom._util import checks
from nirom.io.named import Named

_ATTRIBUTES = ("units", "axis", "standard_name", "long_name", "role", "coordinates")


def netcdf_engine(file: Path) -> str:
    """The C library would fill the missing end of a classic file with zeros; SciPy's reader refuses it."""
    with file.open("rb") as stream:
        return "scipy" if stream.read(4) in (b"CDF\x01", b"CDF\x02") else "netcdf4"


def read_netcdf(file: Path) -> dict[str, Named]:
    """Packed values are unpacked, and fill values masked. Times stay numbers, with their units."""
    with xr.open_dataset(file, engine=netcdf_engine(file), decode_cf=False) as raw:
        checks.output_size((raw.nbytes // 8,), "Store fewer snapshots in it")
        decoded = xr.decode_cf(raw.load(), decode_times=False, decode_timedelta=False, decode_coords=False)
        return {str(name): _named(v, _missing(raw.variables[name])) for name, v in decoded.variables.items()}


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
    return {
        str(name): _named(coder.encode(v) if "since" in str(v.encoding.get("units")) else v, more=labels)
        for name, v in dataset.variables.items()
    }


def _named(variable: Any, missing: Any = False, more: Any = ()) -> Named:
    values = np.ma.array(variable.values, mask=missing) if np.any(missing) else variable.values
    attributes = {key: str(variable.attrs[key]) for key in _ATTRIBUTES if key in variable.attrs}
    return Named(values, tuple(map(str, variable.dims)), attributes | dict(more))
