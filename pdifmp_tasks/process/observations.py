"""What the stepper writes down for others to read: states at events, and a log of candidates."""

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.jit import Array, Real, Record, inline_too, lanes, loop, whole_vectors
from pdifmp_tasks.compiled.plain import JumpModel
from pdifmp_tasks.compiled.vectormath import exp32
from pdifmp_tasks.process.dynamics import Diffusion, has_gain, trend
from pdifmp_tasks.process.thinning import new_drift

inline_too(trend)
inline_too(has_gain)

W, GAIN, DRIFT, JUMPS = range(4)
"""The rows of a block's *state* at an event. An array with fewer rows keeps only the first ones,
and W is enough where there is no gain. The last row counts the jumps so far.
"""

PRICES = lanes(BLOCK, x="f4", s="f4", drift="f4")
"""A state as a holder sees it: the log price, the price and the excess drift."""

LOG_LENGTH = 3 * BLOCK
# fmt: off
LOG = lanes(
    LOG_LENGTH,
    path="u4", step="u4",
    time="f4", left="f4",           # The candidate's time, and that from there to the step's end.
    x="f4", s="f4", gain="f4",      # The log price, the price and the gain at that time.
    w="f4",                         # W at the end of the step.
    arrived="u4", jumped="u4",      # The rest is as in the ROUND of block.py.
    normal="f4", deviation="f4",
    jump_rate="f4", old_bound="f4",
    old_drift="f4", proposal="f4",
    middle_s="f4", middle_rate="f4",  # The price and the rate, had its normal been 0.
    twin_rate="f4",                 # The rate and the proposal of the candidate's antithetic twin,
    twin_proposal="f4",             # which has the opposite normal and the mark 1 - u.
)
"""Thinning candidates. Those of any one path are in the order of their times."""
# fmt: on


@loop
def write_state(state: Array, p: Record) -> None:
    for row, lane in ((W, p.w), (GAIN, p.gain), (DRIFT, p.drift)):
        if row < len(state):
            for i in range(BLOCK):
                state[row, i] = lane[i]
    if len(state) > JUMPS:
        for i in range(BLOCK):
            state[JUMPS, i] = p.jumps[i]


@loop
def read_prices(prices: Record, diffusion: Diffusion, t: float, state: Array) -> None:
    """Where the state has no row for the drift, `prices.drift` is left as it was allocated: 0."""
    start, sigma = f32(trend(diffusion, t)), f32(diffusion.sigma)
    for i in range(BLOCK):
        prices.x[i] = start + sigma * state[W, i]
    if len(state) > DRIFT:
        for i in range(BLOCK):
            prices.x[i] += state[GAIN, i]
        for i in range(BLOCK):
            prices.drift[i] = state[DRIFT, i]
    for i in range(BLOCK):
        prices.s[i] = exp32(prices.x[i])


@loop
def write_round(log: Record, first: int, block: Record, model: JumpModel, end: Real) -> None:
    """Add the round that was just resolved to the log, from its entry `first` on."""
    p, c, count, step = block.paths, block.round, block.unresolved, np.uint32(block.step)
    for target, source in ((log.path, c.path), (log.arrived, c.arrived), (log.jumped, c.jumped)):
        _copy(target[first:], source, count)
    for target, source in (
        (log.left, c.left), (log.x, c.x_now), (log.normal, c.normal), (log.deviation, c.deviation),
        (log.jump_rate, c.jump_rate), (log.old_bound, c.old_bound), (log.old_drift, c.old_drift),
        (log.proposal, c.proposal), (log.s, c.s_now),
    ):  # fmt: skip
        _copy(target[first:], source, count)
    prices, rates = log.middle_s[first:], log.middle_rate[first:]
    for j in range(whole_vectors(count)):
        s = prices[j] = exp32(c.x_now[j] - c.deviation[j] * c.normal[j])
        rates[j] = model.jump_rate(s)
    rates, proposals = log.twin_rate[first:], log.twin_proposal[first:]
    for j in range(whole_vectors(count)):
        s = exp32(c.x_now[j] - f32(2) * c.deviation[j] * c.normal[j])
        rates[j], proposals[j] = model.jump_rate(s), new_drift(model, s, f32(1) - c.mark[j])
    steps, times, w, gains = log.step[first:], log.time[first:], log.w[first:], log.gain[first:]
    for j in range(count):
        w[j], gains[j] = p.w[c.path[j]], p.gain[c.path[j]]
    for j in range(whole_vectors(count)):
        steps[j], times[j] = step, end - c.left[j]
        gains[j] -= c.drift[j] * c.left[j]


@loop
def _copy(target: Array, source: Array, count: int) -> None:
    for j in range(whole_vectors(count)):
        target[j] = source[j]
