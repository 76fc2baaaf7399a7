"""Open one store, or the stores of several runs as one dataset."""

import glob
import json
import os
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pdifmp.analysis.contracts import with_expiry
from pdifmp.analysis.spool import Spool
from pdifmp.analysis.stacking import stack
from pdifmp_storage.attributes import asked, spec_warnings
from pdifmp_storage.attributes.flaws import dataset_notice
from pdifmp_storage.attributes.provenance import SCHEDULED, SPECS, VALUATION_DATE, runs_of
from pdifmp_storage.errors import StoreError
from pdifmp_storage.media.patterns import find_stores
from pdifmp_storage.reader import read_store, with_pricer
from pdifmp_sweeps.grid import PRICER, SAMPLING, TABLES
from pdifmp_sweeps.values import label
from pdifmp_tasks.parameters import PARAMETERS, SETTINGS
from pdifmp_tasks.version import FLAWS

Location = str | os.PathLike[str]


def open(store: Location | Sequence[Location]) -> xr.Dataset:
    """Load a store into memory. It may be in the middle of a run: only whole cells are seen.

    A glob such as "runs/*.zarr", or a list, joins stores along a dimension `run`, labelled by
    their names. A glob's come in the order of the numbers in those, as run-2 before run-10.
    A fixed parameter or a setting that differs becomes a coordinate along `run`,
    and so does `valuation_date`. A large join is copied to a temporary file, and takes memory
    only for what is read.

    Warns if the store is damaged, or if any cell came from numerics known to be faulty.
    The warnings of the latest spec are in the attribute `warnings`, as JSON text.
    """
    ds = load(store)
    if notice := notice_of(ds):
        warnings.warn(notice, stacklevel=2)
    return ds


def notice_of(ds: xr.Dataset) -> str | None:
    """That of damage and of faulty numerics, without reading whole arrays of joined runs."""
    if "run" in ds.dims and "numerics" in ds:
        faulty = [flaw.numerics for flaw in FLAWS]
        ds = ds.isel(run=[np.isin(run.values, faulty).any() for run in ds["numerics"].variable])
    return dataset_notice(ds)


def load(store: Location | Sequence[Location]) -> xr.Dataset:
    """`open`, for callers that give the notice in their own way."""
    if isinstance(store, Iterable) and not isinstance(store, str):
        locations = [str(location) for location in store]
    elif is_pattern(store):
        locations = locations_of(str(store))
    else:
        return read_store(store)
    if not locations:
        raise StoreError("the list of stores is empty; give at least one")
    labels, spool = _labels(locations), Spool()
    datasets = [spool.set_aside(_read(location)) for location in locations]
    return _join(_alike(datasets, spool), labels)


def is_pattern(store: Location) -> bool:
    return glob.has_magic(str(store)) and not os.path.exists(store)


def locations_of(store: str) -> list[str]:
    """The stores that a glob matches, in the order of the numbers in their names; or itself."""
    if not (found := find_stores(store) if is_pattern(store) else [store]):
        raise StoreError(f"no store matches {store}; check the pattern")
    return found


def _labels(locations: list[str]) -> list[str]:
    """The fewest trailing parts of the paths that tell them apart."""
    parts = [re.sub(r"\.zarr/*$", "", location).split("/") for location in locations]
    for count in range(1, max(map(len, parts)) + 1):
        labels = ["/".join(path[-count:]) for path in parts]
        if len(set(labels)) == len(labels):
            return labels
    raise StoreError("a store is listed twice; list each once")


def _read(location: str) -> xr.Dataset:
    """Days repeat most of their text, such as symbols and expiries, and need only one copy."""
    ds = with_expiry(read_store(location).drop_vars(PRICER))
    ds.attrs.pop(SPECS, None)  # which describes one store, and is as long as its book
    shared = np.frompyfunc(lambda value: sys.intern(value) if type(value) is str else value, 1, 1)
    for name, column in ds.coords.variables.items():
        if column.dtype == object and column.dims and name not in ds.dims:
            column.values[...] = shared(column.values)  # in place, or xarray would copy each again
    return ds


def _join(datasets: list[xr.Dataset], labels: list[str]) -> xr.Dataset:
    settings = {
        name: [ds.attrs.get(name, np.nan) for ds in datasets]
        for name in (*SETTINGS, "numerics_version")
        if name not in datasets[0].dims
    }
    along: dict[str, Any] = {
        name: ("run", values) for name, values in settings.items() if len(set(map(str, values))) > 1
    }
    joined = with_pricer(stack(datasets))
    days = [str(ds.attrs.get(VALUATION_DATE, "")) for ds in datasets]
    if any(days):
        if VALUATION_DATE in joined.coords:  # a column of the books
            joined = joined.rename_vars({VALUATION_DATE: f"market_{VALUATION_DATE}"})
        described = {"long_name": "day that maturities were counted from"}
        along[VALUATION_DATE] = ("run", np.array(days, object), described)

    runs = [run for ds in datasets for run in runs_of(ds.attrs)]
    of_one = {*along, *joined.dims, SCHEDULED, asked.NAME}
    latest = {name: value for name, value in datasets[-1].attrs.items() if name not in of_one}
    by_run = {run: ds.attrs for run, ds in zip(labels, datasets, strict=True)}
    joined.attrs = latest | {
        **spec_warnings.as_attribute(spec_warnings.of_joined_runs(by_run)),
        "runs": json.dumps(runs),
        "created": datasets[0].attrs.get("created", ""),
    }
    if damage := [ds.attrs["damage"] for ds in datasets if "damage" in ds.attrs]:
        joined.attrs["damage"] = " ".join(damage)
    return joined.assign_coords({"run": np.array(labels, dtype=object), **along})


def _alike(datasets: list[xr.Dataset], spool: Spool) -> list[xr.Dataset]:
    """With the same dimensions, and each parameter as numbers in all or as text in all."""
    dims = dict.fromkeys(dim for ds in datasets for dim in ds.dims)
    if any(table in dims and table not in ds.dims for table in TABLES for ds in datasets):
        raise StoreError("only some of these stores have cases or a sample; open them apart")
    worded = [n for n in PARAMETERS if any(ds.variables[n].dtype.kind in "OU" for ds in datasets)]
    as_text, alike = np.vectorize(label, otypes=[object]), []
    for ds in datasets:
        numbers = {name: ds[name] for name in worded if ds.variables[name].dtype != object}
        ds = ds.assign_coords(
            {n: (c.dims, as_text(c.values.astype(object)), c.attrs) for n, c in numbers.items()}
        )
        held = [name for name in SAMPLING if name in dims and name not in ds.dims]
        ds = ds.assign_coords({name: ds.attrs[name] for name in held})
        if fixed := [name for name in PARAMETERS if name in dims and not ds[name].dims] + held:
            ds = spool.set_aside(ds.expand_dims(fixed))  # which has read it back
        if lacking := [dim for dim in dims if dim not in ds.dims]:
            raise StoreError(
                f"these stores cannot be joined, since only some sweep {lacking[0]} by itself; "
                "open them apart"
            )
        alike.append(ds)
    return alike
