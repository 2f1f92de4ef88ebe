"""The box of named parameters, and the reading of `mu` against it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import InputError, unknown


@dataclass(frozen=True, eq=False)
class Box:
    """Parameter names, with their `lower` and `upper` bounds, each (p,)."""

    names: tuple[str, ...]
    lower: Array
    upper: Array

    @classmethod
    def from_ranges(cls, ranges: Any) -> "Box":
        """The box of a mapping `name -> (lower, upper)`."""
        if not isinstance(ranges, Mapping) or not ranges:
            raise InputError(f"parameters must map names to ranges, like {{'a': (1, 2)}}; got {ranges!r}.")
        checks.count("The number of parameters", len(ranges), checks.MAX_PARAMETERS)
        bounds = []
        for name, given in ranges.items():
            if not isinstance(name, str) or not name:
                raise InputError(f"A parameter's name must be text, got {name!r}.")
            pair = checks.numbers(f"The range of parameter {name!r}", given)
            if pair.shape != (2,):
                raise InputError(f"The range of parameter {name!r} must be (lower, upper), got {given!r}.")
            if pair[0] > pair[1]:
                raise InputError(f"The range of parameter {name!r} is reversed: {given!r}. Swap its ends.")
            if pair[0] == pair[1]:
                raise InputError(
                    f"The range of parameter {name!r} is empty: {given!r}. "
                    "Widen it, or make the value a constant of the simulator."
                )
            bounds.append(pair)
        lower, upper = np.array(bounds).T.copy()
        return cls(tuple(ranges), lower, upper)

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def centre(self) -> Array:
        return (self.lower + self.upper) / 2

    def ranges(self) -> dict[str, tuple[float, float]]:
        return {n: (float(a), float(b)) for n, a, b in zip(self.names, self.lower, self.upper, strict=True)}

    def named(self, mu: Array) -> dict[str, float]:
        return dict(zip(self.names, mu.tolist(), strict=True))

    def from_unit(self, unit: Array) -> Array:
        """Map points (..., p) of the unit cube into the box."""
        return np.clip(self.lower + unit * (self.upper - self.lower), self.lower, self.upper)

    def to_unit(self, mu: Array) -> Array:
        return (mu - self.lower) / (self.upper - self.lower)

    def contains(self, mu: Array) -> Any:
        """Whether each point (..., p) lies in the box, round-off allowed for."""
        return (np.abs(self.to_unit(mu) - 0.5) <= 0.5 + 1e-9).all(axis=-1)

    def read(self, mu: Any) -> Array:
        """A sequence, a mapping by name or a data frame, as an array (p,) or (m, p)."""
        if hasattr(mu, "keys"):
            mu = self._in_order(mu)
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
        if missing := [name for name in self.names if name not in given]:
            raise InputError(f"mu lacks {', '.join(missing)}. Give all of {', '.join(self.names)}.")
        columns = [mu[name] for name in self.names]
        if all(isinstance(column, float) for column in columns):
            return columns
        try:
            return np.stack(np.broadcast_arrays(*columns), axis=-1)
        except ValueError:
            shapes = ", ".join(f"{name} {np.shape(mu[name])}" for name in self.names)
            raise InputError(f"The columns of mu differ in length: {shapes}.") from None
