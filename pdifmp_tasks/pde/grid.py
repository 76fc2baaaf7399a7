"""Where the nodes of `pde` lie. A first guess from the cell's scales, which refinement corrects."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.bands import band_width
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.jumps.properties import drift_deviation, tail_scale
from pdifmp_tasks.pde.events import Leg, times_and_legs

# The coarsest grid: nodes in one unit of the stretched y and m, and steps in the first year. Two
# halvings of these, extrapolated, meet the usual goal for most contracts.
_Y_DENSITY, _M_DENSITY, _STEPS = 10, 2, 12
_MOST_M_DENSITY = 20  # enough for `_m_density` until scale x T = 0.9
_NORMAL_TAIL = 6  # standard deviations, which leave out 1e-9
# The shares of new drifts that lie beyond a typical one, an extreme one, and the narrowest grid.
_TYPICAL, _EXTREME, _LEFT_OUT = math.exp(-1.5), math.exp(-10), math.exp(-12)
# As moves of the log price over the option's life: the most that the drift is presumed to cause,
# and the largest drift that gets nodes. Both grow with the width, which tests them.
_USUAL_MOVE, _LARGEST_MOVE = 3.0, 30.0
_MOST_OCCASIONS = 100  # steps: a step holds only one chance to exercise, however many jumps
_MILD_TREND = 2  # standard deviations over the life
LEAST_PRICE = (
    1e-7  # a price of this share of the strike stands for 0, and its square on a wider grid
)
_LEAST_SCALE = 1e-7  # keeps the nodes apart when nothing is random


class Resolution(NamedTuple):
    """How often each spacing is halved. `width` adds nodes outside, and moves none."""

    y: int = 0
    m: int = 0
    time: int = 0
    width: int = 1

    def finer(self, levels: int, time: bool = True) -> "Resolution":
        return Resolution(self.y + levels, self.m + levels, self.time + levels * time, self.width)

    def halvings(self, drifts: bool) -> list["Resolution"]:
        """With one spacing halved, each in turn."""
        y, m, time, width = self
        halved = [Resolution(y + 1, m, time, width), self.shorter()]
        return [*halved, Resolution(y, m + 1, time, width)] if drifts else halved

    def shorter(self) -> "Resolution":
        return Resolution(self.y, self.m, self.time + 1, self.width)

    def wider(self) -> "Resolution":
        return Resolution(self.y, self.m, self.time, 2 * self.width)


class Grid(NamedTuple):
    """y is the log of S over the anchor, less `trend` x time and the period's origin. m is
    mu - mu0. Both contain 0.
    """

    y: Array
    m: Array
    times: Array  # from 0 to maturity: the ends of the *spans*, with any dates and ex-dates
    legs: tuple[Leg, ...]
    stride: int  # equal steps in each span
    trend: float
    origins: Array  # for each period; they let the grid follow the dividends down
    y_scale: float  # the distance over which the value changes

    @property
    def steps(self) -> int:
        return (len(self.times) - 1) * self.stride

    @property
    def groups(self) -> int:
        """Of eight drifts."""
        return -(-len(self.m) // 8)


def log_trend(cell: Cell) -> float:
    """The drift of log S before any jump, as weighted by the unit that the value is counted in."""
    return cell.mu0 + cell.sign * cell.sigma**2 / 2


def mean_drifts(cell: Cell, low: float, high: float) -> tuple[float, float]:
    """The least and the greatest mean of a new drift, at five prices from `low` to `high`."""
    if not cell.jumps:
        return 0.0, 0.0
    means = [float(cell.model.mean_drift(low * (high / low) ** (n / 4))) for n in range(5)]
    return min(means), max(means)


def deviation(cell: Cell, share: float) -> float:
    """How far from its mean a new drift at S0 can lie, but for that share of them."""
    return drift_deviation(cell.model, cell.s0, share) if cell.jumps else 0.0


def make_grid(cell: Cell, resolution: Resolution) -> Grid:
    y, m, trend, origins = _lay_out(cell, resolution.width, type(cell.model))
    times, legs = times_and_legs(cell)
    occasions = min(cell.jumps_at_s0 / 2, _MOST_OCCASIONS) * cell.at_jumps
    steps = max(_STEPS, _STEPS * math.sqrt(cell.maturity), occasions)
    stride = math.ceil(steps / (len(times) - 1))
    nodes = y.nodes(resolution.y), m.nodes(resolution.m)
    return Grid(*nodes, times, legs, stride << resolution.time, trend, origins, y.scale)


class _Axis(NamedTuple):
    low: float
    high: float
    scale: float
    density: int

    def nodes(self, level: int) -> Array:
        """At scale x sinh(k / density): even within `scale` of 0, and geometric beyond."""
        first, last = (
            math.ceil(math.asinh(abs(end) / self.scale) * self.density) << level
            for end in (self.low, self.high)
        )
        return self.scale * np.sinh(np.arange(-first, last + 1) / (self.density << level))


@lru_cache(maxsize=64)
def _lay_out(cell: Cell, width: int, _kind: type) -> tuple[_Axis, _Axis, float, Array]:
    """The kind of model is only for the cache, since two kinds with equal values compare equal."""
    years, trend = cell.maturity, log_trend(cell)
    spread = cell.sigma * math.sqrt(years)

    def centres(reach: float) -> tuple[float, float]:
        """The lowest and highest mean of a new drift within `reach` of the trend."""
        moves = max(min(trend * years, 0) - reach, -50), min(max(trend * years, 0) + reach, 50)
        low, high = (cell.s0 * math.exp(move) for move in moves)
        return mean_drifts(cell, max(low - cell.total_dividends, LEAST_PRICE * low), high)

    # A typical drift sets the spacings, and an extreme one sets how far the grid reaches.
    usual_drift = sum(map(abs, centres(spread))) / 2 + deviation(cell, _TYPICAL)
    extreme_drift = max(map(abs, centres(2 * spread))) + deviation(cell, _EXTREME)
    shift = min(years * extreme_drift, _USUAL_MOVE)
    reach = band_width(cell) / 2 + width * (_NORMAL_TAIL * (spread + _LEAST_SCALE) + shift)
    # Following the trend removes a convection that would swamp a small sigma, and lets no free
    # boundary rest between two nodes. But the law of a jump must then be redone at every step.
    followed = trend if not usual_drift or abs(trend) * years > _MILD_TREND * spread else 0.0
    moved = (trend - followed) * years
    y_scale = math.hypot(spread, min(usual_drift * years, _USUAL_MOVE) / 2) + _LEAST_SCALE
    origins = _origins(cell, y_scale)
    y = _Axis(
        min(_after_each_fall(cell, min(moved, 0) - reach, followed, width) - origins),
        max(_after_each_fall(cell, max(moved, 0) + reach, followed, width) - origins),
        y_scale,
        max(_y_density(spread) * (1 if usual_drift else 2), _density_for_ruin(cell, y_scale)),
    )
    m = _Axis(0.0, 0.0, 1.0, 1)
    if usual_drift > 0:
        # Cutting off steep falls costs a power of the cut, not a tail, so it must recede faster.
        largest, tail = _LARGEST_MOVE / years, deviation(cell, _LEFT_OUT**width)
        low, high = (min(max(c, -largest * width**3), largest * width) for c in centres(reach))
        ends = min(low, 0) - tail, max(high, 0) + tail
        m = _Axis(*ends, min(usual_drift, 1 / years), _m_density(cell))
    return y, m, followed, origins


def _origins(cell: Cell, y_scale: float) -> Array:
    """The log of the share of the anchor's forward price that is left in each period.

    Where less is left than the price spreads, the paths that matter are the higher ones.
    """
    origins: Array = np.log(np.maximum(cell.net_prices / cell.s0, min(y_scale, 1.0)))
    return origins


def _after_each_fall(cell: Cell, y: float, trend: float, width: int) -> Array:
    """Where the dividends take a price that is at y at first, period by period."""
    found = [y]
    for t in cell.ex_dates:
        centre = math.log(cell.s0 / cell.strike) + trend * t
        lower = math.exp(min(centre + found[-1], 300)) - cell.cash_dividend / cell.strike
        found.append(min(math.log(max(lower, LEAST_PRICE**width)) - centre, found[-1]))
    return np.array(found)


def _y_density(spread: float) -> int:
    """The payoff bends within one unit of y, however far the price spreads.

    Beyond a spread of 10 the strike lies over five standard deviations from the trend's end.
    """
    return math.ceil(_Y_DENSITY * min(max(spread, 1), 10))


def _density_for_ruin(cell: Cell, y_scale: float) -> int:
    """A put's value bends at each low multiple of the dividend, where the nodes are far apart.
    Coarse grids would all miss that alike, if ruin is within two standard deviations.
    """
    paid = 1 - cell.net_prices[-1] / cell.s0
    return 5 * _Y_DENSITY if cell.option == "put" and paid > math.exp(-2 * y_scale) else 0


def _m_density(cell: Cell) -> int:
    """A call grows like exp(m T) where the chance of m falls like exp(-m / scale).

    Interpolation gives a node the chance of the one below it, so the sum over the tail converges
    only if neighbours differ by a factor below 1 / (scale x T). This takes its square root.
    """
    growth = tail_scale(cell.model, cell.s0) * cell.maturity
    if cell.option == "put" or not 0 < growth < 1:
        return _M_DENSITY
    return min(max(math.ceil(-2 / math.log(growth)), _M_DENSITY), _MOST_M_DENSITY)
