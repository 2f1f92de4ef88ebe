"""Named arrays from NetCDF, .npy, .mat, Matrix Market or text files."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from nirom._util import checks
from nirom._util.confinement import confined
from nirom._util.files import PathLike
from nirom.errors import InputError
from nirom.io.matrix_market import read_matrix_market
from nirom.io.named import Named, unwritten
from nirom.io.state_tables import read_state_table
from nirom.io.table_files import read_matrix, time_column
from nirom.io.text import read_text


def read_arrays(path: PathLike, vector: bool = False, steady: bool = False) -> dict[str, Named]:
    """All arrays of a file. One without a name is called `state`; a column of times, `time`.

    If it may be a `vector`, lines of text of any lengths are one row. The text of a `steady` run is
    read by `read_state_table`.
    """
    file = Path(path)
    try:
        with file.open("rb") as stream:
            magic = stream.read(32)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    suffix, hdf5 = file.suffix.lower(), magic.startswith(b"\x89HDF")
    if suffix == ".mtx" or magic.startswith(b"%%MatrixMarket"):
        return {"state": Named(read_matrix_market(file))}
    try:
        if magic.startswith(b"\x93NUMPY"):
            with warnings.catch_warnings(action="ignore"):  # of a header that is old, or damaged
                return {"state": Named(np.load(file, mmap_mode="r", allow_pickle=False))}
        if magic.startswith(b"MATLAB") or (suffix == ".mat" and b"\0" in magic):
            from nirom.io.matlab_files import read_matlab

            return confined(read_matlab, file)
        if hdf5 or re.match(b"CDF[\0-\5]", magic):
            from nirom.io.netcdf_files import read_netcdf

            return confined(read_netcdf, file)
    except Exception as error:  # the readers raise almost anything on a broken file
        raise InputError(
            f"{path} is truncated, damaged or not of plain numbers ({error}). Save it again."
        ) from None
    if magic.startswith((b"# Created by Octave", b"# name:")):
        _require_one_table(file)
    if steady:
        return read_state_table(file)
    header, values = read_matrix(file, vector)
    if (timed := time_column(header)) is None:
        return {"state": Named(values, origin="text")}
    units = re.split(r"[(\[/]", header[timed] + "/")[1].strip(" )]")
    return {
        "time": Named(values[:, timed], ("time",), {"units": units}),
        "state": Named(np.delete(values, timed, axis=1), ("time", "dof")),
    }


def is_text(path: PathLike) -> bool:
    """Whether it is not a file of named arrays. One that cannot be read counts as text."""
    with suppress(OSError), Path(path).open("rb") as stream:
        return not re.match(b"\x89HDF|MATLAB \\d|CDF[\0-\5]", stream.read(32))
    return True


def _require_one_table(file: Path) -> None:
    """Octave's own text is a table only if it holds one plain matrix."""
    if re.findall(r"^# (?:type: (.*)|ndims)", read_text(file), re.MULTILINE) != ["matrix"]:
        raise InputError(f"{file} is in Octave's text format. Save it with `save -v7`.")


def read_one(path: PathLike) -> Any:
    """The only array of a file, dense or sparse. A single row or column is a dense vector."""
    arrays = read_arrays(path, vector=True)
    arrays = {name: a for name, a in arrays.items() if a.dimensions != (name,) or len(arrays) == 1}
    if len(arrays) != 1:
        raise InputError(
            f"{path} holds {len(arrays)} arrays ({', '.join(arrays)}); it must hold exactly one."
        )
    values = next(iter(arrays.values())).values
    if values.dtype.kind not in "fiub":
        raise InputError(f"{path} must hold real numbers; it holds {values.dtype}.")
    if sparse.issparse(values):
        checks.count(f"The number of rows or columns of {path}", max(values.shape), checks.MAX_NUMBERS, 0)
        return values.toarray().ravel() if 1 in values.shape else values
    if unwritten(values).any():
        raise InputError(f"{path} holds fill values, so part of it was never written. Write all of it.")
    return values.ravel() if 1 in values.shape else values
