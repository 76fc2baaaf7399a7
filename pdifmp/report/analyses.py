"""The analyses that several parts of the page show, each computed once."""

from functools import cache, cached_property

import xarray as xr

from pdifmp.analysis.differences import compare
from pdifmp.analysis.precision import sampled_once
from pdifmp.analysis.selection import cell_dims, methods_of
from pdifmp.analysis.sensitivity import sensitivity
from pdifmp_sweeps.errors import SpecError


class Analyses:
    """`whole` holds all the work that was done, and `ds` one result along paths and seeds."""

    def __init__(self, whole: xr.Dataset) -> None:
        self.whole, ds = whole, sampled_once(whole)
        self.ds, self.method = ds, lead_method(ds)
        self.lead = ds.sel({"method": self.method}) if "method" in ds.dims else ds
        self.given = given_dims(ds)
        self.baseline = _without_jumps(ds, self.method)
        self.compare = cache(lambda method, baseline: compare(ds, method, baseline))

    @cached_property
    def shares(self) -> xr.Dataset | None:
        """Of the lead method's variance, at each value of `given`. None if nothing is swept."""
        try:
            return sensitivity(self.lead, self.given, "price")
        except SpecError:
            return None


def lead_method(ds: xr.Dataset) -> str:
    """That of the model's own value, if the sweep has it."""
    priced = methods_of(ds)
    if "method" in ds.dims:
        priced = [m for m in priced if ds["price"].sel({"method": m}).notnull().any()] or priced
    return next(m for m in ("ls_pdifmp", "pde", *priced) if m in priced)


def _without_jumps(ds: xr.Dataset, method: str) -> str | None:
    """The method whose difference from this one is the effect of the jumps, if the sweep has it."""
    has_both = "method" in ds.dims and "ls" in methods_of(ds) and method in ("ls_pdifmp", "pde")
    return "ls" if has_both else None


def series_of(ds: xr.Dataset) -> list[str]:
    """The methods side by side, or one name for all where each case has its own."""
    return methods_of(ds) if "method" in ds.dims else [" or ".join(methods_of(ds))]


def given_dims(ds: xr.Dataset) -> list[str]:
    """Those to hold fixed when sharing out the variance, if any other is left."""
    dims = [dim for dim in cell_dims(ds) if dim not in ("method", "run")]
    apart = [dim for dim in dims if dim in ("s0", "case")]
    return apart if len(apart) < len(dims) and "sample" not in dims else []
