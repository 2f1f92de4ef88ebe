"""An array from a user's file, with what its format says of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nirom._util.checks import Flags
from nirom.geometry.meshes import Mesh

NETCDF_FILL = 9.969209968386869e36  # what the library leaves in a real variable that was never written
EXTRA = "extra"  # the role of an array that is no part of the state, unless it is asked for
IF_STEADY = "If the runs have no time, give steady=True, or `steady: true` in a config."


@dataclass(frozen=True, eq=False)
class Named:
    """`values` are masked where the file marks them as missing. `origin` is matlab, text, or empty.

    Values on the points or cells of a VTK file have its `mesh`. The `columns` are the headings along the
    last axis of a table.
    """

    values: Any
    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, str] = field(default_factory=dict)
    origin: str = ""
    mesh: Mesh | None = None
    columns: tuple[str, ...] = ()

    @property
    def role(self) -> str:
        return self.attributes.get("role", "")


def unwritten(values: Any) -> Flags:
    """Where real values are masked, or are NetCDF's fill value, which outlives a change of format."""
    data = np.ma.getdata(values)
    low, high = np.float64(NETCDF_FILL * (1 - 1e-5)), np.float64(NETCDF_FILL * (1 + 1e-5))
    with np.errstate(invalid="ignore"):
        return np.ma.getmask(values) | ((low < data) & (data < high))


def last_name(name: str) -> str:
    """`U` of `results.U`, a field of a struct."""
    return name.rpartition(".")[2]


def find(arrays: Mapping[str, Named], name: str) -> Named | None:
    """The array of this name; or the only field of this name in a struct."""
    fields = [array for key, array in arrays.items() if last_name(key) == name]
    return arrays.get(name, fields[0] if len(fields) == 1 else None)
