"""A first look at where a cell's paths go, which decides where to spend the others.

One block of paths is enough to tell how far off the money is. It has a seed of its own, so what
follows from it is the same at every seed, and moves smoothly from cell to cell.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.compiled.jit import Array, allocate
from pdifmp_tasks.compiled.random import SCOUTING, Stream
from pdifmp_tasks.process import stepper as paths
from pdifmp_tasks.process.block import SIMULATION
from pdifmp_tasks.process.dynamics import Model, step_share
from pdifmp_tasks.workload import BLOCK

_LOOKS = np.array([1 / 64, 1 / 16, *np.arange(1, 9) / 8])  # as shares of the maturity
_WIDEST = 60.0  # in log price, where single precision ends
_MEDIAN, _TWO_SIGMA = BLOCK // 2, round(0.02275 * BLOCK)  # ranks, from the deepest path

# In standard deviations of the log price. A payoff's centre of mass lies about 0.7 beyond the
# strike. Nearer than the first of _TILTING, plain antithetic pairs do better; the tilt is phased in
# up to the second; and past the third the value is below 1e-16 of the strike.
_BEYOND, _TILTING, _FARTHEST = 0.7, (1.2, 2.2), 8.0


class Outlook(NamedTuple):
    """The paths at a few times. Their *depth* is how far the log price is in the money."""

    times: Array
    depth: Array  # the median
    spread: Array  # a standard deviation, from the tail on the side of the money
    brownian: Array  # the correlation of depth with W
    jumps: float  # the mean number by maturity


def scout(model: Model) -> Outlook:
    shares = np.array([step_share(model, step) for step in range(model.steps + 1)])
    steps = np.unique(np.searchsorted(shares, _LOOKS))
    x, w = np.empty((2, len(steps), BLOCK))
    sims, stream = allocate(SIMULATION), Stream(0, SCOUTING, 0)
    p, by_step = sims["paths"][0], model._replace(dates=model.steps)
    for look, (since, step) in enumerate(pairwise([0, *steps.tolist()])):
        paths.advance_block(sims, by_step, stream, since, step)
        x[look], w[look] = p["x"][:BLOCK], p["w"][:BLOCK]
    jumps = float(p["jumps"][:BLOCK].mean())
    x = np.clip(x, -_WIDEST, min(model.ceiling, _WIDEST))
    ranked = -np.sort(-model.sign * x)
    deep, middle, shallow = (ranked[:, n] for n in (_TWO_SIGMA, _MEDIAN, -_TWO_SIGMA))
    spread = (deep - middle) / 2
    # Clipped, since runaway paths would swamp the moments.
    reach = np.minimum(2 * spread, middle - shallow)[:, None] * 1.5
    moved = np.clip(model.sign * x - middle[:, None], -reach, reach)
    moved -= moved.mean(axis=1, keepdims=True)
    size = np.sqrt((moved * moved).sum(axis=1) * (w * w).sum(axis=1))
    brownian = (moved * w).sum(axis=1) / np.maximum(size, 1e-300)
    return Outlook(model.maturity * shares[steps], middle, spread, brownian, jumps)


def choose_tilt(model: Model, outlook: Outlook) -> float:
    """The drift of W that takes paths to where the payoff is, or 0 if they go there anyway.

    Were depth and W jointly normal, it would be the mean of W / t over paths weighted by their
    payoff, at the time when the money is nearest.
    """
    distances = -outlook.depth / np.maximum(outlook.spread, 1e-12)
    at = int(distances.argmin()) if model.dates > 1 or model.hindsight else -1
    aim = float(distances[at]) + _BEYOND
    if model.sign > 0 and outlook.spread[-1] > aim:  # a call's payoff grows with the price
        at, aim = -1, float(outlook.spread[-1])
    phased = min(aim, _FARTHEST) * float(np.interp(aim, _TILTING, (0, 1)))
    years = float(outlook.times[at]) + 1e-300
    tilt = phased * float(outlook.brownian[at]) / math.sqrt(years)
    most = _most_tilt(model, years, -float(outlook.depth[at]), outlook.jumps / model.maturity)
    return min(max(tilt, -most), most)


def _most_tilt(model: Model, years: float, distance: float, rate: float) -> float:
    """Beyond this, one large new drift is a likelier way into the money than more of W.

    Further tilt would fill the sample with paths that pay but carry little of the value, and so
    hide that the ones which do are missing. A drift that covers the distance d in a time t has a
    chance of exp(-d / (b t) - rate t), which is largest at t = sqrt(d / (b rate)). Its logarithm
    then falls by 1 / (b t) for each unit of d, and that of a tilted W by tilt / sigma.
    """
    b = float(model.jump_law.b)
    if not b or distance <= 0:
        return math.inf
    return model.sigma / (b * min(years, math.sqrt(distance / (b * rate + 1e-300))) + 1e-300)
