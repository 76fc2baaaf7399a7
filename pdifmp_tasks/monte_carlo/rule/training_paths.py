"""The paths that an exercise rule is fitted on: where they start, and the record kept of them.

A rule is a function of the state, so training paths may start anywhere as long as they then follow
the model. They start scattered through the money, whether or not the contract's own paths often
get there. Some start at later knots, since the drift may pull the first ones away.

A call's paths are drawn under the share's measure, which gives W a drift of sigma. What a path
earns is then bounded in shares, where it would otherwise rest on a few that rose far.
"""

import math

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, loop
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.compiled.vectormath import clip, exp32, larger, log32, pick, smaller
from pdifmp_tasks.monte_carlo.pilot import Outlook
from pdifmp_tasks.process import jump_rate, thinning
from pdifmp_tasks.process import stepper as paths
from pdifmp_tasks.process.dynamics import Model, shadow_trend
from pdifmp_tasks.process.jump_law import new_excess_drift
from pdifmp_tasks.workload import BLOCK

_LATE = 0.1, 0.7  # the least and the most blocks that start at later knots, as a share
_SCATTER = 0.5  # the least mean depth of a start, and its spread, in the spread at maturity
_NEAREST = 3  # the narrowest scatter, in one date's spread: the boundary may lie that near

W, DRIFT, GAIN, JUMPS = range(4)
"""The rows kept of a block at each knot. With no jumps there is only the first, and the last, which
counts those since the knot before, is only for exercise at jumps.
"""

# Where a block starts: its knot; the median depth of the contract's own paths at that time; the
# widest spread of its depths; and the logarithm of the factor by which the narrowest is smaller.
START = np.dtype([("knot", "i8"), ("usual", "f8"), ("spread", "f8"), ("narrowing", "f8")])


def walk_of(model: Model) -> Model:
    """The model that training paths follow. With no jumps W holds their scatter, which a mirror
    image would undo.
    """
    lifted = model.mu0 + model.sigma**2 if model.sign > 0 else model.mu0
    return model._replace(tilt=0.0, mu0=lifted, antithetic=model.jumps)


def choose_starts(model: Model, outlook: Outlook, rules: Array, blocks: int) -> Array:
    """In order of their knots."""
    starts = np.zeros(blocks, START)
    # Feedback may spread the paths faster than diffusion would, but not the boundary.
    diffused = outlook.spread[0] * math.sqrt(model.maturity / (outlook.times[0] + 1e-300))
    spread = min(outlook.spread[-1], diffused)
    late = round(blocks * np.clip(1 - _staying_power(outlook), *_LATE)) if blocks > 1 else 0
    starts["knot"][blocks - late :] = np.arange(1, late + 1) * (len(rules) - 1) // (late + 1)
    times = model.maturity * rules["share"][starts["knot"]]
    lift = model.sigma * np.sqrt(outlook.times) * outlook.brownian * outlook.spread
    usual = outlook.depth + lift if model.sign > 0 else outlook.depth
    starts["usual"] = np.interp(times, [0, *outlook.times], [model.sign * model.x0, *usual])
    starts["spread"] = _SCATTER * spread
    one_date = diffused / math.sqrt(model.dates)
    starts["narrowing"] = math.log(np.clip(_NEAREST * one_date / (spread + 1e-300), 1e-3, 1))
    return starts


def _staying_power(outlook: Outlook) -> float:
    """1 if paths merely diffuse, and near 0 if the drift pulls them back, apart or away."""
    variances = outlook.spread**2 / (outlook.times + 1e-300) + 1e-100
    growth = variances[-1] / variances[0]
    retreat = max(outlook.depth[0] - outlook.depth[-1], 0) / (outlook.spread[-1] + 1e-100)
    return float(min(growth, 1 / growth, math.exp(-0.5 * retreat**2)))


@loop
def record_block(
    sim: Record, model: Model, stream: Stream, start: Record, rules: Array, history: Array
) -> None:
    """Simulate a block from its start, and keep its state at each knot in history[knot]."""
    p = sim.paths
    _scatter(sim, model, stream, model.maturity * rules[start.knot].share, start)
    for knot in range(start.knot, len(rules)):
        if knot > start.knot:
            paths.advance_dates(sim, model, stream, rules[knot - 1].date, rules[knot].date)
        saved = history[knot]
        for i in range(BLOCK):
            saved[W, i] = p.w[i]
        if model.jumps:
            for i in range(BLOCK):
                saved[DRIFT, i] = p.drift[i]
            for i in range(BLOCK):
                saved[GAIN, i] = p.gain[i]
        if model.at_jumps:
            for i in range(BLOCK):
                saved[JUMPS, i], p.jumps[i] = p.jumps[i], 0


@inline
def _drift_on_arrival(model: Model, t: Real, x: Real, wait: Real, normal: Real, mark: Real) -> Real:
    """That of a path whose last jump was on a Brownian bridge from S0 to the log price x.

    A path starts further off than any would be at time t, and stands for those that get there
    later. So the journey takes as long as is likely, which leaves room for jumps near S0 too.
    """
    x0, sigma, maturity = f32(model.x0), f32(model.sigma), f32(model.maturity)
    years = clip(((x - x0) / (sigma + f32(1e-15))) ** 2, t, maturity)
    rate = jump_rate.at_price(model.jump_rate, exp32(f32(0.5) * (x + x0)))
    ago = wait / (rate * years + f32(1e-30))  # as a share of the journey
    share = smaller(ago, f32(1))
    aside = sigma * np.sqrt(years * share * (f32(1) - share)) * normal
    then = exp32(x + (x0 - x) * share + aside)
    return pick(ago < 1, new_excess_drift(model.jump_law, then, mark), f32(0))


@loop
def _scatter(sim: Record, model: Model, stream: Stream, t: float, start: Record) -> None:
    """Each path gets a price in the money, and a drift that it might have arrived there with."""
    p, drawn = sim.paths, sim.round
    paths.start(sim, model, stream)
    thinning.draw_for_candidates(sim, model, stream, np.int64(BLOCK))  # type: ignore[arg-type]
    sign, trend, sigma = f32(model.sign), f32(shadow_trend(model, t)), f32(model.sigma)
    depth, narrowing = f32(start.usual), f32(start.narrowing)
    for i in range(BLOCK):
        spread = f32(start.spread) * exp32(narrowing * f32(i % 64 / 64) ** 2)
        p.x[i] = sign * abs(larger(depth, spread) + spread * drawn.normal[i])
    if model.jumps:
        for i in range(BLOCK):
            # Its own normal has placed it, and its `next_clock` times its first jump.
            variates = -log32(drawn.coin[i]), drawn.normal[BLOCK - 1 - i], drawn.mark[i]
            p.drift[i] = _drift_on_arrival(model, f32(t), p.x[i], *variates)
            p.gain[i] = p.x[i] - trend
    else:  # W is all that is kept, so it takes the offset, as far as any path could go
        farthest = f32(12 * math.sqrt(model.maturity))
        for i in range(BLOCK):
            p.w[i] = clip((p.x[i] - trend) / (sigma + f32(1e-30)), -farthest, farthest)
    for i in range(BLOCK):
        p.x[i] = trend + sigma * p.w[i] + p.gain[i]
        p.s[i] = exp32(p.x[i])
