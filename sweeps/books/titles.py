"""What the lines above a chain's header, or below its end, say of the whole."""

import re
from itertools import takewhile

from sweeps.books.dates import readings
from sweeps.books.numbers import Notation

_SPOT = re.compile(
    r"(?:last|spot|underlying|stock)(?: (?:price|last|sale|value))?\s*(?:[:=]\s*(.*)|\s(\S*\d.*))?",
    re.IGNORECASE,
)
_CONTINUED = re.compile(r"\d+(\.\d*)?")  # the rest of a number that an unquoted comma has cut
_DATE = re.compile(
    r"(?:^(?:(?:quote|valuation) )?date|\bas of(?: date)?)\b\s*:?\s*(.*)", re.IGNORECASE
)


def spots_in(lines: list[list[str]], notation: Notation) -> list[float]:
    """Each distinct one. "Underlying" may name a ticker, so it counts only for want of others."""
    found: dict[bool, list[float]] = {False: [], True: []}
    for cells in lines:
        for n, cell in enumerate(cells):
            if said := _SPOT.fullmatch(cell):
                parts = [*filter(None, said.groups()), *cells[n + 1 : n + 3]] or [""]
                cut = takewhile(_CONTINUED.fullmatch, parts[1:] if "." not in parts[0] else [])
                if price := notation.number(",".join([parts[0], *cut])):
                    vague = re.match(r"(underlying|stock)\W*(\d|$)", cell, re.IGNORECASE)
                    found[bool(vague)].append(price)
    return list(dict.fromkeys(found[False] or found[True]))


def date_in(lines: list[list[str]]) -> str | None:
    """As it is written. An unquoted comma may have cut it in two."""
    for cells in lines:
        for n, cell in enumerate(cells):
            if found := _DATE.search(cell):
                rest = [found[1], *cells[n + 1 : n + 3]]
                for text in (", ".join(filter(None, rest[:count])) for count in (1, 2, 3)):
                    if readings(text):
                        return text
    return None
