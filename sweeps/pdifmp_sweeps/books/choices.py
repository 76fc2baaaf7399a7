"""The spec's table [columns], which settles what a book's own names leave open."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pdifmp_sweeps.books import words
from pdifmp_sweeps.books.dates import ORDERS
from pdifmp_sweeps.cases import COLUMN_NAMES
from pdifmp_sweeps.errors import Faults, SpecError, shown
from pdifmp_sweeps.values import fold, is_sweep, plain_names, read_keys, read_text
from pdifmp_tasks.parameters import PARAMETERS

UNITS = {"years": 1, "months": 12, "weeks": 365 / 7, "days": 365, "fraction": 1, "percent": 100}
UNITS |= {"currency": 1, "cents": 100, "thousandths": 1000}
"""How many of each make one of ours."""

KEYS = COLUMN_NAMES | plain_names(words.EXPIRY, words.QUOTE_DATE, words.SYMBOL, "carry")
OF_TIME, _OF_SHARES, _OF_MONEY = tuple(UNITS)[:4], tuple(UNITS)[4:6], tuple(UNITS)[6:]
_AMOUNTS = ("s0", "strike", "cash_dividend", "price_level")


class Choice(NamedTuple):
    column: str
    unit: str = ""
    order: str = ""


class Choices(NamedTuple):
    chosen: dict[str, Choice]  # by role
    unread: frozenset[str]  # parameters that no column is to give
    carried: tuple[str, ...]
    orders: tuple[str, ...]  # of day and month, for the dates that have none of their own
    replaced: Mapping[str, str] = {}  # the column that was chosen for a parameter that --set gives


def quoted(text: str) -> str:
    return json.dumps(text[:200], ensure_ascii=False)


def line(role: str, column: str, **more: str) -> str:
    """For a message: what to write."""
    fields = {"column": column, **more}
    table = ", ".join(f"{key} = {quoted(v)}" for key, v in fields.items())
    value = f"{{ {table} }}" if more else table.removeprefix("column = ")
    return f"under [columns] write {role} = {value}"


def carry_line(carried: Sequence[str], column: str) -> str:
    """It repeats what is carried already, since it takes the place of that line."""
    return f"under [columns] write carry = [{', '.join(map(quoted, [*carried, column]))}]"


def read_choices(table: Any) -> Choices:
    faults, chosen = Faults(), {}
    orders: tuple[str, ...] = ORDERS
    given = read_keys({} if table is None else table, KEYS, faults, "columns")
    carry, carried = given.pop("carry", []), []
    with faults.at("columns.carry"):
        carried = [read_text(name) for name in (carry if is_sweep(carry) else [carry])]
    unread = frozenset(name for name in PARAMETERS if given.get(name) is False)
    for role in [role for role in given if role not in unread]:
        raw = given[role] if isinstance(given[role], Mapping) else {"column": given[role]}
        fields = read_keys(raw, plain_names("column", "unit", "order"), faults, f"columns.{role}")
        with faults.at(f"columns.{role}"):
            if "column" not in fields:
                raise SpecError('name the column, as in { column = "Maturity", unit = "days" }')
            unit = _one_of("unit", fields["unit"], _units_of(role)) if "unit" in fields else ""
            order = _one_of("order", fields["order"], ORDERS) if "order" in fields else ""
            chosen[role] = Choice(read_text(fields["column"]), unit, order)
            orders = (order,) if order else orders
    faults.raise_any()
    return Choices(chosen, unread, tuple(carried), orders)


def _units_of(role: str) -> tuple[str, ...]:
    if role in PARAMETERS and PARAMETERS[role].unit == "year":
        return OF_TIME
    return _OF_SHARES if words.is_share(role) else _OF_MONEY * (role in _AMOUNTS)


def _one_of(what: str, raw: Any, known: tuple[str, ...]) -> str:
    word = fold(str(raw)).replace("%", "percent").replace("decimal", "fraction")
    if found := [each for each in known if word in (each, each.removesuffix("s"))]:
        return found[0]
    mend = f"choose from {', '.join(known)}" if known else "this column takes none"
    raise SpecError(f"the {what} {shown(raw)} is unknown; {mend}")
