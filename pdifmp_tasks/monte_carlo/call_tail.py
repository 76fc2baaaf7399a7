"""Whether a call's value rests on a few extreme paths: one verdict for every method and seed.

No sample can say, since the paths in question are those it lacks. So a *probe* with a seed of its
own follows a block of weighted paths by splitting (Kahn and Harris, 1951). At each stage it copies
the highest and thins the rest, until they are spread evenly over the logarithm of their rarity. A
thousand paths then reach as far into the tail as 10^20 would.

A put pays at most its strike, and without jumps importance sampling reaches the whole tail, so only
calls with jumps are probed.
"""

import math
import time
from functools import lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.compiled.random import PILOT, Stream
from pdifmp_tasks.jumps.properties import rescaled_rate
from pdifmp_tasks.monte_carlo.importance_sampling import choose_shift
from pdifmp_tasks.monte_carlo.pilot import run_pilot
from pdifmp_tasks.process import stepper
from pdifmp_tasks.process.dynamics import Process, make_process, schedule_for
from pdifmp_tasks.process.schedule import equal_dates
from pdifmp_tasks.process.simulator import Simulator
from pdifmp_tasks.results import Tail

_RARE = 1e-5  # This is about one path among the default number.
# The share of the value that paths so rare may carry. A power tail passes it just after its
# variance becomes infinite, which is when standard errors start to mislead.
_MOST_SHARE = 5e-3
# In strikes. Rare paths that pay less are merely those of a far strike, which stderr allows for.
_LARGE_PAYOFF = 5
# The share from paths cut off at the ceiling. It is as arbitrary as the ceiling, so it must be
# below any error that a method reports.
_MOST_RUNAWAY = 1e-6
_NEGLIGIBLE = 1e-6  # In strikes. The shares of a smaller value are taken of this.
_BY_FAR = 30.0  # This factor is well beyond the probe's own noise.

_STAGES, _WEIGHED_EVERY = 24, 4
_MOST_JUMPS = 3000  # With so many, the drift follows its mean anyway.
_STEEP = 30.0  # A drift of this over the maturity sends a path on, up or down, at once.
# After each stage, path i stands for the slice of probability that ends at _RANKS[i]. It is picked
# at a place within that slice which follows the golden-ratio sequence.
_RANKS = np.concatenate(
    [np.geomspace(1e-20, 0.1, BLOCK - BLOCK // 8), np.linspace(0.1, 1, BLOCK // 8 + 1)[1:]]
)
_WIDTHS = np.diff(_RANKS, prepend=0)
_OFFSETS = np.arange(1, _STAGES * BLOCK + 1).reshape(_STAGES, BLOCK) * (math.sqrt(5) - 1) / 2 % 1


class Parts(NamedTuple):
    """The value of a call's payoff, and its parts from rare and from runaway paths, in strikes."""

    value: float
    rare: float
    runaway: float


def judge_tail(cell: Cell, strictness: float = 1.0) -> Tail:
    """`strictness` multiplies the parts that count against the call."""
    if not _is_probed(cell):
        return Tail.ORDINARY
    parts, of_one_drift, _ = _probed(cell)
    rare, runaway = strictness * parts.rare, strictness * parts.runaway
    cut_off = runaway > _MOST_RUNAWAY * max(parts.value, _NEGLIGIBLE)
    share = rare / parts.value if rare > _RARE * _LARGE_PAYOFF else 0.0
    if not cut_off and share + strictness * of_one_drift <= _MOST_SHARE:
        return Tail.ORDINARY
    return Tail.RUNAWAY if (cut_off and cell.feedback) or cell.infinite_growth else Tail.EXTREME


def judge_tails(cells: list[Cell]) -> list[Tail]:
    """Of cells that differ only in S0. Those between two that pass by far need no probe."""
    ends = min(cells), max(cells)
    if len(cells) > 2 and not any(judge_tail(end, _BY_FAR) for end in ends):
        return [Tail.ORDINARY] * len(cells)
    return [judge_tail(cell) for cell in cells]


def probe_seconds(cell: Cell) -> float:
    """The CPU time of the cell's probe, whether it is run now or was kept from another cell."""
    return _probed(cell)[2] if _is_probed(cell) else 0.0


def kernel_modules(cell: Cell) -> list[ModuleType]:
    return [stepper] if _is_probed(cell) else []


def _is_probed(cell: Cell) -> bool:
    return cell.option == "call" and cell.jumps and cell.maturity > 0


def _probed(cell: Cell) -> tuple[Parts, float, float]:
    return _measure(cell.held._replace(method="european"), type(cell.model))


@lru_cache(maxsize=64)
def _measure(cell: Cell, _kind: type) -> tuple[Parts, float, float]:
    """The kind of model is only for the cache, since two kinds with equal values compare equal."""
    started = time.thread_time()
    parts, of_one_drift = probe(cell, probe_process(cell)), _share_of_one_rare_drift(cell)
    return parts, of_one_drift, time.thread_time() - started


def probe_process(cell: Cell) -> Process:
    """Its paths climb to where a rate that grows with the price would make them slow to follow, so
    that rate is scaled down if need be.
    """
    rise = min(9 * cell.sigma * math.sqrt(cell.maturity), 20)  # One path in 10^19 rises further.
    prices = cell.price_scale * np.exp(np.linspace(0, rise, 64))
    passed_at_once = np.abs(cell.model.mean_drift(prices)) * cell.maturity > _STEEP
    highest = prices[passed_at_once][0] if passed_at_once.any() else prices[-1]
    jumps = float(cell.model.rate_bound(0.0, highest)) * cell.maturity
    slowed = cell._replace(model=rescaled_rate(cell.model, _MOST_JUMPS / max(jumps, _MOST_JUMPS)))
    stages = equal_dates(cell.maturity, _STAGES)
    return make_process(slowed, schedule_for(slowed, stages), antithetic=False)


def probe(cell: Cell, process: Process) -> Parts:
    """Each part at the time when it is largest."""
    shift = choose_shift(cell, run_pilot(process, cell.sign), paid_early=False)
    simulator, ceiling = Simulator(process), float(process.diffusion.ceiling)
    p = {name: simulator.lane(name) for name in ("w", "gain", "drift", "x", "s")}
    chances, found = np.full(BLOCK, 1 / BLOCK), []
    simulator.start(Stream(0, PILOT, 1))
    for stage, (t, offsets) in enumerate(zip(process.schedule.events, _OFFSETS, strict=True), 1):
        simulator.advance(np.empty((1, 1, BLOCK), np.float32))
        if stage % _WEIGHED_EVERY == 0:
            found.append(_weigh(p, chances, t, math.exp(-cell.rate * t), shift, ceiling))
        # Paths are ranked by where their drift will have lifted them by its next jump, or maturity.
        left, rate = cell.maturity - t, process.model.jump_rate(p["s"].astype(float))
        ranking = np.minimum(p["x"] + p["drift"] * left / (1 + rate * left), 2 * ceiling)
        chosen, chances = _resample(ranking, chances, offsets), _WIDTHS
        for lane in p.values():
            lane[:] = lane[chosen]
    return Parts(*np.max(found, axis=0).tolist())


def _weigh(
    p: dict[str, Array], chances: Array, t: float, discount: float, shift: float, ceiling: float
) -> Parts:
    """Of the payoff at time t.

    A path is rare if the simulation, with its importance sampling, would seldom draw one that
    counts for as much. That is the drift's doing only if the drift has more than doubled the price.
    """
    x = np.minimum(p["x"], ceiling, dtype=float)
    payoffs = discount * np.maximum(np.expm1(x), 0)
    weights = 2 / (1 + np.exp(np.clip(shift * (p["w"] - 0.5 * shift * t), -80, 80, dtype=float)))
    order, parts = np.argsort(-payoffs * weights), chances * payoffs
    drawn = (chances / weights)[order]
    rare = np.clip((_RARE - (np.cumsum(drawn) - drawn)) / drawn, 0, 1)
    rare *= (parts * (p["gain"] > math.log(2)))[order]
    return Parts(parts.sum(), rare.sum(), parts[x >= ceiling].sum())


def _resample(ranking: Array, chances: Array, offsets: Array) -> Array:
    """Stratified resampling: one path from each slice. Giving it the slice's width adds no bias."""
    order = np.argsort(-ranking)
    at = np.searchsorted(np.cumsum(chances[order]), _RANKS - offsets * _WIDTHS)
    chosen: Array = order.take(at, mode="clip")
    return chosen


def _share_of_one_rare_drift(cell: Cell) -> float:
    """The share of the mean price that comes from single new drifts too rare for any sample.

    Splitting cannot bring those about. One of size m that lasts t years multiplies the price by
    exp(m t), if no other jump ends it first. This integrates that over the law's upper tail, from
    the probability _RARE on, and takes the worst t.
    """
    rarity = np.linspace(-math.log(_RARE), 30, 38)[:, None]  # It is minus the log of a probability.
    years, model = np.linspace(0, cell.maturity, 33)[1:], cell.model
    drifts = model.drift_range(cell.s0, np.exp(-rarity))[1] - model.mean_drift(cell.s0)
    gains = np.clip(drifts * years, 1e-300, 50)
    jumps_on_the_way = model.jump_rate(cell.s0 * np.expm1(gains) / gains) * years
    chance_of_a_draw = min(1.0, model.rate_bound(0.0, 2 * cell.s0) * cell.maturity)
    density = 0.5 * chance_of_a_draw * np.exp(gains - rarity - jumps_on_the_way)
    return float(density.sum(axis=0).max() * (rarity[1, 0] - rarity[0, 0]))
