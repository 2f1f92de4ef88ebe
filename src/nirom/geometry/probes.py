"""Outputs that are stated by place: the value at a point, and the mean of a field."""

from collections.abc import Mapping
from functools import reduce
from importlib import import_module
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Flags, Indices
from nirom.errors import InputError, describe, unknown
from nirom.geometry.coordinates import Coordinate
from nirom.geometry.labelled import Geometry, Part
from nirom.geometry.meshes import CELL, POINT, Mesh
from nirom.geometry.packing import STATE

KEYS = ("at", "field", "mean")
EDGE = 1e-6  # of the extent: a point so far outside is on the edge


def probe_weights(
    given: Mapping[str, Any],
    geometry: Geometry,
    fields: Mapping[str, Indices],
    dof: int,
    absent: Flags | None,
) -> Array:
    """The weights (dof,) of {"mean": field} or {"at": point, "field": field}. Masked cells have none."""
    for key in given:
        if key not in KEYS:
            raise unknown("key", key, (*KEYS, "max", "min"))
    if ("at" in given) == ("mean" in given) or given.keys() >= {"mean", "field"}:
        raise InputError("Give {'at': {'x': 0.5}, 'field': 'h'} for a probe, or {'mean': 'h'}.")
    parts = {part.name: part for part in geometry.arrays}
    numbers = {STATE: np.arange(dof), **fields, **{name: part.numbers for name, part in parts.items()}}
    name = given.get("mean", given.get("field", STATE if len(parts) != 1 else next(iter(parts))))
    if not isinstance(name, str) or name not in numbers:
        raise unknown("field", name, numbers)
    weights = np.zeros(dof)
    if "mean" in given:
        weights[numbers[name]] = _volumes(parts[name], geometry) if name in parts else 1
    elif name in parts:
        weights[numbers[name]] = _probe(parts[name], geometry, given["at"])
    else:
        raise InputError(
            f"Name its `field`, one of {', '.join(parts)}."
            if parts
            else "A probe needs coordinates or a mesh."
        )
    if absent is not None:
        weights[absent] = 0
    if weights.sum() < EDGE * ("at" in given) or not weights.any():
        raise InputError("It lies where all values are masked. Move it.")
    return weights / weights.sum()


def _support(part: Part, geometry: Geometry) -> tuple[Mesh | None, tuple[str, ...], list[str]]:
    """The mesh that some axes of the part lie on, those axes, and the names of the mesh's x, y and z.

    A curved grid in a plane counts as a mesh of quadrilaterals.
    """
    if geometry.mesh and (on := tuple({POINT, CELL}.intersection(part.dimensions))):
        return geometry.mesh, on, ["x", "y", "z"]
    if curved := geometry.curved(part):
        return curved[0], curved[1], [*curved[2], ""]
    return None, (), []


def _joined(part: Part, factors: Mapping[tuple[str, ...], Array]) -> Array:
    """The product of factors that each lie on some of the part's axes."""
    sizes, axes = (
        dict(zip(part.dimensions, part.shape, strict=True)),
        [name for own in factors for name in own],
    )
    weights = reduce(np.multiply.outer, factors.values(), np.ones(())).reshape([sizes[name] for name in axes])
    return weights.transpose([axes.index(name) for name in part.dimensions])


def _volumes(part: Part, geometry: Geometry) -> Array:
    """On a grid, each value stands for the spacing around it. A cell is shared equally among its nodes."""
    mesh, on, _ = _support(part, geometry)
    factors: dict[tuple[str, ...], Any] = {}
    if mesh:
        measured = mesh.to_vtk("The mean on a mesh").compute_cell_sizes()
        found = (np.abs(np.array(measured.cell_data[name])) for name in ("Volume", "Area", "Length"))
        sizes = next((own for own in found if own.any()), np.ones(len(mesh.types)))
        shares = np.repeat(sizes / mesh.counts, mesh.counts)
        factors[on] = sizes if on == (CELL,) else np.bincount(mesh.nodes, shares, len(mesh.points))
    for name, size in zip(part.dimensions, part.shape, strict=True):
        if name not in on:
            own = geometry.labels.get(name)
            factors[name,] = np.ones(size)
            if own and own.numeric and np.ptp(own.values):
                order = np.argsort(own.values)
                factors[name,][order] = np.gradient(own.values[order].astype(float))
    return _joined(part, factors)


def _probe(part: Part, geometry: Geometry, at: Any) -> Array:
    mesh, on, space = _support(part, geometry)
    lines = [name for name in part.dimensions if name not in on]
    needed = [*(space[k] for k in (mesh.axes if mesh else ())), *lines]
    if not isinstance(at, Mapping):
        values = np.atleast_1d(checks.numbers("at", at)).tolist()
        if geometry.mesh and on and not lines and len(values) in (3, len(needed)):
            at = dict(zip(space if len(values) == 3 else needed, values, strict=True))
        elif len(values) == len(needed) == 1:
            at = {needed[0]: values[0]}
        else:
            raise InputError(f"Give `at` by name: {', '.join(needed)}.")
    for name in at:
        if name not in (*space, *lines):
            raise unknown("coordinate", name, needed)
    sizes = dict(zip(part.dimensions, part.shape, strict=True))
    if missing := [name for name in needed if name not in at and sizes.get(name) != 1]:
        raise InputError(f"`at` lacks {', '.join(missing)}. Give all of {', '.join(needed)}.")
    factors: dict[tuple[str, ...], Array] = {}
    for name in lines:
        own = geometry.labels.get(name) or Coordinate((name,), np.arange(sizes[name]))
        factors[name,] = _between(name, own, at[name]) if name in at else np.ones(1)
    if mesh:
        point = {name: checks.finite(name, at.get(name, mesh.points[0, k])) for k, name in enumerate(space)}
        factors[on] = _within(mesh, point, on == (CELL,))
    return _joined(part, factors)


def _between(name: str, coordinate: Coordinate, value: Any) -> Array:
    """Linear interpolation. The outermost values reach half a spacing further, as those of cells do."""
    if not coordinate.numeric:
        if value not in coordinate.values.tolist():
            raise unknown(name, value, coordinate.values.tolist())
        return (coordinate.values == value).astype(float)
    order, value = np.argsort(coordinate.values), checks.finite(name, value)
    places = coordinate.values[order].astype(float)
    reach = (0.5 + EDGE) * np.diff(places)[[0, -1]] if len(places) > 1 else EDGE * np.abs(places[[0, 0]])
    if not places[0] - reach[0] <= value <= places[-1] + reach[1]:
        raise InputError(f"{name} = {value:g} is outside the grid, {places[0]:g}...{places[-1]:g}. Move it.")
    weights = np.empty(len(places))
    weights[order] = (
        1 - np.abs(np.arange(len(places)) - np.interp(value, places, np.arange(len(places))))
    ).clip(0)
    return weights


def _within(mesh: Mesh, point: Mapping[str, float], on_cells: bool) -> Array:
    """The cell's own value, or its shape functions. Of cells that touch the point, one of the most axes."""
    grid, place = mesh.to_vtk("A probe on a mesh"), list(point.values())
    reference = import_module("vtkmodules.vtkCommonCore").reference

    slack = EDGE * np.ptp(mesh.points, axis=0).max()
    nodes = mesh.points[mesh.nodes]
    lower, upper = (pick.reduceat(nodes, mesh.starts[:-1]) for pick in (np.minimum, np.maximum))
    bulge = (upper - lower) / 4 + slack  # of a curved cell
    found = []
    for number in np.flatnonzero(((lower - bulge <= place) & (place <= upper + bulge)).all(axis=1)).tolist():
        cell, squared, shares = grid.GetCell(number), reference(0.0), [0.0] * mesh.counts[number]
        outcome = cell.EvaluatePosition(place, [0.0] * 3, reference(0), [0.0] * 3, squared, shares)
        if outcome >= 0 and squared.get() <= slack**2:
            found.append((-cell.GetCellDimension(), squared.get(), number, shares))
    if not found:
        raise InputError(f"{describe({k: v for k, v in point.items() if k})} is outside the mesh. Move it.")
    _, _, number, shares = min(found)
    if on_cells:
        return np.eye(1, len(mesh.types), number)[0]
    return np.bincount(
        mesh.nodes[mesh.starts[number] : mesh.starts[number + 1]], shares, len(mesh.points)
    ).astype(float)
