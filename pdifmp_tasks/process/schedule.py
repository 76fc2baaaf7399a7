"""The times at which something happens to a path, as one list. NumPy only.

An *event* is a time at which every path is stopped and observed, such as an exercise date. Events
may be spaced in any way. The time between two of them is cut into equal *steps*, which only
renew the bound of thinning: short of a runaway, the law of a path is exact for any number of them.

An ex-date ends a step too. The price falls there before anyone observes it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks.dividends import JUST_BEFORE, periods, with_ex_dates
from pdifmp_tasks.dividends import Times as Times

STEPS_WITHOUT_DATES = 8
_MOVE_IN_A_STEP, _MOST_STEPS = 0.1, 16_384
# With dividends, each period gets its share of the fewest dates that a holder ever has. Further
# dates multiply those of every period alike, as long as their sum stays within a limit.
_SHARED_DATES, _FEWEST_IN_A_PERIOD, _MOST_WHEN_MULTIPLIED = 64, 4, 2048


class Schedule(NamedTuple):
    times: Times  # In years: 0, and then the end of each step.
    observed: NDArray[np.bool_]  # Whether each of those times is an event,
    is_ex_date: NDArray[np.bool_]  # and whether it is an ex-date.

    @classmethod
    def of(cls, events: Times, steps: int, ex_dates: Times) -> "Schedule":
        """`steps` is a multiple of the number of `events`, the last of which is maturity. An
        ex-date within a step cuts it in two.
        """
        numbers, stride = np.arange(steps + 1), steps // len(events)
        times = np.interp(numbers, numbers[::stride], [0.0, *events])
        times, is_ex_date = with_ex_dates(times, ex_dates)
        return cls(times, np.append(False, np.isin(times[1:], events)), is_ex_date)

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def events(self) -> Times:
        return self.times[self.observed]

    @property
    def ex_dates(self) -> Times:
        return self.times[self.is_ex_date]

    @property
    def periods(self) -> NDArray[np.intp]:
        """For each event, how many dividends have been paid."""
        return np.cumsum(self.is_ex_date.astype(np.intp))[self.observed]

    @property
    def left_in_period(self) -> NDArray[np.intp]:
        """For each event, how many more come before the next fall of the price, or to the end."""
        paid = self.periods
        last: NDArray[np.intp] = np.searchsorted(paid, paid, "right") - 1
        return last - np.arange(len(paid))

    def observing(self, steps: NDArray[np.intp]) -> "Schedule":
        """The same steps, and so the same paths, observed only at the ends of these."""
        observed = np.zeros(len(self.times), bool)
        observed[steps] = True
        return self._replace(observed=observed)


def step_count(events: Any, sigma: Any, maturity: Any, rate_varies: Any) -> Any:
    """Where the jump rate depends on the price, the price moves about 10% in a step at most."""
    base = np.where(events > 0, events, STEPS_WITHOUT_DATES)
    wanted = np.minimum(sigma**2 * maturity / _MOVE_IN_A_STEP**2, _MOST_STEPS) * rate_varies
    return base * np.maximum(np.ceil(wanted / base), 1)


def equal_dates(maturity: float, count: int) -> Times:
    return maturity * (np.arange(1, count + 1) / count)


def dates_for_any_time(maturity: float, ex_dates: Times, count: int) -> Times:
    """Those of a holder who has none of the contract's: `count` of them, or more with dividends.

    An ex-date is to the period before it as maturity is to the option, so each period has
    Chebyshev's dates of its own. Its last is just before the fall, and the ex-date itself follows.
    """
    spans = periods(ex_dates, maturity)
    shares = ((end - start) / maturity for start, end in spans)
    pairs = [
        max(math.ceil(_SHARED_DATES * share / 2), _FEWEST_IN_A_PERIOD // 2) for share in shares
    ]
    factor = min(count / _SHARED_DATES, max(_MOST_WHEN_MULTIPLIED // (2 * sum(pairs)), 1))
    found = []
    for (start, end), own in zip(spans, pairs, strict=True):
        dates = start + chebyshev_dates(end - start, 2 * math.ceil(own * factor))[:-1]
        just_before = [end - min(JUST_BEFORE, (end - dates[-1]) / 2)] * (end in ex_dates)
        found += [*dates, *just_before, end]
    return np.array(found)


def chebyshev_dates(maturity: float, count: int) -> Times:
    """An even number of dates, closest together at both ends of the option's life.

    The value changes fastest there. Beside the exercise boundary all is decided in the first
    moments, and before maturity the boundary moves as the root of the time left. Every second date
    is one of Chebyshev's points, T sin^2(pi j / count), and the others lie halfway between.
    """
    numbers = np.arange(count + 1)
    points = maturity * np.sin(np.pi / 2 * (numbers[::2] / count)) ** 2
    return np.asarray(np.interp(numbers[1:], numbers[::2], points))
