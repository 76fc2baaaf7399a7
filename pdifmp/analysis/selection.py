"""Pick a slice of a dataset by names and values as people type them."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from pdifmp.display.wording import value_text
from pdifmp_tasks.parameters import PARAMETERS
from pdifmp_tasks.results import OWN_DIMS
from storage.schema import CARRIED
from sweeps.errors import Faults, SpecError, shown, suggestion
from sweeps.values import PARAMETER_NAMES, fold, is_sweep, label, read_axis, read_value

ABSENT = "this run has no such cell"
"""The message of a cell that joining runs has added. Its status is pending."""


class LeftOutWarning(UserWarning):
    """An analysis rests on only some of the cells that it was given."""


def cell_dims(ds: xr.Dataset) -> list[str]:
    return [str(dim) for dim in ds["price"].dims]


def per_cell(ds: xr.Dataset, name: str, dims: list[str], otherwise: Any = None) -> Any:
    """A variable, a coordinate or else an attribute, as an array that broadcasts over `dims`."""
    if name not in ds.variables:
        return np.full([1] * len(dims), ds.attrs.get(name, otherwise))
    variable: Any = ds[name].variable
    return variable.set_dims(dims).values


def coordinate_name(ds: xr.Dataset, typed: str) -> str:
    own = {fold(str(name)): str(name) for name in (*ds.coords, *ds.dims)}
    name = (own | PARAMETER_NAMES).get(fold(str(typed)), "")
    if name not in ds.coords and name not in ds.dims:
        raise SpecError(f"{shown(typed)} is unknown; {suggestion(str(typed), map(str, ds.coords))}")
    return name


def dimension_name(ds: xr.Dataset, typed: str) -> str:
    name = coordinate_name(ds, typed)
    if name not in cell_dims(ds):
        swept = ", ".join(cell_dims(ds)) or "none"
        raise SpecError(f"{name} is not a dimension of this dataset; its dimensions are: {swept}")
    return name


def dimension_names(ds: xr.Dataset, typed: str | Sequence[str] | None) -> list[str]:
    return [
        dimension_name(ds, name) for name in ([typed] if isinstance(typed, str) else typed or ())
    ]


def require(ds: xr.Dataset, *variables: str) -> None:
    faults = Faults()
    for name in [name for name in variables if name not in ds]:
        faults.add(f"{name}: this dataset lacks it; select cells, and keep all variables")
    faults.raise_any()


def present(ds: xr.Dataset) -> xr.DataArray:
    """False for a cell that only another of the joined runs has."""
    return ds["message"] != ABSENT if "message" in ds else xr.ones_like(ds["price"], bool)


def warn_of_missing(used: int, cells: int, what: str) -> None:
    if used < cells:
        warnings.warn(
            f"only {used:,} of {cells:,} cells are in the {what}", LeftOutWarning, stacklevel=4
        )


def methods_of(ds: xr.Dataset) -> list[str]:
    return list(dict.fromkeys(map(str, ds["method"].values.ravel())))


def carried_columns(ds: xr.Dataset) -> list[str]:
    """The coordinates that a book brought along, and that affect no price."""
    return [str(name) for name, c in ds.coords.items() if c.attrs.get("long_name") == CARRIED]


def cell_variables(ds: xr.Dataset) -> list[str]:
    """Those with one value for each cell."""
    return [str(name) for name, v in ds.data_vars.items() if set(v.dims).isdisjoint(OWN_DIMS)]


def numeric_variables(ds: xr.Dataset) -> list[str]:
    """Those with one number for each cell."""
    return [name for name in cell_variables(ds) if ds[name].dtype.kind in "fi"]


def select(ds: xr.Dataset, wanted: Mapping[str, Any]) -> xr.Dataset:
    """A single value drops its dimension, and a list or a range keeps it."""
    faults, whole = Faults(), ds
    for typed, raw in wanted.items():
        with faults.at():
            name = coordinate_name(whole, typed)
            values = _labels(name, raw)
            have = [value_text(value) for value in whole[name].values.ravel()]
            if missing := [value for value in values if value not in have]:
                known = list(dict.fromkeys(have))
                some = ", ".join(known if len(known) <= 12 else [*known[:8], "...", known[-1]])
                raise SpecError(f"{name}: there is no {shown(missing[0])}; the store has {some}")
            if ds[name].ndim > 1:
                raise SpecError(
                    f"{name}: it varies with {' and '.join(map(str, ds[name].dims))}; select those"
                )
            if not ds[name].dims and value_text(ds[name].values) not in values:
                held = value_text(ds[name].values)
                raise SpecError(f"{name}: it is {held} in the cells that the other values select")
            for dim in ds[name].dims:
                keep = [n for n, value in enumerate(ds[name].values) if value_text(value) in values]
                if not keep:
                    raise SpecError(f"{name}: no {dim} has all the values asked for")
                ds = ds.isel({dim: keep[0] if dim == name and not is_sweep(raw) else keep})
    faults.raise_any()
    return ds


def _labels(name: str, raw: Any) -> list[str]:
    if name in PARAMETERS:
        with suppress(SpecError):  # then it is not in the store either, which is the better message
            parameter = PARAMETERS[name]
            values = read_axis(parameter, raw) if is_sweep(raw) else [read_value(parameter, raw)]
            return [label(value) for value in values]
    return [value_text(value) for value in (raw if is_sweep(raw) else [raw])]


def typical(ds: xr.Dataset, dims: list[str]) -> dict[str, int]:
    """A position along each of `dims`: the parameter's default, or else the middle.

    If that slice has no price yet, the position of the first cell that has one.
    """
    chosen = {}
    for dim in dims:
        have = [value_text(value) for value in ds[dim].values]
        default = value_text(PARAMETERS[dim].default) if dim in PARAMETERS else None
        chosen[dim] = have.index(default) if default in have else (len(have) - 1) // 2
    priced = ds["price"].notnull()
    if not priced.isel(chosen).any() and priced.any():
        first: Any = priced.argmax(...)
        return {dim: int(first[dim]) for dim in dims}
    return chosen
