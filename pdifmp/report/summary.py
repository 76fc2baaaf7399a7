"""Figures over all cells. The findings quote them, and the page tabulates them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import methods_of
from pdifmp.analysis.shortfall import shortfall_of
from pdifmp.display.wording import assignments, notable, symbol, two_digits, value_text, with_error
from pdifmp.report.analyses import Analyses, series_of
from pdifmp_tasks.parameters import PARAMETERS


class Prices(NamedTuple):
    name: str
    cells: int
    low: str
    high: str
    stderr: str  # the median
    short: int  # cells with a notable shortfall
    shortfall: str  # the largest of those
    where: str


class Differences(NamedTuple):
    name: str
    cells: int
    low: str
    high: str
    mean: str
    beyond: int  # cells where it exceeds three standard errors and the shortfalls
    largest: str
    where: str


def price_rows(ds: xr.Dataset) -> list[Prices]:
    """One for each method that has a price, and last, if they are several, one for all."""
    parts = {m: ds.sel({"method": m}) if "method" in ds.dims else ds for m in series_of(ds)}
    priced = {name: part for name, part in parts.items() if part["price"].count()}
    if len(priced) > 1:
        priced["all methods"] = ds
    return [_prices(name, part) for name, part in priced.items()]


def _prices(name: str, ds: xr.Dataset) -> Prices:
    price, shortfall = ds["price"], shortfall_of(ds)
    shortfall = shortfall.where(notable(shortfall, ds["stderr"]))
    short = int(shortfall.count())
    return Prices(
        name,
        int(price.count()),
        f"{float(price.min()):z.5g}",
        f"{float(price.max()):z.5g}",
        two_digits(float(ds["stderr"].median())),
        short,
        two_digits(float(shortfall.max())) if short else "",
        _largest(shortfall)[1] if short else "",
    )


def effect_of_jumps(analyses: Analyses) -> Differences | None:
    baseline = analyses.baseline
    return _differences(analyses, analyses.method, baseline) if baseline else None


def effect_of_hindsight(analyses: Analyses) -> Differences | None:
    has_both = "method" in analyses.ds.dims and {"pdifmp", "ls_pdifmp"} <= {
        *methods_of(analyses.ds)
    }
    return _differences(analyses, "pdifmp", "ls_pdifmp") if has_both else None


def _differences(analyses: Analyses, method: str, baseline: str) -> Differences | None:
    """None if no cell has both prices."""
    gap = analyses.compare(method, baseline)
    difference = gap["difference"]
    if not difference.count():
        return None
    at, where = _largest(difference)
    parts = (float(gap[name].isel(at)) for name in ("difference", "stderr", "shortfall", "excess"))
    return Differences(
        f"{method} less {baseline}",
        int(difference.count()),
        f"{float(difference.min()):+z.3g}",
        f"{float(difference.max()):+z.3g}",
        f"{float(difference.mean()):+z.3g}",
        int((abs(gap["z"]) > 3).sum()),
        with_error(*parts),
        where,
    )


def _largest(values: xr.DataArray) -> tuple[dict[str, int], str]:
    """The position of the largest in size, and its coordinates as text."""
    position = np.unravel_index(np.nanargmax(abs(values.values)), values.shape)
    at = {str(dim): int(n) for dim, n in zip(values.dims, position, strict=True)}
    cell = values.isel(at)
    where = {symbol(dim): value_text(cell[dim].values) for dim in at}
    for name in (name for name in PARAMETERS if name in values.coords):
        if "sample" in values[name].dims and "comment" not in values[name].attrs:
            where[symbol(name)] = f"{float(cell[name]):z.4g}"
    return at, assignments(where)
