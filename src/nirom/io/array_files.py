"""Named arrays from NetCDF, .npy, .mat or text files."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.files import PathLike
from nirom.errors import InputError
from nirom.io.table_files import is_time, read_matrix


@dataclass(frozen=True, eq=False)
class Named:
    """An array as it was stored, with the names of its dimensions if the format has any."""

    values: Any
    dimensions: tuple[str, ...] = ()


def read_arrays(path: PathLike) -> dict[str, Named]:
    """All arrays of a file. One without a name is called `state`; a column of times, `time`."""
    file = Path(path)
    try:
        with file.open("rb") as stream:
            magic = stream.read(10)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        if magic.startswith(b"\x93NUMPY"):
            return {"state": Named(np.load(file, mmap_mode="r", allow_pickle=False))}
        if magic.startswith(b"MATLAB 7.3") or (
            file.suffix.lower() == ".mat" and magic.startswith(b"\x89HDF")
        ):
            return _matlab_hdf5(file)
        if magic.startswith((b"CDF", b"\x89HDF")):
            return _netcdf(file)
        if magic.startswith(b"MATLAB") or file.suffix.lower() == ".mat":
            from scipy.io import loadmat

            return {
                name: Named(values) for name, values in loadmat(file).items() if not name.startswith("__")
            }
    except InputError:
        raise
    except Exception as error:  # the readers raise almost anything on a broken file
        raise InputError(
            f"{path} is truncated, damaged or not of plain numbers ({error}). Save it again."
        ) from None
    header, values = read_matrix(file)
    if timed := [i for i, name in enumerate(header) if is_time(name)]:
        states = Named(np.delete(values, timed[0], axis=1), ("time", "dof"))
        return {"time": Named(values[:, timed[0]]), "state": states}
    return {"state": Named(values)}


def from_dataset(dataset: Any) -> dict[str, Named]:
    return {str(name): Named(v.values, tuple(map(str, v.dims))) for name, v in dataset.variables.items()}


def netcdf_engine(file: Path) -> str:
    """The C library would fill the missing end of a classic file with zeros; SciPy's reader refuses it."""
    with file.open("rb") as stream:
        return "scipy" if stream.read(4) in (b"CDF\x01", b"CDF\x02") else "netcdf4"


def _netcdf(file: Path) -> dict[str, Named]:
    import xarray as xr

    with xr.open_dataset(
        file, engine=netcdf_engine(file), decode_times=False, decode_timedelta=False
    ) as dataset:
        checks.output_size((dataset.nbytes // 8,), f"Store fewer snapshots in {file}.")
        return from_dataset(dataset.load())


def _matlab_hdf5(file: Path) -> dict[str, Named]:
    """MATLAB stores columns first, so each array is transposed back."""
    import h5py

    with h5py.File(file, "r") as stored:
        found = {name: item for name, item in stored.items() if isinstance(item, h5py.Dataset)}
        checks.output_size(
            (sum(math.prod(item.shape) for item in found.values()),), f"Store fewer snapshots in {file}."
        )
        return {name: Named(item[()].T) for name, item in found.items()}


def read_one(path: PathLike) -> Any:
    """The only array of a file, dense or sparse; Matrix Market files (.mtx) are read too."""
    if Path(path).suffix.lower() == ".mtx":
        from scipy.io import mmread

        try:
            return mmread(path)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path} as a Matrix Market file: {error}") from None
    arrays = {name: a for name, a in read_arrays(path).items() if a.dimensions != (name,)}
    if len(arrays) != 1:
        raise InputError(
            f"{path} holds {len(arrays)} arrays ({', '.join(arrays)}); it must hold exactly one."
        )
    values = next(iter(arrays.values())).values
    return values.ravel() if isinstance(values, np.ndarray) and 1 in values.shape else values
