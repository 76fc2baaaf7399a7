"""The jumps within one step, by thinning (Lewis and Shedler, 1979; Ogata, 1981): lines 3, 8 and 10
of the paper's Algorithm 1.

A step's Brownian increment is drawn first, which fixes where a path ends unless it jumps. Knowing
both ends gives a tight *bound* on the jump rate in between. A path spends a unit exponential
*clock* at that rate, as equations (2) and (3) would with the bound for the rate. Where the clock
runs out the path has a *candidate*, whose price is drawn from the Brownian bridge, and which is
accepted as a jump with probability rate / bound. A jump's new drift moves the end of the bridge.

Few paths have a candidate in any one step, so they are gathered into a dense list. A *round*
resolves the next candidate of each, and rounds follow until none is left.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import uint32 as u32

from pdifmp_tasks import jumps
from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.jit import Real, Record, inline, loop, whole_vectors
from pdifmp_tasks.compiled.llvm.intrinsics import list_flagged
from pdifmp_tasks.compiled.plain import JumpModel
from pdifmp_tasks.compiled.vectormath import clip, exp32, larger, pick, smaller
from pdifmp_tasks.declaration import Scales
from pdifmp_tasks.jumps.properties import names_that_scale
from pdifmp_tasks.process.dynamics import Diffusion, Sampling

MAX_CANDIDATES = 1_000_000
"""On one path. After so many a cell fails, so that none can hang."""

BOUND_MARGIN = 3.0
"""A Brownian bridge of length dt strays c sqrt(dt) above its chord with probability
exp(-2 c^2). For c = 3 that is 1.5e-8, and about 1e-10 that a candidate sees it happen."""

RUNAWAY_GAIN = f32(1e6)
"""What a path is given once it has passed the ceiling, so that it never returns."""

_MAX_RISE = 0.5  # One bound covers this rise in log price, so a steep path wastes few candidates.
_STEEPEST = f32(1e20)  # This limit on a drift only keeps the gain finite.


class TooManyJumpsError(RuntimeError):
    def __str__(self) -> str:
        of_rate = ", ".join(sorted(names_that_scale(jumps.IN_USE, Scales.RATE)))
        return (
            f"a path met more than {MAX_CANDIDATES:,} thinning candidates; "
            f"lower {of_rate}, sigma or maturity"
        )


class Step(NamedTuple):
    """What thinning needs to know of one step, in single precision."""

    years: Real
    sigma: Real
    ceiling: Real
    margin: Real  # The bound holds for prices within this factor of the bridge's ends.
    renewal_level: Real
    renewal_price: Real
    fixed_bound: Real


class _Bridge(NamedTuple):
    """What is left of a path's step: from one log price to another, in some years."""

    x_from: Real
    x_to: Real
    years: Real


@inline
def step_of(diffusion: Diffusion, sampling: Sampling, years: float) -> Step:
    margin = f32(math.exp(smaller(BOUND_MARGIN * diffusion.sigma * math.sqrt(years), 20.0)))
    level, sigma = sampling.renewal_level, f32(diffusion.sigma)
    return Step(
        f32(years), sigma, diffusion.ceiling, margin, level, exp32(level), sampling.fixed_bound
    )


@loop
def list_due(block: Record, model: JumpModel, step: Step) -> int:
    """List the paths that may have a candidate in the step just begun, and count them."""
    p, c = block.paths, block.round
    for i in range(BLOCK):
        bound = p.bound[i] = _bound(model, step, p.s_start[i], p.s[i])
        bridge = _Bridge(p.x_start[i], p.x[i], step.years)
        p.due[i], p.clock[i] = _spend_clock(step, bridge, bound, p.clock[i])
    count: int = list_flagged(p.due, BLOCK, c.path)
    for j in range(count):
        i = c.path[j]
        c.x_now[j], c.x[j], c.drift[j] = p.x_start[i], p.x[i], p.drift[i]
        c.bound[j], c.clock[j], c.index[j] = p.bound[i], p.clock[i], p.candidates[i]
    for j in range(whole_vectors(count)):
        c.left[j], c.index[j] = step.years, c.index[j] + u32(1)
    return count


@loop
def resolve_round(block: Record, model: JumpModel, step: Step, count: int) -> None:
    """Take each listed path to its next candidate, or to where its bound needs renewing."""
    p, c = block.paths, block.round
    if c.index[0] > MAX_CANDIDATES:
        raise TooManyJumpsError
    _move_to_candidates(c, step, whole_vectors(count))
    _accept_or_reject(c, model, step, whole_vectors(count))
    any_breach = False
    for j in range(count):
        any_breach |= c.breached[j] != 0
    for j in range(count):
        i = c.path[j]
        p.x[i], p.s[i], p.drift[i], p.clock[i] = c.x[j], c.s[j], c.drift[j], c.clock[j]
        p.candidates[i] = c.index[j]
        p.gain[i] += c.gained[j]
        p.jumps[i] += c.jumped[j]
    if any_breach:
        for j in range(count):
            p.breaches[c.path[j]] += c.breached[j]


@loop
def keep_due(c: Record, count: int) -> int:
    """Shorten the list to the paths that have another candidate in this step, and count them."""
    kept: int = list_flagged(c.due, count, c.kept)
    for j in range(kept):
        i = c.kept[j]
        c.path[j], c.index[j], c.left[j] = c.path[i], c.index[i], c.left[i]
        c.x_now[j], c.x[j], c.drift[j] = c.x_now[i], c.x[i], c.drift[i]
        c.bound[j], c.clock[j] = c.bound[i], c.clock[i]
    for j in range(whole_vectors(kept)):
        c.index[j] += u32(1)
    return kept


@inline
def new_drift(model: JumpModel, s: Real, mark: Real) -> Real:
    return clip(f32(model.new_drift(s, mark)), -_STEEPEST, _STEEPEST)


@inline
def _move_to_candidates(c: Record, step: Step, count: int) -> None:
    for j in range(count):
        bridge = _Bridge(c.x_now[j], c.x[j], c.left[j])
        # As shares of the bridge, these are where the clock runs out and how far the bound holds.
        arrival, covered = c.clock[j] / (c.bound[j] * bridge.years), _covered(step, bridge)
        share = smaller(arrival, covered)
        left = c.left[j] = bridge.years * (f32(1) - share)
        chord = bridge.x_from + share * (bridge.x_to - bridge.x_from)
        deviation = c.deviation[j] = step.sigma * np.sqrt(share * left)
        c.x_now[j] = chord + deviation * c.normal[j]
        c.arrived[j], c.old_bound[j], c.old_drift[j] = arrival < covered, c.bound[j], c.drift[j]


@inline
def _accept_or_reject(c: Record, model: JumpModel, step: Step, count: int) -> None:
    """Short loops overlap their passes, where one long one would wait on itself."""
    for j in range(count):
        s = c.s_now[j] = exp32(c.x_now[j])
        rate, bound, arrived = f32(model.jump_rate(s)), c.bound[j], c.arrived[j] != 0
        c.jumped[j] = arrived & (c.acceptance[j] * bound < rate)
        c.jump_rate[j], c.breached[j] = rate, arrived & (rate > bound)
    for j in range(count):
        c.proposal[j] = new_drift(model, c.s_now[j], c.mark[j])
    for j in range(count):
        x, left, drift = c.x_now[j], c.left[j], pick(c.jumped[j] != 0, c.proposal[j], c.drift[j])
        gained = pick(x >= step.ceiling, RUNAWAY_GAIN, (drift - c.drift[j]) * left)
        rest = _Bridge(x, c.x[j] + gained, left)
        s_end = exp32(rest.x_to)
        bound = _bound(model, step, c.s_now[j], s_end)
        c.drift[j], c.gained[j], c.x[j], c.s[j], c.bound[j] = drift, gained, rest.x_to, s_end, bound
        c.due[j], c.clock[j] = _spend_clock(step, rest, bound, c.next_clock[j])


@inline
def _bound(model: JumpModel, step: Step, s_from: Real, s_to: Real) -> Real:
    """A bound on the jump rate along a bridge, as far as `_reach`."""
    reach = larger(s_from, step.renewal_price) * f32(math.exp(_MAX_RISE))
    top = smaller(larger(s_from, s_to), reach) * step.margin
    bottom = smaller(s_from, s_to) * (f32(1) / step.margin)
    return pick(step.fixed_bound > 0, step.fixed_bound, f32(model.rate_bound(bottom, top)))


@inline
def _reach(step: Step, bridge: _Bridge) -> Real:
    """The log price at which the chord of a rising bridge leaves its bound behind."""
    return larger(bridge.x_from, step.renewal_level) + f32(_MAX_RISE)


@inline
def _covered(step: Step, bridge: _Bridge) -> Real:
    reach = _reach(step, bridge)
    rise = bridge.x_to - bridge.x_from
    return (reach - bridge.x_from) / rise if bridge.x_to > reach else f32(1)


@inline
def _spend_clock(step: Step, bridge: _Bridge, bound: Real, clock: Real) -> tuple[Real, Real]:
    """Whether a path needs attention before the step ends, and its clock for whatever is next."""
    hazard, outruns = bound * bridge.years, bridge.x_to > _reach(step, bridge)
    alive = bridge.x_from < step.ceiling  # A runaway keeps its clock, which splitting may reuse.
    due = ((clock < hazard) | outruns) & alive
    return due, pick(due | (not alive), clock, clock - hazard)
