"""One run of a store, as a NetCDF file. See docs/reference/files.md."""

import json
import zlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom._util.files import replacing
from nirom.fom.calls import Findings
from nirom.fom.orders import Delivery, Order
from nirom.geometry.meshes import Mesh
from nirom.geometry.packing import FLAT, Packing
from nirom.inputs.waveforms import Drive

KIND = "nirom run"
FORMAT_VERSION = 2  # a run in the problem's own unknowns still has version 1
BLOCK_BYTES = 32 * 2**20
_MESH = {"points": "f8", "nodes": "i4", "starts": "i4", "types": "i4"}


def write_run(path: Path, names: tuple[str, ...], order: Order, delivery: Delivery, fit: str) -> None:
    """The classic format needs no file locks. Masked cells are NaN."""
    import netCDF4

    states, absent = delivery.states, delivery.absent
    labels = np.array([name.encode() for name in names])
    with replacing(path) as temporary, netCDF4.Dataset(temporary, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.set_fill_off()
        sizes = len(states), states.shape[1], len(names), labels.itemsize
        for name, size in zip(("time", "dof", "parameter", "letter"), sizes, strict=True):
            file.createDimension(name, size)
        version = 1 if delivery.own_times is None else FORMAT_VERSION
        facts = {"fit": fit, "accuracy": order.accuracy, "seconds": delivery.seconds, "checksum": "0" * 8}
        file.setncatts({"kind": KIND, "format_version": version, **facts})
        file.findings = json.dumps(asdict(delivery.found))
        if order.drive:
            file.inputs = json.dumps(order.drive.stated())
        if delivery.packing.pieces:
            file.packing = delivery.packing.text
        if delivery.own_times is not None:
            file.ordered_times, file.precision = order.times, states.dtype.name
        mesh = {key: getattr(delivery.packing.mesh, key) for key in _MESH if delivery.packing.mesh}
        for key, values in mesh.items():
            file.createVariable(
                f"mesh_{key}", _MESH[key], (file.createDimension(f"mesh_{key}", values.size),)
            )
        time = file.createVariable("time", "f8", ("time",))
        if names:
            mu = file.createVariable("mu", "f8", ("parameter",))
            parameter = file.createVariable("parameter", "S1", ("parameter", "letter"))
        state, crc = file.createVariable("state", "f8", ("time", "dof")), 0
        time[:] = order.times if delivery.own_times is None else delivery.own_times
        for key, values in mesh.items():
            file[f"mesh_{key}"][:] = values.ravel()
            crc = zlib.crc32(values.astype("<f8").data, crc)
        if names:
            mu[:], parameter[:] = order.mu, labels.view("S1").reshape(len(names), -1)
        for rows in _blocks(states.shape):
            state[rows] = block = np.array(
                states[rows] if absent is None else np.where(absent, np.nan, states[rows]), "<f8", order="C"
            )
            crc = zlib.crc32(block.data, crc)
        file.checksum = f"{crc:08x}"


def read_header(path: Path) -> tuple[Order, str]:
    """What was ordered, and by which fit."""
    with _opened(path) as file:
        drive = Drive.of(json.loads(file.inputs)) if "inputs" in file.ncattrs() else None
        mu = file["mu"][:] if "mu" in file.variables else np.empty(0)
        times = np.atleast_1d(file.ordered_times) if "ordered_times" in file.ncattrs() else file["time"][:]
        return Order(mu, times, float(file.accuracy), None, Findings(), drive), str(file.fit)


def read_run(path: Path) -> Delivery:
    with _opened(path) as file:
        if 8 * file["state"].size > path.stat().st_size:
            raise ValueError("it is cut short")
        states: Array = np.empty(file["state"].shape)
        crc, mesh = 0, [file[f"mesh_{key}"][:] for key in _MESH if "mesh_points" in file.variables]
        for values in mesh:
            crc = zlib.crc32(values.astype("<f8").data, crc)
        for rows in _blocks(states.shape):
            states[rows] = file["state"][rows]
            crc = zlib.crc32(states[rows].astype("<f8", copy=False).data, crc)
        if file.checksum != f"{crc:08x}":
            raise ValueError("its checksum does not match")
        found = Findings(**json.loads(file.findings))
        packing = Packing.from_text(file.packing) if "packing" in file.ncattrs() else FLAT
        if mesh:
            packing = replace(
                packing, mesh=Mesh(mesh[0].reshape(-1, 3), *(own.astype(np.int64) for own in mesh[1:]))
            )
        if "ordered_times" in file.ncattrs():
            states = states.astype(np.float32) if file.precision == "float32" else states
            return Delivery(states, float(file.seconds), found, packing=packing, own_times=file["time"][:])
        states[:, absent := np.isnan(states[0])] = 0
        return Delivery(states, float(file.seconds), found, absent if absent.any() else None, packing=packing)


def _opened(path: Path) -> Any:
    import netCDF4

    with path.open("rb") as raw:
        if raw.read(3) != b"CDF":
            raise ValueError("it is not classic NetCDF")
    file = netCDF4.Dataset(path)
    file.set_auto_maskandscale(False)
    return file


def _blocks(shape: tuple[int, ...]) -> list[slice]:
    size = max(1, BLOCK_BYTES // (8 * shape[1]))
    return [slice(first, min(first + size, shape[0])) for first in range(0, shape[0], size)]
