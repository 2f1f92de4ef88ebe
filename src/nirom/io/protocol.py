"""The request and reply files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.io.array_files import read_arrays
from nirom.io.named import unwritten
from nirom.io.text import numbers_in, read_text

SUFFIXES = {"text": ".txt", "netcdf": ".nc"}


@dataclass(frozen=True, eq=False)
class Request:
    """One row for each state wanted back: `times` (row,), `mus` (row, p), `states` (row, dof or 0), and
    for a driven problem `inputs` (row, input)."""

    task: str  # solve, velocity, step or initial
    times: Array
    dt: float
    mus: Array
    states: Array
    inputs: Array | None = None

    def table(self) -> Array:
        inputs = [] if self.inputs is None else [self.inputs]
        return np.column_stack(
            [self.times, np.full(len(self.times), self.dt), self.mus, *inputs, self.states]
        )


def write_request(request: Request, path: Path) -> None:
    if path.suffix == ".txt":
        header = f"{request.task} {len(request.times)} {request.mus.shape[1]} {request.states.shape[1]}"
        header += "" if request.inputs is None else f" {request.inputs.shape[1]}"
        np.savetxt(path, request.table(), fmt="%.17g", header=header, comments="")
        return
    import xarray as xr

    variables = {
        "time": ("row", request.times),
        "dt": ("row", np.full(len(request.times), request.dt)),
        **({"mu": (("row", "parameter"), request.mus)} if request.mus.size else {}),
        **({} if request.inputs is None else {"u": (("row", "input"), request.inputs)}),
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
        values = numbers_in(read_text(path))
    else:
        reply = read_arrays(path).get("reply")
        if reply is None:
            raise InputError(f"{path.name} has no variable `reply`")
        values = reply.values.T if reply.dimensions[-1:] == ("row",) else reply.values
        if not isinstance(values, np.ndarray) or values.dtype.kind not in "fiu":
            raise InputError("its reply is not an array of real numbers")
        if values.ndim == 2 and len(values) != rows:
            raise InputError(f"its reply has shape {values.shape}, where {rows} rows were asked for")
    if not values.size or values.size != rows * (dof or values.size // rows):
        raise InputError(
            f"its reply has {values.size} numbers, where {rows} rows of {dof or 'equal length'} are due"
        )
    if (lacking := unwritten(values).reshape(rows, -1).any(axis=1)).any():
        raise InputError(
            f"row {lacking.argmax() + 1} of its reply holds fill values, so it was never written"
        )
    return np.asarray(values).reshape(rows, -1)
