"""How much less one exercise rule earns than another, without the noise of pricing both.

Were the better rule optimal, the other would lose exactly the better one's advantage at each chance
where they decide differently, on the paths that it still holds. Few paths measure that well.
"""

import math
from statistics import fmean

import numpy as np

from pdifmp_tasks.compiled.jit import Array, Real, Record, allocate, inline, kernel, lanes, loop
from pdifmp_tasks.compiled.llvm.intrinsics import list_flagged
from pdifmp_tasks.compiled.random import PILOT, Stream
from pdifmp_tasks.monte_carlo.rule.at_jumps import weigh_jumps
from pdifmp_tasks.monte_carlo.rule.decision import ADVANTAGES, nearest_knot, weigh_exercise
from pdifmp_tasks.monte_carlo.rule.surface import UNFITTED, is_unfitted
from pdifmp_tasks.process import stepper as paths
from pdifmp_tasks.process import thinning
from pdifmp_tasks.process.block import CHOICE, SIMULATION
from pdifmp_tasks.process.dynamics import Model, path_weight, step_share
from pdifmp_tasks.workload import BLOCK

_SPACE = np.dtype(
    [
        ("sim", SIMULATION),
        ("disputed", CHOICE),
    ],
    align=True,
)
_SIDE = np.dtype([("found", ADVANTAGES), ("paths", lanes(BLOCK, held="u4"))], align=True)
_NEARBY = (-0.35, -0.12, 0.12, 0.35)  # starts about S0, in the spread of the log price
_Both = tuple[Array, Array]  # the better rules, and the rough ones


def regret(model: Model, seed: int, rules: Array, rough: Array, blocks: int) -> float:
    """In strikes: what `rough` loses if `rules` are right, or what they lose if it is, whichever is
    more. A fit can fail on any number of paths.
    """
    losses, rough = np.zeros(2), _with_an_opinion(rough, rules)
    _sum_losses(allocate(_SPACE), allocate(_SIDE, 2), model, seed, rules, rough, blocks, losses)
    return float(losses.max()) / (blocks * BLOCK)


def regret_nearby(
    model: Model, seed: int, rules: Array, rough: Array, blocks: int, spread: float
) -> float:
    """The mean regret of paths that start about S0, within a third of the log price's `spread`.

    Where a rule exercises at once, all rests on one decision, and two rules that are both wrong
    there agree. How far they disagree nearby shows how well either knows its boundary.
    """
    starts = (model._replace(x0=model.x0 + offset * min(spread, 1)) for offset in _NEARBY)
    some = math.ceil(blocks / len(_NEARBY))
    return fmean(regret(start, seed, rules, rough, some) for start in starts)


def _with_an_opinion(rough: Array, rules: Array) -> Array:
    """Two knots that are both unfitted would agree to hold. The rough one then exercises wherever
    the carry is positive, so that all of the carry counts as lost.
    """
    nearest = np.abs(rough["date"][:, None] - rules["date"][:-1]).argmin(axis=1)
    unfitted = [each["freedom"]["coefficients"][:, 0] == UNFITTED for each in (rough, rules)]
    eager = rough.copy()
    eager["freedom"]["coefficients"][unfitted[0] & unfitted[1][nearest]] = 0
    return eager


@kernel
def _sum_losses(
    spaces: Array,
    sides: Array,
    model: Model,
    seed: int,
    rules: Array,
    rough: Array,
    blocks: int,
    losses: Array,
) -> None:
    for block in range(blocks):
        stream = Stream(seed, PILOT, block)
        paths.start(spaces[0].sim, model, stream)
        for side in range(2):
            sides[side].paths.held[:] = 1
        if model.at_jumps:
            _at_jumps(spaces[0].sim, sides, model, stream, (rules, rough), losses)
        else:
            _at_knots(spaces[0], sides, model, stream, (rules, rough), losses)


@loop
def _at_knots(
    space: Record, sides: Array, model: Model, stream: Stream, both: _Both, losses: Array
) -> None:
    """For a holder who meets the knots of the better rule. For american exercise that is all."""
    (rules, rough), p = both, space.sim.paths
    date, knot = np.int64(0), np.int64(0)
    for rule in rules[:-1]:
        paths.advance_dates(space.sim, model, stream, date, rule.date)  # type: ignore[arg-type]
        date = rule.date
        knot = nearest_knot(rough, knot, date)  # type: ignore[arg-type, assignment]
        here, t = (rule, rough[knot]), model.maturity * rule.share
        for side in range(2):
            weigh_exercise(sides[side].found, p, model, here[side], float(rule.stride))
        for side in range(2):
            own, other = sides[side].found.value, sides[1 - side].found.value
            held, disputed = sides[side].paths.held, space.disputed
            for i in range(BLOCK):
                stops = own[i] > 0
                disputed.flags[i] = held[i] & (stops != (other[i] > 0))
                held[i] &= not stops
            for j in range(list_flagged(disputed.flags, BLOCK, disputed.chosen)):
                i = disputed.chosen[j]
                losses[side] += _loss(model, own[i], other[i], here[1 - side], p.w[i], t)


@loop
def _at_jumps(
    sim: Record, sides: Array, model: Model, stream: Stream, both: _Both, losses: Array
) -> None:
    for step in range(1, model.steps + 1):
        due = paths.begin_step(sim, model, stream, step)
        t = model.maturity * step_share(model, step)
        while due:
            thinning.resolve_round(sim, model, stream, due)
            here = (
                both[0][weigh_jumps(sides[0].found, sim.round, due, model, both[0], step)],
                both[1][weigh_jumps(sides[1].found, sim.round, due, model, both[1], step)],
            )
            for side in range(2):
                own, other = sides[side].found.value, sides[1 - side].found.value
                held, judge = sides[side].paths.held, here[1 - side]
                for j in range(due):
                    i, stops = sim.round.lane[j], own[j] > 0
                    if held[i] and stops != (other[j] > 0):
                        losses[side] += _loss(model, own[j], other[j], judge, sim.paths.w[i], t)
                    held[i] &= not stops
            due = thinning.still_due(sim, due)


@inline
def _loss(model: Model, own: Real, other: Real, judge: Record, w: Real, t: float) -> float:
    """The present value of deciding otherwise than the `judge`, whose advantage is `other`.

    A knot with too few points to fit has no opinion, and may be losing what its rival sees.
    """
    stake = own if is_unfitted(judge.freedom) else other
    return float(abs(stake) * path_weight(model, w, t) * math.exp(-model.rate * t))
