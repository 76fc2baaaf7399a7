"""How much less one exercise rule earns than another, without the noise of pricing both.

Were the better rule optimal, the other would lose exactly the better one's advantage at each date
where they decide differently, on the paths that it still holds. Few paths measure that well.
"""

import math

import numpy as np

from pdifmp_tasks import paths
from pdifmp_tasks.exercise_rule import ADVANTAGES, nearest_knot, weigh_exercise
from pdifmp_tasks.intrinsics import list_flagged
from pdifmp_tasks.jit import Array, Record, allocate, kernel, lanes, loop
from pdifmp_tasks.model import Model, path_weight
from pdifmp_tasks.random import PILOT, Stream
from pdifmp_tasks.surface import is_unfitted
from pdifmp_tasks.workload import BLOCK

_SPACE = np.dtype(
    [
        ("sim", paths.SIMULATION),
        ("better", ADVANTAGES),
        ("rough", ADVANTAGES),
        ("disputed", paths.CHOICE),
        ("paths", lanes(BLOCK, held="u4")),
    ],
    align=True,
)


def regret(model: Model, seed: int, rules: Array, rough: Array, blocks: int) -> float:
    """What `rough` loses against `rules`, in strikes, for a holder who meets the latter's knots."""
    return _sum_regret(allocate(_SPACE), model, seed, rules, rough, blocks) / (blocks * BLOCK)


@kernel
def _sum_regret(
    spaces: Array, model: Model, seed: int, rules: Array, rough: Array, blocks: int
) -> float:
    space, total = spaces[0], 0.0
    for block in range(blocks):
        stream, date, knot = Stream(seed, PILOT, block), np.int64(0), np.int64(0)
        paths.start(space.sim, model, stream)
        space.paths.held[:] = 1
        for rule in rules[:-1]:
            paths.advance_dates(space.sim, model, stream, date, rule.date)  # type: ignore[arg-type]
            date = rule.date
            knot = nearest_knot(rough, knot, date)  # type: ignore[arg-type, assignment]
            total += _regret_at(space, model, rule, rough[knot])
    return total


@loop
def _regret_at(space: Record, model: Model, rule: Record, rough: Record) -> float:
    p, held, disputed = space.sim.paths, space.paths.held, space.disputed
    stride = float(rule.stride)
    weigh_exercise(space.better, p, model, rule, stride)
    weigh_exercise(space.rough, p, model, rough, stride)
    for i in range(BLOCK):
        stops = space.rough.value[i] > 0
        disputed.flags[i] = held[i] & (stops != (space.better.value[i] > 0))
        held[i] &= not stops
    # A knot with too few points to fit has no opinion, and may be losing what the other sees.
    stakes = space.rough.value if is_unfitted(rule.freedom) else space.better.value
    total, t = 0.0, model.maturity * rule.date / model.dates
    for j in range(list_flagged(disputed.flags, BLOCK, disputed.chosen)):
        i = disputed.chosen[j]
        total += abs(stakes[i]) * path_weight(model, p.w[i], t)
    return total * math.exp(-model.rate * t)
