"""What there is to see of a state: numbers, curves, grids and triangles, each with its unknowns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.errors import warn
from nirom.geometry.coordinates import in_space
from nirom.geometry.labelled import Geometry, Part
from nirom.geometry.meshes import CELL, POINT, Mesh

MOST_VIEWS = 12
_EYE = np.array([[1, 1, 0], [-1, 1, 2], [1, -1, 1]]) / np.sqrt([[2], [6], [3]])  # right, up, and towards us


@dataclass(frozen=True, eq=False)
class View:
    """Of one number, if it is of no other kind. `labels` are those of the axes."""

    title: str
    unknowns: Indices
    labels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Profile(View):
    """Values along `x`, which may have `names`."""

    x: Array
    names: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Sheet(View):
    """Values (y, x), where both rise."""

    x: Array
    y: Array


@dataclass(frozen=True, eq=False)
class Patches(View):
    """Values on `points` (point, 2), or on each of the `triangles`, where later ones cover earlier ones."""

    points: Array
    triangles: Indices
    on_cells: bool


def views_of(geometry: Geometry, parts: Sequence[Part], sizes: Array | None = None) -> list[View]:
    """Return what draws these arrays. With the `sizes` (dof,) that the unknowns reach, a component that is
    only round-off is left out, as the third is in a plane flow."""

    def shows(view: View, part: Part) -> bool:
        if sizes is None or not (geometry.mesh and isinstance(view, Sheet | Patches)):
            return True
        return not sizes[view.unknowns].max() < 1e-10 * part.of(sizes).max()

    every = (view for part in parts for view in _views(geometry, part) if shows(view, part))
    views = list(islice(every, MOST_VIEWS + 1))
    if len(views) > MOST_VIEWS:
        warn(f"Only the first {MOST_VIEWS} fields and components are drawn. Choose others with `fields`.")
    return views[:MOST_VIEWS]


def is_picture(geometry: Geometry, parts: Sequence[Part]) -> bool:
    """Return whether any of these arrays is drawn in a plane, and not as a curve."""
    return any(isinstance(next(_views(geometry, part)), Sheet | Patches) for part in parts)


def _views(geometry: Geometry, part: Part) -> Iterator[View]:
    """One for each component. Of a grid in space, the middle plane."""
    sizes, axes = dict(zip(part.dimensions, part.shape, strict=True)), geometry.spatial(part)
    curved, drawn = geometry.curved(part), [name for name in axes if sizes[name] > 1][-3:]
    drawn = (
        list(curved[1])
        if curved
        else [name for _, name in sorted(zip(in_space(drawn), drawn, strict=True))][:2]
    )
    held = {
        name: [size // 2] if name in axes else range(size)
        for name, size in sizes.items()
        if name not in drawn
    }
    for places in product(*held.values()):
        at = dict(zip(held, places, strict=True))
        numbers = part.numbers[tuple(at.get(name, slice(None)) for name in sizes)]
        numbers = np.transpose(
            numbers, [[name for name in sizes if name in drawn].index(name) for name in drawn]
        )
        notes = [_place(geometry, name, k) for name, k in at.items() if sizes[name] > 1]
        title = ", ".join([geometry.titled(part.name), *notes])
        if curved:
            yield _on_mesh(title, numbers.ravel(), curved[0], False, list(map(geometry.titled, curved[2])))
        elif geometry.mesh and drawn in ([POINT], [CELL]):
            yield _on_mesh(title, numbers, geometry.mesh, drawn == [CELL], list(map(geometry.titled, "xyz")))
        else:
            yield _on_grid(title, numbers, geometry, part, drawn)


def _place(geometry: Geometry, axis: str, k: int) -> str:
    own = geometry.labels.get(axis)
    return (
        f"{axis} {k}" if not own else f"{axis} = {own.values[k]:.4g}" if own.numeric else str(own.values[k])
    )


def _on_grid(title: str, numbers: Any, geometry: Geometry, part: Part, axes: list[str]) -> View:
    """`numbers` are (x, y)."""
    if not axes:
        return View(title, np.ravel(numbers), ())
    if (points := geometry.scattered(part)) is not None and (joined := _joined(points[:, :2])) is not None:
        return Patches(title, numbers, ("x", "y"), points[:, :2], joined, False)
    lines = [geometry.positions(name, size) for name, size in zip(axes, numbers.shape, strict=True)]
    rising, labels = [np.argsort(line, kind="stable") for line in lines], tuple(map(geometry.titled, axes))
    numbers, lines = (
        numbers[np.ix_(*rising)],
        [line[order] for line, order in zip(lines, rising, strict=True)],
    )
    if len(axes) == 2:
        return Sheet(title, numbers.T, labels, lines[0], lines[1])
    own = geometry.labels.get(axes[0])
    return Profile(
        title, numbers, labels, lines[0], tuple(own.values.tolist()) if own and not own.numeric else ()
    )


def _joined(points: Array) -> Indices | None:
    from scipy.spatial import Delaunay, QhullError

    try:
        return Delaunay(points).simplices
    except QhullError:  # they lie on a line
        return None


def _on_mesh(title: str, numbers: Indices, mesh: Mesh, on_cells: bool, labels: list[str]) -> View:
    """One in space is seen from a corner, and one of lines along its longest axis."""
    triangles, cells = mesh.triangles()
    if not len(triangles) or len(mesh.plane) < 2:
        places = mesh.centres if on_cells else mesh.points
        axis = int(np.ptp(places, axis=0).argmax())
        rising = np.argsort(places[:, axis], kind="stable")
        return Profile(title, numbers[rising], (labels[axis],), places[rising, axis])
    points, names = mesh.points[:, mesh.plane], [labels[k] for k in mesh.plane]
    if thin := list(set(mesh.axes) - set(mesh.plane)):  # one of its two faces is enough
        heights = mesh.points[triangles, thin[0]]
        upper = (heights > (heights.min() + heights.max()) / 2).all(axis=1)
        triangles, cells = triangles[upper], cells[upper]
    if len(mesh.plane) == 3:
        points, names = mesh.points @ _EYE.T, ["", ""]
        far_first = np.argsort(points[triangles, 2].mean(axis=1))
        triangles, cells = triangles[far_first], cells[far_first]
    return Patches(
        title, numbers[cells] if on_cells else numbers, tuple(names), points[:, :2], triangles, on_cells
    )


def edges(centres: Array) -> Array:
    """Of the cells around values."""
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def extent(view: Sheet | Patches) -> Array:
    """((left, right), (bottom, top))."""
    if isinstance(view, Sheet):
        return np.array([edges(line)[[0, -1]] for line in (view.x, view.y)])
    return np.array([view.points.min(axis=0), view.points.max(axis=0)]).T


def is_to_scale(view: Sheet | Patches) -> bool:
    """Whether its sides are alike enough to be drawn in proportion."""
    width, height = np.diff(extent(view))[:, 0]
    return bool(height / 6 <= width <= 6 * height)


def limits(values: Array) -> tuple[float, float]:
    """Of the finite ones, and never equal."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    pad = (1e-6 * abs(high) or 1.0) * (high - low <= 1e-12 * abs(high))
    return low - pad, high + pad
