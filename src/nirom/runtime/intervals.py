"""The intervals about the outputs and the states of predictions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom.errors import InputError
from nirom.models.contents import Contents

SIDES = {"_lower": -1.0, "_upper": 1.0}


def checked_level(contents: Contents, level: Any) -> float | None:
    """Return the argument `interval`, if this model can give one."""
    if level is None:
        return None
    if checks.positive("interval", level) >= 1:
        raise InputError(f"interval is a probability, such as 0.95, so it must be below 1; got {level:g}.")
    if not contents.spread:
        raise InputError(
            "This model was saved without error bars, as earlier releases did. "
            "Fit it again, or leave out interval."
        )
    taken = {
        *contents.output_names,
        *contents.inputs.names,
        *contents.geometry.labels,
        *(part.name for part in contents.geometry.arrays),
    }
    if clashes := sorted(taken & {name + side for name in (*taken, "state") for side in SIDES}):
        raise InputError(f"The name {clashes[0]!r} is needed for an interval. Rename that, and fit again.")
    return float(level)


def bounds(
    contents: Contents,
    level: float,
    points: Array,
    times: Array,
    expected: Array,
    values: Mapping[str, Array],
    unknowns: Indices | None,
) -> dict[str, Array]:
    """Return the lower and upper end of each output and of any state among `values`, under their new names.

    Args:
        points, times: the parameters (..., p) and the times (time,) of the runs.
        expected: the errors (m,) that their model expects of them.
        values: the state (..., time, unknown), and outputs (..., time) or, over a whole run, (...).
        unknowns: those of the state, or None for all.
    """
    spread, lead = contents.spread, points.shape[:-1]
    assert spread
    widths, least = spread.half_widths(expected, contents.box.to_unit(np.atleast_2d(points)), times, level)
    widths, fields = widths.reshape(*lead, *widths.shape[1:]), len(least) - len(contents.output_names)
    halves = {name: widths[..., k] + least[k] for k, name in enumerate(contents.output_names, fields)}
    halves |= {name: halves[name].max(axis=-1) for name in contents.run_peaks}
    if "state" in values:
        chosen = slice(None) if unknowns is None else unknowns
        field = contents.field_of[chosen] if fields > 1 else [0]
        halves["state"] = widths[..., field] * spread.shares(times, chosen) + least[field]
    return {
        name + side: values[name] + sign * half
        for name, half in halves.items()
        for side, sign in SIDES.items()
    }
