"""A small solver for normal equations that may be singular."""

import math

from pdifmp_tasks.jit import Array, loop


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
