"""The outputs of a problem: weighted sums of the state, extremes of a field, and the user's functions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from nirom._util import checks
from nirom._util.checks import Array, Flags, Indices
from nirom.declarations import RESERVED_NAMES, filled
from nirom.errors import InputError, unknown
from nirom.geometry.labelled import POINTS, Geometry
from nirom.geometry.packing import STATE, Packing
from nirom.geometry.probes import placed_output
from nirom.geometry.stencils import Probe

_SIGNS = {"max": 1, "min": -1}


@dataclass(frozen=True)
class Extreme:
    """The largest value of some fields, or with the `sign` -1 their smallest.

    Attributes:
        fields: their names. There are none if it is the extreme over time of another `output`.
        over_time: whether it is one number for a whole run, and not one for each time.
    """

    sign: int
    over_time: bool
    fields: tuple[str, ...] = ()
    output: str = ""

    def of(self, values: Array) -> Array:
        """Return the extreme (time,) of `values` (time, n). One over time is the same at all times."""
        found = values.max(axis=1) if self.sign > 0 else values.min(axis=1)
        return np.full_like(found, self.sign * (self.sign * found).max()) if self.over_time else found


Function = Callable[[Any, Array], Any]  # of one state in the user's form, and of mu
Output = Array | Extreme | Probe | Function  # the array holds the weights (dof,) of a linear output


def checked_outputs(
    given: Mapping[str, Any],
    packing: Packing,
    geometry: Geometry,
    fields: Mapping[str, Indices],
    absent: Flags | None,
) -> dict[str, Output]:
    """Return what each of the user's outputs stands for. Masked cells, which are `absent`, take no part."""
    found: dict[str, Output] = {}
    for name, own in given.items():
        if name in RESERVED_NAMES:
            raise InputError(f"An output cannot be called {name!r}: predictions use that name. Rename it.")
        if callable(own):
            found[name] = own
        elif isinstance(own, Mapping) and own.keys() & _SIGNS and not _holds_weights(own, packing, fields):
            try:
                scalars = {key: each for key, each in given.items() if key not in geometry.vectors}
                scalars |= {each: None for own in geometry.components.values() for each in own}
                found[name] = _extreme(
                    own, [key for key in fields if not (geometry.moves and key == POINTS)], scalars
                )
            except InputError as error:
                raise InputError(f"Output {name!r}: {error}") from None
        elif isinstance(own, Mapping) and not _holds_weights(own, packing, fields):
            axes, dof = geometry.vectors.get(name, {}), sum(map(len, fields.values()))
            names = geometry.components.get(name, [name])
            if taken := [each for each in names if each != name and each in (*given, *fields)]:
                raise InputError(f"The name {taken[0]!r} is needed for a component of {name!r}. Rename that.")
            try:
                for each, picks in zip(names, np.ndindex(*axes.values()), strict=True):
                    found[each] = placed_output(
                        own, geometry, fields, dof, absent, dict(zip(axes, picks, strict=True))
                    )
            except InputError as error:
                raise type(error)(f"Output {name!r}: {error}") from None
        else:
            found[name] = _weights(name, own, packing, geometry, fields)
    for name, own in found.items():
        if isinstance(own, Extreme) and isinstance(found.get(own.output), Probe):
            raise InputError(
                f"Output {name!r}: a probe in a shape that varies has no extreme over time. "
                "Take that of its predicted values."
            )
    return found


def _holds_weights(given: Mapping[str, Any], packing: Packing, fields: Mapping[str, Indices]) -> bool:
    named = packing.named and bool(given) and set(given) <= set(fields)
    return named and not any(isinstance(value, str) for value in given.values())


def _extreme(given: Mapping[str, Any], fields: Sequence[str], outputs: Mapping[str, Any]) -> Extreme:
    for key in given:
        if key not in (*_SIGNS, "over"):
            raise unknown("key", key, (*_SIGNS, "over"))
    if given.keys() >= _SIGNS.keys():
        raise InputError("Give either max or min, and make a second output of the other.")
    if given.get("over", "time") != "time":
        raise InputError(f"`over` can only be 'time', got {given['over']!r}.")
    (key,) = given.keys() & _SIGNS
    source, over_time = given[key], "over" in given
    plain = [name for name, own in outputs.items() if not (isinstance(own, Mapping) and own.keys() & _SIGNS)]
    choices = list(dict.fromkeys([*fields, STATE, *plain * over_time]))
    if not isinstance(source, str) or source not in choices:
        raise unknown("field", source, choices)
    if source in (*fields, STATE):
        return Extreme(_SIGNS[key], over_time, (source,) if source in fields else tuple(fields))
    return Extreme(_SIGNS[key], over_time, output=source)


def _weights(
    name: str,
    given: Any,
    packing: Packing,
    geometry: Geometry,
    fields: Mapping[str, Indices],
) -> Array:
    """Return those (dof,) of a linear output. Of named fields, those that are left out have none."""
    dof = sum(map(len, fields.values()))
    if isinstance(given, int | np.integer) and not isinstance(given, bool):
        if not -dof <= given < dof:
            raise InputError(
                f"Output {name!r} is unknown number {given}, but there are {dof}, counted from 0."
            )
        return np.eye(1, dof, int(given) % dof)[0]
    if isinstance(given, Mapping):
        try:
            given = packing.packed({**packing.unpacked(np.zeros(dof)), **given})
        except InputError as error:
            raise InputError(f"Output {name!r} has {error}.") from None
    weights = checks.numbers(f"Output {name!r}", given.toarray() if sparse.issparse(given) else filled(given))
    shapes = (dof,), (1, dof), geometry.whole.shape if geometry.whole else (dof,)
    if weights.shape not in shapes:
        raise InputError(f"Output {name!r} has shape {weights.shape}; expected {shapes[-1]}.")
    return weights.ravel()
