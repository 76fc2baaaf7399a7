"""Limits that depend on several values at once, checked without building the grid."""

import numpy as np

from pdifmp_sweeps.errors import Faults, SpecError
from pdifmp_sweeps.grid import TABLES, Axis, Grid, slabs
from pdifmp_tasks import dividends
from pdifmp_tasks.cells import Columns, is_method
from pdifmp_tasks.cost import expected_candidates
from pdifmp_tasks.declaration import Scales
from pdifmp_tasks.jumps.properties import model_of, names_that_scale
from pdifmp_tasks.methods import REGRESSED, SIMULATED
from pdifmp_tasks.parameters import BERMUDAN, PARAMETERS, REFERENCE_PRICE, Settings

MAX_CELLS = 10_000_000
MAX_JUMPS = 100_000
MAX_GROWTH = 20
MAX_EX_DATES = 500
MAX_STORED_PRICES = 600_000_000

_RISING = ("maturity", "sigma", "n_exercise")
_OF_THE_CALENDAR = ("ex_dividend", "dividend_interval")  # which only `_check_ex_dates` looks at


def check_cell_count(grid: Grid) -> None:
    if grid.size > MAX_CELLS:
        sizes = " x ".join(f"{n:,} {dim}" for dim, n in zip(grid.dims, grid.shape, strict=True))
        raise SpecError(
            f"the grid has {grid.size:,} cells ({sizes}) and the limit is {MAX_CELLS:,}; "
            "use fewer values, or a [sample]"
        )


def check_limits(grid: Grid, settings: Settings) -> None:
    check_cell_count(grid)
    corners = Grid(grid.fixed, tuple(_extremes(axis) for axis in grid.axes))
    jumps = growth = dates = 0.0
    beyond: dict[str, float] = {}
    for slab in slabs(np.arange(corners.size)):
        c = corners.cells(slab)
        sampled = is_method(c, SIMULATED)
        jumps = max(jumps, (expected_candidates(c, settings) * sampled).max())
        growth = max(growth, (np.maximum(abs(c["mu0"]), abs(c["rate"])) * c["maturity"]).max())
        dates = max(dates, (c["n_exercise"] * is_method(c, REGRESSED)).max())
        beyond = _beyond_bounds(c)
        if jumps > MAX_JUMPS or growth > MAX_GROWTH or beyond:
            break

    faults = Faults()
    _check_ex_dates(grid.encoded, faults)
    _check_price_level(grid.encoded, beyond, faults)
    if not settings.exact and (styles := sorted(set(grid.values_of("exercise")) - {BERMUDAN})):
        faults.add(
            f"exercise: the paper convention has no {' or '.join(map(repr, styles))} style, since "
            'it follows the paper, whose regression has fixed dates; use convention = "exact"'
        )
    if jumps > MAX_JUMPS:
        of_rate = [PARAMETERS[name] for name in names_that_scale(type(model_of(c)), Scales.RATE)]
        per_price = "".join(
            f" ({p.name} is per unit of price)" for p in of_rate if p.currency_power
        )
        faults.add(
            f"{', '.join(p.name for p in of_rate)}: a path would jump about {jumps:.2g} times and "
            f"the limit is {MAX_JUMPS:,}; lower them{per_price} or maturity"
        )
    if growth > MAX_GROWTH:
        faults.add(
            f"maturity: times rate or mu0 it comes to {growth:g} and the limit is {MAX_GROWTH}; "
            "lower one of them"
        )
    if not settings.exact and dates and (dates + 2) * settings.paths > MAX_STORED_PRICES:
        faults.add(
            f"paths: the paper convention keeps every path in memory, so paths x (n_exercise + 2) "
            f'is limited to {MAX_STORED_PRICES:,}; use fewer, or convention = "exact"'
        )
    faults.raise_any()


def _check_ex_dates(c: Columns, faults: Faults) -> None:
    """Their count moves both ways with the phase of a past date, so the corners would not do. But
    it rests on so few parameters that every combination of them can be counted.
    """
    interval = c["dividend_interval"]
    if not c["cash_dividend"].any() or c["maturity"].max() < (MAX_EX_DATES - 1) * interval.min():
        return
    first = dividends.first_ex_date(c["ex_dividend"], interval)
    if (most := dividends.ex_date_count(c | {"ex_dividend": first}).max()) > MAX_EX_DATES:
        faults.add(
            f"dividend_interval: an option's life would hold {most:,.0f} ex-dates and the limit is "
            f"{MAX_EX_DATES}; raise it (it is in years) or lower maturity, or give a yield as "
            "dividend"
        )


def _beyond_bounds(c: Columns) -> dict[str, float]:
    """The jump model's values that `price_level` has taken out of bounds. Idle ones are 0."""
    found: dict[str, float] = {}
    for p in model_of(c).parameters():
        if p.currency_power and p.bounds:
            outside = (c[p.name] < p.bounds[0]) | (c[p.name] > p.bounds[1])
            outside &= c[p.name] != 0
            found |= {p.name: c[p.name][outside][0]} if outside.any() else {}
    return found


def _check_price_level(c: Columns, beyond: dict[str, float], faults: Faults) -> None:
    if ((c["price_level"] > 0) & (c[REFERENCE_PRICE] == 0)).any():  # a word's code is negative
        faults.add(
            f"price_level: nothing can be rescaled from it to {REFERENCE_PRICE} = 0; "
            f"give a {REFERENCE_PRICE} above 0, or leave out price_level"
        )
    for name, value in beyond.items():
        low, high = PARAMETERS[name].bounds or (0, 0)
        faults.add(
            f"{name}: rescaled from price_level to {REFERENCE_PRICE} it is {value:.3g}, and must "
            f"be from {low:g} to {high:g}; make it smaller, or bring price_level nearer to "
            f"{REFERENCE_PRICE}"
        )


def _extremes(axis: Axis) -> Axis:
    """The values of an axis at which a limit is passed first.

    Rescaled parameters are monotone in `price_level` and in the reference price, so the ends of
    those axes serve too.
    """
    if axis.name in (*TABLES, "method", "exercise"):
        return axis
    words = [n for n, value in enumerate(axis.values) if isinstance(value, str)]
    last_number = max(len(axis.values) - len(words) - 1, 0)
    if axis.name in (*_RISING, *_OF_THE_CALENDAR):
        return axis.take([last_number])
    return axis.take(sorted({0, last_number, *words}))
