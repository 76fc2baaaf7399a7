"""The advantage of exercise on a date, by the rule of the nearest knot.

A knot's regression is for a holder whose next chance is the next knot. One who has dates in between
waits longer. To first order the boundary for dates dt apart lies 0.5826 sigma sqrt(dt) short of
that for continuous exercise (Chernoff, 1965). So the knot's exercise region is narrowed by the
difference of the two distances: a *continuity correction*.

With next to no volatility the holder takes the date that is nearest the best time. So where the
drift mu0 leads into the money, the distance is at least |mu0| dt / 2.
"""

import math
from typing import Annotated

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.arguments import Doubles, Integers, Singles, Singles2D, Singles3D
from pdifmp_tasks.compiled.jit import Array, Real, Record, allocate, inline, kernel, loop
from pdifmp_tasks.compiled.vectormath import smaller
from pdifmp_tasks.monte_carlo.richardson import OVERSHOOT
from pdifmp_tasks.monte_carlo.rule.carry import carry_at, load_carry, position
from pdifmp_tasks.monte_carlo.rule.knots import KNOT, NO_FIT
from pdifmp_tasks.monte_carlo.rule.waiting_value import advantage, load_surface, predictor
from pdifmp_tasks.process.dynamics import Diffusion, Process
from pdifmp_tasks.process.observations import PRICES, read_prices
from pdifmp_tasks.process.simulator import EVENTS_AT_ONCE, Stretch


class RuleOnDates:
    """For a holder whose dates are the events of a process. The last is maturity."""

    def __init__(self, rule: Array, process: Process, sign: float) -> None:
        self._rule, self._diffusion, self._sign = rule, process.diffusion, f32(sign)
        self.dates, knots = process.schedule.events[:-1], rule[:-1]
        # The last knot before an ex-date serves only its own date, as no other has its carry.
        halfway = (knots["time"][:-1] + knots["time"][1:]) / 2
        starts = np.where(knots["dividends"][1:] > 0, knots["time"][1:], halfway)
        self._knot = np.searchsorted(starts, self.dates, "right")
        self.fitted = knots["fit"][self._knot] != NO_FIT
        fitted_for = knots["years"][self._knot]
        wait = np.minimum(np.diff(process.schedule.events).astype(f32), fitted_for)
        of_noise = f32(OVERSHOOT * process.diffusion.sigma) * (fitted_for**0.5 - wait**0.5)
        of_drift = f32(sign * process.diffusion.mu0 / 2) * (fitted_for - wait)
        self._margin = np.maximum(of_noise, of_drift)
        self._prices, self._found = allocate(PRICES), np.empty((EVENTS_AT_ONCE, BLOCK), f32)

    def advantages(self, stretch: Stretch) -> Array:
        """In strikes, by date and path, for the stretch's dates before maturity."""
        first = stretch.first_event
        found = self._found[: len(self.dates) - first][: len(stretch.states)]
        known = slice(first, None)
        _weigh_dates(
            found, stretch.states, self.dates[known], self._knot[known], self._margin[known],
            self._rule, self._diffusion, self._sign, self._prices,
        )  # fmt: skip
        return found


@kernel
def _weigh_dates(
    found: Singles2D,
    states: Singles3D,
    dates: Doubles,
    knots: Integers,
    margins: Singles,
    rule: Annotated[Array, KNOT],
    diffusion: Diffusion,
    sign: f32,
    prices: Annotated[Array, PRICES],
) -> None:
    for n in range(len(found)):
        read_prices(prices[0], diffusion, dates[n], states[n])
        for i in range(BLOCK):
            found[n, i] = np.inf
        for side in range(2 if margins[n] else 1):  # A region may have two edges.
            move = margins[n] if side else -margins[n]
            _take_lower(found[n], prices[0], rule[knots[n]], sign, move, diffusion.jumps)


@loop
def _take_lower(
    found: Array, prices: Record, knot: Record, sign: Real, move: Real, jumps: bool
) -> None:
    """With `jumps` as a constant, each of the two loops is compiled for its own case."""
    if jumps:
        _lower(found, prices, knot, sign, move, True)
    else:
        _lower(found, prices, knot, sign, move, False)


@inline
def _lower(found: Array, prices: Record, knot: Record, sign: Real, move: Real, jumps: bool) -> None:
    """Lower `found` to the advantage at log prices that are moved by `move`."""
    carry, surface, factor = load_carry(knot), load_surface(knot.surface), f32(math.exp(move))
    for i in range(BLOCK):
        at = position(sign, prices.s[i] * factor, prices.drift[i])
        predicted = predictor(surface, sign * (prices.x[i] + move), at.drift, jumps)
        gained = carry_at(carry, sign, at, jumps)
        here = advantage(at.unit, at.payoff, gained, predicted, prices.x[i])
        found[i] = smaller(here, found[i])
