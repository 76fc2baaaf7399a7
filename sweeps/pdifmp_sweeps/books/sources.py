"""The first rule: all sources of a term must agree.

A source is a column, the symbols, or the prose about the rows. Each fills the others' gaps.
"""

import math
import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

from pdifmp_sweeps.books import choices, titles, words
from pdifmp_sweeps.books.draft import Column, Draft
from pdifmp_sweeps.books.numbers import PLAIN
from pdifmp_sweeps.books.symbols import read_symbol
from pdifmp_sweeps.books.words import SYMBOL, TITLE
from pdifmp_sweeps.errors import shown
from pdifmp_sweeps.phrases import counted
from pdifmp_sweeps.values import label, read_number
from pdifmp_tasks.parameters import PARAMETERS

NO_QUOTE = 1e-4
"""Exports give a volatility of 0, -1 or 0.00001 where they have none."""

HEADING = "the heading"

_LEAST = {"sigma": NO_QUOTE, "s0": 0, "strike": 0}  # in a market's book, no more is a gap
_HALF_A_CENT = 0.0051  # a column may round the strike that a symbol has in full
_MOMENTS_APART = 0.01  # as a share, by which a title's price may differ from a column's

Same = Callable[[Any, Any], bool]


class Source(NamedTuple):
    name: str  # in a message
    values: list[Any]  # for each row; None where it says nothing
    mend: str  # the line under [columns] that makes it the only one


def of_column(column: Column, term: str, values: list[Any]) -> Source:
    column.compared = term
    unit = {"unit": column.unit} if column.unit else {}
    return Source(shown(column.key), values, choices.line(term, column.key, **unit))


def of_symbols(draft: Draft, term: str, read: Callable[[Any], Any]) -> list[Source]:
    """`read` takes the term from a Symbol."""
    columns, sources = draft.found.get(SYMBOL, []), []
    if isinstance(pinned := draft.pinned.get(term), Column):
        columns = [pinned]
    for column in columns:
        values = [symbol and read(symbol) for symbol in map(read_symbol, column.cells)]
        name = f"the symbol in {shown(column.key)}" if columns[1:] else "the symbol"
        mend = choices.line(term, column.key)
        sources.append(Source(name, values, mend))
    return sources


def of_prose(term: str, values: list[Any], name: str) -> list[Source]:
    return [Source(name, values, choices.line(term, TITLE))] if any(values) else []


def allowed(
    draft: Draft, term: str, columns: list[Source], symbols: list[Source], prose: list[Source]
) -> list[Source]:
    """The one that [columns] names, or else all."""
    if term not in draft.pinned:
        return columns if draft.is_settled(term) else columns + symbols + prose
    sources = prose if draft.pinned[term] == TITLE else symbols
    if not sources:
        draft.faults.add(f"columns.{term}: no title or heading gives it; name a column")
    return sources


def agreed(draft: Draft, term: str, sources: list[Source], same: Same = operator.eq) -> list[Any]:
    """The term of each row. Where two sources disagree there is a fault, unless the spec replaces
    them both.
    """
    values = sources[0].values if sources else [None] * len(draft.where)
    for other in sources[1:]:
        pairs = list(zip(values, other.values, strict=True))
        clashing = {p for p in set(pairs) if None not in p and p[0] != p[1] and not same(*p)}
        if clashing and term not in draft.given.unread:
            rows = [n for n, pair in enumerate(pairs) if pair in clashing]
            first = next(source for source in sources if source.values[rows[0]] is not None)
            draft.faults.add(dispute(draft, term, first, other, rows))
        values = [b if a is None else a for a, b in pairs]
    return values


def dispute(draft: Draft, term: str, one: Source, other: Source, rows: list[int]) -> str:
    a, b = (_spelt(source.values[rows[0]]) for source in (one, other))
    count = f" ({counted(len(rows), 'row')} in all)" * (len(rows) > 1)
    return (
        f"{draft.where[rows[0]]}: {term.replace('_', ' ')} may be {one.name} or {other.name}: "
        f"{one.name} says {a}, but {other.name} says {b}{count}. To follow {one.name}, {one.mend}; "
        f"to follow {other.name}, {other.mend}"
    )


def _spelt(value: Any) -> str:
    return shown(value)[1:-1] if isinstance(value, str) else label(value)


def parameters_of(draft: Draft) -> dict[str, list[Any]]:
    """The label and each parameter that has a source, but for the maturity."""
    found = {}
    for term in ("label", *(name for name in PARAMETERS if name != "maturity")):
        columns = [
            of_column(column, term, values_of(draft, column, term))
            for column in draft.found.get(term, [])
        ]
        symbols, prose = [], []
        if term in ("option", "strike"):
            symbols = of_symbols(draft, term, operator.attrgetter(term))
        if term == "option" and draft.market:
            prose = _kind_in_headings(draft, is_alone=not (columns or symbols))
        if term == "s0" and draft.market:
            prose = _spot_in_titles(draft, columns)
        if sources := allowed(draft, term, columns, symbols, prose):
            same = partial(_is_same_number, rounded=term == "strike")
            found[term] = agreed(draft, term, sources, same)
            note_origin(draft, term, sources, of_columns=len(columns))
    return found


def note_origin(draft: Draft, term: str, sources: list[Source], of_columns: int) -> None:
    """A column's own reading says the rest."""
    draft.origins[term] = [source.name for source in sources]
    if (others := sources[of_columns:]) and term not in draft.given.unread and term != "s0":
        how = "agrees with" if of_columns else "is from"
        draft.readings.append(f"{term} {how} {' and '.join(source.name for source in others)}")


def values_of(draft: Draft, column: Column, term: str) -> list[Any]:
    """As a spec would have them, in our units. What is invalid is left to the reading of cases."""

    def read(cell: Any) -> Any:
        if term == "option":
            sign = draft.notation.number(cell) if column.chosen else None
            return words.kind_of(cell) or words.KIND_OF_SIGN.get(sign) or cell
        if term not in PARAMETERS:
            return cell
        value, unit = draft.notation.plain(cell), column.unit
        if choices.UNITS.get(unit, 1) != 1 and "%" not in str(value):
            number = read_number(value)
            value = number / 100 if unit == "percent" else float(number) / choices.UNITS[unit]
        size = PLAIN.number(value) if draft.market and term in _LEAST else None
        return None if size is not None and size <= _LEAST[term] else value

    return draft.each(column.cells, read, term)


def _is_same_number(one: Any, other: Any, rounded: bool) -> bool:
    a, b = PLAIN.number(one), PLAIN.number(other)
    if a is None or b is None:
        return False
    return math.isclose(a, b, abs_tol=min(_HALF_A_CENT, 1e-3 * abs(b)) * rounded)


def check_headings(draft: Draft, term: str) -> None:
    """For a term that only the prose could give."""
    for each in dict.fromkeys(each.disputes.get(term) for each in draft.surroundings):
        draft.faults.found += [each] if each else []


def _kind_in_headings(draft: Draft, is_alone: bool) -> list[Source]:
    """Alone, they are no source if they only repeat the spec, so that labels stay as they were."""
    kinds = [each.option for each in draft.surroundings]
    if is_alone and not draft.is_set("option"):
        check_headings(draft, "option")
    if is_alone and set(kinds) <= {None, words.kind_of(draft.parameters.get("option"))}:
        return []
    return of_prose("option", kinds, HEADING)


def _spot_in_titles(draft: Draft, columns: list[Source]) -> list[Source]:
    """A title's price is taken at another moment than a column's, so a small gap only warns."""
    pinned = draft.pinned.get("s0") == TITLE
    in_use = pinned or not (columns or draft.is_set("s0"))
    sheets = {id(each.prose): each.prose for each in draft.surroundings}

    @cache
    def spot_of(sheet: int) -> float | None:
        spots = titles.spots_in(sheets[sheet], draft.notation, vague_too=in_use)
        if spots[1:] and in_use:
            both = " and ".join(map(label, spots[:2]))
            mend = "save each chain apart"
            draft.faults.add(f"{draft.header_at}: title lines give the prices {both}; {mend}")
        return spots[0] if len(spots) == 1 or (spots and in_use) else None

    spots = [spot_of(id(each.prose)) for each in draft.surroundings]
    if not (prose := of_prose("s0", spots, "a title line")) or draft.is_settled("s0") != pinned:
        return []
    written = " and ".join(label(spot) for spot in dict.fromkeys(spots) if spot)
    if in_use:
        draft.readings.append(f"s0 is {written}, from a title line")
        return prose
    if not columns:
        draft.given = draft.given._replace(unread=draft.given.unread | {"s0"})
        draft.origins["s0"] = [f"a title line's {written}"]
        return []
    prices = draft.each(columns[0].values, PLAIN.number, None)
    pairs = enumerate(zip(prices, spots, strict=True))
    gaps = {n: abs(price / spot - 1) for n, (price, spot) in pairs if price and spot}
    if max(gaps.values(), default=0) > _MOMENTS_APART:
        return prose
    if (rows := [n for n, gap in gaps.items() if gap > 1e-4]) and "s0" not in draft.given.unread:
        doubt = dispute(draft, "s0", columns[0], prose[0], rows)
        draft.notes.append(f"{doubt}. They are within {_MOMENTS_APART:.0%}, so the column is used")
    return []
