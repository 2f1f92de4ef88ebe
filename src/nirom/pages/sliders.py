"""The ranges of the explorer's sliders, and the run that it shows for one setting of them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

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

    def text(self, value: float) -> str:
        return self.choices[int(value)] if self.choices else f"{value:.10g}"

    @property
    def notches(self) -> int:
        return min(int(self.upper - self.lower), 5 * NOTCHES) if self.whole else NOTCHES

    def value(self, notch: float) -> float:
        share = min(max(notch / self.notches, 0.0), 1.0)
        if self.logarithmic and not (self.whole and self.notches == self.upper - self.lower):
            value = self.lower * (self.upper / self.lower) ** share
            step = value * np.log(self.upper / self.lower) / self.notches
        else:
            value, step = (
                self.lower + share * (self.upper - self.lower),
                (self.upper - self.lower) / self.notches,
            )
        rounded = round(value, 0 if self.whole else 1 - int(np.floor(np.log10(step))))
        return float(min(max(rounded, self.lower), self.upper))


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
        state: The flat state (dof,) at one of the times.
        warning: Why the run is not trusted. It is empty if it is.
        estimate: Its estimated error, over what is allowed.
    """

    times: Array | None
    reduced: Array
    state: Array
    warning: str
    estimate: float

    @classmethod
    def of(cls, rom: Surrogate, values: Mapping[str, float], row: int) -> "ShownRun":
        """Make the run for these `values` of the sliders. Each input is constant throughout."""
        times = None if rom.steady else contents_of(rom).usual_times(TIMES)
        mu = {name: values[name] for name in rom.parameters if name in values}
        inputs = {name: values[name] for name in rom.inputs}
        reduced = np.full((1 if times is None else len(times), rom.modes), np.nan)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                run = rom.predict(mu, None if times is None else times[-1:], inputs=inputs)
                trusted, estimate = bool(run.trusted), float(run.estimated_error.max())
                reduced[:] = rom.integrate(mu, times=times, inputs=inputs)
                warning = "" if trusted else " ".join(dict.fromkeys(str(own.message) for own in caught))
            except NiromError as error:
                warning, estimate = str(error), np.inf
        return cls(times, reduced, rom.lift(reduced[row]), warning, estimate)
