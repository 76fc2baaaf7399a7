"""The times at which something happens to a path, as one list. NumPy only.

An *event* is a time at which every path is stopped and observed, such as an exercise date. Events
may be spaced in any way. The time between two of them is cut into equal *steps*, which only
renew the bound of thinning: short of a runaway, the law of a path is exact for any number of them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

STEPS_WITHOUT_DATES = 8
_MOVE_IN_A_STEP, _MOST_STEPS = 0.1, 16_384


class Schedule(NamedTuple):
    times: Times  # In years: 0, and then the end of each step.
    observed: NDArray[np.bool_]  # Whether each of those times is an event.

    @classmethod
    def of(cls, events: Times, steps: int) -> "Schedule":
        """`steps` is a multiple of the number of `events`, the last of which is maturity."""
        numbers, stride = np.arange(steps + 1), steps // len(events)
        times = np.interp(numbers, numbers[::stride], [0.0, *events])
        return cls(times, (numbers % stride == 0) & (numbers > 0))

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def events(self) -> Times:
        return self.times[self.observed]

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


def chebyshev_dates(maturity: float, count: int) -> Times:
    """An even number of dates, closest together at both ends of the option's life.

    The value changes fastest there. Beside the exercise boundary all is decided in the first
    moments, and before maturity the boundary moves as the root of the time left. Every second date
    is one of Chebyshev's points, T sin^2(pi j / count), and the others lie halfway between.
    """
    numbers = np.arange(count + 1)
    points = maturity * np.sin(np.pi / 2 * (numbers[::2] / count)) ** 2
    return np.asarray(np.interp(numbers[1:], numbers[::2], points))
