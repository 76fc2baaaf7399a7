"""The exercise rule of a holder whose only occasions are jumps.

It is trained as on dates, except that a path may stop at a knot only if it has jumped since the one
before. The next chance is then the next jump, so the carry is that of waiting for it. The drift
lasts exactly as long, which leaves nothing to fit. The paths that are priced ask the rule at the
jumps themselves.
"""

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, loop
from pdifmp_tasks.compiled.vectormath import clip, exp32, larger, pick, smaller
from pdifmp_tasks.monte_carlo.richardson import OVERSHOOT
from pdifmp_tasks.monte_carlo.rule.decision import state
from pdifmp_tasks.monte_carlo.rule.surface import height, is_unfitted, load_surface, root
from pdifmp_tasks.process import jump_rate
from pdifmp_tasks.process.dynamics import Model, step_share
from pdifmp_tasks.process.jump_law import new_excess_drift
from pdifmp_tasks.process.thinning import whole_vectors
from pdifmp_tasks.workload import BLOCK


@inline
def _annuity(decay: Real, years: Real) -> Real:
    """The integral of exp(-decay t) over so many years."""
    z = clip(decay * years, f32(-20), f32(1e20))
    series = f32(1) - z * (f32(1 / 2) - z * f32(1 / 6))
    return years * (series if abs(z) < f32(0.03) else (f32(1) - exp32(-z)) / z)


@inline
def _years_left(model: Model, stored: Record) -> Real:
    return f32(model.maturity * (1 - stored.share))


@loop
def fill_carry(
    carries: Array, prices: Array, drifts: Array, count: int, model: Model, stored: Record
) -> None:
    """In units, with the jump rate held where it is.

    A training path goes on from its jump to the next knot, with a new drift. That counts too, and
    is nearly all there is where jumps outnumber the knots.
    """
    sign, rate, payout = f32(model.sign), f32(model.rate), f32(model.rate - model.mu0)
    left, step = _years_left(model, stored), stored.years
    for i in range(count):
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


@inline
def _delay_overshoot(sigma: Real, hazard: Real, years: Real) -> Real:
    """How far an edge moves outwards if each jump is put off to the end of a step of `years`.

    In that step's spread, and with a jumps in it, that is 0.5826 + Li_1/2(exp(-a)) / sqrt(2 pi)
    - 1 / sqrt(2 a). This has that curve's slope at 0 and its limit, and lies within 0.04 of it.
    """
    jumps = hazard * years
    return f32(OVERSHOOT) * sigma * np.sqrt(years) * jumps / (f32(7) + jumps)


@loop
def weigh_jumps(found: Record, c: Record, count: int, model: Model, rules: Array, step: int) -> int:
    """What each entry of the round `c` gains, in strikes, by exercising at its jump: the advantages
    at the knots before and after, interpolated in time. Returns the first knot that was asked.

    An entry that has not jumped gains nothing, and nor does one that has run away.
    """
    step_end, vectors = step_share(model, step), whole_vectors(count)
    knot = 0
    while knot + 3 < len(rules) and rules[knot + 1].share < step_end:
        knot += 1
    since, years = f32(model.maturity * (step_end - rules[knot].share)), rules[knot].years
    # A knot with no opinion leaves the decision to the other.
    before = knot + is_unfitted(rules[knot].freedom)
    after = before if is_unfitted(rules[knot + 1].freedom) and before == knot else knot + 1
    _weigh_at_knot(found.earlier, c, vectors, model, rules[before])
    _weigh_at_knot(found.value, c, vectors, model, rules[after])
    for j in range(vectors):
        later = clip((since - c.left[j]) / years, f32(0), f32(1))
        advantage = found.earlier[j] + later * (found.value[j] - found.earlier[j])
        is_occasion = (c.jumped[j] != 0) & (c.x_now[j] < model.ceiling)
        found.value[j] = pick(is_occasion, advantage, f32(0))
    return int(before)


@loop
def _weigh_at_knot(found: Array, c: Record, count: int, model: Model, stored: Record) -> None:
    freedom, sign, sigma = load_surface(stored.freedom), f32(model.sign), f32(model.sigma)
    fill_carry(found, c.s_now, c.drift, count, model, stored)
    for j in range(count):
        at, depth = state(sign, c.s_now[j], c.drift[j]), sign * c.x_now[j]
        hazard = jump_rate.at_price(model.jump_rate, c.s_now[j])
        margin = _delay_overshoot(sigma, hazard, stored.years)
        near = root(freedom, depth - margin, at.drift, True)
        far = root(freedom, depth + margin, at.drift, True)  # a region may have two edges
        found[j] = at.unit * clip(found[j] - height(larger(near, far)), f32(-1), at.payoff)
