"""Eight doubles at a time, for recurrences that the compiler would not vectorise.

An array of them has the shape (groups, rows, 8). Any operand may be a plain number instead, which
then stands for all eight.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pdifmp_tasks.compiled.llvm.simd import Vector, emit_fma
from pdifmp_tasks.compiled.numba_private import cgutils

_EIGHT = Vector(types.float64)
_DOUBLES = ir.VectorType(ir.DoubleType(), 8)
_INDEX = ir.IntType(32)


def _address(context: Any, builder: Any, kind: Any, array: Any, group: Any, row: Any) -> Any:
    index = [group, row, context.get_constant(types.intp, 0)]
    held = context.make_array(kind)(context, builder, array)
    first = cgutils.get_item_pointer(context, builder, kind, held, index)
    return builder.bitcast(first, _DOUBLES.as_pointer())


def _holds_eights(array: Any) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.float64, 3, "C")


@intrinsic
def get(_context: Any, array: Any, group: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=8)

    return (_EIGHT(array, types.intp, types.intp), generate) if _holds_eights(array) else None


@intrinsic
def put(_context: Any, array: Any, group: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        where = _address(context, builder, array, *arguments[:3])
        builder.store(_spread(builder, arguments[3]), where, align=8)
        return context.get_dummy_value()

    signature = types.none(array, types.intp, types.intp, _operand(value))
    return (signature, generate) if _holds_eights(array) else None


def _operand(kind: Any) -> Any:
    return kind if kind == _EIGHT else types.float64


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(_DOUBLES(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, 8)(None))


def _typed(emit: Callable[..., Any], *operands: Any, result: Any = _EIGHT) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_spread(builder, value) for value in arguments))

    return result(*map(_operand, operands)), generate


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _context, a, b: _typed(emit, a, b))


def _select(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


add = _binary(lambda builder, a, b: builder.fadd(a, b))
sub = _binary(lambda builder, a, b: builder.fsub(a, b))
mul = _binary(lambda builder, a, b: builder.fmul(a, b))
div = _binary(lambda builder, a, b: builder.fdiv(a, b))
greater = _binary(lambda builder, a, b: _select(builder, a, b, a, b))
lesser = _binary(lambda builder, a, b: _select(builder, b, a, a, b))


@intrinsic
def all_of(_context: Any, number: Any) -> Any:
    return _typed(lambda _builder, value: value, number)


@intrinsic
def mul_add(_context: Any, a: Any, b: Any, c: Any) -> Any:
    return _typed(emit_fma, a, b, c)


@intrinsic
def where_above(_context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return _typed(_select, a, b, then, otherwise)


@intrinsic
def which_above(_context: Any, a: Any, b: Any) -> Any:
    """Bit j is set where a > b in place j."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", left, right), ir.IntType(8))
        return builder.zext(bits, ir.IntType(64))

    return _typed(emit, a, b, result=types.int64)
