"""What goes wrong with a market's implied volatilities: which one, its unit, and half quotes."""

import re
from dataclasses import replace
from statistics import median_low
from typing import Any

from pdifmp_sweeps.books import choices, words
from pdifmp_sweeps.books.draft import Column, Draft
from pdifmp_sweeps.books.likeliest import MOST_VOLATILITY
from pdifmp_sweeps.books.sources import NO_QUOTE, values_of
from pdifmp_sweeps.errors import places, shown

_OF_A_SIDE = re.compile("bid|ask|offer", re.IGNORECASE)
_HALVED = 0.02  # the share by which rounding may take a number from half of another


def unmarked_numbers(draft: Draft, column: Column) -> dict[str, float]:
    """Those that neither a percent sign nor [columns] explains, by where they stand."""
    if column.unit:
        return {}
    rows = zip(draft.where, column.cells, draft.numbers(column), strict=True)
    return {at: n for at, cell, n in rows if n is not None and "%" not in str(cell)}


def check_volatilities(draft: Draft, values: dict[str, list[Any]]) -> None:
    if "sigma" in draft.given.unread:
        return
    others = [
        column
        for column in draft.columns
        if words.is_some_volatility(column.name)
        and not (column.chosen or column.role)
        and any(draft.numbers(column))
    ]
    if "sigma" in draft.found:
        _check_unit(draft, draft.found["sigma"][0])
        _mend_halves(draft, draft.found["sigma"][0], others, values["sigma"])
    elif others and not draft.is_set("sigma"):
        middle = next((column for column in others if "mid" in column.name.casefold()), others[0])
        unit = {"unit": "percent"} if _typical(draft, middle) > MOST_VOLATILITY else {}
        draft.faults.add(
            f"{draft.header_at}: sigma may be {' or '.join(shown(c.key) for c in others[:5])}; "
            f"to choose, {choices.line('sigma', middle.key, **unit)}"
        )
        values["sigma"] = []  # it has been asked for


def _typical(draft: Draft, column: Column) -> float:
    numbers = [number for number in unmarked_numbers(draft, column).values() if number > NO_QUOTE]
    return median_low(numbers) if numbers else 0.0


def _check_unit(draft: Draft, column: Column) -> None:
    if (typical := _typical(draft, column)) > MOST_VOLATILITY:
        percent, fraction = (
            choices.line("sigma", column.key, unit=u) for u in ("percent", "fraction")
        )
        draft.faults.add(
            f"{draft.header_at}: {shown(column.key)} has values such as {typical:g}, so its unit "
            f"seems to be percent; if so, {percent}; if not, {fraction}"
        )


def _mend_halves(draft: Draft, used: Column, others: list[Column], sigmas: list[Any]) -> None:
    """An export may average the volatilities of bid and ask even where one of them is 0, for none.
    The other is then the only one that was quoted.
    """
    others = [column for column in others if _OF_A_SIDE.search(column.name)]
    if len(others) < 2:
        return
    middles, sides = draft.numbers(used), {column: draft.numbers(column) for column in others}
    halved: dict[Column, list[int]] = {}
    for n, middle in enumerate(middles):
        if middle and sigmas[n] and any((side[n] or 0) <= NO_QUOTE for side in sides.values()):
            twice = (c for c, side in sides.items() if abs((side[n] or 0) / middle - 2) < _HALVED)
            if column := next(twice, None):
                halved.setdefault(column, []).append(n)
    for column, rows in halved.items():
        quoted = values_of(draft, replace(column, unit=used.unit), "sigma")
        for n in rows:
            sigmas[n] = quoted[n]
        draft.notes.append(
            f"{places([draft.where[n] for n in rows])}: {shown(used.key)} is half of "
            f"{shown(column.key)}, because the other side has no volatility, so sigma is "
            f"taken from {shown(column.key)} there; to keep the half, "
            f"{choices.carry_line(draft.given.carried, column.key)}"
        )
