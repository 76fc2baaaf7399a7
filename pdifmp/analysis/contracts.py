"""Follow contracts through joined runs by their terms, whatever each run calls them.

Runs are joined by the labels of their cases. But a label may hold the day's price or maturity,
or be a line's number, so one contract can have many labels, and one label many contracts.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdifmp.analysis.stacking import stack
from pdifmp.display.wording import value_text
from pdifmp_storage.attributes.provenance import VALUATION_DATE, valuation_date_of
from pdifmp_storage.layout.schema import CARRIED
from pdifmp_sweeps.books.dates import YEAR

_ROUNDING = 0.02  # in days, of a count of years that has four decimals


def with_expiry(ds: xr.Dataset) -> xr.Dataset:
    """A book that counts whole days from a known date has said when its contracts expire."""
    day = valuation_date_of(ds.attrs)
    if "case" not in ds.dims or "expiry" in ds.coords or day is None:
        return ds
    if not set(ds["maturity"].dims) <= {"case"}:  # it is swept, or sampled
        return ds
    days = np.broadcast_to(ds["maturity"].values * YEAR, ds.sizes["case"])
    if (abs(days - days.round()) > _ROUNDING).any():
        return ds
    expiries = (np.datetime64(day) + days.round().astype(int)).astype(str).astype(object)
    return ds.assign_coords(expiry=("case", expiries, {"long_name": CARRIED}))


def days_of(ds: xr.Dataset) -> Any:
    """The date of each run, or None unless each has one of its own."""
    if VALUATION_DATE not in ds.coords or ds[VALUATION_DATE].dims != ("run",):
        return None
    dates = pd.to_datetime(ds[VALUATION_DATE].values, format="%Y-%m-%d", errors="coerce")
    days = dates.values.astype("M8[D]")
    return None if np.isnat(days).any() or len(set(days)) < len(days) else days


def by_contract(ds: xr.Dataset, chosen: Sequence[Any]) -> xr.Dataset:
    """Of each run the cases at its `chosen` positions, with one `case` for each contract."""
    along = ds.drop_vars([name for name, v in ds.variables.items() if "case" not in v.dims])
    runs = [along.isel(run=n, case=positions).load() for n, positions in enumerate(chosen)]
    terms = _terms(ds, chosen)
    labels = [run["case"].values.tolist() for run in runs]
    keys = _keys(terms, labels)
    contracts = sorted({key for own in keys for key in own}, key=_in_order)
    number = {key: n for n, key in enumerate(contracts)}

    # A contract's terms hold on the days when it is absent too, so they need no `run`.
    own_terms = {
        name: ("case", np.array([key[n] for key in contracts], ds[name].dtype), ds[name].attrs)
        for n, name in enumerate(terms)
        if ds[name].dims
    }
    numbered = [
        run.drop_vars(own_terms, errors="ignore").assign_coords(
            case=np.array([number[key] for key in own], int)
        )
        for run, own in zip(runs, keys, strict=True)
    ]
    joined = stack([run.isel(case=np.argsort(run["case"].values)) for run in numbered])
    names = np.array(_names(contracts, keys, labels), object)
    joined = joined.assign_coords({**own_terms, "case": ("case", names, ds["case"].attrs)})
    rest = ds.drop_dims("case").drop_vars(own_terms, errors="ignore")
    return joined.assign_coords(rest.coords).assign(rest.data_vars).assign_attrs(ds.attrs)


def _terms(ds: xr.Dataset, chosen: Sequence[Any]) -> dict[str, list[list[Any]]]:
    """The values that identify the chosen cases, by name and then by run.

    Cases of one maturity are a series of constant maturity, whose expiry moves with the day.
    """
    terms = {
        name: [_values(ds[name].variable, n, positions) for n, positions in enumerate(chosen)]
        for name in ("option", "strike", "expiry", "maturity")
        if name in ds.coords and set(ds[name].dims) <= {"run", "case"}
    }
    maturities = {value for own in terms.pop("maturity", []) for value in own}
    expiries = {value for own in terms.get("expiry", []) for value in own}
    if len(maturities) == 1 and len(expiries) > 1:
        del terms["expiry"]
    return terms


def _values(term: xr.Variable, run: int, positions: Any) -> list[Any]:
    values = term.isel(run=run, case=positions, missing_dims="ignore").values
    return list(np.broadcast_to(values, len(positions)).tolist())


def _keys(terms: dict[str, list[list[Any]]], labels: list[list[str]]) -> list[list[Any]]:
    """Each case's terms, and then its label if any run has two cases with those terms."""
    keys = [
        [tuple(values[run][n] for values in terms.values()) for n in range(len(own))]
        for run, own in enumerate(labels)
    ]
    repeated = {key for own in keys for key, count in Counter(own).items() if count > 1}
    return [
        [(*key, label if key in repeated else "") for key, label in zip(*own, strict=True)]
        for own in zip(keys, labels, strict=True)
    ]


def _in_order(key: tuple[Any, ...]) -> list[tuple[bool, Any]]:
    return [(isinstance(term, str), term) for term in key]


def _names(contracts: list[Any], keys: list[list[Any]], labels: list[list[str]]) -> list[str]:
    """The stores' labels, if they and the contracts are one to one. Otherwise the terms."""
    pairs = {pair for own in zip(keys, labels, strict=True) for pair in zip(*own, strict=True)}
    if len(pairs) == len(contracts) == len({label for _, label in pairs}):
        return list(map(dict(pairs).__getitem__, contracts))
    return [" ".join(value_text(term) for term in key if term != "") for key in contracts]
