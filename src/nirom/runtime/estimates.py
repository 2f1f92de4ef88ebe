"""The expected error and the remoteness of one run, in one call. In NumPy they take some fifty.

`models.error_bars` and `models.trust` define both, and serve batches and models of several pieces.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.models.contents import Contents
from nirom.models.radial import RadialSum
from nirom.models.trust import COVER_ORDER
from nirom.runtime.algebra import Pointer, combine, squared_norm
from nirom.runtime.jit import entry, inlined
from nirom.runtime.layout import in_whole_vectors
from nirom.runtime.packed import padded
from nirom.runtime.simd import LANES, address, aligned, at
from nirom.runtime.splines import ROOM, VALUE_ROOM, VALUES, radial_sum, sizes_of, tables_of

# `integers` holds these, the sizes of the two radial sums, and then the parameter of each axis.
AXES, AXIS_ROOM, RATIOS, RATIO_ROOM, HAS_ONES, DEVIATION, COVER, PARAMETERS = 0, 1, 2, 3, 4, 5, 10, 15
_TINY = np.finfo(float).tiny


class Estimator(NamedTuple):
    """The tables of `estimate`."""

    integers: Indices
    reals: Array

    @classmethod
    def of(cls, contents: Contents) -> "Estimator | None":
        """Return None for a model that this does not serve."""
        box, model, cover = contents.box, contents.error_model, contents.coverage
        if not (model and box.axes) or model.edges or ((own := model.pieces[0]).kernel and own.kernel.ridges):
            return None
        kernel = own.kernel or replace(RadialSum.one(box.size), offset=np.zeros(1))
        known, zeros = RadialSum.one(box.axes), np.zeros(box.axes)
        if cover:
            sums = cover.covering, cover.whitening.T, np.zeros(len(cover.covering))
            known = RadialSum(COVER_ORDER, zeros + 1, zeros, zeros, zeros + 1, *sums)
        points = own.points if own.points.size else np.zeros((len(own.ratios), box.axes))
        tables = [
            np.array([box.logarithmic[box.free], *box.unit_scaling], float),
            cover.stretch if cover else np.eye(box.axes),
            *tables_of(known),
            *tables_of(kernel),
            own.ones if own.ones.size else np.zeros(1),
            np.array([own.floor, own.nugget]),
            np.vstack([own.ratios**2, points.T]),
        ]
        sizes = [box.axes, padded(box.axes), len(points), padded(len(points)), bool(own.ones.size)]
        integers = [*sizes, *sizes_of(kernel), *sizes_of(known), *np.flatnonzero(box.free)]
        return cls(np.array(integers, np.int64), in_whole_vectors(tables))


@entry
def estimate(integers: Indices, reals: Array, mu: Array) -> tuple[float, float]:
    """Return `LocalError.errors` at `mu` (p,), and its remoteness as `Coverage` has it."""
    sizes = address(integers)
    axes, room, deviation, cover = sizes[AXES], sizes[AXIS_ROOM], at(sizes, DEVIATION), at(sizes, COVER)
    most = max(deviation[ROOM], deviation[VALUE_ROOM], cover[ROOM], sizes[RATIO_ROOM])
    memory = np.zeros(2 * (room + most) + LANES)
    unit = aligned(address(memory))
    stretched, kernels, values = at(unit, room), at(unit, 2 * room), at(unit, 2 * room + most)
    for k in range(axes):
        value = mu[sizes[PARAMETERS + k]]
        value = math.log(max(value, _TINY)) if reals[k] else value
        unit[k] = min(max((value - reals[room + k]) / reals[2 * room + k], -1e3), 1e3)
    combine(unit, axes, at(address(reals), 3 * room), room, stretched, stretched)
    tables = radial_sum(cover, at(address(reals), (3 + axes) * room), axes, stretched, kernels, values)
    remoteness = 1 - squared_norm(values, cover[VALUE_ROOM])
    ones = radial_sum(deviation, tables, mu.size, address(mu), kernels, values)
    numbers, scale = at(ones, deviation[VALUE_ROOM]), math.exp(min(values[0], 700.0))
    if sizes[HAS_ONES]:
        rest = 1.0
        for j in range(deviation[VALUES]):
            rest -= values[j] * ones[j]
        variance = (
            rest**2 / squared_norm(ones, deviation[VALUE_ROOM])
            + 1
            - squared_norm(values, deviation[VALUE_ROOM])
        )
        scale = math.sqrt(max(variance, 0.0) + numbers[1])
    ratio = _local_mean(unit, axes, at(numbers, LANES), sizes[RATIOS], sizes[RATIO_ROOM], kernels, values)
    return math.hypot(numbers[0], scale * ratio), remoteness + 0 * memory[-1]  # which keeps the memory alive


@inlined
def _local_mean(
    unit: Pointer, axes: int, table: Pointer, count: int, room: int, squared: Pointer, least: Pointer
) -> float:
    """The `table` has a row of squared ratios, and then one for each axis of their points."""
    rank = min(2 * axes, count - 1)
    for j in range(count):
        squared[j] = 0.0
        for k in range(axes):
            squared[j] += (unit[k] - table[(1 + k) * room + j]) ** 2
        place = min(j, rank + 1)
        while place > 0 and least[place - 1] > squared[j]:
            least[place], place = least[place - 1], place - 1
        least[place] = squared[j]
    near, weighted, weights = least[rank] + 1e-12, 0.0, 0.0
    for j in range(count):
        weight = (near / (near + squared[j])) ** (2 + axes)
        weighted, weights = weighted + weight * table[j], weights + weight
    return math.sqrt(weighted / weights)
