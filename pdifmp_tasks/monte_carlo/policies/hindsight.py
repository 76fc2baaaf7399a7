"""The paper's Algorithm 4, the method `pdifmp`: each path earns its best discounted payoff.

Its dates are the path's jumps and maturity, and never time 0. Under the `paper` convention every
thinning candidate is one too, which is what the paper's tables imply. The best is known only
afterwards, so no holder could earn it.
"""

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Real, Record, inline, lanes
from pdifmp_tasks.compiled.vectormath import exp32, larger, pick, smaller
from pdifmp_tasks.process import thinning
from pdifmp_tasks.process.dynamics import Model, payoff
from pdifmp_tasks.workload import BLOCK

PAYOFFS = lanes(BLOCK, best="f4", offered="f4")
"""Discounted: each path's best at a jump so far, and that of each entry of a round."""


@inline
def keep_best(c: Record, model: Model, t_end: Real, count: int, payoffs: Record) -> None:
    """Lines 3 to 9, for the candidates of one round."""
    sign, rate, s_ceiling = f32(model.sign), f32(model.rate), exp32(model.ceiling)
    for j in range(thinning.whole_vectors(count)):
        is_date = pick(model.exercise_at_candidates, c.arrived[j], c.jumped[j]) != 0
        value = pick(is_date, payoff(sign, smaller(c.s_now[j], s_ceiling)), f32(0))
        payoffs.offered[j] = value * exp32(rate * (c.left[j] - t_end))  # equation (6)
    for j in range(count):
        payoffs.best[c.lane[j]] = larger(payoffs.best[c.lane[j]], payoffs.offered[j])


@inline
def best_of(at_jumps: Real, at_maturity: float) -> Real:
    """Line 10."""
    return larger(np.float64(at_jumps), at_maturity)
