"""The labelled arrays of a state, as predictions and pictures show them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.errors import InputError
from nirom.geometry.coordinates import Coordinate, axes_of, in_space, place_of
from nirom.geometry.meshes import CELL, POINT, Mesh

MOST_COMPONENTS = 4
POINTS, AXIS = "points", "axis"  # the field that holds a shape which varies, and its second dimension


@dataclass(frozen=True)
class Part:
    """An array whose values, in C order, are the unknowns `first`, `first + stride` and so on."""

    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    first: int = 0
    stride: int = 1

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def unknowns(self) -> slice:
        return slice(self.first, self.first + self.stride * (self.size - 1) + 1, self.stride)

    @property
    def numbers(self) -> Indices:
        return np.arange(self.size).reshape(self.shape) * self.stride + self.first

    def describe(self) -> str:
        axes = ", ".join(f"{name}: {size}" for name, size in zip(self.dimensions, self.shape, strict=True))
        return f"{self.name}({axes})" if axes else self.name

    def of(self, states: Any) -> Any:
        """A view (..., *shape) of `states` (..., dof)."""
        return states[..., self.unknowns].reshape(states.shape[:-1] + self.shape)


@dataclass(frozen=True, eq=False)
class Geometry:
    """The arrays of a state, and where their values lie.

    Attributes:
        whole: the shape of `state`, unless that is flat.
        parts: arrays beside `state`, one for each field.
        units: by the name of any variable, coordinate or parameter.
        moves: whether the shape depends on the parameters. The `mesh` is then a reference, and the part
            `POINTS` holds the positions of its points in each run.
        vectors: by name, the axes of each probe that has components, and their sizes. Those are the outputs
            NAME_0, NAME_1 and so on.
    """

    whole: Part | None = None
    parts: tuple[Part, ...] = ()
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)
    mesh: Mesh | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    moves: bool = False
    vectors: Mapping[str, Mapping[str, int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shapes = [part.shape for part in self.parts if part.name == POINTS]
        if self.moves and not (self.mesh and shapes == [(len(self.mesh.points), len(self.mesh.axes))]):
            raise InputError("A shape that varies needs a mesh, and the positions of its points.")
        sizes = {**axes_of(self.coordinates), **(self.mesh.sizes if self.mesh else {})}
        for part in self.arrays:
            if (
                len(set(part.dimensions)) != len(part.shape)
                or min(*part.shape, part.stride, part.first + 1) < 1
            ):
                raise InputError(f"{part.name!r} has the shape {part.shape}, on the axes {part.dimensions}.")
            for name, size in zip(part.dimensions, part.shape, strict=True):
                if sizes.setdefault(name, size) != size:
                    raise InputError(
                        f"{part.name!r} has {size} values along {name}, which is {sizes[name]} long."
                    )

    @property
    def arrays(self) -> tuple[Part, ...]:
        return (self.whole, *self.parts) if self.whole else self.parts

    @property
    def shape_part(self) -> Part:
        return next(part for part in self.parts if part.name == POINTS)

    def at(self, state: Array) -> "Geometry":
        """Return the geometry with the shape that one `state` (dof,) has."""
        if not (self.moves and self.mesh and np.isfinite(points := self.shape_part.of(state)).all()):
            return self
        return replace(self, mesh=self.mesh.moved(points))

    @cached_property
    def components(self) -> dict[str, list[str]]:
        """The names of the outputs that make up each of the `vectors`."""
        return {
            name: [f"{name}_{k}" for k in range(math.prod(axes.values()))]
            for name, axes in self.vectors.items()
        }

    def covers(self, dof: int) -> bool:
        """Whether the parts hold every unknown."""
        return sum(part.size for part in self.parts) == dof

    def shown(self, dof: int) -> tuple[Part, ...]:
        """Those to draw. A bare state lies along the numbers of its unknowns."""
        if self.whole and not self.covers(dof):
            return (self.whole,)
        fields = tuple(part for part in self.parts if not (self.moves and part.name == POINTS))
        return fields or (Part("state", ("unknown",), (dof,)),)

    @cached_property
    def labels(self) -> dict[str, Coordinate]:
        """The coordinates of its arrays, those of the mesh included."""
        used, found = {name for part in self.arrays for name in part.dimensions}, {}
        if mesh := self.mesh:
            for dimension, places in ((POINT, mesh.points), (CELL, mesh.centres)):
                prefix = "cell_" * (dimension == CELL and POINT in used)
                for k in mesh.axes:
                    name = prefix + "xyz"[k]
                    if dimension in used:
                        found[name] = Coordinate.checked(
                            name, dimension, places[:, k], self.units.get("xyz"[k], "")
                        )
        for name, own in self.coordinates.items():
            found[name] = replace(own, units=self.units.get(name, own.units))
        return {name: own for name, own in found.items() if used.issuperset(own.dimensions)}

    def along(self, part: Part) -> dict[str, Coordinate]:
        return {name: own for name, own in self.labels.items() if set(own.dimensions) <= set(part.dimensions)}

    def spatial(self, part: Part) -> list[str]:
        """Its axes in space. The others count components: they have names or, if short, no coordinates."""
        if self.mesh and (on := [name for name in part.dimensions if name in (POINT, CELL)]):
            return on
        placed = {name for own in self.along(part).values() if own.numeric for name in own.dimensions}
        sizes = dict(zip(part.dimensions, part.shape, strict=True))
        long = [name for name, size in sizes.items() if size > MOST_COMPONENTS and name not in self.labels]
        return [name for name in sizes if name in placed or name in long] or list(sizes)[-1:]

    def positions(self, axis: str, size: int) -> Array:
        """Along an axis: its coordinate, or else the numbers of its values."""
        own = self.labels.get(axis)
        return own.values.astype(float) if own and own.numeric else np.arange(float(size))

    def scattered(self, part: Part) -> Array | None:
        """The points (point, 3) of a part whose only axis in space has an x and a y, and no mesh."""
        along, axes = self.along(part), self.spatial(part)
        names = {
            place_of(name): name
            for name, own in along.items()
            if own.numeric and list(own.dimensions) == axes
        }
        if len(axes) > 1 or not {0, 1} <= names.keys() or (self.mesh and axes[0] in (POINT, CELL)):
            return None
        x = along[names[0]].values
        return np.column_stack([along[names[k]].values if k in names else 0 * x for k in range(3)]).astype(
            float
        )

    def curved(self, part: Part) -> tuple[Mesh, tuple[str, ...], list[str]] | None:
        """If two coordinates both span two axes of the part: its quadrilaterals, those axes, and the names
        of the coordinates as x and y."""
        wide = {name: own for name, own in self.along(part).items() if own.values.ndim == 2}
        names = list(wide)[:2]
        if len(names) < 2 or wide[names[0]].dimensions != wide[names[1]].dimensions:
            return None
        names = [name for _, name in sorted(zip(in_space(names), names, strict=True))]
        x, y = (wide[name].values for name in names)
        if min(x.shape) < 2:
            return None
        k = np.arange(x.size).reshape(x.shape)
        cells = np.column_stack([a.ravel() for a in (k[:-1, :-1], k[:-1, 1:], k[1:, 1:], k[1:, :-1])])
        return Mesh.of((np.column_stack([x.ravel(), y.ravel()]), cells)), wide[names[0]].dimensions, names

    def titled(self, name: str) -> str:
        units = self.labels[name].units if name in self.labels else self.units.get(name)
        return f"{name} [{units}]" if units else name

    def restricted(self, unknowns: Indices) -> "Geometry":
        """For a state of only these `unknowns`, which rise."""
        parts = []
        for part in self.parts:
            places = np.searchsorted(unknowns, numbers := part.numbers.ravel())
            if np.isin(numbers, unknowns).all() and (spaced := evenly(places)):
                parts.append(replace(part, first=spaced[0], stride=spaced[1]))
        return replace(self, whole=None, parts=tuple(parts))

    def describe(self) -> str:
        return ", ".join(part.describe() for part in self.arrays)


BARE = Geometry()


def evenly(numbers: Indices) -> tuple[int, int] | None:
    """The first and the stride, if they rise evenly."""
    steps = np.unique(np.diff(numbers)) if len(numbers) > 1 else [1]
    return (int(numbers[0]), int(steps[0])) if len(steps) == 1 and steps[0] > 0 else None
