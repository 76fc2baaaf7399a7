"""What is known of each priced path, by name. NumPy only.

A *sample* is one path, or under antithetic sampling the mean of a pair. Amounts are in strikes and
discounted to time 0. All but `breaches` are already multiplied by the path's weight under
importance sampling.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

PAYOFFS = (
    "value",  # What the path is paid.
    "premium",  # That, less its payoff at maturity.
)
CONTROLS = (
    "gbm_at_exercise",  # These two, and the Hermite polynomials, are in controls/brownian.py.
    "gbm_at_maturity",
    "hermite_1",
    "hermite_2",
    "hermite_3",
    "hermite_4",
    "jump_innovations",  # These two are in controls/innovations.py.
    "price_innovations",
)
STATISTICS = (
    "jumps",  # Their number, up to maturity.
    "above_barrier",  # The probability that the path passed 3 S0.
    "runaway",  # Whether it passed the ceiling.
    "breaches",  # The number of candidates at which the jump rate exceeded its bound.
    "paid",  # Whether it is paid anything,
    "paid_early",  # whether that is before maturity,
    "time_paid",  # and when, in years; or 0.
)


class Samples(NamedTuple):
    """Each array has a row for each of its names, and a column for each sample."""

    payoffs: NDArray[Any]
    controls: NDArray[Any]
    statistics: NDArray[Any]
    correction: "Samples | None" = None  # That of `richardson`, which the others include.

    @classmethod
    def of(cls, rows: NDArray[Any]) -> "Samples":
        first, second = len(PAYOFFS), len(PAYOFFS) + len(CONTROLS)
        return cls(rows[:first], rows[first:second], rows[second:])
