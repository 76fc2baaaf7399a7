"""Warnings about a book whose columns are valid, but more likely mean something else."""

from collections.abc import Iterator, Mapping
from statistics import median
from typing import Any

from pdifmp_tasks.parameters import PARAMETERS
from sweeps.books import choices
from sweeps.books.numbers import Notation
from sweeps.books.roles import Column
from sweeps.errors import places, shown
from sweeps.values import label

CONTRACT = ("option", "s0", "strike", "maturity", "sigma")

_MOST_YEARS, _MOST_YIELD, _LEAST_PRICE = 10, 0.2, 4


def unmarked_numbers(column: Column | None, notation: Notation) -> list[float]:
    """Those that neither a percent sign nor [columns] explains."""
    if column is None or column.unit:
        return []
    cells = (cell for cell in column.filled if "%" not in str(cell))
    return [number for number in map(notation.number, cells) if number is not None]


def looks_like_days(column: Column | None, notation: Notation) -> bool:
    numbers = unmarked_numbers(column, notation)
    return max(numbers, default=0) > _MOST_YEARS and not any(number % 1 for number in numbers)


def other_meanings(roles: Mapping[str, Column], notation: Notation, s0: Any) -> Iterator[str]:
    if looks_like_days(column := roles.get("maturity"), notation) and column:
        mend = choices.line("maturity", column.name, unit="days")
        yield f"{shown(column.name)} is read in years, but looks like days; if it is, {mend}"
    column = roles.get("dividend")
    if (most := max(unmarked_numbers(column, notation), default=0)) > _MOST_YIELD and column:
        yield (
            f"{shown(column.name)} is read as a yield, so {most:g} is {most:.0%} a year. If it is "
            "cash, divide a year's dividends by the price; if it is per cent, "
            f"{choices.line('dividend', column.name, unit='percent')}"
        )
    column = roles.get("rate")
    if (most := max(unmarked_numbers(column, notation), default=0)) > 2 * _MOST_YIELD and column:
        mend = choices.line("rate", column.name, unit="percent")
        yield f"{shown(column.name)}: {most:g} is read as {most:.0%}; if it is per cent, {mend}"
    column, prices = roles.get("delta"), unmarked_numbers(roles.get("s0"), notation)
    level = median(prices) if prices else notation.number(s0) or _LEAST_PRICE
    most = max(map(abs, unmarked_numbers(column, notation)), default=0)
    if column and not column.chosen and 0 < most <= 1 and level >= _LEAST_PRICE:
        yield (
            f"{shown(column.name)} is read as the model's reference price, but looks like the "
            f"Greek; if it is, under [columns] write carry = [{choices.quoted(column.name)}]"
        )


def gaps(rows: Mapping[str, Mapping[str, Any]], given: Mapping[str, Any]) -> Iterator[str]:
    for name in [name for name in (*CONTRACT, "rate") if name not in given]:
        lacking = [where for where, row in rows.items() if name not in row]
        if 0 < len(lacking) < len(rows):
            default: Any = PARAMETERS[name].default
            yield (
                f"{places(lacking)}: {name} is blank, and so takes its default of "
                f"{label(default)}; fill it in, or give {name} under [parameters]"
            )
