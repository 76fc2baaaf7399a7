"""Each row's maturity: from its expiry and the day of valuation, or else from a count."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

from pdifmp_sweeps.books import counts, sources, witnesses
from pdifmp_sweeps.books.calendar import Calendar, in_hours
from pdifmp_sweeps.books.counts import Dates
from pdifmp_sweeps.books.dates import YEAR, Clock
from pdifmp_sweeps.books.draft import Column, Draft
from pdifmp_sweeps.books.sources import Source
from pdifmp_sweeps.books.symbols import read_symbol
from pdifmp_sweeps.books.words import DAYS, EXPIRY, SYMBOL
from pdifmp_sweeps.dating import Dating
from pdifmp_sweeps.errors import Faults, shown
from pdifmp_sweeps.ex_dates import Start

NO_HOURS = "expiry_time has no effect, because no expiry or count of days is read"


class Maturities(NamedTuple):
    years: list[Any] | None  # None if nothing gives them
    expiries: list[date | None] | None
    needs_a_day: bool = False
    starts: Dates = ()  # the days that they count from, where the file or the spec says
    hours: Sequence[float | None] = ()  # from then to `expiry_time`, where they count


def read_maturities(draft: Draft, clock: Clock) -> Maturities:
    """An expiry is surer than a count, which may be of anything; but it needs a day."""
    columns = [*draft.found.get("maturity", []), *draft.found.get(DAYS, [])]
    for column in columns:
        column.role, column.compared = None, "maturity"
    draft.has_a_day = bool(clock.day)
    if not draft.market:
        _doubt_expiry_time(draft, clock)
        return Maturities(_counted(draft, columns), None)
    calendar = Calendar(draft, clock)
    draft.has_a_day |= calendar.is_dated
    expiry, is_chosen = calendar.expiry(), any(column.chosen for column in columns)
    if not _has_standard_expiries(draft):
        if columns:
            return _by_count(draft, calendar, expiry, columns)
        if expiry and draft.is_set("maturity"):
            _leave_to_the_spec(draft, expiry)
            expiry = None
    expiries = expiry.values if expiry else None
    if expiry and draft.has_a_day and not is_chosen:
        return _by_dates(draft, calendar, expiry, columns)
    # Whole numbers with no unit may be days or years.
    is_sure = is_chosen or any(c.unit or draft.has_fractions(c) for c in columns[:1])
    if expiry and not (is_sure or draft.is_set("maturity")):
        return Maturities(None, expiries, needs_a_day=True)
    if not columns:
        _doubt_expiry_time(draft, clock)
        return Maturities(None, expiries)
    return _by_count(draft, calendar, expiry, columns)._replace(expiries=expiries)


def dating_of(draft: Draft, clock: Clock, times: Maturities) -> tuple[Dating, list[Start]]:
    """Of the whole book, and the moment from which each row counts.

    Nothing here is a fault: a book that needs no date for its maturities may have any.
    """
    copies = {role: list(map(replace, columns)) for role, columns in draft.found.items()}
    aside = replace(draft, faults=Faults(), found=copies)  # so no column is marked as compared
    quoted = Calendar(aside, clock).quote_dates(needed=False)
    unknown = [None] * len(draft.where)
    own = quoted.values if quoted else unknown
    days = times.starts if any(times.starts) else [clock.day or day for day in own]
    valued = set(filter(None, days))
    dating = Dating(
        valued.pop() if len(valued) == 1 else None, tuple(sorted(set(filter(None, own))))
    )
    expiry = in_hours(clock.expiry_time) if clock.expiry_time else 0.0
    return dating, [
        Start(day or dating.valued or clock.day, 0.0 if left is None else expiry - left)
        for day, left in zip(days, times.hours or unknown, strict=True)
    ]


def _has_standard_expiries(draft: Draft) -> bool:
    """In a column, or in symbols of the standard form. Any other source of them yields to a count
    or to the spec: earlier releases read none, and stores know such cases by the labels they gave.
    """
    cells = (cell for column in draft.found.get(SYMBOL, []) for cell in column.sample)
    is_standard = any(symbol and symbol.cleared for symbol in map(read_symbol, cells))
    return is_standard or EXPIRY in (*draft.found, *draft.pinned)


def _leave_to_the_spec(draft: Draft, expiry: Source) -> None:
    if "maturity" not in draft.given.unread and len(set(expiry.values) - {None}) > 1:
        draft.notes.append(
            f"the maturity under [parameters] is used in every case, although {expiry.name} gives "
            "several expiries; to follow those, remove it"
        )
    draft.given = draft.given._replace(unread=draft.given.unread | {"maturity"})
    draft.origins["maturity"] = draft.origins.pop(EXPIRY)


def _by_dates(
    draft: Draft, calendar: Calendar, expiry: Source, columns: list[Column]
) -> Maturities:
    day = calendar.clock.day
    quoted = calendar.quote_dates(needed=not day)
    starts = quoted.values if quoted and not day else [day] * len(draft.where)
    if "maturity" not in draft.given.unread:
        for column in columns:
            counted_from = quoted.values if quoted else starts
            counts.check_against_dates(draft, column, counted_from, expiry, stale=not quoted)
        if not draft.is_settled(EXPIRY):
            witnesses.hear_on_expiry(draft, expiry, calendar.carried())
        _doubt_valuation_date(draft, day, quoted)
        days, source = set(starts), quoted.name if quoted and not day else "valuation_date"
        written = f"{days.pop()}, by {source}" if len(days) == 1 else source
        draft.readings.append(f"maturity is Actual/365 from {written}")
    hours = calendar.hours(quoted)
    years = _between(draft, starts, expiry, hours)
    return Maturities(years, expiry.values, starts=starts, hours=hours)


def _by_count(
    draft: Draft, calendar: Calendar, expiry: Source | None, columns: list[Column]
) -> Maturities:
    """Unless dates that were only to be carried prevail over it."""
    clock, quoted, used = calendar.clock, calendar.quote_dates(needed=False), columns[0]
    valued = [clock.day] * len(draft.where) if clock.day else None
    is_used = "maturity" not in draft.given.unread
    if is_used and not used.chosen:
        counted_from = quoted.values if quoted else valued
        heard = witnesses.hear_on_count(draft, used, counted_from, expiry, calendar.carried())
        if heard:
            starts, ends = heard
            _doubt_valuation_date(draft, clock.day, quoted)
            draft.readings.append(f"maturity is Actual/365, up to {ends.name}")
            hours = calendar.hours(quoted)
            years = _between(draft, valued or starts, ends, hours)
            return Maturities(years, None, starts=valued or starts, hours=hours)
    if is_used:
        _doubt_valuation_date(draft, clock.day, quoted, f", from which {shown(used.key)} counts")
    counted, hours = _counted(draft, columns), []
    if clock.expiry_time and used.unit == "days":
        hours = calendar.hours(quoted)
        counted = _in_years(draft.numbers(used), hours)
    else:
        _doubt_expiry_time(draft, clock)
    return Maturities(
        counted, None, starts=quoted.values if quoted and is_used else (), hours=hours
    )


def _counted(draft: Draft, columns: list[Column]) -> list[Any] | None:
    if not columns:
        return None
    used, *others = columns
    used.role, draft.origins["maturity"] = "maturity", [shown(used.key)]
    if "maturity" not in draft.given.unread:
        counts.check_against_counts(draft, used, others)
    return sources.values_of(draft, used, "maturity")


def _between(draft: Draft, starts: Dates, ends: Source, hours: list[float | None]) -> list[Any]:
    draft.origins["maturity"] = [ends.name]
    spans = zip(starts, ends.values, strict=True)
    return _in_years([(end - start).days if start and end else None for start, end in spans], hours)


def _in_years(days: list[float | None], hours: list[float | None]) -> list[Any]:
    """A count that has fractions of a day has its hours already."""
    return [
        None if count is None else (count + (0 if count % 1 else extra or 0) / 24) / YEAR
        for count, extra in zip(days, hours, strict=True)
    ]


def _doubt_expiry_time(draft: Draft, clock: Clock) -> None:
    if clock.expiry_time and "maturity" not in draft.given.unread:
        draft.notes.append(NO_HOURS)


def _doubt_valuation_date(
    draft: Draft, day: date | None, quoted: Source | None, more: str = ""
) -> None:
    if day and quoted and (other := next((d for d in quoted.values if d and d != day), None)):
        draft.notes.append(f"valuation_date is {day}, but the file was quoted on {other}{more}")
