"""Pick a slice of a dataset by names and values as people type them."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdifmp.analysis.contracts import by_contract
from pdifmp.analysis.stacking import ABSENT
from pdifmp.display.wording import value_text
from pdifmp_storage.attributes.asked import UNASKED
from pdifmp_storage.attributes.provenance import VALUATION_DATE, valuation_date_of
from pdifmp_storage.layout.schema import CARRIED
from pdifmp_sweeps.books.dates import YEAR
from pdifmp_sweeps.errors import Faults, SpecError, shown, suggestion
from pdifmp_sweeps.ex_dates import EX_DIVIDEND, has_dates, is_date, read_undated
from pdifmp_sweeps.grid import SAMPLING
from pdifmp_sweeps.values import (
    PARAMETER_NAMES,
    SETTING_NAMES,
    fold,
    is_sweep,
    label,
    read_axis,
    read_value,
)
from pdifmp_tasks import jumps
from pdifmp_tasks.declaration import Scales
from pdifmp_tasks.jumps.properties import names_that_scale
from pdifmp_tasks.methods import METHODS, Group
from pdifmp_tasks.parameters import AT_JUMPS, PARAMETERS, SETTINGS
from pdifmp_tasks.results import OWN_DIMS, Status

_OPTIONAL = ("cash_dividend", "ex_dividend", "dividend_interval"), ("price_level",)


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
    name = (SETTING_NAMES | own | PARAMETER_NAMES).get(fold(str(typed)), "")
    if name in ds.coords or name in ds.dims:
        return name
    if name in SAMPLING and name in ds.attrs:
        raise SpecError(
            f"{name}: it is {ds.attrs[name]} in every cell of this dataset; "
            "to sweep it, give the spec a list"
        )
    raise SpecError(f"{shown(typed)} is unknown; {suggestion(str(typed), map(str, ds.coords))}")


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
    """False for a cell that nobody asked for, or that only another of the joined runs has."""
    if "status" in ds and (has_begun := ds["status"] != Status.PENDING).all():
        return has_begun  # only a pending cell can be absent, and messages are slow to compare
    if "message" not in ds:
        return xr.ones_like(ds["price"], bool)
    return (ds["message"] != ABSENT) & was_asked(ds)


def was_asked(ds: xr.Dataset) -> xr.DataArray:
    """False for a cell that is in its store only to make the grid whole."""
    return ds["message"] != UNASKED if "message" in ds else xr.ones_like(ds["price"], bool)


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


def unused_parameters(ds: xr.Dataset) -> set[str]:
    """The optional ones that have no part in this dataset, and that tables therefore leave out."""
    unused: set[str] = set()
    for names in _OPTIONAL:
        held = (ds[name] for name in names if name in ds.coords)
        if all(not c.dims and c.item() == PARAMETERS[str(c.name)].default for c in held):
            unused |= set(names)
    return unused


def cell_variables(ds: xr.Dataset) -> list[str]:
    """Those with one value for each cell."""
    return [str(name) for name, v in ds.data_vars.items() if set(v.dims).isdisjoint(OWN_DIMS)]


def numeric_variables(ds: xr.Dataset) -> list[str]:
    """Those with one number for each cell."""
    return [name for name in cell_variables(ds) if ds[name].dtype.kind in "fi"]


def select(ds: xr.Dataset, wanted: Mapping[str, Any]) -> xr.Dataset:
    """A single value drops its dimension, and a list or a range keeps it.

    What varies with both `run` and `case` comes last, and picks contracts from each run.
    """
    faults, asked = Faults(), []
    for typed, raw in wanted.items():
        with faults.at():
            name = coordinate_name(ds, typed)
            is_dated = name == EX_DIVIDEND and has_dates(raw)
            values = _on_ex_dates(ds, raw) if is_dated else _labels(name, raw)
            asked.append((name, _existing(ds[name], values), is_sweep(raw)))
    rolling: list[tuple[str, list[str]]] = []
    for name, values, is_list in sorted(asked, key=lambda each: ds[each[0]].ndim > 1):
        with faults.at():
            if set(ds[name].dims) == {"run", "case"}:
                rolling.append((name, values))
            else:
                ds = _narrowed(ds, name, values, is_list)
    faults.raise_any()
    return by_contract(ds, _matching_cases(ds, rolling)) if rolling else ds


def _existing(coordinate: xr.DataArray, values: list[str]) -> list[str]:
    have: dict[Any, None] = {}
    for row in coordinate.variable if coordinate.ndim > 1 else [coordinate.variable]:
        have |= dict.fromkeys(pd.unique(row.values.ravel()).tolist())
    texts = dict.fromkeys(map(value_text, have))
    if missing := [value for value in values if value not in texts]:
        real = [value for value in have if value != "" and not pd.isna(value)]
        if coordinate.ndim > 1:
            real.sort(key=lambda value: (isinstance(value, str), value))
        some = _some_of([value_text(value) for value in real])
        raise SpecError(f"{coordinate.name}: there is no {shown(missing[0])}; the store has {some}")
    return values


def _some_of(known: list[str]) -> str:
    return ", ".join(known if len(known) <= 12 else [*known[:8], "...", known[-1]]) or "none"


def _is_among(found: Any, values: list[str]) -> Any:
    positions, distinct = pd.factorize(np.ravel(found), use_na_sentinel=False)
    return np.array([value_text(value) in values for value in distinct], bool)[positions]


def _narrowed(ds: xr.Dataset, name: str, values: list[str], is_list: bool) -> xr.Dataset:
    if ds[name].ndim > 1:
        raise SpecError(
            f"{name}: it varies with {' and '.join(map(str, ds[name].dims))}; select those"
        )
    keep = np.flatnonzero(_is_among(ds[name].values, values))
    if not ds[name].dims:
        if not len(keep):
            held = value_text(ds[name].values)
            raise SpecError(f"{name}: it is {held} in the cells that the other values select")
        return ds
    (dim,) = ds[name].dims
    if not len(keep):
        raise SpecError(f"{name}: no {dim} has all the values asked for")
    return ds.isel({dim: keep[0] if dim == name and not is_list else keep})


def _matching_cases(ds: xr.Dataset, asked: list[tuple[str, list[str]]]) -> list[Any]:
    """Their positions in each run. Only one run is read at a time, to spare memory."""
    chosen, messages = [], ds.variables.get("message")
    for run in range(ds.sizes["run"]):
        cases = np.arange(ds.sizes["case"])
        for name, values in asked:
            cases = cases[_is_among(ds.variables[name].isel(run=run, case=cases).values, values)]
        if messages is not None:  # a value that is fixed in a run holds in its gaps too
            there = messages.isel(run=run, case=cases) != ABSENT
            cases = cases[there.any([dim for dim in there.dims if dim != "case"]).values]
        chosen.append(cases)
    if not any(map(len, chosen)):
        names = ", ".join(name for name, _ in asked)
        raise SpecError(f"{names}: no case has all the values asked for, in any run; ask for fewer")
    return chosen


def _labels(name: str, raw: Any) -> list[str]:
    if parameter := (PARAMETERS | SETTINGS).get(name):
        with suppress(SpecError):  # then it is not in the store either, which is the better message
            values = read_axis(parameter, raw) if is_sweep(raw) else [read_value(parameter, raw)]
            return [label(value) for value in values]
    return [value_text(value) for value in (raw if is_sweep(raw) else [raw])]


def _on_ex_dates(ds: xr.Dataset, raw: Any) -> list[str]:
    """The labels of `ex_dividend` that fall on these dates, on whichever hour they count from."""
    dated = VALUATION_DATE in ds.coords and VALUATION_DATE not in carried_columns(ds)
    days = np.unique(ds[VALUATION_DATE]).tolist() if dated else [ds.attrs.get(VALUATION_DATE)]
    day = valuation_date_of({VALUATION_DATE: days[0]})
    if days[1:] or day is None:
        raise SpecError(
            f"{EX_DIVIDEND}: a date needs one valuation date to count from; "
            "give years, or select from one day's store"
        )
    have = np.unique(ds[EX_DIVIDEND])
    have = have[np.isfinite(have)]
    dates = (np.datetime64(day) + np.ceil(have * YEAR - 1e-6).astype(int)).tolist()
    found = []
    for item in raw if is_sweep(raw) and not isinstance(raw, Mapping) else [raw]:
        if not is_date(item) or (ex_date := read_undated(EX_DIVIDEND, item)) not in dates:
            known = _some_of([str(each) for each in dict.fromkeys(dates)])
            raise SpecError(f"{EX_DIVIDEND}: there is no {shown(str(item))}; the store has {known}")
        found += [value_text(v) for v, on in zip(have, dates, strict=True) if on == ex_date]
    return found


def jumps_act(ds: xr.Dataset) -> xr.DataArray:
    """For each cell, whether jumps change its drift or give its holder the chances to exercise."""
    dims = cell_dims(ds)

    def has(part: Scales) -> Any:
        """Whether a parameter that scales this part of the model is other than 0."""
        names = names_that_scale(jumps.IN_USE, part)
        return reduce(np.logical_or, (per_cell(ds, name, dims) != 0 for name in names))

    def uses(group: Group) -> Any:
        users = [name for name, method in METHODS.items() if group in method.uses]
        return np.isin(per_cell(ds, "method", dims), users)

    at_jumps = uses(Group.DATES) & (per_cell(ds, "exercise", dims) == AT_JUMPS)
    acting = has(Scales.RATE) & ((uses(Group.JUMPS) & has(Scales.LAW)) | at_jumps)
    return xr.DataArray(np.broadcast_to(acting, ds["price"].shape), dims=dims)


def typical(ds: xr.Dataset, dims: list[str]) -> dict[str, int]:
    """A position along each of `dims`: the parameter's default, or else the middle.

    If that slice has no price yet, the position of the first cell that has one. Along `paths` and
    `seed` it is where the slice has the most prices: of equals, the most paths and the first seed.
    """
    chosen = {}
    for dim in [dim for dim in dims if dim not in SAMPLING]:
        have = [value_text(value) for value in ds[dim].values]
        default = value_text(PARAMETERS[dim].default) if dim in PARAMETERS else None
        chosen[dim] = have.index(default) if default in have else (len(have) - 1) // 2
    priced = ds["price"].notnull()
    if not priced.isel(chosen).any() and priced.any():
        first: Any = priced.argmax(...)
        chosen = {dim: int(first[dim]) for dim in chosen}
    for dim in [dim for dim in SAMPLING if dim in dims]:
        part = priced.isel(chosen)
        counts = part.sum([other for other in part.dims if other != dim]).values
        fullest = np.flatnonzero(counts == counts.max())
        chosen[dim] = int(fullest[ds[dim].values[fullest].argmax() if dim == "paths" else 0])
    return {dim: chosen[dim] for dim in dims}


def typical_with_jumps(ds: xr.Dataset, dims: list[str]) -> dict[str, int]:
    """The slice nearest the `typical` one that has a price on which the jumps act, if any has."""
    chosen, acting = typical(ds, dims), ds["price"].notnull() & jumps_act(ds)
    slices = acting.any([dim for dim in acting.dims if dim not in dims]).transpose(*dims)
    if not len(found := np.argwhere(slices.values)):
        return chosen
    nearest = found[np.abs(found - list(chosen.values())).sum(axis=1).argmin()]
    return dict(zip(dims, nearest.tolist(), strict=True))
