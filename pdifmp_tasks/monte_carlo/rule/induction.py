"""Longstaff and Schwartz's backward induction: each knot's rule from those after it.

This is the `exact` convention's form of the paper's Algorithm 3; `in_sample` has it as printed.

What a path earns is carried as its *excess* over Black-Scholes, less a martingale. With B(k, S)
the Black-Scholes value at knot k and G the shadow's growth to the next, B(k+1, S_k G) discounted
has mean B(k, S_k). So the excess of holding at k is the excess at k + 1 plus the small difference
B(k+1, S_k+1) - B(k+1, S_k G), and the Brownian noise of the payoff never enters.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, kernel, lanes, loop
from pdifmp_tasks.compiled.least_squares import add_products
from pdifmp_tasks.compiled.llvm.intrinsics import list_flagged, store_column
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.compiled.vectormath import clip, exp32, larger, log32, pick, smaller
from pdifmp_tasks.monte_carlo.black_scholes import Horizon, horizon, time_value
from pdifmp_tasks.monte_carlo.rule import at_jumps as occasions
from pdifmp_tasks.monte_carlo.rule import regression
from pdifmp_tasks.monte_carlo.rule.decision import (
    GROWTH_TERMS,
    State,
    carry,
    growth_terms,
    load,
    state,
)
from pdifmp_tasks.monte_carlo.rule.regression import Aim
from pdifmp_tasks.monte_carlo.rule.surface import (
    UNFITTED,
    Surface,
    height,
    is_unfitted,
    load_surface,
    root,
)
from pdifmp_tasks.monte_carlo.rule.training_paths import DRIFT, GAIN, JUMPS, W, record_block
from pdifmp_tasks.process.block import CHOICE, SIMULATION
from pdifmp_tasks.process.dynamics import Model, date_share, payoff, shadow_trend
from pdifmp_tasks.workload import BLOCK

_POINTS_PER_TERM, _FEWEST_POINTS = 30, 3
_STEADY_TERMS, _FEWEST_TERMS = 10, 3
_FEW = 0.1  # of the paths
_LEAST_CARRY = 0.005  # a year: sets the scale where rates are zero
_LEAST_KNOWN_CARRY = 1e-4  # the same with no jumps, where the carry is exact and not a noisy fit
_SHORTEST_STEP = 1 / 64  # of the maturity: sets the scale where steps are shorter
# What one runaway path may count for: in units of value, and in log price gained from its drift.
_WILDEST_VALUE, _WILDEST_GAIN = f32(10), f32(3)
_DEEPEST = f32(60)  # in log price, where single precision ends

# fmt: off
TRAINEES = lanes(
    BLOCK,
    x="f4", s="f4",                             # a block's paths at the current knot
    unit="f4", payoff="f4", depth="f4", drift="f4",
    time_value="f4", exposure="f4",             # of Black-Scholes, in strikes
    carry="f4", advantage="f4",
    excess="f4", w="f4", t="f4",                # if held; W and time till it stops, for T = 1
    growth="f4",                                # what the drift adds to a share by the next knot
)
# fmt: on
SPACE = np.dtype(
    [("regression", regression.WORKSPACE), ("sim", SIMULATION), ("choice", CHOICE)],
    align=True,
)


class Pass(NamedTuple):
    """One pass over fresh paths. A later one adds to the first one's normal equations."""

    number: int  # from 0
    seed: int
    purpose: int
    terms: int
    band: float  # in typical carries


@kernel
def induct(
    spaces: Array,
    model: Model,
    walk: Model,
    this: Pass,
    starts: Array,
    history: Array,
    trainees: Array,
    points: Array,
    grams: Array,
    rules: Array,
) -> None:
    """Fit or improve `rules` on paths of `walk`. `trainees` come zeroed, and new `grams` too."""
    space, active, last = spaces[0], len(starts), len(rules) - 1
    for block in range(active):
        stream = Stream(this.seed, this.purpose, this.number * active + block)
        record_block(space.sim, walk, stream, starts[block], rules, history[block])
    for knot in range(last, -1, -1):
        while starts[active - 1].knot > knot:
            active -= 1
        for block in range(active):
            if knot < last:
                now, later = history[block, knot], history[block, knot + 1]
                if model.jumps:
                    _credit_reaction(trainees[block], model, walk, rules[knot], now, later)
                _step_back(trainees[block], model, walk, rules[knot], now, later)
            _observe(trainees[block], model, walk, rules[knot].date, history[block, knot])
        if knot < last:
            _fit_knot(rules, knot, model, this, trainees[:active], points, grams[knot], space)
            for block in range(active):
                _follow_rule(trainees[block], rules[knot], model, history[block, knot])


@inline
def _state_of(trainees: Record, i: int) -> State:
    return State(trainees.unit[i], trainees.payoff[i], trainees.drift[i])


@inline
def _trend(walk: Model, date: int) -> Real:
    return f32(shadow_trend(walk, walk.maturity * date_share(walk, date)))


@loop
def _observe(trainees: Record, model: Model, walk: Model, date: int, saved: Array) -> None:
    h, trend, sigma = horizon(model, date), _trend(walk, date), f32(model.sigma)
    for i in range(BLOCK):
        trainees.x[i] = trend + sigma * saved[W, i]
    if model.jumps:
        for i in range(BLOCK):
            trainees.x[i] += saved[GAIN, i]
        for i in range(BLOCK):
            trainees.drift[i] = saved[DRIFT, i]
    for i in range(BLOCK):
        trainees.s[i] = exp32(trainees.x[i])
        trainees.unit[i], trainees.payoff[i], _ = state(h.sign, trainees.s[i], f32(0))
        trainees.depth[i] = h.sign * trainees.x[i]
    for i in range(BLOCK):
        trainees.time_value[i], trainees.exposure[i] = time_value(h, trainees.x[i], trainees.s[i])


@loop
def _credit_reaction(
    trainees: Record, model: Model, walk: Model, rule: Record, now: Array, later: Array
) -> None:
    """Give a path back what a jump after `rule`'s knot cost it, unless it is held on in the money.

    A holder who is tied to the knots must sit through a bad new drift, and so exercises too early
    for fear of one. A holder with m chances in that step sits through only 1 / m as much of it.
    """
    sign, sigma, trend = f32(model.sign), f32(model.sigma), _trend(walk, rule.date + rule.stride)
    spared = f32(1 if model.anytime or model.at_jumps else 1 - 1 / rule.stride)
    for i in range(BLOCK if spared else 0):
        gain = now[GAIN, i] + smaller(now[DRIFT, i] * rule.years, _WILDEST_GAIN)
        unjumped = exp32(smaller(trend + sigma * later[W, i] + gain, model.ceiling))
        cost = larger(payoff(sign, unjumped) - payoff(sign, trainees.s[i]), f32(0))
        held_on = (trainees.t[i] > 0) & (trainees.payoff[i] > 0)
        trainees.excess[i] += pick(held_on, f32(0), spared * cost)


@loop
def _step_back(
    trainees: Record, model: Model, walk: Model, rule: Record, now: Array, later: Array
) -> None:
    """See each path's future from `rule`'s knot. Its state is still that of the next."""
    date, sigma = rule.date + rule.stride, f32(model.sigma)
    if model.jumps:
        h, trend = horizon(model, date), _trend(walk, date)
        for i in range(BLOCK):
            x = trend + sigma * later[W, i] + now[GAIN, i]
            s = exp32(x)
            actual = _european(h, trainees.s[i], trainees.time_value[i])
            trainees.excess[i] += actual - _european(h, s, time_value(h, x, s)[0])
    convexity = f32(0.5) * sigma * sigma * rule.years
    if model.sign > 0:  # back from the share's measure
        for i in range(BLOCK):
            trainees.excess[i] *= exp32(sigma * (now[W, i] - later[W, i]) - convexity)
    if model.jumps:
        shocked = f32(1) if model.sign < 0 else f32(0)
        for i in range(BLOCK):
            shock = exp32(shocked * (sigma * (later[W, i] - now[W, i]) - convexity))
            gained = exp32(smaller(later[GAIN, i] - now[GAIN, i], _WILDEST_GAIN))
            trainees.growth[i] = shock * (gained - f32(1))
    discount, share = f32(1) - rule.interest, f32(date_share(model, date) - rule.share)
    per_w = f32(1 / math.sqrt(model.maturity))
    for i in range(BLOCK):
        trainees.excess[i] *= discount
        trainees.t[i] += share
        trainees.w[i] += (later[W, i] - now[W, i]) * per_w


@inline
def _european(h: Horizon, s: Real, over_intrinsic: Real) -> Real:
    """The European value from its time value, which far above a put's strike is all rounding."""
    return f32(0) if (h.sign < 0) & (s > f32(1e4)) else over_intrinsic + h.sign * (s - f32(1))


@loop
def _follow_rule(trainees: Record, rule: Record, model: Model, saved: Array) -> None:
    if model.jumps:
        _take_off_freedom(trainees, load_surface(rule.freedom), True)
    else:
        _take_off_freedom(trainees, load_surface(rule.freedom), False)
    if model.at_jumps:
        for i in range(BLOCK):
            trainees.advantage[i] *= saved[JUMPS, i]
    for i in range(BLOCK):
        held = f32(0) if trainees.advantage[i] > 0 else f32(1)
        trainees.excess[i] = held * trainees.excess[i] + (held - f32(1)) * trainees.time_value[i]
        trainees.w[i] *= held
        trainees.t[i] *= held


@inline
def _take_off_freedom(trainees: Record, freedom: Surface, jumps: bool) -> None:
    for i in range(BLOCK):
        lost = height(root(freedom, trainees.depth[i], trainees.drift[i], jumps))
        trainees.advantage[i] = smaller(trainees.carry[i] - lost, trainees.payoff[i])


@loop
def _fit_knot(
    rules: Array,
    knot: int,
    model: Model,
    this: Pass,
    trainees: Array,
    room: Array,
    gram: Array,
    space: Record,
) -> None:
    rule = rules[knot]
    if model.at_jumps:
        for block in range(len(trainees)):
            some = trainees[block]
            occasions.fill_carry(some.carry, some.s, some.drift, BLOCK, model, rule)
        typical = occasions.typical_carry(trainees[0], model, rule, _LEAST_CARRY)
    else:
        if model.jumps and not this.number:
            _fit_growth(rule, trainees, space.regression)
        typical = _set_carry(rule, model, trainees, space.regression)
    # The fit is scaled by the carry of one step. That of a very short step would confine it to a
    # few points, on which it does not settle, and more dates would then make a worse rule.
    typical *= max(_SHORTEST_STEP * model.maturity / (rule.years + 1e-30), 1.0)
    # Where the steps do not settle, fewer terms may; one knot that holds misleads those before it.
    for most in (this.terms, _STEADY_TERMS, _FEWEST_TERMS):
        _fit_freedom(rules, knot, model, this, most, typical, trainees, room, gram, space)
        if this.number or not is_unfitted(rule.freedom):
            return


@loop
def _fit_freedom(
    rules: Array,
    knot: int,
    model: Model,
    this: Pass,
    most_terms: int,
    typical: float,
    trainees: Array,
    room: Array,
    gram: Array,
    space: Record,
) -> None:
    count = _gather(trainees, f32(0), room, space.choice)
    if _POINTS_PER_TERM <= count < _FEW * BLOCK * len(trainees):  # their neighbours steady the fit
        count = _gather(trainees, f32(-typical), room, space.choice)
    points, surface = room[: -(-count // BLOCK)], rules[knot].freedom
    fitted = min(this.terms, most_terms, count * (this.number + 1) // _POINTS_PER_TERM)
    band, wild = f32(this.band * typical), f32(_WILDEST_GAIN / model.maturity)
    aim = Aim(model.jumps, this.terms, fitted, f32(typical), band, wild)
    if this.number:
        if fitted and gram[0, 0] and not is_unfitted(surface):
            regression.guess_from(surface, points, aim)
            regression.improve_surface(surface, points, aim, gram, space.regression)
    elif not fitted:
        _fit_constant(surface, room[0], count)
    else:
        later = rules[knot + 1].freedom
        if knot + 2 < len(rules) and not is_unfitted(later):
            regression.guess_from(later, points, aim)
            surface.centre, surface.scale = later.centre, later.scale
        else:
            _take_cube_roots(points)
            surface.centre = points[0].depth[0]
        regression.fit_surface(surface, points, aim, gram, space.regression)


@loop
def _fit_constant(surface: Record, points: Record, count: int) -> None:
    """Too few points for a surface may still show that freedom is far below the carry, as when a
    rare jump brings a steep drift.
    """
    total = 0.0
    for i in range(count):
        total += points.seen[i]
    mean = max(total, 0.0) / max(count, 1)
    surface.coefficients[0] = (
        min(mean ** (1 / 3), UNFITTED) if count >= _FEWEST_POINTS else UNFITTED
    )
    surface.centre = points.depth[0] if count else 0


@loop
def _fit_growth(stored: Record, trainees: Array, space: Record) -> None:
    rule = load(stored)
    space.sums[:] = 0.0
    for block in range(len(trainees)):
        some = trainees[block]
        for i in range(BLOCK):
            at = _state_of(some, i)
            weight = f32(1) / at.unit if at.payoff > 0 else f32(0)
            store_column(space.rows, i, weight, (some.growth[i], *growth_terms(rule, at)))
        add_products(space.rows, 1 + GROWTH_TERMS, space.sums)
    regression.solve(space.sums, 0, GROWTH_TERMS, space.factors, stored.growth)


@loop
def _set_carry(stored: Record, model: Model, trainees: Array, space: Record) -> float:
    """Returns its typical size in the money."""
    rule, sign = load(stored), f32(model.sign)
    for block in range(len(trainees)):
        some = trainees[block]
        for i in range(BLOCK):
            some.carry[i] = carry(rule, sign, _state_of(some, i), True)
    space.sums[:4] = 0.0
    for some in (trainees[0], trainees[len(trainees) - 1]):
        for i in range(BLOCK):
            size = smaller(abs(some.carry[i]), rule.years)
            store_column(space.rows, i, f32(1) if some.payoff[i] > 0 else f32(0), (f32(1), size))
        add_products(space.rows, 2, space.sums)
    least = _LEAST_CARRY if model.jumps else _LEAST_KNOWN_CARRY
    return float(space.sums[1, 0] / max(space.sums[0, 0], 1.0) + least * rule.years)


@loop
def _gather(trainees: Array, least_carry: Real, points: Array, choice: Record) -> int:
    """Copy out the paths for which there is something to decide, and count them.

    Where the carry is negative the answer is known, and freedom has another bend.
    """
    count = 0
    for block in range(len(trainees)):
        some = trainees[block]
        for i in range(BLOCK):
            choice.flags[i] = (some.payoff[i] > 0) & (some.carry[i] > least_carry)
        for j in range(list_flagged(choice.flags, BLOCK, choice.chosen)):
            i, to, n = choice.chosen[j], points[count // BLOCK], np.uint64(count % BLOCK)
            per_unit = f32(1) / some.unit[i]
            european = some.time_value[i] * per_unit + some.carry[i]
            to.depth[n] = smaller(some.depth[i], _DEEPEST)
            to.drift[n], to.carry[n] = some.drift[i], some.carry[i]
            to.seen[n] = clip(european + some.excess[i] * per_unit, -_WILDEST_VALUE, _WILDEST_VALUE)
            to.w[n], to.t[n], to.exposure[n] = some.w[i], some.t[i], some.exposure[i] * per_unit
            to.root[n] = european
            count += 1
    if count % BLOCK:
        points[count // BLOCK].depth[count % BLOCK :] = 0
    return count


@loop
def _take_cube_roots(points: Array) -> None:
    for block in range(len(points)):
        some = points[block]
        for i in range(BLOCK):
            some.root[i] = exp32(log32(larger(some.root[i], f32(1e-20))) * f32(1 / 3))
