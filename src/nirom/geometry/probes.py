"""Outputs that are stated by place: the value at a point, and the mean of a field."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from nirom._util import checks
from nirom._util.checks import Array, Flags, Indices
from nirom.errors import InputError, describe, unknown
from nirom.geometry.coordinates import Coordinate
from nirom.geometry.elements import volumes
from nirom.geometry.labelled import POINTS, Geometry, Part
from nirom.geometry.meshes import CELL, POINT, Mesh
from nirom.geometry.packing import STATE
from nirom.geometry.resampling import from_cells
from nirom.geometry.stencils import Probe

KEYS = ("at", "field", "mean")
EDGE = 1e-6  # of the extent: a point so far outside is on the edge

Support = tuple[Mesh | None, tuple[str, ...], list[str]]


class OutsideError(InputError):
    """A probe lies outside the mesh."""


@dataclass(frozen=True, eq=False)
class MeanOnShape:
    """The mean of a `field` over the shape that each run has. It is called as the user's outputs are."""

    geometry: Geometry
    field: Part

    def __call__(self, state: Mapping[str, Array], mu: Array) -> float:
        assert self.geometry.mesh
        values, points = (
            state[self.field.name].reshape(self.field.shape),
            self.geometry.mesh.moved(state[POINTS]).points,
        )
        weights = _volumes(self.field, self.geometry, points) * ~np.isnan(values)
        return float((weights * np.nan_to_num(values)).sum() / weights.sum())


def components_of(given: Any, geometry: Geometry) -> dict[str, int]:
    """Return the axes of components that a probe leaves open, with their sizes. Other outputs have none."""
    if not isinstance(given, Mapping) or "at" not in given:
        return {}
    part = next((own for own in geometry.arrays if own.name == _field_of(given, geometry)), None)
    at = given["at"] if isinstance(given["at"], Mapping) else {}
    if not part:
        return {}
    sizes = zip(part.dimensions, part.shape, strict=True)
    return {name: size for name, size in sizes if size > 1 and name not in (*geometry.spatial(part), *at)}


def _field_of(given: Mapping[str, Any], geometry: Geometry) -> Any:
    names = [part.name for part in geometry.arrays if not (geometry.moves and part.name == POINTS)]
    return given.get("mean", given.get("field", names[0] if len(names) == 1 else STATE))


def placed_output(
    given: Mapping[str, Any],
    geometry: Geometry,
    fields: Mapping[str, Indices],
    dof: int,
    absent: Flags | None,
    component: Mapping[str, int],
) -> Array | Probe | MeanOnShape:
    """Return {"mean": field}, or one `component` of {"at": point, "field": field}.

    On a fixed shape that is its weights (dof,), of which masked cells have none.
    """
    for key in given:
        if key not in KEYS:
            raise unknown("key", key, (*KEYS, "max", "min"))
    if ("at" in given) == ("mean" in given) or given.keys() >= {"mean", "field"}:
        raise InputError("Give {'at': {'x': 0.5}, 'field': 'h'} for a probe, or {'mean': 'h'}.")
    parts = {part.name: part for part in geometry.arrays}
    numbers = {STATE: np.arange(dof), **fields, **{name: part.numbers for name, part in parts.items()}}
    if not isinstance(name := _field_of(given, geometry), str) or name not in numbers:
        raise unknown("field", name, numbers)
    weights = np.zeros(dof)
    moves = geometry.moves and name in parts and not {POINT, CELL}.isdisjoint(parts[name].dimensions)
    if "mean" in given and moves:
        return MeanOnShape(geometry, parts[name])
    if "mean" in given:
        weights[numbers[name]] = _volumes(parts[name], geometry) if name in parts else 1
    elif moves:
        return _probe_on_shape(parts[name], geometry, given["at"], component)
    elif name in parts:
        weights[numbers[name]] = _probe(parts[name], geometry, given["at"], component)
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


def _support(part: Part, geometry: Geometry) -> Support:
    """The mesh that some axes of the part lie on, those axes, and the names of the mesh's x, y and z.

    A curved grid in a plane counts as a mesh of quadrilaterals.
    """
    if geometry.mesh and (on := tuple({POINT, CELL}.intersection(part.dimensions))):
        return geometry.mesh, on, ["x", "y", "z"]
    if curved := geometry.curved(part):
        return curved[0], curved[1], [*curved[2], ""]
    return None, (), []


def _probed(part: Part, geometry: Geometry) -> Support:
    """Return the `_support`, where scattered points count as the triangles or tetrahedra between them."""
    if (support := _support(part, geometry))[0] or (points := geometry.scattered(part)) is None:
        return support
    from scipy.spatial import Delaunay, QhullError

    try:
        cells = Delaunay(points[:, np.ptp(points, axis=0) > 0]).simplices
    except (QhullError, ValueError):  # they lie on a line
        return support
    return Mesh.of((points, cells)), tuple(geometry.spatial(part)), ["x", "y", "z"]


def _joined(part: Part, factors: Mapping[tuple[str, ...], Array]) -> Array:
    """The product of factors that each lie on some of the part's axes."""
    sizes, axes = (
        dict(zip(part.dimensions, part.shape, strict=True)),
        [name for own in factors for name in own],
    )
    weights = reduce(np.multiply.outer, factors.values(), np.ones(())).reshape([sizes[name] for name in axes])
    return weights.transpose([axes.index(name) for name in part.dimensions])


def _volumes(part: Part, geometry: Geometry, points: Array | None = None) -> Array:
    """On a grid, each value stands for the spacing around it. A mesh, which may have other `points`,
    is integrated by its shape functions."""
    mesh, on, _ = _support(part, geometry)
    factors: dict[tuple[str, ...], Any] = {}
    if mesh:
        factors[on] = volumes(mesh, mesh.points if points is None else points, on == (CELL,))
    for name, size in zip(part.dimensions, part.shape, strict=True):
        if name not in on:
            own = geometry.labels.get(name)
            factors[name,] = np.ones(size)
            if own and own.numeric and np.ptp(own.values):
                order = np.argsort(own.values)
                factors[name,][order] = np.gradient(own.values[order].astype(float))
    return _joined(part, factors)


def _probe(part: Part, geometry: Geometry, at: Any, component: Mapping[str, int]) -> Array:
    is_numbered = isinstance(at, Mapping) and not at.keys() & {"x", "y", "z"}
    mesh, on, _ = support = (_support if is_numbered else _probed)(part, geometry)
    point, factors = _place(part, geometry, support, at, component)
    return _joined(part, {**factors, on: _within(mesh, point, on == (CELL,))} if mesh else factors)


def _probe_on_shape(part: Part, geometry: Geometry, at: Any, component: Mapping[str, int]) -> Probe:
    mesh, on, _ = support = _support(part, geometry)
    assert mesh
    point, factors = _place(part, geometry, support, at, component)
    picks = tuple(factors[name,].argmax() if (name,) in factors else slice(None) for name in part.dimensions)
    place = np.array(list(point.values()))[mesh.axes]
    return Probe(mesh, place, part.name, np.arange(part.size).reshape(part.shape)[picks], on == (CELL,))


def _place(
    part: Part, geometry: Geometry, support: Support, at: Any, component: Mapping[str, int]
) -> tuple[dict[str, float], dict[tuple[str, ...], Array]]:
    """Return the x, y and z of a probe on any mesh, and its weights along each other axis."""
    mesh, on, space = support
    lines = [name for name in part.dimensions if name not in (*on, *component)]
    needed = [*(space[k] for k in (mesh.plane if mesh else ())), *lines]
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
    factors: dict[tuple[str, ...], Array] = {
        (name,): np.eye(1, sizes[name], k)[0] for name, k in component.items()
    }
    for name in lines:
        own = geometry.labels.get(name) or Coordinate((name,), np.arange(sizes[name]))
        factors[name,] = _between(name, own, at[name]) if name in at else np.ones(1)
    middle = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2 if mesh else ()
    return {
        name: checks.finite(name, at.get(name, own)) for name, own in zip(space, middle, strict=True)
    }, factors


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
    """Return the weights of the points or of the cells. Of cells that touch the point, one of the most axes
    is taken."""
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
        raise OutsideError(f"{describe({k: v for k, v in point.items() if k})} is outside the mesh. Move it.")
    _, _, number, shares = min(found)
    corners = mesh.nodes[mesh.starts[number] : mesh.starts[number + 1]]
    weights = np.bincount(corners, shares, len(mesh.points)).astype(float)
    return (
        from_cells(mesh, np.array([place]), sparse.csr_array(weights[None])).toarray()[0]
        if on_cells
        else weights
    )
