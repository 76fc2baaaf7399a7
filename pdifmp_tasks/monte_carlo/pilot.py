"""The pilot run: a first look at where a cell's paths go, which decides where to spend the others.

One block of paths is enough to tell how far off the money is. It has a seed of its own, so what
follows from it is the same at every seed, and moves smoothly from cell to cell.
"""

from typing import NamedTuple

import numpy as np

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.compiled.random import PILOT, Stream
from pdifmp_tasks.process.dynamics import Process, trend
from pdifmp_tasks.process.observations import GAIN, W
from pdifmp_tasks.process.simulator import Simulator

_LOOKS = np.array([1 / 64, 1 / 16, *np.arange(1, 9) / 8])  # These are shares of the maturity.
_WIDEST = 60.0  # The kernels' exponential levels off at this log price.
_MEDIAN, _TWO_SIGMA = BLOCK // 2, round(0.02275 * BLOCK)  # Ranks, from the most in the money.


class Pilot(NamedTuple):
    """The paths' log moneyness, sign x log(S / K), at a few times. It is positive in the money.

    Its paths pay no dividends, which would leave a low price far from lognormal and say nothing of
    the high ones that carry a call. Instead, the dividends so far are added to K.
    """

    times: Array
    moneyness: Array  # Its median.
    deviation: Array  # Its standard deviation, judged by the tail on the side of the money.
    correlation: Array  # Its correlation with W.
    jumps: float  # The mean number of jumps up to maturity.


def run_pilot(process: Process, sign: float) -> Pilot:
    diffusion, times = process.diffusion, process.schedule.times
    # The small allowance keeps a time that is one of the looks from being passed over by rounding.
    looks = np.searchsorted(times, (1 - 1e-12) * times[-1] * _LOOKS)
    falls = np.flatnonzero(process.schedule.is_ex_date)
    falls = np.append(falls[:1], falls[-1:])  # The money may be nearest beside the first or last.
    schedule = process.schedule.observing(np.concatenate([looks, falls, np.maximum(falls - 1, 1)]))
    unpaid = schedule._replace(is_ex_date=np.zeros(len(times), bool))
    simulator = Simulator(process._replace(schedule=unpaid))
    states = np.empty((len(schedule.events), GAIN + 1, BLOCK), np.float32)
    simulator.start(Stream(0, PILOT, 0))
    simulator.advance(states)
    w = states[:, W].astype(float)
    x = trend(diffusion, schedule.events)[:, None] + diffusion.sigma * w + states[:, GAIN]
    x = np.clip(x, -_WIDEST, min(float(diffusion.ceiling), _WIDEST))
    moneyness = sign * (x - np.log1p(float(diffusion.dividend) * schedule.periods[:, None]))
    ranked = -np.sort(-moneyness)
    high, median, low = (ranked[:, n] for n in (_TWO_SIGMA, _MEDIAN, -_TWO_SIGMA))
    deviation = (high - median) / 2
    # The moves are clipped, since runaway paths would swamp the correlation.
    reach = 1.5 * np.minimum(high - median, median - low)[:, None]
    moves = np.clip(moneyness - median[:, None], -reach, reach)
    moves -= moves.mean(axis=1, keepdims=True)
    size = np.sqrt((moves * moves).sum(axis=1) * (w * w).sum(axis=1))
    correlation = (moves * w).sum(axis=1) / np.maximum(size, 1e-300)
    jumps = float(simulator.lane("jumps").mean())
    return Pilot(schedule.events, median, deviation, correlation, jumps)
