"""Read a store into memory as a consistent snapshot, even while a sweep is writing it."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from zarr.storage import LocalStore

from pdifmp_tasks.parameters import PARAMETERS
from pdifmp_tasks.results import VARIABLES, Status, has_price, is_final, pending
from storage import releases
from storage.errors import StoreError
from storage.medium import Bucket, Medium, open_medium
from storage.replacements import Replacements
from storage.schema import (
    ROOT,
    check_format,
    default_coordinate,
    root_attributes,
    variable_attributes,
)


def read_store(location: str | os.PathLike[str], only: Sequence[str] | None = None) -> xr.Dataset:
    """The dataset, or `only` some of its variables. `status` is always among them."""
    medium = open_medium(location)
    while True:
        generation = _generation(medium)
        try:
            dataset = _load(medium, only)
        except (OSError, RuntimeError, ValueError, KeyError) as error:
            if _generation(medium) == generation:
                raise StoreError(f"cannot read the store {medium.url}: {error}") from error
        else:
            if _generation(medium) == generation:  # or else a writer moved the chunks meanwhile
                return dataset


def _generation(medium: Medium) -> object:
    root = medium.get(ROOT)
    if root is None:
        problem = "is not a pdifmp store" if medium.names() else "does not exist"
        raise StoreError(f"{medium.url} {problem}; check the path, or make it with pdifmp run")
    attributes = root_attributes(root, medium.url)
    check_format(attributes, medium.url)
    return attributes.get("generation")


def _load(medium: Medium, only: Sequence[str] | None) -> xr.Dataset:
    source: Any = (
        medium.url if isinstance(medium, Bucket) else LocalStore(medium.root, read_only=True)
    )
    dataset = _with_later_arrays(xr.open_zarr(source, chunks=None, decode_timedelta=False), only)
    if only is not None:
        dataset = dataset[[*only, "status"]]
    # Status is written last, so whatever it calls finished now is whole in all that is read next.
    dataset["status"].load()
    dataset = dataset.load().drop_encoding()
    status = dataset["status"].values
    for name in {"price", "stderr"} & set(dataset):  # a chunk can go missing in a broken copy
        status[has_price(status) & np.isnan(dataset[name].values)] = Status.PENDING
    for variable in VARIABLES:
        if variable.name in dataset and variable.name != "status":
            stale = status == Status.PENDING if variable.name == "message" else ~is_final(status)
            dataset[variable.name].values[stale] = variable.fill
    for key, values in list(dataset.variables.items()):
        if values.dtype.kind == "T":  # NumPy's newest string type, which few libraries take yet
            dataset[key] = (values.dims, values.values.astype(object), values.attrs)
    if "numerics" in dataset:
        numerics = dataset["numerics"].values
        numerics[...] = releases.cell_numerics(numerics, status, dataset.attrs)
    if releases.is_mixed(dataset.attrs):  # any other store is read without listing a folder
        _lay_over(dataset, Replacements(medium, dataset.attrs["generation"]))
    first = [name for name in ("price", "stderr", "status") if name in dataset]
    rest = [variable.name for variable in VARIABLES if variable.name in dataset]
    result: xr.Dataset = dataset[list(dict.fromkeys(first + rest))]
    return result


def _with_later_arrays(dataset: xr.Dataset, only: Sequence[str] | None) -> xr.Dataset:
    """What was declared after the store was written is unfilled, or has its default."""
    lacking, cells = releases.added_since(dataset.attrs) - set(dataset.variables), dataset["status"]
    for variable in VARIABLES:
        if variable.name in lacking and (only is None or variable.name in only):
            fill = pending(())[variable.name]
            dims = cells.dims + ("batch",) * fill.ndim
            values = np.full(cells.shape + fill.shape, fill)
            dataset[variable.name] = (dims, values, variable_attributes(variable))
    return dataset.assign_coords({n: default_coordinate(n) for n in PARAMETERS if n in lacking})


def _lay_over(dataset: xr.Dataset, replacements: Replacements) -> None:
    shape = dataset["status"].shape
    for indices, rows, which in replacements:
        cells = np.unravel_index(indices, shape) if shape else ()
        for name in (variable.name for variable in VARIABLES if variable.name in dataset):
            dataset[name].values[cells] = rows[name][which if shape else which[0]]
