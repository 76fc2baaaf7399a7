"""A slice of a dataset as a table: what it holds, and how it reads in a terminal."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdifmp.analysis.selection import carried_columns, cell_dims, present, unused_parameters
from pdifmp.display.wording import SHORTFALL, error_parts, short_text
from pdifmp_storage.attributes.provenance import VALUATION_DATE
from pdifmp_tasks.parameters import PARAMETERS, SETTINGS
from pdifmp_tasks.results import Status

NO_ROWS = "no spec asked for any of these cells"


class Entry(NamedTuple):
    text: str
    allowance: str = ""
    remark: str = ""


class Column(NamedTuple):
    name: str
    entries: list[Entry]
    numeric: bool
    """False for words and users' labels, which stay text even if they look like numbers."""


class Table(NamedTuple):
    keys: list[Column]
    """The dimensions, which tell the rows apart."""
    details: list[Column]
    """The coordinates that vary along those."""
    results: list[Column]
    """One for each method."""
    rows: int
    omitted: int

    @property
    def has_allowances(self) -> bool:
        return any(entry.allowance for column in self.results for entry in column.entries)


def fixed_values(ds: xr.Dataset) -> dict[str, str]:
    unused = unused_parameters(ds)
    return {
        name: short_text(ds[name].item())
        for name in (*PARAMETERS, *SETTINGS, "case", "sample", "run", VALUATION_DATE)
        if name in ds.coords and not ds[name].dims and name not in unused
    }


def held_values(ds: xr.Dataset) -> dict[str, str]:
    """The fixed values, and then the settings, without which a reader cannot repeat a table."""
    settings = [name for name in SETTINGS if name in ds.attrs and name not in ds.coords]
    return fixed_values(ds) | {name: short_text(ds.attrs[name]) for name in settings}


def holds_numbers(ds: xr.Dataset, name: str) -> bool:
    """A parameter's numbers are kept as text where it also takes words, as `delta` does."""
    return name in PARAMETERS or name in SETTINGS or ds[name].dtype.kind in "fiu"


def table_of(
    ds: xr.Dataset,
    variable: str = "price",
    most: int | None = None,
    carried: Collection[str] | None = None,
) -> Table:
    """One row for each cell that was asked for, with the methods side by side. `carried` names the
    columns of a book to show, which by default is all.
    """
    across = "method" in cell_dims(ds)
    down = [dim for dim in cell_dims(ds) if dim != "method"]
    asked = present(ds)
    listed = np.flatnonzero((asked.any("method") if across else asked).transpose(*down).values)
    shown = listed[:most]
    if not len(shown):
        return Table([], [], [], 0, len(listed))

    error = "stderr" if variable == "price" else f"{variable}_stderr"
    allowance = ["shortfall"] if variable in ("price", "premium") else []
    names = [name for name in (variable, error, *allowance, "status") if name in ds]
    picked = ds[names].assign(asked=asked)
    if down:
        positions = np.unravel_index(shown, [ds.sizes[dim] for dim in down])
        at = {dim: xr.Variable("row", each) for dim, each in zip(down, positions, strict=True)}
        picked = picked.isel(at)
    else:
        picked = picked.expand_dims("row")

    def labels(name: str) -> Column:
        texts = ["-" if pd.isna(value) else short_text(value) for value in picked[name].values]
        return Column(name, [Entry(text) for text in texts], holds_numbers(ds, name))

    def results(name: str, part: xr.Dataset) -> Column:
        errors = part[error].values if error in part else [None] * len(shown)
        shortfalls = part["shortfall"].values if allowance and "shortfall" in part else 0 * shown
        statuses = part["status"].where(part["asked"], Status.DONE).values
        cells = zip(part[variable].values, errors, shortfalls, statuses, strict=True)
        return Column(name, [_entry(*cell) for cell in cells], holds_numbers(ds, variable))

    parts = {variable: picked}
    if across:
        parts = {str(name): picked.isel(method=n) for n, name in enumerate(ds["method"].values)}
    return Table(
        keys=[labels(dim) for dim in down],
        details=[labels(name) for name in _details(ds, picked, carried)],
        results=[results(name, part) for name, part in parts.items()],
        rows=len(shown),
        omitted=len(listed) - len(shown),
    )


def _details(ds: xr.Dataset, picked: xr.Dataset, carried: Collection[str] | None) -> list[str]:
    moving = [n for n in (*PARAMETERS, *SETTINGS) if n in ds.coords and n not in ds.dims]
    moving = [n for n in moving if ds[n].dims and "method" not in ds[n].dims]
    moving = [n for n in moving if "comment" not in ds[n].attrs]
    along = [n for n in carried_columns(ds) if picked[n].dims and (carried is None or n in carried)]
    along = [n for n in along if "case" not in ds.dims or (picked[n] != picked["case"]).any()]
    dated = VALUATION_DATE in ds.coords and ds[VALUATION_DATE].dims == ("run",)
    days = [VALUATION_DATE] if dated and (ds[VALUATION_DATE] != ds["run"]).any() else []
    return list(dict.fromkeys([*days, *moving, *along]))


def _entry(value: Any, stderr: float | None, shortfall: float, status: int) -> Entry:
    if pd.isna(value):
        return Entry("-" if status == Status.DONE else Status(status).name.lower())
    if stderr is None:
        return Entry(value if isinstance(value, str) else f"{value:z.6g}")
    remark = " capped" if status == Status.CAPPED else ""
    return Entry(*error_parts(value, stderr, shortfall), remark)


def slice_table(
    ds: xr.Dataset,
    variable: str = "price",
    most: int | None = None,
    more: str = "narrow it with NAME=VALUE, or use --all",
    carried: Collection[str] | None = None,
) -> str:
    """`table_of`, as lines for a terminal."""
    table = table_of(ds, variable, most, carried)
    if not table.rows:
        return NO_ROWS
    columns = (*table.keys, *table.details, *table.results)
    frame = pd.DataFrame({f" {column.name}": _aligned(column.entries) for column in columns})
    lines = [line.rstrip() for line in frame.to_string(index=False).split("\n")]
    if table.omitted:
        lines.append(f"... {table.omitted:,} more rows; {more}")
    if table.has_allowances:
        lines.append(SHORTFALL)
    return "\n".join(lines)


def _aligned(entries: list[Entry]) -> list[str]:
    """Padded so that the numbers end in one place, whatever follows them."""
    width = max(len(entry.allowance + entry.remark) for entry in entries)
    return [entry.text + (entry.allowance + entry.remark).ljust(width) for entry in entries]
