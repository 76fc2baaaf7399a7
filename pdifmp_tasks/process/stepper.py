"""A block of PDifMP paths, advanced one time step at a time: the paper's Algorithm 1.

Each step first moves every path as a geometric Brownian motion with its present drift, which is the
paper's Algorithm 2, and all there is to do if the drift never jumps. `thinning` then places the
jumps within the step. Nothing is discretised, and W on the grid is the same whatever the
parameters.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy import uint32 as u32

from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, kernel, loop
from pdifmp_tasks.compiled.random import BROWNIAN, Stream, draw, normal_pair
from pdifmp_tasks.compiled.vectormath import exp32, larger, pick
from pdifmp_tasks.process import schedule as time_grid
from pdifmp_tasks.process import thinning
from pdifmp_tasks.process.block import HALF, PARTS
from pdifmp_tasks.process.dynamics import (
    BOUND_MARGIN,
    RUNAWAY_GAIN,
    Model,
    shadow_trend,
    step_share,
)
from pdifmp_tasks.workload import BLOCK


@loop
def start(sim: Record, model: Model, stream: Stream) -> None:
    p = sim.paths
    s0 = exp32(f32(model.x0))
    for i in range(BLOCK):
        p.w[i] = p.gain[i] = p.drift[i] = f32(0)
        p.jumps[i] = p.breaches[i] = p.candidates[i] = u32(0)
        p.x[i] = model.x0
        p.s[i] = s0
        p.stayed[i] = p.weight[i] = 1
        p.leg[i] = model.maturity / model.steps
        p.number[i] = sim.round.lane[i] = i
        sim.round.index[i] = 0
    if model.jumps:
        thinning.draw_for_candidates(sim, model, stream, np.int64(BLOCK))  # type: ignore[arg-type]
        for i in range(BLOCK):
            p.clock[i] = sim.round.next_clock[i]


@loop
def advance(sim: Record, model: Model, stream: Stream, step: int) -> None:
    """Move every path to the end of `step`, counted from 1."""
    due = begin_step(sim, model, stream, step)
    while due:
        thinning.resolve_round(sim, model, stream, due)
        due = thinning.still_due(sim, due)
    end_step(sim, model)


@loop
def advance_dates(sim: Record, model: Model, stream: Stream, since: int, date: int) -> None:
    """Move every path from one exercise date to a later one. They are counted from 1."""
    stride = model.steps // model.dates
    for step in range(since * stride + 1, date * stride + 1):
        advance(sim, model, stream, step)


@kernel
def advance_block(sims: Array, model: Model, stream: Stream, since: int, date: int) -> None:
    """`advance_dates` from Python, for a caller that looks at the paths in between."""
    if since == 0:
        start(sims[0], model, stream)
    advance_dates(sims[0], model, stream, since, date)


@loop
def begin_step(sim: Record, model: Model, stream: Stream, step: int) -> int:
    """Move the paths as if none jumped, list those that might, and count them."""
    p = sim.paths
    since, until = step_share(model, step - 1), step_share(model, step)
    dt, sigma = f32(model.maturity * (until - since)), f32(model.sigma)
    trend = f32(shadow_trend(model, model.maturity * until))
    _move_brownian(sim, model, stream, step, since, until)
    for i in range(BLOCK if model.spans > 1 else 0):
        p.leg[i] = dt
    if not model.jumps:
        for i in range(BLOCK):
            p.x_start[i] = p.x[i]
            p.x[i] = trend + sigma * p.w[i]
            p.s[i] = exp32(p.x[i])
        return 0

    for i in range(BLOCK):
        p.x_start[i], p.s_start[i] = p.x[i], p.s[i]
        p.gain[i] = pick(p.x[i] >= model.ceiling, RUNAWAY_GAIN, p.gain[i] + p.drift[i] * dt)
        p.x[i] = trend + sigma * p.w[i] + p.gain[i]
        p.s[i] = exp32(p.x[i])
    return thinning.list_due(sim, model, dt)


@loop
def _move_brownian(
    sim: Record, model: Model, stream: Stream, step: int, since: float, until: float
) -> None:
    """One Philox counter moves four paths, and under antithetic sampling their four mirrors."""
    root_dt = np.sqrt(f32(model.maturity * (until - since)))
    if model.even:  # along the bridge to the end of this part
        part = (step * PARTS + model.steps - 1) // model.steps
        share = f32((until - since) / (step_share(model, part * model.steps // PARTS) - since))
        w, ends = sim.paths.w, sim.even.w[part]
        for i in range(HALF):
            w[i] += share * (ends[i] - w[i])
        root_dt *= np.sqrt(f32(1) - share)
    if root_dt:
        _move_half(sim, stream, step, root_dt, 0)
    if model.antithetic:
        tilted = f32(model.tilt * model.maturity * until)
        for i in range(HALF):
            sim.paths.w[HALF + i] = tilted - sim.paths.w[i]
    else:
        _move_half(sim, stream, step, root_dt, HALF)


@inline
def _move_half(sim: Record, stream: Stream, step: int, root_dt: Real, first: int) -> None:
    w, words, quarter = sim.paths.w, sim.round.words, HALF // 4
    for i in range(quarter):
        drawn = draw(stream, BROWNIAN, first + i, step)
        words[0, i], words[1, i], words[2, i], words[3, i] = drawn
    for i in range(quarter):
        a, b = normal_pair(words[0, i], words[1, i])
        c, d = normal_pair(words[2, i], words[3, i])
        w[first + i] += root_dt * a
        w[first + i + quarter] += root_dt * b
        w[first + i + 2 * quarter] += root_dt * c
        w[first + i + 3 * quarter] += root_dt * d


@loop
def end_legs(sim: Record, model: Model, count: int) -> None:
    """`end_step` as far as a round's candidates, for a step too long to pass for a bridge."""
    p, c, barrier = sim.paths, sim.round, f32(model.x0 + math.log(3))
    for j in range(count):
        i = c.lane[j]
        variance = f32(model.sigma**2) * (p.leg[i] - c.left[j])
        room = larger(barrier - p.x_start[i], f32(0)) * larger(barrier - c.x_now[j], f32(0))
        if room <= f32(BOUND_MARGIN**2) * variance:
            p.stayed[i] = _still_below(p.stayed[i], room, variance)
        p.x_start[i], p.leg[i] = c.x_now[j], c.left[j]


@inline
def _still_below(stayed: Real, room: Real, variance: Real) -> Real:
    stayed *= f32(1) - exp32(f32(-2) * room / larger(variance, f32(1e-30)))
    return stayed if stayed > f32(1e-10) else f32(0)


@loop
def end_step(sim: Record, model: Model) -> None:
    """Account for passing 3 S0 within the step, by the law of a Brownian bridge's maximum."""
    p, barrier = sim.paths, f32(model.x0 + math.log(3))
    longest = model.maturity / model.steps * (time_grid.LONGEST_SPAN if model.spans > 1 else 1.0)
    near = barrier - f32(BOUND_MARGIN * model.sigma * math.sqrt(longest))
    any_near = False
    for i in range(BLOCK):
        any_near |= larger(p.x_start[i], p.x[i]) > near
    if any_near:
        for i in range(BLOCK):
            room = larger(barrier - p.x_start[i], f32(0)) * larger(barrier - p.x[i], f32(0))
            p.stayed[i] = _still_below(p.stayed[i], room, f32(model.sigma**2) * p.leg[i])
