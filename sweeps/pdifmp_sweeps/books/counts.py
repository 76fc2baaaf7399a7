"""A count of days or years to expiry, held against the dates beside it."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from pdifmp_sweeps.books import choices, sources
from pdifmp_sweeps.books.dates import YEAR
from pdifmp_sweeps.books.draft import Column, Draft
from pdifmp_sweeps.books.sources import Source
from pdifmp_sweeps.errors import shown

_TRADING_YEAR = 252
_DAY_COUNTS = 3, 0.02  # days, and a share, by which the usual ways of counting years can differ
_HOLIDAYS = 2, 0.045  # the most among some weekdays: a number, and a share
_STALE = 7  # days

Dates = Sequence[date | None]


class Count(NamedTuple):
    column: Column
    numbers: list[float | None]
    in_days: bool  # or else in years
    rounding: float  # in days

    @classmethod
    def of(cls, draft: Draft, column: Column) -> "Count":
        numbers = draft.numbers(column)
        distinct = set(filter(None, numbers))
        places = next((n for n in (1, 2, 3) if all(round(x, n) == x for x in distinct)), 9)
        return cls(column, numbers, column.unit == "days", YEAR * 0.5 * 10**-places)

    def fits(self, number: float, days: float) -> bool:
        if self.in_days:
            return abs(number - days) < 1
        return abs(number * YEAR - days) <= _DAY_COUNTS[0] + _DAY_COUNTS[1] * days + self.rounding

    def source(self) -> Source:
        unit = "days" if self.in_days else "years"
        spelt: dict[float | None, str] = {
            n: f"{n:g} {unit}" for n in set(self.numbers) if n is not None
        }
        mend = choices.line("maturity", self.column.key, unit=unit)
        return Source(shown(self.column.key), [spelt.get(n) for n in self.numbers], mend)


class Mismatch(NamedTuple):
    rows: list[int]
    habit: str  # a usual way of counting that would explain it, in words; or none


def compare(count: Count, starts: Dates, ends: Dates, stale: bool = False) -> Mismatch | None:
    """With `stale`, the count may well have been made on another day than `starts`."""
    rows = list(zip(count.numbers, starts, ends, strict=True))
    spans = {
        (number, start, end): (end - start).days
        for number, start, end in set(rows)
        if number is not None and start and end and (start <= end or number > 0)
    }
    wrong = {row for row, days in spans.items() if not count.fits(row[0], days)}
    if not wrong:
        return None
    habit, offsets = "", {round(row[0] - days) for row, days in spans.items()}
    if count.in_days:
        offset, lengths = max(offsets, key=abs), set(spans.values())
        is_likely = abs(offset) == 1 or (stale and (abs(offset) <= _STALE or len(lengths) > 1))
        if offsets == {1}:
            habit = "counts both ends"
        elif all(_counts_trading_days(*row) for row in spans):
            habit = "counts trading days"
        elif len(offsets) == 1 and is_likely:
            habit = "counts from another day"
    return Mismatch([n for n, row in enumerate(rows) if row in wrong], habit)


def _counts_trading_days(number: float, start: date, end: date) -> bool:
    weekdays = int(np.busday_count(start, end))
    return weekdays - _HOLIDAYS[0] - _HOLIDAYS[1] * weekdays <= number <= weekdays + 1


def describe(draft: Draft, count: Count, starts: Dates, ends: Source, found: Mismatch) -> str:
    spans: list[str | None] = [None] * len(starts)
    start, end = starts[found.rows[0]], ends.values[found.rows[0]]
    spans[found.rows[0]] = f"{end}, which is {(end - start).days} days from {start}"
    dated = ends._replace(values=spans)
    return sources.dispute(draft, "maturity", dated, count.source(), found.rows)


def dates_prevail(found: Mismatch) -> str:
    return f"The dates are used, as it seems that the latter {found.habit}"


def check_against_dates(
    draft: Draft, column: Column, starts: Dates, ends: Source, stale: bool
) -> None:
    """For a count beside the expiries from which the maturities come. It may be in either unit.

    The dates prevail only over a habit of counting that we know.
    """
    count = Count.of(draft, column)
    if not (found := compare(count, starts, ends.values, stale)):
        return
    if not count.in_days and not draft.has_fractions(column):
        count = count._replace(in_days=True)
        found = compare(count, starts, ends.values, stale)
    elif not compare(count._replace(in_days=True), starts, ends.values):
        return
    if found and found.habit:
        draft.notes.append(f"{describe(draft, count, starts, ends, found)}. {dates_prevail(found)}")
    elif found:
        draft.faults.add(describe(draft, count, starts, ends, found))


def check_against_counts(draft: Draft, used: Column, others: list[Column]) -> None:
    """Years may be days over 365, or trading days over 252."""
    first = Count.of(draft, used)
    for other in (Count.of(draft, column) for column in others):

        def agree(a: float, b: float, other: Count = other) -> bool:
            if first.in_days == other.in_days:
                return first.fits(a, b if other.in_days else b * YEAR)
            (years, number), days = ((other, b), a) if first.in_days else ((first, a), b)
            return years.fits(number, days) or years.fits(number, days * YEAR / _TRADING_YEAR)

        pairs = enumerate(zip(first.numbers, other.numbers, strict=True))
        if rows := [n for n, (a, b) in pairs if not (a is None or b is None or agree(a, b))]:
            draft.faults.add(
                sources.dispute(draft, "maturity", first.source(), other.source(), rows)
            )
