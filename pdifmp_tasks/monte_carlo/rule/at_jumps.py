"""The advantage of exercise for a holder whose only chances are the jumps.

The rule is trained as on dates, except that a path may stop at a knot only if it has jumped since
the one before. The paths that are priced ask it at the jumps themselves.

The next chance is the next jump, or maturity, and the drift lasts exactly that long. With the jump
rate held where it is, the carry therefore has a closed form. Waiting loses the share
r A(lambda + r) of the strike, and q A(lambda + q) of the stock. Here q = r - mu is the stock's
present yield, and A(k) is the integral of exp(-k t) over the time that is left. It loses a cash
dividend too, if no jump comes before the ex-date.

A training path waits on from its jump to the next knot. For knots dt apart, that lengthens its mean
wait by the factor lambda dt / (1 - exp(-lambda dt)), and the carry is scaled likewise. Scaling its
dividends too keeps its sign, which is what the rule must get right.
"""

from typing import Annotated

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.arguments import (
    Doubles,
    Integers2D,
    ModelOfSingles,
    Singles,
    Singles2D,
    Singles4D,
)
from pdifmp_tasks.compiled.jit import (
    Array,
    Real,
    Record,
    allocate,
    inline,
    kernel,
    loop,
    whole_vectors,
)
from pdifmp_tasks.compiled.vectormath import clip, exp32, larger, pick, smaller
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.rule.carry import Position, net_carry, position
from pdifmp_tasks.monte_carlo.rule.knots import KNOT, NO_FIT
from pdifmp_tasks.monte_carlo.rule.waiting_value import advantage, load_surface, predictor
from pdifmp_tasks.process.dynamics import Diffusion, Process
from pdifmp_tasks.process.observations import JUMPS, LOG, LOG_LENGTH, PRICES, read_prices
from pdifmp_tasks.process.simulator import Stretch

CARRY = JUMPS + 1
"""The row that training adds to a path's state at a knot."""


class RuleAtJumps:
    def __init__(self, rule: Array, process: Process, option: Contract) -> None:
        self._rule, self._diffusion, self._option = rule, process.diffusion, option
        # Each step asks the knots before and after it. One with no fit leaves it to the other.
        steps, fitted = np.arange(len(process.schedule.times)), rule["fit"] != NO_FIT
        before = np.clip(np.searchsorted(rule["step"], steps) - 1, 0, len(rule) - 3)
        after = np.where(fitted[before + 1], before + 1, before)
        paid: Array = np.cumsum(process.schedule.is_ex_date) - process.schedule.is_ex_date
        asked = np.where(fitted[before], before, after), after
        self._knots = np.column_stack([before, *asked, paid])
        self.fitted = fitted[after]
        self._found, self._ex_dates = np.empty((3, LOG_LENGTH + 16), f32), process.schedule.ex_dates

    def advantages(self, stretch: Stretch) -> Array:
        """In strikes, for each entry of the log. It is 0 with no jump, or if the path has run
        away.
        """
        logs, count = stretch.logs, stretch.entries
        _weigh_jumps(
            self._found, logs, count, self._knots, self._rule, self._ex_dates, self._diffusion,
            self._option,
        )  # fmt: skip
        return self._found[0, :count]


@kernel
def _weigh_jumps(
    found: Singles2D,
    logs: Annotated[Array, LOG],
    count: int,
    knots: Integers2D,
    rule: Annotated[Array, KNOT],
    ex_dates: Doubles,
    diffusion: Diffusion,
    option: Contract,
) -> None:
    """The advantages at the two knots, interpolated in time, for each step's entries in turn.

    The dividends' part of the carry can change its sign between two knots. So a knot that leaves
    the rest to the other keeps that part.
    """
    log, first = logs[0], 0
    while first < count:
        last, (interval, before, after, paid) = first + 1, knots[log.step[first]]
        while last < count and log.step[last] == log.step[first]:
            last += 1
        lost = found[2, : whole_vectors(last - first)]
        chances = log.s[first:], log.proposal[first:], log.jump_rate[first:]
        for side in range(2):
            t = rule[interval + side].time
            _fill_dividends_lost(lost, t, *chances, ex_dates[paid:], diffusion, option)
            knot = rule[after if side else before]
            _weigh_at_knot(found[side], lost, log, first, knot, diffusion, option)
        since, years = f32(rule[interval].time), rule[interval].years
        for j in range(first, last):
            share = clip((log.time[j] - since) / years, f32(0), f32(1))
            is_chance = (log.jumped[j] != 0) & (log.x[j] < diffusion.ceiling)
            found[0, j] = pick(is_chance, found[0, j] + share * (found[1, j] - found[0, j]), f32(0))
        first = last


@loop
def _weigh_at_knot(
    found: Array,
    lost: Array,
    log: Record,
    first: int,
    knot: Record,
    diffusion: Diffusion,
    option: Contract,
) -> None:
    surface = load_surface(knot.surface)
    sign = f32(option.sign)
    years = f32(option.maturity - knot.time)
    x, s, drifts = log.x[first:], log.s[first:], log.proposal[first:]
    rates, found, gap = log.jump_rate[first:], found[first:], knot.years
    for j in range(len(lost)):
        at = position(sign, s[j], drifts[j])
        carry = _carry(at, rates[j], lost[j], years, gap, diffusion, option)
        predicted = predictor(surface, sign * x[j], at.drift, True)
        found[j] = advantage(at.unit, at.payoff, carry, predicted, x[j])


@inline
def _annuity(decay: Real, years: Real) -> Real:
    """A(decay), by its series where the difference would lose its digits."""
    z = clip(decay * years, f32(-20), f32(1e20))
    series = f32(1) - z * (f32(1 / 2) - z * f32(1 / 6))
    return years * (series if abs(z) < f32(0.03) else (f32(1) - exp32(-z)) / z)


@loop
def _fill_dividends_lost(
    lost: Array,
    t: float,
    s: Array,
    drifts: Array,
    rates: Array,
    ex_dates: Array,
    diffusion: Diffusion,
    option: Contract,
) -> None:
    """In strikes, what a share loses on the `ex_dates` that come between t and its next jump.

    A dividend D that is u years off counts as D exp(-(lambda + r) u) (1 - q A(lambda + q)), with A
    over the time left after it. No share loses more than its price.
    """
    lost[:] = 0
    rate, dividend, earlier = f32(option.rate), diffusion.dividend, f32(0)
    for ex_date in ex_dates:
        until, after = f32(ex_date - t), f32(option.maturity - ex_date)
        for j in range(len(lost)):
            stock_yield = f32(option.rate - diffusion.mu0) - drifts[j]
            kept = smaller(f32(1) - stock_yield * _annuity(rates[j] + stock_yield, after), f32(1e6))
            amount = clip(s[j] - earlier, f32(0), dividend)
            lost[j] += amount * exp32(-(rates[j] + rate) * until) * kept
        earlier += dividend


@inline
def _carry(
    at: Position,
    jump_rate: Real,
    dividends: Real,
    years: Real,
    gap: Real,
    diffusion: Diffusion,
    option: Contract,
) -> Real:
    """With so many `years` left, and that `gap` to the next knot."""
    rate, stock_yield = f32(option.rate), f32(option.rate - diffusion.mu0) - at.drift
    interest = rate * _annuity(jump_rate + rate, years)
    income = stock_yield * _annuity(jump_rate + stock_yield, years)
    lengthening = gap / larger(_annuity(jump_rate, gap), f32(1e-30))
    sign = f32(option.sign)
    carry = net_carry(sign, at, interest, income) + sign * dividends / at.unit
    return clip(lengthening * carry, f32(-1), f32(1))


def prepare_history(
    history: Array, rule: Array, priced: Process, training: Process, option: Contract
) -> None:
    """Fill in the row CARRY and each knot's `wait`. Make JUMPS count from the knot before."""
    diffusions = priced.diffusion, training.diffusion
    scratch = allocate(PRICES), np.empty(BLOCK, f32)
    _prepare(history, rule, priced.model, priced.schedule.ex_dates, *diffusions, option, *scratch)


@kernel
def _prepare(
    history: Singles4D,
    rule: Annotated[Array, KNOT],
    model: ModelOfSingles,
    ex_dates: Doubles,
    priced: Diffusion,
    training: Diffusion,
    option: Contract,
    scratch: Annotated[Array, PRICES],
    rates: Singles,
) -> None:
    prices, sign = scratch[0], f32(option.sign)
    for block in range(len(history)):
        paid = len(ex_dates)
        for knot in range(len(rule) - 2, -1, -1):
            state, years = history[block, knot], f32(option.maturity - rule[knot].time)
            t, gap, carry = rule[knot].time, rule[knot].years, state[CARRY]
            read_prices(prices, training, t, state)
            for i in range(BLOCK):
                rates[i] = model.jump_rate(prices.s[i])
            while paid and ex_dates[paid - 1] > t:
                paid -= 1
            chances = prices.s, prices.drift, rates
            _fill_dividends_lost(carry, t, *chances, ex_dates[paid:], priced, option)
            for i in range(BLOCK):
                at = position(sign, prices.s[i], prices.drift[i])
                carry[i] = _carry(at, rates[i], carry[i], years, gap, priced, option)
            if knot:
                for i in range(BLOCK):
                    state[JUMPS, i] -= history[block, knot - 1, JUMPS, i]
            if block == 0:
                wait = 0.0
                for i in range(BLOCK):
                    wait += _annuity(rates[i], years) / BLOCK
                rule[knot].wait = larger(f32(wait), rule[knot].years)
