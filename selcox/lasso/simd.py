"""Arithmetic on 24 fits at once, for use inside kernels.

A batch keeps one column for each fit. `load` takes 24 adjacent columns of one row into
the processor's vector registers, where ``+ - * /`` and the functions below act on all
of these *lanes* at once. A loop over so few fits would be several times slower.

A number counts as the same value in each lane. Lanes of single and double precision
combine to double precision. Each function here tells numba which instructions to emit.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

LANES = 24  # all rows and 20 folds, rounded up to whole vectors
_WIDTH = 8  # LLVM keeps a vector in registers only if its length is a power of two
_INDEX = ir.IntType(32)
_LOG_2_HEAD, _LOG_2_TAIL = 0.693359375, -2.1219444005469058e-4
_DOUBLE = ir.VectorType(ir.DoubleType(), _WIDTH)
# A kernel calls these without the first argument, which mypy cannot know.
_instruction: Callable[[Any], Any] = intrinsic


def aligned_zeros(rows: int, width: int, dtype: Any) -> np.ndarray:
    """Return zeros that start on a cache line, where vectors load fastest."""
    spare = np.zeros(rows * width + 16, dtype)
    skip = -spare.ctypes.data % 64 // spare.itemsize
    return spare[skip : skip + rows * width].reshape(rows, width)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        number = ir.DoubleType() if dtype.bitwidth == 64 else ir.FloatType()
        self.vector = ir.VectorType(number, _WIDTH)
        self.vectors = ir.ArrayType(self.vector, LANES // _WIDTH)
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, lanes.vectors)


def _vectors(context: Any, builder: Any, value: Any, given: Any, wanted: _Lanes) -> Any:
    """Turn a number, or lanes of any precision, into the vectors of other lanes."""
    if isinstance(given, _Lanes):
        parts = cgutils.unpack_tuple(builder, value)
        resize = builder.fpext if wanted.dtype.bitwidth == 64 else builder.fptrunc
        return [resize(part, wanted.vector) for part in parts]
    number = context.cast(builder, value, given, wanted.dtype)
    first = builder.insert_element(wanted.vector(None), number, _INDEX(0))
    spread = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, _WIDTH)(None))
    return [spread] * wanted.vectors.count


def _addresses(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    if kinds[0].layout != "C":
        raise TypeError("Lanes need a row-major array.")
    array = context.make_array(kinds[0])(context, builder, values[0])
    place = [context.cast(builder, values[i], kinds[i], types.intp) for i in (1, 2)]
    cell = cgutils.get_item_pointer(context, builder, kinds[0], array, place)
    first = builder.bitcast(cell, _Lanes(kinds[0].dtype).vector.as_pointer())
    return [builder.gep(first, [_INDEX(i)]) for i in range(LANES // _WIDTH)]


@_instruction
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Read ``array[row, column : column + 24]``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _addresses(context, builder, signature.args, values)
        return cgutils.pack_array(builder, [builder.load(p, align=4) for p in places])

    return _Lanes(array.dtype)(array, row, column), emit


@_instruction
def store(typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Write lanes, or a number, where `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = _vectors(context, builder, values[3], value, _Lanes(array.dtype))
        places = _addresses(context, builder, signature.args, values)
        for part, place in zip(parts, places, strict=True):
            builder.store(part, place, align=4)

    return types.none(array, row, column, value), emit


@_instruction
def prefetch(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Have memory send what a later `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] + [_INDEX] * 3)
        send = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for place in _addresses(context, builder, signature.args, values):
            place = builder.bitcast(place, cgutils.voidptr_t)
            builder.call(send, [place, _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.none(array, row, column), emit


@_instruction
def zeros(typing: Any, array: Any) -> Any:
    """Return 0 in each lane, in the precision of an array."""
    lanes = _Lanes(array.dtype)
    return lanes(array), lambda *_: lanes.vectors(None)


@_instruction
def rounded(typing: Any, value: Any, array: Any) -> Any:
    """Return lanes in the precision of an array."""
    lanes = _Lanes(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _vectors(context, builder, values[0], value, lanes)
        return cgutils.pack_array(builder, parts)

    return lanes(value, array), emit


@_instruction
def any_positive(typing: Any, lanes: Any) -> Any:
    """Return whether any lane is above 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, values[0])
        flags = [builder.fcmp_ordered(">", part, part.type(None)) for part in parts]
        bits = builder.bitcast(reduce(builder.or_, flags), ir.IntType(_WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(lanes), emit


def _common(*kinds: Any) -> _Lanes | None:
    """Return the type of a result: the most precise lanes among the operands."""
    lanes = [kind for kind in kinds if isinstance(kind, _Lanes)]
    return max(lanes, key=lambda kind: kind.dtype.bitwidth, default=None)


def _define(function: Any, emit: Callable[..., Any], operands: int = 2) -> None:
    """Let kernels apply a Python function or operator to lanes, vector by vector."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            _vectors(context, builder, value, kind, signature.return_type)
            for value, kind in zip(values, signature.args, strict=True)
        ]
        parts = [emit(builder, *vectors) for vectors in zip(*arguments, strict=True)]
        return cgutils.pack_array(builder, parts)

    if operands == 1:
        type_callable(function)(lambda _: lambda a: _common(a))
        lower_builtin(function, _Lanes)(lower)
        return
    type_callable(function)(lambda _: lambda a, b: _common(a, b))
    for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(function, *kinds)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


_add, _subtract, _times, _divide = map(_arithmetic, ["fadd", "fsub", "fmul", "fdiv"])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), b, a)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), b, a)


def _built_in(builder: Any, name: str, x: Any) -> Any:
    name = f"llvm.{name}.v{_WIDTH}{x.type.element.intrinsic_name}"
    kind = ir.FunctionType(x.type, [x.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


def _all(like: Any, number: float) -> Any:
    return like.type([number] * _WIDTH)


def _polynomial(builder: Any, x: Any, coefs: list[float]) -> Any:
    total = _all(x, coefs[-1])
    for coef in reversed(coefs[:-1]):
        total = _add(builder, _times(builder, total, x), _all(x, coef))
    return total


def _exp(builder: Any, x: Any) -> Any:
    """Write x as k log(2) + r, and return 2**k times the series of exp(r).

    x is first clipped to 300, or in single precision to 40.
    """
    double = x.type.element == ir.DoubleType()
    limit, terms, bits, bias, digits = (
        (300.0, 13, 64, 1023, 52) if double else (40.0, 8, 32, 127, 23)
    )
    x = _smaller(builder, _larger(builder, x, _all(x, -limit)), _all(x, limit))
    k = _built_in(builder, "rint", _times(builder, x, _all(x, 1 / math.log(2))))
    for part in _LOG_2_HEAD, _LOG_2_TAIL:
        x = _subtract(builder, x, _times(builder, k, _all(x, part)))
    series = _polynomial(builder, x, [1 / math.factorial(i) for i in range(terms)])
    # In this sum the last bits are k + bias, the exponent of 2**k.
    biased = builder.fadd(k, _all(x, 2.0**digits + bias))
    power = builder.bitcast(biased, ir.VectorType(ir.IntType(bits), _WIDTH))
    power = builder.shl(power, _all(power, digits))
    return _times(builder, series, builder.bitcast(power, x.type))


@_instruction
def log(typing: Any, lanes: Any) -> Any:
    """Return the log of positive lanes, in double precision.

    Writes x as 2**k (1 + s) / (1 - s), and uses the series of artanh(s).
    """
    size = lanes.dtype.bitwidth
    digits, terms = (52, 9) if size == 64 else (23, 5)
    root_half = int(np.array(0.5**0.5, f"f{size // 8}").view(f"i{size // 8}"))

    def one_vector(builder: Any, x: Any) -> Any:
        bits = builder.bitcast(x, ir.VectorType(ir.IntType(size), _WIDTH))
        k = builder.ashr(builder.sub(bits, _all(bits, root_half)), _all(bits, digits))
        bits = builder.sub(bits, builder.shl(k, _all(bits, digits)))
        x, one = builder.bitcast(bits, x.type), _all(x, 1.0)
        s = builder.fdiv(builder.fsub(x, one), builder.fadd(x, one))
        coefs = [2 / (2 * i + 1) for i in range(terms)]
        rest = builder.fmul(s, _polynomial(builder, builder.fmul(s, s), coefs))
        k = builder.sitofp(builder.trunc(k, ir.VectorType(_INDEX, _WIDTH)), _DOUBLE)
        whole = _times(builder, k, _all(k, math.log(2)))
        return _add(builder, whole, builder.fpext(rest, _DOUBLE))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, values[0])
        return cgutils.pack_array(builder, [one_vector(builder, x) for x in parts])

    return _Lanes(types.float64)(lanes), emit


for _operators, _emit in [
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), _subtract),
    ((operator.mul, operator.imul), _times),
    ((operator.truediv,), _divide),
]:
    for _operator in _operators:
        _define(_operator, _emit)


def maximum(a: Any, b: Any) -> Any:
    """Return the larger value in each lane; a NaN in `a` stays."""


def minimum(a: Any, b: Any) -> Any:
    """Return the smaller value in each lane; a NaN in `a` stays."""


_define(maximum, _larger)
_define(minimum, _smaller)
_define(math.sqrt, lambda builder, x: _built_in(builder, "sqrt", x), 1)
_define(math.exp, _exp, 1)
