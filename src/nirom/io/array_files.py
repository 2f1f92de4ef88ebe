"""Named arrays from NetCDF, .npy, .mat, Matrix Market or text files."""

import re
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from nirom._util import checks
from nirom._util.confinement import confined
from nirom._util.files import PathLike
from nirom.errors import InputError
from nirom.geometry.packing import STATE
from nirom.io.matrix_market import read_matrix_market
from nirom.io.named import Named, unwritten
from nirom.io.run_tables import Table, read_table, steady_arrays, transient_arrays
from nirom.io.solver_tables import read_solver_table
from nirom.io.text import read_text

FORMATS = (
    "NetCDF, .npy, .mat, tables of text, VTK, OpenFOAM cases, .frd, XDMF, Exodus, EnSight, CGNS and VTKHDF"
)


def read_arrays(
    path: PathLike, entry: Mapping[str, Any] | None = None, steady: bool = False, inputs: Collection[str] = ()
) -> dict[str, Named]:
    """Return all arrays of a file. One without a name is called `state`; a column of times, `time`.

    Args:
        entry: that of `snapshots`, if the file is a run. Otherwise lines of any lengths may be one row.
        steady: whether that run has no time.
        inputs: the columns of a table that are no part of its state.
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
    if magic.lstrip(b"\xef\xbb\xbf \r\n").startswith((b"<", b"{", b"PK\3\4", b"$MeshFormat", b"\x1f\x8b")):
        hint = " If it is a workbook, save the sheet as CSV." * magic.startswith(b"PK")
        raise InputError(f"{path} is in an unknown format. nirom reads {FORMATS}.{hint}")
    table = read_solver_table(file) or read_table(file, vector=steady or entry is None)
    if not isinstance(table, Table):
        return table
    clock = (entry or {}).get("times")
    return steady_arrays(path, table, bool(clock)) if steady else transient_arrays(table, clock, inputs)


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
    arrays = read_arrays(path)
    if STATE in arrays and arrays[STATE].columns:  # a table has each column by name too
        arrays = {name: own for name, own in arrays.items() if name in (STATE, "time")}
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
