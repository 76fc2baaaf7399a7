"""The price over the two parameters that move it most at a given S0."""

from typing import Any

import numpy as np
import xarray as xr

from pdifmp.analysis.selection import cell_dims, methods_of, typical_with_jumps
from pdifmp.display.wording import assignments, notation, symbol, two_digits, value_text
from pdifmp.report.analyses import Analyses
from pdifmp_tasks.parameters import PARAMETERS

_MOST_VALUES = 9
_BINS = 4, 4  # of a sample's points
_RISING, _FALLING = (213, 94, 0), (0, 114, 178)


def heat_map(analyses: Analyses) -> dict[str, Any] | None:
    """None unless the sweep has two parameters to show."""
    ds, method, lead = analyses.ds, analyses.method, analyses.lead
    if not ds["price"].notnull().any():
        return None
    value, error, what = lead["price"], lead["stderr"], f"The price of {method}"
    if is_gap := method != "ls" and "method" in ds.dims and "ls" in methods_of(ds):
        gap = analyses.compare(method, "ls")
        value, error, what = gap["difference"], gap["stderr"], f"{method} less ls"
    names = _leading_pair(analyses)
    if len(names) < 2:
        return None
    sampled = "sample" in lead.dims
    held = typical_with_jumps(
        lead, [d for d in cell_dims(lead) if d not in (["sample"] if sampled else names)]
    )
    value, error = value.isel(held), error.isel(held)
    numbers, rows, columns = (_binned if sampled else _thinned)(value, *names)
    if not np.isfinite(numbers).any():
        return None
    centre = 0.0 if is_gap else float(np.nanmean(numbers))
    reach = float(np.nanmax(np.abs(numbers - centre)))
    written = notation(float(np.nanmax(np.abs(numbers))), reach / 10)
    at = assignments({symbol(dim): lead[dim].values[n] for dim, n in held.items()})
    return {
        "title": f"{what}{f', at {at}' * bool(at)}",
        "names": [symbol(name) for name in names],
        "columns": columns,
        "rows": [
            (row, [_cell(number, written, (number - centre) / (reach or 1)) for number in line])
            for row, line in zip(rows, numbers, strict=True)
        ],
        "caption": "Each entry is the mean of the sampled points that fall there."
        if sampled
        else f"A typical standard error is {two_digits(float(error.median()))}.",
    }


def _leading_pair(analyses: Analyses) -> list[str]:
    """S0 would always come first, so it is one of them only for want of others."""
    if analyses.shares is None:
        return []
    lead, apart, total = analyses.lead, analyses.given, analyses.shares["total"]
    total = total.mean([dim for dim in total.dims if dim != "parameter"]).fillna(0)
    ranked = [str(name) for name in total.sortby(-total)["parameter"].values]
    ranked = [name for name in [*ranked, *apart] if name in PARAMETERS and lead[name].size > 1]
    return sorted(ranked, key=lambda name: name == "s0")[:2]


def _thinned(value: xr.DataArray, down: str, across: str) -> tuple[Any, list[str], list[str]]:
    some = {
        dim: np.unique(np.linspace(0, value.sizes[dim] - 1, _MOST_VALUES).round().astype(int))
        for dim in (down, across)
    }
    value = value.isel(some).transpose(down, across)
    rows, columns = ([_short(each) for each in value[dim].values] for dim in (down, across))
    return value.values, rows, columns


def _binned(value: xr.DataArray, down: str, across: str) -> tuple[Any, list[str], list[str]]:
    value = value.dropna("sample")
    if not value.size:
        return np.zeros(0), [], []
    points = np.array([value[name].values for name in (down, across)], float)
    edges = [np.quantile(p, np.linspace(0, 1, n + 1)) for p, n in zip(points, _BINS, strict=True)]
    sums, counts = (np.histogramdd(points.T, edges, weights=w)[0] for w in (value.values, None))
    rows, columns = ([f"to {edge:.3g}" for edge in each[1:]] for each in edges)
    return sums / np.where(counts, counts, np.nan), rows, columns


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else value_text(value)


def _cell(number: float, written: Any, share: float) -> tuple[str, str]:
    """Its text, and its colour."""
    if not np.isfinite(number):
        return "–", "none"
    red, green, blue = _RISING if share > 0 else _FALLING
    return written(number), f"rgb({red} {green} {blue} / {0.6 * abs(share):.2f})"
