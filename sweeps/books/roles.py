"""Which column of a book gives what, from its name, its cells and the spec's [columns]."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sweeps.books import choices, sides, words
from sweeps.books.choices import Choices
from sweeps.books.dates import read_symbol, readings
from sweeps.books.numbers import Notation, is_missing
from sweeps.books.words import DAYS, EXPIRY, QUOTE_DATE, SYMBOL
from sweeps.cases import COLUMN_NAMES
from sweeps.errors import Faults, SpecError, shown, suggestion
from sweeps.values import SETTING_NAMES, fold, unknown_key

_SAMPLE = 40  # distinct cells that say what a column holds


@dataclass(eq=False)
class Column:
    name: str
    cells: list[Any]
    role: str | None = None  # None if it is only carried along
    unit: str = ""
    chosen: bool = False  # by [columns]

    @cached_property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if not is_missing(cell)]

    def holds(self, test: Callable[[Any], Any]) -> bool:
        """Whether most of its cells pass."""
        some = self.filled[:: len(self.filled) // _SAMPLE + 1]
        return 2 * sum(bool(test(cell)) for cell in some) > len(some)


def is_market(columns: list[Column]) -> bool:
    """Whether a book has a market's columns, and so follows a market's habits."""
    return any(
        words.bare(column.name) in words.QUOTES
        or (words.is_foreign(column.name) and words.role_of(column.name) in ("sigma", EXPIRY, DAYS))
        or words.is_some_volatility(column.name)
        or (words.role_of(column.name) != "label" and column.holds(read_symbol))
        for column in columns
        if fold(column.name) not in words.NOTES
    )


def assign(
    columns: list[Column], given: Choices, notation: Notation, market: bool, where: str
) -> dict[str, Column]:
    """Give the columns their roles, and return them by role."""
    faults, found = Faults(), {}
    for role, (name, unit) in given.chosen.items():
        with faults.at(f"columns.{role}"):
            column = _named(columns, name)
            role = EXPIRY if role == "maturity" and not unit and _is_dated(column) else role
            found[role], column.role, column.unit, column.chosen = column, role, unit, True
    for name in given.carried:
        with faults.at("columns.carry"):
            _named(columns, name).chosen = True
    if found.keys() & {"maturity", EXPIRY}:
        found |= dict.fromkeys({"maturity", EXPIRY, DAYS} - found.keys())  # type: ignore[arg-type]
    free = [column for column in columns if not column.chosen]
    guesses = {column: _guess(column, notation, market) for column in free}
    if "sigma" not in (*found, *guesses.values()):
        guesses |= {column: "sigma" for column in free if _is_volatility(column, notation)}
    for role in dict.fromkeys(filter(None, guesses.values())):
        if role not in found:
            with faults.at(where):
                found[role] = _only([c for c in free if guesses[c] == role], role)
                found[role].role = role
    for column in [column for column in free if not guesses[column]]:
        with faults.at(f"{where}, column {shown(column.name)}"):
            _check_unknown(column.name, found)
    faults.raise_any()
    if market and SYMBOL not in found and "label" in found and found["label"].holds(read_symbol):
        found[SYMBOL] = found["label"]
    for column in [column for column in columns if not column.unit]:
        if words.is_share(column.role) and "%" in column.name:
            column.unit = "percent"
        elif column.role == "maturity" and words.role_of(column.name) == DAYS:
            column.unit = "days"
    return {role: column for role, column in found.items() if column}


def _named(columns: list[Column], name: str) -> Column:
    for same in (str, words.bare, lambda text: words.bare(sides.split_name(text)[1])):
        if alike := [column for column in columns if same(column.name) == same(name)]:
            return alike[0]
    known = {column.name.casefold(): column.name for column in columns}
    raise SpecError(f"there is no column {shown(name)}; {suggestion(name, known.values())}")


def _is_dated(column: Column) -> bool:
    return column.holds(readings)


def _guess(column: Column, notation: Notation, market: bool) -> str | None:
    role = words.role_of(column.name)
    if (market or not words.is_ours(column.name)) and column.holds(read_symbol):
        return SYMBOL if role != "label" else role
    if role == "maturity" and _is_dated(column):
        return EXPIRY
    if role == EXPIRY and column.filled and not _is_dated(column):
        return "maturity" if _has_fractions(column, notation) else role
    if market and role == "delta" and not column.holds(lambda c: fold(str(c)) in ("s0", "strike")):
        return None  # the Greek
    if fold(column.name) in COLUMN_NAMES:
        return role
    if role == "option":
        return role if column.holds(words.kind_of) else None
    if role == QUOTE_DATE:
        return role if _is_dated(column) else None
    if role == "s0":  # "Underlying" is as often a ticker, which in Asia is a number
        vague = words.bare(column.name) in ("underlying", "stock")
        coded = vague and column.holds(lambda cell: str(cell).isdigit() and len(str(cell)) > 3)
        return role if column.holds(notation.number) and not coded else None
    return role


def _is_volatility(column: Column, notation: Notation) -> bool:
    """A column "Vol" of whole numbers is volume."""
    return words.bare(column.name) == "vol" and _has_fractions(column, notation)


def _has_fractions(column: Column, notation: Notation) -> bool:
    return any(number and number % 1 for number in map(notation.number, column.filled))


def _only(rivals: list[Column], role: str) -> Column:
    first, *others = sorted(rivals, key=lambda c: words.bare(c.name) in ("date", "timestamp"))
    if others and all(fold(column.name) in COLUMN_NAMES for column in rivals):
        both = f"{shown(first.name)} and {shown(others[0].name)}"
        raise SpecError(f"{role} is given twice, as {both}; keep one")
    if role not in (QUOTE_DATE, SYMBOL, "option", "label"):
        for other in [other for other in others if other.cells != first.cells]:
            both = f"{shown(first.name)} or {shown(other.name)}"
            key = "maturity" if role == DAYS else role
            mend = choices.line(key, first.name, **{"unit": "days"} if role == DAYS else {})
            raise SpecError(f"{key} may be {both}; to choose, {mend}")
    return first


def _check_unknown(name: str, found: Collection[str]) -> None:
    if words.is_known(name) or fold(name) in words.NOTES:
        return
    mend = f"to keep the column as it is, under [columns] write carry = [{choices.quoted(name)}]"
    if len(name) > 1 and fold(name) in SETTING_NAMES:
        raise SpecError(f"{unknown_key(name, COLUMN_NAMES)}; or {mend}")
    if (meant := words.near_miss(name)) and meant not in found:
        raise SpecError(f"unknown key; did you mean {meant!r}? Or, {mend}")
