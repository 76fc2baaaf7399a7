"""The few operations that numba cannot express in a form LLVM will vectorise. All are portable."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pdifmp_tasks.compiled.llvm.simd import emit_fma
from pdifmp_tasks.compiled.numba_private import cgutils


def _reinterpret(source: Any, target: Any) -> Any:
    def typer(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typer)


bits32 = _reinterpret(types.float32, types.int32)
from_bits32 = _reinterpret(types.int32, types.float32)
bits64 = _reinterpret(types.float64, types.int64)
from_bits64 = _reinterpret(types.int64, types.float64)


@intrinsic
def reverse_bits(_context: Any, _word: Any) -> Any:
    generate = lambda _context, builder, _signature, arguments: builder.bitreverse(arguments[0])
    return types.uint32(types.uint32), generate


@intrinsic
def polynomial(_context: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule, unrolled, for a tuple of coefficients of x's type, constant term first."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        point, terms = arguments
        total = builder.extract_value(terms, len(coefficients) - 1)
        for power in reversed(range(len(coefficients) - 1)):
            total = emit_fma(builder, total, point, builder.extract_value(terms, power))
        return total

    return (x(x, coefficients), generate) if coefficients.dtype == x else None


@intrinsic
def dot(_context: Any, left: Any, right: Any) -> Any:
    """The inner product of two tuples, unrolled: a loop over a tuple would not vectorise."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pairs = [[builder.extract_value(side, n) for side in arguments] for n in range(len(left))]
        total = builder.fmul(*pairs[0])
        for a, b in pairs[1:]:
            total = emit_fma(builder, a, b, total)
        return total

    return (left.dtype(left, right), generate) if left == right else None


@intrinsic
def store_column(_context: Any, matrix: Any, column: Any, factor: Any, terms: Any) -> Any:
    """matrix[n, column] = factor * terms[n] for every n, unrolled."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array = context.make_array(matrix)(context, builder, arguments[0])
        for n in range(len(terms)):
            index = [context.get_constant(types.intp, n), arguments[1]]
            pointer = cgutils.get_item_pointer(context, builder, matrix, array, index)
            builder.store(
                builder.fmul(arguments[2], builder.extract_value(arguments[3], n)), pointer
            )
        return context.get_dummy_value()

    return types.none(matrix, types.intp, factor, terms), generate


@intrinsic
def list_flagged(_context: Any, flags: Any, count: Any, positions: Any) -> Any:
    """Write the positions of the non-zero words among the first `count` flags; return how many.

    It takes 16 flags at a time, so both arrays need 16 spare entries.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        source = context.make_array(flags)(context, builder, arguments[0]).data
        target = context.make_array(positions)(context, builder, arguments[2]).data
        return _emit_listing(builder, source, arguments[1], target)

    if flags.dtype == positions.dtype == types.uint32:
        return types.int64(flags, types.int64, positions), generate
    return None


def _emit_listing(builder: Any, flags: Any, count: Any, target: Any) -> Any:
    bit, short, word, long = (ir.IntType(bits) for bits in (1, 16, 32, 64))
    words, mask = ir.VectorType(word, 16), ir.VectorType(bit, 16)
    compress = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(words, [words, mask, words]),
        "llvm.experimental.vector.compress.v16i32",
    )

    def broadcast(value: Any) -> Any:
        first = builder.insert_element(words(None), builder.trunc(value, word), word(0))
        return builder.shuffle_vector(first, first, words(None))

    def at(address: Any, offset: Any) -> Any:
        return builder.bitcast(builder.gep(address, [offset]), words.as_pointer())

    found = cgutils.alloca_once_value(builder, long(0))
    with cgutils.for_range_slice(builder, long(0), count, long(16)) as (start, _):
        here = builder.add(broadcast(start), words(list(range(16))))
        chosen = builder.and_(
            builder.icmp_unsigned("!=", builder.load(at(flags, start), align=4), words(None)),
            builder.icmp_unsigned("<", here, broadcast(count)),
        )
        bits = builder.bitcast(chosen, short)
        # Most groups have no flag, and a processor without AVX-512 compresses word by word.
        with builder.if_then(builder.icmp_unsigned("!=", bits, short(0))):
            so_far = builder.load(found)
            builder.store(builder.call(compress, [here, chosen, here]), at(target, so_far), align=4)
            builder.store(builder.add(so_far, builder.zext(builder.ctpop(bits), long)), found)
    return builder.load(found)
