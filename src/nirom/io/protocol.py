"""The request and reply files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.io.array_files import read_arrays
from nirom.io.text import number, read_text

SUFFIXES = {"text": ".txt", "netcdf": ".nc"}


@dataclass(frozen=True, eq=False)
class Request:
    """One row for each state wanted back: `times` (row,), `mus` (row, p), and `states` (row, dof or 0)."""

    task: str  # solve, velocity, step or initial
    times: Array
    dt: float
    mus: Array
    states: Array

    def table(self) -> Array:
        return np.column_stack([self.times, np.full(len(self.times), self.dt), self.mus, self.states])


def write_request(request: Request, path: Path) -> None:
    if path.suffix == ".txt":
        header = f"{request.task} {len(request.times)} {request.mus.shape[1]} {request.states.shape[1]}"
        np.savetxt(path, request.table(), fmt="%.17g", header=header, comments="")
        return
    import xarray as xr

    variables = {
        "time": ("row", request.times),
        "dt": ("row", np.full(len(request.times), request.dt)),
        "mu": (("row", "parameter"), request.mus),
        **({"state": (("row", "dof"), request.states)} if request.states.size else {}),
    }
    xr.Dataset(variables, attrs={"task": request.task}).to_netcdf(
        path, engine="scipy", format="NETCDF3_64BIT"
    )


def read_reply(path: Path, rows: int, dof: int | None) -> Array:
    """The reply as (rows, dof). Until `dof` is known, any whole number of columns will do."""
    if not path.is_file():
        raise InputError(f"it wrote no {path.name}")
    if path.suffix == ".txt":
        values = _text(path)
    else:
        reply = read_arrays(path).get("reply")
        if reply is None:
            raise InputError(f"{path.name} has no variable `reply`")
        values = np.asarray(reply.values.T if reply.dimensions[-1:] == ("row",) else reply.values)
        if values.ndim == 2 and len(values) != rows:
            raise InputError(f"its reply has shape {values.shape}, where {rows} rows were asked for")
    if not values.size or values.size != rows * (dof or values.size // rows):
        raise InputError(
            f"its reply has {values.size} numbers, where {rows} rows of {dof or 'equal length'} are due"
        )
    return values.reshape(rows, -1)


def _text(path: Path) -> Array:
    """Numbers in reading order. Line breaks mean nothing, since Fortran wraps its lines."""
    text = read_text(path)
    try:
        return np.array(text.split(), dtype=np.float64)
    except ValueError:
        values = []
    for line, content in enumerate(text.split("\n"), 1):
        for word in content.partition("#")[0].replace(",", " ").replace(";", " ").split():
            if (value := number(word)) is None:
                raise InputError(f"line {line} of its reply has {word[:40]!r}, which is not a number")
            values.append(value)
    return np.array(values)
