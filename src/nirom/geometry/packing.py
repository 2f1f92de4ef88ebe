"""The form in which a user's functions take and give a state: a vector, an array, or arrays by name."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from nirom.errors import InputError
from nirom.geometry.coordinates import Coordinate
from nirom.geometry.labelled import AXIS, POINTS
from nirom.geometry.meshes import POINT, Mesh

STATE = "state"


@dataclass(frozen=True)
class Piece:
    """One array of a state. It has `dimensions` if it came with their names."""

    name: str
    shape: tuple[int, ...]
    dimensions: tuple[str, ...] = ()
    units: str = ""

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True, eq=False)
class Packing:
    """The `pieces` follow one another in the flat state, each in C order. A vector has none.

    If the state came with its `coordinates` or its `mesh`, they are here too.
    """

    pieces: tuple[Piece, ...] = ()
    named: bool = False
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)
    mesh: Mesh | None = None
    moves: bool = False  # whether its last piece holds the positions of that mesh's points

    @classmethod
    def of(cls, given: Any, timed: bool = False) -> "Packing":
        """That of a state, or of a `timed` run. What is no array at all is taken for a vector."""
        if timed and isinstance(given, list | tuple) and given:
            return cls.of(given[0])
        if isinstance(given, Mapping):
            if not given or not all(isinstance(name, str) and name for name in given):
                raise InputError(f"The fields of a state need names (text); got {list(given)!r}.")
            pieces = tuple(_piece(name, given[name], timed) for name in given)
        elif len((pieces := (_piece(STATE, given, timed),))[0].shape) < 2:
            return FLAT
        axes = {name for piece in pieces for name in piece.dimensions}
        coordinates = {
            str(name): Coordinate.checked(name, own.dims, own.values, own.attrs.get("units", ""))
            for array in (given.values() if isinstance(given, Mapping) else [given])
            for name, own in getattr(array, "coords", {}).items()
            if own.ndim and axes.issuperset(own.dims) and own.dtype.kind in "fiuUSO"
        }
        return cls(pieces, isinstance(given, Mapping), coordinates)

    @classmethod
    def from_text(cls, text: str) -> "Packing":
        pieces, named, coordinates = json.loads(text)
        return cls(
            tuple(Piece(p["name"], tuple(p["shape"]), tuple(p["dimensions"]), p["units"]) for p in pieces),
            named,
            {
                name: Coordinate.checked(name, d, np.array(v, t), u)
                for name, (d, v, t, u) in coordinates.items()
            },
        )

    @cached_property
    def text(self) -> str:
        coordinates = {
            name: (own.dimensions, own.values.tolist(), own.values.dtype.str, own.units)
            for name, own in self.coordinates.items()
        }
        return json.dumps([list(map(asdict, self.pieces)), self.named, coordinates])

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = accumulate(piece.size for piece in self.pieces)
        return {
            piece.name: slice(end - piece.size, end) for piece, end in zip(self.pieces, ends, strict=True)
        }

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)

    def with_points(self) -> "Packing":
        """Return it with one more field, for the positions of its mesh's points."""
        assert self.mesh
        if not self.named or POINTS in self.slices:
            raise InputError(f"Fields on a shape that varies need names, and other ones than {POINTS!r}.")
        points = Piece(POINTS, (len(self.mesh.points), len(self.mesh.axes)), (POINT, AXIS))
        return replace(self, pieces=(*self.pieces, points), moves=True)

    def matches(self, other: "Packing") -> bool:
        """Return whether both have the same arrays at the same places, in the same order."""
        return (
            self.pieces == other.pieces
            and all(own.matches(other.coordinates.get(name, own)) for name, own in self.coordinates.items())
            and (not (self.mesh and other.mesh) or self.mesh.matches(other.mesh))
        )

    def unpacked(self, states: Any) -> Any:
        """Views of `states` (..., dof), in the user's form."""
        if not self.pieces:
            return states
        lead = states.shape[:-1]
        arrays = {p.name: states[..., self.slices[p.name]].reshape(lead + p.shape)[()] for p in self.pieces}
        return arrays if self.named else arrays[STATE]

    def packed(self, given: Any, lead: tuple[int, ...] = ()) -> Any:
        """An array (*lead, dof), masked where the user's is. One that has that shape already is taken too.

        Raises:
            InputError: with what is wrong, as the end of a sentence.
        """
        if not self.pieces or (isinstance(given, np.ndarray) and given.shape == (*lead, self.size)):
            return given
        if lead and isinstance(given, list | tuple) and len(given) == lead[0]:
            return _joined([self.packed(row, lead[1:])[None] for row in given], 0)
        if not self.named:
            return _flat(self.pieces[0], given, lead, "")
        if not isinstance(given, Mapping) or set(given) != set(self.slices):
            found = f"the fields {list(given)}" if isinstance(given, Mapping) else type(given).__name__
            raise InputError(f"{found}; expected a mapping of {', '.join(self.slices)}")
        return _joined([_flat(p, given[p.name], lead, f" for {p.name!r}") for p in self.pieces], -1)


FLAT = Packing()


def _piece(name: str, given: Any, timed: bool) -> Piece:
    if hasattr(given, "dims"):
        given = given.transpose(*{"time"}.intersection(given.dims), ...) if timed else given
        dimensions = tuple(map(str, given.dims[timed:]))
        return Piece(name, given.shape[timed:], dimensions, str(given.attrs.get("units", "")))
    try:
        return Piece(name, np.shape(given)[timed:])
    except ValueError:  # it is ragged
        return Piece(name, ())


def _flat(piece: Piece, given: Any, lead: tuple[int, ...], which: str) -> Any:
    if piece.dimensions and set(piece.dimensions) <= set(getattr(given, "dims", ())):
        given = given.transpose(..., *piece.dimensions)
    masked = isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given))
    try:
        values = np.ma.array(given) if masked else np.asanyarray(given)
    except ValueError:
        raise InputError(f"arrays of unequal shapes{which}; expected {lead + piece.shape}") from None
    if values.shape != lead + piece.shape:
        hint = ", so put its axes in that order" * (sorted(values.shape) == sorted(lead + piece.shape))
        if lead and values.shape[-1:] == lead != values.shape[:1]:
            raise InputError(f"shape {values.shape}{which}, so move its last axis to the front")
        raise InputError(f"shape {values.shape}{which}; expected {lead + piece.shape}{hint}")
    return (np.asarray(values) if isinstance(values, np.matrix) else values).reshape(*lead, piece.size)


def _joined(arrays: list[Any], axis: int) -> Any:
    return (np.ma if any(map(np.ma.isMaskedArray, arrays)) else np).concatenate(arrays, axis)
