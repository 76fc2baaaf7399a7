"""Longstaff and Schwartz's backward induction: each knot's rule from those after it.

This is the `exact` convention's form of the paper's Algorithm 3; `in_sample` has it as printed.
"""

from typing import Annotated

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.arguments import Doubles3D, Singles4D
from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, kernel, loop
from pdifmp_tasks.compiled.least_squares import add_products
from pdifmp_tasks.compiled.llvm.intrinsics import list_flagged, store_column
from pdifmp_tasks.compiled.vectormath import clip, larger, smaller
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.rule import cash_flows, regression
from pdifmp_tasks.monte_carlo.rule.at_jumps import CARRY
from pdifmp_tasks.monte_carlo.rule.black_scholes import horizon
from pdifmp_tasks.monte_carlo.rule.carry import (
    GROWTH_TERMS,
    Position,
    carry_at,
    growth_terms,
    load_carry,
)
from pdifmp_tasks.monte_carlo.rule.knots import KNOT
from pdifmp_tasks.monte_carlo.rule.regression import Plan
from pdifmp_tasks.monte_carlo.rule.waiting_value import Surface, advantage, load_surface, predictor
from pdifmp_tasks.process.dynamics import Diffusion, trend
from pdifmp_tasks.process.ex_date import is_ruined
from pdifmp_tasks.process.observations import JUMPS

# These carries, per year, set the scale where rates are zero. With no jumps the carry is exact, and
# with jumps it is a noisy fit.
_LEAST_EXACT_CARRY, _LEAST_FITTED_CARRY = 1e-4, 0.005
_WILDEST_VALUE = f32(10)  # In units, it is the most that one runaway path may count for.
_FARTHEST = f32(60)  # The kernels' exponential levels off at this log price.
_LEAST_WEIGHT = f32(0.1)  # Where all prices have collapsed, the few highest must not make the fit.
_M, _M_SQUARED = 3, 5  # These are the places of m and m^2 among `growth_terms`.


@kernel
def induct(
    rule: Annotated[Array, KNOT],
    option: Contract,
    priced: Diffusion,
    training: Diffusion,
    plan: Plan,
    history: Singles4D,
    paths: Annotated[Array, cash_flows.TRAINING_PATHS],
    points: Annotated[Array, regression.POINTS],
    grams: Doubles3D,
    spaces: Annotated[Array, regression.WORKSPACE],
) -> None:
    """Fit or improve `rule` on the states in `history`, whose paths follow `training`.

    `paths` has blank TRAINING_PATHS for each block. `grams` keeps each knot's normal equations
    from one pass to the next.
    """
    last, space = len(rule) - 1, spaces[0]
    later = horizon(option, priced, option.maturity)
    for k in range(last, -1, -1):
        knot, now = rule[k], horizon(option, priced, rule[k].time)
        for block in range(len(paths)):
            if k < last:
                at = f32(trend(training, rule[k + 1].time))
                both = history[block, k], history[block, k + 1]
                cash_flows.step_back(paths[block], knot, option, training, later, at, *both)
            cash_flows.observe(paths[block], now, training, knot, history[block, k])
        if k < last:
            _set_carry(paths, knot, now.sign, plan, history, k, space)
            typical = _typical_carry(paths, knot, plan, space)
            count = _gather(paths, now.sign, points, space)
            wildest = f32(cash_flows.WILDEST_GAIN / option.maturity)
            aim = regression.Aim(plan, typical, wildest)
            regression.fit_knot(knot, rule[k + 1], points, count, aim, grams[k], space)
            for block in range(len(paths)):
                _follow_rule(paths[block], knot, now.sign, plan.jumps, history[block, k])
        later = now


@inline
def _position(paths: Record, i: int) -> Position:
    return Position(paths.unit[i], paths.payoff[i], paths.drift[i])


@loop
def _set_carry(
    paths: Array, knot: Record, sign: Real, plan: Plan, history: Array, k: int, space: Record
) -> None:
    """For exercise at jumps it is in the history already."""
    if history.shape[2] > CARRY:
        for block in range(len(paths)):
            for i in range(BLOCK):
                paths[block].carry[i] = history[block, k, CARRY, i]
        return
    if plan.jumps and plan.number == 0:
        _fit_growth(paths, knot, space)
    carry = load_carry(knot)
    for block in range(len(paths)):
        some = paths[block]
        for i in range(BLOCK):
            some.carry[i] = carry_at(carry, sign, _position(some, i), True)


@loop
def _fit_growth(paths: Array, knot: Record, space: Record) -> None:
    """A drift that lasts until the next knot gives exp(m) - 1, about m + m^2 / 2. Only the rest is
    regressed, so that this stands where too few paths have jumped to show better.

    A put's carry has s times the growth, so its paths are weighted by s. The lowest prices have the
    most room to grow, and would otherwise spoil the fit where the holder decides. A call's paths
    are weighted by 1 / s, so that those which ran away count for little.

    The carry allows for the dividends itself, so they are given back. Paths that they have ruined,
    or may ruin, are left out.
    """
    years, dividends = knot.years, knot.dividends / larger(f32(1) - knot.income, f32(1e-20))
    space.sums[:] = 0.0
    for block in range(len(paths)):
        some = paths[block]
        for i in range(BLOCK):
            at = _position(some, i)
            share = smaller(dividends / some.s[i], f32(1))
            counts = (at.payoff > 0) & (share < 0.5) & (not is_ruined(some.x[i]))
            terms = growth_terms(years, at)
            weight = clip(some.s[i], _LEAST_WEIGHT, f32(1)) / at.unit if counts else f32(0)
            rest = some.growth[i] + share - terms[_M] - f32(0.5) * terms[_M_SQUARED]
            store_column(space.rows, i, weight, (rest, *terms))
        add_products(space.rows, 1 + GROWTH_TERMS, space.sums)
    regression.solve(space.sums, 0, GROWTH_TERMS, space.factors, knot.growth)
    knot.growth[_M] += 1
    knot.growth[_M_SQUARED] += 0.5


@loop
def _typical_carry(paths: Array, knot: Record, plan: Plan, space: Record) -> Real:
    """Its mean size in the money, in the first two blocks. It is the scale of the fit."""
    wait, largest = knot.wait, knot.wait + knot.dividends
    space.sums[:4] = 0.0
    for block in range(min(len(paths), 2)):
        some = paths[block]
        for i in range(BLOCK):
            size = smaller(abs(some.carry[i]), largest)
            store_column(space.rows, i, f32(1) if some.payoff[i] > 0 else f32(0), (f32(1), size))
        add_products(space.rows, 2, space.sums)
    least = _LEAST_FITTED_CARRY if plan.jumps else _LEAST_EXACT_CARRY
    return f32(space.sums[1, 0] / max(space.sums[0, 0], 1.0) + least * wait)


@loop
def _gather(paths: Array, sign: Real, points: Array, space: Record) -> int:
    """Copy out the paths for which there is something to decide, and count them.

    Those are in the money, and have a positive carry. Where it is negative the answer is
    known, and the waiting value has another bend. It is known for a ruined path too.
    """
    count = 0
    for block in range(len(paths)):
        some = paths[block]
        for i in range(BLOCK):
            space.flags[i] = (some.payoff[i] > 0) & (some.carry[i] > 0) & (not is_ruined(some.x[i]))
        for j in range(list_flagged(space.flags, BLOCK, space.chosen)):
            i, to, n = space.chosen[j], points[count // BLOCK], np.uint64(count % BLOCK)
            per_unit = f32(1) / some.unit[i]
            european = some.time_value[i] * per_unit + some.carry[i]
            realised = european + some.excess[i] * per_unit
            to.moneyness[n] = smaller(sign * some.x[i], _FARTHEST)
            to.drift[n], to.carry[n] = some.drift[i], some.carry[i]
            to.response[n] = clip(realised, -_WILDEST_VALUE, _WILDEST_VALUE)
            to.w[n], to.t[n], to.exposure[n] = some.w[i], some.t[i], some.exposure[i] * per_unit
            to.european[n] = european
            count += 1
    if count % BLOCK:
        points[count // BLOCK].moneyness[count % BLOCK :] = 0
    return count


@loop
def _follow_rule(paths: Record, knot: Record, sign: Real, jumps: bool, state: Array) -> None:
    """With `jumps` as a constant, each of the two loops is compiled for its own case."""
    if jumps:
        _set_advantage(paths, load_surface(knot.surface), sign, True)
    else:
        _set_advantage(paths, load_surface(knot.surface), sign, False)
    if len(state) > JUMPS:  # Exercise at jumps needs a jump since the knot before.
        for i in range(BLOCK):
            paths.advantage[i] *= state[JUMPS, i]
    cash_flows.exercise(paths)


@inline
def _set_advantage(paths: Record, surface: Surface, sign: Real, jumps: bool) -> None:
    for i in range(BLOCK):
        x = paths.x[i]
        predicted = predictor(surface, sign * x, paths.drift[i], jumps)
        paths.advantage[i] = advantage(f32(1), paths.payoff[i], paths.carry[i], predicted, x)
