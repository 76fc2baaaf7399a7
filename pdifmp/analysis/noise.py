"""The standard error of any linear combination of cells.

Cells share their random numbers, so their errors are correlated. Batch b of every cell comes from
the same paths, and batches are independent of each other: apply a combination to each batch, and
the spread of the outcomes gives its error. That asks nothing of how batch b of one cell relates to
batch b of another, so it holds too where one has more paths than the other, or another seed.

A cell's `stderr` can hold more than its batches show: a floor where few paths pay, an error of time
steps, or all of it for `pde`. Nothing says that this part cancels, so it is taken as independent
between different computations.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdifmp.analysis.computations import computations_of
from pdifmp.analysis.selection import per_cell
from pdifmp.analysis.variables import ERRORS, has_error

# Batches are stored as float32, so their variance is good to about this share of itself.
_ROUNDING = 2e-6
_FIRST_FROM_BATCHES = 3  # the version of the numerics from which `exact` takes stderr from batches


class Noise(NamedTuple):
    """Scaled so that a combination w has variance sum_b (w . shared_b)^2 + sum_c w_c^2 own_c,
    where c runs over computations, and w_c is the sum of the weights of their cells.
    """

    shared: Any  # (..., batch)
    own: Any  # the variance that the batches do not show
    computation: Any  # equal for cells that are one computation

    def at(self, index: Any) -> "Noise":
        return Noise(*(part[index] for part in self))

    def variance_along(self, axes: tuple[int, ...]) -> float:
        """The variance along these axes that errors alone would give, averaged over the others."""
        batches = self.shared.var(axis=axes, dtype=float).sum(axis=-1).mean()
        if not self.own.any():
            return float(batches)
        # An error that a share p of the cells have in common is that share of their mean too, so
        # it adds p (1 - p) times its variance.
        others = [1 if n in axes else size for n, size in enumerate(self.own.shape)]
        slices = np.arange(math.prod(others), dtype=np.uint64).reshape(others)
        groups, _ = pd.factorize((self.computation + slices).ravel())
        shares = np.bincount(groups)[groups] / (self.own.size // slices.size)
        return float(batches + (self.own.ravel() * (1 - shares)).mean())


def standard_error(weights: Sequence[Any], cells: Sequence[Noise]) -> Any:
    """Of the weighted sum of some cells. The weights are those of `net_weights`."""
    terms = list(zip(weights, cells, strict=True))
    shared = sum(np.expand_dims(weight, -1) * cell.shared for weight, cell in terms)
    own = sum(weight**2 * cell.own for weight, cell in terms)
    return np.sqrt(np.square(shared).sum(axis=-1) + own)


def noise_of(ds: xr.Dataset, dims: list[str], variable: str) -> Noise:
    """As arrays with `dims` in that order. No cell has less variance in it than it states.

    It is NaN for a variable that has no error.
    """
    computations = computations_of(ds, dims, variable)
    if not has_error(ds, variable):
        unknown = np.full((*computations.shape, 1), np.nan)
        return Noise(unknown, np.zeros(computations.shape), computations)
    errors, exact = ERRORS[variable], per_cell(ds, "convention", dims) != "paper"
    shared = _batch_errors(ds, errors.batches, dims, exact)
    shown = np.square(shared, dtype=float).sum(axis=-1)
    stated = np.nan_to_num(per_cell(ds, errors.stderr, dims)) ** 2
    # Where samples are independent, stderr comes from their own spread. The batches' spread is a
    # rougher estimate of the same thing, so what it falls short by is no further source of error.
    from_samples = ~exact | (per_cell(ds, "numerics", dims, np.nan) < _FIRST_FROM_BATCHES)
    all_shown = (shown > 0) & (from_samples | (stated <= shown * (1 + _ROUNDING)))
    scale = np.divide(stated, shown, out=np.ones_like(shown), where=all_shown & from_samples)
    shared *= np.sqrt(np.maximum(scale, 1))[..., None]
    return Noise(shared, np.where(all_shown, 0.0, stated - shown), computations)


def _batch_errors(ds: xr.Dataset, name: str | None, dims: list[str], exact: Any) -> Any:
    """Each batch's part of a cell's error; zeros for a cell that has no full set.

    A batch counts for its share of the samples, as it does in `stderr`. Were the shares taken as
    equal, the slight mismatch would pass for an independent error, and swamp that of a difference
    between close neighbours.
    """
    if name not in ds:
        return np.zeros((*(ds.sizes[dim] for dim in dims), 1), np.float32)
    deviations = ds[name].transpose(*dims, ...).values
    count = deviations.shape[-1]
    samples = per_cell(ds, "n_paths", dims, 0.0) / np.where(exact, 2, 1)  # antithetic pairs
    samples = np.where(samples > 0, samples, count)[..., None]
    fewer, more = (np.float32((samples // count + extra) / samples) for extra in (0, 1))
    parts = deviations * np.where(np.arange(count) < samples % count, more, fewer)
    parts[~np.isfinite(parts).all(axis=-1)] = 0
    return (parts - parts.mean(axis=-1, keepdims=True)) * math.sqrt(count / (count - 1))
