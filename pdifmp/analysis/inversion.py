"""The volatility at which one contract with no jumps has a given price, and its error.

The root is found on a rough grid, which is cheap. The search then goes on with refined values,
whose error is measured, and mostly the first of those ends it. The rough grid thus only saves time:
the result and its error rest on it nowhere but for a slope, and only if the refined value bears
that out.
"""

import math
from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import cache, partial
from typing import NamedTuple

from scipy.optimize import brentq, minimize_scalar

from pdifmp.analysis.arbitrage import bounds
from pdifmp_tasks.black import expected_payoff
from pdifmp_tasks.cells import Cell

_LEAST, _MOST = 1e-3, 20.0  # The volatilities that are tried lie between these.
_USUAL = 0.3  # The search starts here if Black's formula has no root.
_AIM = 1e-4  # This is the error in volatility to which values are refined.
_SECANT_TRIALS, _MOST_TRIALS = 6, 30  # After the first so many, every other trial bisects.
_STEPS = 1.01, 1.04, 1.16, 1.64  # A slope is taken over one of these factors on the volatility.
_CLEAR = 4  # A change of so many errors gives a slope that is right to a half at worst.
_WIDEST_DIP = 5.0  # At this sigma sqrt(T), a put's value is near its upper bound.
_GRID_BLUR = 1e-6  # No grid tells a price from its lower bound if they differ by this share.


class Outcome(IntEnum):
    FOUND = 0
    MISSING = 1
    OUTSIDE = 2  # It lies outside the no-arbitrage bounds.
    UNDETERMINED = 3  # Several volatilities fit, or only an absurd one.


class Inverted(NamedTuple):
    outcome: Outcome
    sigma: float = math.nan
    vega: float = math.nan
    error: float = math.nan  # It is that of sigma.


class _Valuer(NamedTuple):
    """Functions of the volatility. `refined` first takes an error to aim at, and adds its own."""

    rough: Callable[[float], float]
    refined: Callable[[float, float], tuple[float, float]]


def invert(cell: Cell, at_once: bool, price: float) -> Inverted:
    """`at_once` says whether the holder may exercise at time 0. The cell's sigma is ignored."""
    now = cell.intrinsic if at_once or not cell.maturity else 0.0
    least, most = (max(bound, now) for bound in bounds(cell)) if cell.maturity else (now, now)
    blur = _rounding(cell) + (0.0 if _has_formula(cell) else _GRID_BLUR * least)
    if least + blur < price < most - blur:
        return _search(cell, price)
    if least - blur <= price <= most + blur or (now < price < least and _dips(cell, price)):
        return Inverted(Outcome.UNDETERMINED)
    return Inverted(Outcome.OUTSIDE)


def _dips(cell: Cell, price: float) -> bool:
    """Whether some volatility brings the value below this price, which is below its value at 0.

    A share cannot pay more than its price. A put on one that may come to that is not convex, and
    its value can fall with the volatility before it rises, so that two volatilities fit.
    """
    if cell.option == "call" or not cell.cash_dividend:
        return False
    rough, unit = _valuer(cell).rough, 1 / math.sqrt(cell.maturity)
    search = {"bounds": (0, _WIDEST_DIP * unit), "options": {"xatol": 0.05 * unit}}
    return bool(minimize_scalar(rough, **search).fun < price)


def _search(cell: Cell, price: float) -> Inverted:
    rough, refined = _valuer(cell)
    sigma, vega = _first_guess(cell, price)
    sigma = _root(lambda sigma: (rough(sigma), 0.0), price, sigma, vega, _AIM / 10)
    vega = _slope(rough, sigma, _STEPS[0])
    fine = cache(partial(refined, _AIM * vega))
    sigma = _root(fine, price, sigma, vega, _AIM / 2)
    value, error = fine(sigma)

    def slopes() -> Iterator[tuple[float, float, float]]:
        """Each with its step, and the error of the values that it comes from.

        Towards either bound the value flattens. The lesser of the chords on the two sides is then
        a slope that turns an error of the value into one that covers the volatility's.
        """
        yield _slope(rough, sigma, _STEPS[0]), _STEPS[0], error + abs(rough(sigma) - value)
        for step in _STEPS:
            chords = (_slope(lambda s: fine(s)[0], end, step) for end in (sigma, sigma * step))
            yield min(chords), step, error

    for vega, step, doubt in slopes():
        if vega * (sigma - sigma / step) > _CLEAR * (doubt + abs(price - value)):
            # All of Newton's last step counts as error, which covers that of the slope.
            last = (price - value) / vega
            return Inverted(Outcome.FOUND, sigma + last, vega, error / vega + abs(last))
    return Inverted(Outcome.UNDETERMINED)


def _slope(value: Callable[[float], float], sigma: float, step: float) -> float:
    """That of the chord which ends at sigma, and starts lower by the factor `step`."""
    return (value(sigma) - value(sigma / step)) / (sigma - sigma / step)


def _root(
    measured: Callable[[float], tuple[float, float]],
    price: float,
    sigma: float,
    slope: float,
    tolerance: float,
) -> float:
    """The secant method from sigma, within a bracket that it bisects where the secant fails.

    `measured` gives a value and its error. The result is the last volatility that was tried: one
    within `tolerance` of the root, one whose value is the price but for its error, or an end of
    the range.
    """
    low, high = _LEAST, _MOST
    value, error = measured(sigma)
    for count in range(_MOST_TRIALS):
        low, high = (sigma, high) if value < price else (low, sigma)
        if abs(price - value) <= max(error, tolerance * slope) or high - low <= tolerance:
            break
        following = sigma + (price - value) / slope if slope > 0 else math.nan
        if not low < following < high or (count >= _SECANT_TRIALS and count % 2):
            following = math.sqrt(low * high)
        following = min(max(following, sigma / 3), sigma * 3)
        before, (value, error) = value, measured(following)
        sigma, slope = following, (value - before) / (following - sigma)
    return sigma


def _valuer(cell: Cell) -> _Valuer:
    if _has_formula(cell):
        return _Valuer(partial(_black, cell), lambda _, s: (_black(cell, s), _rounding(cell)))

    # These load numba, which Black's formula can do without.
    from pdifmp_tasks.pde.grid import Resolution
    from pdifmp_tasks.pde.pricer import holding_value
    from pdifmp_tasks.pde.solution import Solutions
    from pdifmp_tasks.pricing import compile_for

    compile_for([cell], "exact", helped=True)
    solutions = cache(lambda sigma: Solutions(cell._replace(sigma=sigma)))
    return _Valuer(
        lambda sigma: solutions(sigma).read(Resolution().finer(1), cell.s0).value,
        lambda wanted, sigma: holding_value(solutions(sigma), wanted),
    )


def _has_formula(cell: Cell) -> bool:
    return not cell.has_early_chances and not cell.cash_dividend


def _rounding(cell: Cell) -> float:
    return 1e-14 * max(cell.s0, cell.strike)


def _black(cell: Cell, sigma: float) -> float:
    log_forward = math.log(cell.s0 / cell.strike) + cell.mu0 * cell.maturity
    payoff = expected_payoff(cell.sign, log_forward, sigma * math.sqrt(cell.maturity))
    return cell.strike * payoff * math.exp(-cell.rate * cell.maturity)


def _first_guess(cell: Cell, price: float) -> tuple[float, float]:
    """The volatility and vega of the European contract on a share that is net of its dividends."""
    black = partial(_black, cell._replace(s0=max(float(cell.net_prices[-1]), cell.s0 / 10)))
    sigma = _USUAL
    if black(_LEAST) < price < black(_MOST):
        sigma = brentq(lambda sigma: black(sigma) - price, _LEAST, _MOST, xtol=1e-12)
    return sigma, _slope(black, sigma, _STEPS[0])
