"""Open one store, or the stores of several runs as one dataset."""

import glob
import json
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import ABSENT, carried_columns
from pdifmp_tasks.parameters import PARAMETERS, SETTINGS
from pdifmp_tasks.results import VARIABLES
from storage import spec_warnings
from storage.bucket import Bucket
from storage.errors import StoreError
from storage.flaws import dataset_notice
from storage.provenance import runs_of
from storage.reader import read_store, with_pricer
from sweeps.grid import PRICER, TABLES
from sweeps.values import label

Location = str | os.PathLike[str]


def open(store: Location | Sequence[Location]) -> xr.Dataset:
    """Load a store into memory. It may be in the middle of a run: only whole cells are seen.

    A glob such as "runs/*.zarr", or a list, joins stores along a dimension `run`, labelled by
    their names. A fixed parameter or a setting that differs becomes a coordinate along `run`.

    Warns if the store is damaged, or if any cell came from numerics known to be faulty.
    The warnings of the latest spec are in the attribute `warnings`, as JSON text.
    """
    ds = load(store)
    if notice := dataset_notice(ds):
        warnings.warn(notice, stacklevel=2)
    return ds


def load(store: Location | Sequence[Location]) -> xr.Dataset:
    """`open`, for callers that give the notice in their own way."""
    if isinstance(store, Iterable) and not isinstance(store, str):
        locations = [str(location) for location in store]
    elif glob.has_magic(str(store)) and not os.path.exists(store):
        locations = _matches(str(store))
    else:
        return read_store(store)
    if not locations:
        raise StoreError(f"no store matches {store}; check the pattern")
    return _join([read_store(location) for location in locations], _labels(locations))


def _matches(pattern: str) -> list[str]:
    """Of stores that have been begun: a scheduled run may be creating the newest just now."""
    roots = f"{pattern.rstrip('/')}/zarr.json"
    if pattern.startswith("s3://"):
        found = Bucket(pattern).glob(roots)
    else:
        found = glob.glob(_literal_start(os.path.expanduser(roots)))
    return sorted(root.removesuffix("/zarr.json") for root in found)


def _literal_start(pattern: str) -> str:
    """A folder that is there is no pattern, whatever brackets its name has."""
    path = Path(pattern)
    start = next((folder for folder in path.parents if folder.is_dir()), Path())
    return os.path.join(glob.escape(str(start)) if start.parts else "", path.relative_to(start))


def _labels(locations: list[str]) -> list[str]:
    """The fewest trailing parts of the paths that tell them apart."""
    parts = [re.sub(r"\.zarr/*$", "", location).split("/") for location in locations]
    for count in range(1, max(map(len, parts)) + 1):
        labels = ["/".join(path[-count:]) for path in parts]
        if len(set(labels)) == len(labels):
            return labels
    raise StoreError("a store is listed twice; list each once")


def _join(datasets: list[xr.Dataset], labels: list[str]) -> xr.Dataset:
    dims = {dim for ds in datasets for dim in ds.dims}
    if any(table in dims and table not in ds.dims for table in TABLES for ds in datasets):
        raise StoreError("only some of these stores have cases or a sample; open them apart")
    settings = {
        name: [ds.attrs.get(name, np.nan) for ds in datasets]
        for name in (*SETTINGS, "numerics_version")
    }
    differing = {
        name: values for name, values in settings.items() if len(set(map(str, values))) > 1
    }

    worded = {name for name in PARAMETERS if any(ds[name].dtype == object for ds in datasets)}
    carried = {name: ds[name] for ds in datasets for name in carried_columns(ds)}
    aligned = []
    for ds in datasets:
        ds = ds.drop_vars(PRICER)
        for name in carried.keys() - ds.coords.keys():
            nothing = np.full(ds.sizes["case"], _nothing(carried[name]), carried[name].dtype)
            ds = ds.assign_coords({name: ("case", nothing, carried[name].attrs)})
        as_text = np.vectorize(label, otypes=[object])
        ds = ds.assign_coords(
            {
                name: (ds[name].dims, as_text(ds[name].values.astype(object)), ds[name].attrs)
                for name in worded
            }
        )
        aligned.append(ds.expand_dims([n for n in PARAMETERS if n in dims and not ds[n].dims]))
    fills: dict[str, Any] = {variable.name: variable.fill for variable in VARIABLES}
    fills |= {"message": ABSENT} | {name: _nothing(column) for name, column in carried.items()}
    try:
        aligned = list(xr.align(*aligned, join="outer", fill_value=fills))
        joined = xr.concat(
            aligned, "run", data_vars="all", coords="different", compat="equals", join="exact"
        )
    except ValueError as error:
        raise StoreError(f"these stores cannot be joined ({error}); open them apart") from None

    runs = [run for ds in datasets for run in runs_of(ds.attrs)]
    latest = {name: value for name, value in datasets[-1].attrs.items() if name not in differing}
    by_run = {run: ds.attrs for run, ds in zip(labels, datasets, strict=True)}
    joined.attrs = latest | {
        **spec_warnings.as_attribute(spec_warnings.of_joined_runs(by_run)),
        "runs": json.dumps(runs),
        "created": datasets[0].attrs.get("created", ""),
    }
    if damage := [ds.attrs["damage"] for ds in datasets if "damage" in ds.attrs]:
        joined.attrs["damage"] = " ".join(damage)
    along = {name: ("run", values) for name, values in differing.items()}
    return with_pricer(joined).assign_coords({"run": np.array(labels, dtype=object), **along})


def _nothing(column: xr.DataArray) -> Any:
    return "" if column.dtype == object else np.nan
