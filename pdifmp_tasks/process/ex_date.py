"""The fall of the price at an ex-date.

It goes into the gain, as log(1 - D / S), so whatever reads a path's price needs to know nothing of
dividends. A path whose price is no more than the dividend is *ruined*: it falls to 0 and stays.
"""

from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.jit import Real, Record, inline_too, loop
from pdifmp_tasks.compiled.vectormath import exp32, larger, log32, pick

RUINED = f32(-1e30)
"""The gain and the log price of a ruined path. No drift and no noise changes its digits."""


def is_ruined(x: Real) -> Real:
    """By the log price, or by the gain."""
    return x <= RUINED


inline_too(is_ruined)


@loop
def pay_dividend(p: Record, dividend: Real) -> None:
    for i in range(BLOCK):
        left = f32(1) - dividend * exp32(-p.x[i])
        fall = log32(larger(left, f32(1e-10)))
        p.gain[i] = pick(left > 0, p.gain[i] + fall, RUINED)
        p.x[i] = pick(left > 0, p.x[i] + fall, RUINED)
    for i in range(BLOCK):
        p.s[i] = exp32(p.x[i])
