"""Which cells of a dataset are one computation, such as those of `ls` along `lambda0`.

Such cells have the very same error and the same shortfall, so both cancel between them.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdifmp.analysis.selection import per_cell
from pdifmp.analysis.shortfall import shortfall_of
from pdifmp_sweeps.values import read_value
from pdifmp_tasks.cells import Columns, canonical, encode
from pdifmp_tasks.parameters import PARAMETERS


def cells_of(ds: xr.Dataset, dims: list[str]) -> Columns:
    """The canonical columns of the dataset's cells, as arrays that broadcast over `dims`."""
    return canonical({name: _encoded(name, per_cell(ds, name, dims)) for name in PARAMETERS})


def _encoded(name: str, values: Any) -> Any:
    """Joined runs leave NaN in a case that one of them lacks, even in a column of words."""
    if values.dtype.kind in "fi":
        return values.astype(float)
    positions, distinct = pd.factorize(values.ravel())  # a missing value has position -1
    read = [read_value(PARAMETERS[name], value) for value in distinct]
    return encode([*read, np.nan])[positions].reshape(values.shape)


def computations_of(ds: xr.Dataset, dims: list[str], variable: str) -> Any:
    """A hash for each cell, which is equal where cells are equal work and have equal results.

    Results alone do not tell: all cells in which no path pays can have one price and one error.
    They are all there is to go by if the dataset has lost a parameter's coordinate.
    """
    results = dict.fromkeys(("price", "stderr", "n_paths", variable))
    columns = [per_cell(ds, name, dims, 0.0) for name in results]
    columns.append(shortfall_of(ds).transpose(*dims).values)
    if PARAMETERS.keys() <= ds.coords.keys():
        columns += cells_of(ds, dims).values()
    hashes = np.zeros(columns[0].size, np.uint64)
    for column in columns:
        bits = np.broadcast_to(column, columns[0].shape).astype(float).ravel().view(np.uint64)
        hashes = pd.util.hash_array(hashes ^ bits)
    return hashes.reshape(columns[0].shape)


def net_weights(weights: Sequence[Any], computations: Sequence[Any]) -> list[Any]:
    """The weights of a difference, with those of each computation summed on its first cell.

    The weights must add up to 0. The first is taken from that, so that a computation less
    itself is exactly 0, whatever the rounding of the weights.
    """
    net = list(weights)
    for n, m in combinations(range(len(net)), 2):
        moved = np.where(computations[n] == computations[m], net[m], 0.0)
        net[n], net[m] = net[n] + moved, net[m] - moved
    return [-sum(net[1:]), *net[1:]]
