"""The explorer's page, in Bokeh. Users' names go in escaped or as plain text: Bokeh typesets other titles."""

from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from typing import Any

import numpy as np
from bokeh import models, palettes, plotting

from nirom._util.checks import Array
from nirom.drawing.rasters import Raster
from nirom.drawing.views import Patches, Profile, Sheet, View, extent, is_to_scale, limits, views_of
from nirom.models.contents import Contents
from nirom.pages.sliders import TIMES, ShownRun, slider_ranges
from nirom.policy import CALIBRATION
from nirom.surrogate import Surrogate, contents_of

SIDE = 300  # pixels, of the column of sliders
ROOM = (560, 400), (400, 300)  # pixels, for a field: if it is the only one, and if not
MOST_SERIES = 8
MOST_POINTS = 4000  # of a curve
BLUE = "#0077BB"
_SIGN = {"padding": "8px 10px", "border-radius": "4px", "overflow-wrap": "anywhere"}
# Each plot is a root of its own, as Bokeh lays a whole root out anew when any text in it changes.
PAGE = """
{% block postamble %}<link rel="icon" href="data:,">{% endblock %}
{% block contents %}
<div style="display: flex; gap: 20px; padding: 10px">
  <div>{{ embed(roots.side) }}</div>
  <div style="display: flex; flex-wrap: wrap; align-content: flex-start; align-items: flex-start; gap: 10px">
    {% for root in roots if root.name != "side" %}{{ embed(root) }}{% endfor %}
  </div>
</div>
{% endblock %}
"""

Painter = Callable[[ShownRun, int], None]
Drawer = Callable[[Array, float, float], None]  # takes a state, and the ends of its scale


class Explorer:
    """One browser's page. While a run is drawn, only the last of the moves that come in is kept."""

    def __init__(
        self, document: Any, rom: Surrogate, name: str, views: Sequence[tuple[View, Raster | None]]
    ) -> None:
        self._document, self._rom, self._ranges, self._due = document, rom, slider_ranges(rom), False
        self._contents, self._views = contents_of(rom), [view for view, _ in views]
        notches = [(notched.notches, notched.notches // 2) for notched in self._ranges]
        self._last = 0 if rom.steady else len(self._contents.usual_times(TIMES)) - 1
        notches += [] if rom.steady else [(self._last, self._last)]
        self._sliders = [
            models.Slider(
                start=0,
                end=end,
                value=value,
                step=1,
                show_value=False,
                width=SIDE,
                margin=(0, 5, 10, 5),
                css_classes=["slider"],
            )
            for end, value in notches
        ]
        self._labels = [_text("setting", margin=(5, 5, 0, 5)) for _ in notches]
        self._sign, self._values = _text("sign", styles=_SIGN), _text("values")
        run, self._moved_views = self._run(), list[View]()
        samples = rom.lift(run.reduced[:: 1 + self._last // 10])
        fields = [
            _field(view, raster, samples, ROOM[len(views) > 1], partial(self._on_shape, k))
            for k, (view, raster) in enumerate(views)
            if type(view) is not View
        ]
        curves = 0 if rom.steady else min(len(self._numbers(run)), MOST_SERIES)
        series = [self._series(k) for k in range(curves)]
        self._painters = [painter for _, painter in (*fields, *series)]
        self._paint(run)
        for slider in self._sliders:
            slider.on_change("value", self._moved)
        heading = _text("heading", text=f"<h2 style='margin: 0'>{escape(name)}</h2>{self._contents.title}")
        controls = [item for pair in zip(self._labels, self._sliders, strict=True) for item in pair]
        document.add_root(models.Column(children=[heading, *controls, self._sign, self._values], name="side"))
        for plot, _ in (*fields, *series):
            document.add_root(plot)
        document.template = PAGE
        document.title = "nirom explore"

    def _moved(self, attribute: str, old: Any, new: Any) -> None:
        if not self._due:
            self._due = True
            self._document.add_next_tick_callback(self._redraw)

    def _redraw(self) -> None:
        self._due = False
        self._paint(self._run())

    @property
    def _row(self) -> int:
        """The number of the time that is shown."""
        return 0 if self._rom.steady else int(np.clip(round(self._sliders[-1].value), 0, self._last))

    @property
    def _settings(self) -> dict[str, float]:
        return {
            notched.name: notched.value(own.value)
            for notched, own in zip(self._ranges, self._sliders, strict=False)
        }

    def _run(self) -> ShownRun:
        return ShownRun.of(self._rom, self._settings, self._row)

    def _on_shape(self, k: int) -> View | None:
        """Return view `k` on the shape of the run that is shown, if the shape varies."""
        return self._moved_views[k] if self._moved_views else None

    def _numbers(self, run: ShownRun) -> list[tuple[str, Array]]:
        """Return the title and the values (time,) of each output, and of each field of one number."""
        contents = self._contents
        found = [
            (contents.geometry.titled(name), own)
            for name, own in contents.outputs_so_far(run.reduced).items()
        ]
        single = ((view.title, view.unknowns[0]) for view in self._views if type(view) is View)
        return found + [
            (title, contents.reference[k] + run.reduced @ contents.vectors[k]) for title, k in single
        ]

    def _series(self, k: int) -> tuple[Any, Painter]:
        source, spot = (models.ColumnDataSource({"x": [], "y": []}) for _ in range(2))
        plot = _plot(
            self._numbers(self._run())[k][0], (self._contents.geometry.titled("time"),), ROOM[1][0], 200
        )
        plot.line(source=source, color=BLUE, line_width=2)
        plot.scatter(source=spot, color=BLUE, size=9)

        def paint(run: ShownRun, row: int) -> None:
            assert run.times is not None
            values = self._numbers(run)[k][1]
            source.data = {"x": run.times, "y": values}
            spot.data = {"x": run.times[row : row + 1], "y": values[row : row + 1]}

        return plot, paint

    def _paint(self, run: ShownRun) -> None:
        """Show a run. The numbers come last, so that the picture is theirs once they show."""
        row, titled = self._row, self._contents.geometry.titled
        if (geometry := self._contents.geometry).moves:
            self._moved_views = views_of(
                geometry.at(run.state), self._contents.shown, self._contents.magnitudes
            )
        for painter in self._painters:
            painter(run, row)
        settings = [(own.name, own.text(self._settings[own.name])) for own in self._ranges]
        settings += [] if run.times is None else [("time", f"{run.times[row]:.10g}")]
        for label, (name, value) in zip(self._labels, settings, strict=True):
            label.text = f"{escape(titled(name))} = <b>{escape(value)}</b>"
        self._sign.text, colours = _sign(run, self._contents)
        self._sign.styles = _SIGN | colours
        rows = [(title, values[row]) for title, values in self._numbers(run)]
        for view in self._views:
            if type(view) is not View:
                values = run.state[view.unknowns]
                rows += [
                    (f"{word} of {view.title}", pick.reduce(values, None))
                    for word, pick in (("min", np.fmin), ("max", np.fmax))
                ]
        cells = "".join(
            f"<tr><td>{escape(name)}</td><td style='padding-left: 1em'><b>{value:.6g}</b></td></tr>"
            for name, value in rows
        )
        self._values.text = f"<table>{cells}</table>"


def _sign(run: ShownRun, contents: Contents) -> tuple[str, dict[str, str]]:
    """Return the text and the colours of the sign of trust. Without a tolerance there is no green light."""
    record = contents.record
    if run.warning:
        return f"<b>NOT TRUSTED</b><br>{escape(run.warning)}", {"background": "#CC1122", "color": "white"}
    if not record.tolerance > 0:
        error = run.estimate * CALIBRATION.unstated if contents.error_model else record.validation_error
        return f"<b>No tolerance was asked for</b><br>The error may be about {error:.1e}.", {
            "background": "#fdf6e3"
        }
    estimate = f"<br>The estimated error is {run.estimate:.0%} of what is allowed." * bool(
        contents.error_model
    )
    return f"<b>Trusted</b>{estimate}", {"background": "#eaf6ee"}


def _text(kind: str, **options: Any) -> Any:
    return models.Div(disable_math=True, width=SIDE, css_classes=[kind], **options)


def _plot(title: str, labels: Sequence[str], width: int, height: int, **options: Any) -> Any:
    plot = plotting.figure(frame_width=width, frame_height=height, tools="pan,box_zoom,reset,save", **options)
    plot.title = models.Title(text=models.PlainText(title), text_font_size="14px")
    for axis, label in zip((plot.xaxis, plot.yaxis), labels, strict=False):
        axis.axis_label, axis.axis_label_text_font_style = models.PlainText(label), "normal"
        axis.visible = bool(label)
    plot.toolbar.logo, plot.toolbar.autohide = None, True
    return plot


def _field(
    view: View, raster: Raster | None, samples: Array, room: tuple[int, int], moved: Callable[[], View | None]
) -> tuple[Any, Painter]:
    """Its scale starts as that of the `samples` and only widens, so that a change of size shows."""
    ends = list(limits(samples[:, view.unknowns]))
    if raster and isinstance(view, Sheet | Patches):
        plot, draw = _picture(view, raster, room, moved)
    else:
        assert isinstance(view, Profile)
        plot, draw = _profile(view, room, moved)

    def paint(run: ShownRun, row: int) -> None:
        if np.isfinite(values := run.state[view.unknowns]).any():
            ends[:] = min(ends[0], float(np.nanmin(values))), max(ends[1], float(np.nanmax(values)))
        draw(run.state, *ends)

    return plot, paint


def _picture(
    view: Sheet | Patches, raster: Raster, room: tuple[int, int], moved: Callable[[], Any]
) -> tuple[Any, Drawer]:
    (left, right), (bottom, top) = extent(view).tolist()
    sides = np.array([right - left, top - bottom]) if is_to_scale(view) else np.array([4.0, 3.0])
    width, height = np.round(sides / (sides / room).max()).astype(int).tolist()
    plot = _plot(
        view.title,
        view.labels,
        width,
        height,
        x_range=(left, right),
        y_range=(bottom, top),
        css_classes=["field"],
    )
    source = models.ColumnDataSource({key: [] for key in ("image", "x", "y", "width", "height")})
    scale = models.LinearColorMapper(palettes.Viridis256, nan_color=(0, 0, 0, 0.0))
    plot.image("image", "x", "y", "width", "height", source=source, color_mapper=scale)
    plot.add_layout(models.ColorBar(color_mapper=scale, width=14), "right")
    plot.add_tools(
        models.HoverTool(
            tooltips=[("value", "@image{%.6g}"), ("at", "$x, $y")], formatters={"@image": "printf"}
        )
    )
    plot.grid.visible, plot.background_fill_color = False, "#dddddd" if isinstance(view, Sheet) else "white"

    def draw(state: Array, low: float, high: float) -> None:
        scale.update(low=low, high=high)
        shape = moved()
        image = (Raster.of(shape, len(state)) if shape else raster).image(state).astype(np.float32)
        (x, x_end), (y, y_end) = extent(shape or view).tolist()
        source.data = {"image": [image], "x": [x], "y": [y], "width": [x_end - x], "height": [y_end - y]}
        if shape:  # the frame keeps its proportions, and only grows
            across, up = plot.x_range, plot.y_range
            x, y = min(x, across.start), min(y, up.start)
            gain = max(
                (max(x_end, across.end) - x) / (right - left), (max(y_end, up.end) - y) / (top - bottom)
            )
            across.update(start=x, end=x + gain * (right - left))
            up.update(start=y, end=y + gain * (top - bottom))

    return plot, draw


def _profile(view: Profile, room: tuple[int, int], moved: Callable[[], Any]) -> tuple[Any, Drawer]:
    kept = slice(None, None, -(-len(view.x) // MOST_POINTS))
    plot = _plot(view.title, view.labels, *room, y_range=(0, 1), css_classes=["field"])
    source = models.ColumnDataSource({"x": [], "y": []})
    plot.line(source=source, color=BLUE, line_width=2)
    if view.names:
        plot.xaxis.ticker = view.x.tolist()
        plot.xaxis.major_label_overrides = dict(
            zip(view.x.tolist(), map(models.PlainText, view.names), strict=True)
        )

    def draw(state: Array, low: float, high: float) -> None:
        plot.y_range.update(start=low - (high - low) / 20, end=high + (high - low) / 20)
        source.data = {"x": (shown := moved() or view).x[kept], "y": state[shown.unknowns[kept]]}

    return plot, draw
