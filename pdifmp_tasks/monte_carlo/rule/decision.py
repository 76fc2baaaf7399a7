"""The exercise rule of the `exact` convention: what it looks at, and how it decides.

Exercising now rather than at the next date gains the *carry*: the interest on the strike against
the share's expected return. It gives up the *freedom* to decide again, which is never negative.
The rule exercises where the carry is the greater, and so never where waiting one date pays more.

Freedom is nil deep in the exercise region and grows like the squared distance outside it. No
polynomial follows that bend, which is just where the decision falls. Its cube root is nearly
straight on both sides of the boundary, so freedom is fitted as a `surface`.

Where a contract has many dates, rules are fitted only at some, the *knots*. The holder who will
meet more dates waits longer: to first order the boundary lies 0.5826 sigma sqrt(dt) short of that
for continuous exercise (Chernoff, 1965), so the nearest knot's region is narrowed by the
difference.

A call's values are measured in shares and a put's in strikes, which keeps both bounded.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, lanes, loop
from pdifmp_tasks.compiled.llvm.intrinsics import dot
from pdifmp_tasks.compiled.numba_private import to_fixed_tuple
from pdifmp_tasks.compiled.vectormath import clip, larger, smaller
from pdifmp_tasks.monte_carlo.richardson import OVERSHOOT
from pdifmp_tasks.monte_carlo.rule.surface import SURFACE, Surface, height, load_surface, root
from pdifmp_tasks.process.dynamics import Model, date_share
from pdifmp_tasks.workload import BLOCK

GROWTH_TERMS = 7

RULE = np.dtype(
    [
        *((name, "i8") for name in ("date", "stride")),  # the knot, and the dates to the next
        ("share", "f8"),  # its time, as a share of the maturity
        *((name, "f4") for name in ("years", "interest", "income")),
        ("growth", "f4", (GROWTH_TERMS,)),
        ("freedom", SURFACE),
    ],
    align=True,
)
ADVANTAGES = lanes(BLOCK, value="f4", earlier="f4")  # the second is only room for `occasions`


class Rule(NamedTuple):
    """One knot's rule: a RULE record, copied so that it stays in registers."""

    years: Real  # to the next knot
    interest: Real  # the share of the strike that is lost by getting it only then
    income: Real  # the same for a share whose drift is mu0
    growth: tuple[Real, ...]  # of the regression for what the excess drift adds to a share
    freedom: Surface


class State(NamedTuple):
    """One path at one date, as the rule sees it."""

    unit: Real  # in strikes: 1 for a put, s for a call in the money
    payoff: Real  # in units, from 0 to 1
    drift: Real


def blank_rules(model: Model, knots: Array) -> Array:
    """Rules with nothing fitted yet. The last knot is maturity, and needs none."""
    rules = np.zeros(len(knots), RULE)
    rules["date"], rules["stride"][:-1] = knots, np.diff(knots)
    rules["share"] = [date_share(model, date) for date in knots.tolist()]
    years = model.maturity * np.diff(rules["share"], append=1)
    rules["years"], rules["interest"] = years, -np.expm1(-model.rate * years)
    rules["income"] = -np.expm1((model.mu0 - model.rate) * years)
    return rules


@inline
def load(stored: Record) -> Rule:
    growth, freedom = to_fixed_tuple(stored.growth, GROWTH_TERMS), load_surface(stored.freedom)
    return Rule(stored.years, stored.interest, stored.income, growth, freedom)


@inline
def state(sign: Real, s: Real, drift: Real) -> State:
    unit = larger(s, f32(1)) if sign > 0 else f32(1)
    return State(unit, larger(sign * (s - f32(1)), f32(0)) / unit, drift)


@inline
def growth_terms(rule: Rule, at: State) -> tuple[Real, ...]:
    """The drift acts until it jumps, to a centre that is linear in the payoff. The limits only
    keep runaway paths finite.
    """
    d, m = at.payoff, clip(at.drift * rule.years, f32(-1), f32(1))
    return (f32(1), smaller(d * at.unit, f32(100)), d * d, m, m * d, m * m, m * d * d)


@inline
def carry(rule: Rule, sign: Real, at: State, jumps: bool) -> Real:
    income, ratio = rule.income, f32(1) - at.payoff
    if jumps:
        income -= (f32(1) - income) * dot(rule.growth, growth_terms(rule, at))
    return income - rule.interest * ratio if sign > 0 else rule.interest - income * ratio


@inline
def _advantage(rule: Rule, sign: Real, x: Real, s: Real, drift: Real, jumps: bool) -> Real:
    at = state(sign, s, drift)
    net = carry(rule, sign, at, jumps) - height(root(rule.freedom, sign * x, drift, jumps))
    return at.unit * clip(net, f32(-1), at.payoff)  # no option is worth much over its unit


@inline
def _lower(found: Record, p: Record, rule: Rule, sign: Real, shift: Real, jumps: bool) -> None:
    factor = f32(math.exp(shift))
    for i in range(BLOCK):
        advantage = _advantage(rule, sign, p.x[i] + shift, p.s[i] * factor, p.drift[i], jumps)
        found.value[i] = smaller(advantage, found.value[i])


@inline
def _overshoot(model: Model, drift: float, years: float) -> float:
    """How far the boundary for dates so many years apart lies from that for continuous exercise.

    Against a strong drift no price gets back more than sigma^2 / 2 |drift|, which bounds it.
    """
    root_dt = OVERSHOOT * math.sqrt(years)
    return model.sigma**2 * root_dt / math.hypot(model.sigma + 1e-100, 2 * drift * root_dt)


@loop
def weigh_exercise(found: Record, p: Record, model: Model, stored: Record, stride: float) -> None:
    """What each of the paths `p` gains, in strikes, by exercising now rather than holding, if the
    next chance is `stride` dates away. The rule exercises where that is positive.
    """
    rule, sign = load(stored), f32(model.sign)
    drift = model.mu0 + stored.freedom.drift_centre
    years = np.float64(stored.years)
    wait = years * min(stride / stored.stride, 1.0)
    margin = _overshoot(model, drift, years) - _overshoot(model, drift, wait)
    for i in range(BLOCK):
        found.value[i] = np.inf
    for side in range(2 if margin else 1):  # a region may have two edges
        shift = f32(margin if side else -margin)
        if model.jumps:
            _lower(found, p, rule, sign, shift, True)
        else:
            _lower(found, p, rule, sign, shift, False)


@inline
def nearest_knot(rules: Array, knot: int, date: int) -> int:
    """From `knot` on, and short of maturity."""
    while knot + 2 < len(rules) and rules[knot + 1].date - date <= date - rules[knot].date:
        knot += 1
    return knot
