"""The jumps within one time step, by thinning: lines 3, 8 and 10 of the paper's Algorithm 1.

A step's Brownian increment is drawn first, which fixes where a path ends unless it jumps. Knowing
both ends gives a tight *bound* on the jump rate in between. A path spends an exponential *clock*
at that rate, which inverts the survival function of equations (2) and (3). Where the clock runs
out the path has a *candidate*, whose price is drawn from the Brownian bridge, and which is accepted
as a jump with probability rate / bound. A jump tilts the rest of the bridge.

Few paths have a candidate in any one step, so they are gathered into a dense list and resolved
together, in rounds, until none is left.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import uint32 as u32

from pdifmp_tasks.compiled.jit import Real, Record, inline, loop
from pdifmp_tasks.compiled.llvm.intrinsics import pack_flagged
from pdifmp_tasks.compiled.random import (
    CANDIDATES,
    Stream,
    draw,
    exponential,
    normal,
    normal_pair,
    uniform,
)
from pdifmp_tasks.compiled.vectormath import exp32, larger, pick, smaller
from pdifmp_tasks.process import jump_rate
from pdifmp_tasks.process.block import HALF
from pdifmp_tasks.process.dynamics import RUNAWAY_GAIN, Model
from pdifmp_tasks.process.jump_law import new_excess_drift, standard_mark
from pdifmp_tasks.workload import BLOCK, MAX_CANDIDATES

NORMAL, COIN, MARK, WAIT = range(4)
"""The random words of a candidate."""

MAX_RISE = 0.5
"""One bound covers a rise in log price of at most this, so a steep path wastes few candidates."""


class TooManyJumpsError(RuntimeError):
    def __str__(self) -> str:
        return (
            f"a path met more than {MAX_CANDIDATES:,} thinning candidates; "
            "lower eta, lambda0, sigma or maturity"
        )


class _Bridge(NamedTuple):
    """What is left of a path's step: from one log price to another, in some years."""

    x_from: Real
    x_to: Real
    years: Real


@loop
def list_due(sim: Record, model: Model, dt: Real) -> int:
    """List the paths that may have a candidate in the step just begun, and count them."""
    p, c, s_calm = sim.paths, sim.round, exp32(model.calm_level)
    for i in range(BLOCK):
        bound = p.bound[i] = _bound(model, p.s_start[i], p.s[i], s_calm)
        bridge = _Bridge(p.x_start[i], p.x[i], dt)
        p.due[i], p.clock[i] = _spend_clock(model, bridge, bound, p.clock[i])
    known = p.x_start, p.x, p.drift, p.bound, p.clock, p.candidates
    listed = c.x_now, c.x, c.drift, c.bound, c.clock, c.index
    count: int = pack_flagged(p.due, BLOCK, (p.number, *known), (c.lane, *listed))
    for j in range(whole_vectors(count)):
        c.left[j], c.index[j] = dt, c.index[j] + u32(1)
    return count


@loop
def resolve_round(sim: Record, model: Model, stream: Stream, count: int) -> None:
    """Take each listed path to its next candidate, or to where its bound needs renewing."""
    p, c = sim.paths, sim.round
    if c.index[0] > MAX_CANDIDATES:
        raise TooManyJumpsError
    draw_for_candidates(sim, model, stream, count)
    _move_to_candidates(c, model, whole_vectors(count))
    any_breach = _accept_or_reject(c, model, whole_vectors(count))
    for j in range(count):
        i = c.lane[j]
        p.x[i], p.s[i], p.drift[i], p.clock[i] = c.x[j], c.s[j], c.drift[j], c.clock[j]
        p.candidates[i] = c.index[j]
        p.gain[i] += c.gained[j]
        p.jumps[i] += c.jumped[j]
    if any_breach:
        for j in range(count):
            p.breaches[c.lane[j]] += c.breached[j]


@loop
def still_due(sim: Record, count: int) -> int:
    """Shorten the list to the paths that have another candidate in this step."""
    c = sim.round
    carried = c.lane, c.index, c.x_now, c.x, c.left, c.drift, c.bound, c.clock
    kept: int = pack_flagged(c.due, count, carried, carried)
    for j in range(whole_vectors(kept)):
        c.index[j] += u32(1)
    return kept


@inline
def whole_vectors(count: int) -> int:
    """Rounded up to 16. Working on the spare entries is quicker than a loop for the remainder."""
    return (count + 15) & ~15


@inline
def _move_to_candidates(c: Record, model: Model, count: int) -> None:
    sigma = f32(model.sigma)
    for j in range(count):
        bridge = _Bridge(c.x_now[j], c.x[j], c.left[j])
        # As shares of the bridge: where the clock runs out, and how far the bound holds.
        arrival, covered = c.clock[j] / (c.bound[j] * bridge.years), _covered(model, bridge)
        chord, c.spread[j], c.left[j] = _along(bridge, smaller(arrival, covered), sigma)
        c.x_now[j] = chord + c.spread[j] * c.normal[j]
        c.arrived[j] = arrival < covered


@inline
def _accept_or_reject(c: Record, model: Model, count: int) -> bool:
    """Returns whether the rate breached its bound anywhere."""
    s_calm, any_breach = exp32(model.calm_level), False
    for j in range(count):
        x, left, bound, arrived = c.x_now[j], c.left[j], c.bound[j], c.arrived[j] != 0
        s = c.s_now[j] = exp32(x)
        rate = jump_rate.at_price(model.jump_rate, s)
        jumped, breached = arrived & (c.coin[j] * bound < rate), arrived & (rate > bound)
        c.jumped[j], c.breached[j] = jumped, breached
        any_breach |= breached

        offered = new_excess_drift(model.jump_law, s, c.mark[j])
        c.per_bound[j] = pick(arrived, f32(1) / bound, f32(0))
        c.turn[j], drift = offered - c.drift[j], pick(jumped, offered, c.drift[j])
        gained = RUNAWAY_GAIN if x >= model.ceiling else (drift - c.drift[j]) * left
        rest = _Bridge(x, c.x[j] + gained, left)
        s_end = exp32(rest.x_to)
        bound = _bound(model, s, s_end, s_calm)
        c.drift[j], c.gained[j], c.x[j], c.s[j], c.bound[j] = drift, gained, rest.x_to, s_end, bound
        c.due[j], c.clock[j] = _spend_clock(model, rest, bound, c.next_clock[j])
    return any_breach


@inline
def _along(bridge: _Bridge, share: Real, sigma: Real) -> tuple[Real, Real, Real]:
    """The log price's mean and spread at a share of a Brownian bridge, and the time then left."""
    left = bridge.years * (f32(1) - share)
    chord = bridge.x_from + share * (bridge.x_to - bridge.x_from)
    return chord, sigma * np.sqrt(share * left), left


@inline
def _bound(model: Model, s_from: Real, s_to: Real, s_calm: Real) -> Real:
    """A bound on the jump rate along a bridge, as far as `_reach`."""
    top = smaller(larger(s_from, s_to), larger(s_from, s_calm) * f32(math.exp(MAX_RISE)))
    bottom = smaller(s_from, s_to) * (f32(1) / model.bound_margin)
    return jump_rate.largest_between(model.bounding_rate, bottom, top * model.bound_margin)


@inline
def _reach(model: Model, bridge: _Bridge) -> Real:
    """The log price at which the chord of a rising bridge leaves its bound behind."""
    return larger(bridge.x_from, model.calm_level) + f32(MAX_RISE)


@inline
def _covered(model: Model, bridge: _Bridge) -> Real:
    reach = _reach(model, bridge)
    rise = bridge.x_to - bridge.x_from
    return (reach - bridge.x_from) / rise if bridge.x_to > reach else f32(1)


@inline
def _spend_clock(model: Model, bridge: _Bridge, bound: Real, clock: Real) -> tuple[Real, Real]:
    """Whether a path needs attention before the step ends, and its clock for whatever is next."""
    hazard, outruns = bound * bridge.years, bridge.x_to > _reach(model, bridge)
    due = ((clock < hazard) | outruns) & (bridge.x_from < model.ceiling)
    return due, clock if due else clock - hazard


@loop
def draw_for_candidates(sim: Record, model: Model, stream: Stream, listed: int) -> None:
    """The four variates of each listed path's next candidate: from one Philox counter, unless
    `evenly` has settled them.
    """
    count = whole_vectors(listed)
    c, own = sim.round, u32(HALF - 1 if model.antithetic else BLOCK - 1)
    settled, late = u32(model.even_candidates + model.even), 0
    for j in range(listed):
        late += c.index[j] >= settled
    if late < listed:
        for j in range(listed):
            candidate, pair = smaller(c.index[j], u32(model.even_candidates)), c.lane[j] & own
            for word in range(4):
                c.words[word, j] = sim.even.words[candidate, word, pair]
    for j in range(count if late else 0):
        words, is_late = (
            draw(stream, CANDIDATES, c.lane[j] & own, c.index[j]),
            c.index[j] >= settled,
        )
        c.words[0, j] = pick(is_late, u32(words[0]), c.words[0, j])
        c.words[1, j] = pick(is_late, u32(words[1]), c.words[1, j])
        c.words[2, j] = pick(is_late, u32(words[2]), c.words[2, j])
        c.words[3, j] = pick(is_late, u32(words[3]), c.words[3, j])
    if model.even:
        for j in range(count):
            c.normal[j] = normal(c.words[NORMAL, j])
    else:
        for j in range(count):
            coin, mark, wait = c.words[COIN, j], c.words[MARK, j], c.words[WAIT, j]
            # A uniform takes only a word's top 23 bits; the three low bytes make the angle.
            angle = u32((coin << 24) | ((mark & 0xFF) << 16) | ((wait & 0xFF) << 8))
            c.normal[j] = normal_pair(c.words[NORMAL, j], angle)[0]
    for j in range(count):
        mirrored = c.lane[j] > own
        flip = u32(0xFFFFFFFF) if mirrored else u32(0)
        c.normal[j] *= f32(-1) if mirrored else f32(1)
        c.coin[j] = uniform(c.words[COIN, j] ^ flip)
        c.mark[j] = standard_mark(c.words[MARK, j] ^ flip)
        c.next_clock[j] = exponential(c.words[WAIT, j] ^ flip)
