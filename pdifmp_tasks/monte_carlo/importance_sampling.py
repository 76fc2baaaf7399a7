"""Importance sampling by a shift of the drift of W, for options far from the money.

There a handful of paths would carry the price, and their spread would say little of its error. So
the second path of each antithetic pair is drawn with a drift towards the money (Glasserman, 2004).
The first is left as it is, which makes this a defensive mixture (Hesterberg, 1995).
"""

import math

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Real, inline
from pdifmp_tasks.compiled.vectormath import exp64
from pdifmp_tasks.jumps.properties import tail_scale
from pdifmp_tasks.monte_carlo.pilot import Pilot

# These are in standard deviations of the log price.
_BEYOND_STRIKE = 0.7  # The payoff's centre of mass lies about so far beyond the strike.
_PHASED_IN = 1.2, 2.2  # The shift grows between these. Nearer than that, plain pairs do better.
_FARTHEST = 8.0  # Beyond this the value is below 1e-16 of the strike.


@inline
def path_weight(shift: float, w: Real, t: float) -> float:
    """The likelihood ratio of a path with W(t) = w, given that half of all paths are shifted.

    By Girsanov's theorem a shifted path is exp(shift w - shift^2 t / 2) times as likely to be
    there. The weight is at most 2, so even a useless shift no more than doubles a second moment,
    and the two weights of a pair add up to 2 exactly.
    """
    return float(2 / (1 + exp64(shift * (w - 0.5 * shift * t))))


def choose_shift(cell: Cell, pilot: Pilot, paid_early: bool) -> float:
    """The drift of W that takes paths to where the payoff is, or 0 if they go there anyway.

    Were the log price and W jointly normal, it would be the mean of W / t over paths weighted by
    their payoff. That is taken at maturity, or for a path that may be `paid_early`, at the time
    when the money is nearest.
    """
    distances = -pilot.moneyness / np.maximum(pilot.deviation, 1e-12)
    at = int(distances.argmin()) if paid_early else -1
    aim = float(distances[at]) + _BEYOND_STRIKE
    if cell.option == "call" and pilot.deviation[-1] > aim:  # Its payoff grows with the price.
        at, aim = -1, float(pilot.deviation[-1])
    phased = min(aim, _FARTHEST) * float(np.interp(aim, _PHASED_IN, (0, 1)))
    years = float(pilot.times[at]) + 1e-300
    shift = phased * float(pilot.correlation[at]) / math.sqrt(years)
    most = _largest_shift(cell, years, -float(pilot.moneyness[at]), pilot.jumps / cell.maturity)
    return min(max(shift, -most), most)


def _largest_shift(cell: Cell, years: float, distance: float, jump_rate: float) -> float:
    """Beyond this, one large new drift is a likelier way into the money than more of W.

    A larger shift would fill the sample with paths that pay but carry little of the value, and so
    hide that the ones which do are missing. Let new drifts have an exponential tail of scale b. One
    that covers the distance d in a time t has a chance of exp(-d / (b t) - rate t), which is
    largest at t = sqrt(d / (b rate)). Its logarithm then falls by 1 / (b t) for each unit of d, and
    that of a shifted W by shift / sigma.
    """
    b = tail_scale(cell.model, cell.s0, upper=cell.option == "call") if cell.jumps else 0.0
    if not b or distance <= 0:
        return math.inf
    return cell.sigma / (b * min(years, math.sqrt(distance / (b * jump_rate + 1e-300))) + 1e-300)
