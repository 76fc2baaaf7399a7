"""What is particular to a market's chain: expiry dates, symbols, and rows that cannot be priced."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import date
from functools import cache
from statistics import median
from typing import Any

from pdifmp_tasks.parameters import PARAMETERS
from sweeps.books import choices, dates, doubts, titles, words
from sweeps.books.choices import Choices
from sweeps.books.numbers import Notation
from sweeps.books.roles import Column
from sweeps.books.words import DAYS, EXPIRY, QUOTE_DATE, SYMBOL
from sweeps.errors import Faults, SpecError, places, shown
from sweeps.phrases import counted
from sweeps.values import label

_YEAR = 365  # Actual/365
_NO_QUOTE = 1e-4  # exports give a volatility of 0, -1 or 0.00001 where they have none
_MOST_VOLATILITY = 4  # a median above this is in per cent
_PLAIN = Notation([], ",", uniform=False)  # of the numbers in rows, which have been rewritten
_TERMS = {"s0": "the price of the underlying", "strike": "the strike", "option": "call or put"}
_MOST_DAYS = 3  # a symbol may name the Saturday after the last day of trading
_MOST_APART = 50  # as a factor, of the middle strike and the price
_LACKING = {
    "option": "neither call nor put",
    "strike": "no strike",
    "s0": "no price of the underlying",
    "maturity": "no expiry",
    "sigma": "no volatility",
}


class Chain:
    """`settle` decides where each term of a contract comes from; `complete` fills them in."""

    def __init__(
        self,
        found: dict[str, Column],
        notation: Notation,
        parameters: Mapping[str, Any],
        given: Choices,
    ) -> None:
        self._found, self._notation, self._given = found, notation, given
        self._set = {*parameters, *given.unread}
        self._spot: float | None = None
        self._level = _PLAIN.number(parameters.get("s0"))
        self._day: Any = None  # the valuation date, as it is written
        self._dated, self._orders = False, list(given.orders)
        self._needed: list[str] = []
        self._date, self._number = cache(self._read_date), cache(_PLAIN.number)
        self.left_out = ""

    def settle(
        self,
        columns: list[Column],
        prose: list[list[str]],
        day: date | None,
        where: str,
        notes: list[str],
    ) -> list[str]:
        """Takes their roles from the columns that it has no use for. Returns what it read where."""
        found, faults, readings = self._found, Faults(), []
        if "s0" not in (*found, *self._set) and (spots := titles.spots_in(prose, self._notation)):
            self._spot = spots[0]
            readings.append(f"s0 is {label(spots[0])}, from a title line")
            if spots[1:]:
                both = " and ".join(map(label, spots[:2]))
                faults.add(f"{where}: title lines give the prices {both}; save each chain apart")
        own_day = titles.date_in(prose)
        self._orders = self._orders_of_dates(own_day)
        with faults.at(where):
            readings += self._settle_maturity(day, own_day, notes)
        with faults.at(where):
            self._check_volatility(columns)
        sources = {*found, *self._set, *["s0"] * bool(self._spot), *["maturity"] * self._dated}
        sources |= {"option", "strike"} if SYMBOL in found else set()
        # A chain that states its expiries leaves no term to a default.
        stated = ("s0", "strike", "option") if found.keys() & {SYMBOL, EXPIRY} else ()
        for name in [n for n in stated or ["s0"] * ("sigma" in found) if n not in sources]:
            faults.add(
                f"{where}: no column gives {_TERMS[name]}; write {name} under [parameters], "
                f"or {choices.line(name, 'its name')}"
            )
        faults.raise_any()
        for name in [name for name in doubts.CONTRACT if name not in sources]:
            default: Any = PARAMETERS[name].default
            notes.append(f"{where}: no column gives {name}, so it is {label(default)} throughout")
        self._needed = [name for name in _LACKING if name in sources - self._set]
        return readings

    def _orders_of_dates(self, own_day: str | None) -> list[str]:
        found = self._found
        cells = [cell for r in (EXPIRY, QUOTE_DATE) if r in found for cell in found[r].filled]
        known = []
        if EXPIRY in found and SYMBOL in found:
            pairs = zip(
                found[EXPIRY].cells, map(dates.read_symbol, found[SYMBOL].cells), strict=True
            )
            known = [(cell, symbol.expiry) for cell, symbol in pairs if symbol and cell != ""]
        if len(self._orders) == 1:
            return self._orders
        return dates.possible_orders([*cells, own_day or ""], known)

    def _settle_maturity(self, day: date | None, own: str | None, notes: list[str]) -> list[str]:
        """An expiry is surer than a count, which may be of anything; but it needs a day."""
        found, dated = self._found, bool(self._found.keys() & {EXPIRY, SYMBOL})
        counts = [found[role] for role in ("maturity", DAYS) if role in found]
        has_day = bool(day or own or QUOTE_DATE in found)
        self._dated = dated and has_day and not any(column.chosen for column in counts)
        for column in counts:
            del found[str(column.role)]
            if self._dated or column is not counts[0]:
                column.role = None
            else:
                column.unit = "days" if column.role == DAYS else column.unit
                column.role, found["maturity"] = "maturity", column
        numbers = doubts.unmarked_numbers(counts[0] if counts else None, self._notation)
        whole = bool(numbers) and not any(number % 1 for number in numbers)  # days, or years?
        unsure = not counts or (whole and not counts[0].chosen)
        if dated and not has_day and unsure and "maturity" not in self._set:
            raise SpecError(
                "the expiries need a day to count from, and no column is known to give it; at the "
                'top of the spec write valuation_date = 2027-03-05, with your date, or "today", '
                f"or {choices.line(QUOTE_DATE, 'its name')}"
            )
        if not self._dated:
            return []
        quoted = [own] if own else found[QUOTE_DATE].filled[:1] if QUOTE_DATE in found else []
        if day and quoted and day not in dates.readings(quoted[0]).values():
            notes.append(f"valuation_date is {day}, but the file was quoted on {shown(quoted[0])}")
        self._day = day or (None if QUOTE_DATE in found else own)
        source = "valuation_date" if day else "a title line" if self._day else "the quote date"
        written = f" {self._date(self._day)}," if self._day else ""
        return [f"maturity is Actual/365 from{written} {'by ' * bool(written)}{source}"]

    def _check_volatility(self, columns: list[Column]) -> None:
        if "sigma" in self._given.unread:
            return
        column = self._found.get("sigma")
        numbers = [n for n in doubts.unmarked_numbers(column, self._notation) if n > _NO_QUOTE]
        if column and numbers and (typical := median(numbers)) > _MOST_VOLATILITY:
            mend = choices.line("sigma", column.name, unit="percent")
            raise SpecError(
                f"{shown(column.name)} has values such as {max(numbers[0], typical):g}, so its "
                f'unit seems to be percent; if so, {mend}, and if not, unit = "fraction"'
            )
        some = [c.name for c in columns if not c.chosen and words.is_some_volatility(c.name)]
        if some and not column and "sigma" not in self._set:
            middle = next((name for name in some if "mid" in name.casefold()), some[0])
            raise SpecError(
                f"sigma may be {' or '.join(map(shown, some[:5]))}; "
                f"to choose, {choices.line('sigma', middle)}"
            )

    def _read_date(self, cell: Any) -> date:
        column = self._found.get(EXPIRY) or self._found.get(QUOTE_DATE)
        mend = "give valuation_date at the top of the spec"
        if column:
            line = choices.line(str(column.role), column.name, order="dmy")
            mend = f'if days come first, {line}, and if months, order = "mdy"'
        return dates.read_date(cell, self._orders, mend)

    def complete(self, rows: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The rows that can be priced, each with a label; and their expiries, to be carried."""
        faults, kept, expiries, reasons = Faults(), {}, {}, defaultdict(list)
        for where, row in rows.items():
            try:
                expiry = self._fill_in(row)
            except SpecError as error:
                faults.in_row(where, "", str(error))
                continue
            lacking = (_LACKING[name] for name in self._needed if name not in row)
            expired = (self._number(row.get("maturity")) or 0) < 0
            if reason := "expired" if expired else next(lacking, ""):
                reasons[reason].append(where)
            else:
                kept[where], expiries[where] = row, str(expiry or "")
        faults.raise_any()
        told = "; ".join(f"{reason}: {places(where)}" for reason, where in reasons.items())
        if not kept:
            raise SpecError(f"cases: no row can be priced ({told})")
        if reasons:
            count = f"{len(rows) - len(kept):,} of {counted(len(rows), 'contract')}"
            self.left_out = f"{count} left out, for lack of what a price needs ({told})"
        self._check_strikes(kept)
        _label(kept, expiries)
        return kept, {EXPIRY: expiries} if any(expiries.values()) else {}

    def _check_strikes(self, rows: Mapping[str, Any]) -> None:
        column = self._found.get("strike")
        pairs = [(row.get("strike"), row.get("s0", self._level)) for row in rows.values()]
        numbers = [(self._number(strike), self._number(s0)) for strike, s0 in pairs]
        ratios = [strike / s0 for strike, s0 in numbers if strike and s0]
        if ratios and median(ratios) > _MOST_APART and not (column and column.unit):
            mend = choices.line("strike", column.name if column else "its name", unit="thousandths")
            raise SpecError(
                f"cases: the strikes are {median(ratios):,.0f} times the price; check both, and "
                f'{mend}, or "cents", or "currency" if they are right'
            )

    def _fill_in(self, row: dict[str, Any]) -> date | None:
        written, quoted, code = (row.pop(role, None) for role in (EXPIRY, QUOTE_DATE, SYMBOL))
        expiry = None
        if symbol := dates.read_symbol(code):
            expiry = symbol.expiry
            if row.setdefault("option", symbol.option) != symbol.option:
                raise SpecError(f"is a {row['option']}, but its symbol says not; mend one of them")
            row.setdefault("strike", symbol.strike)
            row.setdefault("label", str(code).replace(" ", ""))
        if written is not None:
            expiry, column = self._date(written), self._found[EXPIRY]
            if symbol and abs((expiry - symbol.expiry).days) > _MOST_DAYS and not column.chosen:
                raise SpecError(
                    f"{shown(column.name)} is {expiry}, but the symbol says {symbol.expiry}; under "
                    f"[columns] write carry = [{choices.quoted(column.name)}] to follow the symbols"
                )
        if self._dated and expiry and (day := self._day or quoted):
            row["maturity"] = (expiry - self._date(day)).days / _YEAR
        if self._spot:
            row["s0"] = self._spot
        for name, least in (("sigma", _NO_QUOTE), ("s0", 0), ("strike", 0)):
            if (number := self._number(row.get(name))) is not None and number <= least:
                del row[name]
        return expiry


def _label(rows: Mapping[str, Any], expiries: Mapping[str, str]) -> None:
    """A chain may list a contract twice, as quoted at two times."""
    seen: Counter[str] = Counter()
    for where, row in rows.items():
        if "label" not in row and expiries[where]:
            strike = _PLAIN.number(row.get("strike"))
            terms = row.get("option"), strike and label(strike), expiries[where]
            row["label"] = " ".join(str(term) for term in terms if term)
        if "label" in row:
            seen[name := str(row["label"])] += 1
            row["label"] = f"{name} ({seen[name]})" if seen[name] > 1 else row["label"]
