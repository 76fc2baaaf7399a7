"""Which lines of a sheet are rows, and which are headers or prose. All rows become one table."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from pdifmp_sweeps.books import words
from pdifmp_sweeps.books.headings import Surroundings, is_prose, surroundings_of
from pdifmp_sweeps.books.numbers import is_missing
from pdifmp_sweeps.books.sheets import Sheet, is_header
from pdifmp_sweeps.cases import NO_CASES
from pdifmp_sweeps.errors import Faults, SpecError
from pdifmp_sweeps.values import fold

_INDEX = re.compile(r"|index|unnamed:?0")

_Lines = dict[str, list[Any]]  # by where they stand


class Table(NamedTuple):
    header: list[str]
    rows: _Lines
    surroundings: list[Surroundings]  # of each row
    prose_at: list[str]  # the lines below a header that are no rows


def arrange(sheets: list[Sheet], titles_give_expiry: bool, notes: list[str]) -> Table:
    """Rows under different headers are matched by their columns' names."""
    faults, table, sections = Faults(), Table([], {}, [], []), []
    for sheet in sheets:
        parts, prose = _sections(sheet)
        rows = {where for _, _, lines in parts for where in lines}
        bare_dates = titles_give_expiry or len(sheets) > 1
        table.surroundings.extend(surroundings_of(sheet, rows, prose, bare_dates))
        table.prose_at.extend(prose)
        sections += [_named_columns(*part, faults, notes) for part in parts if part[2]]
    faults.raise_any()
    if not any(header for header, _ in sections):
        raise SpecError(NO_CASES)
    names: dict[tuple[str, int], str] = {}
    for header, _ in sections:
        for key, name in zip(_keys(header), header, strict=True):
            names.setdefault(key, name)
    table.header.extend(names.values())
    for header, lines in sections:
        at = {key: n for n, key in enumerate(_keys(header))}
        order = [at.get(key) for key in names]
        for where, cells in lines.items():
            table.rows[where] = ["" if n is None else cells[n] for n in order]
    return table


def _keys(header: list[str]) -> Iterator[tuple[str, int]]:
    """A name may be repeated, as for the two sides of a chain."""
    seen: Counter[str] = Counter()
    for name in map(fold, header):
        seen[name] += 1
        yield name, seen[name]


def _sections(sheet: Sheet) -> tuple[list[tuple[str, list[str], _Lines]], _Lines]:
    """Each header, with where it stands and the rows under it; and the lines of prose.

    A table that has only our own names has neither prose nor another header.
    """
    rows: _Lines = {}
    prose: _Lines = {}
    header, strict = sheet.header, words.are_ours(sheet.header)
    sections, width = [(sheet.header_at, header, rows)], _width(header)
    for where, cells in sheet.lines.items():
        if cells == header:
            continue
        if strict:
            rows[where] = cells
        elif is_prose(cells, width):
            prose[where] = [str(cell) for cell in cells]
        elif is_header(cells):
            header, rows, width = cells, {}, _width(cells)
            sections.append((where, header, rows))
        else:  # a lone number or symbol is what is left of a row, and is reported as one
            rows[where] = cells + [""] * (width - 1) * (len(cells) == 1 and width > 3)
    return sections, prose


def _width(header: list[str]) -> int:
    return max((n + 1 for n, name in enumerate(header) if name), default=0)


def _named_columns(
    header_at: str, header: list[str], lines: _Lines, faults: Faults, notes: list[str]
) -> tuple[list[str], _Lines]:
    """Without the columns that have no name, which must be empty, or a DataFrame's index."""
    width, last = _width(header), next(reversed(lines))
    numbered = all(str(cells[0]).isdecimal() for cells in lines.values() if cells)
    indexed = numbered and any(header[1:]) and bool(_INDEX.fullmatch(fold(header[0])))
    named = [n for n, name in enumerate(header) if name and not (indexed and n == 0)]
    unnamed = [n for n in range(indexed, width) if not header[n]]
    stray = [
        where
        for where, cells in lines.items()
        if not all(map(is_missing, cells[width:] + [cells[n] for n in unnamed if n < len(cells)]))
    ]
    if shift := _shift(header, lines):
        (faults.add if stray else notes.append)(
            f"{header_at}: the header {'is' if stray else 'may be'} {shift} short at the left, so "
            "that each name stands over the wrong values; if so, move it to the right by as much"
        )
    for where in [] if shift else stray:
        mend = "name it, or quote numbers that hold a comma"
        faults.in_row(where, "", f"has a value in a column with no name; {mend}")
    if lines[last] and fold(str(lines[last][0])) in ("total", "totals", "sum"):
        faults.add(f"{last}: looks like a row of totals; remove it, or give it another label")
    rows = {}
    for where, cells in lines.items():
        if len(cells) < width:
            fault = f"has {len(cells)} cells, fewer than the header; add empty ones"
            faults.in_row(where, "", fault)
        else:
            rows[where] = [cells[n] for n in named]
    return [header[n] for n in named], rows


def _shift(header: list[str], lines: _Lines) -> str:
    """How many cells the header seems to lack at its left, in words. It does if the rows reach
    further than it, and start with as many cells that are empty, or with their own numbers.
    """
    rows, width = list(lines.values()), _width(header)
    beyond = (enumerate(row[width:], 1) for row in rows)
    overflow = max((n for cells in beyond for n, cell in cells if not is_missing(cell)), default=0)
    count = overflow or min(map(len, rows)) - len(header)
    if count <= 0 or not header[0]:
        return ""
    starts = [row[:count] for row in rows]
    counting = [[str(n)] for n in range(len(rows) + 1)]
    numbered = overflow and len(rows) > 1 and starts in (counting[1:], counting[:-1])
    if numbered or all(is_missing(cell) for start in starts for cell in start):
        return "one cell" if count == 1 else f"{count} cells"
    return ""
