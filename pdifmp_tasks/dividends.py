"""The calendar of cash dividends, which both engines read. NumPy only.

At each ex-date the price falls by `cash_dividend`, to no less than 0, where it then stays. The
drift and the jumps' clock carry on. The ex-dates are `ex_dividend` + k `dividend_interval` for
k = 0, 1, ..., those after time 0 and up to maturity. They cut the option's life into *periods*.

Whatever else happens on an ex-date sees the lower price: the payoff at maturity, and a Bermudan
holder. An American holder may also exercise just before the fall.
"""

from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

SAME_TIME = 1e-9
"""In years, a thirtieth of a second. Times that differ by less are one time and its rounding."""

JUST_BEFORE = 1e-11
"""In years. A time so long before an ex-date stands for the instant before the fall."""


def first_ex_date(ex_dividend: Any, interval: Any) -> Any:
    """The first after time 0. A past one fixes the phase, and rounding makes equal ones equal."""
    passed = np.floor((SAME_TIME - ex_dividend) / interval) + 1
    return np.where(passed > 0, np.round(ex_dividend + passed * interval, 13), ex_dividend)


def ex_date_count(c: Mapping[str, Any]) -> Any:
    """Of a grid's columns, whose `ex_dividend` is the first after time 0."""
    count = _count(c["ex_dividend"], c["dividend_interval"], c["maturity"])
    return np.where(c["cash_dividend"] > 0, count, 0)


@lru_cache(maxsize=64)
def ex_dates(first: float, interval: float, maturity: float) -> Times:
    """In years. With an interval of 0 there is only the first."""
    times: Times = first + interval * np.arange(_count(first, interval, maturity))
    times[times >= maturity - SAME_TIME] = maturity
    times.flags.writeable = False
    return times


def _count(first: Any, interval: Any, maturity: Any) -> Any:
    left = maturity + SAME_TIME - first
    return np.where(left >= 0, np.floor(left / np.where(interval > 0, interval, np.inf)) + 1, 0)


def periods(dates: Times, maturity: float) -> list[tuple[float, float]]:
    """The start and the end of each. An ex-date at maturity begins none."""
    return list(pairwise(np.unique([0.0, *dates, maturity]).tolist()))


def with_ex_dates(times: Times, dates: Times) -> tuple[Times, NDArray[np.bool_]]:
    """Ascending times from 0 to maturity, with the ex-dates among them; and which are ex-dates.

    An ex-date that differs from one of the times only by rounding is that time.
    """
    if not len(dates):
        return times, np.zeros(len(times), bool)
    nearest = times[1:][np.searchsorted((times[1:-1] + times[2:]) / 2, dates)]
    dates = np.where(np.abs(nearest - dates) <= SAME_TIME, nearest, dates)
    merged = np.union1d(times, dates)
    return merged, np.isin(merged, dates)
