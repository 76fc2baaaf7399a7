"""What a line of prose says: a title above a chain's header, a heading among rows, or a footer."""

import re
from itertools import takewhile

from pdifmp_sweeps.books.dates import readings, time_of
from pdifmp_sweeps.books.numbers import Notation
from pdifmp_sweeps.books.words import kind_of

_SPOT = re.compile(
    r"(?:last|spot|underlying|stock)(?: (?:price|last|sale|value))?\s*(?:[:=]\s*(.*)|\s(\S*\d.*))?",
    re.IGNORECASE,
)
_CONTINUED = re.compile(r"\d+(\.\d*)?")  # the rest of a number that an unquoted comma has cut
_DATE = re.compile(
    r"(?:^(?:(?:quote|valuation) )?date|\bas of(?: date)?)\b\s*:?\s*(.*)", re.IGNORECASE
)
_OF_QUOTES = re.compile(r"\W*((quotes?|prices?|data|chain)\W+)?", re.IGNORECASE)
_EITHER_KIND = re.compile(r"(?<![a-z])(call|put)s?(?![a-z])", re.IGNORECASE)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_KIND_HEADING = re.compile(
    r"\W*(?:(?-i:[A-Z][A-Z0-9.]*)[ _]|.*[-:,(] ?|.*\d |.* (?=\w+ options))?"
    r"(?:call|put)(?:s|[ _]options?)"
    rf"(?:\W*$|\s*[-_:,(]| \d| (?:for|on|exp|as of|{_MONTH} ))",
    re.IGNORECASE,
)
_ANY_DATE = re.compile(
    r"(?<!\d)(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|20\d{6}"
    rf"|\d\d?[- ]?{_MONTH}[-, ]*'?\d\d(?:\d\d)?|{_MONTH} \d\d?(?:st|nd|rd|th)?,? '?\d\d(?:\d\d)?)"
    r"(?!\d)",
    re.IGNORECASE,
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+)?"
_EXPIRES = re.compile(
    rf"\b(?:exp|expir\w+|maturity|maturing)(?: date| on)?\W*{_WEEKDAY}$", re.IGNORECASE
)
_LEADS_TO_EXPIRY = re.compile(
    rf"\W*(?:(?:\w+ )?(?:call|put)s?(?: options)?(?: for)?[\W_]+)?{_WEEKDAY}", re.IGNORECASE
)


def spots_in(lines: list[list[str]], notation: Notation, vague_too: bool) -> list[float]:
    """Each distinct one. "Underlying" is vague, as it may name a ticker, and yields to others."""
    found: dict[bool, list[float]] = {False: [], True: []}
    for cells in lines:
        for n, cell in enumerate(cells):
            if said := _SPOT.fullmatch(cell):
                parts = [*filter(None, said.groups()), *cells[n + 1 : n + 3]] or [""]
                cut = takewhile(_CONTINUED.fullmatch, parts[1:] if "." not in parts[0] else [])
                if price := notation.number(",".join([parts[0], *cut])):
                    vague = re.match(r"(underlying|stock)\W*(\d|$)", cell, re.IGNORECASE)
                    found[bool(vague)].append(price)
    return list(dict.fromkeys(found[False] or found[True] * vague_too))


def quote_dates_in(lines: list[list[str]], vague_too: bool = True) -> list[str]:
    """As they are written, with any time of day. An unquoted comma may have cut one in two.

    A line such as "Downloaded as of" is vague, since it does not say that it dates the quotes.
    """
    dates = []
    for cells in lines:
        for n, cell in enumerate(cells):
            found = _DATE.search(cell)
            if found and (vague_too or _OF_QUOTES.fullmatch(cell[: found.start()])):
                rest = [*filter(None, [found[1], *cells[n + 1 : n + 4]])]
                texts = [", ".join(rest[:count]) for count in (1, 2, 3)]
                dated = [text for text in texts if readings(text)]
                dates += ([text for text in dated if time_of(text)] or dated)[:1]
    return dates


def kind_in(cells: list[str]) -> str | None:
    """Of a heading such as "Calls" or "ACME put options", but not of a sentence that has the word.
    One that names both kinds gives none.
    """
    text = ", ".join(filter(None, cells))[:300]
    named = {word.lower() for word in _EITHER_KIND.findall(text)}
    is_heading = _KIND_HEADING.match(text) or text.strip(" :").lower() in named
    return named.pop() if len(named) == 1 and is_heading else None


def sides_in(cells: list[str]) -> list[str]:
    """Both kinds in their order, if each has a cell of its own; or else none."""
    kinds = list(dict.fromkeys(filter(None, map(kind_of, cells))))
    return kinds if len(kinds) == 2 else []


def expiry_in(cells: list[str], unlabelled: bool) -> str | None:
    """As it is written, from a heading such as "Expiry: 2027-04-16". With `unlabelled`, also from
    one that starts with its date, or with its kind and date, as "16 APR 27 (42)".
    """
    text = ", ".join(filter(None, cells))[:300]
    if len(found := list(_ANY_DATE.finditer(text))) > 1:  # a range, unless the other is labelled
        found = [] if not _DATE.search(text) else found
    for day in found:
        before, is_stamped = text[: day.start()], time_of(text[day.start() :])
        is_bare = unlabelled and not is_stamped and _LEADS_TO_EXPIRY.fullmatch(before)
        if (is_bare or _EXPIRES.search(before)) and readings(day[0]):
            return day[0]
    return None
