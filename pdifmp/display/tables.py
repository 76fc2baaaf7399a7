"""A slice of a dataset, as a table."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdifmp.analysis.selection import carried_columns, cell_dims, present, unused_parameters
from pdifmp.display.wording import (
    SHORTFALL,
    error_parts,
    short_text,
)
from pdifmp_storage.attributes.provenance import VALUATION_DATE
from pdifmp_tasks.parameters import PARAMETERS
from pdifmp_tasks.results import Status


def fixed_values(ds: xr.Dataset) -> dict[str, str]:
    unused = unused_parameters(ds)
    return {
        name: short_text(ds[name].item())
        for name in (*PARAMETERS, "case", "run", VALUATION_DATE)
        if name in ds.coords and not ds[name].dims and name not in unused
    }


def slice_table(
    ds: xr.Dataset,
    variable: str = "price",
    most: int | None = None,
    more: str = "narrow it with NAME=VALUE, or use --all",
    carried: Collection[str] | None = None,
) -> str:
    """One row for each cell, with the methods side by side. `carried` names the columns of a book
    to show, which by default is all.
    """
    across = "method" in cell_dims(ds)
    down = [dim for dim in cell_dims(ds) if dim != "method"]
    shape = [ds.sizes[dim] for dim in down]
    there = present(ds).any("method") if across else present(ds)
    listed = np.flatnonzero(there.transpose(*down).values) if down else np.zeros(1, int)
    rows, shown = len(listed), listed[:most]
    position = dict(zip(down, np.unravel_index(shown, shape), strict=True)) if down else {}
    error = "stderr" if variable == "price" else f"{variable}_stderr"
    allowance = ["shortfall"] if variable in ("price", "premium") else []
    names = [name for name in (variable, error, *allowance, "status") if name in ds]
    picked = ds[names].assign(status=ds["status"].where(present(ds), Status.DONE))
    picked = picked.isel({dim: xr.Variable("row", at) for dim, at in position.items()})
    picked = picked if down else picked.expand_dims("row")

    moving = [n for n in PARAMETERS if n in ds.coords and n not in ds.dims and ds[n].dims]
    moving = [n for n in moving if "comment" not in ds[n].attrs and "method" not in ds[n].dims]
    along = [n for n in carried_columns(ds) if picked[n].dims and (carried is None or n in carried)]
    along = [n for n in along if "case" not in down or (picked[n] != picked["case"]).any()]
    dated = VALUATION_DATE in ds.coords and ds[VALUATION_DATE].dims == ("run",)
    days = [VALUATION_DATE] if dated and (ds[VALUATION_DATE] != ds["run"]).any() else []
    columns = {n: [_label(v) for v in picked[n].values] for n in (*down, *days, *moving, *along)}
    allowed_for = False
    for n in range(ds.sizes["method"] if across else 1):
        part = picked.isel(method=n) if across else picked
        errors = part[error].values if error in part else [None] * len(shown)
        shortfalls = part["shortfall"].values if "shortfall" in part else np.zeros(len(shown))
        cells = zip(part[variable].values, errors, shortfalls, part["status"].values, strict=True)
        entries = [_entry(*cell) for cell in cells]
        allowed_for |= any(entry.allowance for entry in entries)
        columns[str(part["method"].item()) if across else variable] = _aligned(entries)
    table = pd.DataFrame({f" {name}": column for name, column in columns.items()})
    lines = [line.rstrip() for line in table.to_string(index=False).split("\n")]
    if rows > len(shown):
        lines.append(f"... {rows - len(shown):,} more rows; {more}")
    if allowed_for:
        lines.append(SHORTFALL)
    return "\n".join(lines)


def _label(value: Any) -> str:
    return "-" if pd.isna(value) else short_text(value)


class _Entry(NamedTuple):
    number: str
    allowance: str = ""
    remark: str = ""


def _entry(value: Any, stderr: float | None, shortfall: float, status: int) -> _Entry:
    if pd.isna(value):
        return _Entry("-" if status == Status.DONE else Status(status).name.lower())
    if stderr is None:
        return _Entry(value if isinstance(value, str) else f"{value:z.6g}")
    remark = " capped" if status == Status.CAPPED else ""
    return _Entry(*error_parts(value, stderr, shortfall), remark)


def _aligned(entries: list[_Entry]) -> list[str]:
    """Padded so that the numbers end in one place, whatever follows them."""
    width = max((len(entry.allowance + entry.remark) for entry in entries), default=0)
    return [entry.number + (entry.allowance + entry.remark).ljust(width) for entry in entries]
