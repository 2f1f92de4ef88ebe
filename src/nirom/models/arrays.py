"""Dataclass fields that are arrays with named dimensions, for checking and for storage."""

from dataclasses import field, fields
from typing import Any

import numpy as np

from nirom.errors import InputError


def array(dimensions: str, long_name: str, dtype: type = np.float64, optional: bool = False) -> Any:
    """Declare an array field; `dimensions` are separated by spaces.

    An `optional` one may be left out, of a call or of a file. It is then empty or, if a scalar, zero.
    """
    names = tuple(dimensions.split())
    metadata = {"dimensions": names, "long_name": long_name, "dtype": dtype, "optional": optional}
    if optional:
        return field(default_factory=lambda: np.zeros((0,) * len(names), dtype), metadata=metadata)
    return field(metadata=metadata)


def array_fields(owner: Any) -> list[Any]:
    return [item for item in fields(owner) if "dimensions" in item.metadata]


def settle(owner: Any, **sizes: int) -> None:
    """Make the array fields read-only, and check their types, values and that dimensions agree."""
    for item in array_fields(owner):
        given, dimensions = np.asarray(getattr(owner, item.name)), item.metadata["dimensions"]
        whole = item.metadata["dtype"] is np.int64
        require(given.dtype.kind in ("iub" if whole else "iuf"), f"{item.name} has the type {given.dtype}")
        require(given.ndim == len(dimensions), f"{item.name} has shape {given.shape}, not {dimensions}")
        require(bool(np.isfinite(given).all()), f"{item.name} holds NaN or infinity")
        for name, size in zip(dimensions, given.shape, strict=True):
            expected = sizes.setdefault(name, size)
            require(size == expected, f"{item.name} has {size} entries along {name}, not {expected}")
        values = np.asarray(given, dtype=item.metadata["dtype"], order="C").view()
        values.flags.writeable = False
        object.__setattr__(owner, item.name, values)


def require(condition: Any, otherwise: str) -> None:
    if not condition:
        raise InputError(otherwise)


def within(values: Any, first: Any, end: Any) -> bool:
    return bool(((values >= first) & (values < end)).all())
