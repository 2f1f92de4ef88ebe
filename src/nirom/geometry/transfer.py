"""Carrying the fields of a run onto the reference mesh of a problem, by name and by position."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.geometry.labelled import POINTS, Geometry, Part
from nirom.geometry.meshes import CELL, POINT, Mesh
from nirom.geometry.resampling import from_cells, from_points, renumbering, same_places

Maps = Mapping[str, Any]  # by the name of an axis: the order of its values, or their weights (new, old)


class Carried(NamedTuple):
    """The `states` (time, dof) on the reference. If the run had other cells, `lost` has the relative error
    of each field by name, when it is carried there and back."""

    states: Array
    lost: dict[str, float]


def has_other_shape(mesh: Mesh, reference: Mesh) -> bool:
    """Return whether two meshes differ in more than their numbering."""
    return not mesh.matches(reference) and renumbering(mesh, reference) is None


def carried(states: Array, own: Geometry, reference: Geometry, dof: int) -> Carried:
    """Carry `states` (time, n) from their `own` geometry to the `reference`, which has `dof` unknowns.

    Raises:
        InputError: with what is wrong, as the end of a sentence.
    """
    ours, theirs = _fields(reference, dof), _fields(own, states.shape[1])
    if ours.keys() != theirs.keys():
        raise InputError(f"it has the fields {list(theirs)}, where {list(ours)} are due.")
    maps, back, points = _scattered(own, reference), dict[str, Any](), None
    if own.mesh and reference.mesh:
        points = own.mesh.points
        if reference.moves and own.mesh.shares_cells(reference.mesh) or own.mesh.matches(reference.mesh):
            pass
        elif orders := renumbering(own.mesh, reference.mesh):
            maps, points = {**maps, POINT: orders[0], CELL: orders[1]}, reference.mesh.points
        elif reference.moves:
            from nirom.geometry.morphing import morphed

            points = morphed(reference.mesh, own.mesh)
            shape = Mesh(points, reference.mesh.nodes, reference.mesh.starts, reference.mesh.types)
            used = {axis for part in ours.values() for axis in part.dimensions}
            maps, back = {**maps, **_weights(own.mesh, shape, used)}, _weights(shape, own.mesh, used)
        else:
            raise InputError(
                "it has another mesh than the problem, whose shape is fixed. Put all runs on one mesh."
            )
    found, lost = np.zeros((len(states), dof), states.dtype), {}
    for name, part in ours.items():
        given = _in_order(theirs[name], part, states)
        values = _mapped(given, part, maps)
        if values.shape[1:] != part.shape:
            raise InputError(
                f"its {name!r} has shape {given.shape[1:]}; expected {part.shape}. Put all runs on one mesh."
            )
        found[:, part.unknowns] = values.reshape(len(states), -1)
        if back:
            gaps, sizes = (
                np.linalg.norm(np.nan_to_num(a)) for a in (_mapped(values, part, back) - given, given)
            )
            lost[name] = float(metrics.ratio(np.array(gaps), np.array(sizes)))
    if reference.mesh and reference.moves and points is not None:
        found[:, reference.shape_part.unknowns] = points[:, reference.mesh.axes].ravel()
    return Carried(found, lost)


def _fields(geometry: Geometry, dof: int) -> dict[str, Part]:
    parts = (geometry.whole,) if geometry.whole else geometry.parts or (Part("state", ("dof",), (dof,)),)
    return {part.name: part for part in parts if not (geometry.moves and part.name == POINTS)}


def _in_order(part: Part, wanted: Part, states: Array) -> Array:
    values = part.of(states)
    if sorted(part.dimensions) != sorted(wanted.dimensions):
        return values
    return values.transpose(0, *(1 + part.dimensions.index(name) for name in wanted.dimensions))


def _mapped(values: Array, part: Part, maps: Maps) -> Array:
    for axis, name in enumerate(part.dimensions, 1):
        if name not in maps or axis >= values.ndim:
            continue
        if not sparse.issparse(maps[name]):
            values = values.take(np.asarray(maps[name], np.int64), axis, mode="clip")
        elif values.shape[axis] == maps[name].shape[1]:
            rows = np.moveaxis(values, axis, 0)
            moved = maps[name] @ rows.reshape(len(rows), -1)
            values = np.moveaxis(moved.reshape(-1, *rows.shape[1:]), 0, axis)
    return values


def _weights(mesh: Mesh, other: Mesh, used: set[str]) -> dict[str, Any]:
    maps = {POINT: from_points(mesh, other.points)} if POINT in used else {}
    if CELL in used:
        maps[CELL] = from_cells(mesh, other.centres, from_points(mesh, other.centres))
    return maps


def _scattered(own: Geometry, reference: Geometry) -> Maps:
    """Return the order along each axis whose coordinates are those of the reference in another order."""
    differing = [
        name
        for name, theirs in own.coordinates.items()
        if name in reference.coordinates and not reference.coordinates[name].matches(theirs)
    ]
    maps = {}
    for name in differing:
        axes = own.coordinates[name].dimensions
        names = [k for k, c in own.coordinates.items() if c.dimensions == axes and k in reference.coordinates]
        columns = [[side.coordinates[k].values for k in names] for side in (own, reference)]
        order = None
        if len(axes) == 1 and all(side.coordinates[k].numeric for k in names for side in (own, reference)):
            order = same_places(*(np.column_stack(side).astype(float) for side in columns))
        elif len(axes) == 1 and sorted(labels := columns[0][0].tolist()) == sorted(columns[1][0].tolist()):
            order = np.array([labels.index(label) for label in columns[1][0].tolist()])
        if order is None:
            raise InputError(f"its coordinate {name!r} is not that of the others. Put all runs on one grid.")
        maps[reference.coordinates[name].dimensions[0]] = order
    return maps
