"""The explorer's controls: a value that slides or is typed, the signal of an input, and a cut."""

import re
from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np
from bokeh import models

from nirom.drawing.views import Cut
from nirom.errors import InputError
from nirom.io.text import number
from nirom.pages.sliders import SliderRange

SIDE, BOX = 320, 110  # pixels, of the column of controls and of a value in it
SHAPES = ("constant", "step", "ramp", "table")
STEP_AT = 0.2  # of the interval
ACROSS = ("the default view", "a cut across x", "a cut across y", "a cut across z")


def text(kind: str, width: int = SIDE, styles: dict[str, str] | None = None, **options: Any) -> Any:
    styles = {"overflow-wrap": "anywhere", **(styles or {})}
    return models.Div(disable_math=True, width=width, css_classes=[kind], styles=styles, **options)


def _slider(end: int, value: int) -> Any:
    sizes = {"width": SIDE - 10, "margin": (0, 10, 4, 10)}
    return models.Slider(
        start=0,
        end=end,
        value=value,
        step=1,
        show_value=False,
        tooltips=False,
        css_classes=["slider"],
        **sizes,
    )


class Setting:
    """A value with its name and its range. It is set by a slider or typed, or chosen from a list.

    Attributes:
        complaint: what is wrong with the text that was typed, if anything is.
    """

    def __init__(self, span: SliderRange, title: str, notch: int, changed: Callable[[], None]) -> None:
        self.span, self.value, self.complaint, self._changed = span, span.value(notch), "", changed
        self._is_syncing, ends = False, f"{span.lower:.6g} to {span.upper:.6g}" * (not span.choices)
        label = text(
            "setting",
            SIDE - BOX - 10,
            text=f"{escape(title)} <small style='color: #666'>{ends}</small>",
            margin=(2, 5),
            align="center",
        )
        looks = {"value": span.text(self.value), "width": BOX, "margin": (2, 5), "css_classes": ["typed"]}
        self._box = (
            models.Select(options=list(span.choices), **looks) if span.choices else models.TextInput(**looks)
        )
        self._slider = _slider(span.notches, notch)
        self._box.on_change("value", self._typed)
        self._slider.on_change("value", self._slid)
        self.widgets = [models.Row(children=[label, self._box]), *[self._slider] * (not span.choices)]

    def _slid(self, attribute: str, old: Any, new: Any) -> None:
        if not self._is_syncing:
            self._box.value = self.span.text(self.span.value(new))

    def _typed(self, attribute: str, old: Any, new: Any) -> None:
        value = self.span.choices.index(new) if new in self.span.choices else number(new.strip(), True)
        self.complaint = f"{new!r} is no value of {self.span.name}. Type a number."
        if value is not None and np.isfinite(value):
            self.value, self.complaint = float(value), ""
            if self.span.text(self.span.value(self._slider.value)) != new:
                self._is_syncing, self._slider.value = True, self.span.notch(value)
                self._is_syncing = False
        self._changed()


class Signal:
    """The shape of one input. A step or a ramp goes from the lower end of its range to the set value."""

    def __init__(self, setting: Setting, interval: tuple[float, float], changed: Callable[[], None]) -> None:
        self.setting, self._interval, span = setting, interval, setting.span
        self._shape = models.Select(
            value=SHAPES[0], options=list(SHAPES), width=SIDE, margin=(0, 5, 6, 5), css_classes=["shape"]
        )
        rows = f"{interval[0]:g} {span.lower:g}\n{interval[1]:g} {span.upper:g}"
        self._table = models.TextAreaInput(
            value=rows,
            title="A time and a value on each line",
            rows=4,
            max_length=10**6,
            width=SIDE,
            visible=False,
            css_classes=["table"],
        )
        self.widgets = [*setting.widgets, self._shape, self._table]

        def redraw(attribute: str, old: Any, new: Any) -> None:
            self._table.visible = self._shape.value == "table"
            changed()

        self._shape.on_change("value", redraw)
        self._table.on_change("value", redraw)

    def samples(self) -> tuple[Any, Any]:
        """Return the times and the values that straight lines join. A table that cannot be read raises."""
        (first, last), low, value = self._interval, self.setting.span.lower, self.setting.value
        match self._shape.value:
            case "step":
                return [first + STEP_AT * (last - first)] * 2, [low, value]
            case "ramp":
                return [first, last], [low, value]
            case "table":
                return _pasted(self._table.value, self.setting.span.name)
        return [first, last], [value, value]


def _pasted(table: str, name: str) -> tuple[Any, Any]:
    """Read two columns, as typed or as a spreadsheet copies them. The first line may be a header."""
    rows = []
    for k, line in enumerate(filter(None, map(str.strip, table.splitlines()))):
        cells = re.split(r"\s*[;\t]\s*" if re.search(r"[;\t]", line) else r"\s*,\s*|\s+", line)
        if None not in (values := [number(cell, True) for cell in cells]) and len(values) == 2:
            rows.append(values)
        elif k or any(own is not None for own in values):
            raise InputError(f"The table of {name} has the line {line!r}, where a time and a value are due.")
    if not rows:
        raise InputError(f"The table of {name} is empty.")
    return tuple(np.array(rows, float).T)


class Knife:
    """Chooses the plane on which a solid is shown."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._across = models.Select(
            value=ACROSS[0], options=list(ACROSS), width=SIDE, css_classes=["across"]
        )
        self._slider = _slider(100, 50)
        self.widgets = [self._across, self._slider]
        for widget in self.widgets:
            widget.on_change("value", lambda attribute, old, new: changed())

    @property
    def cut(self) -> Cut | None:
        axis = ACROSS.index(self._across.value) - 1
        self._slider.disabled = axis < 0
        return Cut(axis, self._slider.value / 100) if axis >= 0 else None
