"""Where exercise is right, at each time and drift.

The grid of a price is fine only near S0, and a boundary may lie anywhere. So this has a grid of its
own, which is fine all through the money.
"""

import math
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.dividends import JUST_BEFORE
from pdifmp_tasks.pde.events import Leg, cut_into_legs, span_ends
from pdifmp_tasks.pde.ex_date import before_the_fall
from pdifmp_tasks.pde.grid import (
    LEAST_PRICE,
    Grid,
    Resolution,
    deviation,
    log_trend,
    make_grid,
    mean_drifts,
)
from pdifmp_tasks.pde.jumps import jumps_on
from pdifmp_tasks.pde.solution import CONTACT, marcher

DEEPEST = 1000
"""The boundary is looked for at prices within this factor of the strike."""

_SPACING = 0.003  # in log price; and near the strike, a share of its spread if that is less
_SHARE_OF_SPREAD, _GROWTH = 1 / 100, 0.03
_TIMES, _LAST_TIMES = 100, 3  # equal spans, and further ones that quarter the last
_TIMES_IN_A_PERIOD, _MOST_TIMES = 10, 1000  # with many dividends
_LEAST_STEPS, _MOST_DRIFTS = 400, 160
_LEAST_CARRY = 1e-5  # a year: exercise that gains less cannot be told from the grid's error
_PRICES, _LEAST_PRICES = 1000, 100  # at which the region is given: usually, and with many dates
_MOST_ENTRIES = 20_000_000  # of the region, unless that would leave too few prices

Stretches = list[tuple[float, float]]
"""The intervals in which exercise is right, nearest the strike first. Their ends are in log
moneyness, which is positive in the money; the last end may be infinite.
"""


class Boundary(NamedTuple):
    """`near` and `far` are the edges of the stretch nearest the strike. They are prices by time and
    drift, in currency, and NaN where there is no such edge.
    """

    times: Array
    before_dividend: Array  # whether each is the instant before a fall
    drifts: Array
    prices: Array
    region: Array  # whether exercise is right, by time, drift and price
    near: Array
    far: Array


def find_boundary(cell: Cell) -> Boundary:
    """At each time before maturity, time 0 included."""
    centred = cell._replace(s0=cell.strike)
    deepest = math.log(min(DEEPEST, cell.ceiling / cell.strike / 10 if cell.sign > 0 else math.inf))
    grid = _grid(centred, deepest)
    shown, chances = _usual_drifts(cell, grid.m), _chances(cell, grid)
    u, march = marcher(centred, grid, jumps_on(grid.m, centred))
    inwards, reached = slice(None, None, int(cell.sign)), len(grid.times) - 1
    shape = len(chances), len(shown)
    prices = _prices(cell, grid.y_scale, deepest, _MOST_ENTRIES // math.prod(shape))
    moneyness = cell.sign * np.log(prices / cell.strike)
    edges, region = np.full((2, *shape), np.nan), np.zeros((*shape, len(prices)), bool)
    for n, (time, ending) in reversed(list(enumerate(chances))):
        march(reached, time)
        held, reached = before_the_fall(centred, grid, ending, u) if ending else u, time
        depths = cell.sign * (grid.y + grid.trend * grid.times[time])[inwards]
        wanted = slice(np.searchsorted(depths, 0.0) - 4, np.searchsorted(depths, deepest))
        depths = depths[wanted]
        over = held[shown // 8, inwards, shown % 8][:, wanted] + np.expm1(-depths)
        for k, drift in enumerate(cell.mu0 + grid.m[shown]):
            if cell.anytime and not ending:
                stretches = _free_edges(depths, over[k], _carry(cell, drift, depths))
            else:
                wait = cell.maturity / (cell.n_exercise or grid.steps)
                stretches = _crossings(depths, over[k], _LEAST_CARRY * wait)
            for start, end in stretches:
                region[n, k] |= (moneyness > max(start, 0)) & (moneyness < end)
            if stretches:
                edges[:, n, k] = stretches[0]
    edges[np.isinf(edges)] = np.nan
    near, far = cell.strike * np.exp(cell.sign * np.maximum(edges, 0))
    before = np.array([ending is not None for _, ending in chances])
    times = grid.times[[time for time, _ in chances]] - before * JUST_BEFORE
    return Boundary(times, before, cell.mu0 + grid.m[shown], prices, region, near, far)


def _chances(cell: Cell, grid: Grid) -> list[tuple[int, Leg | None]]:
    """The times at which the holder may act, by number. An ex-date may come twice: first the
    instant before the fall, with the leg that it ends.
    """
    chances: list[tuple[int, Leg | None]] = [(0, None)]
    for leg in grid.legs:
        chances += [(time, None) for time in range(leg.first + 1, leg.last)]
        if leg.falls and not cell.n_exercise:
            chances.append((leg.last, leg))
        if leg.exercise or leg.exercise_after or not cell.n_exercise:
            chances.append((leg.last, None))
    return chances[:-1]


def _prices(cell: Cell, spread: float, deepest: float, room: int) -> Array:
    """From the strike into the money, evenly in log price within `spread` and ever wider beyond.

    They ascend, and include S0, so that a user can ask about today's price exactly.
    """
    count = min(max(room, _LEAST_PRICES), _PRICES)
    moneyness = spread * np.sinh(np.linspace(0, math.asinh(deepest / spread), count))
    prices = cell.strike * np.exp(cell.sign * moneyness)
    searched = cell.sign * math.log(cell.s0 / cell.strike) <= deepest
    return np.union1d(prices, [cell.s0] * searched)


def _grid(cell: Cell, deepest: float) -> Grid:
    usual = make_grid(cell, Resolution(m=2, width=2))
    if len(usual.m) > _MOST_DRIFTS:
        usual = make_grid(cell, Resolution(m=1, width=2))
    times = span_ends(cell)
    if cell.anytime or cell.at_jumps:
        count = min(max(_TIMES, _TIMES_IN_A_PERIOD * len(cell.ex_dates)), _MOST_TIMES)
        shares = np.arange(count) / count, 1 - 0.25 ** np.arange(1, 1 + _LAST_TIMES) / count
        times = cell.maturity * np.concatenate([*shares[: 1 + cell.anytime], [1]])
    steps = max(_LEAST_STEPS, 8 * usual.steps, min(cell.jumps_at_s0, 5000))
    stride = max(math.ceil(steps / (len(times) - 1)), 2 if len(times) < 500 else 1)
    usual = usual._replace(trend=log_trend(cell))
    y, (times, legs) = _nodes(cell, usual, deepest), cut_into_legs(cell, times)
    fixed = np.zeros_like(usual.origins)  # It covers all prices, and need not follow the dividends.
    return usual._replace(y=y, times=times, legs=legs, stride=stride, origins=fixed)


def _nodes(cell: Cell, usual: Grid, deepest: float) -> Array:
    """Finest where the strike passes, even through the money, and ever wider beyond.

    Before the dividends are paid, a price must be so much higher to end at the strike.
    """
    strike = sorted([0.0, -usual.trend * cell.maturity])
    strike[1] += math.log1p(cell.total_dividends / cell.strike)
    low, high = strike[0] + min(cell.sign, 0) * deepest, strike[1] + max(cell.sign, 0) * deepest
    finest = max(_SHARE_OF_SPREAD * usual.y_scale, (strike[1] - strike[0]) / 2000, 1e-5)
    widest = max(_SPACING, (high - low) / 6000)
    reach = max(usual.y[-1], 1.0)
    nodes = [low - reach + (math.log(LEAST_PRICE) if cell.cash_dividend else 0.0)]
    while (y := nodes[-1]) < high + reach:
        from_strike = max(strike[0] - y, y - strike[1], 3 * usual.y_scale) - 3 * usual.y_scale
        outside = max(low - y, y - high, usual.y_scale) - usual.y_scale
        nodes.append(y + min(finest + _GROWTH * from_strike, widest + _GROWTH * outside))
    return np.array(nodes)


def _usual_drifts(cell: Cell, m: Array) -> Array:
    """The nodes that span the drifts drawn within two standard deviations of S0 or the strike."""
    spread = math.exp(min(2 * cell.sigma * math.sqrt(cell.maturity), 1))
    prices = min(cell.s0, cell.strike) / spread, max(cell.s0, cell.strike) * spread
    (low, high), margin = mean_drifts(cell, *prices), deviation(cell, 0.05)
    low, high = min(low, 0) - margin, max(high, 0) + margin
    first, last = int(np.searchsorted(m, low, "right")) - 1, int(np.searchsorted(m, high))
    return np.arange(max(first, 0), min(last + 1, len(m)))


def _carry(cell: Cell, drift: float, depths: Array) -> Array:
    """What exercising rather than waiting an instant gains in a year, as a share of its parts."""
    interest, income = cell.rate, (cell.rate - drift) * np.exp(cell.sign * depths)
    return cell.sign * (income - interest) / (abs(interest) + np.abs(income) + 1e-3)


def _runs(inside: Array) -> list[list[int]]:
    """For each run of true nodes, its first node and the one after its last."""
    ends = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    runs: list[list[int]] = ends.reshape(-1, 2).tolist()
    return runs


def _crossings(depths: Array, over: Array, least: float) -> Stretches:
    """Each edge lies between the two nodes at which the value of holding passes the payoff.

    A stretch counts only if exercise gains more than `least` somewhere in it.
    """

    def between(i: int) -> float:
        return float(
            depths[i - 1] + (depths[i] - depths[i - 1]) * over[i - 1] / (over[i - 1] - over[i])
        )

    clear = (over < -least) & (depths > 0)
    return [
        (between(first) if first else 0.0, between(end) if end < len(over) else math.inf)
        for first, end in _runs(over < 0)
        if clear[first:end].any()
    ]


def _free_edges(depths: Array, over: Array, carry: Array) -> Stretches:
    """The value leaves the payoff as a parabola, whose vertex is the edge."""

    def vertex(touching: int, outwards: int) -> float:
        nodes = touching + outwards * np.arange(3)
        x, v = depths.take(nodes, mode="clip"), over.take(nodes, mode="clip")
        if x[1] == x[2]:
            return float(x[0])
        inner, outer = (v[1] - v[0]) / (x[1] - x[0]), (v[2] - v[1]) / (x[2] - x[1])
        back = inner / (outer - inner) if abs(outer) > abs(inner) else 0.0
        return float((x[0] + x[1]) / 2 - np.clip(back, -0.5, 1.5) * (x[2] - x[0]) / 2)

    return [
        (vertex(first, -1), vertex(end - 1, 1) if end < len(over) else math.inf)
        for first, end in _runs((over < 100 * CONTACT) & (carry > 1e-9) & (depths > 0))
    ]
