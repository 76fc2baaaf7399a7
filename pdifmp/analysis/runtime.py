"""What a sweep cost."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from pdifmp.analysis.extrapolation import seconds_to_reach
from pdifmp.analysis.precision import best
from pdifmp.analysis.selection import cell_dims, dimension_names, present, require, warn_of_missing
from pdifmp_storage.attributes.provenance import runs_of
from pdifmp_sweeps.errors import Faults
from pdifmp_sweeps.values import read_value
from pdifmp_tasks.parameters import SETTINGS
from pdifmp_tasks.results import OWN_DIMS


def seconds_alone(ds: xr.Dataset) -> xr.DataArray:
    """The CPU time that each cell takes when it is priced by itself.

    Earlier releases did not record it. Their cells get the time of the computation that filled
    them, which is too low where `pde` shared its grids along S0.
    """
    seconds = ds["runtime_s"] * ds["shared_by"]
    return ds["alone_s"].fillna(seconds) if "alone_s" in ds else seconds


def runtime(ds: xr.Dataset, by: str | Sequence[str], stderr: float) -> xr.Dataset:
    faults = Faults()
    with faults.at("stderr"):
        stderr = float(read_value(SETTINGS["target_stderr"], stderr))
    with faults.at():
        require(ds, "price", "stderr", "n_paths", "runtime_s", "shared_by")
    faults.raise_any()
    kept = {"method", *dimension_names(ds, by)}
    over = [dim for dim in cell_dims(ds) if dim not in kept]

    share = ds["runtime_s"]
    warn_of_missing(
        int(share.count()), int(present(ds).sum()), "run times: the rest are unfinished"
    )
    _warn_of_earlier_releases(ds)
    sampled = ds["n_paths"] > 0
    paths = (ds["n_paths"] / ds["shared_by"]).where(sampled).sum(over, min_count=1)
    alone, precise = _of_each_cell(ds, kept, stderr)
    others = [dim for dim in alone.dims if dim not in kept]
    out_of_reach = (precise == np.inf).sum(others)
    found = {
        "cells": (share.count(over), "finished cells", "1"),
        "total_s": (share.sum(over), "CPU time, with shared work counted once", "s"),
        "cell_s": (alone.mean(others), "mean CPU time of one cell alone", "s"),
        "paths_per_s": (
            paths / share.where(sampled).sum(over),
            "paths priced per CPU second",
            "1/s",
        ),
        "precision_s": (
            precise.mean(others).where(out_of_reach == 0),
            f"mean CPU time of a standard error and a shortfall within {stderr:g}",
            "s",
        ),
        "out_of_reach": (out_of_reach, f"cells that the method cannot bring to {stderr:g}", "1"),
        "utilisation": (
            xr.DataArray(_utilisation(ds)),
            "share of workers' time spent computing",
            "1",
        ),
    }
    return xr.Dataset(
        {
            name: values.drop_attrs(deep=False).assign_attrs(long_name=description, units=unit)
            for name, (values, description, unit) in found.items()
        }
    ).reset_coords(drop=True)


def _of_each_cell(
    ds: xr.Dataset, kept: set[str], stderr: float
) -> tuple[xr.DataArray, xr.DataArray]:
    """The time alone and the time to reach `stderr`, with `paths` and `seed` only if `kept`.

    A cell counts once, by its most precise result, however often it was priced.
    """
    ds = ds.drop_dims(OWN_DIMS, errors="ignore")
    if "paths" not in kept:
        ds = best(ds)
    alone = seconds_alone(ds)
    precise = seconds_to_reach(ds, alone, stderr)
    if "seed" in kept or "seed" not in ds.dims:
        return alone, precise
    if "paths" in ds.coords:  # Only the seeds that have the most paths are repeats of each other.
        paths = ds["paths"].where(alone.notnull())
        repeats = paths == paths.max("seed")
        alone, precise = alone.where(repeats), precise.where(repeats)
    return alone.mean("seed"), precise.mean("seed")


def _warn_of_earlier_releases(ds: xr.Dataset) -> None:
    if "alone_s" in ds and (older := int((ds["alone_s"].isnull() & ds["price"].notnull()).sum())):
        warnings.warn(
            f"an earlier release timed {older:,} of these cells, so precision_s is only rough, and "
            "cell_s may be too low for pde; run the sweep into a new store to time them again",
            stacklevel=4,
        )


def _utilisation(ds: xr.Dataset) -> float:
    runs = runs_of(ds.attrs)
    present = sum(run.get("worker_s", 0) for run in runs)
    return sum(run.get("compute_s", 0) for run in runs) / present if present else np.nan
