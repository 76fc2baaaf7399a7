"""A book's columns of cash dividends and of the price level: which are read, and their dates.

Earlier releases carried such columns along, and a file that they read must keep its results. So
`words` does not know these names, and a column is read only on the grounds that are given here.
"""

import difflib
import re
from typing import Any

from pdifmp_sweeps.books import choices, words
from pdifmp_sweeps.books.calendar import Calendar
from pdifmp_sweeps.books.dates import Clock, readings
from pdifmp_sweeps.books.draft import Column, Draft
from pdifmp_sweeps.errors import shown
from pdifmp_sweeps.ex_dates import EX_DIVIDEND, Start, is_date

_OF_EX_DATES = re.compile(r"(^|_)e?x_?(div|da|dt)|div.*(date|dt|_ex$)|next_div")
_OF_AMOUNTS = re.compile(r"(^|_)(cash_?)?div(idend|s|am|_|$)|(^|_)dps$")
_OF_OTHER_THINGS = re.compile(
    r"pay_?(ment_?|able_?)?d|record|declar|yi?e?ld|pct|perc|rate|ratio|annu|year|ttm|freq|days|growth"
)
_MEANINGS = {
    "cash_dividend": "the amount of each cash dividend",
    EX_DIVIDEND: "an ex-dividend date",
    "dividend_interval": "the years between ex-dates",
    "price_level": "the price for which alpha, eta and beta are stated",
}


def may_give(column: Column, draft: Draft) -> str | None:
    """The parameter that a column looks as if it could give. This only ever advises."""
    if named := _nearly_named(column):
        return named
    name = words.snake(column.name)
    if _OF_OTHER_THINGS.search(name):
        return None
    if column.holds(readings) or "date" in name:
        return EX_DIVIDEND if _OF_EX_DATES.search(name) and column.holds(readings) else None
    is_amount = column.holds(lambda c: "%" not in str(c) and draft.notation.number(c) is not None)
    return "cash_dividend" if is_amount and _OF_AMOUNTS.search(name) else None


def _nearly_named(column: Column) -> str | None:
    word = words.bare(column.name)
    alike = [name for name in words.ON_REQUEST if name[0] == word[:1]]  # so not "Next Dividend"
    close = difflib.get_close_matches(word, alike, 1, cutoff=0.9)
    return words.ON_REQUEST[close[0]] if close else None


def is_no_slip(column: Column, draft: Draft) -> bool:
    """Whether a name that is close to `dividend` has a meaning of its own."""
    return bool(_nearly_named(column)) or may_give(column, draft) == EX_DIVIDEND


def point_out(draft: Draft) -> None:
    """A market's name for such a column is a matter for the reading. Ours was likelier meant to be
    read, so that is a warning.
    """
    unused = [c for c in draft.columns if c.filled and not (c.role or c.chosen)]
    terms = {column: may_give(column, draft) for column in unused}
    for column, term in terms.items():
        if term and term not in draft.found:
            _advise(draft, column, term)
    if EX_DIVIDEND in (*terms.values(), *draft.found) and not (
        "cash_dividend" in (*terms.values(), *draft.found) or draft.is_set("cash_dividend")
    ):
        for column in draft.found.get("dividend", []):
            if not column.chosen and may_give(column, draft):
                line = choices.line("cash_dividend", column.key)
                draft.readings.append(
                    f"{shown(column.key)} is read as a yield; if it is cash, {line}"
                )


def _advise(draft: Draft, column: Column, term: str) -> None:
    if draft.is_set(term) and not _nearly_named(column):
        return
    line = choices.line(term, column.key)
    advice = f"{shown(column.key)} affects no price; if it is {_MEANINGS[term]}, {line}"
    if not _nearly_named(column):
        draft.readings.append(advice)
    elif term not in draft.given.unread:
        keep = choices.carry_line(draft.given.carried, column.key)
        draft.notes.append(f"{draft.header_at}: {advice}; if not, {keep}")


def read_ex_dates(draft: Draft, clock: Clock, values: list[Any], starts: list[Start]) -> list[Any]:
    """The `values` of `ex_dividend`, with a date for each that is written as one.

    A whole count of days runs up to the start of its day, as a date does.
    """
    column = draft.found[EX_DIVIDEND][0]
    cells = draft.each(column.cells, lambda cell: cell if is_date(cell) else None, None)
    dates = Calendar(draft, clock).read(cells, EX_DIVIDEND, column.key, True, column.order)
    days = {start.day for start in starts} - {None}
    if any(dates) and days and EX_DIVIDEND not in draft.given.unread:
        written = days.pop() if len(days) == 1 else "each row's own day"
        draft.readings.append(f"{EX_DIVIDEND} is Actual/365 from {written}")
    if column.unit == "days":
        counts = zip(draft.numbers(column), starts, values, strict=True)
        values = [v if n is None or n % 1 else start.years_in(n) for n, start, v in counts]
    return [v if cell is None else day for cell, day, v in zip(cells, dates, values, strict=True)]
