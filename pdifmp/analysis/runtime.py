"""What a sweep cost."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import cell_dims, dimension_names, present, require, warn_of_missing
from pdifmp.analysis.shortfall import precision_of
from pdifmp_storage.attributes.provenance import runs_of
from pdifmp_sweeps.errors import Faults
from pdifmp_sweeps.values import read_value
from pdifmp_tasks.parameters import SETTINGS


def seconds_alone(ds: xr.Dataset) -> xr.DataArray:
    """The CPU time that each cell takes when it is priced by itself."""
    return ds["runtime_s"] * ds["shared_by"]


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
    alone, sampled = seconds_alone(ds), ds["n_paths"] > 0
    paths = (ds["n_paths"] / ds["shared_by"]).where(sampled).sum(over, min_count=1)
    at_precision = (alone * (precision_of(ds) / stderr) ** 2).where(sampled)
    found = {
        "cells": (share.count(over), "finished cells", "1"),
        "total_s": (share.sum(over), "CPU time, with shared work counted once", "s"),
        "cell_s": (alone.mean(over), "mean CPU time of one cell alone", "s"),
        "paths_per_s": (
            paths / share.where(sampled).sum(over),
            "paths priced per CPU second",
            "1/s",
        ),
        "precision_s": (
            at_precision.mean(over),
            f"mean CPU time of a standard error and a shortfall within {stderr:g}",
            "s",
        ),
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


def _utilisation(ds: xr.Dataset) -> float:
    runs = runs_of(ds.attrs)
    present = sum(run.get("worker_s", 0) for run in runs)
    return sum(run.get("compute_s", 0) for run in runs) / present if present else np.nan
