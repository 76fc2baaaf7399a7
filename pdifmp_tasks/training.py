"""Longstaff-Schwartz backward induction on training paths, which yields the exercise rule.

Three things make a few thousand paths enough.

The response is a path's premium over Black-Scholes, less a martingale. With B(k, S) the
Black-Scholes value at date k and G the shadow's growth over one date, B(k+1, S_k G) discounted has
mean B(k, S_k). So the premium of continuing at k is the premium at k + 1 plus the small
difference B(k+1, S_k+1) - B(k+1, S_k G), and the Brownian noise of the payoff never enters.

The noise that remains depends on when the path is exercised. Martingales of W stopped at that
time join the regression to absorb it; their mean is zero, so the rule leaves them out.

Only the sign of the advantage matters, so paths are weighted by how near the following date's
rule puts them to indifference. The weights depend on the state alone and add no bias.
"""

import math

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks import paths
from pdifmp_tasks.black_scholes import Horizon, horizon, time_value
from pdifmp_tasks.exercise_rule import (
    DRIFT_TERMS,
    PRICE_TERMS,
    RULE,
    STATES,
    Rule,
    advantage,
    basis,
    exercises,
    load,
    observe,
    state_of,
)
from pdifmp_tasks.intrinsics import store_column
from pdifmp_tasks.jit import (
    Array,
    Real,
    Record,
    allocate,
    inline,
    kernel,
    lanes,
    loop,
)
from pdifmp_tasks.least_squares import add_products, solve_normal_equations
from pdifmp_tasks.model import Model, shadow_trend
from pdifmp_tasks.random import TRAINING, Stream
from pdifmp_tasks.vectormath import clip, exp32, pick
from pdifmp_tasks.workload import BLOCK

_PATHS_PER_TERM = 8  # a date with fewer paths in the money takes the following date's rule

_RIDGE = 3e-6  # the normal equations are summed in single precision; this drowns their rounding

# The regression's columns: noise terms, price terms, drift terms if there are jumps, and the
# response. They come to a multiple of four either way, as `add_products` needs.
_PRICE = 4
_DRIFT = _PRICE + PRICE_TERMS
_ROWS = _DRIFT + DRIFT_TERMS + 1

# What each path goes on to do: its premium, and how far W and time move until it is exercised.
_FUTURE = lanes(BLOCK, premium="f4", w_to_go="f4", dates_to_go="f4")
_CURRENT = np.dtype([("states", STATES), ("future", _FUTURE)], align=True)
_SCRATCH = lanes(BLOCK, rows=("f4", _ROWS), x="f4", s="f4", drift="f4")
_W, _DRIFT_ROW, _GAIN = range(3)  # rows of the history


def fit_rule(model: Model, seed: int, blocks: int) -> Array:
    """The rule at each date, indexed from 1. That at maturity is zero: take any payoff."""
    rules = np.zeros(model.dates + 1, RULE)
    if model.dates > 1:
        history = np.empty((model.dates + 1, blocks, 3 if model.jumps else 1, BLOCK), f32)
        _fit(
            allocate(paths.SIMULATION),
            model,
            seed,
            history,
            allocate(_CURRENT, blocks),
            allocate(_SCRATCH),
            np.zeros((_ROWS + 1, _ROWS)),
            rules,
        )
    return rules


@kernel
def _fit(
    sims: Array,
    model: Model,
    seed: int,
    history: Array,
    current: Array,
    scratches: Array,
    gram: Array,
    rules: Array,
) -> None:
    sim, scratch = sims[0], scratches[0]
    for block in range(len(current)):
        stream = Stream(seed, TRAINING, block)
        paths.start(sim, model, stream)
        for date in range(model.dates + 1):
            if date:
                paths.advance_to_date(sim, model, stream, date)
            _remember(sim.paths, model, history[date, block])
    for date in range(model.dates, 0, -1):
        for block in range(len(current)):
            _recall(scratch, model, history[date, block], date)
            observe(current[block].states, scratch, horizon(model, date))
        if date < model.dates:
            _regress(rules, date, model, current, scratch, gram)
        for block in range(len(current)):
            now, before = history[date, block], history[date - 1, block]
            _step_back(current[block], model, load(rules[date]), now, before)
            if model.jumps:
                _add_drift_premium(current[block], model, date, now, before)


@loop
def _remember(p: Record, model: Model, saved: Array) -> None:
    for i in range(BLOCK):
        saved[_W, i] = p.w[i]
    if model.jumps:
        for i in range(BLOCK):
            saved[_DRIFT_ROW, i] = p.drift[i]
        for i in range(BLOCK):
            saved[_GAIN, i] = p.gain[i]


@loop
def _recall(p: Record, model: Model, saved: Array, date: int) -> None:
    trend, sigma = f32(shadow_trend(model, model.maturity * date / model.dates)), f32(model.sigma)
    for i in range(BLOCK):
        p.x[i] = trend + sigma * saved[_W, i]
    if model.jumps:
        for i in range(BLOCK):
            p.x[i] += saved[_GAIN, i]
        for i in range(BLOCK):
            p.drift[i] = saved[_DRIFT_ROW, i]
    for i in range(BLOCK):
        p.s[i] = exp32(p.x[i])


@loop
def _regress(
    rules: Array, date: int, model: Model, current: Array, scratch: Record, gram: Array
) -> None:
    rule, terms = rules[date], _ROWS - 1 if model.jumps else _DRIFT
    if _standardise(rule, model, current) < _PATHS_PER_TERM * terms:
        rules[date] = rules[date + 1]
        return
    # The advantage deep in the money is about one date's interest and drift. The band that
    # counts as near is a multiple of that, narrower with more paths and fewer terms. It stops
    # shrinking with the dates, or it would hold too few paths that continue.
    yearly = abs(model.rate) + abs(model.mu0 - model.rate) + 0.02
    yearly += 1 / rule.drift_scale if rule.drift_scale else 0.0
    multiple = (8 if model.jumps else 2.5) / math.sqrt(len(current))
    near = f32(multiple * yearly * model.maturity / min(model.dates, 50))
    this, later = load(rule), load(rules[date + 1])
    gram[:] = 0.0
    for block in range(len(current)):
        if model.jumps:
            _fill_rows(scratch.rows, current[block], this, later, near, True)
        else:
            _fill_rows(scratch.rows, current[block], this, later, near, False)
        add_products(scratch.rows, terms + 1, gram)
    for n in range(terms):
        gram[n, n] *= 1 + _RIDGE
    fit = gram[-1]
    solve_normal_equations(gram, terms, 0.0, fit)
    for n in range(PRICE_TERMS):
        rule.on_price[n] = fit[_PRICE + n]
    for n in range(DRIFT_TERMS):
        rule.on_drift[n] = fit[_DRIFT + n]


@loop
def _standardise(rule: Record, model: Model, current: Array) -> float:
    """Centre and scale the rule's inputs on the paths in the money, and count those paths."""
    count = total = squares = drift_total = drift_squares = 0.0
    wild = f32(3 / model.maturity)
    for block in range(len(current)):
        if count >= BLOCK:
            break
        states = current[block].states
        for i in range(BLOCK):
            counts = 1.0 if states.ratio[i] < 1 else 0.0
            ratio, drift = counts * states.ratio[i], counts * clip(states.drift[i], -wild, wild)
            count += counts
            total += ratio
            squares += ratio * ratio
            drift_total += drift
            drift_squares += drift * drift
    if count:
        rule.centre, rule.scale = _centre_and_scale(total / count, squares / count)
        rule.drift_centre, rule.drift_scale = _centre_and_scale(
            drift_total / count, drift_squares / count
        )
    return count


@inline
def _centre_and_scale(mean: float, mean_square: float) -> tuple[float, float]:
    variance = mean_square - mean * mean
    return mean, 1 / math.sqrt(variance) if variance > 1e-13 else 0.0


@inline
def _fill_rows(rows: Array, now: Record, rule: Rule, later: Rule, near: Real, jumps: bool) -> None:
    for i in range(BLOCK):
        at = state_of(now.states, i)
        weight = near / (near + abs(advantage(later, at, jumps))) if at.ratio < 1 else f32(0)
        on_price, on_drift = basis(rule, at)
        w, t = now.future.w_to_go[i], now.future.dates_to_go[i]
        noise = (w, w * on_price[1], w * at.exposure, w * w - t)
        response = (now.future.premium[i] / at.unit,)
        if jumps:
            store_column(rows, i, weight, noise + on_price + on_drift + response)
        else:
            store_column(rows, i, weight, noise + on_price + response)


@loop
def _step_back(current: Record, model: Model, rule: Rule, now: Array, before: Array) -> None:
    """Apply this date's rule, and see each path's future from one date earlier."""
    future, dt = current.future, model.maturity / model.dates
    discount, per_step = f32(math.exp(-model.rate * dt)), f32(1 / math.sqrt(dt))
    for i in range(BLOCK):
        at = state_of(current.states, i)
        stop = exercises(rule, at, model.jumps)
        future.premium[i] = discount * pick(stop, -at.time_value * at.unit, future.premium[i])
        future.w_to_go[i] = pick(stop, f32(0), future.w_to_go[i])
        future.dates_to_go[i] = f32(1) + pick(stop, f32(0), future.dates_to_go[i])
    for i in range(BLOCK):
        future.w_to_go[i] += (now[_W, i] - before[_W, i]) * per_step


@loop
def _add_drift_premium(current: Record, model: Model, date: int, now: Array, before: Array) -> None:
    """Add what the excess drift did to the Black-Scholes value since the previous date."""
    h, states = horizon(model, date), current.states
    trend, sigma = f32(shadow_trend(model, model.maturity * date / model.dates)), f32(model.sigma)
    discount = f32(math.exp(-model.rate * model.maturity / model.dates))
    for i in range(BLOCK):
        x = trend + sigma * now[_W, i] + before[_GAIN, i]
        s = exp32(x)
        without = _european(h, s, time_value(h, x, s)[0])
        actual_s = pick(h.sign > 0, exp32(x + now[_GAIN, i] - before[_GAIN, i]), states.ratio[i])
        actual = _european(h, actual_s, states.time_value[i] * states.unit[i])
        current.future.premium[i] += discount * (actual - without)


@inline
def _european(h: Horizon, s: Real, excess: Real) -> Real:
    """The European value from its time value, which far above a put's strike is all rounding."""
    return f32(0) if (h.sign < 0) & (s > f32(1e4)) else excess + h.sign * (s - f32(1))
