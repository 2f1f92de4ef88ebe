"""All that turns a kernel into machine code. Only `jit` and `lanes` import it, and only once that pays.

The vectors are LLVM's generic ones, which it lowers to whatever the CPU has.
"""

import operator
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import infer_global
from numba.extending import lower_builtin, models, register_model, type_callable

from nirom.runtime import packed, simd
from nirom.runtime.simd import LANES, WIDE

# `contract` allows fused multiply-adds. The other fast-math flags would hide NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_WHOLE = ir.IntType(64)
_dispatchers: dict[Any, Any] = {}  # Numba holds them only weakly


def compiled(function: Callable[..., Any], specimens: Sequence[Any], folder: Path | None) -> Any:
    """Return `function`, compiled for arguments like the `specimens`, by way of any cache in `folder`."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")  # type: ignore[attr-defined]
    try:
        options: dict[str, Any] = _OPTIONS | {"cache": folder is not None, "no_cfunc_wrapper": True}
        dispatcher: Any = numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]
    dispatcher.compile(tuple(map(numba.typeof, specimens)))
    return dispatcher


def register(name: Callable[..., Any], kernel: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let compiled code call `kernel` wherever its source calls `name`."""
    _dispatchers[name] = numba.njit(**_OPTIONS, **_INNER, **options)(kernel)
    infer_global(name, types.Dispatcher(_dispatchers[name]))


class _LinkedOnly(JITCodeLibrary):
    """The code of an inner kernel, which is neither optimised nor emitted before an entry has taken it in.

    Numba would do both for each kernel together with all that it calls, which takes three times as long.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._for_linking = self._final_module.clone()
        for module, linkage in (
            (self._for_linking, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
                    function.linkage = linkage

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_linking


class _InnerCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        super().__init__(typing, target, _LinkedOnly(target.codegen(), "nirom"), *others)


_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
if all(hasattr(JITCodeLibrary, name) for name in vars(_LinkedOnly) if name.startswith(("_opt", "_get"))):
    _INNER["pipeline_class"] = _InnerCompiler


class Vector(types.Type):
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(f"nirom.Vector({size})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.size))


def _primitive(function: Any, typer: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate `emit(context, builder, signature, *values)` as the code of a function of `simd`.

    `typer` gives the type of its result from those of its arguments.
    """

    def decorate(emit: Callable[..., Any]) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = emit(context, builder, signature, *values)
            return context.get_dummy_value() if result is None else result

        type_callable(function)(lambda _: typer)
        lower_builtin(function, types.VarArg(types.Any))(lower)

    return decorate


@_primitive(simd.address, lambda array: types.CPointer(array.dtype))
def _address(context: Any, builder: Any, signature: Any, array: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, array).data


@_primitive(simd.at, lambda pointer, offset: pointer)
def _at(_: Any, builder: Any, __: Any, pointer: Any, offset: Any) -> Any:
    return _offset(builder, pointer, offset)


def _offset(builder: Any, pointer: Any, offset: Any) -> Any:
    # Loops in functions that use pointers often make a single pass. LLVM would unroll them, which slows
    # both them and the compilation; asking for small code prevents it.
    builder.function.attributes.add("optsize")
    return builder.gep(pointer, [offset])


@_primitive(simd.aligned, lambda pointer: pointer)
def _aligned(_: Any, builder: Any, __: Any, pointer: Any) -> Any:
    lacking = builder.and_(builder.neg(builder.ptrtoint(pointer, _WHOLE)), _WHOLE(63))
    return builder.gep(pointer, [builder.lshr(lacking, _WHOLE(3))])


@_primitive(simd.as_integers, lambda pointer: types.CPointer(types.int64))
def _as_integers(_: Any, builder: Any, __: Any, pointer: Any) -> Any:
    return builder.bitcast(pointer, _WHOLE.as_pointer())


def _at_address(context: Any, builder: Any, signature: Any, number: Any) -> Any:
    return builder.inttoptr(number, context.get_value_type(signature.return_type))


_primitive(simd.pointer_to, lambda number: types.CPointer(types.float64))(_at_address)
_primitive(packed.plan_at, lambda number: numba.from_dtype(packed.PLAN))(_at_address)


@_primitive(simd.call, lambda function, pointer: types.none)
def _call(_: Any, builder: Any, __: Any, function: Any, pointer: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [pointer.type])
    builder.call(builder.inttoptr(function, kind.as_pointer()), [pointer])


def _vector_pointer(builder: Any, pointer: Any, offset: Any, size: int) -> Any:
    return builder.bitcast(
        _offset(builder, pointer, offset), ir.VectorType(ir.DoubleType(), size).as_pointer()
    )


def broadcast(builder: Any, value: Any, size: int) -> Any:
    kind = ir.VectorType(value.type, size)
    first = builder.insert_element(kind(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, kind(ir.Undefined), ir.VectorType(ir.IntType(32), size)(None))


def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _load(_: Any, builder: Any, signature: Any, pointer: Any, offset: Any) -> Any:
    return builder.load(_vector_pointer(builder, pointer, offset, signature.return_type.size), align=8)


_primitive(simd.load, lambda pointer, offset: Vector(LANES))(_load)
_primitive(simd.load_wide, lambda pointer, offset: Vector(WIDE))(_load)


@_primitive(simd.store, lambda pointer, offset, vector: types.none)
def _store(_: Any, builder: Any, signature: Any, pointer: Any, offset: Any, vector: Any) -> None:
    if signature.args[0].dtype == types.float32:
        vector = builder.fptrunc(vector, ir.VectorType(ir.FloatType(), vector.type.count))
    builder.store(
        vector, builder.bitcast(_offset(builder, pointer, offset), vector.type.as_pointer()), align=4
    )


@_primitive(simd.zeros, lambda: Vector(LANES))
def _zeros(context: Any, _: Any, signature: Any) -> Any:
    return context.get_constant_null(signature.return_type)


@_primitive(simd.total, lambda vector: types.float64)
def _total(_: Any, builder: Any, __: Any, vector: Any) -> Any:
    parts = [builder.extract_element(vector, ir.IntType(32)(i)) for i in range(vector.type.count)]
    while len(parts) > 1:
        half = len(parts) // 2
        parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
    return parts[0]


def _arithmetic(symbol: Any, instruction: str) -> None:
    """Define `vector op vector`, and the same with a number on either side."""

    @type_callable(symbol)
    def result_type(_: Any) -> Any:
        return lambda left, right: next((kind for kind in (left, right) if isinstance(kind, Vector)), None)

    @lower_builtin(symbol, Vector, Vector)
    @lower_builtin(symbol, Vector, types.Float)
    @lower_builtin(symbol, types.Float, Vector)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = signature.return_type.size
        a, b = (broadcast(builder, x, size) if x.type == ir.DoubleType() else x for x in arguments)
        return getattr(builder, instruction)(a, b, flags=["contract"])


for _symbol, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _arithmetic(_symbol, _instruction)


def _exp2_coefficients() -> list[float]:
    """2^r on |r| <= 1/2 to round-off: a Taylor series, economised to degree 10. Highest power first."""
    series = np.polynomial.Polynomial(np.cumprod([1.0, *(np.log(2) / np.arange(1, 18))]))
    chebyshev = series.convert(domain=[-0.5, 0.5], kind=np.polynomial.Chebyshev)
    dropped = np.polynomial.Chebyshev(np.where(np.arange(18) > 10, chebyshev.coef, 0), domain=[-0.5, 0.5])
    return (series - dropped.convert(kind=np.polynomial.Polynomial)).coef[10::-1].tolist()


@_primitive(simd.exp2, lambda vector: vector)
def _exp2(_: Any, builder: Any, __: Any, x: Any) -> Any:
    return _power_of_two(builder, x)


@_primitive(simd.tanh2, lambda vector: vector)
def _tanh2(_: Any, builder: Any, __: Any, x: Any) -> Any:
    most, one = (x.type([value] * x.type.count) for value in (simd.SATURATED, 1.0))
    power = _power_of_two(builder, builder.select(builder.fcmp_ordered(">", x, most), most, x))
    return builder.fdiv(builder.fsub(power, one), builder.fadd(power, one))


def _power_of_two(builder: Any, x: Any) -> Any:
    whole = ir.VectorType(_WHOLE, size := x.type.count)

    def constant(value: float) -> Any:
        return x.type([value] * size)

    least = constant(simd.LEAST_EXPONENT)
    x = builder.select(builder.fcmp_ordered("<", x, least), least, x)
    rounder = constant(1.5 * 2.0**52 + 1023)  # the sum holds round(x) + 1023 in its low bits
    shifted = builder.fadd(x, rounder)
    rest = builder.fsub(x, builder.fsub(shifted, rounder))
    first, *others = _exp2_coefficients()
    series = constant(first)
    for coefficient in others:
        series = multiply_add(builder, series, rest, constant(coefficient))
    power = builder.shl(builder.bitcast(shifted, whole), whole([52] * size))
    return builder.fmul(series, builder.bitcast(power, x.type))
