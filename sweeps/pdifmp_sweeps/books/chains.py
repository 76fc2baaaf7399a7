"""The rows of a market's chain that can be priced, and their labels."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from functools import cache
from statistics import median
from typing import Any

from pdifmp_sweeps.books import choices
from pdifmp_sweeps.books.draft import Draft
from pdifmp_sweeps.books.numbers import PLAIN
from pdifmp_sweeps.books.symbols import read_symbol
from pdifmp_sweeps.books.words import QUOTE_DATE, SYMBOL
from pdifmp_sweeps.errors import SpecError, places
from pdifmp_sweeps.phrases import counted
from pdifmp_sweeps.values import label

_MOST_APART = 50  # as a factor, of the middle strike and the price
_LACKING = {
    "option": "neither call nor put",
    "strike": "no strike",
    "s0": "no price of the underlying",
    "maturity": "no expiry",
    "sigma": "no volatility",
}

Rows = dict[str, dict[str, Any]]  # by where they stand


def priceable(draft: Draft, rows: Rows, terms: Collection[str]) -> tuple[Rows, str]:
    """The rows that have all of the `terms` that the book gives, and a sentence on the others."""
    needed = [name for name in _LACKING if name in terms and not draft.is_set(name)]
    in_words = (
        _LACKING | {"maturity": "no expiry or quote date"}
        if QUOTE_DATE in draft.found
        else _LACKING
    )
    kept, reasons, number = {}, defaultdict(list), cache(PLAIN.number)
    for where, row in rows.items():
        lacking = (in_words[name] for name in needed if name not in row)
        expired = (number(row.get("maturity")) or 0) < 0
        if reason := "expired" if expired else next(lacking, ""):
            reasons[reason].append(where)
        else:
            kept[where] = row
    told = "; ".join(f"{reason}: {places(where)}" for reason, where in reasons.items())
    if not kept:
        raise SpecError(f"cases: no row can be priced ({told})")
    count = f"{len(rows) - len(kept):,} of {counted(len(rows), 'contract')}"
    return kept, f"{count} left out, for lack of what a price needs ({told})" * bool(reasons)


def check_strikes(draft: Draft, rows: Rows) -> None:
    column, number = next(iter(draft.found.get("strike", [])), None), cache(PLAIN.number)
    level = PLAIN.number(draft.parameters.get("s0"))
    pairs = [(number(row.get("strike")), number(row.get("s0", level))) for row in rows.values()]
    ratios = [strike / s0 for strike, s0 in pairs if strike and s0]
    if not ratios or (ratio := median(ratios)) <= _MOST_APART or (column and column.unit):
        return
    fault = f"cases: the strikes are {ratio:,.0f} times the price; check both"
    if column:
        unit = "thousandths" if ratio > 300 else "cents"
        scaled, right = (choices.line("strike", column.key, unit=u) for u in (unit, "currency"))
        fault += f". If they are in {unit}, {scaled}; if they are right, {right}"
    raise SpecError(fault)


def check_last_day(draft: Draft, rows: Rows) -> None:
    """For a book whose maturities count whole days."""
    number = cache(PLAIN.number)
    today = [where for where, row in rows.items() if number(row.get("maturity")) == 0]
    if today and "maturity" not in draft.given.unread:
        draft.notes.append(
            f"{places(today)}: on the day of expiry the maturity is 0, so the price is the payoff, "
            "with no gamma. To count the hours that are left, at the top of the spec write "
            'expiry_time = "16:00", with your time; the quotes or valuation_date must have one too'
        )


def give_labels(draft: Draft, rows: Rows, expiries: Mapping[str, str]) -> None:
    """A chain may list a contract twice, as quoted at two times. Both rows are kept."""
    columns, seen, repeated = draft.found.get(SYMBOL, []), Counter[str](), []
    codes = dict(zip(draft.where, columns[0].cells, strict=True)) if columns else {}
    for where, row in rows.items():
        if "label" not in row and (symbol := read_symbol(codes.get(where))) and symbol.cleared:
            row["label"] = codes[where].replace(" ", "")
        if "label" not in row and expiries.get(where):
            strike = PLAIN.number(row.get("strike"))
            terms = row.get("option"), strike and label(strike), expiries[where]
            row["label"] = " ".join(str(term) for term in terms if term)
        if "label" in row:
            seen[name := str(row["label"])] += 1
            if seen[name] > 1:
                row["label"] = f"{name} ({seen[name]})"
                repeated.append(where)
    if repeated:
        draft.readings.append(
            f"{counted(len(repeated), 'row')} with the label of an earlier one, numbered and not "
            f"merged: {places(repeated)}"
        )
