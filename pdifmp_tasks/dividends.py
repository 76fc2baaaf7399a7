"""The calendar of cash dividends, which both engines read. NumPy only.

At each ex-date the price falls by `cash_dividend`, to no less than 0, where it then stays. The
drift and the jumps' clock carry on. The ex-dates are `ex_dividend` + k `dividend_interval` for
k = 0, 1, ..., those after time 0 and up to maturity. They cut the option's life into *periods*.

Whatever else happens on an ex-date sees the lower price: the payoff at maturity, and a Bermudan
holder. An American holder may also exercise just before the fall.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

SAME_TIME = 1e-9
"""In years, a thirtieth of a second. Times that differ by less are one time and its rounding."""


def first_ex_date(ex_dividend: Any, interval: Any) -> Any:
    """The first after time 0. A past one fixes the phase, and rounding makes equal ones equal."""
    passed = np.floor((SAME_TIME - ex_dividend) / interval) + 1
    return np.where(passed > 0, np.round(ex_dividend + passed * interval, 13), ex_dividend)


def ex_date_count(c: Mapping[str, Any]) -> Any:
    """Of one cell, or of a grid's columns, whose `ex_dividend` is the first after time 0."""
    left, interval = c["maturity"] + SAME_TIME - c["ex_dividend"], c["dividend_interval"]
    later = np.floor(left / np.where(interval > 0, interval, np.inf))
    return np.where((c["cash_dividend"] > 0) & (left >= 0), later + 1, 0)


def ex_dates(c: Mapping[str, Any]) -> Times:
    """Those of one cell, in years."""
    times: Times = c["ex_dividend"] + c["dividend_interval"] * np.arange(ex_date_count(c))
    return np.where(times < c["maturity"] - SAME_TIME, times, c["maturity"])


def with_ex_dates(times: Times, dates: Times) -> tuple[Times, NDArray[np.bool_]]:
    """Ascending times from 0 to maturity, with the ex-dates among them; and which are ex-dates.

    An ex-date that differs from one of the times only by rounding is that time.
    """
    nearest = times[1:][np.searchsorted((times[1:-1] + times[2:]) / 2, dates)]
    dates = np.where(np.abs(nearest - dates) <= SAME_TIME, nearest, dates)
    merged = np.union1d(times, dates)
    return merged, np.isin(merged, dates)
