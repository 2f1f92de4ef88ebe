"""The explorer's plots, in Bokeh. Users' names go in as plain text, as Bokeh typesets other titles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh import models, palettes, plotting

from nirom._util.checks import Array, Indices
from nirom.drawing.rasters import Raster
from nirom.drawing.views import Patches, Profile, Sheet, View, extent, is_to_scale, limits

MOST_POINTS = 4000  # of a curve
BLUE = "#0077BB"
# Each tick has the digits that tell it from the next, however large their common part is.
_TICKS = """
const step = Math.abs(ticks[1] - ticks[0]) || Math.abs(tick) || 1
const digits = Math.ceil(Math.log10(Math.max(Math.abs(tick) / step, 1))) + 2
const value = Math.abs(tick) < 1e-9 * step ? 0 : Number(tick.toPrecision(Math.min(digits, 15)))
return value && (Math.abs(value) < 1e-4 || step >= 1e5) ? value.toExponential() : String(value)
"""


def _plot(title: str, labels: Sequence[str], width: int, height: int, **options: Any) -> Any:
    plot = plotting.figure(frame_width=width, frame_height=height, tools="pan,box_zoom,reset,save", **options)
    plot.title = models.Title(text_font_size="14px")
    _label(plot, title, labels)
    plot.yaxis.formatter = models.CustomJSTickFormatter(code=_TICKS)
    plot.toolbar.logo, plot.toolbar.autohide = None, True
    return plot


def _label(plot: Any, title: str, labels: Sequence[str]) -> None:
    plot.title.text = models.PlainText(title)
    for axis, label in zip((plot.xaxis, plot.yaxis), labels, strict=False):
        axis.axis_label, axis.axis_label_text_font_style = models.PlainText(label), "normal"
        axis.visible = bool(label)


def _line(plot: Any) -> Any:
    """Add a curve that shows its values under the mouse, and return its source."""
    line = plot.line(source=(source := models.ColumnDataSource({"x": [], "y": []})), color=BLUE, line_width=2)
    tips, formats = [("value", "@y{%.10g}"), ("at", "@x{%.6g}")], {"@x": "printf", "@y": "printf"}
    plot.add_tools(
        models.HoverTool(
            tooltips=tips, formatters=formats, renderers=[line], mode="vline", line_policy="nearest"
        )
    )
    return source


def thinned(values: Array) -> Indices:
    """Return the points of a curve to draw. Each stretch keeps its extremes, so that no peak is lost."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    width = -(-2 * len(values) // MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    picks = [np.nan_to_num(sign * stretches, nan=-np.inf).argmax(axis=1) for sign in (1, -1)]
    return np.unique(
        np.append(np.add(picks, width * np.arange(len(stretches))), [0, len(values)]).clip(
            max=len(values) - 1
        )
    )


class Curve:
    """A number over time, with a spot at the time that is shown."""

    def __init__(self, title: str, label: str, width: int) -> None:
        self.plot = _plot(title, (label,), width, 170, y_range=(0, 1), css_classes=["curve"])
        self._line, self._spot = _line(self.plot), models.ColumnDataSource({"x": [], "y": []})
        self.plot.scatter(source=self._spot, color=BLUE, size=9)

    def draw(self, times: Array, values: Array, time: float) -> None:
        low, high = limits(values)
        self.plot.y_range.update(start=low - (high - low) / 20, end=high + (high - low) / 20)
        self._line.data, self._spot.data = (
            {"x": times, "y": values},
            {"x": [time], "y": [np.interp(time, times, values)]},
        )


class Field:
    """A field as a picture or a profile. Its scale starts as that of some `samples` (time, dof), and only
    widens, so that a change of size shows."""

    def __init__(self, view: View, samples: Array, room: tuple[int, int]) -> None:
        self._view, self._ends, self._room = view, limits(samples[:, view.whole]), room
        self._raster: Raster | None = None
        if isinstance(view, Profile):
            self.plot = _plot(view.title, view.labels, *room, y_range=(0, 1), css_classes=["field"])
            self._source = _line(self.plot)
            if view.names:
                self.plot.xaxis.ticker = view.x.tolist()
                self.plot.xaxis.major_label_overrides = dict(
                    zip(view.x.tolist(), map(models.PlainText, view.names), strict=True)
                )
            return
        assert isinstance(view, Sheet | Patches)
        self.plot = plot = _plot(
            view.title, view.labels, *room, x_range=(0, 1), y_range=(0, 1), css_classes=["field"]
        )
        self._source = models.ColumnDataSource({key: [] for key in ("image", "x", "y", "width", "height")})
        self._scale = models.LinearColorMapper(palettes.Viridis256, nan_color=(0, 0, 0, 0.0))
        plot.image("image", "x", "y", "width", "height", source=self._source, color_mapper=self._scale)
        ticks = models.CustomJSTickFormatter(code=_TICKS)
        plot.add_layout(models.ColorBar(color_mapper=self._scale, width=14, formatter=ticks), "right")
        plot.add_tools(
            models.HoverTool(
                tooltips=[("value", "@image{%.10g}"), ("at", "$x, $y")], formatters={"@image": "printf"}
            )
        )
        plot.grid.visible, plot.background_fill_color = (
            False,
            "#dddddd" if isinstance(view, Sheet) else "white",
        )
        self._frame(view, extent(view))

    def draw(self, view: View, state: Array) -> None:
        """Show a state. The `view` is another than before if the shape or the cut is."""
        if np.isfinite(values := state[view.whole]).any():
            self._ends = (
                min(self._ends[0], float(np.nanmin(values))),
                max(self._ends[1], float(np.nanmax(values))),
            )
        low, high = self._ends
        if isinstance(view, Profile):
            self.plot.y_range.update(start=low - (high - low) / 20, end=high + (high - low) / 20)
            kept = thinned(values)
            self._source.data = {"x": view.x[kept], "y": values[kept]}
            return
        assert isinstance(view, Sheet | Patches)
        ends = extent(view)
        if view is not self._view:
            is_alike = view.labels == self._view.labels  # then the frame only grows
            self._frame(
                view,
                np.column_stack([np.minimum(ends, self._extent)[:, 0], np.maximum(ends, self._extent)[:, 1]])
                if is_alike
                else ends,
            )
            _label(self.plot, view.title, view.labels)
            self._view, self._raster = view, None
        self._raster = self._raster or Raster.of(view, len(state))
        self._scale.update(low=low, high=high)
        is_fine = high - low < 1e-3 * abs(high)  # single precision would not show it
        image, ((x, y), (width, height)) = self._raster.image(state), (ends[:, 0], np.ptp(ends, axis=1))
        image = image if is_fine else image.astype(np.float32)
        self._source.data = {"image": [image], "x": [x], "y": [y], "width": [width], "height": [height]}

    def _frame(self, view: Sheet | Patches, ends: Array) -> None:
        sides = np.ptp(ends, axis=1) if is_to_scale(view) else np.array([4.0, 3.0])
        self._extent, (width, height) = (
            ends,
            np.round(sides / (sides / self._room).max()).astype(int).tolist(),
        )
        self.plot.update(frame_width=width, frame_height=height)
        for axis, (start, end) in zip((self.plot.x_range, self.plot.y_range), ends.tolist(), strict=True):
            axis.update(start=start, end=end, reset_start=start, reset_end=end)
