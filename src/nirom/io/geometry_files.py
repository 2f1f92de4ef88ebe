"""A geometry as NetCDF variables and one text. Names stand in the text, as NetCDF refuses many."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from nirom.geometry.coordinates import Coordinate
from nirom.geometry.labelled import BARE, Geometry, Part
from nirom.geometry.meshes import Mesh
from nirom.models.arrays import require

_MESH = {
    "points": (("mesh_point", "mesh_axis"), "x, y and z of the mesh's points"),
    "nodes": (("mesh_node",), "points of all cells"),
    "starts": (("mesh_start",), "where each cell starts among those"),
    "types": (("mesh_cell",), "VTK's type of each cell"),
}


def stored_geometry(geometry: Geometry) -> tuple[dict[str, Any], dict[str, str]]:
    """The variables, and the attributes."""
    if not (geometry.arrays or geometry.units):
        return {}, {}
    variables, coordinates = {}, []
    for k, (name, own) in enumerate(geometry.coordinates.items()):
        entry: dict[str, Any] = {"name": name, "dimensions": own.dimensions, "units": own.units}
        if own.numeric:
            axes = tuple(f"coordinate{k}_axis{j}" for j in range(own.values.ndim))
            variables[f"coordinate{k}"] = axes, own.values.astype(np.float64), {"long_name": "a coordinate"}
        coordinates.append(
            entry | ({"type": own.values.dtype.name} if own.numeric else {"names": own.values.tolist()})
        )
    for name, (axes, long_name) in _MESH.items() if geometry.mesh else ():
        variables[f"mesh_{name}"] = axes, getattr(geometry.mesh, name), {"long_name": long_name}
    described = {
        "whole": geometry.whole and asdict(geometry.whole),
        "parts": list(map(asdict, geometry.parts)),
        "coordinates": coordinates,
        "units": dict(geometry.units),
        **({"moves": True} if geometry.moves else {}),
        **({"vectors": geometry.vectors} if geometry.vectors else {}),
    }
    return variables, {"geometry": json.dumps(described)}


def restored_geometry(arrays: Mapping[Any, Any], attributes: Mapping[str, Any]) -> Geometry:
    if "geometry" not in attributes:
        return BARE
    described, coordinates = json.loads(attributes["geometry"]), {}
    for k, entry in enumerate(described["coordinates"]):
        values = entry["names"] if "names" in entry else np.asarray(arrays[f"coordinate{k}"], entry["type"])
        coordinates[entry["name"]] = Coordinate.checked(
            entry["name"], entry["dimensions"], values, entry["units"]
        )
    mesh = (
        Mesh(*(np.asarray(arrays[f"mesh_{item.name}"]) for item in fields(Mesh)))
        if "mesh_points" in arrays
        else None
    )
    units = dict(dict.items(described["units"]))
    require(all(isinstance(text, str) for text in (*units.values(), *coordinates)), "its units are not text")
    whole = described["whole"] and _part(**described["whole"])
    vectors = dict(dict.items(described.get("vectors", {})))
    sizes = [size for axes in vectors.values() for size in dict.values(axes)]
    require(all(type(size) is int and 0 < size < 1000 for size in sizes), "a probe has no components")
    parts = tuple(_part(**part) for part in described["parts"])
    return Geometry(whole, parts, coordinates, mesh, units, described.get("moves") is True, vectors)


def _part(name: Any, dimensions: Any, shape: Any, first: Any, stride: Any) -> Part:
    require(
        all(isinstance(text, str) for text in (name, *dimensions)), "the names of its fields are not text"
    )
    require(all(type(number) is int for number in (first, stride, *shape)), "a shape is not whole numbers")
    return Part(name, tuple(dimensions), tuple(shape), first, stride)
