"""Reduce the dimensions that say how a cell was sampled, and not what was priced."""

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import cell_dims
from pdifmp.analysis.shortfall import precision_of


def best(ds: xr.Dataset) -> xr.Dataset:
    """Each cell's result of the least error along `paths`, if that is a dimension."""
    if "paths" not in ds.dims:
        return ds
    return ds.isel(paths=precision_of(ds).fillna(np.inf).argmin("paths"))


def one_seed(ds: xr.Dataset) -> xr.Dataset:
    """The slice of the first seed that has the most prices, if `seed` is a dimension."""
    if "seed" not in ds.dims:
        return ds
    priced = ds["price"].count([dim for dim in cell_dims(ds) if dim != "seed"])
    return ds.isel(seed=int(priced.values.argmax()))
