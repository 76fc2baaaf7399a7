"""What each path of a block earns: stop it, and work out its payoff, weight and controls.

This serves every Monte Carlo method but the in-sample regression of the `paper` convention.

Far from the money a handful of paths would carry the price, and their spread would say little of
its error. There the second path of each pair is tilted towards the money, and every path counts
for its `path_weight` at the time it stops.
"""

import math

import numpy as np

from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, loop
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.compiled.vectormath import exp64, pick, smaller
from pdifmp_tasks.monte_carlo import adding_up, undated
from pdifmp_tasks.monte_carlo.black_scholes import expected_payoff
from pdifmp_tasks.monte_carlo.controls import innovations as surprises
from pdifmp_tasks.monte_carlo.policies import hindsight
from pdifmp_tasks.monte_carlo.policies import on_dates as exercising
from pdifmp_tasks.monte_carlo.richardson import EXTRAPOLATION
from pdifmp_tasks.monte_carlo.rule.decision import ADVANTAGES
from pdifmp_tasks.process import quasi_random as evenly
from pdifmp_tasks.process import stepper as paths
from pdifmp_tasks.process.block import CHOICE, SIMULATION
from pdifmp_tasks.process.dynamics import Model, path_weight, payoff, shadow_trend
from pdifmp_tasks.workload import BLOCK

CONTROLS = 8

_HOLDER = np.dtype(
    [
        ("stops", exercising.STOPS),
        ("out", adding_up.OUTCOMES),
        ("stop_weight", "f8", (BLOCK + 16,)),  # each path's weight when it stopped
        ("controls", "f8", (CONTROLS, BLOCK + 16)),
    ],
    align=True,
)
SPACE = np.dtype(
    [
        ("sim", SIMULATION),
        ("found", ADVANTAGES),
        ("stopping", CHOICE),
        ("payoffs", hindsight.PAYOFFS),
        ("luck", surprises.SURPRISES),
        ("holder", _HOLDER),
        ("second", _HOLDER),  # for american exercise
    ],
    align=True,
)


@loop
def run_block(space: Record, model: Model, stream: Stream, rules: Array) -> None:
    sim = space.sim
    if model.even:
        evenly.settle(sim, model, stream)
    paths.start(sim, model, stream)
    exercising.hold_all(space.holder.stops)
    exercising.hold_all(space.second.stops)
    for i in range(BLOCK):
        space.payoffs.best[i] = 0
    if model.at_jumps:
        exercising.at_jumps(space, model, stream, rules)
    elif model.dates == 1 and model.jumps:
        undated.follow_jumps(sim, model, stream, space.payoffs, space.luck)
    else:
        exercising.on_dates(space, model, stream, rules)
    _settle(space, space.holder, model)
    if model.anytime:
        _settle(space, space.second, model)
        _extrapolate(space.holder, space.second)


@loop
def _settle(space: Record, holder: Record, model: Model) -> None:
    """Each path's payoffs and controls, in double precision."""
    p, stops, out, controls = space.sim.paths, holder.stops, holder.out, holder.controls
    maturity, sigma, sign = model.maturity, model.sigma, model.sign
    discount = math.exp(-model.rate * maturity)
    mean = discount * expected_payoff(model, model.x0, maturity)
    _weigh(p, holder, model)
    for i in range(BLOCK):
        x_shadow = shadow_trend(model, maturity) + sigma * p.w[i]
        european = discount * _cut_off_payoff(model, x_shadow + p.gain[i])
        best, weight = hindsight.best_of(space.payoffs.best[i], european), out.weight[i]
        controls[1, i] = weight * discount * payoff(sign, exp64(x_shadow)) - mean
        out.premium[i], out.value[i] = -weight * european, weight * best
        out.share[i] = 1.0 if best > 0 else 0.0
    if model.dates > 1:
        for i in range(BLOCK):
            early, t = stops.share[i] > 0, maturity * stops.share[i]
            x_shadow = shadow_trend(model, t) + stops.noise[i]
            value = exp64(-model.rate * t) * _cut_off_payoff(model, x_shadow + stops.gain[i])
            shadow = discount * expected_payoff(model, x_shadow, maturity - t)
            control = holder.stop_weight[i] * shadow - mean
            out.value[i] = pick(early, holder.stop_weight[i] * value, out.value[i])
            out.share[i] = pick(early, stops.share[i], out.share[i])
            controls[0, i] = control if early else controls[1, i]
    else:
        for i in range(BLOCK):
            controls[0, i] = controls[1, i]
            controls[6, i] = out.weight[i] * space.luck.of_jumps[i]
            controls[7, i] = out.weight[i] * space.luck.of_prices[i]
    for i in range(BLOCK):  # the tilted paths are those that pay, so W is centred on them
        out.premium[i] += out.value[i]
        t, weight = stops.step_share[i], 2 - holder.stop_weight[i]
        w = (stops.w[i] - model.tilt * maturity * t) * (1 / math.sqrt(maturity))
        controls[2, i] = weight * w
        controls[3, i] = weight * (w * w - t)
        controls[4, i] = weight * w * (w * w - 3 * t)
        controls[5, i] = weight * (w * w * (w * w - 6 * t) + 3 * t * t)


@inline
def _cut_off_payoff(model: Model, x: float) -> Real:
    return payoff(model.sign, exp64(smaller(x, np.float64(model.ceiling))))


@loop
def _weigh(p: Record, holder: Record, model: Model) -> None:
    """Stop the remaining paths at maturity, and weigh every path then and when it stopped."""
    stops, out = holder.stops, holder.out
    for i in range(BLOCK):
        held = stops.held[i] != 0
        stops.w[i] = pick(held, p.w[i], stops.w[i])
        stops.share[i] = pick(held, 0.0, stops.share[i])
        stops.step_share[i] = pick(held, 1.0, stops.step_share[i])
        holder.stop_weight[i] = out.weight[i] = 1.0
    if model.tilt:
        for i in range(BLOCK):
            t = model.maturity * stops.step_share[i]
            holder.stop_weight[i] = path_weight(model, stops.w[i], t)
            out.weight[i] = path_weight(model, p.w[i], model.maturity)
        for i in range(BLOCK):
            p.weight[i] = out.weight[i]


@loop
def _extrapolate(holder: Record, second: Record) -> None:
    """Add the correction of `american` to each path, and leave it in place of the second holder's
    value. The controls are combined in the same way, so their means stay 0.
    """
    for i in range(BLOCK):
        second.out.value[i] = EXTRAPOLATION * (holder.out.value[i] - second.out.value[i])
        holder.out.value[i] += second.out.value[i]
        holder.out.premium[i] += second.out.value[i]
    for n in range(CONTROLS):
        for i in range(BLOCK):
            second.controls[n, i] = EXTRAPOLATION * (holder.controls[n, i] - second.controls[n, i])
            holder.controls[n, i] += second.controls[n, i]
