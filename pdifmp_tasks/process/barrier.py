"""The probability that a path has stayed below 3 S0, for the variable `share_above_3s0`.

A Brownian bridge of variance v, whose ends lie a and b below a barrier, touches it with probability
exp(-2 a b / v) by the reflection principle. A step counts as one bridge, although a jump bends
it a little. Where one step is the option's whole life, each leg between two candidates is one.
"""

import math

from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.jit import Real, Record, inline, loop
from pdifmp_tasks.compiled.vectormath import exp32, larger
from pdifmp_tasks.process.dynamics import Diffusion

_OUT_OF_REACH = 3.0  # So many deviations below the barrier, a bridge touches it once in 7e7.


@inline
def _level(diffusion: Diffusion) -> Real:
    return f32(diffusion.x0 + math.log(3))


@inline
def _clearance(level: Real, x_from: Real, x_to: Real) -> Real:
    return larger(level - x_from, f32(0)) * larger(level - x_to, f32(0))


@inline
def _still_below(so_far: Real, clearance: Real, variance: Real) -> Real:
    below = so_far * (f32(1) - exp32(f32(-2) * clearance / larger(variance, f32(1e-30))))
    return below if below > f32(1e-10) else f32(0)


@loop
def check_legs(block: Record, diffusion: Diffusion, count: int) -> None:
    """As far as the candidates of a round."""
    p, c, level = block.paths, block.round, _level(diffusion)
    for j in range(count):
        i = c.path[j]
        variance = f32(diffusion.sigma**2) * (p.years_unchecked[i] - c.left[j])
        clearance = _clearance(level, p.x_start[i], c.x_now[j])
        if clearance <= f32(_OUT_OF_REACH**2) * variance:
            p.below_barrier[i] = _still_below(p.below_barrier[i], clearance, variance)
        p.x_start[i], p.years_unchecked[i] = c.x_now[j], c.left[j]


@loop
def check_rest_of_step(p: Record, diffusion: Diffusion, years: float) -> None:
    level, any_near = _level(diffusion), False
    near = level - f32(_OUT_OF_REACH * diffusion.sigma * math.sqrt(years))
    for i in range(BLOCK):
        any_near |= larger(p.x_start[i], p.x[i]) > near
    if any_near:
        for i in range(BLOCK):
            variance = f32(diffusion.sigma**2) * p.years_unchecked[i]
            clearance = _clearance(level, p.x_start[i], p.x[i])
            p.below_barrier[i] = _still_below(p.below_barrier[i], clearance, variance)
