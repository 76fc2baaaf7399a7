"""Where the nodes of `pde` lie. A first guess from the cell's scales, which refinement corrects."""

import math
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.pde.jumps import centre_at

# The coarsest grid: nodes in one unit of the stretched y and m, and steps in the first year. Two
# halvings of these give the paper's contracts an error of about a millionth of the strike.
_Y_DENSITY, _M_DENSITY, _STEPS = 20, 2, 25
_MOST_M_DENSITY = 20  # enough for `_m_density` up to b T = 0.9
_NORMAL_TAIL = 6  # standard deviations, which leave out 1e-9
_LAPLACE_TAIL = 12  # scales, which leave out 3e-6
# As moves of the log price over the option's life: the most that the drift is presumed to cause,
# and the largest drift that gets nodes. Both grow with the width, which tests them.
_USUAL_MOVE, _LARGEST_MOVE = 3.0, 30.0
_SPANS = 13  # of american exercise, each of equal steps
_LEAST_SCALE = 1e-7  # keeps the nodes apart when nothing is random


class Resolution(NamedTuple):
    """How often each spacing is halved. `width` adds nodes outside, and moves none."""

    y: int = 0
    m: int = 0
    time: int = 0
    width: int = 1

    def finer(self, levels: int) -> "Resolution":
        return Resolution(self.y + levels, self.m + levels, self.time + levels, self.width)

    def halvings(self, jumps: bool) -> list["Resolution"]:
        """With one spacing halved, each in turn."""
        halved = [self._replace(y=self.y + 1), self._replace(time=self.time + 1)]
        return [*halved, self._replace(m=self.m + 1)] if jumps else halved

    def wider(self) -> "Resolution":
        return self._replace(width=2 * self.width)


class Grid(NamedTuple):
    """y is the log of S / S0 less `trend` x time, and m is mu - mu0. Both contain 0."""

    y: Array
    m: Array
    times: Array  # from 0 to maturity: the ends of the *spans*, which are any exercise dates
    stride: int  # equal steps in each span
    trend: float
    y_scale: float  # the distance over which the value changes

    @property
    def steps(self) -> int:
        return (len(self.times) - 1) * self.stride


def make_grid(cell: Cell, resolution: Resolution) -> Grid:
    years, b, width = cell.maturity, cell.b, resolution.width
    spread = cell.sigma * math.sqrt(years)
    # The drift of log S before any jump, as weighted by the unit that the value is counted in.
    trend = cell.mu0 + cell.sign * cell.sigma**2 / 2

    def centres(reach: float) -> Array:
        """The lowest and highest centre of a new drift within `reach` of the trend."""
        moves = np.clip([min(trend * years, 0) - reach, max(trend * years, 0) + reach], -50, 50)
        return np.sort(centre_at(cell, cell.s0 * np.exp(moves)))

    # A typical drift (a Laplace law's standard deviation is about 1.5 b) sets the spacings, and an
    # extreme one (10 b is passed once in 20,000 jumps) sets how far the grid reaches.
    usual_drift = float(np.abs(centres(spread)).mean()) + 1.5 * b
    shift = min(years * (float(np.abs(centres(2 * spread)).max()) + 10 * b), _USUAL_MOVE)
    reach = width * (_NORMAL_TAIL * (spread + _LEAST_SCALE) + shift)
    y_scale = math.hypot(spread, min(usual_drift * years, _USUAL_MOVE) / 2) + _LEAST_SCALE
    y = _stretched(-reach, reach, y_scale, _y_density(spread), resolution.y)
    m = np.zeros(1)
    if usual_drift > 0:
        # Cutting off steep falls costs a power of the cut, not a tail, so it must recede faster.
        largest = _LARGEST_MOVE / years
        low, high = np.clip(centres(reach), -largest * width**3, largest * width)
        tail = _LAPLACE_TAIL * b * width
        m_scale = min(usual_drift, 1 / years)
        m = _stretched(
            min(low, 0) - tail, max(high, 0) + tail, m_scale, _m_density(cell), resolution.m
        )
    times = _spans(cell)
    stride = math.ceil(_STEPS * max(1, math.sqrt(years)) / (len(times) - 1))
    return Grid(y, m, times, stride << resolution.time, trend, y_scale)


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


def _stretched(low: float, high: float, scale: float, density: int, level: int) -> Array:
    """Nodes scale x sinh(k / density): even within `scale` of 0, and geometric beyond."""
    first, last = (
        math.ceil(math.asinh(abs(end) / scale) * density) << level for end in (low, high)
    )
    return scale * np.sinh(np.arange(-first, last + 1) / (density << level))
