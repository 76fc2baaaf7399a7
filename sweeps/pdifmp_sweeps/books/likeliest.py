"""Which of the columns that were not understood is likeliest to give a term.

This only ever advises. A column is never read on such grounds, so a poor guess costs no result.
"""

import math
import re
from statistics import median_low

from pdifmp_sweeps.books import choices, words
from pdifmp_sweeps.books.dates import readings
from pdifmp_sweeps.books.draft import Column, Draft
from pdifmp_sweeps.books.numbers import is_number
from pdifmp_sweeps.books.words import EXPIRY, QUOTE_DATE

VALUATION_DATE = "at the top of the spec write valuation_date = 2027-03-05, with your date"
MOST_VOLATILITY = 4
"""A median above this is in per cent."""

# Parts of a name that speak for a term, and parts that rule it out.
_HINTS = {
    "option": r"type|kind|call|put|cp|right|flag|class",
    "strike": r"str|exer",
    "s0": r"spot|und|stock|stk|share|asset|index|(^|_)ul(_|$)",
    "sigma": r"vol(?!u)|(^|_)iv|sig",
    "maturity": r"exp|matur|tenor|term|(^|_)[dy]te|ttm|day|year|month|week|life|time",
    EXPIRY: r"(^|_)exp|matur",
    QUOTE_DATE: r"quot|trade|as_?of|snap|valu|today|stamp|(^|_)(date|day|dt)$",
}
_AMOUNTS = r"qty|quant|size|volu|count|notional|premium|bid|ask|(^|_)(id|no|oi|lots?)(_|$)|change"
_OTHER_DATES = r"div|(^|_)ex_date|earn|last_(trade|sale)(_|$)|pay|record|updat|creat|issue|listed"
_NEVER = {
    "option": r"qty|quant|position|side|direction",
    "strike": _AMOUNTS,
    "s0": _AMOUNTS.replace("bid|ask|", ""),
    "sigma": _AMOUNTS + r"|price|px|value|rate|yield|delta|div",
    "maturity": _AMOUNTS + r"|price|px|value|rate|yield|high|low|trading|business|working",
    EXPIRY: _OTHER_DATES + r"|quot|trade|as_?of|snap|valu|stamp",
    QUOTE_DATE: _OTHER_DATES + r"|(^|_)exp|matur|settle",
}
_NEAR = 3  # as a factor, of the middle strike and the price
_MOST_YEARS, _MOST_DAYS = 10, 10_000


def is_hinted(column: Column, term: str) -> bool:
    return may_be(column, term) and bool(re.search(_HINTS[term], words.snake(column.name)))


def may_be(column: Column, term: str) -> bool:
    return not re.search(_NEVER[term], words.snake(column.name))


def holds_dates(column: Column) -> bool:
    """A number may be a spreadsheet's date or Unix's, but under an unknown name it rarely is."""
    if is_hinted(column, EXPIRY) or is_hinted(column, QUOTE_DATE):
        return column.holds(readings)
    return column.holds(lambda c: readings(c) and (not is_number(c) or len(str(c)) == 8))


def not_understood(draft: Draft) -> list[Column]:
    """A name that we know counts too, if the cells under it are not what it promises."""
    understood = [column.cells for column in draft.columns if column.role]
    return [
        column
        for column in draft.columns
        if column.filled
        and column.cells not in understood
        and not (column.role or column.chosen or column.compared)
        and words.bare(column.name) not in {*words.QUOTES, *words.NOTES, "delta"}
        and words.role_of(column.name) != "label"
        and (draft.market or words.bare(column.name) not in words.ON_REQUEST)
    ]


def advise(draft: Draft, terms: list[str], level: float | None) -> dict[str, tuple[str, str]]:
    """For each term that some column may give: that column's name, and the line that reads it.

    `level` is a typical strike or price, if either is known. No column serves two terms.
    """
    if level is None and (price := _match(draft, ["s0"], None).get("s0")):
        level = median_low(filter(None, draft.numbers(price[0])))
    found = _match(draft, terms, level)
    return {term: (column.key, line) for term, (column, line) in found.items()}


def _match(draft: Draft, terms: list[str], level: float | None) -> dict[str, tuple[Column, str]]:
    merits = [
        (_merit_of_name(column, term), *merit, term, column)
        for column in not_understood(draft)
        for term in (*terms, *[EXPIRY] * ("maturity" in terms))
        if may_be(column, term) and (merit := _merit(draft, column, term, level))
    ]
    found: dict[str, tuple[Column, str]] = {}
    for _, _, unit, role, column in sorted(merits, key=lambda merit: -merit[0] - merit[1]):
        term, more = "maturity" if role == EXPIRY else role, {"unit": unit} if unit else {}
        if term not in found and all(taken is not column for taken, _ in found.values()):
            found[term] = column, choices.line(role, column.key, **more)
    return found


def _merit_of_name(column: Column, term: str) -> float:
    return 1 if is_hinted(column, term) else -0.5 * any(is_hinted(column, t) for t in _HINTS)


def _merit(
    draft: Draft, column: Column, term: str, level: float | None
) -> tuple[float, str] | None:
    """How well a column's cells suit a term, on a scale where a hint in its name is worth 1; and
    their unit. None if they cannot be that term.
    """
    if term in (EXPIRY, QUOTE_DATE):
        if not holds_dates(column):
            return None
        if term == EXPIRY and len(set(column.sample)) == 1 and not draft.has_a_day:
            return 0.5, ""  # it is as likely the day of the quotes
        latest = max(day for cell in column.sample for day in readings(cell).values())
        return 1 + latest.toordinal() * (1e-7 if term == EXPIRY else -1e-7), ""
    numbers = [n for n in map(draft.notation.number, column.sample) if n is not None]
    if term == "option":
        signed = numbers and set(numbers) <= words.KIND_OF_SIGN.keys()
        return (2.0, "") if column.holds(words.kind_of) else (0.9, "") if signed else None
    if 2 * len(numbers) <= len(column.sample) or min(numbers) < 0 or not median_low(numbers):
        return None
    middle, whole = median_low(numbers), not any(number % 1 for number in numbers)
    varies, marked = len(set(numbers)) > 1, column.holds(lambda cell: "%" in str(cell))
    if term == "sigma":
        unit = "percent" * (middle > MOST_VOLATILITY)
        fits = 0.02 < middle / (100 if unit else 1) < 3 and (is_hinted(column, term) or not whole)
        distinct = len(set(numbers)) / len(numbers)  # unlike maturities, they differ row by row
        return (0.3 + 0.3 * (not unit) + 0.1 * distinct + marked, unit) if fits else None
    if marked:
        return None
    if term == "maturity":
        name = words.snake(column.name)
        named = [unit for unit in choices.OF_TIME if unit[:-1] in name]
        days = "dte" in name or max(numbers) > _MOST_YEARS or (whole and draft.market)
        unit = named[0] if named else "days" * days
        return (0.35 + 0.2 * (whole == days), unit) if max(numbers) < _MOST_DAYS else None
    distance = abs(math.log(middle / level)) if level else 0.5
    if distance > math.log(_NEAR):
        return None
    is_round = not any(2 * number % 1 for number in numbers)
    shape = 0.2 * (varies + is_round) if term == "strike" else 0.4 * (not varies)
    return 0.55 + shape - 0.5 * distance, ""
