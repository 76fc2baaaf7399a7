"""Martingale control variates for the randomness of the jumps, for `european` and `pdifmp`.

Each thinning candidate brings a price x, a proposed drift M, and an acceptance J, which is 1 with
the probability p = rate / bound. What they differ by from their expectation, given the path so far
and W at the ends of all steps, is an *innovation*. A sum of innovations, each times a factor that
is known before it, is a martingale (Henderson and Glynn, 2002). The factors here are guesses of
what each innovation adds to the payoff, so a poor guess costs precision and never accuracy.

A jump would move the log price by m = (M - old drift) x the drift's expected life. The candidate's
antithetic twin has the same law, and its own p' and m'. So with a guess D of the payoff's slope in
the log price, the two controls are

    jump_innovations  = sum of  D (J m - (p m + p' m') / 2) + (J - p) f(x)
    price_innovations = sum of  f(x) - E f(x)

Here f(x) is the amount by which a payoff at x is expected to beat the path's best at other times.
It is 0 for `european`, whose jumps are no chances to be paid.
"""

from typing import Annotated

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK, HALF
from pdifmp_tasks.compiled.arguments import Doubles, Integers, Singles
from pdifmp_tasks.compiled.jit import (
    Array,
    Real,
    Record,
    Tuples,
    allocate,
    as_tuples,
    inline,
    kernel,
    lanes,
    loop,
    whole_vectors,
)
from pdifmp_tasks.compiled.vectormath import (
    clip,
    exp32,
    larger,
    mills_ratio32,
    normal_density32,
    pick,
    smaller,
)
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.outcomes import OUTCOMES
from pdifmp_tasks.process.block import ANCHORS, BLOCK_STATE
from pdifmp_tasks.process.dynamics import Diffusion, Process, trend
from pdifmp_tasks.process.observations import LOG, LOG_LENGTH
from pdifmp_tasks.process.quasi_random import anchor_time, next_anchor
from pdifmp_tasks.process.simulator import Simulator, Stretch

# fmt: off
_PATHS = lanes(
    BLOCK,
    gbm_best=("f4", ANCHORS + 1),  # The coupled GBM's best discounted payoff from each anchor on.
    scratch="f4",
    jump_sum="f4", price_sum="f4",  # The two controls so far.
)
_ENTRIES = lanes(
    LOG_LENGTH,
    gbm_best="f4",                  # The path's own, from the next anchor on.
    to_beat="f4",                   # A guess of the path's best payoff at other times.
    jump_excess="f4",               # J - p.
    scale="f4", lead="f4", variance="f4",  # f is scale x E max(N(lead + sign dx, variance), 0).
    jump_term="f4", price_term="f4",
)
# fmt: on

_GUESS_ERROR = f32(0.7)  # That of `to_beat`, in standard deviations of the price between two jumps.


def applies_to(process: Process) -> bool:
    """The guesses look ahead to W at the anchors, which only Sobol points settle in advance."""
    return process.diffusion.jumps and process.sampling.sobol


class Innovations:
    """It follows the blocks of a simulator that logs its candidates."""

    def __init__(self, simulator: Simulator, option: Contract, paid_at_jumps: bool) -> None:
        self._blocks, self._paid_at_jumps = simulator.blocks, paid_at_jumps
        self._paths, self._entries = allocate(_PATHS), allocate(_ENTRIES)
        self._terms = as_tuples(simulator.process.diffusion, option)
        self._times = simulator.process.schedule.times
        # After a step, a path can next be paid at about this anchor.
        steps = np.arange(len(self._times))
        self._next_paid = np.where(paid_at_jumps, next_anchor(self._times, steps), ANCHORS)
        self._started = False

    def add(self, stretch: Stretch, best_before: Array) -> None:
        """`best_before` has, for each entry, its path's best payoff at earlier candidates."""
        _add(
            self._paths, self._entries, stretch.logs, stretch.entries, best_before, self._blocks,
            self._terms, self._times, self._next_paid, self._started, self._paid_at_jumps,
        )  # fmt: skip
        self._started = True

    def finish(self, outcomes: Array) -> None:
        """Write the block's controls, and be ready for the next block."""
        _write(outcomes, self._paths)
        self._started = False


@kernel
def _add(
    paths: Annotated[Array, _PATHS],
    entries: Annotated[Array, _ENTRIES],
    logs: Annotated[Array, LOG],
    count: int,
    best_before: Singles,
    blocks: Annotated[Array, BLOCK_STATE],
    terms: Annotated[Tuples, Diffusion, Contract],
    times: Doubles,
    next_paid: Integers,
    started: bool,
    paid_at_jumps: bool,
) -> None:
    diffusion, option = Diffusion(*terms[0]), Contract(*terms[1])
    own, e, log = paths[0], entries[0], logs[0]
    if not started:
        _start(own, blocks[0].sobol.w, diffusion, option, times, next_paid)
    for j in range(count):
        e.gbm_best[j] = own.gbm_best[next_paid[log.step[j]], log.path[j]]
    for j in range(count):
        e.to_beat[j] = best_before[j]
    _set_drift_terms(e, log, whole_vectors(count), option)
    if paid_at_jumps:
        _set_price_terms(e, log, whole_vectors(count), diffusion, option)
        for j in range(count):
            own.price_sum[log.path[j]] += e.price_term[j]
    for j in range(count):
        own.jump_sum[log.path[j]] += e.jump_term[j]


@loop
def _start(
    own: Record,
    drawn: Array,
    diffusion: Diffusion,
    option: Contract,
    times: Array,
    next_paid: Array,
) -> None:
    """`drawn` is W at the anchors. The payoffs go on below 0, to show how far off the money is."""
    sigma = f32(diffusion.sigma)
    for i in range(BLOCK):
        own.jump_sum[i] = own.price_sum[i] = f32(0)
        own.gbm_best[ANCHORS, i] = f32(-1e30)
    later = ANCHORS
    for step in range(len(times) - 1, 0, -1):
        anchor = next_paid[step]
        if anchor == later and step < len(times) - 1:
            continue
        t = anchor_time(times, anchor)
        start, shifted = f32(trend(diffusion, t)), f32(diffusion.drift_shift * t)
        factor = f32(option.sign) * exp32(f32(-option.rate * t))
        for i in range(HALF):
            own.scratch[i], own.scratch[HALF + i] = drawn[anchor, i], shifted - drawn[anchor, i]
        for i in range(BLOCK):
            own.scratch[i] = factor * (exp32(start + sigma * own.scratch[i]) - f32(1))
        for i in range(BLOCK):
            own.scratch[i] = larger(own.scratch[i], own.gbm_best[later, i])
        for i in range(BLOCK):
            own.gbm_best[anchor, i] = own.scratch[i]
        later = anchor


@inline
def _life(years_left: Real, jump_rate: Real) -> Real:
    """About how long a drift acts: until the next jump or maturity, whichever is sooner."""
    return years_left / (f32(1) + years_left * jump_rate)


@loop
def _set_drift_terms(e: Record, log: Record, count: int, option: Contract) -> None:
    """The gain moves the coupled GBM's payoff by about the price times itself. Moves of the log
    price are limited to 1, so that a few steep drifts cannot carry the control's variance.
    """
    sign, one = f32(option.sign), f32(1)
    for j in range(count):
        years_left, gbm_best = f32(option.maturity) - log.time[j], e.gbm_best[j]
        life = _life(years_left, log.middle_rate[j])
        gain = log.gain[j] + log.old_drift[j] * life
        later = gbm_best + (gbm_best + sign) * clip(gain, -one, one)
        slope = pick(later > e.to_beat[j], later + sign, f32(0))
        per_bound = pick(log.arrived[j] != 0, one / log.old_bound[j], f32(0))
        chance = smaller(log.jump_rate[j] * per_bound, one)
        twin_chance = smaller(log.twin_rate[j] * per_bound, one)
        move = clip((log.proposal[j] - log.old_drift[j]) * life, -one, one)
        twin_move = clip((log.twin_proposal[j] - log.old_drift[j]) * life, -one, one)
        jumped = pick(log.jumped[j] != 0, one, f32(0))
        expected_move = f32(0.5) * (chance * move + twin_chance * twin_move)
        e.jump_term[j] = slope * (jumped * move - expected_move)
        e.jump_excess[j], e.to_beat[j] = jumped - chance, larger(later, e.to_beat[j])


@loop
def _set_price_terms(
    e: Record, log: Record, count: int, diffusion: Diffusion, option: Contract
) -> None:
    """The payoff's lead over `to_beat` is taken to be normal, and linear in the log price.

    Three short loops overlap their passes, where one long one would wait on itself.
    """
    sign, highest = f32(option.sign), exp32(diffusion.ceiling)
    for j in range(count):
        expected = smaller(log.middle_s[j], highest)
        discount = exp32(f32(-option.rate) * log.time[j])
        life = _life(f32(option.maturity) - log.time[j], log.middle_rate[j])
        # A put moves by no more than its strike, or a few runaway prices would carry the mean.
        scale = e.scale[j] = discount * (expected if sign > 0 else smaller(expected, f32(1)))
        e.variance[j] = (_GUESS_ERROR * f32(diffusion.sigma) * life) ** 2 * log.middle_rate[j]
        e.lead[j] = (discount * sign * (expected - f32(1)) - e.to_beat[j]) / scale
    for j in range(count):
        lead = e.lead[j] + sign * log.deviation[j] * log.normal[j]
        f = e.price_term[j] = e.scale[j] * _mean_excess(lead, e.variance[j])
        e.jump_term[j] += f * e.jump_excess[j]
    for j in range(count):
        mean = e.scale[j] * _mean_excess(e.lead[j], e.variance[j] + log.deviation[j] ** 2)
        e.price_term[j] = pick(log.arrived[j] != 0, e.price_term[j] - mean, f32(0))


@inline
def _mean_excess(mean: Real, variance: Real) -> Real:
    """E max(X, 0) for a normal X: Bachelier's formula."""
    deviation = np.sqrt(variance + f32(1e-14))
    z = smaller(abs(mean) / deviation, f32(10))
    return larger(mean, f32(0)) + deviation * normal_density32(z) * (f32(1) - z * mills_ratio32(z))


@kernel
def _write(outcomes: Annotated[Array, OUTCOMES], paths: Annotated[Array, _PATHS]) -> None:
    out, own = outcomes[0], paths[0]
    for i in range(BLOCK):
        out.jump_innovations[i] = out.weight[i] * own.jump_sum[i]
        out.price_innovations[i] = out.weight[i] * own.price_sum[i]
