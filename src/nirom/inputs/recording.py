"""A user's function of time, as a table that is as fine as the function needs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.inputs.waveforms import Waveform

FIRST_PANELS = 211  # in the problem's interval: a prime, so that no round period hides between their ends
MISS = 4e-5  # of the function's range, in the middle of a panel; that is kept, which gains a factor of 4
FINEST = 1e-12  # panel, as a share of the interval: where a jump is left
MOST_CALLS = 3_000_000


def recorded(
    name: str, function: Callable[[float], Any], start: float, span: float, times: Array
) -> Waveform:
    """From `start` to the last of the output `times`. `span` is the length of the problem's interval."""

    def read(when: Array) -> Array:
        t = start
        try:
            values = []
            for t in when.tolist():
                values.append(value if type(value := function(t)) is float else np.asarray(value).item())
                if not math.isfinite(values[-1]):
                    raise ValueError(f"it gave {values[-1]}")
        except Exception as error:
            raise InputError(
                f"The function for input {name!r} must give one finite number for a time; at t = {t:.6g} "
                f"there was a {type(error).__name__}: {error}"
            ) from error
        return np.array(values, float)

    end = float(checks.output_times(times, start)[-1])
    panels = min(math.ceil(FIRST_PANELS * (end - start) / span), MOST_CALLS // 4)
    knots = np.union1d(np.linspace(start, end, panels + 1), times if len(times) < 20 * panels else start)
    values, finest = read(knots), max(FINEST * span, 16 * np.spacing(max(abs(start), abs(end))))
    poor = np.ones(len(knots) - 1, bool)
    while (places := np.flatnonzero(poor & (np.diff(knots) > finest))).size:
        if len(knots) + len(places) > MOST_CALLS:
            raise InputError(
                f"The function for input {name!r} is not resolved by {MOST_CALLS:,} calls. If it is random, "
                "or has very many periods, give it as samples (times, values)."
            )
        middles = (knots[places] + knots[places + 1]) / 2
        found = read(middles)
        misses = np.abs(found - (values[places] + values[places + 1]) / 2)
        knots, values = np.insert(knots, places + 1, middles), np.insert(values, places + 1, found)
        halves = (places + np.arange(len(places)))[misses > MISS * np.ptp(values) + 1e-12 * abs(values).max()]
        poor = np.zeros(len(knots) - 1, bool)
        poor[halves] = poor[halves + 1] = True
    moves = np.pad(np.diff(values) != 0, 1, constant_values=True)
    return Waveform(knots[kept := moves[:-1] | moves[1:]], values[kept], function=function)
