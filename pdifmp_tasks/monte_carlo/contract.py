"""An option as the kernels see it. Prices and payoffs are in strikes."""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Real, inline
from pdifmp_tasks.compiled.vectormath import larger


class Contract(NamedTuple):
    sign: float  # It is 1 for a call and -1 for a put.
    maturity: float
    rate: float  # Of interest.
    control_offset: float = 0.0  # It is added to the log price of the GBM that serves as a control.

    @classmethod
    def of(cls, cell: Cell) -> "Contract":
        return cls(cell.sign, cell.maturity, cell.rate, _offset_for_dividends(cell))


def _offset_for_dividends(cell: Cell) -> float:
    """A dividend that comes soon acts like a lower S0, and a late one like a higher strike. Sharing
    each between the two in proportion to its time gives a GBM whose payoff is nearly the option's.
    """
    if not cell.cash_dividend:
        return 0.0
    times = cell.ex_dates
    late, values = times / cell.maturity, cell.cash_dividend * np.exp(-cell.mu0 * times)
    left = max(1 - float(((1 - late) * values).sum()) / cell.s0, 1e-9)
    added = float((late * values).sum()) * math.exp(cell.mu0 * cell.maturity) / cell.strike
    return math.log(left) - math.log1p(added)


@inline
def payoff(sign: Real, s: Real) -> Real:
    return larger(sign * (s - f32(1)), f32(0))
