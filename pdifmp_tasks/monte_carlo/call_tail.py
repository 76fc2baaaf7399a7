"""Whether a call's value rests on a few extreme paths: one verdict for every method and seed.

No sample can say, since the paths in question are those it lacks. So a probe with a seed of its own
follows a block of weighted paths, and at each step copies the highest and thins the rest, until
they are spread evenly over the logarithm of their rarity. A thousand paths then reach as far into
the tail as 10^20 would.

A put pays at most its strike, and without jumps the tilt reaches the whole tail, so only calls
with jumps are probed.
"""

import math
from functools import lru_cache

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array, allocate
from pdifmp_tasks.compiled.random import SCOUTING, Stream
from pdifmp_tasks.monte_carlo import pilot as scouting
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process import jump_rate
from pdifmp_tasks.process import stepper as paths
from pdifmp_tasks.process.block import SIMULATION
from pdifmp_tasks.process.dynamics import Model, make_model
from pdifmp_tasks.process.jump_rate import JumpRate
from pdifmp_tasks.results import Tail
from pdifmp_tasks.workload import BLOCK, time_steps

_RARE = 1e-5  # about one path, among the default number
# The share of the value that paths so rare may carry. A power tail passes it just after its
# variance becomes infinite, which is when standard errors start to mislead.
_MOST_SHARE = 5e-3
# In strikes. Rare paths that pay less are merely those of a far strike, which stderr allows for.
_LARGE_PAYOFF = 5
# The share from paths cut off at the ceiling. It is as arbitrary as the ceiling, so
# it must be below any error that a method reports.
_MOST_RUNAWAY = 1e-6
_NEGLIGIBLE = 1e-6  # in strikes: shares of a smaller value are taken of this
_BY_FAR = 30.0  # well beyond the probe's own noise

_STAGES, _WEIGHED_EVERY = 24, 4
_MOST_JUMPS = 3000  # beyond these the drift follows its centre anyway, so the probe slows them down
_RANKS = np.concatenate(
    [np.geomspace(1e-20, 0.1, BLOCK - BLOCK // 8), np.linspace(0.1, 1, BLOCK // 8 + 1)[1:]]
)
_WIDTHS = np.diff(_RANKS, prepend=0)
_OFFSETS = np.arange(1, _STAGES * BLOCK + 1).reshape(_STAGES, BLOCK) * (math.sqrt(5) - 1) / 2 % 1


def judge_tail(cell: Cell, strictness: float = 1.0) -> Tail:
    if cell.option != "call" or not cell.jumps or cell.maturity == 0:
        return Tail.ORDINARY
    return _judge(cell, strictness)


def judge_tails(cells: list[Cell]) -> list[Tail]:
    """Of cells that differ only in S0. Those between two that pass by far need no probe."""
    ends = min(cells), max(cells)
    if len(cells) > 2 and not any(judge_tail(end, _BY_FAR) for end in ends):
        return [Tail.ORDINARY] * len(cells)
    return [judge_tail(cell) for cell in cells]


@lru_cache(maxsize=64)
def _measure(cell: Cell) -> tuple[float, ...]:
    return *_probe(_probe_model(cell)), _from_one_draw(cell)


def _judge(cell: Cell, strictness: float) -> Tail:
    value, *signs = _measure(cell.held._replace(method="european"))
    rare, runaway, from_one_draw = (strictness * sign for sign in signs)
    cut_off = runaway > _MOST_RUNAWAY * max(value, _NEGLIGIBLE)
    share = rare / value if rare > _RARE * _LARGE_PAYOFF else 0.0
    if not cut_off and share + from_one_draw <= _MOST_SHARE:
        return Tail.ORDINARY
    return Tail.RUNAWAY if (cut_off and cell.feedback > 0) or cell.boundless_drift else Tail.EXTREME


def _probe_model(cell: Cell) -> Model:
    """Its paths climb to where a rate that grows with the price would make them slow to follow."""
    high = max(cell.s0, cell.delta) * math.exp(min(9 * cell.sigma * math.sqrt(cell.maturity), 20))
    pull = abs(cell.feedback * cell.maturity)
    if pull * (high - cell.delta) > 30:  # a drift of 30 / T sends a path on, up or down, at once
        high = cell.delta + 30 / pull
    fastest = _MOST_JUMPS / cell.maturity
    cell = cell._replace(lambda0=min(cell.lambda0, fastest), eta=min(cell.eta, fastest / high))
    steps = int(time_steps(_STAGES, cell.sigma, cell.maturity, cell.eta))
    return make_model(cell, Settings(BLOCK, 0, "paper"), steps)._replace(dates=_STAGES)


def _probe(model: Model) -> list[float]:
    """The three parts of `_weigh_tail`, each at the time when it is largest."""
    tilt = scouting.choose_tilt(model._replace(dates=1), scouting.scout(model))
    sims, stream = allocate(SIMULATION), Stream(0, SCOUTING, 1)
    p = {name: sims["paths"][name][0, :BLOCK] for name in ("w", "gain", "drift", "x", "s")}
    chance, found = np.full(BLOCK, 1 / BLOCK), []
    for stage, offsets in enumerate(_OFFSETS, 1):
        paths.advance_block(sims, model, stream, stage - 1, stage)
        t = model.maturity * stage / _STAGES
        if stage % _WEIGHED_EVERY == 0:
            found.append(_weigh_tail(model, tilt, t, p, chance))
        # The drift will go on lifting a path until it jumps, or until maturity.
        left = model.maturity - t
        rate = jump_rate.at_price(model.jump_rate._replace(beta=0), p["s"])
        promise = np.minimum(p["x"] + p["drift"] * left / (1 + rate * left), 2 * model.ceiling)
        chosen, chance = _resample(promise, chance, offsets), _WIDTHS
        for lane in p.values():
            lane[:] = lane[chosen]
    largest: list[float] = np.max(found, axis=0).tolist()
    return largest


def _weigh_tail(
    model: Model, tilt: float, t: float, p: dict[str, Array], chance: Array
) -> tuple[float, float, float]:
    """The value in strikes of the payoff at time t, and its parts from rare and runaway paths.

    A path is rare if the simulation, with its tilt, would seldom draw one that counts for as much.
    It is the drift's doing only if that has more than doubled the price.
    """
    x = np.minimum(p["x"], model.ceiling, dtype=float)
    worth = math.exp(-model.rate * t) * np.maximum(np.expm1(x), 0)
    weight = 2 / (1 + np.exp(np.clip(tilt * (p["w"] - 0.5 * tilt * t), -80, 80, dtype=float)))
    order, parts = np.argsort(-worth * weight), chance * worth
    drawn = (chance / weight)[order]
    rare = np.clip((_RARE - (np.cumsum(drawn) - drawn)) / drawn, 0, 1)
    rare *= (parts * (p["gain"] > math.log(2)))[order]
    return parts.sum(), rare.sum(), parts[x >= model.ceiling].sum()


def _resample(promise: Array, chance: Array, offsets: Array) -> Array:
    """One path from each slice of the ranking. Giving it the slice's width adds no bias."""
    order = np.argsort(-promise)
    at = np.searchsorted(np.cumsum(chance[order]), _RANKS - offsets * _WIDTHS)
    chosen: Array = order.take(at, mode="clip")
    return chosen


def _from_one_draw(cell: Cell) -> float:
    """The share of the mean from single rare drifts, which no copying of paths brings about."""
    sizes = np.linspace(-math.log(_RARE), 30, 38)[:, None]  # in units of b
    years = np.linspace(0, cell.maturity, 33)[1:]
    gain = np.minimum(cell.b * sizes * years, 50)
    mean_rise = np.expm1(gain) / (gain + 1e-300) - 1 if cell.b else 0.0
    rate = JumpRate.of(cell._asdict())._replace(beta=0)  # far out, the band is nothing
    jumps = jump_rate.at_distance(rate, cell.s0 * mean_rise) * years
    occasions = min(1.0, jump_rate.at_distance(rate, cell.s0) * cell.maturity)
    density = 0.5 * occasions * np.exp(gain - sizes - jumps)
    return float(density.sum(axis=0).max() * (sizes[1, 0] - sizes[0, 0]))
