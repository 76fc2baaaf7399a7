"""What the lines above a chain's header, or below its end, say of the whole."""

import re

from sweeps.books.dates import readings
from sweeps.books.numbers import Notation

_SPOT = re.compile(
    r"(?:last|spot|underlying|stock)(?: (?:price|last|sale|value))?\s*(?:[:=]\s*(.*)|\s(\S*\d.*))?",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(?:^(?:(?:quote|valuation) )?date|\bas of(?: date)?)\b\s*:?\s*(.*)", re.IGNORECASE
)


def spot_in(lines: list[list[str]], notation: Notation) -> float | None:
    for cells in lines:
        for cell, following in zip(cells, [*cells[1:], ""], strict=False):
            found = _SPOT.fullmatch(cell)
            if found and (price := notation.number(found[1] or found[2] or following)):
                return price
    return None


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
