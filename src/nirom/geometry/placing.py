"""Finding which axis of a user's arrays lies along which coordinate, or on a mesh."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np

from nirom._util.checks import Indices
from nirom.errors import InputError, unknown
from nirom.geometry.coordinates import Beside, Coordinate, axes_of
from nirom.geometry.labelled import BARE, Geometry, Part, evenly
from nirom.geometry.meshes import CELL, POINT, Mesh
from nirom.geometry.packing import STATE, Packing, Piece

COMPONENTS = (2, 3, 6, 9)  # of vectors and tensors


def geometry_of(
    packing: Packing,
    dof: int,
    fields: Mapping[str, Indices],
    coordinates: Mapping[str, Coordinate],
    mesh: Mesh | None,
    probed: Collection[str] = (),
) -> Geometry:
    """Place the arrays of a state. `fields` are those that the user declared beside a single array.

    A vector with several values for each place gets an axis of components, if it is among those `probed`,
    or if nothing else fits.
    """
    axes = mesh.sizes if mesh else axes_of(coordinates)
    coordinates, whole = {**packing.coordinates, **coordinates}, None
    if packing.pieces:
        parts = [_placed(piece, packing, axes, bool(mesh)) for piece in packing.pieces]
        if not packing.named:
            whole, parts = parts[0], [part for item in fields.items() if (part := _layer(parts[0], *item))]
    elif not axes:
        return BARE
    elif fields:
        parts = [part for item in fields.items() if (part := _spread(*item, axes, bool(mesh)))]
    else:
        whole, parts = _spread(STATE, np.arange(dof), axes, bool(mesh)), []
    lost = all(axes.keys().isdisjoint(part.dimensions) for part in [*parts, whole] if part)
    whole = whole and (_with_components(whole, axes, bool(mesh)) if lost else whole)
    parts = [_with_components(own, axes, bool(mesh)) if lost or own.name in probed else own for own in parts]
    geometry = Geometry(whole, tuple(parts), coordinates, mesh, moves=packing.moves)
    used = {name for part in geometry.arrays for name in part.dimensions}
    if used.isdisjoint(axes) if mesh else not used.issuperset(axes):
        sizes = {piece.name: piece.shape for piece in packing.pieces}
        sizes = sizes or {name: own.shape for name, own in fields.items()} or {STATE: (dof,)}
        where = (
            f"mesh has {axes[POINT]} points and {axes[CELL]} cells" if mesh else f"coordinates have {axes}"
        )
        remedy = "Keep the nodes with fixed values in the state" if mesh else "Give a position for each value"
        raise InputError(
            f"The {where}, which does not fit the shapes {sizes}. {remedy}, and declare any fields."
        )
    return geometry


def geometry_beside(given: Beside, coordinates: Mapping[str, Coordinate], dof: int) -> Geometry:
    axes = axes_of(coordinates)
    if (size := math.prod(axes.values())) * len(given.names) != dof:
        return BARE
    parts = (Part(name, tuple(axes), tuple(axes.values()), k * size) for k, name in enumerate(given.names))
    return Geometry(None, tuple(parts), coordinates, None, given.units)


def with_units(geometry: Geometry, packing: Packing, given: Any, others: Collection[str]) -> Geometry:
    """`others` are the names beside those of the geometry that may have units."""
    given = {STATE: given} if isinstance(given, str) else {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(text, str) for text in given.values()):
        raise InputError(f"units must map names to text, like {{'state': 'K', 'x': 'm'}}; got {given!r:.80}.")
    known = [STATE, "time", *(part.name for part in geometry.parts), *geometry.labels, *others]
    for name in given:
        if name not in known and not (geometry.mesh and name in ("x", "y", "z")):
            raise unknown("name in units:", name, dict.fromkeys(known))
    units = {
        **geometry.units,
        **{piece.name: piece.units for piece in packing.pieces if piece.units},
        **given,
    }
    units |= {own: units[name] for name, each in geometry.components.items() if name in units for own in each}
    return replace(geometry, units=units) if units else geometry


def clash(geometry: Geometry, taken: Collection[str]) -> str:
    """A name that two things in a dataset would have, if any."""
    axes = {name for part in geometry.arrays for name in part.dimensions} | set(geometry.labels)
    fields = [part.name for part in geometry.parts]
    return next(
        (name for name in (*sorted(axes), *fields) if name in taken or name in axes and name in fields), ""
    )


def _with_components(part: Part, axes: Mapping[str, int], meshed: bool) -> Part:
    """Return a flat part as (place, component), in C order, if just one number of components fits."""
    supports = [{name: size} for name, size in axes.items()] if meshed else [dict(axes)] * bool(axes)
    fitting = [(own, k) for own in supports for k in COMPONENTS if k * math.prod(own.values()) == part.size]
    if len(part.shape) != 1 or part.dimensions[0] in axes or len(fitting) != 1:
        return part
    ((own, count),) = fitting
    return replace(part, dimensions=(*own, component_axis(part.name, count)), shape=(*own.values(), count))


def component_axis(field: str, count: int) -> str:
    """Return the name of the axis along which a field has so many components."""
    return "component" if count == 3 else f"{field}_component"


def _placed(piece: Piece, packing: Packing, axes: Mapping[str, int], meshed: bool) -> Part:
    """Its axes take the coordinates of their lengths: in the order given, where that is open."""
    first, order = packing.slices[piece.name].start, list(axes)
    if piece.dimensions and (not meshed or not axes.keys().isdisjoint(piece.dimensions)):
        return Part(piece.name, piece.dimensions, piece.shape, first)
    options = [[*(name for name in axes if axes[name] == size), ""] for size in piece.shape]

    def merit(names: tuple[str, ...]) -> tuple[int, bool]:
        places = [order.index(name) for name in names if name]
        if len(set(places)) < len(places) or (meshed and len(places) > 1):
            return -1, False
        return len(places), places == [0] if meshed else places == sorted(places)

    ranked = sorted(product(*options), key=merit, reverse=True)
    if len(ranked) > 1 and merit(ranked[0]) == merit(ranked[1]):
        raise InputError(
            f"The shape {piece.shape} of {piece.name!r} does not tell which of {', '.join(axes)} its axes "
            "are. Give it as an xarray.DataArray with dims."
        )
    names = (name or _unnamed(piece, packing, k) for k, name in enumerate(ranked[0]))
    return Part(piece.name, tuple(names), piece.shape, first)


def _unnamed(piece: Piece, packing: Packing, axis: int) -> str:
    """Fields of one shape share their axes."""
    if piece.dimensions:
        return piece.dimensions[axis]
    shared = all(other.shape in ((), piece.shape) for other in packing.pieces)
    return f"dim_{axis}" if shared else f"{piece.name}_dim_{axis}"


def _layer(whole: Part, name: str, numbers: Indices) -> Part | None:
    """Of a field that holds some axes of the state still, and has all of the others."""
    kept = [k for k, places in enumerate(np.unravel_index(numbers, whole.shape)) if np.ptp(places)]
    shape, spaced = tuple(whole.shape[k] for k in kept), evenly(numbers)
    if not spaced or math.prod(shape) != len(numbers):
        return None
    return Part(name, tuple(whole.dimensions[k] for k in kept), shape, *spaced)


def _spread(name: str, numbers: Indices, axes: Mapping[str, int], meshed: bool) -> Part | None:
    """A stretch of a vector, on the most axes that it fills. A field that fills none has its own."""
    if not (spaced := evenly(numbers)):
        return None
    for count in range(1 if meshed else len(axes), 0, -1):
        fitting = [
            own for own in combinations(axes, count) if math.prod(map(axes.__getitem__, own)) == len(numbers)
        ]
        if len(fitting) == 1 or (fitting and meshed):
            return Part(name, fitting[0], tuple(axes[axis] for axis in fitting[0]), *spaced)
    own = (len(numbers),) * (len(numbers) > 1)
    return Part(name, (f"{name}_dim_0",) * len(own), own, *spaced)
