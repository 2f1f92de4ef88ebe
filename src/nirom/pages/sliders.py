"""The ranges of the explorer's sliders, and the run that it shows for one setting of them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import NiromError
from nirom.surrogate import Surrogate, contents_of

TIMES = 201
NOTCHES = 200  # of a slider


@dataclass(frozen=True)
class SliderRange:
    """A range of a parameter or an input, in notches. Its values are rounded, so that they can be typed."""

    name: str
    lower: float
    upper: float
    logarithmic: bool = False
    whole: bool = False
    choices: tuple[str, ...] = ()
    marks: tuple[float, ...] = ()  # the values of the notches, if those are given

    def text(self, value: float) -> str:
        return self.choices[int(value)] if self.choices else f"{value:.10g}"

    def notch(self, value: float) -> int:
        """Return the notch that is nearest to a value."""
        return int(np.argmin([abs(self.value(k) - value) for k in range(self.notches + 1)]))

    @property
    def notches(self) -> int:
        if self.marks:
            return len(self.marks) - 1
        return min(int(self.upper - self.lower), 5 * NOTCHES) if self.whole else NOTCHES

    def value(self, notch: float) -> float:
        if self.marks:
            return self.marks[round(notch)]
        share = min(max(notch / self.notches, 0.0), 1.0)
        if self.logarithmic and not (self.whole and self.notches == self.upper - self.lower):
            value = self.lower * (self.upper / self.lower) ** share
            step = value * np.log(self.upper / self.lower) / self.notches
        else:
            value, step = (
                self.lower + share * (self.upper - self.lower),
                (self.upper - self.lower) / self.notches,
            )
        if share in (0, 1):
            return self.upper if share else self.lower
        rounded = round(value, 0 if self.whole else 1 - int(np.floor(np.log10(step))))
        return float(min(max(rounded, self.lower), self.upper))


def time_range(rom: Surrogate) -> SliderRange:
    """Return the range of the time. If the solver chose its times, those are the notches."""
    own = contents_of(rom).own_times
    return SliderRange("time", rom.t_initial, rom.t_final, marks=tuple(own.times.tolist()) if own else ())


def slider_ranges(rom: Surrogate) -> list[SliderRange]:
    """Return the ranges of the parameters that are not fixed, then those of the inputs."""
    box = contents_of(rom).box.joined(contents_of(rom).inputs)
    rows = zip(box.ranges().items(), box.logarithmic.tolist(), box.whole.tolist(), strict=True)
    return [
        SliderRange(name, lower, upper, logarithmic, whole, box.choices.get(name, ()))
        for (name, (lower, upper)), logarithmic, whole in rows
        if lower < upper
    ]


@dataclass(frozen=True, eq=False)
class ShownRun:
    """A run as the explorer shows it.

    Attributes:
        times: The times (time,), or None for a steady model, which has one reduced state.
        reduced: The reduced states (time, mode).
        state: The flat state (dof,) at the time of that `row`.
        warning: Why the run is not trusted. It is empty if it is.
        estimate: Its estimated error, over what is allowed.
    """

    times: Array | None
    row: int
    reduced: Array
    state: Array
    warning: str
    estimate: float

    @classmethod
    def of(cls, rom: Surrogate, mu: Any, inputs: Mapping[str, Any], time: float | None) -> "ShownRun":
        """Make the run, and lift its state at that `time`, which joins the usual ones."""
        times = None if rom.steady else np.union1d(contents_of(rom).usual_times(TIMES), [time or 0])
        row = 0 if times is None else int(np.searchsorted(times, time or 0))
        reduced = np.full((1 if times is None else len(times), rom.modes), np.nan)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                run = rom.predict(mu, None if times is None else times[[row, -1]], inputs=inputs)
                trusted, estimate = bool(run.trusted), float(run.estimated_error.max())
                reduced[:] = rom.integrate(mu, times=times, inputs=inputs)
                warning = "" if trusted else " ".join(dict.fromkeys(str(own.message) for own in caught))
            except NiromError as error:
                warning, estimate = str(error), np.inf
        return cls(times, row, reduced, rom.lift(reduced[row]), warning, estimate)
