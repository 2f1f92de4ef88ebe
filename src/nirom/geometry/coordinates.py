"""Positions along the axes of a grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom.errors import InputError

_AXES = (("x", "lon", "longitude"), ("y", "lat", "latitude"), ("z", "depth", "height", "level"))


@dataclass(frozen=True, eq=False)
class Coordinate:
    """Numbers or names along some `dimensions`. They keep their type, so that `sel` finds what was given."""

    dimensions: tuple[str, ...]
    values: Any
    units: str = ""

    @classmethod
    def checked(cls, name: str, dimensions: Any, values: Any, units: Any = "") -> "Coordinate":
        try:
            array = np.array(values)
            dimensions = (dimensions,) if isinstance(dimensions, str) else tuple(dimensions)
        except (TypeError, ValueError) as error:
            raise InputError(f"The coordinate {name!r} must be an array: {error}.") from None
        array = array.astype(str) if array.dtype.kind in "SO" and array.ndim == 1 else array
        if array.dtype.kind not in "fiuU" or not array.size or np.ma.is_masked(values):
            raise InputError(f"The coordinate {name!r} must hold numbers or names; got {values!r:.80}.")
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise InputError(f"The coordinate {name!r} holds NaN or infinity. Give every position.")
        if not 0 < array.ndim == len(set(dimensions)) == len(dimensions) or (
            name in dimensions and array.ndim > 1
        ):
            raise InputError(
                f"The coordinate {name!r} has shape {array.shape}. Give a vector; or for a curved grid, "
                "the names of its axes and the array, as in (('j', 'i'), values)."
            )
        array.flags.writeable = False
        return cls(tuple(map(str, dimensions)), array, str(units))

    @classmethod
    def of(cls, name: str, given: Any) -> "Coordinate":
        """From values, (values, units), a DataArray, or xarray's (dimensions, values, attributes)."""
        if hasattr(given, "dims"):
            return cls.checked(
                name, given.dims if given.ndim > 1 else name, given.values, given.attrs.get("units", "")
            )
        if isinstance(given, tuple) and len(given) in (2, 3):
            if isinstance(given[1], str) and not isinstance(given[0], str):
                return cls.checked(name, name, *given[:2])
            if isinstance(given[0], str | tuple | list) and not isinstance(given[1], str):
                attributes = given[2] if isinstance(given[-1], Mapping) else {}
                return cls.checked(name, given[0], given[1], attributes.get("units", ""))
        return cls.checked(name, name, given)

    @property
    def numeric(self) -> bool:
        return self.values.dtype.kind != "U"

    def matches(self, other: "Coordinate") -> bool:
        """To within single precision."""
        if self.values.shape != other.values.shape or not (self.numeric and other.numeric):
            return np.array_equal(self.values, other.values)
        return alike(self.values, other.values)


class Beside(dict[str, Any]):
    """Coordinates of a problem whose results must stay as they are without: it gains these `names` beside
    its flat state, each on an equal share of it. They are dropped if the problem is changed not to fit."""

    def __init__(
        self, coordinates: Mapping[str, Any], names: tuple[str, ...], units: Mapping[str, str]
    ) -> None:
        super().__init__(coordinates)
        self.names, self.units = names, units


def alike(one: Any, other: Any) -> bool:
    """Whether two arrays of positions differ by no more than printing or single precision explains."""
    one, other = np.asarray(one, float), np.asarray(other, float)
    return one.shape == other.shape and bool(np.abs(one - other).max() <= 1e-5 * np.abs(one).max())


def coordinates_of(given: Any) -> dict[str, Coordinate]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError(
            f"coordinates must map names to positions, like {{'y': y, 'x': x}}; got {given!r:.80}."
        )
    return {
        name: own if isinstance(own := given[name], Coordinate) else Coordinate.of(name, own)
        for name in given
    }


def axes_of(coordinates: Mapping[str, Coordinate]) -> dict[str, int]:
    """The length of each dimension, in the order given."""
    sizes: dict[str, int] = {}
    for name, own in coordinates.items():
        for dimension, size in zip(own.dimensions, own.values.shape, strict=True):
            if sizes.setdefault(dimension, size) != size:
                raise InputError(
                    f"The coordinate {name!r} has {size} values along {dimension}, not {sizes[dimension]}."
                )
    return sizes


def place_of(name: str) -> int | None:
    """Which of x, y and z a coordinate of this name is."""
    return next((k for k, own in enumerate(_AXES) if name.casefold() in own), None)


def in_space(names: list[str]) -> list[int]:
    """Which of x, y and z each of up to three axes is: by its name, or else with the last as x."""
    places: dict[str, int] = {}
    for name in names:
        if (place := place_of(name)) is not None and place not in places.values():
            places[name] = place
    free = (k for k in range(3) if k not in places.values())
    for name in reversed(names):
        if name not in places:
            places[name] = next(free)
    return [places[name] for name in names]
