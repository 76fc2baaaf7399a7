"""Where the nodes of `pde` lie. A first guess from the cell's scales, which refinement corrects."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.bands import band_width
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.pde.jumps import centre_at

# The coarsest grid: nodes in one unit of the stretched y and m, and steps in the first year. Two
# halvings of these, extrapolated, meet the usual goal for most contracts.
_Y_DENSITY, _M_DENSITY, _STEPS = 10, 2, 12
_MOST_M_DENSITY = 20  # enough for `_m_density` up to b T = 0.9
_NORMAL_TAIL = 6  # standard deviations, which leave out 1e-9
_LAPLACE_TAIL = 12  # scales, which leave out 3e-6
# As moves of the log price over the option's life: the most that the drift is presumed to cause,
# and the largest drift that gets nodes. Both grow with the width, which tests them.
_USUAL_MOVE, _LARGEST_MOVE = 3.0, 30.0
_MOST_OCCASIONS = 100  # steps: a step holds only one chance to exercise, however many jumps
_MILD_TREND = 2  # standard deviations over the life
_SPANS = 13  # of american exercise, each of equal steps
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
    """y is the log of S over the anchor, less `trend` x time, and m is mu - mu0. Both contain 0."""

    y: Array
    m: Array
    times: Array  # from 0 to maturity: the ends of the *spans*, which are any exercise dates
    stride: int  # equal steps in each span
    trend: float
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


def make_grid(cell: Cell, resolution: Resolution) -> Grid:
    y, m, times, trend = _lay_out(cell, resolution.width)
    occasions = min(cell.lambda0 * cell.maturity / 2, _MOST_OCCASIONS) * cell.at_jumps
    steps = max(_STEPS, _STEPS * math.sqrt(cell.maturity), occasions)
    stride = math.ceil(steps / (len(times) - 1))
    nodes = y.nodes(resolution.y), m.nodes(resolution.m)
    return Grid(*nodes, times, stride << resolution.time, trend, y.scale)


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
def _lay_out(cell: Cell, width: int) -> tuple[_Axis, _Axis, Array, float]:
    years, b, trend = cell.maturity, cell.b, log_trend(cell)
    spread = cell.sigma * math.sqrt(years)

    def centres(reach: float) -> list[float]:
        """The lowest and highest centre of a new drift within `reach` of the trend."""
        moves = max(min(trend * years, 0) - reach, -50), min(max(trend * years, 0) + reach, 50)
        return sorted(centre_at(cell, cell.s0 * math.exp(move)) for move in moves)

    # A typical drift (a Laplace law's standard deviation is about 1.5 b) sets the spacings, and an
    # extreme one (10 b is passed once in 20,000 jumps) sets how far the grid reaches.
    usual_drift = sum(map(abs, centres(spread))) / 2 + 1.5 * b
    shift = min(years * (max(map(abs, centres(2 * spread))) + 10 * b), _USUAL_MOVE)
    reach = band_width(cell) / 2 + width * (_NORMAL_TAIL * (spread + _LEAST_SCALE) + shift)
    # Following the trend removes a convection that would swamp a small sigma, and lets no free
    # boundary rest between two nodes. But the law of a jump must then be redone at every step.
    followed = trend if not usual_drift or abs(trend) * years > _MILD_TREND * spread else 0.0
    moved = (trend - followed) * years
    y_scale = math.hypot(spread, min(usual_drift * years, _USUAL_MOVE) / 2) + _LEAST_SCALE
    y = _Axis(
        min(moved, 0) - reach,
        max(moved, 0) + reach,
        y_scale,
        _y_density(spread) * (1 if usual_drift else 2),
    )
    m = _Axis(0.0, 0.0, 1.0, 1)
    if usual_drift > 0:
        # Cutting off steep falls costs a power of the cut, not a tail, so it must recede faster.
        largest, tail = _LARGEST_MOVE / years, _LAPLACE_TAIL * b * width
        low, high = (min(max(c, -largest * width**3), largest * width) for c in centres(reach))
        ends = min(low, 0) - tail, max(high, 0) + tail
        m = _Axis(*ends, min(usual_drift, 1 / years), _m_density(cell))
    return y, m, _spans(cell), followed


def _spans(cell: Cell) -> Array:
    """Before maturity a free boundary moves as the root of the time left, and equal steps would
    cost the scheme its order. Short ones near 0 settle the derivatives.
    """
    if cell.anytime:
        shares: Array = (1 - np.cos(np.linspace(0, np.pi, _SPANS + 1))) / 2
        return cell.maturity * shares
    return np.linspace(0, cell.maturity, max(cell.n_exercise, 1) + 1)


def _y_density(spread: float) -> int:
    """The payoff bends within one unit of y, however far the price spreads.

    Beyond a spread of 10 the strike lies over five standard deviations from the trend's end.
    """
    return math.ceil(_Y_DENSITY * min(max(spread, 1), 10))


def _m_density(cell: Cell) -> int:
    """A call grows like exp(m T) where the chance of m falls like exp(-m / b).

    Interpolation gives a node the chance of the one below it, so the sum over the tail converges
    only if neighbours differ by a factor below 1 / (b T). This takes the square root of that.
    """
    growth = cell.b * cell.maturity
    if cell.option == "put" or not 0 < growth < 1:
        return _M_DENSITY
    return min(max(math.ceil(-2 / math.log(growth)), _M_DENSITY), _MOST_M_DENSITY)
