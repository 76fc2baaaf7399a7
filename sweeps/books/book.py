"""From a table to the rows of a book: their parameters, and what is carried along with them."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

from pdifmp_tasks.parameters import PARAMETERS, Value
from sweeps.books import choices, doubts, roles, sides, words
from sweeps.books.chains import Chain
from sweeps.books.choices import Choices
from sweeps.books.files import Table
from sweeps.books.numbers import Notation, is_missing
from sweeps.books.roles import Column
from sweeps.doubts import Written
from sweeps.errors import Faults, SpecError, shown
from sweeps.values import fold, read_number

_INDEX = re.compile(r"|index|unnamed:?0")
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")  # digits that a number would not keep
_LONGEST_TEXT = 1000
_NONE = "cases: there are none; add one, or remove the key"
_TEXT = {"label", "case", "name", "id", *words.NOTES}  # columns that say nothing of the notation


class Book(NamedTuple):
    rows: dict[str, Any]  # by where they stand
    unread: frozenset[str]  # the parameters in them that the spec replaces
    carried: Mapping[str, Mapping[str, Value | None]] = {}  # by name, then by where
    readings: tuple[str, ...] = ()  # how each column was read
    left_out: str = ""
    columns: list[Written] | None = None  # None if the rows are still as the spec wrote them


def read_book(
    table: Table, given: Choices, parameters: Mapping[str, Any], day: date | None, notes: list[str]
) -> Book:
    """`parameters` are those of the spec, as they were written, and `day` its valuation date."""
    columns, where, below = _columns(table)
    cells = (cell for c in columns if fold(c.name) not in _TEXT for cell in c.cells)
    market = roles.is_market(columns) or _has_sides(table.header)
    notation, readings = Notation(cells, table.delimiter, market), []
    rows = dict(zip(where, map(list, zip(*(c.cells for c in columns), strict=True)), strict=True))
    if market and (both := sides.unfold([c.name for c in columns], rows, table.titles, notation)):
        columns, where = _transposed(both.header, both.rows), list(both.rows)
        readings.append(f"calls and puts side by side, {both.how}")
    found = roles.assign(columns, given, notation, market, table.header_at)
    market |= bool(found.keys() & {words.EXPIRY, words.SYMBOL})

    chain = Chain(found, notation, parameters, given) if market else None
    if chain:
        readings += chain.settle(columns, table.titles + below, day, table.header_at, notes)
    cases = _rows(found, where, notation, market)
    cases, carried = chain.complete(cases) if chain else (cases, {})
    notes += doubts.gaps(cases, parameters)

    as_named = []
    for column in columns:
        if column.role in ("label", *PARAMETERS) and not (market and column.role in given.unread):
            reading = column.role + f", from {column.unit}" * bool(column.unit)
            reading += ", but set in the spec" * (column.role in given.unread)
        elif column.role == words.EXPIRY:
            reading = "carried as expiry" if "maturity" in found else "expiry, and so maturity"
        else:
            name = words.coordinate_name(column.name, set(carried))
            carried[name] = dict(zip(where, _carried(column, notation), strict=True))
            is_text = isinstance(carried[name][where[0]], str)
            reading = f"carried as {name}" + ", as text" * is_text
            reading = f"{column.role.replace('_', ' ')}; {reading}" if column.role else reading
        if reading == column.name:
            as_named.append(reading)
        else:
            readings.append(f"{shown(column.name)}: {reading}")
    readings += [f"as they are named: {', '.join(as_named)}"] * bool(as_named)
    left_out = chain.left_out if chain else ""
    written = doubts.written_in_columns(found, notation)
    return Book(cases, given.unread, carried, tuple(readings), left_out, written)


def _has_sides(header: list[str]) -> bool:
    return any(kind and words.is_known(rest) for kind, rest in map(sides.split_name, header))


def _columns(table: Table) -> tuple[list[Column], list[str], list[list[str]]]:
    """The named columns, where each row stands, and the lines of prose among the rows."""
    if not (table.rows and any(table.header)):
        raise SpecError(_NONE)
    faults, header, rows, prose = Faults(), table.header, {}, []
    strict, last = all(map(words.is_ours, header)), next(reversed(table.rows), None)
    indexed = _INDEX.fullmatch(fold(header[0])) and any(header[1:])
    indexed = indexed and all(str(c[0]).isdecimal() for c in table.rows.values())
    unnamed = [n for n, name in enumerate(header) if not name and (n or not indexed)]
    width = max((n + 1 for n, name in enumerate(header) if name), default=0)
    for where, cells in table.rows.items():
        alone = cells[0] != "" and cells.count("") == len(cells) - 1
        if not strict and width > 3 and alone:
            prose.append([str(cells[0])])
            continue
        if where == last and fold(str(cells[0])) in ("total", "totals", "sum"):
            faults.add(f"{where}: looks like a row of totals; remove it, or give it another label")
        beyond = (*(cells[n] for n in unnamed if n < len(cells)), *cells[len(header) :])
        if any(cell != "" for cell in beyond):
            mend = "name it, or quote numbers that hold a comma"
            faults.in_row(where, "", f"has a value in a column with no name; {mend}")
        elif len(cells) < width:
            faults.in_row(
                where, "", f"has {len(cells)} cells, fewer than the header; add empty ones"
            )
        else:
            rows[where] = cells[:width]
    faults.raise_any()
    if not rows:
        raise SpecError(_NONE)
    columns = _transposed(header[:width], rows)[bool(indexed) :]
    return [column for column in columns if column.name], list(rows), prose


def _transposed(header: list[str], rows: Mapping[str, list[Any]]) -> list[Column]:
    return list(map(Column, header, map(list, zip(*rows.values(), strict=True))))


def _rows(
    found: Mapping[str, Column], where: list[str], notation: Notation, market: bool
) -> dict[str, Any]:
    """Only a market's book has marks for a missing value: elsewhere they are likelier a fault."""
    faults = Faults()
    rows: dict[str, Any] = {at: {} for at in where}
    for role, column in found.items():
        for at, cell in zip(where, column.cells, strict=True):
            if not (is_missing(cell) if market else isinstance(cell, str) and not cell):
                try:
                    rows[at][role] = _value(cell, role, column.unit, notation)
                except SpecError as error:
                    faults.in_row(at, role, str(error))
    faults.raise_any()
    return rows


def _value(cell: Any, role: str, unit: str, notation: Notation) -> Any:
    if role == "option":
        return words.kind_of(cell) or cell
    if role not in PARAMETERS:
        return cell
    plain = notation.plain(cell)
    if choices.UNITS.get(unit, 1) == 1 or "%" in str(plain):
        return plain
    number = read_number(plain)
    return number / 100 if unit == "percent" else float(number) / choices.UNITS[unit]


def _carried(column: Column, notation: Notation) -> list[Value | None]:
    """Numbers, if all that is there are numbers, and otherwise text."""
    numbers = {cell: notation.number(cell) for cell in set(column.filled)}
    if None in numbers.values() or any(_IDENTIFIER.fullmatch(str(cell)) for cell in numbers):
        return [_text(cell) for cell in column.cells]
    return [numbers.get(cell) for cell in column.cells]


def _text(cell: Any) -> str:
    text = " ".join(str(cell)[:_LONGEST_TEXT].split()).removesuffix(" 00:00:00")
    return text if text.isprintable() else "".join(filter(str.isprintable, text))
