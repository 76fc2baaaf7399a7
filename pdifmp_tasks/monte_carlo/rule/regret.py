"""How much less one exercise rule earns than another, without the noise of pricing both.

Were the better rule optimal, the other would lose exactly the better one's advantage at each date
where they decide differently, on the paths that it still holds. Few paths measure that well.
"""

import math

import numpy as np

from pdifmp_tasks.compiled.jit import Array, Record, allocate, kernel, lanes, loop
from pdifmp_tasks.compiled.llvm.intrinsics import list_flagged
from pdifmp_tasks.compiled.random import PILOT, Stream
from pdifmp_tasks.monte_carlo.rule.decision import ADVANTAGES, nearest_knot
from pdifmp_tasks.monte_carlo.rule.occasions import weigh
from pdifmp_tasks.monte_carlo.rule.surface import is_unfitted
from pdifmp_tasks.process import paths
from pdifmp_tasks.process.block import CHOICE, SIMULATION
from pdifmp_tasks.process.model import Model, path_weight
from pdifmp_tasks.workload import BLOCK

_SPACE = np.dtype(
    [
        ("sim", SIMULATION),
        ("disputed", CHOICE),
    ],
    align=True,
)
_SIDE = np.dtype([("found", ADVANTAGES), ("paths", lanes(BLOCK, held="u4"))], align=True)


def regret(model: Model, seed: int, rules: Array, rough: Array, blocks: int) -> float:
    """In strikes, for a holder who meets the knots of `rules`: what `rough` loses if they are
    right, or what they lose if it is, whichever is more. A fit can fail on any number of paths.
    """
    losses = np.zeros(2)
    _sum_losses(allocate(_SPACE), allocate(_SIDE, 2), model, seed, rules, rough, blocks, losses)
    return float(losses.max()) / (blocks * BLOCK)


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
    space = spaces[0]
    p = space.sim.paths
    for block in range(blocks):
        stream, date, knot = Stream(seed, PILOT, block), np.int64(0), np.int64(0)
        paths.start(space.sim, model, stream)
        for side in range(2):
            sides[side].paths.held[:] = 1
        for rule in rules[:-1]:
            paths.advance_dates(space.sim, model, stream, date, rule.date)  # type: ignore[arg-type]
            date = rule.date
            knot = nearest_knot(rough, knot, date)  # type: ignore[arg-type, assignment]
            both = rule, rough[knot]
            for side in range(2):
                weigh(sides[side].found, p, model, both[side], float(rule.stride))
            for i in range(BLOCK):
                p.jumps[i] = 0
            for side in range(2):
                losses[side] += _loss_at(space, sides, model, date, side, both[1 - side])


@loop
def _loss_at(
    space: Record, sides: Array, model: Model, date: int, side: int, judge: Record
) -> float:
    """What one side's rule loses at a date, if the other side's, `judge`, is right."""
    own, other = sides[side].found.value, sides[1 - side].found.value
    held, disputed = sides[side].paths.held, space.disputed
    for i in range(BLOCK):
        stops = own[i] > 0
        disputed.flags[i] = held[i] & (stops != (other[i] > 0))
        held[i] &= not stops
    # A knot with too few points to fit has no opinion, and may be losing what the other sees.
    stakes = own if is_unfitted(judge.freedom) else other
    total, t = 0.0, model.maturity * date / model.dates
    for j in range(list_flagged(disputed.flags, BLOCK, disputed.chosen)):
        i = disputed.chosen[j]
        total += abs(stakes[i]) * path_weight(model, space.sim.paths.w[i], t)
    return total * math.exp(-model.rate * t)
