"""Calls and puts side by side, made into a row for each."""

import re
from collections import Counter
from statistics import StatisticsError, correlation
from typing import Any, NamedTuple

from pdifmp_sweeps.books import words
from pdifmp_sweeps.books.layout import Table
from pdifmp_sweeps.books.numbers import Notation
from pdifmp_sweeps.books.symbols import read_symbol

_KINDS = ("call", "put")
_SECOND = re.compile(r"(.+)\.1")  # how pandas renames a repeated column
_SAMPLE = 997  # rows


class Unfolded(NamedTuple):
    table: Table
    how: str
    doubt: str = ""


def unfold(table: Table, notation: Notation, strike: str) -> Unfolded | None:
    """None unless at least one quote is there for each kind. `strike` is the column that the spec
    names for it, if any.
    """
    header, rows = table.header, table.rows
    headed = [each.first_side for each in table.surroundings]
    named = [words.split_name(name) for name in header]
    sides = [{rest: n for n, (kind, rest) in enumerate(named) if kind == k} for k in _KINDS]
    how, doubt, swapped = "by the columns' names", "", [False] * len(rows)
    if not _share_a_quote(*sides):
        sides = _repeated(header)
        if not _share_a_quote(*sides) or _names_the_kind(header, rows, sides):
            return None
        if not any(headed) and _are_copies(sides, rows):
            return None
        known = ["strike" if strike and words.bare(n) == words.bare(strike) else n for n in header]
        leading = [
            cells for cells, own in zip(rows.values(), headed, strict=True) if own == headed[0]
        ]
        calls_first, how, doubt = _order(sides, known, leading, headed[0], notation)
        sides, first = (sides, "call") if calls_first else (sides[::-1], "put")
        swapped = [own not in (headed[0], first) for own in headed]
        how = f"with the {first}s first, {how}" + ", but under another heading" * any(swapped)
    for n, name in enumerate(header):
        if kind := words.kind_of(name):
            sides[_KINDS.index(kind)][words.SYMBOL] = n
    shared = [n for n in range(len(header)) if all(n not in side.values() for side in sides)]
    own, unfolded, surroundings = list(sides[0] | sides[1]), {}, []
    for (where, cells), about, swap in zip(rows.items(), table.surroundings, swapped, strict=True):
        common, neutral = [cells[n] for n in shared], about._replace(option=None)
        for kind, side in zip(_KINDS, sides[::-1] if swap else sides, strict=True):
            quotes = [cells[side[name]] if name in side else "" for name in own]
            if about.option in (None, kind) or any(quote != "" for quote in quotes):
                unfolded[f"{where} ({kind})"] = [*common, *quotes, kind]
                surroundings.append(neutral)
    names = [*(header[n] for n in shared), *own, "option"]
    return Unfolded(Table(names, unfolded, surroundings, table.prose_at), how, doubt)


def _share_a_quote(one: dict[str, int], other: dict[str, int]) -> bool:
    both = one.keys() & other.keys()
    return any(words.bare(n) in words.QUOTES or words.role_of(n) == "sigma" for n in both)


def _names_the_kind(
    header: list[str], rows: dict[str, list[Any]], sides: list[dict[str, int]]
) -> bool:
    """Then a row is one contract, and what is repeated belongs to its underlying."""
    cells = next(iter(rows.values()))
    return any(
        read_symbol(cells[n]) or (words.role_of(name) == "option" and words.kind_of(cells[n]))
        for n, name in enumerate(header)
        if not words.kind_of(name) and all(n not in side.values() for side in sides)
    )


def _are_copies(sides: list[dict[str, int]], rows: dict[str, list[Any]]) -> bool:
    pairs = [(sides[0][name], sides[1][name]) for name in sides[0]]
    return all(cells[one] == cells[other] for cells in rows.values() for one, other in pairs)


def _repeated(header: list[str]) -> list[dict[str, int]]:
    names = [m[1] if (m := _SECOND.fullmatch(name)) and m[1] in header else name for name in header]
    twice = [name for name, count in Counter(names).items() if name and count == 2]
    first = {name: names.index(name) for name in twice}
    return [first, {name: names.index(name, n + 1) for name, n in first.items()}]


def _order(
    sides: list[dict[str, int]],
    header: list[str],
    rows: list[list[Any]],
    headed: str | None,
    notation: Notation,
) -> tuple[bool, str, str]:
    """Whether the calls come first, what says so, and any doubt. A heading puts `headed` first."""
    kinds = [symbol.option for cells in rows[:5] for symbol in map(read_symbol, cells) if symbol]
    if len(kinds) > 1 and kinds[0] != kinds[1]:
        return kinds[0] == "call", "as the symbols say", ""
    by_prices = _calls_first_by_prices(sides, header, rows, notation)
    if headed:
        calls_first = headed == "call"
        doubt = (
            f"the headings put the {headed}s first, but the prices on that side move with the "
            f"strike as those of {_KINDS[calls_first]}s do; if the headings are wrong, swap them"
        )
        return calls_first, "as the headings say", doubt * (by_prices == (not calls_first))
    if by_prices is not None:
        return by_prices, "as their prices say", ""
    doubt = (
        "columns are repeated as for calls and puts side by side, but nothing says which is which, "
        "so the calls are taken to be first; to say it, put a line with Calls and Puts, in their "
        "order and in two cells, above the header"
    )
    return True, "as is usual", doubt


def _calls_first_by_prices(
    sides: list[dict[str, int]], header: list[str], rows: list[list[Any]], notation: Notation
) -> bool | None:
    """By put-call parity, a call's price less the put's falls as the strike rises."""
    strikes = [n for n, name in enumerate(header) if words.role_of(name) == "strike"]
    some = rows[:: len(rows) // _SAMPLE + 1]
    for name in [name for name in sides[0] if words.bare(name) in words.PRICES and strikes]:
        columns = strikes[0], sides[0][name], sides[1][name]
        numbers: Any = [[notation.number(cells[n]) for n in columns] for cells in some]
        whole = [(strike, a - b) for strike, a, b in (n for n in numbers if None not in n)]
        try:
            return correlation(*zip(*whole, strict=True)) < 0
        except (StatisticsError, TypeError):  # too few strikes
            continue
    return None
