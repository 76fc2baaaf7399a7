"""The shares of the price's variance, as views that the reader picks from."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import methods_of, typical_with_jumps
from pdifmp.analysis.sensitivity import sensitivity
from pdifmp.display.wording import COLOURS, percent, symbol, value_text
from pdifmp.report.analyses import Analyses
from pdifmp.report.terms import meaning_of
from pdifmp_sweeps.errors import SpecError

_MOST_GROUPS = 40


class Share(NamedTuple):
    share: float
    interval: str  # only a sample's shares have one


class Row(NamedTuple):
    name: str
    meaning: str
    alone: Share
    total: Share


class Panel(NamedTuple):
    method: str
    colour: str
    constant: bool
    noise: float
    used: int
    cells: int
    pair: tuple[str, float] | None
    rows: list[Row]


class View(NamedTuple):
    name: str
    panels: list[Panel]


def views(analyses: Analyses) -> list[View]:
    """The one that the findings quote, then those at each S0 or contract, then the whole grid."""
    ds, apart, quoted = analyses.ds, analyses.given, quoted_view(analyses)
    found = []
    for per in [apart, []] if apart else [[]]:
        few = ds.isel({dim: slice(None, None, ds.sizes[dim] // _MOST_GROUPS + 1) for dim in per})
        try:
            shares = sensitivity(few, per, "price")
        except SpecError:
            continue
        if shares["parameter"].values.tolist() == ["case"]:
            continue
        outer = [str(dim) for dim in shares["variance"].dims if dim != "method"]
        for at in list(np.ndindex(*(shares.sizes[dim] for dim in outer)))[:_MOST_GROUPS]:
            view = shares.isel(dict(zip(outer, at, strict=True)))
            parts = (
                [view.isel(method=n) for n in range(view.sizes["method"])]
                if "method" in view.dims
                else [view]
            )
            found.append(View(_place(view, outer), [_panel(part, ds) for part in parts]))
    if not quoted or not found:
        return found
    return [quoted, *(view for view in found if not _repeats(view, quoted))]


def _repeats(view: View, quoted: View) -> bool:
    """With one method, the quoted view may be one of the others under a longer name."""
    return len(view.panels) == 1 and quoted.name.endswith(f", {view.name}")


def quoted_view(analyses: Analyses) -> View | None:
    """The lead method's shares, as a mean over the values that are held fixed in turn.

    A mean of a sample's indices would have no interval, so those are of one slice.
    """
    if (shares := analyses.shares) is None:
        return None
    outer = [str(dim) for dim in shares["variance"].dims]
    if "total_low" in shares or not outer:
        shares = shares.isel(typical_with_jumps(analyses.lead, outer))
        place = _place(shares, outer)
    else:
        counts = shares[["cells", "cells_used"]].sum(outer)
        shares = shares.mean(outer).assign(counts)
        place = f"as a mean over {' and '.join(map(symbol, outer))}"
    panel = _panel(shares, analyses.lead)
    return View(f"{panel.method}, {place}", [panel])


def _place(shares: xr.Dataset, dims: list[str]) -> str:
    name = ", ".join(f"{symbol(dim)} = {value_text(shares[dim].item())}" for dim in dims)
    return f"at {name}" if name else "over all cells"


def _panel(shares: xr.Dataset, ds: xr.Dataset) -> Panel:
    method = " or ".join(methods_of(shares if "method" in shares.coords else ds))
    rows = [shares.isel(parameter=n) for n in range(shares.sizes["parameter"])]
    pair = None
    if "pair" in shares and float(shares["pair"].fillna(0).max()) >= 0.005:
        n, m = np.unravel_index(np.nanargmax(shares["pair"].values), shares["pair"].shape)
        names = shares["parameter"].values
        pair = f"{symbol(names[n])} with {symbol(names[m])}", float(shares["pair"][n, m])
    return Panel(
        method=method,
        colour=COLOURS.get(method, "#555555"),
        constant=bool(shares["variance"] == 0) and int(shares["cells_used"]) > 1,
        noise=float(np.minimum(shares["noise"], 1)),
        used=int(shares["cells_used"]),
        cells=int(shares["cells"]),
        pair=pair,
        rows=[_row(row) for row in rows if np.isfinite(row["total"])],
    )


def _row(row: xr.Dataset) -> Row:
    name = row["parameter"].item()
    return Row(symbol(name), meaning_of(name), _share(row, "first_order"), _share(row, "total"))


def _share(row: xr.Dataset, name: str) -> Share:
    ends = [percent(float(row[end])) for end in (f"{name}_low", f"{name}_high") if end in row]
    return Share(float(row[name]), " to ".join(ends))
