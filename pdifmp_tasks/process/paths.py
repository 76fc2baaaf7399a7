"""A block of PDifMP paths, advanced one time step at a time by thinning (the paper's Algorithm 1).

Each step first draws the Brownian increment, which fixes where a path ends unless it jumps.
Knowing both ends gives a tight bound on the jump rate in between. A path spends an exponential
*clock* at that rate; where the clock runs out it has a candidate, whose price is drawn from the
Brownian bridge and accepted as a jump with probability rate / bound. A jump tilts the rest of the
bridge. Nothing is discretised, and W on the grid is the same whatever the parameters.

Few paths have a candidate in any one step, so they are gathered into a dense list and resolved
together, in rounds, until none is left.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy import uint32 as u32

from pdifmp_tasks.compiled.intrinsics import list_flagged
from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, kernel, lanes, loop
from pdifmp_tasks.compiled.random import (
    BROWNIAN,
    CANDIDATES,
    Stream,
    draw,
    exponential,
    laplace,
    normal_pair,
    uniform,
)
from pdifmp_tasks.compiled.vectormath import exp32, larger, pick, smaller
from pdifmp_tasks.process.model import (
    Model,
    bound_reach,
    jump_rate,
    jump_rate_bound,
    new_excess_drift,
    payoff,
    shadow_trend,
)
from pdifmp_tasks.workload import BLOCK, MAX_CANDIDATES

HALF = BLOCK // 2
"""Under antithetic sampling, path HALF + i mirrors every draw of path i, and takes the tilt."""

_RUNAWAY_GAIN = f32(1e6)

# fmt: off
PATHS = lanes(
    BLOCK,
    w="f4", gain="f4", drift="f4",  # W, and the gain and excess drift of model.py
    x="f4", s="f4",                 # log price and price at the end of the step
    x_start="f4",                   # log price at its start
    bound="f4", clock="f4", due="u4",
    candidates="u4", jumps="u4", breaches="u4",
    best="f4",                      # best discounted payoff at a jump so far
    stayed="f4",                    # probability of not having passed 3 S0
    weight="f4",                    # of the whole path: 1, unless the pricer tilts it
)
ROUND = lanes(
    BLOCK,
    lane="u4", index="u4",          # which path, and which of its candidates
    x_now="f4", left="f4",          # log price at the last candidate, and the time still to go
    x="f4", s="f4", drift="f4", bound="f4", clock="f4",
    words=("u4", 4), normal="f4", coin="f4", laplace="f4", next_clock="f4",
    gained="f4", value="f4", jumped="u4", due="u4",
    again="u4",                     # the entries that go into the next round
)
# fmt: on
SIMULATION = np.dtype([("paths", PATHS), ("round", ROUND)], align=True)
CHOICE = lanes(BLOCK, flags="u4", chosen="u4")
"""Room for `list_flagged` to pick some of a block's paths."""


class TooManyJumpsError(RuntimeError):
    def __str__(self) -> str:
        return (
            f"a path met more than {MAX_CANDIDATES:,} thinning candidates; "
            "lower eta, lambda0, sigma or maturity"
        )


@loop
def start(sim: Record, model: Model, stream: Stream) -> None:
    p = sim.paths
    s0 = exp32(f32(model.x0))
    for i in range(BLOCK):
        p.w[i] = p.gain[i] = p.drift[i] = p.best[i] = f32(0)
        p.jumps[i] = p.breaches[i] = p.candidates[i] = u32(0)
        p.x[i] = model.x0
        p.s[i] = s0
        p.stayed[i] = p.weight[i] = 1
        sim.round.lane[i] = i
        sim.round.index[i] = 0
    if model.jumps:
        draw_for_candidates(sim.round, model, stream, np.int64(BLOCK))  # type: ignore[arg-type]
        for i in range(BLOCK):
            p.clock[i] = sim.round.next_clock[i]


@loop
def advance(sim: Record, model: Model, stream: Stream, step: int) -> None:
    """Move every path to the end of `step`, counted from 1."""
    due = begin_step(sim, model, stream, step)
    while due:
        resolve_candidates(sim, model, stream, step, due)
        due = still_due(sim, due)
    _note_passages(sim.paths, model)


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
    """Move the paths as if none jumped, list in `lane` those that might, and count them."""
    p, c = sim.paths, sim.round
    dt, sigma = f32(model.maturity / model.steps), f32(model.sigma)
    trend = f32(shadow_trend(model, model.maturity * step / model.steps))
    _move_brownian(sim, model, stream, step, np.sqrt(dt))
    if not model.jumps:
        for i in range(BLOCK):
            p.x_start[i] = p.x[i]
            p.x[i] = trend + sigma * p.w[i]
            p.s[i] = exp32(p.x[i])
        return 0

    for i in range(BLOCK):
        x_start = p.x_start[i] = p.x[i]
        p.gain[i] = pick(x_start >= model.ceiling, _RUNAWAY_GAIN, p.gain[i] + p.drift[i] * dt)
        p.x[i] = trend + sigma * p.w[i] + p.gain[i]
        p.bound[i], p.s[i] = p.s[i], exp32(p.x[i])
    s_calm = exp32(model.calm_level)
    for i in range(BLOCK):  # until now, `bound` has held the price at the start of the step
        bound = p.bound[i] = jump_rate_bound(model, p.bound[i], p.s[i], s_calm)
        p.due[i], p.clock[i] = _spend_clock(model, p.clock[i], bound * dt, p.x_start[i], p.x[i])
    count: int = list_flagged(p.due, BLOCK, c.lane)
    for j in range(count):
        i = c.lane[j]
        c.x_now[j], c.x[j], c.drift[j], c.left[j] = p.x_start[i], p.x[i], p.drift[i], dt
        c.bound[j], c.clock[j], c.index[j] = p.bound[i], p.clock[i], p.candidates[i] + u32(1)
    return count


@inline
def _spend_clock(model: Model, clock: Real, hazard: Real, x_from: Real, x_to: Real) -> Real:
    """Whether a path needs attention before the step ends, and its clock for whatever is next."""
    due = ((clock < hazard) | (x_to > bound_reach(model, x_from))) & (x_from < model.ceiling)
    return due, clock if due else clock - hazard


@loop
def resolve_candidates(sim: Record, model: Model, stream: Stream, step: int, count: int) -> None:
    """Take each listed path to its next candidate, or to where its bound needs renewing."""
    p, c = sim.paths, sim.round
    if c.index[0] > MAX_CANDIDATES:
        raise TooManyJumpsError
    whole_vectors = (count + 15) & ~15
    draw_for_candidates(c, model, stream, whole_vectors)
    breached = _thin(c, model, whole_vectors)
    for j in range(count):
        i = c.lane[j]
        p.x[i], p.s[i], p.drift[i], p.clock[i] = c.x[j], c.s[j], c.drift[j], c.clock[j]
        p.candidates[i] = c.index[j]
        p.gain[i] += c.gained[j]
        p.jumps[i] += c.jumped[j] & 1
    if breached:
        for j in range(count):
            p.breaches[c.lane[j]] += c.jumped[j] >> 1
    if model.hindsight:
        t_end, rate = f32(model.maturity * step / model.steps), f32(model.rate)
        for j in range(whole_vectors):
            c.value[j] *= exp32(rate * (c.left[j] - t_end))
        for j in range(count):
            p.best[c.lane[j]] = larger(p.best[c.lane[j]], c.value[j])


@loop
def still_due(sim: Record, count: int) -> int:
    """Shorten the list to the paths that have another candidate in this step."""
    c = sim.round
    kept: int = list_flagged(c.due, count, c.again)
    for j in range(kept):
        i = c.again[j]
        c.lane[j], c.index[j] = c.lane[i], c.index[i] + u32(1)
        c.x_now[j], c.x[j], c.left[j], c.drift[j] = c.x_now[i], c.x[i], c.left[i], c.drift[i]
        c.bound[j], c.clock[j] = c.bound[i], c.clock[i]
    return kept


@loop
def _thin(c: Record, model: Model, count: int) -> bool:
    """Returns whether the rate breached its bound anywhere; `jumped` is 3, not 1, where it did."""
    sigma, sign, any_breach = f32(model.sigma), f32(model.sign), False
    s_calm, s_ceiling = exp32(model.calm_level), exp32(model.ceiling)
    for j in range(count):
        x_from, x_to, left, bound = c.x_now[j], c.x[j], c.left[j], c.bound[j]
        reach = bound_reach(model, x_from)
        covered = (reach - x_from) / (x_to - x_from) if x_to > reach else f32(1)
        arrival = c.clock[j] / (bound * left)
        is_candidate = arrival < covered
        share = smaller(arrival, covered)
        left_after = left * (f32(1) - share)
        x = x_from + share * (x_to - x_from) + sigma * np.sqrt(share * left_after) * c.normal[j]
        c.x_now[j], c.left[j], c.due[j] = x, left_after, is_candidate
    for j in range(count):
        x, left, bound, is_candidate = c.x_now[j], c.left[j], c.bound[j], c.due[j] != 0
        s = exp32(x)
        intensity = jump_rate(model, s)
        jumped = is_candidate & (c.coin[j] * bound < intensity)
        drift = new_excess_drift(model, s, c.laplace[j]) if jumped else c.drift[j]
        gained = _RUNAWAY_GAIN if x >= model.ceiling else (drift - c.drift[j]) * left
        exercisable = is_candidate if model.exercise_at_candidates else jumped
        c.value[j] = payoff(sign, smaller(s, s_ceiling)) if exercisable else f32(0)
        breach = is_candidate & (intensity > bound)
        any_breach |= breach
        c.jumped[j] = u32(3) if breach else u32(jumped)
        c.drift[j], c.gained[j] = drift, gained
        c.x[j] += gained
        c.s[j] = exp32(c.x[j])
        c.bound[j] = jump_rate_bound(model, s, c.s[j], s_calm)
        c.due[j], c.clock[j] = _spend_clock(model, c.next_clock[j], c.bound[j] * left, x, c.x[j])
    return any_breach


@loop
def _move_brownian(sim: Record, model: Model, stream: Stream, step: int, root_dt: Real) -> None:
    """One Philox counter moves four paths, and under antithetic sampling their four mirrors."""
    _move_half(sim, stream, step, root_dt, 0)
    if model.antithetic:
        tilted = f32(model.tilt * model.maturity * step / model.steps)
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
def draw_for_candidates(c: Record, model: Model, stream: Stream, count: int) -> None:
    """The four variates of each listed path's next candidate, from one Philox counter."""
    own = u32(HALF - 1 if model.antithetic else BLOCK - 1)
    for j in range(count):
        words = draw(stream, CANDIDATES, c.lane[j] & own, c.index[j])
        c.words[0, j], c.words[1, j], c.words[2, j], c.words[3, j] = words
    for j in range(count):
        coin, mark, wait = c.words[1, j], c.words[2, j], c.words[3, j]
        # A uniform takes only a word's top 23 bits; the three low bytes make the normal's angle.
        angle = u32((coin << 24) | ((mark & 0xFF) << 16) | ((wait & 0xFF) << 8))
        normal = normal_pair(c.words[0, j], angle)[0]
        mirrored = c.lane[j] > own
        flip = u32(0xFFFFFFFF) if mirrored else u32(0)
        c.normal[j] = -normal if mirrored else normal
        c.coin[j] = uniform(coin ^ flip)
        c.laplace[j] = laplace(mark ^ flip)
        c.next_clock[j] = exponential(wait ^ flip)


@loop
def _note_passages(p: Record, model: Model) -> None:
    """Account for passing 3 S0 within the step, by the law of a Brownian bridge's maximum."""
    barrier = f32(model.x0 + math.log(3))
    variance = f32(model.sigma**2 * model.maturity / model.steps + 1e-30)
    near = barrier - f32(3) * np.sqrt(variance)
    any_near = False
    for i in range(BLOCK):
        any_near |= larger(p.x_start[i], p.x[i]) > near
    if any_near:
        for i in range(BLOCK):
            room = larger(barrier - p.x_start[i], f32(0)) * larger(barrier - p.x[i], f32(0))
            stayed = p.stayed[i] * (f32(1) - exp32(room * (f32(-2) / variance)))
            p.stayed[i] = stayed if stayed > f32(1e-10) else f32(0)
