"""The times at which the march of `pde` stops: exercise dates, ex-dates and maturity."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.dividends import periods, with_ex_dates

_SPANS, _FEWEST_SPANS = 13, 4  # of american exercise: in the option's life, and in one period


class Leg(NamedTuple):
    """The spans between two of the grid's times, by number. A scheme takes them in one go, so no
    ex-date lies inside a leg, and except under american exercise its spans are of equal length.
    """

    first: int
    last: int
    period: int  # How many ex-dates have passed.
    # At its end, in this order:
    exercise: bool  # the holder may exercise,
    falls: bool  # the price falls,
    exercise_after: bool  # and the holder may exercise at the lower price.


def times_and_legs(cell: Cell) -> tuple[Array, tuple[Leg, ...]]:
    """They are the same at any S0 and volatility, so a search for one lays them out once."""
    return _times_and_legs(cell._replace(s0=cell.strike, sigma=0.0))


@lru_cache(maxsize=16)
def _times_and_legs(cell: Cell) -> tuple[Array, tuple[Leg, ...]]:
    return cut_into_legs(cell, span_ends(cell))


def span_ends(cell: Cell) -> Array:
    """The exercise dates; or for american exercise, times that crowd at the ends of each period.

    Before maturity or an ex-date a free boundary moves as the root of the time left, and equal
    steps would cost the scheme its order. Short ones near 0 settle the derivatives.
    """
    if not cell.anytime:
        return np.linspace(0, cell.maturity, max(cell.n_exercise, 1) + 1)
    times = [np.zeros(1)]
    for start, end in periods(cell.ex_dates, cell.maturity):
        spans = max(math.ceil(_SPANS * math.sqrt((end - start) / cell.maturity)), _FEWEST_SPANS)
        shares = (1 - np.cos(np.linspace(0, np.pi, spans + 1))) / 2
        times += [start + (end - start) * shares[1:-1], np.array([end])]
    return np.concatenate(times)


def cut_into_legs(cell: Cell, ends: Array) -> tuple[Array, tuple[Leg, ...]]:
    """The `ends` of spans with the ex-dates among them, and the legs that those times form."""
    times, is_ex = with_ex_dates(ends, cell.ex_dates)
    added, last = np.flatnonzero(~np.isin(times, ends)), len(times) - 1
    cuts = sorted(map(int, {0, last, *np.flatnonzero(is_ex), *(added - 1), *(added + 1)}))
    legs, paid = [], np.cumsum(is_ex)
    for first, end in pairwise(cuts):
        is_date, falls = end == last or bool(cell.n_exercise and end not in added), bool(is_ex[end])
        exercise = cell.anytime if falls else is_date
        legs.append(Leg(first, end, int(paid[first]), exercise, falls, falls and is_date))
    return times, tuple(legs)
