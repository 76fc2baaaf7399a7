"""A book's prices beside the market's bid and ask, in currency and as volatilities."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import cell_dims, jumps_act, typical_with_jumps
from pdifmp.display.wording import COLOURS, assignments, counted, legend_label, symbol, value_text
from pdifmp.report.analyses import lead_method, series_of
from pdifmp.report.smiles import Panels, evenly, smiles
from pdifmp_sweeps.books.words import ASKS, BIDS, bare
from pdifmp_tasks.methods import WITH_HINDSIGHT

_MOST_EXPIRIES = 60
_CIRCULAR = " If each contract's σ is the market's own, a fit is no evidence for the model."
_OWN_SIGMA = {"label": "the model's σ", "colour": "#1c2430", "dash": True}


class Tally(NamedTuple):
    """Where the model's prices fall, among the contracts with a bid and an ask."""

    contracts: int
    between: int
    below: int
    above: int
    gap: str  # the median of price less middle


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
    by_method, lead = "method" in ds.dims, lead_method(ds)
    only_lead = {"method": lead} if by_method else {}
    held = typical_with_jumps(
        ds.sel(only_lead), [d for d in cell_dims(ds) if d not in ("method", "case")]
    )
    at = assignments({symbol(dim): ds[dim].values[n] for dim, n in held.items()})
    book = ds.isel(held)
    methods = series_of(book)
    lead = lead if by_method else methods[0]
    bid, ask = (_by_case(book, name) for name in names)
    bid, ask = (np.where(ask > 0, side, np.nan) for side in (bid, ask))  # 0 and 0 is no market
    prices = book["price"].transpose(..., "case").values.reshape(len(methods), -1)
    when = "expiry" if "expiry" in book.coords else "maturity"
    every = _panels(book, when, np.isfinite(prices).any(axis=0))
    panels = {day: every[day] for day in evenly(list(every), _MOST_EXPIRIES)}

    model = book.sel(only_lead).assign_coords(bid=("case", bid), ask=("case", ask))
    inverted, volatilities = smiles(model, panels)
    strike, own = _by_case(book, "strike"), _by_case(book, "sigma")
    priced = np.isfinite(model["price"].values)
    series = [{"label": legend_label(m), "colour": COLOURS.get(m, "#555555")} for m in methods]
    gaps = model["price"].values, bid, ask
    tally = {day: _tally(*gaps, [*chain(*kinds.values())]) for day, kinds in panels.items()}
    overall = _tally(*gaps, slice(None))
    smile = [volatilities[name] for name in ("bid", "ask", "price")]
    return {
        "when": when,
        "at": at,
        "prices": _view(panels, series, strike, bid, ask, *prices),
        "smile": _view(inverted, [series[methods.index(lead)], _OWN_SIGMA], strike, *smile, own),
        "drawn": {"prices": _count(panels), "smile": _count(inverted), "of": _count(every)},
        "finding": _finding(lead, overall, at, own[priced]),
        "method": lead,
        "tally": [(day, row) for day, row in [*tally.items(), ("all", overall)] if row],
        "sigma": _sigma_text(own[priced]),
        "cause": _cause_text(lead, jumps_act(model).values[priced]),
    }


def _by_case(book: xr.Dataset, name: Any) -> Any:
    return book[name].broadcast_like(book["case"]).values


def _panels(book: xr.Dataset, when: str, known: Any) -> Panels:
    expiry, option, strike = (_by_case(book, name) for name in (when, "option", "strike"))
    rows = np.flatnonzero(known).tolist()
    panels: Panels = {}
    for row in sorted(rows, key=lambda row: (expiry[row], option[row], strike[row])):
        panels.setdefault(value_text(expiry[row]), {}).setdefault(option[row], []).append(row)
    return panels


def _count(panels: Panels) -> int:
    return sum(len(rows) for kinds in panels.values() for rows in kinds.values())


def _view(panels: Panels, series: list[Any], *columns: Any) -> dict[str, Any]:
    """The columns are the strike, the bid, the ask, and one for each series."""

    def panel(kind: str, rows: list[int]) -> dict[str, Any]:
        strike, bid, ask, *values = (_listed(column[rows]) for column in columns)
        return {"name": f"{kind}s", "strike": strike, "bid": bid, "ask": ask, "values": values}

    expiries = [
        {"name": day, "kinds": [panel(kind, rows) for kind, rows in kinds.items()]}
        for day, kinds in panels.items()
    ]
    return {"series": series, "expiries": expiries}


def _listed(values: Any) -> list[float | None]:
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values]


def _tally(price: Any, bid: Any, ask: Any, rows: Any) -> Tally | None:
    """None if none of these contracts has a price, a bid and an ask."""
    price, bid, ask = price[rows], bid[rows], ask[rows]
    both = np.isfinite(price + bid + ask)
    if not (count := int(both.sum())):
        return None
    below, above = int((price < bid)[both].sum()), int((price > ask)[both].sum())
    gap = float(np.median((price - (bid + ask) / 2)[both]))
    return Tally(count, count - below - above, below, above, f"{gap:+z.3g}")


def _finding(method: str, tally: Tally | None, at: str, sigma: Any) -> str:
    if not tally:
        return "No priced contract has both a bid and an ask."
    return (
        f"The model is between bid and ask for {tally.between:,} of "
        f"{counted(tally.contracts, 'quoted contract')}. By {method}{f', at {at},' * bool(at)} it "
        f"is below the bid for {tally.below:,} and above the ask for {tally.above:,}. The median "
        f"of its price less the middle is {tally.gap}."
    ) + (_CIRCULAR if len(set(sigma)) > 1 else "")


def _sigma_text(sigma: Any) -> str:
    low, high = f"{sigma.min():.4g}", f"{sigma.max():.4g}"
    if low == high:
        return f"The model's σ is {low} for every contract."
    return (
        f"The model's σ is each contract's own, from {low} to {high}. If that is the chain's "
        "implied volatility, the market's smile went into the model, and a fit is no evidence "
        "for it."
    )


def _cause_text(method: str, acting: Any) -> str:
    """What moves the model's smile away from its sigma, in the slice that is shown."""
    if not acting.any():
        return f"No jumps act on {method} here: its implied volatility is σ, within its error."
    hindsight = " and from hindsight" * any(name in WITH_HINDSIGHT for name in method.split())
    some = f" They act on {acting.sum():,} of {acting.size:,} contracts." * (not acting.all())
    return (
        f"Beyond its error, the gap from σ to the implied volatility of {method} comes from the "
        f"jumps{hindsight}.{some}"
    )
