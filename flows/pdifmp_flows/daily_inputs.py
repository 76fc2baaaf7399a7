"""What a scheduled run prices: files that have stopped changing, and that are of its own day."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pdifmp_flows.store_names import fill_in, latest_store
from pdifmp_storage.begun import read_begun
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.extension import cases_of, side_by_side, union
from pdifmp_sweeps.phrases import counted, duration
from pdifmp_sweeps.spec import Spec, build, outline
from pdifmp_sweeps.spec_source import locate, read_source

QUIET_SECONDS = 10.0
"""A file that has not changed for so long is taken to be whole."""

PATIENCE_SECONDS = 300.0
"""A live feed never comes to rest, so after so long it is read as it is."""


def inputs_of_run(
    spec: str,
    overrides: Mapping[str, Any] | None,
    store: str | None,
    due: datetime,
    timezone: str,
    note: Callable[[str], None],
) -> tuple[Spec, str]:
    """The spec that the run of `due` is to compute, and the store that it goes into."""
    restless, day = _wait_for_rest(spec, note), due.astimezone(ZoneInfo(timezone)).date()
    template = store or outline(read_source(spec), overrides).default_store("-{time}")
    location = fill_in(template, due, timezone)
    begun = read_begun(location)
    as_begun, cluster = begun.spec_of_run(due) if begun else None, None
    try:
        source = read_source(spec)
        cluster = outline(source, overrides).cluster if as_begun else None
        loaded = build(day, source, overrides)
        doubts = [*restless, *_check_day(loaded, day), *_check_size(loaded, template, location)]
        doubts += _check_fits(loaded, as_begun) if as_begun else []
        loaded = replace(loaded, warnings=(*doubts, *loaded.warnings))
    except SpecError as error:
        if not as_begun:
            raise
        # The store holds every parameter of every cell, so the day need not be lost.
        note(f"finishing the store with the inputs that it was begun with, not today's: {error}")
        loaded = replace(as_begun, cluster=cluster)
    return replace(loaded, scheduled=due), location


def _wait_for_rest(spec: str, note: Callable[[str], None]) -> list[str]:
    """Returns a warning if the spec or its file of cases never came to rest."""
    began, seen = time.monotonic(), _states(spec)
    # A file server's clock may differ from ours, so even an old file is watched for a moment.
    age = time.time() - max(changed for changed, _ in seen.values())
    at_rest = began + min(max(QUIET_SECONDS - age, QUIET_SECONDS / 10), QUIET_SECONDS)
    restless = None
    while time.monotonic() < at_rest:
        if time.monotonic() - began > PATIENCE_SECONDS:
            waited = duration(PATIENCE_SECONDS)
            return [f"{restless} was still changing after {waited}, and may have been read in part"]
        time.sleep(QUIET_SECONDS / 50)
        if (now := _states(spec)) != seen:
            was_told, restless = restless, max(now, key=now.__getitem__)
            seen, at_rest = now, time.monotonic() + QUIET_SECONDS
            if not was_told:
                note(f"waiting for {restless}, which is still changing")
    return []


def _states(spec: str) -> dict[Path, tuple[float, int]]:
    """When each file last changed, and its size. A copy can backdate mtime, but not ctime."""
    paths, states = [Path(spec)], {}
    with suppress(SpecError):  # it may be missing, or half written
        paths = [locate(spec)]
        paths += filter(None, [read_source(spec).cases_file])
    for path in paths:
        states[path] = 0.0, 0
        with suppress(OSError, ValueError):  # reading it will say what is wrong
            found = os.stat(path)
            states[path] = found.st_ctime, found.st_size
    return states


def _check_day(spec: Spec, day: date) -> list[str]:
    """Under `max_quote_age`, quotes that are too new are as wrong as those that are too old."""
    dating = spec.dating
    dating.check_age(day)
    if set(dating.quoted) <= {day}:
        return []
    doubt = f"{dating.describe_quotes()}, and this is the run of {day}"
    if dating.max_age is not None and (dating.quoted[-1] - day).days > dating.max_age:
        raise SpecError(
            f"max_quote_age: {doubt}; if that day's file is kept, give it to pdifmp run, and if "
            "the market's day differs from the schedule's, change the time zone"
        )
    return [doubt + "; to make that a failure, set max_quote_age" * (dating.max_age is None)]


def _check_size(spec: Spec, template: str, location: str) -> list[str]:
    """A file that was cut off at the end of a line shows nothing else."""
    count = len(cases_of(spec.grid))
    earlier = latest_store(template, before=location) if count else None
    begun = read_begun(earlier) if earlier else None
    if begun is None or 2 * count > (before := len(cases_of(begun.grid))):
        return []
    return [
        f"the book has shrunk to {counted(count, 'case')}, from {before:,} in {earlier}; "
        "check that its file is whole"
    ]


def _check_fits(spec: Spec, begun: Spec) -> list[str]:
    """It may add to the store, or leave out values of parameters, which only a person would do."""
    if spec.dating.valued != begun.dating.valued:
        raise SpecError(f"the valuation date has become {spec.dating.valued}")
    stored, wanted, differences = side_by_side(begun.grid, begun.settings, spec.grid, spec.settings)
    if differences.found:
        raise SpecError("[simulation] has changed")
    if not cases_of(begun.grid) <= cases_of(spec.grid):
        raise SpecError("some of its cases have gone")
    try:
        size = union(stored, wanted).size
    except SpecError as error:
        raise SpecError(error.faults[0]) from None
    if size == spec.grid.size:
        return []
    if size > begun.grid.size:
        raise SpecError("[parameters] or [simulation] has other values")
    return ["the spec has been narrowed since the store was begun, which is left unfinished"]
