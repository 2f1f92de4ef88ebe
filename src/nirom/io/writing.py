"""Writing results as NetCDF and CSV."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import Any

from nirom._util.files import PathLike, replacing
from nirom.errors import NiromError

FORMAT_VERSION = 1  # of results; the model file has its own


def write_netcdf(dataset: Any, path: PathLike) -> None:
    """A variable whose name NetCDF forbids gets a plain one; its `long_name` keeps the original."""
    taken = set(map(str, dataset.variables)) | set(dataset.dims)
    for name in list(dict.fromkeys([*dataset.variables, *dataset.dims])):
        if not re.fullmatch(r"\w[^/\x00-\x1f\x7f]{0,60}(?<! )", name):
            plain = "v_" + re.sub(r"\W", "_", name)[:50]
            while plain in taken:
                plain += "_"
            taken.add(plain)
            dataset = dataset.rename({name: plain})
    with replacing(path) as temporary:
        try:
            dataset.assign_attrs(format_version=FORMAT_VERSION).to_netcdf(temporary, engine="netcdf4")
        except RuntimeError as error:  # how the C library reports a full disk
            raise NiromError(f"Cannot write {path}: {error}. Check the free space in its folder.") from None


def write_csv(header: Sequence[str], rows: Iterable[Sequence[Any]], path: PathLike) -> None:
    """NaN becomes an empty cell, and text that a spreadsheet would run as a formula gets a leading quote."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else value
        return "" if value != value else value

    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)


def write_text(text: str, path: PathLike) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
