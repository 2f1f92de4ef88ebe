"""Packing an operator into the flat arrays that compiled code reads.

Inputs are *dynamic* (the state, then any signals of time, levels of switches and inputs u) or *static*
(the features of the parameters). The static part of every form is folded in once per run. Rows of outputs
are padded to `width`, a whole number of vectors.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.models.dynamics import Dynamics
from nirom.models.encoding import Encoding
from nirom.models.forms import Form, Kernel, Neighbours, Network, Operator, Polynomial, Trees, polynomial_of
from nirom.models.signals import Signals
from nirom.models.stepping import exact_stride, takes_exponential_steps
from nirom.models.terms import Products, products
from nirom.runtime.packed import (
    NEIGHBOURS,
    PIECES,
    PLAN,
    SLOT,
    SMOOTH,
    TREES,
    Packed,
    exact_room,
    exponential_room,
    padded,
)
from nirom.runtime.simd import LANES, WIDE


class _Packer:
    def __init__(self) -> None:
        self.plan = np.zeros(1, PLAN)
        self._integers: list[Any] = []
        self._reals: list[Any] = []

    def sizes(self, **sizes: int) -> None:
        for name, size in sizes.items():
            self.plan[name] = size

    def tables(self, **tables: Any) -> None:
        for name, table in tables.items():
            pile = self._integers if name in PIECES["integers"] else self._reals
            self.plan[name] = sum(map(len, pile))
            pile.append(zero_padded(np.ravel(table), padded(np.size(table))))

    def scratch(self, **sizes: int) -> None:
        for name, size in sizes.items():
            self.plan[name] = self.plan["work"]
            self.plan["work"] += padded(size)

    def packed(self) -> Packed:
        integers = np.concatenate([*self._integers, [0]]).astype(np.int64)
        return Packed(self.plan, integers, on_a_line(np.concatenate(self._reals)))


def empty_on_a_line(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Return an array that starts a line of the cache. That is for speed only: no load needs it."""
    room = np.empty(math.prod(shape) + 64, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][: math.prod(shape)].reshape(shape)


def on_a_line(reals: Array) -> Array:
    """Return such a copy of a vector."""
    copy = empty_on_a_line(reals.shape)
    copy[:] = reals
    return copy


def zero_padded(values: Any, size: int) -> Any:
    """Zeros added along the last axis."""
    longer = np.zeros((*values.shape[:-1], size), values.dtype)
    longer[..., : values.shape[-1]] = values
    return longer


def in_whole_vectors(tables: Sequence[Array]) -> Array:
    """Return the tables one after another, with each row padded to whole vectors."""
    return on_a_line(np.concatenate([zero_padded(own, padded(own.shape[-1])).ravel() for own in tables]))


def pack_velocity(dynamics: Dynamics) -> Packed:
    region = dynamics.lower, dynamics.upper
    packer = _packer(dynamics.velocity, dynamics.clock, dynamics.encoding, *region, float(dynamics.fence))
    if stride := exact_stride(dynamics):
        packer.sizes(exact=1)
        packer.tables(stride=stride)
        packer.scratch(**exact_room(dynamics.states, dynamics.encoding.drives, padded(dynamics.states)))
    elif takes_exponential_steps(dynamics):
        packer.sizes(semilinear=1)
        packer.scratch(**exponential_room(dynamics.states, dynamics.encoding.drives, padded(dynamics.states)))
    return packer.packed()


def refill(packed: Packed, form: Form) -> None:
    """Write the coefficients of `form` over those of a packed form that differs from it in nothing else."""
    for name, table in _coefficient_tables(form).items():
        packed.reals[packed.plan[name][0] :][: table.size] = table.ravel()


def pack_static(operator: Operator) -> Packed:
    """An operator of the parameters' features alone."""
    return _packer(operator, None, Encoding(), np.empty(0), np.empty(0), 0.0).packed()


def _packer(
    operator: Operator, clock: Signals | None, encoding: Encoding, lower: Array, upper: Array, fence: float
) -> _Packer:
    states = len(lower)
    dynamic = states + (clock.count if clock else 0) + encoding.switch_count + encoding.drives
    form = operator.form
    inputs, outputs = form.shape
    width = padded(outputs)
    packer = _Packer()
    packer.sizes(outputs=outputs, width=width, states=states, dynamic=dynamic, inputs=inputs)
    packer.tables(
        shift=zero_padded(operator.shift, max(inputs, width)),
        gain=operator.gain,
        state_gain=zero_padded(operator.gain[:states], width),
        middle=(lower + upper) / 2,
        extent=np.linalg.norm(upper - lower) / 2,
        reach=2 / (upper - lower),
        fence=fence or np.inf,
        ranges=encoding.input_ranges,
    )
    packer.sizes(drives=encoding.drives)
    packer.scratch(static_values=inputs - dynamic + 1, latest=1)
    packer.scratch(slots=SLOT * encoding.drives, signal_slopes=dynamic - states)
    if clock:
        packer.sizes(panels=len(clock.starts), switches=encoding.switch_count)
        packer.tables(panel_starts=clock.starts, cubics=clock.cubics, ramp=encoding.ramp)
        packer.scratch(panel=1, switch_times=encoding.switch_count)
    if isinstance(form, Trees):
        _trees(packer, form)
    elif isinstance(form, Neighbours):
        _neighbours(packer, form, width)
    else:
        _polynomial(packer, polynomial_of(form), dynamic)
        if not isinstance(form, Polynomial):
            _kernels(packer, form)
        packer.tables(**_coefficient_tables(form))
    packer.scratch(z=inputs + width, table=2 * LANES + max(int(packer.plan["monomials"][0]), dynamic, width))
    packer.plan["table"] += LANES - 1  # entry 0 is the constant; the inputs after it start a vector
    return packer


def _polynomial(packer: _Packer, form: Polynomial, dynamic: int) -> None:
    moving, fixed = products(form.exponents[:, :dynamic]), products(form.exponents[:, dynamic:])
    count = len(moving.parents)
    runs = _runs(moving, dynamic + 1)
    packer.sizes(
        form=SMOOTH,
        run_count=len(runs),
        terms=len(form.exponents),
        monomials=count,
        statics=len(fixed.parents),
    )
    packer.tables(
        parents=moving.parents,
        factors=moving.factors,
        rows=moving.rows,
        runs=np.array(runs, dtype=np.int64),
        static_parents=fixed.parents,
        static_factors=fixed.factors,
        static_rows=fixed.rows,
    )
    packer.scratch(static_values=len(fixed.parents), folded=count * padded(form.shape[1]))


def _runs(table: Products, first: int) -> list[tuple[int, int, int]]:
    """(entry, parent, factor) for each stretch of monomials that one vector multiplication gives."""
    runs: list[tuple[int, int, int]] = []
    for entry in range(first, len(table.parents)):
        start, parent, factor = runs[-1] if runs else (0, -1, 0)
        if entry - start == LANES or (table.parents[entry], table.factors[entry]) != (
            parent,
            factor + entry - start,
        ):
            runs.append((entry, table.parents[entry], table.factors[entry]))
    return runs


def kernel_groups(form: Kernel | Network) -> tuple[Array, Indices, Indices]:
    """Return the widths (group, input) in powers of two, where each group starts, and each kernel's place.

    Centres of equal widths form a group. The units of a network are one group.
    """
    if isinstance(form, Network):
        widths = np.full((1, form.shape[0]), 2 * np.log2(np.e))
        return widths, np.array([0, padded(len(form.biases))]), np.arange(len(form.biases))
    widths, group = np.unique(form.widths, axis=0, return_inverse=True)
    return widths * np.sqrt(np.log2(np.e)), *_grouped(group, len(widths))


def _kernels(packer: _Packer, form: Kernel | Network) -> None:
    widths, starts, _ = kernel_groups(form)
    room = starts[-1] + WIDE  # wide loops run past the end of a group, and of the last
    packer.sizes(groups=len(widths), centres=starts[-1], sigmoid=isinstance(form, Network))
    packer.tables(starts=starts, widths=widths)
    packer.scratch(bias=room, basis=room, basis_slopes=room)


def _coefficient_tables(form: Form) -> dict[str, Array]:
    """Return the tables of a smooth form that training may change.

    With u = w z and v = w centre, the exponent of a Gaussian is -|u|^2 + u . 2v - |v|^2: one multiply-add
    for each input and centre. The argument of a unit is laid out in the same way, without the first term.
    """
    width = padded(form.shape[1])
    tables = {"coefficients": zero_padded(polynomial_of(form).coefficients, width)}
    if not isinstance(form, Kernel | Network):
        return tables
    widths, starts, slots = kernel_groups(form)
    room = starts[-1] + WIDE
    doubled, norms, weights = np.zeros((form.shape[0], room)), np.zeros(room), np.zeros((room, width))
    weights[slots] = zero_padded(form.weights, width)
    if isinstance(form, Network):
        doubled[:, slots], norms[slots] = form.directions, widths[0, 0] * form.biases
    else:
        scaled = form.centres * form.widths * np.sqrt(np.log2(np.e))
        doubled[:, slots], norms[slots] = 2 * scaled.T, -(scaled**2).sum(axis=1)
    return tables | {"doubled": doubled, "norms": norms, "weights": weights}


def _trees(packer: _Packer, form: Trees) -> None:
    """The trees of each output fill whole vectors; the spare places hold an added leaf of value zero."""
    starts, slots = _grouped(form.targets, form.shape[1])
    roots = np.full(starts[-1], len(form.value))
    roots[slots] = form.roots
    packer.sizes(form=TREES, trees=len(roots), nodes=len(form.value))
    packer.tables(
        roots=roots,
        starts=starts,
        feature=form.feature,
        children=np.append(np.column_stack([form.left, form.right]), [-1, -1]),
        threshold=form.threshold,
        value=np.append(form.value, 0.0),
        offset=zero_padded(form.offset, padded(form.shape[1])),
    )
    packer.scratch(single=form.shape[0], travelled=1, expiry=len(roots), leaves=len(roots))


def _grouped(group: Indices, groups: int) -> tuple[Indices, Indices]:
    """Where each group starts if it is padded to whole vectors, and the place of each member."""
    counts = np.bincount(group, minlength=groups)
    starts = np.cumsum([0, *map(padded, counts)])
    slots = np.empty(len(group), dtype=np.int64)
    slots[np.argsort(group, kind="stable")] = np.concatenate(
        [start + np.arange(n) for start, n in zip(starts, counts, strict=False)]
    )
    return starts, slots


def _neighbours(packer: _Packer, form: Neighbours, width: int) -> None:
    points, count = len(form.points), int(form.count)
    packer.sizes(form=NEIGHBOURS, points=points, count=count, weighted=int(form.weighted))
    packer.tables(sites=zero_padded(form.points.T, padded(points)), value=zero_padded(form.values, width))
    packer.scratch(bias=points, distances=points, best=count, nearest=count)
