"""Reduce the dimensions that say how a cell was sampled, and not what was priced."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import cell_dims, per_cell, present, require, was_asked
from pdifmp.analysis.shortfall import shortfall_of
from pdifmp_sweeps.errors import SpecError
from pdifmp_tasks.results import Status, is_final
from pdifmp_tasks.version import FLAWS


def best(ds: xr.Dataset) -> xr.Dataset:
    """Each cell's result of the least error along `paths`, if that is a dimension.

    Of equal results it is the one with the most paths. The coordinate `paths` says which it was.
    """
    if "paths" not in ds.dims:
        return ds
    require(ds, "price")
    if not ds.sizes["paths"]:
        raise SpecError("paths: this selection has none of its values; keep at least one")
    others = [dim for dim in cell_dims(ds) if dim != "paths"]
    dims, most_first = [*others, "paths"], np.argsort(ds["paths"].values)[::-1]
    ordered = ds.isel(paths=most_first)
    # The last key counts most, and the sort is stable.
    ranking = np.lexsort([_errors(ordered, dims), _standing(ordered, dims)])
    return ds.isel(paths=xr.Variable(others, most_first[ranking[..., 0]]))


def one_seed(ds: xr.Dataset) -> xr.Dataset:
    """The slice of the first seed that has the most prices, if `seed` is a dimension.

    A cell that was not computed with that seed takes the next with which it was. The coordinate
    `seed` then says, cell by cell, which one that is.
    """
    if "seed" not in ds.dims:
        return ds
    others = [dim for dim in cell_dims(ds) if dim != "seed"]
    dims = [*others, "seed"]
    fullest_first = np.argsort(-ds["price"].count(others).values, kind="stable")
    computed = ds["price"].notnull().transpose(*dims).values
    computed = computed | is_final(per_cell(ds, "status", dims, Status.PENDING))
    rank = computed[..., fullest_first].argmax(axis=-1)
    if not rank.any():
        return ds.isel(seed=int(fullest_first[0]))
    return ds.isel(seed=xr.Variable(others, fullest_first[rank]))


def sampled_once(ds: xr.Dataset, free: Collection[str] = ()) -> xr.Dataset:
    """With one seed and each cell's best paths, but for whichever of the two is `free`.

    The seed is chosen first, so that a result with more paths counts even if only another seed
    has it.
    """
    ds = ds if "seed" in free else one_seed(ds)
    return ds if "paths" in free else best(ds)


def seeds_used(ds: xr.Dataset) -> list[int]:
    """Those of the priced cells of a result of `one_seed`."""
    if not ds["seed"].dims:
        return [int(ds["seed"])]
    priced = ds["price"].notnull()
    return [int(seed) for seed in np.unique(ds["seed"].broadcast_like(priced).values[priced])]


def _standing(ds: xr.Dataset, dims: list[str]) -> Any:
    """The lower, the more a cell has to tell: a price, or else the reason why it has none."""
    priced = ~np.isnan(per_cell(ds, "price", dims))
    status = per_cell(ds, "status", dims, Status.PENDING)
    in_order = [
        priced & ~_is_faulty(ds, dims),
        priced,
        is_final(status),
        status == Status.FAILED,
        present(ds).transpose(*dims).values,
        ~was_asked(ds).transpose(*dims).values,  # its own run has the cell, unlike a gap in a join
    ]
    return np.select(in_order, range(len(in_order)), len(in_order))


def _is_faulty(ds: xr.Dataset, dims: list[str]) -> Any:
    """Whether a cell came from numerics whose stated errors are known to be too small."""
    faulty = np.False_
    for flaw in FLAWS:
        faulty = faulty | (
            (per_cell(ds, "numerics", dims, np.nan) == flaw.numerics)
            & (per_cell(ds, "convention", dims) == flaw.convention)
            & np.isin(per_cell(ds, "method", dims), flaw.methods)
            & np.isin(per_cell(ds, "exercise", dims), flaw.styles)
        )
    return faulty


def _errors(ds: xr.Dataset, dims: list[str]) -> Any:
    """The larger of the standard error and the shortfall, with the most paths first.

    A standard error is itself an estimate, made from the paths that made the price. A small sample
    that misses the rare large payoffs states both too low, and in the end a price of 0 with no
    error. To choose by it would favour just those samples. So no standard error counts for less
    than one that the same numerics found with more paths.
    """
    shortfall = shortfall_of(ds).transpose(*dims).values
    stated = np.broadcast_to(per_cell(ds, "stderr", dims, 0.0), shortfall.shape)
    numerics = np.nan_to_num(per_cell(ds, "numerics", dims, 0.0))
    credited = stated
    for version in np.unique(numerics):
        largest_so_far = np.fmax.accumulate(np.where(numerics == version, stated, np.nan), axis=-1)
        credited = np.where(numerics == version, largest_so_far, credited)
    return np.fmax(credited, shortfall)
