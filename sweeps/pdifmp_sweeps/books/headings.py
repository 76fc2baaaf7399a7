"""The prose about a sheet's rows: which lines it is, and what holds of each row because of it."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from pdifmp_sweeps.books import titles, words
from pdifmp_sweeps.books.dates import readings
from pdifmp_sweeps.books.numbers import PLAIN, is_missing, is_number
from pdifmp_sweeps.books.sheets import Sheet
from pdifmp_sweeps.books.symbols import read_symbol
from pdifmp_sweeps.errors import shown

_MOST_CELLS = 3  # that a line of prose fills, unless it starts as a heading and has no number


class Surroundings(NamedTuple):
    """What the prose says of a row. A heading holds until the next that speaks of the same term."""

    prose: list[list[str]]  # all of its sheet's
    option: str | None = None
    expiry: str | None = None  # as it is written
    first_side: str | None = None  # from a line that names both kinds
    disputes: Mapping[str, str] = {}  # by term, where the sheet's name and its titles disagree
    has_bare_date: bool = False  # whether they have a date that was not taken for the expiry
    obscure_at: str = ""  # a heading since the last row that says nothing that we know


def is_prose(cells: list[Any], width: int) -> bool:
    """Whether a line below a header of that width is no row. A spreadsheet pads both alike."""
    if len(cells) - cells.count("") > _MOST_CELLS:
        is_led = str(cells[0]).lower().startswith(("expir", "calls", "puts"))
        return is_led and not any(map(is_number, cells)) and _says_something([str(cells[0])])
    filled = [str(cell) for cell in cells if cell != ""]
    if not filled or is_number(filled[0]) or read_symbol(filled[0]):
        return False
    if len(filled) == 1 and width > _MOST_CELLS:
        return True
    is_labelled = filled[0].endswith((":", ")")) or titles.spots_in([filled], PLAIN, False)
    has_values = any(map(is_number, filled)) or all(map(_is_value, filled))
    may_be_row = len(cells) >= width and (len(filled) >= width or (has_values and not is_labelled))
    return not may_be_row and _says_something(filled)


def _is_value(cell: str) -> bool:
    is_kind = words.kind_of(cell) and not cell.lower().endswith("s")
    return bool(is_kind or is_missing(cell) or (readings(cell) and "(" not in cell))


def _says_something(cells: list[str]) -> bool:
    return bool(
        titles.kind_in(cells)
        or titles.sides_in(cells)
        or titles.expiry_in(cells, unlabelled=True)
        or titles.quote_dates_in([cells])
        or titles.spots_in([cells], PLAIN, vague_too=True)
    )


def surroundings_of(
    sheet: Sheet, rows: Collection[str], prose: Mapping[str, list[str]], bare_dates: bool
) -> Iterator[Surroundings]:
    """One for each row.

    A bare date above the header is as likely that of the quotes. It is an expiry only if others
    follow it among the rows, or with `bare_dates`.
    """
    order = list(sheet.lines)
    last = max((n for n, where in enumerate(order) if where in rows), default=0)
    headings = {where: prose[where] for where in order[:last] if where in prose}
    bare_dates |= any(titles.expiry_in(cells, unlabelled=True) for cells in headings.values())
    now = _at_the_top(sheet, bare_dates)._replace(prose=[*sheet.titles, *prose.values()])
    for where in order:
        if where in rows:
            yield now
            now = now._replace(obscure_at="") if now.obscure_at else now
        elif cells := headings.get(where):
            now = now._replace(
                option=titles.kind_in(cells) or now.option,
                expiry=titles.expiry_in(cells, unlabelled=True) or now.expiry,
                first_side=next(iter(titles.sides_in(cells)), now.first_side),
                obscure_at=now.obscure_at if _says_something(cells) else where,
            )


def _at_the_top(sheet: Sheet, bare_dates: bool) -> Surroundings:
    """From the sheet's name and its titles. Where they disagree on a term, neither gives it."""
    lines = [[sheet.name], *sheet.titles]
    kinds = list(dict.fromkeys(filter(None, map(titles.kind_in, lines))))
    labelled = (titles.expiry_in(cells, unlabelled=False) for cells in lines)
    bare = [titles.expiry_in(cells, unlabelled=True) for cells in (lines[0], *lines[:0:-1])]
    spellings = {frozenset(readings(text).items()): text for text in labelled if text}
    expiries = list(spellings.values()) or [*filter(None, bare)][: 1 if bare_dates else 0]
    disputes = {
        term: f"{sheet.header_at}: the titles above it, or the sheet's name, give both "
        f"{shown(said[0])} and {shown(said[1])} for the {term}; remove the one that is wrong"
        for term, said in (("option", kinds), (words.EXPIRY, expiries))
        if said[1:]
    }
    sides = next(
        filter(None, map(titles.sides_in, (sheet.header, *reversed(sheet.titles)))), [None]
    )
    option, expiry = (said[0] if len(said) == 1 else None for said in (kinds, expiries))
    return Surroundings([], option, expiry, sides[0], disputes, any(bare) and not expiries)
