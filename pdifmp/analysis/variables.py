"""Which variables of a dataset have errors, and where it keeps those."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import methods_of, numeric_variables, present
from pdifmp.analysis.shortfall import shortfall_of
from pdifmp_sweeps.errors import SpecError, shown, suggestion


class Errors(NamedTuple):
    """The names of the variables that hold another's standard error and its batch means."""

    stderr: str
    batches: str | None = None
    has_shortfall: bool = False
    """Whether it is too low by what the fitted exercise rule loses."""


ERRORS = {
    "price": Errors("stderr", "batch_deviation", has_shortfall=True),
    # The European value needs no rule, so the premium loses just what the price does.
    "premium": Errors("premium_stderr", "premium_batch_deviation", has_shortfall=True),
    "mean_jumps": Errors("mean_jumps_stderr"),
}


def has_error(ds: xr.Dataset, variable: str) -> bool:
    return variable in ERRORS and ERRORS[variable].stderr in ds


def with_errors(ds: xr.Dataset, variable: str) -> xr.Dataset:
    """The variable as `value`, with its `stderr` and `shortfall`. Both are NaN if it has no error.

    A shortfall that was not estimated allows for nothing.
    """
    known = numeric_variables(ds)
    if not isinstance(variable, str) or variable not in known:
        mend = suggestion(str(variable), known)
        raise SpecError(f"variable: {shown(variable)} will not do; {mend}")
    value = ds[variable]
    unknown = xr.full_like(value, np.nan, float).drop_attrs(deep=False)
    stderr = shortfall = unknown
    if has_error(ds, variable):
        stderr = ds[ERRORS[variable].stderr]
        shortfall = shortfall_of(ds) if ERRORS[variable].has_shortfall else unknown.fillna(0.0)
    return xr.Dataset({"value": value, "stderr": stderr, "shortfall": shortfall}, attrs=ds.attrs)


def note_on_errors(ds: xr.Dataset, variable: str) -> str:
    """Why the errors of differences are unknown, or rougher than usual. Empty if neither."""
    if not has_error(ds, variable):
        return f"This dataset has no standard error of {variable}, so its errors are NaN."
    errors = ERRORS[variable]
    unpaired = (ds[errors.stderr] > 0) & (ds.get("n_paths", 1) > 0)  # `pde` has no paths to pair
    if errors.batches in ds:
        unpaired &= ds[errors.batches].isel(batch=0).isnull()
    if not unpaired.any():
        return ""
    return (
        f"Some cells have no batch means of {variable}, so their errors are taken as independent. "
        "They share random numbers, so this usually overstates the error of a difference."
    )


def methods_lacking(ds: xr.Dataset, variable: str) -> list[str]:
    """Those that have left it NaN beside a price, as `european` does the premium."""
    lacking = ds["price"].notnull() & ds[variable].isnull()
    if not lacking.any() or "method" not in ds.coords:
        return []
    return [name for name in methods_of(ds) if (lacking & (ds["method"] == name)).any()]


def why_missing(ds: xr.Dataset, variable: str) -> str:
    """The reason why not every cell has a value, as a clause."""
    reasons = [f"cells of {name} have no {variable}" for name in methods_lacking(ds, variable)]
    if not reasons or (present(ds) & ds["price"].isnull() & ds[variable].isnull()).any():
        reasons.insert(0, f"some have no {'price' if reasons else variable}")
    return ", and ".join(reasons)
