"""The numbers that the page's script draws, in a form that stays small."""

import base64
from typing import Any

import numpy as np
import xarray as xr

from pdifmp.analysis.runtime import seconds_alone
from pdifmp.analysis.selection import cell_dims, present, typical_with_jumps
from pdifmp.analysis.shortfall import shortfall_of
from pdifmp.display.wording import (
    COLOURS,
    NOTABLE_SHORTFALL,
    ROUNDING_ERROR,
    SMALL,
    legend_label,
    symbol,
)
from pdifmp.report.analyses import Analyses, series_of
from pdifmp.report.axes import axes_of, chain_of, first_axis
from pdifmp.report.summary import effect_of_jumps
from pdifmp.report.terms import meaning_of
from pdifmp_tasks.methods import METHODS, WITH_HINDSIGHT
from pdifmp_tasks.results import Status

MOST_CELLS = 250_000
_UNASKED = -1  # in place of a status


def thinned(ds: xr.Dataset) -> xr.Dataset:
    """Every other value of the longest axis, until the page can carry what is left."""
    while ds["price"].size > MOST_CELLS:
        ds = ds.isel({max(cell_dims(ds), key=lambda dim: ds.sizes[dim]): slice(None, None, 2)})
    return ds


def explorer(analyses: Analyses, leading: str | None) -> dict[str, Any]:
    """Arrays are flat, in C order over (series, *dims).

    The shortfalls go in once, and widen every quantity that has an error.
    """
    ds = analyses.ds
    dims, series = [dim for dim in cell_dims(ds) if dim != "method"], series_of(ds)
    start = typical_with_jumps(analyses.lead, dims)
    axes, chain = axes_of(ds, dims), chain_of(analyses.lead, start)
    quantities = _quantities(analyses)
    compared = [q.get("without") for q in quantities]
    return {
        "series": [
            {"name": name, "label": legend_label(name), "colour": COLOURS.get(name, "#555555")}
            for name in series
        ],
        "dims": [{"name": symbol(d), "size": ds.sizes[d], "start": start[d]} for d in dims],
        "axes": axes,
        "chain": chain,
        "firstAxis": first_axis(ds, axes, symbol("strike") if chain else leading),
        "quantities": quantities,
        "opening": {"quantity": compared.index(analyses.baseline), "series": [analyses.method]}
        if effect_of_jumps(analyses)
        else {"quantity": 0, "series": series},
        "firstHidden": [name for name in series if name in WITH_HINDSIGHT and len(series) > 2],
        "shortfall": _packed(ds, shortfall_of(ds)),
        "wording": {"notable": NOTABLE_SHORTFALL, "rounding": ROUNDING_ERROR, "small": SMALL},
        "status": _packed(ds, ds["status"].where(present(ds), _UNASKED), "i1"),
        "statusNames": [status.name.lower() for status in Status],
    }


def _packed(ds: xr.Dataset, values: xr.DataArray, dtype: str = "<f4") -> str:
    order = sorted(cell_dims(ds), key=lambda dim: dim != "method")
    return base64.b64encode(values.transpose(*order).values.astype(dtype).tobytes()).decode()


def _quantities(analyses: Analyses) -> list[dict[str, Any]]:
    """The price comes first, and alone has double precision."""
    ds, series = analyses.ds, series_of(analyses.ds)

    def quantity(name: str, meaning: str, value: Any, error: Any = None) -> dict[str, Any]:
        packs = {"value": _packed(ds, value, "<f8" if name == "price" else "<f4")}
        packs |= {} if error is None else {"error": _packed(ds, error)}
        return {"name": name, "meaning": meaning, **packs}

    found = [quantity("price", meaning_of("price"), ds["price"], ds["stderr"])]
    for baseline in [m for m in ("ls", "ls_pdifmp") if m in series and len(series) > 1]:
        gaps = [analyses.compare(method, baseline) for method in series]
        value, error = (
            xr.DataArray(np.stack([gap[n] for gap in gaps]), dims=("method", *gaps[0][n].dims))
            for n in ("difference", "stderr")
        )
        meaning = f"difference from {METHODS[baseline].description}"
        gap = quantity(f"price less {baseline}", meaning, value, error)
        found.append(gap | {"without": baseline})
    premium = ds["premium"], ds["premium_stderr"]
    return [
        *found,
        quantity("early-exercise premium", meaning_of("premium"), *premium),
        quantity("mean jumps", meaning_of("mean_jumps"), ds["mean_jumps"]),
        quantity("paths", meaning_of("n_paths"), ds["n_paths"]),
        quantity("CPU seconds", "CPU time of one cell, priced alone", seconds_alone(ds)),
    ]
