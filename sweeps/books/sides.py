"""Calls and puts side by side, made into a row for each."""

import re
from collections import Counter
from statistics import StatisticsError, correlation
from typing import Any, NamedTuple

from sweeps.books import words
from sweeps.books.dates import read_symbol
from sweeps.books.numbers import Notation

_KINDS = ("call", "put")
_SECOND = re.compile(r"(.+)\.1")  # how pandas renames a repeated column
_PRICES = (*words.BIDS, *words.ASKS, "last", "lastprice", "lastsale", "ltp", "mid")


class Unfolded(NamedTuple):
    header: list[str]
    rows: dict[str, list[Any]]
    how: str


def split_name(name: str) -> tuple[str | None, str]:
    """The kind that a name such as "Call Bid" or "IV_P" belongs to, and the rest."""
    parts = words.snake(name).split("_")
    if len(parts) > 1 and not words.is_known(name):
        for word, rest in ((parts[0], parts[1:]), (parts[-1], parts[:-1])):
            if kind := words.kind_of(word):
                return kind, " ".join(rest).replace("pct", "%")
    return None, name


def unfold(
    header: list[str], rows: dict[str, list[Any]], titles: list[list[str]], notation: Notation
) -> Unfolded | None:
    """None unless at least one quote is there for each kind."""
    named = [split_name(name) for name in header]
    sides = [{rest: n for n, (kind, rest) in enumerate(named) if kind == k} for k in _KINDS]
    how = "by the columns' names"
    if not _share_a_quote(*sides):
        sides = _repeated(header)
        if not _share_a_quote(*sides) or _names_the_kind(header, rows, sides):
            return None
        calls_first, how = _order(sides, header, list(rows.values()), titles, notation)
        sides = sides if calls_first else sides[::-1]
        how = f"with the {'calls' if calls_first else 'puts'} first, {how}"
    for n, name in enumerate(header):
        if kind := words.kind_of(name):
            sides[_KINDS.index(kind)][words.SYMBOL] = n
    shared = [n for n in range(len(header)) if all(n not in side.values() for side in sides)]
    own = list(sides[0] | sides[1])
    unfolded = {
        f"{where} ({kind})": [
            *(cells[n] for n in shared),
            *(cells[side[name]] if name in side else "" for name in own),
            kind,
        ]
        for where, cells in rows.items()
        for kind, side in zip(_KINDS, sides, strict=True)
    }
    return Unfolded([*(header[n] for n in shared), *own, "option"], unfolded, how)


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


def _repeated(header: list[str]) -> list[dict[str, int]]:
    names = [m[1] if (m := _SECOND.fullmatch(name)) and m[1] in header else name for name in header]
    twice = [name for name, count in Counter(names).items() if name and count == 2]
    first = {name: names.index(name) for name in twice}
    return [first, {name: names.index(name, n + 1) for name, n in first.items()}]


def _order(
    sides: list[dict[str, int]],
    header: list[str],
    rows: list[list[Any]],
    titles: list[list[str]],
    notation: Notation,
) -> tuple[bool, str]:
    """Whether the calls come first, and what says so."""
    kinds = [symbol.option for cells in rows[:5] for symbol in map(read_symbol, cells) if symbol]
    if len(kinds) > 1 and kinds[0] != kinds[1]:
        return kinds[0] == "call", "as the symbols say"
    for line in (header, *reversed(titles)):
        if len(kinds := list(dict.fromkeys(filter(None, map(words.kind_of, line))))) == 2:
            return kinds[0] == "call", "as the headings say"
    strikes = [n for n, name in enumerate(header) if words.role_of(name) == "strike"]
    for name in [name for name in sides[0] if words.bare(name) in _PRICES and strikes]:
        columns = strikes[0], sides[0][name], sides[1][name]
        numbers: Any = [[notation.number(cells[n]) for n in columns] for cells in rows]
        whole = [(strike, a - b) for strike, a, b in (n for n in numbers if None not in n)]
        try:
            return correlation(*zip(*whole, strict=True)) < 0, "as their prices say"
        except (StatisticsError, TypeError):  # too few strikes
            continue
    return True, "as is usual"
