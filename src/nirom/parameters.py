"""The box of named parameters, and the reading of `mu` against it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Flags
from nirom.errors import InputError, describe, unknown

KINDS = ("linear", "log", "integer")
LOG_RATIO = 100  # of a positive range's ends, from which it is logarithmic by default
WIDE_RATIO = 10  # from which a linear one is not served well by its value alone
ROUND_OFF = 1e-9  # by which a value may miss its range, or a whole number
_ARRAYS = ("lower", "upper", "logarithmic", "whole")


@dataclass(frozen=True, eq=False)
class Box:
    """Parameter names, their bounds, and which are `logarithmic` or `whole` numbers, each (p,).

    A parameter whose bounds are equal is fixed. The others are the axes of the unit cube, in which
    designs are made and distances measured. One that has `choices` is a whole number: the index of a name.
    """

    names: tuple[str, ...]
    lower: Array
    upper: Array
    logarithmic: Flags
    whole: Flags
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def from_ranges(cls, ranges: Any) -> "Box":
        """Return the box of a mapping by name. Each entry is (lower, upper), which words of KINDS may
        follow; or the names to choose among, as a list or as {"choices": [...]}."""
        if not isinstance(ranges, Mapping) or not ranges:
            raise InputError(f"parameters must map names to ranges, like {{'a': (1, 2)}}; got {ranges!r}.")
        checks.count("The number of parameters", len(ranges), checks.MAX_PARAMETERS)
        for name in ranges:
            if not isinstance(name, str) or not name:
                raise InputError(f"A parameter's name must be text, got {name!r}.")
        choices = {name: own for name, given in ranges.items() if (own := _read_choices(name, given))}
        ranges = {**ranges, **{name: (0, len(own) - 1, "integer") for name, own in choices.items()}}
        lower, upper, logarithmic, whole = map(np.array, zip(*map(_read_range, ranges, ranges.values())))  # noqa: B905
        return cls(tuple(ranges), lower, upper, logarithmic, whole, choices)

    @classmethod
    def empty(cls) -> "Box":
        """Of a problem that has inputs alone."""
        return cls((), np.empty(0), np.empty(0), np.empty(0, bool), np.empty(0, bool))

    @classmethod
    def of_inputs(cls, ranges: Any) -> "Box":
        """The box of a mapping `name -> (lower, upper)`, or of None. It is linear, and may be empty."""
        if ranges is None or (isinstance(ranges, Mapping) and not ranges):
            return cls.empty()
        if not isinstance(ranges, Mapping) or not all(isinstance(name, str) and name for name in ranges):
            raise InputError(f"inputs must map names to ranges, like {{'power': (0, 4)}}; got {ranges!r}.")
        checks.count("The number of inputs", len(ranges), checks.MAX_INPUTS)
        pairs = {name: checks.numbers(f"The range of input {name!r}", ends) for name, ends in ranges.items()}
        for name, pair in pairs.items():
            if pair.shape != (2,) or not pair[0] < pair[1]:
                raise InputError(
                    f"The range of input {name!r} must be (lower, upper), with lower below upper; "
                    f"got {ranges[name]!r}."
                )
        return cls.from_ranges({name: (*pair, "linear") for name, pair in pairs.items()})

    def joined(self, other: "Box") -> "Box":
        arrays: dict[str, Any] = {key: np.append(getattr(self, key), getattr(other, key)) for key in _ARRAYS}
        return Box(self.names + other.names, choices={**self.choices, **other.choices}, **arrays)

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def free(self) -> Flags:
        return self.lower < self.upper

    @property
    def wide(self) -> Flags:
        return (self.lower > 0) & (self.upper >= WIDE_RATIO * self.lower)

    @property
    def axes(self) -> int:
        """The dimension of the unit cube."""
        return int(self.free.sum())

    @property
    def centre(self) -> Array:
        plain = ~(self.logarithmic | self.whole)
        return np.where(plain, (self.lower + self.upper) / 2, self.from_unit(np.full(self.axes, 0.5)))

    @property
    def rest(self) -> Array:
        """The point nearest to zero, where inputs are most likely to do nothing."""
        return np.clip(0.0, self.lower, self.upper)

    def unremarkable(self, count: int) -> Array:
        """Points (count, p) well inside, at which no parameter is a round number or the same as another."""
        turns = np.outer(np.arange(1, count + 1), np.sqrt(np.arange(self.axes) + 0.382))
        return self.from_unit(0.2 + 0.6 * (turns % 1))

    def ranges(self) -> dict[str, tuple[float, float]]:
        return {n: (float(a), float(b)) for n, a, b in zip(self.names, self.lower, self.upper, strict=True)}

    def stated(self) -> dict[str, Any]:
        """What `from_ranges` makes this box from, with nothing left to a default."""
        return {
            name: (*ends, "log" if log else "linear", *["integer"] * bool(whole))
            for (name, ends), log, whole in zip(
                self.ranges().items(), self.logarithmic, self.whole, strict=True
            )
        } | {name: {"choices": own} for name, own in self.choices.items()}

    def __str__(self) -> str:
        def one(name: str, stated: Any) -> str:
            if name in self.choices:
                return f"{name} {' or '.join(self.choices[name])}"
            lower, upper, *kinds = stated
            if lower == upper:
                return f"{name} fixed at {lower:g}"
            notes = ", ".join(kind for kind in kinds if kind != "linear")
            return f"{name} {lower:g}...{upper:g}" + (f" ({notes})" if notes else "")

        return ", ".join(one(name, stated) for name, stated in self.stated().items()) or "none"

    def named(self, mu: Array) -> dict[str, Any]:
        """Return the values of one point by name. That of a choice is its text."""
        values = dict(zip(self.names, mu.tolist(), strict=True))
        return values | {
            name: own[int(values[name])]
            for name, own in self.choices.items()
            if values[name] in range(len(own))
        }

    def index_of(self, name: str, given: Any) -> float:
        """Return the index of one of a parameter's choices, which is given as its text or as that index."""
        choices = self.choices[name]
        if isinstance(given, str):
            fitting = [k for k, own in enumerate(choices) if own == given] or [
                k for k, own in enumerate(choices) if own.casefold() == given.strip().casefold()
            ]
            if len(fitting) == 1:
                return float(fitting[0])
        elif isinstance(given, int | float | np.number) and given in range(len(choices)):
            return float(given)
        raise unknown(name, given, choices)

    def from_unit(self, unit: Array) -> Array:
        """Map points (..., axis) of the unit cube into the box. Each whole number gets an equal share."""
        shares = np.zeros((*np.shape(unit)[:-1], self.size))
        shares[..., self.free] = unit
        lower, upper = self._straight(self.lower), self._straight(self.upper + self.whole)
        mu = lower + shares * (upper - lower)
        if self.logarithmic.any():
            ends = [shares == 0, shares == 1], [self.lower, self.upper]
            np.copyto(mu, np.select(*ends, np.exp(mu * self.logarithmic)), where=self.logarithmic)
        return np.clip(np.where(self.whole, np.floor(mu), mu), self.lower, self.upper)

    def to_unit(self, mu: Array) -> Array:
        (lower, width), values = self.unit_scaling, self._straight(mu)
        return ((values if len(lower) == self.size else values[..., self.free]) - lower) / width

    @cached_property
    def unit_scaling(self) -> tuple[Array, Array]:
        """The start and the width (axis,) of each range, or of its logarithm."""
        lower, upper = (self._straight(ends)[self.free] for ends in (self.lower, self.upper))
        return lower, upper - lower

    def _straight(self, mu: Array) -> Array:
        """With the logarithm of each parameter that is logarithmic."""
        if not self.logarithmic.any():
            return mu
        return np.where(self.logarithmic, np.log(np.maximum(mu, np.finfo(float).tiny)), mu)

    @cached_property
    def widened(self) -> tuple[Array, Array]:
        """The bounds, round-off allowed for."""
        sizes = np.where(
            self.free & ~self.logarithmic, self.upper - self.lower, np.abs([self.lower, self.upper])
        )
        return self.lower - ROUND_OFF * sizes[0], self.upper + ROUND_OFF * sizes[1]

    def contains(self, mu: Array) -> Any:
        """Whether each point (..., p) lies in the box, with whole numbers where they are due."""
        lower, upper = self.widened
        inside = (lower <= mu) & (mu <= upper)
        return (inside & ~self._fractional(mu) if self._counts else inside).all(axis=-1)

    @cached_property
    def _counts(self) -> bool:
        return bool(self.whole.any())

    def _fractional(self, mu: Array) -> Any:
        return self.whole & (np.abs(mu - mu.round()) > ROUND_OFF)

    def for_simulator(self, mu: Any) -> Array:
        """Like `read_one`, for code that must see whole numbers only."""
        point = self.read_one(mu)
        if (wrong := self._fractional(point)).any():
            values = {name: value for name, value, bad in zip(self.names, point, wrong, strict=True) if bad}
            raise InputError(f"mu has {describe(values)}, where the problem takes whole numbers. Round it.")
        return np.where(self.whole, point.round(), point)

    def read(self, mu: Any) -> Array:
        """A sequence, a mapping by name or a data frame, as an array (p,) or (m, p)."""
        if hasattr(mu, "keys"):
            mu = self._in_order(mu)
        elif mu is None:
            mu = self._in_order({})
        elif self.choices and (given := np.array(mu, object, ndmin=1)).shape[-1] == self.size:
            mu = self._in_order(dict(zip(self.names, np.moveaxis(given, -1, 0).tolist(), strict=True)))
        array = np.atleast_1d(checks.numbers("mu", mu))
        if array.ndim > 2 or array.shape[-1] != self.size:
            raise InputError(
                f"mu has shape {array.shape}; expected ({self.size},) or (m, {self.size}), "
                f"in the order {', '.join(self.names)}."
            )
        return array

    def read_one(self, mu: Any) -> Array:
        """Like `read`, where a batch has no meaning."""
        array = self.read(mu)
        if array.ndim != 1:
            raise InputError(f"mu has shape {array.shape}; this call takes one point, ({self.size},).")
        return array

    def _in_order(self, mu: Any) -> Any:
        given = list(mu.keys())
        for name in given:
            if name not in self.names:
                raise unknown("parameter", name, self.names)
        needed = [name for name, free in zip(self.names, self.free, strict=True) if free]
        if missing := [name for name in needed if name not in given]:
            raise InputError(f"mu lacks {', '.join(missing)}. Give all of {', '.join(needed)}.")
        columns = [mu[name] if name in given else fixed for name, fixed in self.named(self.lower).items()]
        for name in self.choices:
            texts = np.array(columns[k := self.names.index(name)], object)
            columns[k] = np.reshape([self.index_of(name, own) for own in texts.flat], texts.shape)[()]
        if all(isinstance(column, float) for column in columns):
            return columns
        try:
            return np.stack(np.broadcast_arrays(*columns), axis=-1)
        except ValueError:
            shapes = ", ".join(f"{name} {np.shape(mu[name])}" for name in given)
            raise InputError(f"The columns of mu differ in length: {shapes}.") from None


def _read_choices(name: str, given: Any) -> tuple[str, ...]:
    """Return the names that a parameter chooses among, or none if it is a range."""
    if isinstance(given, Mapping) and set(given) == {"choices"}:
        given = given["choices"]
    elif not isinstance(given, list | tuple) or not any(map(_is_word, given[:2])):
        return ()
    elif not all(map(_is_word, given[:2])):
        raise InputError(
            f"The parameter {name!r} is {given!r}, which is neither two numbers nor names. "
            "For a choice among names of which some are numbers, write {'choices': ['304', '316L']}."
        )
    if not isinstance(given, list | tuple) or not given or not all(isinstance(own, str) for own in given):
        raise InputError(f"The choices of parameter {name!r} must be a list of texts; got {given!r}.")
    if len(set(given)) < len(given) or not all(own and own.isprintable() for own in given):
        raise InputError(
            f"The choices of parameter {name!r} must differ, and be one line each; got {given!r}."
        )
    return tuple(map(str, given))


def _is_word(given: Any) -> bool:
    with suppress(TypeError, ValueError):
        float(given)
        return False
    return isinstance(given, str)


def _read_range(name: str, given: Any) -> tuple[float, float, bool, bool]:
    """The bounds, and whether the parameter is logarithmic and whole."""
    what = f"The range of parameter {name!r}"
    listed = isinstance(given, list | tuple)
    kinds = [word for word in given[2:] if isinstance(word, str)] if listed else []
    pair = checks.numbers(what, given[: len(given) - len(kinds)] if listed else given)
    if pair.shape != (2,):
        raise InputError(f"{what} must be (lower, upper), perhaps with a kind after them; got {given!r}.")
    for kind in kinds:
        if kind not in KINDS:
            raise unknown(f"kind of parameter {name!r}:", kind, KINDS)
    lower, upper = pair.tolist()
    if lower > upper:
        raise InputError(f"{what} is reversed: {given!r}. Swap its ends.")
    if "log" in kinds and (lower <= 0 or "linear" in kinds):
        raise InputError(f"{what} is {given!r}, but a logarithmic one is above zero, and not linear.")
    if "integer" in kinds and not (lower.is_integer() and upper.is_integer()):
        raise InputError(f"{what} is {given!r}, but an integer one ends in whole numbers.")
    wide = lower > 0 and upper >= LOG_RATIO * lower * (1 - ROUND_OFF) and "linear" not in kinds
    return lower, upper, lower < upper and (wide or "log" in kinds), "integer" in kinds
