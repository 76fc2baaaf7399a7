"""The exercise rule of a holder whose only occasions are jumps.

It is trained as on dates, except that a path may stop at a knot only if it has jumped since the one
before. The next chance is then the next jump, so the carry is that of waiting for it. The drift
lasts exactly as long, which leaves nothing to fit.
"""

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, inline_too, loop
from pdifmp_tasks.compiled.vectormath import clip, exp32, smaller
from pdifmp_tasks.monte_carlo.rule.decision import OVERSHOOT, state, weigh_exercise
from pdifmp_tasks.monte_carlo.rule.surface import height, load_surface, root
from pdifmp_tasks.process import jump_rate
from pdifmp_tasks.process.jump_law import new_excess_drift
from pdifmp_tasks.process.model import Model
from pdifmp_tasks.workload import BLOCK


@inline
def _annuity(decay: Real, years: Real) -> Real:
    """The integral of exp(-decay t) over so many years."""
    z = clip(decay * years, f32(-20), f32(1e20))
    series = f32(1) - z * (f32(1 / 2) - z * f32(1 / 6))
    return years * (series if abs(z) < f32(0.03) else (f32(1) - exp32(-z)) / z)


@inline
def _years_left(model: Model, stored: Record) -> Real:
    return f32(model.maturity * (model.dates - stored.date) / model.dates)


@loop
def fill_carry(carries: Array, prices: Array, drifts: Array, model: Model, stored: Record) -> None:
    """In units, with the jump rate held where it is.

    A training path goes on from its jump to the next knot, with a new drift. That counts too, and
    is nearly all there is where jumps outnumber the knots.
    """
    sign, rate, payout = f32(model.sign), f32(model.rate), f32(model.rate - model.mu0)
    left, step = _years_left(model, stored), stored.years
    for i in range(BLOCK):
        hazard = jump_rate.at_price(model.jump_rate, prices[i])
        now = payout - drifts[i]
        then = payout - new_excess_drift(model.jump_law, prices[i], f32(0))
        overrun = hazard * step * (f32(1) - f32(3) / (f32(6) + hazard * step))
        interest = rate * (f32(1) + overrun) * _annuity(hazard + rate, left)
        income = (now + overrun * then) * _annuity(hazard + now, left)
        ratio = f32(1) - state(sign, prices[i], drifts[i]).payoff
        carry = income - interest * ratio if sign > 0 else interest - income * ratio
        carries[i] = clip(carry, f32(-1), f32(1))


@loop
def typical_carry(trainees: Record, model: Model, stored: Record, least: float) -> float:
    """Its size in the money, from a few of a block's paths, plus `least` for each year's wait."""
    total = count = 0.0
    for i in range(0, BLOCK, 7):
        hazard = jump_rate.at_price(model.jump_rate, trainees.s[i])
        wait = max(_annuity(hazard, _years_left(model, stored)), stored.years)
        weight = 1.0 if trainees.payoff[i] > 0 else 1e-9
        total += weight * (smaller(abs(trainees.carry[i]), wait) + least * wait)
        count += weight
    return total / count


def delay_overshoot(sigma: Real, hazard: Real, years: Real) -> Real:
    """How far an edge moves outwards if each jump is put off to the end of a step of `years`.

    In that step's spread, and with a jumps in it, that is 0.5826 + Li_1/2(exp(-a)) / sqrt(2 pi)
    - 1 / sqrt(2 a). This has that curve's slope at 0 and its limit, and lies within 0.04 of it.
    """
    jumps = hazard * years
    return f32(OVERSHOOT) * sigma * np.sqrt(years) * jumps / (f32(7) + jumps)


inline_too(delay_overshoot)


@loop
def weigh(found: Record, p: Record, model: Model, stored: Record, stride: float) -> None:
    """`weigh_exercise` for any style. At jumps, a path whose count of them is 0 gains nothing."""
    if not model.at_jumps:
        weigh_exercise(found, p, model, stored, stride)
        return
    freedom, sign, sigma = load_surface(stored.freedom), f32(model.sign), f32(model.sigma)
    fitted, wanted = stored.years, stored.years * f32(stride / stored.stride)
    fill_carry(found.value, p.s, p.drift, model, stored)
    for i in range(BLOCK):
        at, hazard = state(sign, p.s[i], p.drift[i]), jump_rate.at_price(model.jump_rate, p.s[i])
        margin = delay_overshoot(sigma, hazard, fitted) - delay_overshoot(sigma, hazard, wanted)
        net = found.value[i] - height(root(freedom, sign * p.x[i] - margin, at.drift, True))
        found.value[i] = at.unit * clip(net, f32(-1), at.payoff) if p.jumps[i] else f32(0)
