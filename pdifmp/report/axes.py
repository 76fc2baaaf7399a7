"""What the prices can be drawn against, and how a chain's contracts are told apart."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdifmp.analysis.contracts import days_of
from pdifmp.display.plots.axes import is_geometric
from pdifmp.display.wording import symbol, value_text
from pdifmp.report.terms import meaning_of
from pdifmp_storage.attributes.provenance import VALUATION_DATE
from pdifmp_sweeps.grid import TABLES
from pdifmp_tasks.parameters import PARAMETERS

Axis = dict[str, Any]
_FEWEST_STRIKES = 3  # of one kind and expiry, for a book to be shown as a chain


def axes_of(ds: xr.Dataset, dims: list[str]) -> list[Axis]:
    """The dimensions in order, then what varies along a book, a sample or the runs."""
    axes = [_axis(dim, ds[dim].values, dim, dims) for dim in dims]
    for name in (name for name in PARAMETERS if name in ds.coords and name not in ds.dims):
        for dim in (dim for dim in (*TABLES, "run") if "comment" not in ds[name].attrs):
            values = _along(ds, name, dim)
            if values is not None and len(set(values)) > 1:
                axes.append(_axis(name, values, dim, dims))
                break
    if days_of(ds) is not None:
        axes.append(_axis(VALUATION_DATE, ds[VALUATION_DATE].values, "run", dims))
    return axes


def _along(ds: xr.Dataset, name: str, dim: str) -> Any:
    """A coordinate's values, if `dim` alone decides them. A run that lacks a case has no say."""
    if name not in ds.coords or dim not in ds[name].dims:
        return None
    table = pd.DataFrame(ds[name].transpose(..., dim).values.reshape(-1, ds.sizes[dim]))
    table = table.mask(table == "")
    first = table.bfill().iloc[0]
    agree = first.notna().all() and ((table == first) | table.isna()).all(axis=None)
    return first.to_numpy(ds[name].dtype) if agree else None


def _axis(name: str, values: Any, dim: str, dims: list[str]) -> Axis:
    numeric, is_column = values.dtype.kind in "fi", name != dim and values.dtype.kind == "f"
    return {
        "name": symbol(name),
        "meaning": meaning_of(name),
        "dim": dims.index(dim),
        "labels": [f"{value:z.7g}" if is_column else value_text(value) for value in values],
        "numeric": numeric,
        "logarithmic": numeric and is_geometric(values),
        "joined": name in ("run", VALUATION_DATE) or (numeric and dim not in (*TABLES, "run")),
    }


def chain_of(ds: xr.Dataset, start: dict[str, int]) -> dict[str, Any] | None:
    """Each case's kind, expiry and strike. None unless the book is a chain.

    `start` is the position along each dimension, in order, at which the page opens.
    """
    dims = list(start)
    if "case" not in dims:
        return None
    when = "expiry" if _along(ds, "expiry", "case") is not None else "maturity"
    columns = {name: _along(ds, name, "case") for name in ("option", when, "strike")}
    frame = pd.DataFrame({name: values for name, values in columns.items() if values is not None})
    if "strike" not in frame or frame.duplicated().any():
        return None
    series = frame.drop(columns="strike").assign(book=0)  # which groups a book with only strikes
    if series.value_counts().max() < _FEWEST_STRIKES:
        return None
    terms = []
    for name, column in frame.items():
        codes, values = pd.factorize(column, sort=True)
        terms.append(
            {
                "name": symbol(str(name)),
                "axis": symbol("maturity" if name == when else str(name)),
                "labels": [value_text(value) for value in values],
                "codes": codes.tolist(),
            }
        )
    # It opens on the middle one of the series that have the most prices.
    priced = ds["price"].isel({dim: n for dim, n in start.items() if dim != "case"}).notnull()
    lengths = series.assign(priced=priced.values).groupby(list(series))["priced"].transform("sum")
    longest = np.flatnonzero(lengths == lengths.max())
    middle = int(longest[(len(longest) - 1) // 2])
    return {"dim": dims.index("case"), "terms": terms, "start": middle}


def first_axis(ds: xr.Dataset, axes: list[Axis], column: str | None) -> int:
    """The first whose numbers vary; but along a chain or a sample, `column` if it does.

    Other books open on their cases, by name, and one contract's history on its days.
    """
    names = [axis["name"] for axis in axes]
    if ds.sizes.get("run", 1) > 1 and ds.sizes.get("case") == 1:
        return names.index(VALUATION_DATE if VALUATION_DATE in names else "run")
    varied = [n for n, axis in enumerate(axes) if len(set(axis["labels"])) > 1]
    chosen = [n for n in varied if names[n] == column and not axes[n]["joined"]]
    curves = [n for n in varied if axes[n]["numeric"] and axes[n]["joined"]]
    points = [n for n in varied if axes[n]["numeric"] and names[n] != "sample"]
    return [*chosen, *curves, *(points if "case" not in names else []), *varied, 0][0]
