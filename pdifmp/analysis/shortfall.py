"""What fitted exercise rules lose, in one cell and in any linear combination of cells.

A price is too low by something between 0 and its shortfall. Unlike sampling errors, such losses
do not average out, so a combination takes the worst case on each side.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr


def shortfall_of(ds: xr.Dataset) -> xr.DataArray:
    """One that was not estimated allows for nothing."""
    if "shortfall" not in ds:
        return xr.zeros_like(ds["price"], float)
    return ds["shortfall"].fillna(0.0).broadcast_like(ds["price"]).transpose(*ds["price"].dims)


def precision_of(ds: xr.Dataset) -> xr.DataArray:
    """The larger of a cell's two errors, which is what `target_stderr` has to bring down."""
    return ds["stderr"].clip(min=shortfall_of(ds))


def bounds(weights: Sequence[Any], shortfalls: Sequence[Any]) -> tuple[Any, Any]:
    """By how much the weighted sum of the values can be too low, and by how much too high.

    The weights are those of `net_weights`, so the loss of one computation counts once. Both are
    NaN if a shortfall is. Adding 0 turns -0 into 0.
    """
    losses = np.array([weight * loss for weight, loss in zip(weights, shortfalls, strict=True)])
    return np.maximum(losses, 0).sum(axis=0) + 0.0, np.maximum(-losses, 0).sum(axis=0) + 0.0
