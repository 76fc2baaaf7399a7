"""From the sheets of a file to the rows of a book: their parameters, and what is carried along.

Three rules hold throughout. All sources of a term must agree. Nothing is defaulted, dropped, merged
or replaced in silence. And a message's advice, if followed, leads to the right result.
"""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

from pdifmp_sweeps.books import (
    chains,
    defaults,
    dividends,
    layout,
    roles,
    sides,
    sources,
    volatilities,
    words,
)
from pdifmp_sweeps.books.choices import Choices
from pdifmp_sweeps.books.dates import Clock
from pdifmp_sweeps.books.draft import Column, Draft, columns_of
from pdifmp_sweeps.books.maturities import dating_of, read_maturities
from pdifmp_sweeps.books.numbers import Notation
from pdifmp_sweeps.books.sheets import Sheet
from pdifmp_sweeps.dating import Dating
from pdifmp_sweeps.doubts import DOUBTED, Written
from pdifmp_sweeps.errors import places, shown
from pdifmp_sweeps.ex_dates import EX_DIVIDEND, Start
from pdifmp_sweeps.phrases import counted
from pdifmp_sweeps.values import fold
from pdifmp_tasks.parameters import PARAMETERS, Value

_IDENTIFIER = re.compile(r"0\d+|\d{16,}")  # digits that a number would not keep
_LONGEST_TEXT = 1000
_TEXT = {"label", "case", "name", "id", *words.NOTES}  # columns that say nothing of the notation


class Book(NamedTuple):
    rows: dict[str, Any]  # by where they stand
    unread: frozenset[str]  # the parameters in them that the spec replaces
    origins: Mapping[str, list[str]]  # the sources of each parameter, by name
    starts: Mapping[str, Start]  # from when each row counts
    carried: Mapping[str, Mapping[str, Value | None]] = {}  # by name, then by where
    readings: tuple[str, ...] = ()  # how each column was read
    left_out: str = ""
    columns: list[Written] | None = None  # None if the rows are still as the spec wrote them
    dating: Dating = Dating()


def read_book(
    sheets: list[Sheet],
    given: Choices,
    parameters: Mapping[str, Any],
    clock: Clock,
    notes: list[str],
) -> Book:
    """`parameters` are those of the spec, as they were written."""
    chosen = (given.chosen.get(role) for role in (words.EXPIRY, "maturity"))
    table = layout.arrange(sheets, any(c and fold(c.column) == words.TITLE for c in chosen), notes)
    draft = _draft(table, sheets, given, parameters, notes)
    roles.assign(draft)
    values = sources.parameters_of(draft)
    times = read_maturities(draft, clock)
    if times.years is not None:
        values["maturity"] = times.years
    dating, starts = dating_of(draft, clock, times)
    if EX_DIVIDEND in values:
        values[EX_DIVIDEND] = dividends.read_ex_dates(draft, clock, values[EX_DIVIDEND], starts)
    if draft.market:
        volatilities.check_volatilities(draft, values)
    defaults.check_missing_terms(draft, values, times)
    draft.faults.raise_any()
    _report_prose(draft, table)

    rows: chains.Rows = {where: {} for where in draft.where}
    for name, column in values.items():
        for row, value in zip(rows.values(), column, strict=True):
            if value is not None:
                row[name] = value
    left_out, carried = "", {}
    if draft.market:
        rows, left_out = chains.priceable(draft, rows, values)
        chains.check_strikes(draft, rows)
        if not clock.expiry_time:
            chains.check_last_day(draft, rows)
        dated = zip(draft.where, times.expiries or (), strict=False)
        expiries = {where: str(day or "") for where, day in dated if where in rows}
        chains.give_labels(draft, rows, expiries)
        carried = {words.EXPIRY: expiries} if any(expiries.values()) else {}
    defaults.check_gaps(draft, rows)
    carried |= _describe_and_carry(draft, set(carried))
    dividends.point_out(draft)
    origins = draft.origins | {name: [shown(column)] for name, column in given.replaced.items()}
    written = _written(draft, rows)
    readings = tuple(draft.readings)
    return Book(
        rows,
        draft.given.unread,
        origins,
        {where: start for where, start in zip(draft.where, starts, strict=True) if where in rows},
        carried,
        readings,
        left_out,
        written,
        dating,
    )


def _draft(
    table: layout.Table,
    sheets: list[Sheet],
    given: Choices,
    parameters: Mapping[str, Any],
    notes: list[str],
) -> Draft:
    first, columns = sheets[0], columns_of(table.header, table.rows)
    cells = (cell for c in columns if fold(c.name) not in _TEXT for cell in c.cells)
    market = roles.is_market(columns) or _has_sides(table.header)
    notation, where = Notation(cells, first.delimiter, market), list(table.rows)
    place = where, table.surroundings, first.header_at
    draft = Draft(columns, *place, notation, market, given, parameters, notes)
    if len(sheets) > 1:
        draft.readings.append(f"the sheets {', '.join(shown(sheet.name) for sheet in sheets)}")
    strike = given.chosen["strike"].column if "strike" in given.chosen else ""
    if market and (both := sides.unfold(table, notation, strike)):
        draft.columns = columns_of(both.table.header, both.table.rows)
        draft.where, draft.surroundings = list(both.table.rows), both.table.surroundings
        draft.readings.append(f"calls and puts side by side, {both.how}")
        notes += [f"{first.header_at}: {both.doubt}"] * bool(both.doubt)
    return draft


def _has_sides(header: list[str]) -> bool:
    return any(kind and words.is_known(rest) for kind, rest in map(words.split_name, header))


def _report_prose(draft: Draft, table: layout.Table) -> None:
    """Where a term rests on the headings alone, one that says nothing to us may have changed it."""
    if not table.prose_at:
        return
    lines = f"{counted(len(table.prose_at), 'line')} read as prose, and not as a case"
    (draft.readings if draft.market else draft.notes).append(f"{lines}: {places(table.prose_at)}")
    headed = [name for name, origin in draft.origins.items() if origin == [sources.HEADING]]
    headed = [name for name in headed if name != "maturity"]  # which follows from the expiry
    obscure = list(dict.fromkeys(each.obscure_at for each in draft.surroundings if each.obscure_at))
    if obscure and headed:
        draft.notes.append(
            f"{places(obscure)}: this heading is not understood, so the rows below it keep the "
            f"{' and the '.join(headed)} of those above; if that is wrong, write it as Calls, Puts "
            "or Expiry: 2027-04-16"
        )


def _describe_and_carry(draft: Draft, taken: set[str]) -> dict[str, Any]:
    """Add a reading for each column, and return those that are carried, by name and by where."""
    carried: dict[str, dict[str, Value | None]] = {}
    as_named = []
    for column in draft.columns:
        unread = column.role in draft.given.unread
        if column.role in ("label", *PARAMETERS) and not (draft.market and unread):
            reading = column.role + f", from {column.unit}" * bool(column.unit)
            reading = "not used" if unread else reading
        elif column.role == words.EXPIRY:
            is_used = draft.origins.get("maturity") == [shown(column.key)]
            is_used &= "maturity" not in draft.given.unread
            reading = "expiry, and so maturity" if is_used else "carried as expiry"
        else:
            name = words.coordinate_name(column.name, taken | set(carried))
            carried[name] = dict(zip(draft.where, _carried(column, draft.notation), strict=True))
            is_text = isinstance(carried[name][draft.where[0]], str)
            reading = f"carried as {name}" + ", as text" * is_text
            use = column.role or (column.compared and f"a check on {column.compared}")
            reading = f"{use.replace('_', ' ')}; {reading}" if use and not unread else reading
        if reading == column.name:
            as_named.append(reading)
        else:
            draft.readings.append(f"{shown(column.key)}: {reading}")
    draft.readings += [f"as they are named: {', '.join(as_named)}"] * bool(as_named)
    return carried


def _carried(column: Column, notation: Notation) -> list[Value | None]:
    """Numbers, if all that is there are numbers, and otherwise text."""
    numbers = {cell: notation.number(cell) for cell in set(column.filled)}
    if None in numbers.values() or any(_IDENTIFIER.fullmatch(str(cell)) for cell in numbers):
        return [_text(cell) for cell in column.cells]
    return [numbers.get(cell) for cell in column.cells]


def _text(cell: Any) -> str:
    text = " ".join(str(cell)[:_LONGEST_TEXT].split()).removesuffix(" 00:00:00")
    return text if text.isprintable() else "".join(filter(str.isprintable, text))


def _written(draft: Draft, rows: chains.Rows) -> list[Written]:
    """delta takes no unit: to name its column under [columns] says that it is not the Greek."""
    found = []
    for column in draft.columns:
        if column.role in DOUBTED and not (column.role == "delta" and column.chosen):
            numbers = volatilities.unmarked_numbers(draft, column)
            where = [at for at in numbers if column.role in rows.get(at, ())]
            where = [at for at in where if not isinstance(rows[at][column.role], date)]
            written = [numbers[at] for at in where]
            found.append(Written(column.role, written, "", column.key, where, draft.given.carried))
    return found
