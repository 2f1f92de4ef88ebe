"""The arrays of MATLAB's and Octave's binary files. A field of a struct is named `struct.field`.

The results of Dymola and OpenModelica are such files too, with their variables packed into two matrices.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse
from scipy.io import loadmat

from nirom.io.named import EXTRA, Named

DEEPEST = 8  # structs within structs
Found = Iterator[tuple[str, Any]]


def read_matlab(file: Path) -> dict[str, Named]:
    if h5py.is_hdf5(file):
        with h5py.File(file, "r") as stored:
            found = dict(_members(stored, ""))
    elif _is_modelica(file):
        return _modelica(loadmat(file, chars_as_strings=False))
    else:
        variables = (item for item in loadmat(file).items() if not item[0].startswith("__"))
        found = dict(pair for name, values in variables for pair in _unpacked(name, values))
    for values in found.values():
        if sparse.issparse(values) and values.format == "csc":
            values.check_format()  # compiled code would follow an index out of bounds
    return {name: Named(values, origin="matlab") for name, values in found.items()}


def _is_modelica(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(26).endswith(b"Aclass")


def _modelica(stored: dict[str, Any]) -> dict[str, Named]:
    """Return each variable by its name. Parameters, derivatives and second names are extras."""

    def matrix(name: str) -> Any:
        return stored[name].T if "binTrans" in _words(stored["Aclass"]) else stored[name]

    found, seen, series = {}, set(), matrix("data_2")
    rows = zip(
        _words(matrix("name")), _words(matrix("description")), matrix("dataInfo").astype(int), strict=True
    )
    for name, description, (block, column, *_) in rows:
        values = int(np.sign(column)) * (matrix("data_1")[0] if block == 1 else series.T)[abs(column) - 1]
        is_extra = block == 1 or name.startswith(("der(", "$")) or abs(column) in seen
        seen |= set() if is_extra else {abs(column)}
        units = re.search(r"\[([^\[\]|]*)(\|[^\[\]]*)?\]\s*$", description)
        marks = {"units": units[1] if units else "", "role": EXTRA if is_extra else "field"}
        if name.casefold() == "time":
            name, marks["role"] = "time", ""
        found[name] = Named(np.asarray(values), ("time",) * int(block != 1), marks)
    return found


def _words(letters: Any) -> list[str]:
    return ["".join(row).strip(" \0") for row in letters.tolist()]


def _unpacked(name: str, values: Any) -> Found:
    """Of versions 4 to 7."""
    if sparse.issparse(values) or values.dtype.kind not in "OV":
        yield name, values
    elif values.dtype.names and values.size == 1:
        for field in values.dtype.names:
            yield from _unpacked(f"{name}.{field}", values.flat[0][field])
    elif not values.dtype.names and all(np.asarray(cell).dtype.kind == "U" for cell in values.flat):
        yield name, np.array(["".join(cell.ravel()) for cell in values.flat])


def _members(group: Any, prefix: str) -> Found:
    for name in group:
        own = isinstance(group.get(name, getlink=True), h5py.HardLink)  # and not in another file
        if own and name[0] != "#" and prefix.count(".") < DEEPEST:
            yield from _member(prefix + name, group[name])


def _member(name: str, item: Any) -> Found:
    """Of version 7.3, or Octave's -hdf5. Both store columns first, so each array is transposed back."""
    if "OCTAVE_NEW_FORMAT" in item.attrs:
        item = item["value"]
    kind = item.attrs.get("MATLAB_class")
    if isinstance(item, h5py.Dataset):
        if kind == b"char":
            yield name, _lines(item)
        elif kind == b"cell":
            cells = [
                item.file[reference] for reference in item[()].flat if isinstance(reference, h5py.Reference)
            ]
            if all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
                yield name, np.array(["".join(_lines(cell)) for cell in cells])
        elif item.dtype.kind != "O" and "MATLAB_empty" not in item.attrs:
            yield name, np.asarray(item[()]).T
    elif "MATLAB_sparse" in item.attrs:  # it leaves out data and ir if all entries are zero
        parts = [item[key][()].ravel() if key in item else np.empty(0, int) for key in ("data", "ir", "jc")]
        yield name, _sparse(parts, item.attrs["MATLAB_sparse"])
    elif {"data", "ridx", "cidx", "nr"} <= set(item):
        yield name, _sparse([item[key][()].ravel() for key in ("data", "ridx", "cidx")], item["nr"][()])
    else:
        yield from _members(item, f"{name}.")


def _lines(item: Any) -> Any:
    return np.array(["".join(map(chr, row)) for row in np.atleast_2d(item[()].T)])


def _sparse(parts: list[Any], rows: Any) -> Any:
    data, indices, starts = parts
    shape = int(np.ravel(rows)[0]), len(starts) - 1
    return sparse.csc_array((data, indices.astype(np.int64), starts.astype(np.int64)), shape=shape)
