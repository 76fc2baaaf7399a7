"""Dates in any usual spelling, and the standard symbols of options."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

from dateutil import parser

from sweeps.errors import SpecError, shown
from sweeps.values import fold

ORDERS = ("dmy", "mdy")

_TIME = re.compile(r"(T|[\s,]+(at\s+)?)\d{1,2}:\d\d.*|\s*\(.*|,?\s+at\s.*", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"((?:19|2\d)\d\d)([-/. ]?)(\d\d?)\2(\d\d?)(?:[.,]0)?")
_YEAR_LAST = re.compile(r"(?:[A-Za-z]+,? )?(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_SYMBOL = re.compile(
    r"(?:O:|[.-])?[A-Z][A-Z0-9./]{0,9}? *(\d\d)(\d\d)(\d\d)([CP])(\d{8}|\d{1,5}(?:\.\d+)?)"
)
_SPREADSHEET_ZERO = date(1899, 12, 30)


class Symbol(NamedTuple):
    option: str
    strike: float
    expiry: date


def read_symbol(cell: Any) -> Symbol | None:
    """The Options Clearing Corporation's, as XYZ270416C00400000, or brokers' .XYZ270416C400."""
    if not isinstance(cell, str) or not (found := _SYMBOL.fullmatch(cell.upper())):
        return None
    year, month, day, kind, strike = found.groups()
    with suppress(ValueError):
        price = int(strike) / 1000 if len(strike) == 8 and strike.isdigit() else float(strike)
        expiry = date(2000 + int(year), int(month), int(day))
        return Symbol("call" if kind == "C" else "put", price, expiry)
    return None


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
    elif re.fullmatch(r"\d{5}(\d{5}|\d{8}|\d{11})?([.,]\d*)?", text):
        day = _counted(float(text.replace(",", ".")))
    else:
        day = _in_words(text) if re.search("[A-Za-z]{3}", text) else None
    return dict.fromkeys(ORDERS, day) if day else {}


def _valid(year: int, month: int, day: int) -> date | None:
    with suppress(ValueError):
        return date(year, month, day)
    return None


def _counted(count: float) -> date | None:
    """A spreadsheet's days, or Unix's seconds, or thousandths or millionths of them."""
    if count < 1e5:
        return _SPREADSHEET_ZERO + timedelta(int(count)) if count > 30_000 else None
    while count > 1e11:
        count /= 1000
    return datetime.fromtimestamp(count, UTC).date()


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
    if isinstance(cell, Real):
        cell = f"{cell:.0f}" if cell > 1e5 else str(cell)  # type: ignore[operator]
    return _spellings(_TIME.sub("", str(cell)[:80]).strip())


def possible_orders(cells: Iterable[Any], known: Iterable[tuple[Any, date]] = ()) -> list[str]:
    """Those that suit every date, and every cell whose date is `known` from elsewhere."""
    found = [each for each in map(readings, set(cells)) if each]
    orders = [order for order in ORDERS if all(order in each for each in found)]
    pairs = [(readings(cell), day) for cell, day in set(known)]
    agreeing = [o for o in orders if all(each.get(o) == day for each, day in pairs)]
    return agreeing or orders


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


def read_valuation_date(raw: Any, today: date) -> date:
    if isinstance(raw, str) and fold(raw) == "today":
        return today
    return read_date(raw, ORDERS, "write it as 2027-03-05")
