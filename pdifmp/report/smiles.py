"""The implied volatilities of as much of a book as a page can wait for."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr

from pdifmp.analysis.computations import cells_of
from pdifmp.analysis.implied import implied_volatility
from pdifmp_tasks.dividends import ex_date_count

Item = TypeVar("Item")
Panels = dict[str, dict[str, list[int]]]  # For each expiry and kind, the cases in order of strike.

# A contract takes three inversions, of some milliseconds each. One with more than the usual number
# of exercise dates and ex-dates takes longer in proportion, and counts as several.
_MOST_CONTRACTS, _USUAL_DATES = 200, 60
_FEWEST_STRIKES = 12  # Expiries are left out before a smile gets fewer.


def evenly(items: list[Item], most: int) -> list[Item]:
    """At most so many, from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def smiles(model: xr.Dataset, panels: Panels) -> tuple[Panels, dict[str, Any]]:
    """The cases that were inverted, and along `case` the volatilities of price, bid and ask."""
    cells = cells_of(model, ["case"])
    dates = np.nanmax(cells["n_exercise"] + ex_date_count(cells))
    chosen = _thinned(panels, int(_MOST_CONTRACTS * _USUAL_DATES / max(dates, _USUAL_DATES)))
    rows = [row for kinds in chosen.values() for each in kinds.values() for row in each]
    some = model.isel(case=rows)
    found = {name: np.full(model.sizes["case"], np.nan) for name in ("price", "bid", "ask")}
    for name, column in found.items():
        column[rows] = implied_volatility(some, name, progress=False)["implied_volatility"].values
    return chosen, found


def _thinned(panels: Panels, contracts: int) -> Panels:
    """About so many contracts: the most strikes that leave room for the expiries."""

    def count(days: list[str], strikes: int) -> int:
        return sum(min(len(rows), strikes) for day in days for rows in panels[day].values())

    days = list(panels)
    while len(days) > 1 and count(days, _FEWEST_STRIKES) > contracts:
        days = evenly(list(panels), len(days) - 1)
    strikes = next((n for n in range(contracts, 1, -1) if count(days, n) <= contracts), 1)
    return {
        day: {kind: evenly(rows, strikes) for kind, rows in panels[day].items()} for day in days
    }
