"""Reading a field at a fixed place in space, while the shape of its mesh depends on the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array, Indices
from nirom.geometry.elements import Element, groups_of
from nirom.geometry.labelled import POINTS
from nirom.geometry.meshes import Mesh

NEAREST = 10  # cells, that are tried for each shape
OUTSIDE = 0.05  # of a cell's size: a place that is farther than this from every cell is outside the shape

ValuesAt = Callable[[str, Indices], Array]  # gives (m, place) of a field, at those of its unknowns


@dataclass(frozen=True, eq=False)
class Stencil:
    """Cells of one `element` in which a `place` may lie. Their `nodes` (cell, node) count its own points."""

    place: Array
    element: Element
    nodes: Indices

    def read(self, table: Array) -> tuple[Array, Array]:
        """Return the value (m,) in the nearest cell, and how far outside that the place is.

        The `table` (m, point, axis + 1) has the position and the value of each point, for m shapes.
        """
        table, count = np.nan_to_num(table), min(NEAREST, len(self.nodes))
        apart = np.linalg.norm(table[:, self.nodes, :-1].mean(axis=2) - self.place, axis=2)
        rows = np.arange(len(table)).repeat(count)
        tried = table[rows[:, None], self.nodes[np.argsort(apart, axis=1)[:, :count].ravel()]]
        weights, misses = self.element.locate(tried[..., :-1], np.tile(self.place, (len(tried), 1)))
        best = np.arange(len(table)) * count + misses.reshape(-1, count).argmin(axis=1)
        return (weights[best] * tried[best, :, -1]).sum(axis=1), misses[best]


def nearest_of(readings: Sequence[tuple[Array, Array]], outside: float | None) -> Array:
    """Return the values (m,) of the nearest stencils. Beyond the shape, any `outside` stands in."""
    values, misses = np.transpose(readings, (1, 0, 2))
    found = np.take_along_axis(values, misses.argmin(axis=0)[None], 0)[0]
    return found if outside is None else np.where(misses.min(axis=0) <= OUTSIDE, found, outside)


@dataclass(frozen=True, eq=False)
class Probe:
    """The value at a `place` (axis,) of a `field`, whose unknowns `places` lie on the points or the cells.

    A value on cells is first averaged to the points.
    """

    mesh: Mesh
    place: Array
    field: str
    places: Indices
    on_cells: bool

    def tables(self, lower: Array, upper: Array, values_at: ValuesAt) -> list[tuple[Stencil, Array]]:
        """Return stencils and their tables, for shapes whose points lie between these (point, axis)."""
        found, axes = [], np.arange(len(self.place))
        for element, nodes, _ in groups_of(self.mesh):
            least, most = lower[nodes].min(axis=1), upper[nodes].max(axis=1)
            beyond = np.maximum(least - self.place, self.place - most) / (most - least).max(
                axis=1, keepdims=True
            )
            order = np.argsort(beyond := beyond.max(axis=1))
            points, own = np.unique(nodes[order[: max(NEAREST, (beyond < 0.25).sum())]], return_inverse=True)
            positions = values_at(POINTS, (len(axes) * points[:, None] + axes).ravel())
            table = np.dstack([positions.reshape(len(positions), -1, len(axes)), self._at(points, values_at)])
            found.append((Stencil(self.place, element, own.reshape(-1, nodes.shape[1])), table))
        return found

    def _at(self, points: Indices, values_at: ValuesAt) -> Array:
        if not self.on_cells:
            return values_at(self.field, self.places[points])
        from nirom.geometry.resampling import cells_around  # SciPy is slow to import

        around = cells_around(self.mesh)[points]
        around = around[:, cells := np.unique(around.indices)]
        return (around @ values_at(self.field, self.places[cells]).T).T / around.sum(axis=1)

    def of(self, values_at: ValuesAt, outside: float | None) -> Array:
        """Return the values (time,) of one run."""
        points = values_at(POINTS, np.arange(len(self.mesh.points) * len(self.place)))[0].reshape(
            -1, len(self.place)
        )
        return nearest_of(
            [read_all(own, table) for own, table in self.tables(points, points, values_at)], outside
        )


def read_all(
    stencil: Stencil, table: Array, lift: Callable[[Array], Array] = np.asarray
) -> tuple[Array, Array]:
    """Return what a stencil reads, a block at a time. `lift` makes its table of a block of `table`'s rows."""
    parts = [stencil.read(lift(block)) for block in metrics.blocks(table, 64 * stencil.nodes.size)]
    values, misses = np.hstack(parts) if parts else np.empty((2, 0))
    return values, misses
