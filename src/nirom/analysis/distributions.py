"""Independent distributions of the parameters, as a map from the unit cube."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import InputError, unknown
from nirom.parameters import Box

EDGE = 1e-15  # shares are kept so far from 0 and 1, where a distribution may have no end

Quantiles = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Distributions:
    """A parameter is `held`, has its own `quantiles`, or else is even over its range in the `box`."""

    box: Box
    held: Mapping[str, float]
    quantiles: Mapping[str, Quantiles]

    @classmethod
    def of(cls, box: Box, given: Any, what: str, within_box: bool = False) -> "Distributions":
        """Read the argument `what`, a mapping by name. Those `within_box` are cut to its ranges."""
        if not isinstance(given := {} if given is None else given, Mapping):
            raise InputError(f"{what} must be a mapping by the names of parameters; got {given!r:.80}.")
        held, quantiles = {name: ends[0] for name, ends in box.ranges().items() if ends[0] == ends[1]}, {}
        for name, own in given.items():
            if name not in box.names:
                raise unknown(f"parameter in {what}:", name, box.names)
            if isinstance(own, Real | str):
                held[name] = _value(box, name, own)
            elif name in held:
                raise InputError(
                    f"The parameter {name!r} was fixed in the fit, so the model knows nothing of it."
                )
            else:
                quantiles[name] = _quantiles(box, name, own, within_box)
        if len(held) == box.size:
            raise InputError(f"{what} hold every parameter at one value. For one run, use predict.")
        return cls(box, held, quantiles)

    @property
    def names(self) -> list[str]:
        """The parameters that vary, which are the axes of the unit cube."""
        return [name for name in self.box.names if name not in self.held]

    @property
    def places(self) -> list[int]:
        return list(map(self.box.names.index, self.names))

    @property
    def whole(self) -> Any:
        return self.box.whole[self.places]

    def __call__(self, unit: Array) -> Array:
        """Return the parameters (m, p) at these shares (m, axis) of each distribution."""
        box, shares = self.box, np.zeros((len(unit), self.box.size))
        shares[:, self.places] = unit
        mus = box.from_unit(shares[:, box.free])
        for name, value in self.held.items():
            mus[:, box.names.index(name)] = value
        for name, quantiles in self.quantiles.items():
            k = box.names.index(name)
            mus[:, k] = quantiles(shares[:, k].clip(EDGE, 1 - EDGE))
        return mus

    @property
    def assumed(self) -> str:
        """The parameters that were taken to be even over their ranges."""
        return ", ".join(name for name in self.names if name not in self.quantiles)


def _value(box: Box, name: str, given: Any) -> float:
    if name in box.choices:
        return box.index_of(name, given)
    value = checks.finite(f"The value of {name!r}", given)
    if box.whole[box.names.index(name)] and value % 1:
        raise InputError(f"The parameter {name!r} takes whole numbers, and not {value:g}.")
    return value


def _quantiles(box: Box, name: str, given: Any, within_box: bool) -> Quantiles:
    """Read one of SciPy's distributions, a range (lower, upper), some choices, or weights by value."""
    from scipy import stats

    (lower, upper), whole = box.ranges()[name], box.whole[box.names.index(name)]
    if isinstance(given, Mapping) or (name in box.choices and isinstance(given, list | tuple)):
        weights = given if isinstance(given, Mapping) else dict.fromkeys(given, 1)
        values = np.array([_value(box, name, own) for own in weights])
        shares = checks.numbers(f"The weights of {name!r}", list(weights.values()))
        if not (shares.size and (shares >= 0).all() and shares.any()):
            raise InputError(f"The weights of {name!r} must not be negative, nor all zero.")
        return lambda unit: values[
            np.searchsorted(shares.cumsum() / shares.sum(), unit).clip(max=len(values) - 1)
        ]
    if isinstance(given, list | tuple):
        if (ends := checks.numbers(f"The range of {name!r}", given)).shape != (2,) or not ends[0] < ends[1]:
            raise InputError(f"The range of {name!r} must be (lower, upper); got {given!r}.")
        given = (
            stats.randint(np.ceil(ends[0]), np.floor(ends[1]) + 1)
            if whole
            else stats.uniform(ends[0], np.ptp(ends))
        )
    inverse = getattr(given, "ppf", None) or getattr(given, "icdf", None)
    if (
        inverse is None
        or callable(given)
        or not np.isfinite(middle := inverse(0.5)).all()
        or np.size(middle) != 1
    ):
        raise InputError(
            f"The distribution of {name!r} must be one of SciPy's, such as scipy.stats.norm(2, 0.1), or a "
            f"range, or one value; got {given!r:.80}."
        )
    first, last = (
        (float(given.cdf(lower - whole / 2)), float(given.cdf(upper + whole / 2)))
        if within_box
        else (0.0, 1.0)
    )
    if not last - first > 1e-9:
        raise InputError(
            f"The distribution of {name!r} lies outside its trained range, {lower:g}...{upper:g}."
        )

    def quantiles(unit: Array) -> Array:
        values = np.asarray(inverse(first + (last - first) * unit), float)
        values = values.round() if whole else values
        return values.clip(lower, upper) if within_box else values

    return quantiles


def sobol_points(count: int, axes: int, rng: np.random.Generator) -> Array:
    """Return at least so many scrambled Sobol points (point, axis): a power of two."""
    from scipy.stats import qmc

    return qmc.Sobol(axes, rng=rng).random_base2(int(np.ceil(np.log2(count))))
