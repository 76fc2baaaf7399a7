"""What each path of a block earns: stop it, and work out its payoff, weight and controls.

This serves every Monte Carlo method but the in-sample regression of the `paper` convention.

Far from the money a handful of paths would carry the price, and their spread would say little of
its error. There the second path of each pair is tilted towards the money, and every path counts
for its `path_weight` at the time it stops.
"""

import math

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, lanes, loop
from pdifmp_tasks.compiled.llvm.intrinsics import list_flagged
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.compiled.vectormath import exp64, pick, smaller
from pdifmp_tasks.monte_carlo import adding_up, hindsight, monitoring, surprises, undated
from pdifmp_tasks.monte_carlo.rule.decision import (
    ADVANTAGES,
    nearest_knot,
    weigh_exercise,
)
from pdifmp_tasks.monte_carlo.tallies import Region
from pdifmp_tasks.process import evenly, paths
from pdifmp_tasks.process.black_scholes import expected_payoff
from pdifmp_tasks.process.block import CHOICE, SIMULATION
from pdifmp_tasks.process.model import Model, path_weight, payoff, shadow_trend
from pdifmp_tasks.workload import BLOCK

CONTROLS = 8

# Where each path stopped: its date if that was early, and its time as a share of maturity.
_STOPS = lanes(
    BLOCK, date="f4", w="f4", gain="f4", share="f8", weight="f8", controls=("f8", CONTROLS)
)
SPACE = np.dtype(
    [
        ("sim", SIMULATION),
        ("found", ADVANTAGES),
        ("stopping", CHOICE),
        ("stops", _STOPS),
        ("payoffs", hindsight.PAYOFFS),
        ("luck", surprises.SURPRISES),
        ("watch", monitoring.WATCH),
        ("out", adding_up.OUTCOMES),
    ],
    align=True,
)


@loop
def run_block(
    space: Record, model: Model, stream: Stream, rules: Array, region: Region | None
) -> None:
    """Paths run on after exercise: their jumps and European payoff are reported too."""
    sim, stops = space.sim, space.stops
    if model.even:
        evenly.settle(sim, model, stream)
    paths.start(sim, model, stream)
    for i in range(BLOCK):
        stops.date[i] = space.payoffs.best[i] = 0
    if region is None:
        knot = 0
        for date in range(1, model.dates):
            paths.advance_dates(sim, model, stream, date - 1, date)
            knot = nearest_knot(rules, knot, date)
            weigh_exercise(space.found, sim.paths, model, rules[knot], 1.0)
            _exercise(space, f32(date))
        if model.dates == 1 and model.jumps:
            undated.follow_jumps(sim, model, stream, space.payoffs, space.luck)
        else:
            paths.advance_dates(sim, model, stream, model.dates - 1, model.dates)
    else:
        monitoring.follow_region(sim, model, stream, region, space.watch, stops)
    _settle(space, model)


@loop
def _exercise(space: Record, date: Real) -> None:
    p, stops = space.sim.paths, space.stops
    for i in range(BLOCK):
        space.stopping.flags[i] = (stops.date[i] == 0) & (space.found.value[i] > 0)
    for j in range(list_flagged(space.stopping.flags, BLOCK, space.stopping.chosen)):
        i = space.stopping.chosen[j]
        stops.date[i], stops.w[i], stops.gain[i] = date, p.w[i], p.gain[i]


@loop
def _settle(space: Record, model: Model) -> None:
    """Each path's payoffs and controls, in double precision."""
    p, stops, out = space.sim.paths, space.stops, space.out
    maturity, sigma, sign = model.maturity, model.sigma, model.sign
    discount = math.exp(-model.rate * maturity)
    mean = discount * expected_payoff(model, model.x0, maturity)
    _weigh(space, model)
    for i in range(BLOCK):
        x_shadow = shadow_trend(model, maturity) + sigma * p.w[i]
        european = discount * _cut_off_payoff(model, x_shadow + p.gain[i])
        best, weight = hindsight.best_of(space.payoffs.best[i], european), out.weight[i]
        stops.controls[1, i] = weight * discount * payoff(sign, exp64(x_shadow)) - mean
        out.premium[i], out.value[i] = -weight * european, weight * best
        out.date[i] = model.dates if best > 0 else 0
    if model.dates > 1:
        for i in range(BLOCK):
            early = stops.date[i] > 0
            t = maturity * (stops.date[i] / model.dates)
            x_shadow = shadow_trend(model, t) + sigma * stops.w[i]
            value = exp64(-model.rate * t) * _cut_off_payoff(model, x_shadow + stops.gain[i])
            shadow = discount * expected_payoff(model, x_shadow, maturity - t)
            control = stops.weight[i] * shadow - mean
            out.value[i] = pick(early, stops.weight[i] * value, out.value[i])
            out.date[i] = stops.date[i] if early else out.date[i]
            stops.controls[0, i] = control if early else stops.controls[1, i]
    else:
        for i in range(BLOCK):
            stops.controls[0, i] = stops.controls[1, i]
            stops.controls[6, i] = out.weight[i] * space.luck.of_jumps[i]
            stops.controls[7, i] = out.weight[i] * space.luck.of_prices[i]
    for i in range(BLOCK):  # the tilted paths are those that pay, so W is centred on them
        out.premium[i] += out.value[i]
        t, weight = stops.share[i], 2 - stops.weight[i]
        w = (stops.w[i] - model.tilt * maturity * t) * (1 / math.sqrt(maturity))
        stops.controls[2, i] = weight * w
        stops.controls[3, i] = weight * (w * w - t)
        stops.controls[4, i] = weight * w * (w * w - 3 * t)
        stops.controls[5, i] = weight * (w * w * (w * w - 6 * t) + 3 * t * t)


@inline
def _cut_off_payoff(model: Model, x: float) -> Real:
    return payoff(model.sign, exp64(smaller(x, np.float64(model.ceiling))))


@loop
def _weigh(space: Record, model: Model) -> None:
    """Stop the remaining paths at maturity, and weigh every path then and when it stopped."""
    p, stops, out = space.sim.paths, space.stops, space.out
    for i in range(BLOCK):
        early = stops.date[i] > 0
        stops.w[i] = pick(early, stops.w[i], p.w[i])
        stops.share[i] = stops.date[i] / model.dates if early else 1.0
        stops.weight[i] = out.weight[i] = 1.0
    if model.tilt:
        for i in range(BLOCK):
            stops.weight[i] = path_weight(model, stops.w[i], model.maturity * stops.share[i])
            out.weight[i] = path_weight(model, p.w[i], model.maturity)
        for i in range(BLOCK):
            p.weight[i] = out.weight[i]
