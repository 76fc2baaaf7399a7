"""The implied volatility of a dataset's prices, or of the quotes that it carries."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pdifmp.analysis.computations import cells_of
from pdifmp.analysis.inversion import Inverted, Outcome, invert
from pdifmp.analysis.precision import best
from pdifmp.analysis.selection import LeftOutWarning, per_cell, present, require
from pdifmp.analysis.shortfall import shortfall_of
from pdifmp.display.meter import counter
from pdifmp_sweeps.errors import SpecError, shown
from pdifmp_sweeps.values import fold
from pdifmp_tasks import jumps
from pdifmp_tasks.cells import Cell, to_cells
from pdifmp_tasks.parameters import PARAMETERS, SETTINGS
from pdifmp_tasks.results import OWN_DIMS, VARIABLES

_OF_THE_MODEL = {"method", "sigma", "price_level", *jumps.IN_USE._fields}
_TERMS = [name for name in PARAMETERS if name not in _OF_THE_MODEL]
_STYLED = PARAMETERS["exercise"].methods
_NO_PRICES = [variable.name for variable in VARIABLES if variable.unit != "currency"]
_REASONS = {
    Outcome.OUTSIDE: "outside the no-arbitrage bounds",
    Outcome.UNDETERMINED: "without a definite volatility",
}


def implied_volatility(ds: xr.Dataset, of: str, progress: bool) -> xr.Dataset:
    of = _variable_name(ds, of)
    is_price = of == "price"
    if is_price:
        require(ds, "stderr")
    if "paths" in ds[of].dims:
        ds = best(ds)
    dims = _dims_of(ds, of)
    values = per_cell(ds, of, dims)
    if not is_price:
        values = np.where(values == 0, np.nan, values)  # A chain writes 0 for no quote.
    outcome, sigma, vega, error = _invert_all(_one_model(ds, dims), values, dims, progress)
    _warn(outcome[present(ds).transpose(*dims).values] if is_price else outcome, of)

    shortfall = 0 * sigma
    if is_price:
        error = np.hypot(per_cell(ds, "stderr", dims) / vega, error)
        shortfall = shortfall_of(ds).transpose(*dims).values / vega
    parts = {
        "implied_volatility": (sigma, f"volatility at which, with no jumps, the {of} is the same"),
        "stderr": (error, "its standard error"),
        "shortfall": (shortfall, "most by which the exercise rule can have lowered it"),
    }
    return xr.Dataset(
        {
            name: (dims, numbers, {"long_name": text, "units": "1/sqrt(year)"})
            for name, (numbers, text) in parts.items()
        },
        ds.drop_dims(set(ds.dims) - set(dims)).coords,
    )


def _variable_name(ds: xr.Dataset, typed: str) -> str:
    choices = [
        str(name)
        for name, variable in (*ds.coords.items(), *ds.data_vars.items())
        if variable.dtype.kind in "fiu"
        and name not in (*PARAMETERS, *SETTINGS, *ds.dims, *_NO_PRICES)
        and set(variable.dims).isdisjoint(OWN_DIMS)
    ]
    if typed == "price":
        require(ds, "price")
    names = {fold(str(name)): str(name) for name in ds.variables}
    name = str(typed) if str(typed) in ds.variables else names.get(fold(str(typed)))
    if name is None or name not in choices:
        fault = "is unknown" if name is None else "does not hold prices"
        listed = ", ".join(choices) or "none"
        raise SpecError(f"of: {shown(typed)} {fault}; the choices are: {listed}")
    return name


def _dims_of(ds: xr.Dataset, of: str) -> list[str]:
    """Its own, and those along which the contract changes, in the order of the cells."""
    needed = {dim for name in (of, *_TERMS) if name in ds.variables for dim in ds[name].dims}
    order = dict.fromkeys((*ds.get("price", ds[of]).dims, *ds.dims))
    return [str(dim) for dim in order if dim in needed]


def _one_model(ds: xr.Dataset, dims: list[str]) -> xr.Dataset:
    """One cell for each quote: any will do, but of a method that has an exercise style, if any."""
    first = {dim: 0 for dim in ds.dims if dim not in dims}
    if "method" in first:
        first["method"] = int(np.isin(ds["method"].values, _STYLED).argmax())
    return ds.isel(first)


def _invert_all(ds: xr.Dataset, values: Any, dims: list[str], progress: bool) -> Any:
    """The fields of `Inverted`, each on `dims`. Equal quotes of equal contracts are one job."""
    shape = [ds.sizes[dim] for dim in dims]

    def flat(array: Any) -> Any:
        return np.broadcast_to(array, shape).ravel()

    prices = flat(values).astype(float)
    columns = {name: flat(column) for name, column in cells_of(ds, dims).items()}
    # Joined runs leave NaN in the terms of a case that one of them lacks.
    known = [prices, *(columns[name] for name in ("method", *_TERMS) if name in columns)]
    rows = np.flatnonzero(~np.isnan(known).any(axis=0))
    cells = to_cells({name: column[rows] for name, column in columns.items()})
    exact = flat(per_cell(ds, "convention", dims) != "paper")[rows]
    jobs = list(map(_job, cells, exact.tolist(), prices[rows].tolist()))

    results = dict.fromkeys(jobs, Inverted(Outcome.MISSING))
    with counter(len(results), "implied volatilities", progress) as count:
        for done, job in enumerate(results, 1):
            results[job] = invert(*job)
            count(done)
    found = np.tile(np.array(Inverted(Outcome.MISSING)), (len(prices), 1))
    found[rows] = np.reshape([results[job] for job in jobs], (len(rows), found.shape[1]))
    return [field.reshape(shape) for field in found.T]


def _job(cell: Cell, exact: bool, price: float) -> tuple[Cell, bool, float]:
    """The arguments of `invert`. Where jumps were the chances to exercise, maturity is left."""
    plain = cell.without_jumps._replace(method="pde", sigma=0.0)
    if cell.method not in _STYLED or cell.at_jumps:
        return plain.held, False, price
    return plain, exact, price


def _warn(outcome: Any, of: str) -> None:
    """That a value is missing is plain to see, and no reason for a warning by itself."""
    counts = {kind: int((outcome == kind).sum()) for kind in Outcome}
    if reasons := [f"{counts[kind]:,} {text}" for kind, text in _REASONS.items() if counts[kind]]:
        what, missing = "cells" if of == "price" else f"values of {of}", counts[Outcome.MISSING]
        others = f"; and {missing:,} more missing" if missing else ""
        warnings.warn(
            f"only {counts[Outcome.FOUND]:,} of {outcome.size - missing:,} {what} are in the "
            f"implied volatility; the rest give NaN: {', '.join(reasons)}{others}",
            LeftOutWarning,
            stacklevel=4,
        )
