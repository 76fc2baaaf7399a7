"""Explicit vectors of 64 bytes, for sums over paths.

Left to itself the compiler may not reorder a sum, so cannot vectorise it; given leave to, it picks
the order, and the bits of the result with it. Here the order is spelt out, and is the same on
every processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from pdifmp_tasks.compiled.numba_private import cgutils


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 512 // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


@intrinsic
def zeros(_context: Any, precision: Any) -> Any:
    vector = Vector(precision.dtype)
    return vector(precision), lambda context, *_: context.get_value_type(vector)(None)


@intrinsic
def load(_context: Any, row: Any, start: Any, precision: Any) -> Any:
    """16 single-precision numbers from row[start] on, or 8 of them widened to double."""
    vector = Vector(precision.dtype)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(row)(context, builder, arguments[0]).data
        stored = ir.VectorType(ir.FloatType(), vector.count)
        pointer = builder.bitcast(builder.gep(data, [arguments[1]]), stored.as_pointer())
        return builder.fpext(builder.load(pointer, align=4), context.get_value_type(vector))

    suitable = (row.dtype, row.ndim, row.layout) == (types.float32, 1, "C")
    return (vector(row, types.intp, precision), generate) if suitable else None


def emit_fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = a.type
    name = (
        f"v{kind.count}{kind.element.intrinsic_name}"
        if isinstance(kind, ir.VectorType)
        else kind.intrinsic_name
    )
    signature = ir.FunctionType(kind, [kind] * 3)
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.fmuladd.{name}"), [a, b, c]
    )


@intrinsic
def fma(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, of three numbers or vectors of one type, rounded once if the processor can."""
    generate = lambda _context, builder, _signature, arguments: emit_fma(builder, *arguments)
    return (a(a, b, c), generate) if a == b == c else None


@intrinsic
def total(_context: Any, vector: Any) -> Any:
    """The sum of a vector's entries, by halves."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        (value,), width = arguments, vector.count
        index = ir.IntType(32)
        while width := width // 2:
            shift = [(n + width) % vector.count for n in range(vector.count)]
            upper = builder.shuffle_vector(value, value, ir.VectorType(index, vector.count)(shift))
            value = builder.fadd(value, upper)
        return builder.extract_element(value, index(0))

    return vector.dtype(vector), generate
