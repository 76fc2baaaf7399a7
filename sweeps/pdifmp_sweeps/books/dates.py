"""Dates and times of day, in any usual spelling."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

from dateutil import parser

from pdifmp_sweeps.errors import Faults, SpecError, shown
from pdifmp_sweeps.values import fold

ORDERS = ("dmy", "mdy")

YEAR = 365
"""Time between dates is Actual/365."""

_TIME = re.compile(r"(T|[\s,]+(at\s+)?)\d{1,2}:\d\d.*|\s*\(.*|,?\s+at\s.*", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"((?:19|2\d)\d\d)([-/. ]?)(\d\d?)\2(\d\d?)(?:[.,]0)?")
_YEAR_LAST = re.compile(r"(?:[A-Za-z]+,? )?(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_COUNTED = re.compile(r"\d{5}(\d{5}|\d{8}|\d{11})?([.,]\d*)?")
_CLOCK = re.compile(
    r"(?<![\d:+])(\d\d?)(?::(\d\d)(?::(\d\d))?(?:\.\d+)?\s*(?:([ap])\.?m\b)?|\s*([ap])\.?m\b)",
    re.IGNORECASE,
)
_SPREADSHEET_ZERO = datetime(1899, 12, 30)


class Clock(NamedTuple):
    """What a spec says of when its contracts are valued, and of when they expire."""

    day: date | None = None
    time_of_day: time | None = None
    expiry_time: time | None = None


@lru_cache(maxsize=4096)
def _spellings(text: str) -> dict[str, date]:
    """The date under each order of day and month in which there is one."""
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = int(found[1]), int(found[3]), int(found[4])
        year += 2000 * (year < 100)
        parts = {"dmy": (year, second, first), "mdy": (year, first, second)}
        return {order: day for order, ymd in parts.items() if (day := _valid(*ymd))}
    if found := _YEAR_FIRST.fullmatch(text):
        day = _valid(int(found[1]), int(found[3]), int(found[4])) if len(text) > 7 else None
    elif _COUNTED.fullmatch(text):
        day = moment.date() if (moment := _counted(text)) else None
    else:
        day = _in_words(text) if re.search("[A-Za-z]{3}", text) else None
    return dict.fromkeys(ORDERS, day) if day else {}


def _valid(year: int, month: int, day: int) -> date | None:
    with suppress(ValueError):
        return date(year, month, day)
    return None


def _counted(text: str) -> datetime | None:
    """A spreadsheet's days, or Unix's seconds, or thousandths or millionths of them."""
    count = float(text.replace(",", "."))
    if count < 1e5:
        return _SPREADSHEET_ZERO + timedelta(seconds=round(count * 86400)) if count > 3e4 else None
    while count > 1e11:
        count /= 1000
    return datetime.fromtimestamp(count, UTC)


def _in_words(text: str) -> date | None:
    """The parser fills in what is missing, so two fillings must agree."""
    with suppress(ValueError, OverflowError):
        fillings = datetime(2001, 1, 1), datetime(2002, 3, 3)
        one, other = (parser.parse(text, default=d, ignoretz=True).date() for d in fillings)
        return one if one == other else None
    return None


def readings(cell: Any) -> dict[str, date]:
    """By order of day and month; empty if it is no date."""
    if isinstance(cell, date):
        return dict.fromkeys(ORDERS, date(cell.year, cell.month, cell.day))
    return _spellings(_TIME.sub("", _text(cell)).strip())


def _text(cell: Any) -> str:
    is_large = isinstance(cell, Real) and cell > 1e5  # type: ignore[operator]
    return f"{cell:.0f}" if is_large else str(cell)[:80]


def _time_in(cell: Any) -> time | None:
    if isinstance(cell, datetime | time):
        return time(cell.hour, cell.minute, cell.second)
    if _COUNTED.fullmatch(text := _text(cell)):
        return _time_in(moment) if (moment := _counted(text)) else None
    if not (found := _CLOCK.search(text)):
        return None
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    if (half := found[4] or found[5]) and hour <= 12:
        hour = hour % 12 + 12 * (half in "pP")
    return time(hour, minute, second) if hour < 24 and max(minute, second) < 60 else None


def time_of(cell: Any) -> time | None:
    """On the cell's own clock, whatever its zone. Midnight is how programs write a bare date."""
    found = _time_in(cell)
    return None if found == time() else found


def possible_orders(
    cells: Iterable[Any], known: Iterable[tuple[Any, date]], others: Iterable[Any]
) -> list[str]:
    """Those that suit every date in `cells`. Of those, if any do, the ones that suit every cell
    whose date is `known` from elsewhere, and then the file's `others`.
    """

    def suiting(orders: Iterable[str], dates: Iterable[Any]) -> list[str]:
        found = [each for each in map(readings, set(dates)) if each]
        return [order for order in orders if all(order in each for each in found)]

    orders = suiting(ORDERS, cells)
    pairs = [(readings(cell), day) for cell, day in set(known)]
    orders = [o for o in orders if all(each.get(o) == day for each, day in pairs)] or orders
    return suiting(orders, others) or orders


def read_date(cell: Any, orders: Iterable[str], mend: str) -> date:
    found = readings(cell)
    days = {found[order] for order in orders if order in found}
    if not found:
        counted = "; for a count, under [columns] give maturity its column and a unit"
        or_else = counted * str(cell).isdigit()
        raise SpecError(f"expected a date, got {shown(cell)}; write it as 2027-03-05{or_else}")
    if not days:
        raise SpecError(f"{shown(cell)} has day and month in another order than the other dates")
    if len(days) > 1:
        both = " or ".join(f"{day.day} {day:%B}" for day in sorted(days))
        raise SpecError(f"{shown(cell)} may be {both}; {mend}")
    return days.pop()


def means_today(raw: Any) -> bool:
    return isinstance(raw, str) and fold(raw) == "today"


def read_clock(given: Mapping[str, Any], today: date) -> Clock:
    """From a spec's `valuation_date` and `expiry_time`."""
    faults, day, moment, expiry_time = Faults(), None, None, None
    if "valuation_date" in given:
        with faults.at("valuation_date"):
            raw = given["valuation_date"]
            day = today if means_today(raw) else read_date(raw, ORDERS, "write it as 2027-03-05")
            moment = time_of(raw)
    if "expiry_time" in given:
        raw = given["expiry_time"]
        is_time = isinstance(raw, time) or (isinstance(raw, str) and _CLOCK.fullmatch(raw.strip()))
        if not (is_time and (expiry_time := _time_in(raw))):
            mend = 'write it as "16:00", on the clock of the quotes and with no zone'
            faults.add(f"expiry_time: expected a time of day, got {shown(raw)}; {mend}")
    faults.raise_any()
    return Clock(day, moment, expiry_time)
