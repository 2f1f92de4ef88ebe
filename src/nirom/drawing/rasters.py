"""A grid or a mesh as pixels, so that a new state takes one sparse product to draw."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy import sparse

from nirom._util.checks import Array, Flags, Indices
from nirom.drawing.views import Patches, Sheet, edges, extent, is_to_scale

PIXELS = 400  # along the longer side
BEYOND = 0.25  # of a triangle: a pixel that it covers may have its centre a little outside

_latest: dict[tuple, tuple[Array, Indices, Flags]] = {}


@dataclass(frozen=True, eq=False)
class Raster:
    """`weights` (pixel, dof) give the pixels, from the bottom left. `blank` (y, x) ones lie outside."""

    weights: Any
    blank: Flags

    @classmethod
    def of(cls, view: Sheet | Patches, dof: int) -> "Raster":
        if isinstance(view, Sheet):
            unknowns = view.unknowns[np.ix_(_cells(view.y), _cells(view.x))]
            shares, unknowns, blank = (
                np.ones((unknowns.size, 1)),
                unknowns.reshape(-1, 1),
                np.zeros(unknowns.shape, bool),
            )
        elif view.mixing is not None:
            on_points = cls.of(
                replace(view, unknowns=np.arange(len(view.points)), mixing=None), len(view.points)
            )
            return cls(
                on_points.weights @ view.mixing @ sparse.eye_array(dof, format="csr")[view.unknowns],
                on_points.blank,
            )
        else:
            shares, unknowns, blank = _covered(view)
        starts = np.arange(len(shares) + 1) * shares.shape[1]
        return cls(sparse.csr_array((shares.ravel(), unknowns.ravel(), starts), (len(shares), dof)), blank)

    def image(self, state: Array) -> Array:
        pixels = (self.weights @ state).reshape(self.blank.shape)
        pixels[self.blank] = np.nan
        return pixels


def _centres(ends: Array, count: int) -> Array:
    return ends[0] + (np.arange(count) + 0.5) * (ends[1] - ends[0]) / count


def _cells(line: Array) -> Indices:
    """Under each pixel. Even ones are pixels themselves, unless they are too many."""
    if len(line) <= 2 * PIXELS and np.ptp(np.diff(line)) <= 1e-4 * np.diff(line).max():
        return np.arange(len(line))
    return np.searchsorted(edges(line)[1:-1], _centres(edges(line)[[0, -1]], PIXELS))


def _covered(view: Patches) -> tuple[Array, Indices, Flags]:
    """Return the shares and the unknowns of each pixel, and the blank ones. Fields share this work."""
    if (key := (view.points.tobytes(), view.triangles.tobytes(), view.on_cells)) not in _latest:
        found = _painted(view)
        _latest.clear()
        _latest[key] = found
    shares, places, blank = _latest[key]
    return shares, view.unknowns[places], blank


def _painted(view: Patches) -> tuple[Array, Indices, Flags]:
    """Each triangle is painted in the colour of its number, which tells the topmost one at each pixel."""
    ends = extent(view)
    sides = np.diff(ends)[:, 0]
    width, height = (
        np.round(PIXELS * sides / sides.max()).astype(int) if is_to_scale(view) else (PIXELS, PIXELS)
    )
    canvas = FigureCanvasAgg(figure := Figure((width, height), dpi=1, facecolor="black"))
    axes = figure.add_axes((0, 0, 1, 1), xlim=ends[0], ylim=ends[1])
    axes.set_axis_off()
    colours = (np.arange(1, len(view.triangles) + 1)[:, None] >> np.array([0, 8, 16]) & 255) / 255
    corners = view.points[view.triangles]
    axes.add_collection(
        PolyCollection(list(corners), facecolors=colours, linewidths=0, antialiased=False, snap=False), False
    )
    canvas.draw()
    numbers = np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(np.int64) @ [1, 2**8, 2**16] - 1
    top, blank = numbers.ravel().clip(0), numbers < 0
    if view.on_cells:
        return np.ones((len(top), 1)), top[:, None], blank
    pixels = np.stack(np.meshgrid(_centres(ends[0], width), _centres(ends[1], height)), axis=-1).reshape(
        -1, 1, 2
    )
    one, other = (np.roll(corners[top] - pixels, -k, axis=1) for k in (1, 2))
    areas = one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]
    whole = areas.sum(axis=1, keepdims=True)
    areas = np.divide(areas, whole, out=np.ones(areas.shape), where=whole != 0).clip(-BEYOND)
    return areas / areas.sum(axis=1, keepdims=True), view.triangles[top], blank
