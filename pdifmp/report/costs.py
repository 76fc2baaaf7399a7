"""What the sweep cost, and which method is the cheapest way to one value."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pdifmp.analysis.precision import one_seed
from pdifmp.analysis.runtime import runtime
from pdifmp.analysis.selection import cell_dims, jumps_act, methods_of, typical
from pdifmp.display import wording
from pdifmp.report.analyses import Analyses, series_of
from pdifmp_sweeps.grid import TABLES
from pdifmp_tasks.methods import METHODS, Group

PRECISION = 0.001


def seconds_text(seconds: float) -> str:
    if not np.isfinite(seconds):
        return "out of reach" if seconds == np.inf else "–"
    return "<0.001 ms" if 0 < seconds < 1e-6 else wording.duration(seconds)


def costs(analyses: Analyses) -> dict[str, Any]:
    """What `runtime` warns of, such as times from an earlier release, is said on the page."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        total = runtime(analyses.whole, (), PRECISION)
    cautions = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        tables = _tables(analyses.ds, total) | _bars(one_seed(analyses.whole))
        return {"cautions": cautions, **tables}


def _tables(ds: xr.Dataset, total: xr.Dataset) -> dict[str, Any]:
    columns = total.drop_vars("utilisation")
    by_method: list[dict[str, Any]] = [
        {
            "method": name,
            "colour": wording.COLOURS.get(name, "#555555"),
            **{str(key): float(column.values.ravel()[n]) for key, column in columns.items()},
        }
        for n, name in enumerate(series_of(ds))
    ]
    return {
        "precision": PRECISION,
        "by_method": by_method,
        "total_s": float(total["total_s"].sum()),
        "utilisation": float(total["utilisation"]),
        "ranking": _ranking(ds),
    }


def _bars(ds: xr.Dataset) -> dict[str, Any]:
    """All at one number of paths, or a few refined cells would pass for a parameter's effect."""
    held = typical(ds, ["paths"]) if "paths" in ds.dims else {}
    ds = ds.isel(held)
    means = runtime(ds, (), PRECISION)["cell_s"].values.ravel().tolist()
    by_parameter = [
        _at_the_ends(ds, dim)
        for dim in cell_dims(ds)
        if dim not in ("method", *TABLES) and ds.sizes[dim] > 1
    ]
    times = [*means, *(s for row in by_parameter for pair in row["seconds"] for s in pair)]
    return {
        "paths": int(ds["paths"]) if held else None,
        "means": means,
        "by_parameter": by_parameter,
        "longest": max((seconds for seconds in times if seconds > 0), default=0),
    }


def _at_the_ends(ds: xr.Dataset, dim: str) -> dict[str, Any]:
    ends = runtime(ds.isel({dim: [0, -1]}), dim, PRECISION)["cell_s"]
    low, high = (wording.value_text(value) for value in ends[dim].values)
    seconds = ends.transpose(..., dim).values.reshape(-1, 2).tolist()
    return {"name": wording.symbol(dim), "low": low, "high": high, "seconds": seconds}


def _rivals(ds: xr.Dataset) -> list[str]:
    """The methods that price the model's own value. One without jumps does, if none act."""
    dated = [name for name in methods_of(ds) if Group.DATES in METHODS[name].uses]
    with_jumps = [name for name in dated if Group.JUMPS in METHODS[name].uses]
    return with_jumps if with_jumps and jumps_act(ds.sel({"method": with_jumps})).any() else dated


def _ranking(ds: xr.Dataset) -> dict[str, Any] | None:
    """The rivals' mean times to PRECISION, least first, over the cells that all of them priced."""
    if "method" not in ds.dims or len(rivals := _rivals(ds)) < 2:
        return None
    each = runtime(ds.sel({"method": rivals}), cell_dims(ds), PRECISION)
    seconds = each["precision_s"].where(each["out_of_reach"] == 0, np.inf)
    table = seconds.transpose("method", ...).values.reshape(len(rivals), -1)
    table = table[:, ~np.isnan(table).any(axis=0)]
    if not table.size or not np.isfinite(means := table.mean(axis=1)).any():
        return None
    ranked = sorted(zip(rivals, means.tolist(), strict=True), key=lambda pair: pair[1])
    return {"cells": table.shape[1], "methods": ranked}
