"""Read a store into memory as a consistent snapshot, even while a sweep is writing it."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from zarr.storage import LocalStore

from pdifmp_storage.attributes import asked, releases
from pdifmp_storage.errors import StoreError
from pdifmp_storage.inspection import whole_cells
from pdifmp_storage.layout import generations
from pdifmp_storage.layout.keys import ROOT
from pdifmp_storage.layout.schema import CARRIED, coordinate, pricer_coordinate, variable_attributes
from pdifmp_storage.media.bucket import Bucket
from pdifmp_storage.media.medium import Medium, open_medium
from pdifmp_sweeps.books.words import todays_names
from pdifmp_sweeps.extension import with_todays_names, without_residue
from pdifmp_sweeps.grid import PRICER, Grid
from pdifmp_tasks.parameters import PARAMETERS
from pdifmp_tasks.results import VARIABLES, Status, has_price, is_final

_ORDER = ("price", "stderr", "status", *(variable.name for variable in VARIABLES))


def read_store(location: str | os.PathLike[str], only: Sequence[str] | None = None) -> xr.Dataset:
    """The dataset, or `only` some of its variables. `status` is always among them.

    If the store is damaged, the attribute `damage` says so.
    """
    medium = open_medium(location)
    names = [n for n in dict.fromkeys(_ORDER) if only is None or n in (*only, "status")]
    root = medium.get(ROOT)
    while True:
        before = _which_generation(root)
        try:
            dataset = _load(medium, root, names)
        except StoreError:
            if _which_generation(root := medium.get(ROOT)) == before:
                raise
        else:
            if _which_generation(root := medium.get(ROOT)) == before:
                return _marking_unasked(dataset)  # otherwise a writer has moved the tiles meanwhile


def _marking_unasked(dataset: xr.Dataset) -> xr.Dataset:
    if "message" in dataset:
        unasked = ~asked.asked_of(dataset.attrs, dataset["status"].values)
        dataset["message"].values[unasked] = asked.UNASKED
    return dataset


def _which_generation(root: bytes | None) -> object:
    attributes = generations.root_attributes(root) or {}
    return attributes.get("generation"), attributes.get("seal")


def _load(medium: Medium, root: bytes | None, names: list[str]) -> xr.Dataset:
    found = generations.find(medium, root)
    if found is None:
        problem = "is not a pdifmp store" if medium.names() else "does not exist"
        raise StoreError(f"{medium.url} {problem}; check the path, or make it with pdifmp run")
    if found.layout:
        return _load_checked(medium, found, found.layout.grid, names)
    try:
        return _load_through_xarray(medium, names)
    except (OSError, RuntimeError, ValueError, KeyError, EOFError) as error:
        raise StoreError(
            f"cannot read the store {medium.url} ({error}); restore it, or repeat the run"
        ) from error


def _load_checked(
    medium: Medium, found: generations.Generation, grid: Grid, names: list[str]
) -> xr.Dataset:
    columns, damage = whole_cells(medium, found, names)
    declared = {variable.name: variable for variable in VARIABLES}
    variables = {
        name: (
            (*grid.dims, *declared[name].dims),
            column.reshape(grid.shape + column.shape[1:]),
            variable_attributes(declared[name]),
        )
        for name, column in columns.items()
    }
    grid = with_todays_names(without_residue(grid))
    coordinates = {n: coordinate(grid, n) for n in (*grid.dims, *PARAMETERS, PRICER, *grid.carried)}
    attributes = found.attributes | ({"damage": damage.notice(medium.url)} if damage else {})
    return xr.Dataset(variables, {n: tuple(c) for n, c in coordinates.items()}, attributes)


def _load_through_xarray(medium: Medium, names: list[str]) -> xr.Dataset:
    """For a copy made by `to_zarr`, or a later release's store. Cells have no checksums here."""
    source: Any = (
        medium.url if isinstance(medium, Bucket) else LocalStore(medium.root, read_only=True)
    )
    dataset = _with_later_arrays(xr.open_zarr(source, chunks=None, decode_timedelta=False), names)
    dataset = dataset[[name for name in names if name in dataset]]
    # Status is written last, so whatever it calls finished now is whole in all that is read next.
    dataset["status"].load()
    dataset = dataset.load().drop_encoding()
    status = dataset["status"].values
    for name in {"price", "stderr"} & set(dataset):  # a tile can go missing in a broken copy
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
    return dataset


def with_pricer(dataset: xr.Dataset) -> xr.Dataset:
    method = dataset["method"]
    return dataset.assign_coords({PRICER: tuple(pricer_coordinate(method.dims, method.values))})


def _with_later_arrays(dataset: xr.Dataset, names: list[str]) -> xr.Dataset:
    """What was declared after the store was written is unfilled, or has its default."""
    carried = [str(n) for n, c in dataset.coords.items() if c.attrs.get("long_name") == CARRIED]
    dataset = dataset.rename_vars(todays_names(carried))
    lacking, cells = releases.added_since(dataset.attrs) - set(dataset.variables), dataset["status"]
    for variable in VARIABLES:
        if variable.name in lacking and variable.name in names:
            dims = (*cells.dims, *variable.dims)
            values = np.full(cells.shape + variable.shape, variable.fill, variable.dtype)
            dataset[variable.name] = (dims, values, variable_attributes(variable))
    defaults = Grid.of({}, [])
    if PRICER not in dataset.coords:
        dataset = with_pricer(dataset)
    return dataset.assign_coords(
        {name: tuple(coordinate(defaults, name)) for name in PARAMETERS if name in lacking}
    )
