"""Pointers and short vectors for Numba.

Numba leaves loops of five or six entries, and any loop that calls `exp`, scalar. These types spell the
vectors out. They are LLVM's generic ones, which it lowers to whatever the CPU has.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # its callers leave out the first argument, which its type hides

LANES = 8
WIDE = 32  # four vectors side by side, to keep a long chain of operations from waiting on itself


class Vector(types.Type):
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(f"nirom.Vector({size})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.size))


@intrinsic
def address(_: Any, array: Any) -> Any:
    """A pointer to the first entry of a contiguous array, which the caller keeps alive."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def at(_: Any, pointer: Any, offset: Any) -> Any:
    """pointer + offset."""
    return pointer(pointer, types.intp), lambda _, builder, __, given: _offset(builder, *given)


def _offset(builder: Any, pointer: Any, offset: Any) -> Any:
    # Loops in functions that use pointers often make a single pass. LLVM would unroll them, which slows
    # both them and the compilation; asking for small code prevents it.
    builder.function.attributes.add("optsize")
    return builder.gep(pointer, [offset])


@intrinsic
def aligned(_: Any, pointer: Any) -> Any:
    """The next multiple of 64 bytes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = builder.ptrtoint(arguments[0], cgutils.intp_t)
        skip = builder.lshr(builder.and_(builder.neg(number), number.type(63)), number.type(3))
        return builder.gep(arguments[0], [skip])

    return pointer(pointer), emit


@intrinsic
def as_integers(_: Any, pointer: Any) -> Any:
    """The same memory, as int64."""
    whole = ir.IntType(64).as_pointer()
    return types.CPointer(types.int64)(pointer), lambda _, builder, __, given: builder.bitcast(
        given[0], whole
    )


@intrinsic
def pointer_to(_: Any, number: Any) -> Any:
    """The doubles at that address, which the caller keeps alive."""
    kind = types.CPointer(types.float64)
    return kind(types.int64), lambda context, builder, _, given: builder.inttoptr(
        given[0], context.get_value_type(kind)
    )


@intrinsic
def call(_: Any, function: Any, pointer: Any) -> Any:
    """The `void function(double *)` at that address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [arguments[1].type])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [arguments[1]])
        return context.get_dummy_value()

    return types.none(types.intp, pointer), emit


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


def _loader(size: int) -> Any:
    @intrinsic
    def load(_: Any, pointer: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_vector_pointer(builder, arguments[0], arguments[1], size), align=8)

        return Vector(size)(pointer, types.intp), emit

    return load


load, load_wide = _loader(LANES), _loader(WIDE)


@intrinsic
def store(_: Any, pointer: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(
            arguments[2], _vector_pointer(builder, arguments[0], arguments[1], vector.size), align=8
        )
        return context.get_dummy_value()

    return types.none(pointer, types.intp, vector), emit


@intrinsic
def zeros(_: Any) -> Any:
    return Vector(LANES)(), lambda context, _, signature, __: context.get_constant_null(signature.return_type)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the entries."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_element(arguments[0], ir.IntType(32)(i)) for i in range(vector.size)]
        while len(parts) > 1:
            half = len(parts) // 2
            parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
        return parts[0]

    return types.float64(vector), emit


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


@intrinsic
def exp2(_: Any, vector: Any) -> Any:
    """2^x for x < 1000. NaN stays NaN, and results below 2^-500 are given as that, to avoid denormals."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x = arguments[0]
        whole = ir.VectorType(ir.IntType(64), vector.size)

        def constant(value: float) -> Any:
            return x.type([value] * vector.size)

        x = builder.select(builder.fcmp_ordered("<", x, constant(-500.0)), constant(-500.0), x)
        rounder = constant(1.5 * 2.0**52 + 1023)  # the sum holds round(x) + 1023 in its low bits
        shifted = builder.fadd(x, rounder)
        rest = builder.fsub(x, builder.fsub(shifted, rounder))
        first, *others = _exp2_coefficients()
        series = constant(first)
        for coefficient in others:
            series = multiply_add(builder, series, rest, constant(coefficient))
        power = builder.shl(builder.bitcast(shifted, whole), whole([52] * vector.size))
        return builder.fmul(series, builder.bitcast(power, x.type))

    return vector(vector), emit
