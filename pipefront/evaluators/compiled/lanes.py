"""A number type for kernels that holds one value for each of a block of designs.

Arithmetic on `Lanes` compiles to SIMD instructions, so a kernel reads as if for one design and
no loop depends on the compiler's will to vectorise it. Lanes never mix: a design's result does
not depend on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from pipefront.arrays import Floats

LANES = 16
Lanes = Any
intrinsic: Callable[[Callable[..., Any]], Any] = _intrinsic
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)


class _LanesType(types.Type):
    pass


_VALUES, _FLAGS = _LanesType("lanes"), _LanesType("lane flags")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        vector = _DOUBLES if kind == _VALUES else ir.VectorType(ir.IntType(1), LANES)
        super().__init__(manager, kind, vector)


def lane_rows(count: int) -> Floats:
    """(count, LANES) zeros, aligned so that no row straddles more cache lines than it must."""
    spare = np.zeros(count * LANES + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + count * LANES].reshape(count, LANES)


def _each(value: float, vector: ir.VectorType = _DOUBLES) -> ir.Constant:
    return ir.Constant(vector, [value] * LANES)


def _lowered(result: Any, arguments: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    """An intrinsic's signature and code. `build` gets numbers and booleans spread over lanes."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def widen(kind: Any, value: Any) -> Any:
            if isinstance(kind, _LanesType):
                return value
            if not isinstance(kind, types.Boolean):
                value = context.cast(builder, value, kind, types.float64)
            blank = ir.Constant(ir.VectorType(value.type, LANES), None)
            first = builder.insert_element(blank, value, ir.IntType(32)(0))
            return builder.shuffle_vector(
                first, first, _each(0, ir.VectorType(ir.IntType(32), LANES))
            )

        return build(builder, *map(widen, arguments, values))

    return result(*arguments), generate


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [value])


def _operator(functions: list[Any], result: Any, build: Callable[..., Any]) -> None:
    """Lowered in place, since an `overload` would be compiled anew for each pair of types."""

    def typer(left, right):  # type: ignore[no-untyped-def]  # Numba binds it by its signature.
        return result if _LanesType in (type(left), type(right)) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lowered(result, signature.args, build)[1](context, builder, signature, values)

    for function in functions:
        type_callable(function)(lambda _: typer)
        lower_builtin(function, _LanesType, _LanesType)(generate)
        for plain in (types.Number, types.Boolean):
            lower_builtin(function, _LanesType, plain)(generate)
            lower_builtin(function, plain, _LanesType)(generate)


_FUSED = ("contract",)
_operator([operator.add, operator.iadd], _VALUES, lambda b, x, y: b.fadd(x, y, flags=_FUSED))
_operator([operator.sub, operator.isub], _VALUES, lambda b, x, y: b.fsub(x, y, flags=_FUSED))
_operator([operator.mul, operator.imul], _VALUES, lambda b, x, y: b.fmul(x, y, flags=_FUSED))
_operator([operator.truediv], _VALUES, lambda b, x, y: b.fdiv(x, y))
_operator([operator.lt], _FLAGS, lambda b, x, y: b.fcmp_ordered("<", x, y))
_operator([operator.le], _FLAGS, lambda b, x, y: b.fcmp_ordered("<=", x, y))
_operator([operator.gt], _FLAGS, lambda b, x, y: b.fcmp_ordered(">", x, y))
_operator([operator.ge], _FLAGS, lambda b, x, y: b.fcmp_ordered(">=", x, y))
_operator([operator.eq], _FLAGS, lambda b, x, y: b.fcmp_ordered("==", x, y))
_operator([operator.ne], _FLAGS, lambda b, x, y: b.fcmp_unordered("!=", x, y))
_operator([operator.xor], _FLAGS, lambda b, x, y: b.xor(x, y))
_operator([operator.and_, operator.iand], _FLAGS, lambda b, x, y: b.and_(x, y))
_operator([operator.or_, operator.ior], _FLAGS, lambda b, x, y: b.or_(x, y))
lower_builtin(operator.invert, _FLAGS)(lambda c, b, s, v: b.not_(v[0]))
lower_builtin(operator.neg, _VALUES)(lambda c, b, s, v: b.fneg(v[0]))
type_callable(operator.invert)(lambda _: lambda x: x if x == _FLAGS else None)
type_callable(operator.neg)(lambda _: lambda x: x if x == _VALUES else None)


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    rows = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(
        builder.gep(rows.data, [builder.mul(row, row.type(LANES))]), _DOUBLES.as_pointer()
    )


@intrinsic
def load(_: Any, rows: Any, row: Any) -> Any:
    """A row of an array from `lane_rows`."""
    return _VALUES(rows, row), lambda c, b, s, v: b.load(_row(c, b, s, v), align=8)


@intrinsic
def store(_: Any, rows: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row(context, builder, signature, values), align=8)

    return types.void(rows, row, _VALUES), generate


@intrinsic
def full(_: Any, number: Any) -> Any:
    """A number, or a boolean, in every lane."""
    kind = _FLAGS if isinstance(number, types.Boolean) else _VALUES
    return _lowered(kind, (number,), lambda b, x: x)


@intrinsic
def where(_: Any, flags: Any, one: Any, other: Any) -> Any:
    kind = _FLAGS if _FLAGS in (one, other) else _VALUES
    return _lowered(kind, (flags, one, other), lambda b, f, x, y: b.select(f, x, y))


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    return _lowered(_VALUES, (value,), lambda b, x: _llvm(b, "fabs", x))


@intrinsic
def floor(_: Any, value: Any) -> Any:
    return _lowered(_VALUES, (value,), lambda b, x: _llvm(b, "floor", x))


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _lowered(_VALUES, (value,), lambda b, x: _llvm(b, "sqrt", x))


@intrinsic
def minimum(_: Any, one: Any, other: Any) -> Any:
    """The lesser, or `other` where either is not a number."""
    return _lowered(
        _VALUES, (one, other), lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y)
    )


@intrinsic
def maximum(_: Any, one: Any, other: Any) -> Any:
    """The greater, or `other` where either is not a number."""
    return _lowered(
        _VALUES, (one, other), lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y)
    )


@intrinsic
def update(_: Any, rows: Any, row: Any, flags: Any, value: Any) -> Any:
    """As `store`, in the flagged lanes only."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _row(context, builder, signature, values)
        _, widened = _lowered(_VALUES, (value,), lambda b, x: x)
        new = widened(context, builder, None, values[3:])
        builder.store(builder.select(values[2], new, builder.load(address, align=8)), address, 8)

    return types.void(rows, row, _FLAGS, value), generate


@intrinsic
def add(_: Any, rows: Any, row: Any, value: Any) -> Any:
    """Add to a row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _row(context, builder, signature, values)
        total = builder.fadd(builder.load(address, align=8), values[2], flags=_FUSED)
        builder.store(total, address, align=8)

    return types.void(rows, row, _VALUES), generate


@intrinsic
def gather(_: Any, array: Any, index: Any) -> Any:
    """For each lane, the element at its own index in a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        places, found = builder.fptosi(values[1], _BITS), _each(0.0)
        for lane in map(ir.IntType(32), range(LANES)):
            element = builder.load(builder.gep(data, [builder.extract_element(places, lane)]))
            number = context.cast(builder, element, array.dtype, types.float64)
            found = builder.insert_element(found, number, lane)
        return found

    return _VALUES(array, _VALUES), generate


def _count(builder: Any, comparison: str, flags: Any, pattern: int) -> Any:
    word = ir.IntType(LANES)
    return builder.icmp_unsigned(comparison, builder.bitcast(flags, word), word(pattern))


@intrinsic
def any_lane(_: Any, flags: Any) -> Any:
    return _lowered(types.boolean, (flags,), lambda b, f: _count(b, "!=", f, 0))


@intrinsic
def all_lanes(_: Any, flags: Any) -> Any:
    return _lowered(types.boolean, (flags,), lambda b, f: _count(b, "==", f, -1))


@intrinsic
def is_set(_: Any, flags: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), values[1].type)
        return builder.trunc(builder.lshr(bits, values[1]), ir.IntType(1))

    return types.boolean(_FLAGS, types.int64), generate


def _polynomial(builder: Any, function: Any, half_width: float, degree: int, x: Any) -> Any:
    """`function` near zero, by Chebyshev interpolation. Two Horner chains run side by side."""
    fit = np.polynomial.Chebyshev.interpolate(function, degree, [-half_width, half_width])
    coefficients: Any = fit.convert(kind=np.polynomial.Polynomial).coef.tolist()
    square, halves = builder.fmul(x, x), []
    for half in (coefficients[0::2], coefficients[1::2]):
        total = _each(half[-1])
        for coefficient in reversed(half[:-1]):
            total = builder.fadd(
                builder.fmul(total, square, flags=_FUSED), _each(coefficient), flags=_FUSED
            )
        halves.append(total)
    return builder.fadd(builder.fmul(halves[1], x, flags=_FUSED), halves[0], flags=_FUSED)


@intrinsic
def log2(_: Any, value: Any) -> Any:
    """The logarithm of a positive number, to within 4e-8. Zero gives −1023."""

    def build(b: Any, x: Any) -> Any:
        bits = b.bitcast(x, _BITS)
        # Placed in the low bits of 2^52, an integer is read as a float with no conversion.
        exponent = b.or_(b.lshr(bits, _each(52, _BITS)), _each(0x433 << 52, _BITS))
        whole = b.fsub(b.bitcast(exponent, _DOUBLES), _each(2.0**52 + 1023))
        mantissa = b.or_(b.and_(bits, _each(2**52 - 1, _BITS)), _each(1023 << 52, _BITS))
        offset = b.fsub(b.bitcast(mantissa, _DOUBLES), _each(1.5))
        return b.fadd(whole, _polynomial(b, lambda t: np.log2(1.5 + t), 0.5, 9, offset))

    return _lowered(_VALUES, (value,), build)


@intrinsic
def exp2(_: Any, value: Any) -> Any:
    """2^x for |x| < 1000, to within 3e-9 of itself."""

    def build(b: Any, x: Any) -> Any:
        # Adding 1.5 × 2^52 rounds to an integer and leaves it in the low bits.
        shifted = b.fadd(x, _each(1.5 * 2**52))
        fraction = b.fsub(x, b.fsub(shifted, _each(1.5 * 2**52)))
        power = b.bitcast(_polynomial(b, np.exp2, 0.5, 6, fraction), _BITS)
        return b.bitcast(b.add(power, b.shl(b.bitcast(shifted, _BITS), _each(52, _BITS))), _DOUBLES)

    return _lowered(_VALUES, (value,), build)
