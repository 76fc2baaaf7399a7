"""What fitted exercise rules lose, in one cell and in any linear combination of cells.

A price is too low by something between 0 and its shortfall. Unlike sampling errors, such losses
do not average out, so a combination takes the worst case on each side.
"""

from collections.abc import Sequence
from itertools import combinations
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


def outcomes_of(ds: xr.Dataset, dims: list[str]) -> Any:
    """Price, stderr and shortfall along a last axis. One computation gives equal outcomes."""
    stderr = ds["stderr"].fillna(0.0) if "stderr" in ds else xr.DataArray(0.0)
    parts = xr.broadcast(ds["price"], stderr, shortfall_of(ds))
    return np.stack([part.transpose(*dims).values for part in parts], axis=-1)


def bounds(weights: Sequence[Any], outcomes: Sequence[Any]) -> tuple[Any, Any]:
    """By how much the weighted sum of the prices can be too low, and by how much too high."""
    net = list(weights)
    # Cells that are one computation have one loss, which counts once, with their weights summed.
    for n, m in combinations(range(len(net)), 2):
        moved = np.where((outcomes[n] == outcomes[m]).all(axis=-1), net[m], 0.0)
        net[n], net[m] = net[n] + moved, net[m] - moved
    losses = np.array([weight * cell[..., -1] for weight, cell in zip(net, outcomes, strict=True)])
    return np.where(losses > 0, losses, 0).sum(axis=0), np.where(losses < 0, -losses, 0).sum(axis=0)
