"""A book's prices beside the market's bid and ask."""

from typing import Any

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import cell_dims, methods_of, typical
from pdifmp.display.wording import COLOURS, assignments, counted, legend_label, symbol, value_text
from pdifmp.report.analyses import lead_method
from pdifmp_sweeps.books.words import ASKS, BIDS, bare

_MOST_EXPIRIES = 60


def quotes(ds: xr.Dataset) -> dict[str, Any] | None:
    """A panel for each expiry and kind, in order of strike. None unless the book has quotes."""
    names = [
        next(
            (n for n, c in ds.coords.items() if bare(str(n)) in side and c.dtype.kind == "f"), None
        )
        for side in (BIDS, ASKS)
    ]
    if "case" not in ds.dims or None in names or not ds["price"].notnull().any():
        return None
    held = typical(ds, [dim for dim in cell_dims(ds) if dim not in ("method", "case")])
    at = assignments({symbol(dim): ds[dim].values[n] for dim, n in held.items()})
    book = ds.isel(held)
    when = "expiry" if "expiry" in book.coords else "maturity"
    columns = [
        book[name].broadcast_like(book["case"]) for name in (when, "option", "strike", *names)
    ]
    expiry, option, strike, bid, ask = (column.values for column in columns)
    bid, ask = (np.where(ask > 0, side, np.nan) for side in (bid, ask))  # 0 and 0 is no market
    by_method = "method" in book.dims
    methods = methods_of(book) if by_method else [lead_method(book)]
    prices = book["price"].transpose(..., "case").values.reshape(len(methods), -1)
    known = np.isfinite(prices).any(axis=0)

    panels = []
    for day in np.unique(expiry[known])[:_MOST_EXPIRIES]:
        kinds = []
        for kind in np.unique(option[known & (expiry == day)]):
            rows = np.flatnonzero(known & (expiry == day) & (option == kind))
            rows = rows[np.argsort(strike[rows], kind="stable")]
            numbers = {"strike": strike, "bid": bid, "ask": ask}
            kinds.append(
                {"name": f"{kind}s", "prices": [_listed(each[rows]) for each in prices]}
                | {name: _listed(values[rows]) for name, values in numbers.items()}
            )
        panels.append({"name": value_text(day), "kinds": kinds})
    lead = lead_method(book)
    return {
        "when": when,
        "at": at,
        "panels": panels,
        "series": [{"label": legend_label(m), "colour": COLOURS[m]} for m in methods],
        "finding": _finding(lead, prices[methods.index(lead)], bid, ask, at),
    }


def _listed(values: Any) -> list[float | None]:
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values]


def _finding(method: str, price: Any, bid: Any, ask: Any, at: str) -> str:
    both = np.isfinite(price + bid + ask)
    if not both.any():
        return "No priced contract has both a bid and an ask."
    below, above = int((price < bid)[both].sum()), int((price > ask)[both].sum())
    gap = float(np.median((price - (bid + ask) / 2)[both]))
    count, where = int(both.sum()), f", at {at}" if at else ""
    return (
        f"Of {counted(count, 'contract')} with a bid and an ask, {method} is between them for "
        f"{count - below - above:,}, below the bid for {below:,} and above the ask for "
        f"{above:,}{where}. Its median distance from the middle is {gap:+z.3g}."
    )
