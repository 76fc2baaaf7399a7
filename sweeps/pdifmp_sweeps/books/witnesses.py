"""Columns of dates that are only carried, as witnesses against the source of the maturities.

Such a column may hold the dates of anything. Two things speak for its being the expiry: its name,
and a habit of counting that explains how a count differs from it. With both, its dates prevail.
With one the book is refused, and with neither there is a warning.
"""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

from pdifmp_sweeps.books import choices, counts, likeliest, sources
from pdifmp_sweeps.books.counts import Count, Dates, Mismatch, compare
from pdifmp_sweeps.books.dates import YEAR
from pdifmp_sweeps.books.draft import Column, Draft
from pdifmp_sweeps.books.sources import Source
from pdifmp_sweeps.books.words import EXPIRY, QUOTE_DATE
from pdifmp_sweeps.errors import shown

Carried = list[tuple[Column, Dates]]
"""A column stands twice if its day and month could be swapped."""


class _Testimony(NamedTuple):
    evidence: int  # how many things speak for its dates
    is_named: bool
    starts: Dates
    ends: Source
    mismatch: Mismatch | None


def _as_expiry(column: Column, days: Dates) -> Source:
    return Source(shown(column.key), list(days), choices.line(EXPIRY, column.key))


def hear_on_expiry(draft: Draft, expiry: Source, carried: Carried) -> None:
    """Beside a known expiry, only a column that is named like one is heard."""
    for column in dict.fromkeys(c for c, _ in carried if likeliest.is_hinted(c, EXPIRY)):
        readings = [(_differing(expiry.values, days), days) for c, days in carried if c is column]
        rows, days = min(readings, key=lambda reading: len(reading[0]))
        if rows:
            doubt = sources.dispute(draft, EXPIRY, expiry, _as_expiry(column, days), rows)
            draft.notes.append(f"{doubt}. The former is used")


def _differing(days: Dates, others: Dates) -> list[int]:
    pairs = enumerate(zip(days, others, strict=True))
    return [n for n, (one, other) in pairs if one and other and one != other]


def hear_on_count(
    draft: Draft, used: Column, day: Dates | None, expiry: Source | None, carried: Carried
) -> tuple[Dates, Source] | None:
    """Returns the starts and the ends of the maturities, if dates prevail over the count.

    `day` is that from which it counts, if known. An `expiry`, if there is one, is the only witness.
    """
    count = Count.of(draft, used)
    past = {column for column, days in carried if day and not _is_before(day, days)}
    witnesses = [
        (_as_expiry(column, days), likeliest.is_hinted(column, EXPIRY))
        for column, days in carried
        if column not in past and not column.compared and likeliest.may_be(column, EXPIRY)
    ]
    heard = [
        testimony
        for ends, is_named in ([(expiry, True)] if expiry else witnesses)
        for testimony in _testimonies(count, day, ends, is_named, carried)
    ]
    if not heard or any(each.mismatch is None for each in heard):
        return None
    evidence, _, starts, ends, mismatch = max(heard, key=lambda each: each[:2])
    assert mismatch
    message = counts.describe(draft, count, starts, ends, mismatch)
    if evidence == 2:
        draft.notes.append(f"{message}. {counts.dates_prevail(mismatch)}")
        return starts, ends
    if evidence:
        draft.faults.add(message)
    else:
        draft.notes.append(f"{message}. The count is used, as a date may be that of something else")
    return None


def _testimonies(
    count: Count, day: Dates | None, ends: Source, is_named: bool, carried: Carried
) -> Iterator[_Testimony]:
    """One for each day from which the count may start. One with no mismatch confirms the count."""
    implied = _implied_start(count, ends.values)
    # Dates that keep step with the count show at most that a carried start is something else.
    in_step = not day and not compare(count, implied, ends.values)
    starts = [(day, "")] if day else _carried_starts(carried, ends.values)
    if not starts and len(set(ends.values) - {None}) > 1 and any(implied):
        starts = [(implied, f", and {likeliest.VALUATION_DATE}")]
    for start, mend in starts:
        found = compare(count, start, ends.values)
        has_habit = bool(found and found.habit)
        evidence = has_habit + (is_named and (has_habit or not in_step))
        yield _Testimony(evidence, is_named, start, ends._replace(mend=ends.mend + mend), found)


def _carried_starts(carried: Carried, ends: Dates) -> list[tuple[Dates, str]]:
    """The columns that may hold the quote date, each with the line that would say so."""
    return [
        (days, f", and {choices.line(QUOTE_DATE, column.key)}")
        for column, days in carried
        if likeliest.may_be(column, QUOTE_DATE) and days != ends and _is_before(days, ends)
    ]


def _implied_start(count: Count, ends: Dates) -> Dates:
    """The day from which the shortest count reaches its date."""
    pairs = [(n, end) for n, end in zip(count.numbers, ends, strict=True) if n is not None and end]
    days = min(pairs)[0] * (1 if count.in_days else YEAR) if pairs else -1
    return [min(pairs)[1] - timedelta(round(days)) if 0 <= days < 100 * YEAR else None] * len(ends)


def _is_before(starts: Dates, ends: Dates) -> bool:
    """In most rows, as a few contracts may expire on that day, or have expired."""
    pairs = [start < end for start, end in zip(starts, ends, strict=True) if start and end]
    return 2 * sum(pairs) > len(pairs)
