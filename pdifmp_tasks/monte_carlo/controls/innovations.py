"""Control variates for the luck of the jumps, on paths that have no exercise dates.

A thinning candidate brings three pieces of luck: its price, whether it is accepted, and the new
drift. Each has a known mean given all that came before, and W at the ends of the steps counts as
known. So luck times any guess of what it is worth has mean 0, and a poor guess costs no accuracy.
"""

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Real, Record, inline, lanes, loop
from pdifmp_tasks.compiled.vectormath import (
    clip,
    exp32,
    larger,
    mills_ratio32,
    normal_density32,
    pick,
    smaller,
)
from pdifmp_tasks.process import jump_rate, thinning
from pdifmp_tasks.process.block import HALF, PARTS
from pdifmp_tasks.process.dynamics import Model, shadow_trend
from pdifmp_tasks.workload import BLOCK

# fmt: off
SURPRISES = lanes(
    BLOCK,
    of_jumps="f4", of_prices="f4",  # the two controls
    shadow=("f4", PARTS + 1),  # the shadow's best discounted payoff from the end of each part on
    later="f4",                # a guess of the path's own
    guess="f4", rival="f4",    # by entry of a round: that, and what a date must beat
    surprise="f4",             # a jump, less its chance
    unit="f4", ahead="f4", unsure="f4",  # before the price was drawn
    each="f4", worth="f4",     # what it adds to the controls
)
# fmt: on

_UNSURE = f32(0.7)  # of `later`, in the price's spread over a wait


@loop
def start(sim: Record, model: Model, luck: Record) -> None:
    sigma = f32(model.sigma)
    for i in range(BLOCK):
        luck.of_jumps[i], luck.of_prices[i], luck.later[i] = f32(0), f32(0), f32(-1e30)
    for part in range(PARTS, 0, -1):
        step = part * model.steps // PARTS
        if not step or (part < PARTS and not model.hindsight):
            break
        if part == PARTS or step < (part + 1) * model.steps // PARTS:
            t = model.maturity * step / model.steps
            trend, tilted = f32(shadow_trend(model, t)), f32(model.tilt * t)
            discount = f32(model.sign) * exp32(f32(-model.rate * t))
            for i in range(HALF):
                luck.each[i] = sim.even.w[part, i]
            for i in range(HALF):
                luck.each[HALF + i] = tilted - luck.each[i]
            for i in range(BLOCK):
                payoff = discount * (exp32(trend + sigma * luck.each[i]) - f32(1))
                luck.later[i] = larger(payoff, luck.later[i])
        for i in range(BLOCK):
            luck.shadow[part, i] = luck.later[i]


@loop
def look_ahead(p: Record, model: Model, step: int, luck: Record) -> None:
    """Once a step has begun. A gain moves the shadow's payoff by about the price times itself."""
    part = (step * PARTS + model.steps - 1) // model.steps if model.hindsight else PARTS
    best, sign = luck.shadow[part], f32(model.sign)
    left = f32(model.maturity * (model.steps - step) / model.steps)
    for i in range(BLOCK):
        lasting = left / (f32(1) + left * jump_rate.at_price(model.jump_rate, p.s[i]))
        gain = clip(p.gain[i] + p.drift[i] * lasting, f32(-1), f32(1))
        luck.later[i] = best[i] + (best[i] + sign) * gain


@loop
def add_round(
    c: Record, model: Model, t_end: Real, count: int, best_so_far: Real, luck: Record
) -> None:
    """Before the round's own payoffs are counted in `best_so_far`."""
    for j in range(count):
        luck.guess[j], luck.rival[j] = luck.later[c.lane[j]], best_so_far[c.lane[j]]
    after, vectors = f32(model.maturity) - t_end, thinning.whole_vectors(count)
    for j in range(vectors):
        left, rate = c.left[j] + after, jump_rate.at_price(model.jump_rate, c.s_now[j])
        lasting, chance = left / (f32(1) + left * rate), smaller(rate * c.per_bound[j], f32(1))
        surprise = luck.surprise[j] = pick(c.jumped[j] != 0, f32(1), f32(0)) - chance
        turned = clip(c.turn[j] * lasting, f32(-1), f32(1))
        marked = chance * c.mark[j] * smaller(model.jump_law.b * lasting, f32(1))
        later, best = luck.guess[j], luck.rival[j]
        slope = pick(later > best, later + f32(model.sign), f32(0))  # dV / d log S
        luck.each[j], luck.rival[j] = slope * (surprise * turned + marked), larger(later, best)
    if model.hindsight:
        _as_dates(c, model, t_end, vectors, luck)
        for j in range(count):
            luck.of_prices[c.lane[j]] += luck.worth[j]
    for j in range(count):
        luck.of_jumps[c.lane[j]] += luck.each[j]


@inline
def _as_dates(c: Record, model: Model, t_end: Real, count: int, luck: Record) -> None:
    """A date adds what its payoff exceeds the rival by. Both are taken to be normal.

    Three short loops overlap their passes, where one long one would wait on itself.
    """
    sign, after, rate = f32(model.sign), f32(model.maturity) - t_end, f32(model.rate)
    for j in range(count):
        usual = exp32(smaller(c.x_now[j] - c.spread[j] * c.normal[j], model.ceiling))
        discount, left = exp32(rate * (c.left[j] - t_end)), c.left[j] + after
        hazard = jump_rate.at_price(model.jump_rate, usual)
        lasting = left / (f32(1) + left * hazard)
        # A put moves by no more than its strike, or a few runaway prices would carry the mean.
        unit = discount * (usual if sign > 0 else smaller(usual, f32(1)))
        luck.unsure[j] = (_UNSURE * f32(model.sigma) * lasting) ** 2 * hazard
        luck.ahead[j] = (discount * sign * (usual - f32(1)) - luck.rival[j]) / unit
        luck.unit[j] = unit
    for j in range(count):
        worth = _mean_excess(luck.ahead[j] + sign * c.spread[j] * c.normal[j], luck.unsure[j])
        luck.each[j] += luck.unit[j] * worth * luck.surprise[j]
        luck.worth[j] = worth
    for j in range(count):
        expected = _mean_excess(luck.ahead[j], luck.unsure[j] + c.spread[j] ** 2)
        luck.worth[j] = pick(c.arrived[j] != 0, luck.unit[j] * (luck.worth[j] - expected), f32(0))


@inline
def _mean_excess(mean: Real, variance: Real) -> Real:
    """E max(X, 0) for a normal X."""
    spread = np.sqrt(variance + f32(1e-14))
    z = smaller(abs(mean) / spread, f32(10))
    return larger(mean, f32(0)) + spread * normal_density32(z) * (f32(1) - z * mills_ratio32(z))
