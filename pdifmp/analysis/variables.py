"""Which variables of a dataset have errors, and where it keeps those."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import numeric_variables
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
