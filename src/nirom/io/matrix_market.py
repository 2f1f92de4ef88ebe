"""Matrix Market files. SciPy's reader stops at the D of a Fortran exponent, and drops the rest unsaid."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from nirom._util import checks
from nirom._util.checks import Array
from nirom._util.files import PathLike
from nirom.errors import InputError
from nirom.io.text import numbers_in, read_text

_BANNER = re.compile(
    r"\s*%%?MatrixMarket\s+(matrix|vector)\s+(coordinate|array)\s+(real|double|integer|pattern)"
    r"\s+(general|symmetric|skew-symmetric)\b",
    re.IGNORECASE,
)
_MIRRORS = {"general": 0, "symmetric": 1, "skew-symmetric": -1}  # the factor on the triangle left out


def read_matrix_market(path: PathLike) -> Any:
    """A sparse array of a `coordinate` file, or a dense one of an `array` file."""
    text = read_text(path)
    try:
        if not (banner := _BANNER.match(text)):
            raise InputError("it must start like `%%MatrixMarket matrix coordinate real general`")
        thing, layout, kind, symmetry = (word.lower() for word in banner.groups())
        values, axes = numbers_in(re.sub("%.*", "", text)), 2 if thing == "matrix" else 1
        sizes, entries = np.split(values, [axes + (layout == "coordinate")])
        if len(sizes) < axes + (layout == "coordinate") or not _are_whole(sizes, 0, checks.MAX_NUMBERS):
            raise InputError(f"its sizes are missing, or are not whole numbers up to {checks.MAX_NUMBERS:,}")
        shape, mirror = (int(sizes[0]), int(sizes[1]) if axes == 2 else 1), _MIRRORS[symmetry]
        if mirror and shape[0] != shape[1]:
            raise InputError(f"it is called {symmetry}, but its shape is {shape}")
        if layout == "array":
            return _dense(entries, shape, mirror)
        _require_count(entries, int(sizes[-1]) * (width := axes + (kind != "pattern")))
        return _sparse(entries.reshape(-1, width), axes, shape, mirror)
    except InputError as error:
        raise InputError(f"Cannot read {path} as a Matrix Market file: {error}. Write it again.") from None


def _dense(entries: Array, shape: tuple[int, int], mirror: int) -> Array:
    """The columns follow one another; where there is a mirror, from the diagonal down."""
    _require_count(entries, shape[0] * (shape[0] + mirror) // 2 if mirror else shape[0] * shape[1])
    if not mirror:
        return entries.reshape(shape, order="F")
    lower = np.zeros(shape)
    lower.T[np.triu_indices(shape[0], mirror < 0)] = entries
    return lower + mirror * np.tril(lower, -1).T


def _sparse(table: Array, axes: int, shape: tuple[int, int], mirror: int) -> Any:
    if not _are_whole(table[:, :axes], 1, np.array(shape[:axes])):
        raise InputError(f"an entry lies outside its shape {shape}, where rows and columns count from 1")
    rows, columns = np.pad(table[:, :axes].astype(np.int64) - 1, ((0, 0), (0, 2 - axes))).T
    data = table[:, axes] if table.shape[1] > axes else np.ones(len(table))
    if mirror:
        off = rows != columns
        if np.isin((rows * shape[0] + columns)[off], columns * shape[0] + rows).any():
            raise InputError("it gives entries on both sides of the diagonal, so it must be called general")
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        data = np.append(data, mirror * data[off])
    return sparse.coo_array((data, (rows, columns)), shape=shape)


def _are_whole(values: Array, least: int, most: Any) -> bool:
    return bool(((least <= values) & (values <= most) & (values == values.round())).all())


def _require_count(entries: Array, due: int) -> None:
    if len(entries) != due:
        raise InputError(f"{len(entries)} numbers follow its sizes, where {due} are due")
