"""A dataset's state and its slices, as text for a terminal."""

import time
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdifmp.analysis.selection import carried_columns, cell_dims, present, unused_parameters
from pdifmp.display.wording import (
    SHORTFALL,
    assignments,
    counted,
    duration,
    error_parts,
    plain,
    short_text,
    value_text,
)
from pdifmp_storage.attributes.provenance import VALUATION_DATE, runs_of
from pdifmp_storage.attributes.spec_warnings import warnings_of
from pdifmp_storage.locking.holder import Holder, Progress
from pdifmp_sweeps.phrases import describe_progress
from pdifmp_tasks.parameters import PARAMETERS, SETTINGS
from pdifmp_tasks.results import Status

_STALE_SECONDS = 30  # a healthy run reports twice a second


class Problem(NamedTuple):
    """The cells that share a status and a reason, or are done with the same caution."""

    status: str
    reason: str
    cells: int
    examples: list[str]


def status_counts(ds: xr.Dataset) -> dict[Status, int]:
    counts = np.bincount(ds["status"].values[present(ds).values], minlength=len(Status))
    return {status: int(counts[status]) for status in Status}


def describe_counts(counts: dict[Status, int]) -> str:
    always = (Status.DONE, Status.PENDING, Status.FAILED)
    order = [*always, *(status for status in Status if status not in always and counts.get(status))]
    return ", ".join(f"{counts.get(status, 0):,} {status.name.lower()}" for status in order)


def problems(ds: xr.Dataset, examples: int = 3) -> list[Problem]:
    status, dims = ds["status"].values.ravel(), cell_dims(ds)
    said = (ds["message"] != "") & present(ds)
    flagged = np.flatnonzero((status > Status.DONE) | said.values.ravel())
    frame = pd.DataFrame(
        {"status": status[flagged], "reason": ds["message"].values.ravel()[flagged]}
    )

    def cell(index: int) -> str:
        position = np.unravel_index(index, ds["status"].shape) if dims else ()
        return assignments({dim: ds[dim].values[n] for dim, n in zip(dims, position, strict=True)})

    groups = frame.groupby(["status", "reason"]).indices.items()
    return [
        Problem(
            Status(code).name.lower(),
            reason,
            len(rows),
            [cell(n) for n in flagged[rows[:examples]]],
        )
        for (code, reason), rows in sorted(groups, key=lambda group: (group[0][0], -len(group[1])))
    ]


def problem_lines(ds: xr.Dataset, most: int = 10) -> list[str]:
    lines, found = [], problems(ds)
    for problem in found[:most]:
        lines.append(f"{counted(problem.cells, 'cell')} {problem.status}: {problem.reason}")
        lines += [f"    {example}" for example in problem.examples if example]
        if problem.cells > len(problem.examples):
            lines.append(f"    and {problem.cells - len(problem.examples):,} more")
    if len(found) > most:
        lines.append(f"and {len(found) - most:,} other reasons; see ds.message")
    return lines


def warning_lines(ds: xr.Dataset, most: int = 20) -> list[str]:
    """The spec's warnings, each on one line. A year of joined runs may have hundreds."""
    found = warnings_of(ds.attrs)
    lines = [plain(" ".join(warning.split())) for warning in found[:most]]
    if len(found) > most:
        lines.append(f"and {len(found) - most:,} more; see the attribute warnings")
    return lines


def describe_axes(ds: xr.Dataset) -> dict[str, str]:
    described = {}
    for dim in cell_dims(ds):
        values = [value_text(value) for value in ds[dim].values]
        long = f"{', '.join(values[:3])}, ..., {values[-1]} ({len(values):,} values)"
        described[dim] = ", ".join(values) if len(values) <= 9 else long
    return described


def fixed_values(ds: xr.Dataset) -> dict[str, str]:
    unused = unused_parameters(ds)
    return {
        name: short_text(ds[name].item())
        for name in (*PARAMETERS, "case", "run", VALUATION_DATE)
        if name in ds.coords and not ds[name].dims and name not in unused
    }


def status_lines(ds: xr.Dataset, holder: Holder | None) -> list[str]:
    runs = runs_of(ds.attrs)
    facts = {
        "name": ds.attrs.get("name", ""),
        "cells": f"{ds['status'].size:,}: {describe_counts(status_counts(ds))}",
        **({"valued on": ds.attrs[VALUATION_DATE]} if VALUATION_DATE in ds.attrs else {}),
        "writer": f"running: {holder.description}" if holder else "none",
        **({"progress": _progress(holder.progress)} if holder and holder.progress else {}),
        **describe_axes(ds),
        "fixed": assignments(fixed_values(ds)),
        "settings": assignments({name: ds.attrs[name] for name in SETTINGS if name in ds.attrs}),
        "computed": f"{duration(float(ds['runtime_s'].sum()))} of CPU "
        f"in {counted(len(runs), 'run')}, updated {ds.attrs.get('updated')}",
    }
    return [f"{name:<11}{fact}" for name, fact in facts.items()] + problem_lines(ds)


def _progress(progress: Progress) -> str:
    text = describe_progress(progress.share, progress.workers, progress.seconds_left)
    age = time.time() - progress.reported
    return f"{text}, as of {duration(age)} ago" if age > _STALE_SECONDS else text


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
