"""A dataset's state, as text for a terminal or a page."""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdifmp.analysis.selection import cell_dims, present, was_asked
from pdifmp.display.tables import fixed_values
from pdifmp.display.wording import (
    assignments,
    counted,
    duration,
    plain,
    value_text,
)
from pdifmp_storage.attributes.flaws import dataset_notice
from pdifmp_storage.attributes.provenance import VALUATION_DATE, runs_of
from pdifmp_storage.attributes.spec_warnings import warnings_of
from pdifmp_storage.locking.holder import Holder, Progress
from pdifmp_sweeps.phrases import describe_progress
from pdifmp_tasks.parameters import SETTINGS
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


def status_lines(ds: xr.Dataset, holder: Holder | None) -> list[str]:
    runs, counts, unasked = runs_of(ds.attrs), status_counts(ds), _unasked(ds)
    pending = f"{counts[Status.PENDING]:,} waiting, {unasked:,} not asked for"
    counts[Status.PENDING] += unasked
    facts = {
        "name": ds.attrs.get("name", ""),
        "cells": f"{ds['status'].size:,}: {describe_counts(counts)}",
        **({"pending": pending} if counts[Status.PENDING] else {}),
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


def status_line(ds: xr.Dataset, holder: Holder | None) -> str:
    """A store among others."""
    facts = [describe_counts(status_counts(ds)).replace("pending", "waiting")]
    if unasked := _unasked(ds):
        facts[0] += f", {unasked:,} not asked for"
    if VALUATION_DATE in ds.attrs:
        facts.append(f"valued on {ds.attrs[VALUATION_DATE]}")
    if holder:
        facts.append("running")
    if dataset_notice(ds):
        facts.append("damaged" if "damage" in ds.attrs else "faulty numerics")
    if warnings := warnings_of(ds.attrs):
        facts.append(counted(len(warnings), "warning"))
    return "; ".join(facts)


def unfinished(ds: xr.Dataset) -> tuple[int, int]:
    """How many cells are waiting, and how many have failed."""
    counts = status_counts(ds)
    return counts[Status.PENDING], counts[Status.FAILED]


def _unasked(ds: xr.Dataset) -> int:
    return int((~was_asked(ds)).sum())


def _progress(progress: Progress) -> str:
    text = describe_progress(progress.share, progress.workers, progress.seconds_left)
    age = time.time() - progress.reported
    return f"{text}, as of {duration(age)} ago" if age > _STALE_SECONDS else text
