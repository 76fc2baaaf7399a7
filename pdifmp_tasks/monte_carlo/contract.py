"""An option as the kernels see it. Prices and payoffs are in strikes."""

from typing import NamedTuple

from numpy import float32 as f32

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Real, inline
from pdifmp_tasks.compiled.vectormath import larger


class Contract(NamedTuple):
    sign: float  # It is 1 for a call and -1 for a put.
    maturity: float
    rate: float  # Of interest.

    @classmethod
    def of(cls, cell: Cell) -> "Contract":
        return cls(cell.sign, cell.maturity, cell.rate)


@inline
def payoff(sign: Real, s: Real) -> Real:
    return larger(sign * (s - f32(1)), f32(0))
