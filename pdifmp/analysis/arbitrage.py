"""The no-arbitrage bounds on a contract with no jumps: its values at a volatility of 0 and of
infinity. Times at which the holder may exercise are called *chances*.
"""

import math

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.dividends import SAME_TIME, Times


def bounds(cell: Cell) -> tuple[float, float]:
    """Those of holding at time 0, which under american exercise include exercising then.

    With no volatility the holder takes the best chance on a known path. With a huge one the price
    is almost surely near 0 at once, while its mean rests on paths so high that neither strike nor
    dividends count: a put pays the strike, and a call the share.
    """
    times, net = _chances(cell)
    prices = np.maximum(net, 0) * np.exp(cell.mu0 * times)
    least = (np.exp(-cell.rate * times) * cell.sign * (prices - cell.strike)).max()
    unit, drift = (cell.s0, cell.mu0) if cell.option == "call" else (cell.strike, 0.0)
    return max(float(least), 0.0), unit * math.exp(((drift - cell.rate) * times).max())


def _chances(cell: Cell) -> tuple[Times, Times]:
    """Those that can be the best on the known path, each with the net price of its period.

    For an American holder they are the ends of each period, and the time within it at which the
    discounted payoff, exp(-r t) (net exp(mu0 t) - K), is stationary.
    """
    net, ex_dates = cell.net_prices, cell.ex_dates
    if not cell.anytime:
        dates = np.linspace(0, cell.maturity, cell.n_exercise + 1)[1:]
        return dates, net[np.searchsorted(ex_dates, dates + SAME_TIME)]
    starts, ends = np.append(0.0, ex_dates), np.append(ex_dates, cell.maturity)
    with np.errstate(all="ignore"):
        turns = np.log(cell.rate * cell.strike / ((cell.rate - cell.mu0) * net)) / cell.mu0
    turns = np.fmin(np.fmax(turns, starts), ends)  # Where there is none, NaN gives way to an end.
    return np.concatenate([starts, ends, turns]), np.tile(net, 3)
