"""The explorer's page, in Bokeh. Users' names go in escaped."""

import re
import warnings
from html import escape
from typing import Any

import numpy as np
from bokeh import models

from nirom._util.checks import Array
from nirom.drawing.views import MOST_ON_A_PAGE, Cut, Sheet, View, views_of
from nirom.errors import InputError
from nirom.inputs.accepting import Horizon, drive_of
from nirom.models.contents import Contents
from nirom.pages.charts import Curve, Field
from nirom.pages.controls import Knife, Setting, Signal, text
from nirom.pages.sliders import ShownRun, slider_ranges, time_range
from nirom.policy import CALIBRATION
from nirom.surrogate import Surrogate, contents_of

ROOM = (560, 400), (340, 255)  # pixels, for a field: if it is the only one, and if not
_SIGN = {"padding": "8px 10px", "border-radius": "4px", "overflow-wrap": "anywhere"}
# Each plot is a root of its own, as Bokeh lays a whole root out anew when any text in it changes.
# The controls scroll by themselves, under the sign of trust.
PAGE = """
{% block postamble %}<link rel="icon" href="data:,">{% endblock %}
{% block contents %}
<div style="display: flex; gap: 14px; padding: 0 10px; align-items: flex-start">
  <div style="position: sticky; top: 0; height: 100vh; display: flex; flex-direction: column; flex: none">
    <div>{{ embed(roots.top) }}</div>
    <div style="overflow: hidden auto; padding-right: 16px">{{ embed(roots.side) }}</div>
  </div>
  <div style="display: flex; flex-wrap: wrap; align-items: flex-start; gap: 10px; padding: 10px 0">
    {% for root in roots if root.name not in ("top", "side") %}{{ embed(root) }}{% endfor %}
  </div>
</div>
{% endblock %}
"""


class Explorer:
    """One browser's page. While a run is drawn, only the last of the moves that come in is kept."""

    def __init__(self, document: Any, rom: Surrogate, name: str) -> None:
        self._document, self._rom, self._contents, self._due = document, rom, contents_of(rom), False
        contents, titled = self._contents, self._contents.geometry.titled
        settings = [
            Setting(own, titled(own.name), own.notches // 2, self._changed) for own in slider_ranges(rom)
        ]
        self._settings = [own for own in settings if own.span.name in rom.parameters]
        self._signals = [
            Signal(own, (rom.t_initial, rom.t_final), self._changed)
            for own in settings
            if own.span.name in rom.inputs
        ]
        self._time: Setting | None = None
        if not rom.steady:
            self._time = Setting(span := time_range(rom), titled("time"), span.notches, self._changed)
        self._cut: Cut | None = None
        self._views = self._views_of(None)
        self._knife = Knife(self._changed) if any(view.inside is not None for view in self._views) else None
        self._names = [view.title for view in self._views]
        self._sign, self._values = text("sign", styles=_SIGN), text("values", 400)
        run, inputs = self._run()
        samples, room = rom.lift(run.reduced[:: 1 + len(run.reduced) // 10]), ROOM[len(self._views) > 1]
        self._views = self._views_of(run.state) if contents.geometry.moves else self._views
        self._fields = {
            k: Field(view, samples, room) for k, view in enumerate(self._views) if type(view) is not View
        }
        titles = [] if rom.steady else [*(own for own, _ in self._numbers(run)), *map(titled, rom.inputs)]
        self._curves = [Curve(title, titled("time"), ROOM[1][0]) for title in titles[:MOST_ON_A_PAGE]]
        self._paint(run, inputs)
        heading = text("heading", text=f"<h2 style='margin: 0'>{escape(name)}</h2>{contents.title}")
        controls = [*self._settings, *self._signals, self._time, self._knife]
        notes = text("notes", text=self._notes(len(titles)))
        document.add_root(models.Column(children=[heading, self._sign], name="top"))
        document.add_root(
            models.Column(
                children=[*(item for own in controls if own for item in own.widgets), notes], name="side"
            )
        )
        plots = [*(own.plot for own in self._fields.values()), *(own.plot for own in self._curves)]
        for root in (*plots[:1], self._values, *plots[1:]):
            document.add_root(root)
        document.template = PAGE
        document.title = "nirom explore"

    def _notes(self, curves: int) -> str:
        """Return what was held fixed, and what the page has no room for."""
        contents, box = self._contents, self._contents.box
        held = [
            f"{escape(contents.geometry.titled(name))} = {escape(str(value))}"
            for (name, value), free in zip(box.named(box.lower).items(), box.free, strict=True)
            if not free
        ]
        notes = [f"Held fixed: {', '.join(held)}."] * bool(held)
        if max(len(self._views), curves) >= MOST_ON_A_PAGE:
            notes.append(f"Only the first {MOST_ON_A_PAGE} fields and curves are drawn.")
        return "<br>".join(notes)

    def _changed(self) -> None:
        if not self._due:
            self._due = True
            self._document.add_next_tick_callback(self._redraw)

    def _redraw(self) -> None:
        self._due = False
        try:
            self._paint(*self._run())
        except InputError as error:
            self._sign.text = f"<b>NOT UPDATED</b><br>{escape(str(error))}"
            self._sign.styles = _SIGN | {"background": "#fdf6e3"}

    def _run(self) -> tuple[ShownRun, list[tuple[Array, Array]]]:
        """Return the run of the controls, and the corners of each of its inputs."""
        rom, settings = (
            self._rom,
            [*self._settings, *(own.setting for own in self._signals), *filter(None, [self._time])],
        )
        if complaints := [own.complaint for own in settings if own.complaint]:
            raise InputError(" ".join(complaints))
        if self._time and self._time.value < rom.t_initial:
            raise InputError(f"The time starts at {rom.t_initial:g}.")
        inputs = {own.setting.span.name: own.samples() for own in self._signals}
        run = ShownRun.of(
            rom,
            {own.span.name: own.value for own in self._settings},
            inputs,
            self._time.value if self._time else None,
        )
        if not inputs or run.times is None:
            return run, []
        times, values = drive_of(
            inputs, list(inputs), Horizon(rom.t_initial, np.ptp(run.times), run.times)
        ).table(run.times)
        return run, [(times, own) for own in values.T]

    def _views_of(self, state: Array | None) -> list[View]:
        contents = self._contents
        geometry = contents.geometry if state is None else contents.geometry.at(state)
        with warnings.catch_warnings(action="ignore"):  # the page says if there are too many
            return views_of(geometry, contents.shown, contents.magnitudes, self._cut, MOST_ON_A_PAGE)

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

    def _paint(self, run: ShownRun, inputs: list[tuple[Array, Array]]) -> None:
        """Show a run. The numbers come last, so that the picture is theirs once they show."""
        cut, moves = self._knife.cut if self._knife else None, self._contents.geometry.moves
        if moves or cut != self._cut:
            self._cut = cut
            self._views = self._views_of(run.state if moves else None)
        for k, field in self._fields.items():
            field.draw(self._views[k], run.state)
        numbers = self._numbers(run)
        if run.times is not None:
            for curve, line in zip(
                self._curves, [*((run.times, own) for _, own in numbers), *inputs], strict=False
            ):
                curve.draw(*line, run.times[run.row])
        self._sign.text, colours = _sign(run, self._contents)
        self._sign.styles = _SIGN | colours
        rows = [(title, _digits(values[run.row], values)) for title, values in numbers]
        for k in self._fields:
            values, name = run.state[self._views[k].whole], self._names[k]
            if isinstance(self._views[k], Sheet) and self._views[k].inside is not None:
                name = re.sub(r", [^,]* = [^,]*", "", name, count=1)  # they are of more than that plane
            rows += [
                (f"{word} of {name}", _digits(pick.reduce(values, None), values))
                for word, pick in (("min", np.fmin), ("max", np.fmax))
            ]
        row = "<tr><td>{}</td><td style='padding-left: 1em; white-space: nowrap'><b>{}</b></td></tr>"
        cells = "".join(row.format(escape(name), value) for name, value in rows)
        self._values.text = f"<div style='max-height: 310px; overflow-y: auto'><table>{cells}</table></div>"


def _digits(value: float, among: Array) -> str:
    """Return a value with six digits, or with as many more as show how it varies `among` others."""
    spread = float(np.fmax.reduce(among, None) - np.fmin.reduce(among, None))
    digits = 4 + int(np.log10(abs(value) / spread)) if 0 < spread < abs(value) < np.inf else 8 * (not spread)
    return f"{value:.{np.clip(digits, 6, 12)}g}"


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
