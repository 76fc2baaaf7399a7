"""The terms that an option's symbol states."""

import calendar
import re
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_ISO = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_CLEARED = re.compile(
    rf"(?:O:|[.-])?[A-Z][A-Z0-9./]{{0,9}}? *{_ISO}(?P<kind>[CP])"
    r"(?P<strike>\d{8}|\d{1,5}(?:\.\d+)?)"
)
_DASHED = [
    re.compile(
        rf"[A-Z][A-Z0-9_]*(?:-[A-Z]+)?-{day}-(?P<strike>\d+(?:[.D]\d+)?)-(?P<kind>[CP])(?:-[A-Z]+)?"
    )
    for day in (_ISO, rf"(?P<day>\d\d?)(?P<month>{'|'.join(_MONTHS)})(?P<year>\d\d)")
]


class Symbol(NamedTuple):
    option: str
    strike: float
    expiry: date
    cleared: bool  # whether it is in the form of the Options Clearing Corporation


def read_symbol(cell: Any) -> Symbol | None:
    """The Options Clearing Corporation's, as XYZ270416C00400000; brokers' .XYZ270416C400; or the
    coin exchanges' XYZ-16APR27-400-C and XYZ-270416-400-C.
    """
    return _read(cell.upper()) if isinstance(cell, str) and 8 < len(cell) < 50 else None


@lru_cache(maxsize=65_536)
def _read(text: str) -> Symbol | None:
    for pattern in (_CLEARED, *_DASHED):
        if found := pattern.fullmatch(text):
            cleared, month, strike = pattern is _CLEARED, found["month"], found["strike"]
            in_thousandths = cleared and len(strike) == 8 and strike.isdigit()
            price = int(strike) / 1000 if in_thousandths else float(strike.replace("D", "."))
            number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
            with suppress(ValueError):
                expiry = date(2000 + int(found["year"]), number, int(found["day"]))
                return Symbol("call" if found["kind"] == "C" else "put", price, expiry, cleared)
    return None


def is_last_trading_day(day: date, symbol: Symbol) -> bool:
    """Until 2015 a monthly symbol named the Saturday after trading ended. That was on the Friday,
    or on the Thursday before a holiday.
    """
    saturday = symbol.cleared and symbol.expiry.weekday() == calendar.SATURDAY
    return saturday and (symbol.expiry - day).days in (1, 2)
