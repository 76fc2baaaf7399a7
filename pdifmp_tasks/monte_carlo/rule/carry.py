"""The carry of a holder with dates: what exercising now gains over exercising at the next knot.

For a put, in strikes, that is (1 - s) - exp(-r dt) (1 - E s'), where s' is the price dt later, and
for a call it is the opposite. With no jumps E s' = s exp(mu0 dt). With jumps that is multiplied by
1 + g, and the *growth* g is regressed on the path's payoff and drift. Any dividends in between come
off it, as far as the share can pay them. They are what makes a call worth exercising before an
ex-date, and a put worth holding.

For a put, g leaves out any rise beyond twice the strike; `cash_flows` says why.
"""

from typing import NamedTuple

from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Real, Record, inline
from pdifmp_tasks.compiled.llvm.intrinsics import dot
from pdifmp_tasks.compiled.numba_private import to_fixed_tuple
from pdifmp_tasks.compiled.vectormath import clip, larger, smaller

GROWTH_TERMS = 7


class Position(NamedTuple):
    """One path at one date, as the rule sees it."""

    unit: Real  # In strikes: 1 for a put, and s for a call in the money.
    payoff: Real  # In units, from 0 to 1.
    drift: Real


class Carry(NamedTuple):
    """These fields of a KNOT, copied so that they stay in registers."""

    years: Real
    interest: Real
    income: Real
    dividends: Real
    growth: tuple[Real, ...]


@inline
def load_carry(knot: Record) -> Carry:
    growth = to_fixed_tuple(knot.growth, GROWTH_TERMS)
    return Carry(knot.years, knot.interest, knot.income, knot.dividends, growth)


@inline
def position(sign: Real, s: Real, drift: Real) -> Position:
    unit = larger(s, f32(1)) if sign > 0 else f32(1)
    return Position(unit, larger(sign * (s - f32(1)), f32(0)) / unit, drift)


@inline
def growth_terms(years: Real, at: Position) -> tuple[Real, ...]:
    """A polynomial in the payoff p and in the move m that the present drift would cause. The limits
    only keep runaway paths finite.
    """
    p, m = at.payoff, clip(at.drift * years, f32(-1), f32(1))
    return (f32(1), smaller(p * at.unit, f32(100)), p * p, m, m * p, m * m, m * p * p)


@inline
def net_carry(sign: Real, at: Position, interest: Real, income: Real) -> Real:
    """In units, given the shares of the strike and of the stock that are lost by waiting."""
    ratio = f32(1) - at.payoff  # This is s for a put, and 1 / s for a call.
    return income - interest * ratio if sign > 0 else interest - income * ratio


@inline
def carry_at(carry: Carry, sign: Real, at: Position, jumps: bool) -> Real:
    income = carry.income
    if jumps:
        income -= (f32(1) - income) * dot(carry.growth, growth_terms(carry.years, at))
    # In units, a call's share is 1 and its strike is `ratio`; for a put it is the other way round.
    ratio, kept = f32(1) - at.payoff, larger(f32(1) - income, f32(0))
    of_call, of_put = smaller(carry.dividends * ratio, kept), smaller(carry.dividends, kept * ratio)
    return net_carry(sign, at, carry.interest, income) + (of_call if sign > 0 else -of_put)
