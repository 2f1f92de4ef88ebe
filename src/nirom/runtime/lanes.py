"""A small polynomial, vectorised across parameters: a group of runs at once, one to a lane.

One run is a chain of dependent operations that leaves most of the core idle. Here the terms of one model
are written out as straight-line LLVM code, in which every operation serves the whole group. That takes
about a quarter of a second to compile, so it is done for large batches only.
"""

import ctypes
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from nirom._util.checks import Array, Indices
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Polynomial, monomials
from nirom.models.tableaus import RK4
from nirom.models.terms import Products, products
from nirom.runtime.adaptive_lanes import MOST_MODES, adapt_lanes
from nirom.runtime.compiler import broadcast, multiply_add
from nirom.runtime.jit import compiling
from nirom.runtime.simd import LANES

MOST_COEFFICIENTS = 1500  # beyond it the code outgrows the instruction cache
_REAL, _WHOLE = ir.DoubleType(), ir.IntType(64)
_VECTOR = ir.VectorType(_REAL, LANES)


def suits(dynamics: Dynamics) -> bool:
    form, encoding = dynamics.velocity.form, dynamics.encoding
    has_events = encoding.signals or encoding.switches or encoding.breaks.size
    if not isinstance(form, Polynomial) or has_events or dynamics.modes > MOST_MODES:
        return False
    table = products(form.exponents[:, : dynamics.modes + dynamics.timed])
    return len(table.parents) * dynamics.modes <= MOST_COEFFICIENTS


@dataclass(frozen=True, eq=False)
class _Folding:
    """The coefficient (monomial, mode) is `fixed` or, where `slots` is not -1, that column of `varying`
    times the parameters' monomials `exponents`."""

    table: Products
    fixed: Array
    slots: Indices
    exponents: Indices
    varying: Array


def _folding(dynamics: Dynamics) -> _Folding:
    form: Any = dynamics.velocity.form
    dynamic = dynamics.modes + dynamics.timed
    table = products(form.exponents[:, :dynamic])
    exponents, static = np.unique(form.exponents[:, dynamic:], axis=0, return_inverse=True)
    spread = np.zeros((len(exponents), len(table.parents), dynamics.modes))
    np.add.at(spread, (static, table.rows), form.coefficients)
    varies = spread[exponents.any(axis=1)].any(axis=0)
    slots = np.where(varies, np.cumsum(varies).reshape(varies.shape) - 1, -1)
    return _Folding(table, spread.sum(axis=0), slots, exponents, spread[:, varies])


class LaneKernel:
    """The compiled velocity of one model, and its loop of RK4."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._region = np.array([dynamics.upper + dynamics.lower, dynamics.upper - dynamics.lower]) / 2
        self._operator, self._folding = dynamics.velocity, _folding(dynamics)
        name = f"nirom_lanes_{uuid4().hex}"
        with global_compiler_lock:
            self._library = cpu_target.target_context.codegen().create_library(name)
            module = self._library.create_ir_module(name)
            self._constants = np.array(_Writer(module, name, dynamics, self._folding).constants)
            self._library.add_ir_module(module)
            address = self._library.get_pointer_to_function(name)
            self._velocity = self._library.get_pointer_to_function(f"{name}_velocity")
        kinds = [*[ctypes.c_void_p] * 5, ctypes.c_int64, ctypes.c_int64, ctypes.c_double]
        self._call = ctypes.CFUNCTYPE(None, *kinds)(address)

    def run(self, mu: Array, start: Array, dt: float, out: Array) -> Array:
        """Fill `out` (m, steps + 1, mode), from m features `mu`, m a multiple of LANES.

        The GIL is released meanwhile. Returns each run's excursion (m,), which is NaN or huge if it diverged.
        """
        (coefficients, states), excursions = self._by_lane(mu, start), np.empty(len(mu))
        arrays = self._constants, coefficients, states, out, excursions
        self._call(*(array.ctypes.data for array in arrays), len(states), out.shape[1], dt)
        return np.sqrt(excursions) + 0 * out[:, -1].sum(axis=1)

    def adapt(self, mu: Array, start: Array, settings: Array, times: Array, out: Array) -> Array:
        """The same by `auto`, at `times`. The excursion is also NaN for a run that is stiff."""
        tables, excursions = (self._region, self._constants, *self._by_lane(mu, start)), np.empty(len(mu))
        with compiling():
            adapt_lanes(self._velocity, settings, *tables, times, out, excursions)
        return excursions

    def _by_lane(self, mu: Array, start: Array) -> tuple[Array, Array]:
        """The coefficients that vary, and the states, each (group, n, lane)."""
        own = slice(-mu.shape[1], None)
        static = monomials(
            (mu - self._operator.shift[own]) * self._operator.gain[own], self._folding.exponents
        )
        static, states = (
            rows.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1).copy()
            for rows in (static, np.broadcast_to(start, (len(mu), start.shape[1])))
        )
        return np.ascontiguousarray(self._folding.varying.T @ static), states


class _Writer:
    """Writes the function: for each group of runs, for each row, store the states and take a step."""

    def __init__(self, module: Any, name: str, dynamics: Dynamics, folding: _Folding) -> None:
        self.dynamics, self.folding = dynamics, folding
        self.constants: list[float] = []
        kind = ir.FunctionType(ir.VoidType(), [*[_REAL.as_pointer()] * 5, _WHOLE, _WHOLE, _REAL])
        function = ir.Function(module, kind, name)
        function.attributes.add("optsize")
        self.pool, coefficients, starts, out, excursions, groups, rows, dt = function.args
        self.builder = b = ir.IRBuilder(function.append_basic_block())
        x, worst = [b.alloca(_VECTOR) for _ in range(dynamics.modes)], b.alloca(_VECTOR)
        with cgutils.for_range(b, groups) as group:
            first = b.mul(group.index, _WHOLE(LANES))
            self.own = b.gep(coefficients, [b.mul(first, _WHOLE(folding.varying.shape[1]))])
            for i, slot in enumerate(x):
                b.store(self.vector(b.gep(starts, [b.mul(first, _WHOLE(len(x)))]), i), slot)
            b.store(_VECTOR(None), worst)
            with cgutils.for_range(b, rows) as row:
                state = [b.load(slot) for slot in x]
                self.write(state, out, b.add(b.mul(first, rows), row.index), rows)
                b.store(self.watch(state, b.load(worst)), worst)
                for slot, value in zip(
                    x, self.step(state, b.fmul(b.sitofp(row.index, _REAL), dt), dt), strict=True
                ):
                    b.store(value, slot)
            b.store(b.load(worst), b.bitcast(b.gep(excursions, [first]), _VECTOR.as_pointer()), align=8)
        b.ret_void()
        self.write_velocity(module, f"{name}_velocity")

    def write_velocity(self, module: Any, name: str) -> None:
        """The function that `adapt_lanes` calls."""
        function, modes = (
            ir.Function(module, ir.FunctionType(ir.VoidType(), [_REAL.as_pointer()]), name),
            self.dynamics.modes,
        )
        self.builder, (block,) = ir.IRBuilder(function.append_basic_block()), function.args
        b = self.builder
        self.own = b.gep(block, [_WHOLE((2 * modes + 1) * LANES)])
        self.pool = b.gep(self.own, [_WHOLE(self.folding.varying.shape[1] * LANES)])
        for i, rate in enumerate(self.velocity([self.vector(block, i) for i in range(modes + 1)]), modes + 1):
            b.store(rate, b.bitcast(b.gep(block, [_WHOLE(i * LANES)]), _VECTOR.as_pointer()), align=8)
        b.ret_void()

    def fresh(self, pointer: Any) -> Any:
        """A load that stays where it is: hoisted out of the loop, it would only be spilled to the stack."""
        load = self.builder.load(pointer, align=8)
        load.descr = lambda buffer: buffer.append(
            f"load volatile {load.type}, {pointer.type} {pointer.get_reference()}, align 8\n"
        )
        return load

    def vector(self, pointer: Any, index: int) -> Any:
        b = self.builder
        return self.fresh(b.bitcast(b.gep(pointer, [_WHOLE(LANES * index)]), _VECTOR.as_pointer()))

    def constant(self, value: float) -> Any:
        if value not in self.constants:
            self.constants.append(value)
        return broadcast(
            self.builder,
            self.fresh(self.builder.gep(self.pool, [_WHOLE(self.constants.index(value))])),
            LANES,
        )

    def write(self, state: list[Any], out: Any, row: Any, rows: Any) -> None:
        """Transpose the lanes into the rows of their runs; LLVM finds the shuffles."""
        b, kind = self.builder, ir.VectorType(_REAL, len(state))
        for lane in range(LANES):
            values = kind(ir.Undefined)
            for i, vector in enumerate(state):
                values = b.insert_element(values, b.extract_element(vector, _WHOLE(lane)), _WHOLE(i))
            place = b.mul(b.add(row, b.mul(rows, _WHOLE(lane))), _WHOLE(len(state)))
            b.store(values, b.bitcast(b.gep(out, [place]), kind.as_pointer()), align=8)

    def watch(self, state: list[Any], worst: Any) -> Any:
        """The largest squared excursion. A NaN in the state stays in it, so the last row shows it."""
        b = self.builder
        for value, lower, upper in zip(state, self.dynamics.lower, self.dynamics.upper, strict=True):
            gap = multiply_add(
                b, value, self.constant(2 / (upper - lower)), self.constant((upper + lower) / (lower - upper))
            )
            square = b.fmul(gap, gap)
            worst = b.select(b.fcmp_ordered(">", square, worst), square, worst)
        return worst

    def step(self, x: list[Any], t: Any, dt: Any) -> list[Any]:
        b, stage, y = self.builder, x, x
        for node, ahead, share in zip(RK4.nodes, RK4.onward, RK4.weights, strict=True):
            k = self.velocity([*stage, broadcast(b, multiply_add(b, dt, _REAL(node), t), LANES)])
            to_stage, to_end = (broadcast(b, b.fmul(dt, _REAL(factor)), LANES) for factor in (ahead, share))
            stage = [multiply_add(b, rate, to_stage, value) for rate, value in zip(k, x, strict=True)]
            y = [multiply_add(b, rate, to_end, value) for rate, value in zip(k, y, strict=True)]
        return y

    def velocity(self, inputs: list[Any]) -> list[Any]:
        b, operator, folding = self.builder, self.dynamics.velocity, self.folding
        dynamic = self.dynamics.modes + self.dynamics.timed
        values = [None]  # the constant
        for value, shift, gain in zip(inputs[:dynamic], operator.shift, operator.gain, strict=False):
            values.append(multiply_add(b, value, self.constant(gain), self.constant(-shift * gain)))
        rates: list[Any] = [_VECTOR(None)] * self.dynamics.modes
        for k, (parent, factor) in enumerate(zip(folding.table.parents, folding.table.factors, strict=True)):
            if k > dynamic:
                values.append(b.fmul(values[parent], values[factor]))
            for j, (slot, fixed) in enumerate(zip(folding.slots[k].tolist(), folding.fixed[k], strict=True)):
                if slot >= 0 or fixed:
                    coefficient = self.vector(self.own, slot) if slot >= 0 else self.constant(fixed)
                    rates[j] = multiply_add(b, values[k], coefficient, rates[j]) if k else coefficient
        return rates
