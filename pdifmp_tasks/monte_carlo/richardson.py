"""From exercise on n dates to exercise at any time, by Richardson's extrapolation. NumPy only.

Geske and Johnson (1984) did so with prices in closed form, and we do it with simulated ones.
Two holders follow one rule on the same paths: the first on all n dates, the second on every second
one. What dates cost falls as 1 / n, so the first holder's lead over the second measures what the
first still loses against a holder who may act at any time:

    price = V(n) + correction,      correction = EXTRAPOLATION x (V(n) - V(n / 2))

Both are values of holding; exercise at time 0 is considered afterwards, or it would hide the lead.
The rule's noise is common to both holders, and so cancels from it.

V(n) is what a holder really earns, so the value cannot be less. We therefore count the whole
correction as three standard errors: the stated interval reaches from none of it to twice as much.
What both holders lose alike is no part of the lead, and goes into `shortfall`.
"""

import math

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.monte_carlo.samples import Samples

OVERSHOOT = 0.5826
"""-zeta(1/2) / sqrt(2 pi): the mean by which a Gaussian walk with steps of variance 1 first passes
a distant level (Chernoff, 1965). The variance of that overshoot is 1/4.
"""

EXTRAPOLATION = 1 / (1 + 4 * (OVERSHOOT * (math.sqrt(2) - 1)) ** 2)
"""0.81, where a rule for each holder would give 1. Stopping a distance d from the American boundary
loses in proportion to d^2. In units of one step's variance, the first holder's mean d^2 is 1/4.
The second's is 2/4 + (OVERSHOOT (sqrt 2 - 1))^2, as the rule is not meant for steps twice as long.
The factor is the first of these over their difference.
"""

_EIGHTH_OVER_FIRST = 32  # This is the ratio of the times of the eighth date and the first.
_SINGLE_PRECISION = 1e-5  # In log price, this is a hundred steps of rounding.


def extrapolate(first: Samples, second: Samples) -> Samples:
    """The controls are combined as the payoffs are, so their means stay 0."""
    of_payoffs = EXTRAPOLATION * (first.payoffs - second.payoffs)
    of_controls = EXTRAPOLATION * (first.controls - second.controls)
    correction = first._replace(payoffs=of_payoffs, controls=of_controls)
    return Samples(
        first.payoffs + of_payoffs, first.controls + of_controls, first.statistics, correction
    )


def correction_error(correction: float) -> float:
    """As a standard error."""
    return abs(correction) / 3


def unmeasured_loss(cell: Cell, first: float, longest: float) -> float:
    """In strikes, a bound on what the dates can cost while both holders earn the same.

    That takes a volatility so small that the drift outweighs it within a few steps. The `first` and
    the `longest` are in years. Elsewhere this is 0.
    """
    drift, loss = abs(cell.mu0), cell.peak_between_dates(longest)
    if cell.sign * cell.mu0 >= 0:
        return loss
    # Against the drift, a path from the strike gets a distance d into the money with probability
    # exp(-2 d / layer), and d times that is at most layer / 2e. It has left after layer / drift
    # years, which may be too few dates for a rule, or the layer too thin for single precision.
    layer = cell.sigma**2 / drift
    near = abs(math.log(cell.s0 / cell.strike)) < 3 * (layer + drift * first)
    if near and layer < max(_EIGHTH_OVER_FIRST * drift * first, _SINGLE_PRECISION):
        loss += min(layer / (2 * math.e), cell.sigma * math.sqrt(cell.maturity))
    return loss
