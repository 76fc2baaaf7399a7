"""Normal equations: summing them over a block of paths, and solving them even if singular."""

import math

from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.jit import Array, Real, inline, loop
from pdifmp_tasks.compiled.llvm import simd


@loop
def add_products(rows: Array, count: int, gram: Array) -> None:
    """Add the products of the first `count` rows of a block, four by four to save loads."""
    zero = simd.zeros(f32)
    for m in range(0, count, 4):
        for n in range(0, m + 1, 4):
            a = b = c = d = (zero, zero, zero, zero)
            for i in range(0, BLOCK, 16):
                left, right = _load_four(rows, m, i), _load_four(rows, n, i)
                a, b = _add_scaled(a, left[0], right), _add_scaled(b, left[1], right)
                c, d = _add_scaled(c, left[2], right), _add_scaled(d, left[3], right)
            _add_totals(gram[m, n:], a)
            _add_totals(gram[m + 1, n:], b)
            _add_totals(gram[m + 2, n:], c)
            _add_totals(gram[m + 3, n:], d)


@inline
def _load_four(rows: Array, first: int, i: int) -> Real:
    return (
        simd.load(rows[first], i, f32),
        simd.load(rows[first + 1], i, f32),
        simd.load(rows[first + 2], i, f32),
        simd.load(rows[first + 3], i, f32),
    )


@inline
def _add_scaled(sums: Real, factor: Real, terms: Real) -> Real:
    return (
        simd.fma(factor, terms[0], sums[0]),
        simd.fma(factor, terms[1], sums[1]),
        simd.fma(factor, terms[2], sums[2]),
        simd.fma(factor, terms[3], sums[3]),
    )


@inline
def _add_totals(target: Array, sums: Real) -> None:
    target[0] += simd.total(sums[0])
    target[1] += simd.total(sums[1])
    target[2] += simd.total(sums[2])
    target[3] += simd.total(sums[3])


@loop
def solve_normal_equations(gram: Array, size: int, tolerance: float, solution: Array) -> None:
    """Solve by Cholesky, in place. Row `size` of `gram`, below its lower triangle, holds X'y.

    A column is dropped if the earlier ones explain all but `tolerance` of its sum of squares,
    which makes the result independent of the columns' scales.
    """
    for j in range(size):
        squares = gram[j, j]
        for i in range(j, size + 1):
            for k in range(j):
                gram[i, j] -= gram[i, k] * gram[j, k]
        scale = 1 / math.sqrt(gram[j, j]) if gram[j, j] > tolerance * squares else 0.0
        for i in range(j, size + 1):
            gram[i, j] = gram[i, j] * scale if scale else 0.0
    for j in range(size - 1, -1, -1):
        rest = gram[size, j]
        for i in range(j + 1, size):
            rest -= gram[i, j] * solution[i]
        solution[j] = rest / gram[j, j] if gram[j, j] > 0 else 0.0
