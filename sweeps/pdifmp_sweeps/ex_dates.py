"""An `ex_dividend` that is written as a date, and the years that it comes to.

Dates end here: a grid, and so a store, holds years from the valuation, as it does for maturities.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date
from itertools import islice
from typing import Any, NamedTuple

from pdifmp_sweeps.books.dates import ORDERS, YEAR, read_date, readings
from pdifmp_sweeps.errors import SpecError, shown
from pdifmp_sweeps.values import MAX_AXIS, fold, is_sweep, read_number, read_value
from pdifmp_tasks.parameters import PARAMETERS, Value

EX_DIVIDEND = "ex_dividend"

IN_A_SPEC = 'at the top of the spec write valuation_date = 2027-03-05, with your date, or "today"'
IN_A_CALL = 'give valuation_date too, as a date or "today"'

_LARGEST_STAMP = 1e17  # Unix's time in millionths of a second is less


class Start(NamedTuple):
    """The moment of valuation. `hours` are since midnight, and 0 unless maturities count hours."""

    day: date | None = None
    hours: float = 0.0

    def years_in(self, days: float) -> float:
        """Up to the start of the day that is so many days on, which is when the price falls.

        So an ex-date today is past, and one on the day of expiry comes before the expiry.
        """
        return (days - self.hours / 24) / YEAR

    def years_to(self, ex_date: date, mend: str = IN_A_SPEC) -> Value:
        if self.day is None:
            raise SpecError(f"the date {ex_date} needs a day to count from; {mend}")
        with suppress(SpecError):
            return read_value(PARAMETERS[EX_DIVIDEND], self.years_in((ex_date - self.day).days))
        raise SpecError(f"{ex_date} is over a century from {self.day}; check the year")


def is_date(raw: Any) -> bool:
    """A date that is a number, such as 20270319, is beyond the bounds of years, so none is both."""
    is_huge = isinstance(raw, int) and abs(raw) > _LARGEST_STAMP
    return not (is_huge or is_sweep(raw)) and bool(readings(raw))


def read_undated(name: str, raw: Any) -> Value | date:
    """`read_value`, but for an ex-date, which stays a date."""
    if name != EX_DIVIDEND:
        return read_value(PARAMETERS[name], raw)
    if is_date(raw):
        return read_date(raw, ORDERS, "write it as 2027-03-19")
    if isinstance(raw, str) and "," not in raw:
        try:
            read_number(raw)
        except SpecError:
            raise SpecError(
                f"expected years, or a date such as 2027-03-19, got {shown(raw)}"
            ) from None
    return read_value(PARAMETERS[name], raw)


def has_dates(raw: Any) -> bool:
    """Of a value, a list or a range."""
    if not is_sweep(raw):
        return is_date(raw)
    items = raw.values() if isinstance(raw, Mapping) else islice(raw, MAX_AXIS + 2)
    return any(map(has_dates, items))


def in_years(raw: Any, starts: Collection[Start], mend: str = IN_A_SPEC) -> Any:
    """A value, a list or a range of `ex_dividend`, with years in place of its dates.

    `starts` are the distinct ones of the cells that are to take it.
    """
    if isinstance(raw, Mapping):
        if has_dates(raw) and "step" in map(fold, map(str, raw)):
            raise SpecError("a range of dates takes no step; give num, or list the dates")
        return {key: in_years(v, starts, mend) if is_date(v) else v for key, v in raw.items()}
    if is_sweep(raw):
        return [in_years(item, starts, mend) for item in islice(raw, MAX_AXIS + 2)]
    if not isinstance(ex_date := read_undated(EX_DIVIDEND, raw), date):
        return raw
    if len(starts) > 1:
        raise SpecError(
            "dates cannot be swept while the cases count from different days or times; "
            "give one date, or years, or one valuation_date for all"
        )
    return next(iter(starts), Start()).years_to(ex_date, mend)
