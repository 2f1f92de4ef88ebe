"""What there is to see of a state: numbers, curves, grids and triangles, each with its unknowns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.errors import warn
from nirom.geometry.coordinates import in_space
from nirom.geometry.labelled import Geometry, Part
from nirom.geometry.meshes import CELL, POINT, Mesh
from nirom.geometry.resampling import from_points

MOST_VIEWS, MOST_ON_A_PAGE = 12, 100
_EYE = np.array([[1, 1, 0], [-1, 1, 2], [1, -1, 1]]) / np.sqrt([[2], [6], [3]])  # right, up, and towards us


@dataclass(frozen=True, eq=False)
class View:
    """Of one number, if it is of no other kind. `labels` are those of the axes.

    If it shows only a plane or the surface of a solid, `inside` has all the unknowns of that.
    """

    title: str
    unknowns: Indices
    labels: tuple[str, ...]
    inside: Indices | None = field(default=None, kw_only=True)

    @property
    def whole(self) -> Indices:
        return self.unknowns if self.inside is None else self.inside


class Cut(NamedTuple):
    """A plane through a solid, across x, y or z by their number, at a `share` of the way along that."""

    axis: int
    share: float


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
    mixing: Any = None  # on a cut, the sparse weights (point, unknown) that give the values on the points


def views_of(
    geometry: Geometry,
    parts: Sequence[Part],
    sizes: Array | None = None,
    cut: Cut | None = None,
    most: int = MOST_VIEWS,
) -> list[View]:
    """Return what draws these arrays. With the `sizes` (dof,) that the unknowns reach, a component that is
    only round-off is left out, as the third is in a plane flow."""

    def shows(view: View, part: Part) -> bool:
        if sizes is None or not (geometry.mesh and isinstance(view, Sheet | Patches)):
            return True
        return not sizes[view.whole].max() < 1e-10 * part.of(sizes).max()

    every = (view for part in parts for view in _views(geometry, part, cut) if shows(view, part))
    views = list(islice(every, most + 1))
    if len(views) > most:
        warn(f"Only the first {most} fields and components are drawn. `plot` takes others as `fields`.")
    return views[:most]


def cut_through(geometry: Geometry, parts: Sequence[Part], unknown: int) -> Cut | None:
    """Return the plane across z that holds this unknown, if it lies in a solid."""
    part = next(own for own in parts if unknown in own.numbers)
    at = dict(zip(part.dimensions, np.argwhere(part.numbers == unknown)[0].tolist(), strict=True))
    mesh = curved[0] if (curved := geometry.curved(part)) else geometry.mesh
    if mesh and (curved or at.keys() & {POINT, CELL}):
        sizes = dict(zip(part.dimensions, part.shape, strict=True))
        axes = curved[1] if curved else [POINT if POINT in at else CELL]
        number = np.ravel_multi_index([at[name] for name in axes], [sizes[name] for name in axes])
        height = (mesh.centres if CELL in axes else mesh.points)[number, 2] - mesh.points[:, 2].min()
        return Cut(2, height / np.ptp(mesh.points[:, 2])) if len(mesh.plane) == 3 else None
    axes = _in_order(geometry, part)
    return (
        Cut(2, (at[axes[2]] + 0.5) / part.shape[part.dimensions.index(axes[2])]) if len(axes) == 3 else None
    )


def _in_order(geometry: Geometry, part: Part) -> list[str]:
    """Return the axes of a grid that stand for x, y and z."""
    axes = [name for name in geometry.spatial(part) if part.shape[part.dimensions.index(name)] > 1][-3:]
    return [name for _, name in sorted(zip(in_space(axes), axes, strict=True))]


def is_picture(geometry: Geometry, parts: Sequence[Part]) -> bool:
    """Return whether any of these arrays is drawn in a plane, and not as a curve."""
    return any(isinstance(next(_views(geometry, part)), Sheet | Patches) for part in parts)


def _views(geometry: Geometry, part: Part, cut: Cut | None = None) -> Iterator[View]:
    """One for each component. Without a `cut`, a solid grid shows its middle, and a mesh its surface."""
    sizes, axes = dict(zip(part.dimensions, part.shape, strict=True)), geometry.spatial(part)
    curved, drawn = geometry.curved(part), _in_order(geometry, part)
    held = {name: [size // 2] if name in axes else range(size) for name, size in sizes.items()}
    if curved:
        drawn = list(curved[1])
    elif len(drawn) == 3:
        across = drawn.pop(cut.axis if cut else 2)
        held[across] = [min(int((cut.share if cut else 0.5) * sizes[across]), sizes[across] - 1)]
    held = {name: own for name, own in held.items() if name not in drawn}
    for places in product(*held.values()):
        at = dict(zip(held, places, strict=True))
        numbers = part.numbers[tuple(at.get(name, slice(None)) for name in sizes)]
        numbers = np.transpose(
            numbers, [[name for name in sizes if name in drawn].index(name) for name in drawn]
        )
        notes = [_place(geometry, name, k) for name, k in at.items() if sizes[name] > 1]
        title = ", ".join([geometry.titled(part.name), *notes])
        if curved:
            yield _on_mesh(
                title, numbers.ravel(), curved[0], False, list(map(geometry.titled, curved[2])), cut
            )
        elif geometry.mesh and drawn in ([POINT], [CELL]):
            yield _on_mesh(
                title, numbers, geometry.mesh, drawn == [CELL], list(map(geometry.titled, "xyz")), cut
            )
        else:
            every = part.numbers[
                tuple(slice(None) if name in axes else at.get(name, slice(None)) for name in sizes)
            ]
            view = _on_grid(title, numbers, geometry, part, drawn)
            yield replace(view, inside=every.ravel()) if every.size > view.unknowns.size else view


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


def _on_mesh(
    title: str, numbers: Indices, mesh: Mesh, on_cells: bool, labels: list[str], cut: Cut | None
) -> View:
    """One in space is seen from a corner, and one of lines along its longest axis."""
    if cut and len(mesh.plane) == 3 and (section := _section(mesh, cut)):
        height, points, triangles, cells, mixing = section
        names, title = (
            np.delete(labels, cut.axis).tolist(),
            f"{title}, {'xyz'[cut.axis]} = {height:.4g}",
        )
        shown, mixing = (numbers[cells], None) if on_cells else (numbers, mixing)
        return Patches(title, shown, tuple(names), points, triangles, on_cells, mixing, inside=numbers)
    triangles, cells = _triangles(mesh)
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
        title,
        numbers[cells] if on_cells else numbers,
        tuple(names),
        points[:, :2],
        triangles,
        on_cells,
        inside=numbers if len(mesh.plane) == 3 else None,
    )


_triangles = lru_cache(maxsize=2)(Mesh.triangles)  # the fields of a state share them


@lru_cache(maxsize=2)
def _section(mesh: Mesh, cut: Cut) -> tuple[float, Array, Indices, Indices, Any] | None:
    """Return where a cut lies, its points and triangles, the cell of each, and the weights of its points."""
    heights, grid = mesh.points[:, cut.axis], mesh.to_vtk("Drawing a solid")
    height = heights.min() + np.ptp(heights) * np.clip(cut.share, 1e-6, 1 - 1e-6)
    grid.cell_data["cell"], normal = np.arange(grid.n_cells), np.eye(3)[cut.axis]
    found = grid.slice(normal, normal * height, generate_triangles=True)
    if not found.GetNumberOfPolys():
        return None
    points, cells = np.array(found.points, float), np.array(found["cell"])[found.n_verts + found.n_lines :]
    return (
        height,
        np.delete(points, cut.axis, 1),
        np.array(found.regular_faces),
        cells,
        from_points(mesh, points),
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
