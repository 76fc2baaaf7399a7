"""Cut a sweep down to what one figure can show, and say what was held."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdifmp.analysis.precision import seeds_used
from pdifmp.analysis.selection import cell_dims, coordinate_name, typical
from pdifmp.analysis.variables import has_error, with_errors
from pdifmp.display.wording import assignments, short_text, symbol
from pdifmp_storage.attributes.provenance import VALUATION_DATE
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.grid import SAMPLING
from pdifmp_tasks.methods import SIMULATED
from pdifmp_tasks.parameters import PARAMETERS


def ordered_along(ds: xr.Dataset, name: str) -> xr.Dataset:
    """In the order of a coordinate's numbers.

    One in which joined runs all differ, such as their `sigma`, takes the place of `run`.
    """
    if ds[name].dims == ("run",) and name not in ("run", VALUATION_DATE):
        values = pd.Index(ds[name].values)
        ds = ds.swap_dims(run=name) if values.is_unique and not values.hasnans else ds
    if name not in ds.dims or (ds[name].dtype.kind not in "fi" and name not in PARAMETERS):
        return ds
    # A parameter that also takes words has its numbers as text. The words come last.
    order = np.argsort(pd.to_numeric(ds[name].values, errors="coerce"), kind="stable")
    return ds if (np.diff(order) > 0).all() else ds.isel({name: order})


def split_choices(ds: xr.Dataset, where: Any, late: Collection[str]) -> tuple[Any, Any]:
    """The NAME=VALUE to apply at once, and those of `late`, which a reference has to outlast."""
    last = {name: value for name, value in where.items() if coordinate_name(ds, name) in late}
    return {name: value for name, value in where.items() if name not in last}, last


def require_variable(ds: xr.Dataset, variable: str) -> None:
    """One cell is enough to tell, and joined runs are costly to read whole."""
    with_errors(ds.isel(dict.fromkeys(cell_dims(ds), slice(1))), variable)


def require_free(ds: xr.Dataset, dims: Sequence[str]) -> None:
    if held := [dim for dim in dims if dim not in ds.dims]:
        raise SpecError(f"{held[0]} is plotted, so it cannot be held at one value too")


def held_positions(
    ds: xr.Dataset,
    drawable: xr.DataArray,
    axes: Sequence[str],
    free: Collection[str] = (),
    enough: int = 2,
) -> dict[str, int]:
    """Where to hold each dimension of the model that is neither one of the `axes` nor `free`.

    It is the slice nearest the typical one that has `enough` values to draw along each axis, or
    else as many as any has.
    """
    dims = [dim for dim in cell_dims(ds) if dim not in (*axes, *free, *SAMPLING)]
    if not dims:
        return {}

    def count(*along: str) -> Any:
        found = drawable.any([dim for dim in drawable.dims if dim not in (*dims, *along)])
        return found.sum(along).transpose(*dims).values.clip(max=enough)

    counts = sum(map(count, axes), count())
    usual = typical(ds, dims)
    fullest = np.argwhere(counts == counts.max())
    nearest = fullest[abs(fullest - [usual[dim] for dim in dims]).sum(axis=1).argmin()]
    return dict(zip(dims, nearest.tolist(), strict=True))


def priced_along(ds: xr.Dataset, dim: str) -> int:
    """At how many values of a dimension some cell has a price."""
    priced = ds["price"].notnull()
    return int(priced.any([other for other in priced.dims if other != dim]).sum())


def held_text(part: xr.Dataset, whole: xr.Dataset) -> str:
    """The dimensions of the `whole` that its `part` has lost, with their values."""
    lost = [dim for dim in cell_dims(whole) if dim not in part.dims and dim in part.coords]
    held = {symbol(dim): short_text(part[dim].item()) for dim in lost if not part[dim].dims}
    if "paths" in lost and part["paths"].dims:
        sampled = part["price"].notnull() & part["method"].isin(SIMULATED)
        chosen = np.unique(part["paths"].broadcast_like(sampled).values[sampled.values])
        if len(chosen):
            span = f"{chosen[0]} to {chosen[-1]}"
            held["paths"] = str(chosen[0]) if len(chosen) == 1 else span
    if "seed" in lost and part["seed"].dims and (seeds := seeds_used(part)):
        held["seed"] = str(seeds[0]) if len(seeds) == 1 else f"one of {len(seeds)}"
    return assignments(held)


def lack_of_error(ds: xr.Dataset, variable: str) -> str:
    return "" if has_error(ds, variable) else f"{variable} has no stated error"
