"""The numbers that the page's script draws, in a form that stays small."""

import base64
from typing import Any

import numpy as np
import xarray as xr

from pdifmp.analysis.contracts import days_of
from pdifmp.analysis.selection import cell_dims, methods_of, present, typical_with_jumps
from pdifmp.analysis.sensitivity import sensitivity
from pdifmp.analysis.shortfall import shortfall_of
from pdifmp.display.wording import (
    COLOURS,
    NOTABLE_SHORTFALL,
    ROUNDING_ERROR,
    SMALL,
    legend_label,
    symbol,
    value_text,
)
from pdifmp.report.analyses import Analyses, given_dims
from pdifmp_storage.attributes.provenance import VALUATION_DATE
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.grid import TABLES
from pdifmp_tasks.methods import WITH_HINDSIGHT
from pdifmp_tasks.parameters import PARAMETERS
from pdifmp_tasks.results import Status

MOST_CELLS = 250_000
_MOST_GROUPS = 40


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
    by_method = "method" in ds.dims
    dims = [dim for dim in cell_dims(ds) if dim != "method"]
    methods, order = methods_of(ds), ["method", *dims] if by_method else dims
    series = methods if by_method else [" or ".join(methods)]

    def packed(values: xr.DataArray, dtype: str = "<f4") -> str:
        return base64.b64encode(values.transpose(*order).values.astype(dtype).tobytes()).decode()

    quantities = [
        {"name": "price", "value": packed(ds["price"], "<f8"), "error": packed(ds["stderr"])}
    ]
    for baseline in [
        m for m in ("ls", "ls_pdifmp") if by_method and m in methods and len(methods) > 1
    ]:
        gaps = xr.concat([analyses.compare(method, baseline) for method in methods], "method")
        packs = {"value": packed(gaps["difference"]), "error": packed(gaps["stderr"])}
        quantities.append({"name": f"price less {baseline}", "without": baseline, **packs})
    quantities += [
        {
            "name": "early-exercise premium",
            "value": packed(ds["premium"]),
            "error": packed(ds["premium_stderr"]),
        },
        {"name": "mean jumps", "value": packed(ds["mean_jumps"])},
        {"name": "CPU seconds of a cell", "value": packed(ds["runtime_s"] * ds["shared_by"])},
    ]
    columns = [
        n for n in PARAMETERS if n in ds.coords and ds[n].ndim == 1 and ds[n].dims[0] in TABLES
    ]
    days = [VALUATION_DATE] if days_of(ds) is not None else []
    axes = [_axis(ds, name, dims) for name in [*dims, *columns, *days]]
    first = _first_axis(axes, leading if "sample" in dims else symbol("strike"))
    if "run" in dims and ds.sizes["run"] > 1 and ds.sizes.get("case") == 1:  # a contract's history
        first = len(axes) - 1 if days else dims.index("run")
    start = typical_with_jumps(ds, dims)
    return {
        "series": [
            {"name": name, "label": legend_label(name), "colour": COLOURS.get(name, "#555555")}
            for name in series
        ],
        "dims": [{"name": symbol(d), "size": ds.sizes[d], "start": start[d]} for d in dims],
        "axes": axes,
        "firstAxis": first,
        "quantities": quantities,
        "firstQuantity": int("without" in quantities[1]),
        "firstHidden": [name for name in series if name in WITH_HINDSIGHT and len(series) > 2],
        "shortfall": packed(shortfall_of(ds)),
        "wording": {"notable": NOTABLE_SHORTFALL, "rounding": ROUNDING_ERROR, "small": SMALL},
        "status": packed(ds["status"].where(present(ds), Status.DONE), "i1"),
        "statusNames": [status.name.lower() for status in Status],
    }


def _first_axis(axes: list[dict[str, Any]], column: str | None) -> int:
    """The first whose numbers vary; but along a book or a sample, `column` if it does."""
    varied = [n for n, axis in enumerate(axes) if axis["numeric"] and len(set(axis["labels"])) > 1]
    varied = [n for n in varied if axes[n]["name"] != "sample"]
    return next(
        (n for n in varied if axes[n]["name"] == column and not axes[n]["joined"]), [*varied, 0][0]
    )


def _axis(ds: xr.Dataset, name: str, dims: list[str]) -> dict[str, Any]:
    dim, numeric = str(ds[name].dims[0]), ds[name].dtype.kind in "fi"
    return {
        "name": symbol(name),
        "dim": dims.index(dim),
        "labels": [value_text(value) for value in ds[name].values],
        "numeric": numeric,
        "joined": name in ("run", VALUATION_DATE) or (numeric and dim not in TABLES),
    }


def sensitivity_views(ds: xr.Dataset) -> list[dict[str, Any]]:
    """The shares at each S0 or contract, and over the whole grid; the reader picks one view."""
    views, apart = [], given_dims(ds)
    for per in [apart, []] if apart else [[]]:
        few = ds.isel({dim: slice(None, None, ds.sizes[dim] // _MOST_GROUPS + 1) for dim in per})
        usual = tuple(typical_with_jumps(few, per).values())
        try:
            shares = sensitivity(few, per, "price")
        except SpecError:
            continue
        if shares["parameter"].values.tolist() == ["case"]:
            continue
        outer = [str(dim) for dim in shares["variance"].dims if dim != "method"]
        for at in list(np.ndindex(*(shares.sizes[dim] for dim in outer)))[:_MOST_GROUPS]:
            view = shares.isel(dict(zip(outer, at, strict=True)))
            name = ", ".join(f"{symbol(dim)} = {value_text(view[dim].item())}" for dim in outer)
            panels = (
                [view.isel(method=n) for n in range(view.sizes["method"])]
                if "method" in view.dims
                else [view]
            )
            views.append(
                {
                    "name": f"at {name}" if name else "over all cells",
                    "panels": [_panel(p) for p in panels],
                    "usual": bool(per) and at[len(at) - len(per) :] == usual,
                }
            )
    first = next((view for view in views if view["usual"]), views[0] if views else None)
    return [view | {"first": view is first} for view in views]


def _panel(shares: xr.Dataset) -> dict[str, Any]:
    method = str(shares["method"].item()) if "method" in shares.coords else "all methods"
    rows = [shares.isel(parameter=n) for n in range(shares.sizes["parameter"])]
    pair = None
    if "pair" in shares and float(shares["pair"].fillna(0).max()) >= 0.005:
        n, m = np.unravel_index(np.nanargmax(shares["pair"].values), shares["pair"].shape)
        names = shares["parameter"].values
        pair = f"{symbol(names[n])} with {symbol(names[m])}", float(shares["pair"][n, m])
    return {
        "method": method,
        "colour": COLOURS.get(method, "#555555"),
        "constant": bool(shares["variance"] == 0) and int(shares["cells_used"]) > 1,
        "noise": float(shares["noise"]),
        "used": int(shares["cells_used"]),
        "cells": int(shares["cells"]),
        "pair": pair,
        "rows": [
            {
                "name": symbol(row["parameter"].item()),
                "alone": float(row["first_order"]),
                "total": float(row["total"]),
                "interval": (float(row["total_low"]), float(row["total_high"]))
                if "total_low" in row
                else None,
            }
            for row in rows
            if np.isfinite(row["total"])
        ],
    }
