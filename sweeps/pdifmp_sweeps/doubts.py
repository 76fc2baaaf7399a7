"""Warnings about values that are valid, but more likely mean something else.

A number is doubted as it was written, wherever that was: in a spec, a call or a column of a book.
A percent sign or a unit says what was meant, and leaves no doubt.
"""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from statistics import median, median_low
from typing import Any, NamedTuple

from pdifmp_sweeps.books import choices
from pdifmp_sweeps.books.dates import YEAR
from pdifmp_sweeps.defaults import example
from pdifmp_sweeps.errors import SpecError, places, shown
from pdifmp_sweeps.grid import Grid
from pdifmp_sweeps.values import PARAMETER_NAMES, fold, is_sweep, read_value
from pdifmp_tasks.cells import encode, is_method
from pdifmp_tasks.dividends import first_ex_date
from pdifmp_tasks.methods import SIMULATED
from pdifmp_tasks.parameters import PARAMETERS, RISK_NEUTRAL, Settings

_MOST_YEARS, _MOST_YIELD, _MOST_RATE = 10, 0.2, 0.4
_ABSURD_VOLATILITY = 5
_DRIFT_IN_DAYS = 3  # by which a company's ex-dates commonly stray from equal steps
_PAYMENTS_A_YEAR = (1, 2, 4, 12, 52)
_LEAST_PRICE = 4  # below it, a reference price of 1 or less is plausible

# Of a call's log price: what plain paths can sample, and what importance sampling can.
_MOST_VARIANCE = {"paper": 2, "exact": 50}


class Written(NamedTuple):
    """The numbers that one place gives for a parameter with neither a percent sign nor a unit."""

    name: str
    numbers: list[float]
    section: str = ""  # of the spec, where the name alone would not lead to them
    column: str = ""  # of a book, whose reading [columns] can settle
    rows: Sequence[str] = ()  # where each number of that column stands
    carried: Sequence[str] = ()  # the columns that [columns] carries already

    def subject(self, number: float) -> str:
        place = f"column {shown(self.column)}" if self.column else self.section
        return f"{self.name} = {number:g}" + f" in {place}" * bool(place)

    def mend(self, number: float, unit: str) -> str:
        """What to write if the number is in that unit."""
        if self.column:
            return choices.line(self.name, self.column, unit=unit)
        return f"write {number / choices.UNITS[unit]:.6g}"

    def confirmation(self, number: float) -> str:
        """What to write if a share is as large as it was read."""
        how = self.mend(number, "fraction") if self.column else f'write "{100 * number:g}%"'
        return f"if it is right, {how}"

    def is_typical(self, size: float) -> bool:
        """Whether most of its numbers, but for zeros, are as large."""
        return median_low(abs(number) for number in self.numbers if number) >= size

    def outliers(self, limit: float) -> str | None:
        """The warning for a column whose other rows show its unit, so that no unit is the mend."""
        if not self.rows or self.is_typical(limit):
            return None
        rows = [at for at, n in zip(self.rows, self.numbers, strict=True) if abs(n) >= limit]
        most = max(self.numbers, key=abs)
        return (
            f"{self.subject(most)} is read as {most:.0%}, far from that column's other values; "
            f"check {places(rows)}, and {self.confirmation(most)}"
        )


def written_in(tables: Iterable[Mapping[Any, Any]], section: str = "") -> list[Written]:
    """From valid tables of name = value, list or range."""
    found: dict[str, list[float]] = {}
    for table in tables:
        for key, raw in table.items():
            if (name := PARAMETER_NAMES.get(fold(str(key)))) in DOUBTED:
                found.setdefault(name, []).extend(_unmarked(name, raw))
    return [Written(name, numbers, section) for name, numbers in found.items()]


def _unmarked(name: str, raw: Any) -> Iterator[float]:
    if isinstance(raw, Mapping):
        raw = [value for key, value in raw.items() if fold(str(key)) in ("start", "stop", "step")]
    if is_sweep(raw):
        for item in raw:
            yield from _unmarked(name, item)
    elif not (isinstance(raw, str) and "%" in unicodedata.normalize("NFKC", raw)):
        with suppress(SpecError):  # a gap in a case, a date, or a step beyond the bounds
            if not isinstance(value := read_value(PARAMETERS[name], raw), str):
                yield value


def doubts(grid: Grid, settings: Settings, written: Iterable[Written]) -> list[str]:
    """At most one warning of each kind."""
    found: dict[str, str] = {}
    for each in written:
        if each.numbers and (doubt := DOUBTED[each.name](each, grid)):
            found.setdefault(each.name, doubt)
    of_dividends = _idle_dividend(grid), _yield_and_cash(grid), _ex_date_just_ahead(grid)
    of_grid = *of_dividends, _rare_paths(grid, settings)
    return [*found.values(), *filter(None, of_grid)]


def mends_beyond_bounds(columns: Iterable[Written] | None) -> dict[str, str]:
    """By parameter, what to write about a value that is not even valid. None is for [[cases]]."""
    if columns is None:
        for_days = dict.fromkeys(("maturity", "ex_dividend"), "for days, divide by 365")
        return for_days | {"delta": "if it is the Greek, leave it out"}
    mends = {}
    for each in [each for each in columns if any(each.numbers)]:
        if PARAMETERS[each.name].unit == "year":
            mends[each.name] = f"for days, {each.mend(0, 'days')}"
        elif each.name == "delta":
            mends[each.name] = f"if it is the Greek, {_not_read(each)}"
        elif each.is_typical(_ABSURD_VOLATILITY if each.name == "sigma" else _MOST_RATE):
            mends[each.name] = f"for per cent, {each.mend(0, 'percent')}"
        else:
            mends[each.name] = "the other rows are in bounds, so check this one"
        if each.name == "dividend":
            mends[each.name] += f"; for cash, {_as_cash(each, 0)}"
    return mends


def _not_read(written: Written) -> str:
    return choices.carry_line(written.carried, written.column) if written.column else "leave it out"


def _as_cash(written: Written, amount: float) -> str:
    if written.column:
        return choices.line("cash_dividend", written.column)
    return f"write cash_dividend = {amount:g} in its place, with an ex_dividend"


def _days(written: Written, _grid: Grid) -> str | None:
    most = max(written.numbers)
    if most <= _MOST_YEARS or any(number % 1 for number in written.numbers):
        return None
    return (
        f"{written.subject(most)} is read in years, but looks like days; "
        f"if it is, {written.mend(most, 'days')}"
    )


def _days_to_ex_date(written: Written, grid: Grid) -> str | None:
    """Whole years are doubted if they are after every expiry, or longer ago than a year."""
    odd = [n for n in written.numbers if not -1 <= n <= grid.encoded["maturity"].max()]
    if not odd or any(number % 1 for number in written.numbers):
        return None
    return (
        f"{written.subject(odd[0])} is read in years, but looks like days; "
        f"if it is, {written.mend(odd[0], 'days')}"
    )


def _interval_in_other_units(written: Written, _grid: Grid) -> str | None:
    """Only the usual schedules are doubted, since any long interval stands for one dividend."""
    most = max(written.numbers)
    if any(number % 1 for number in written.numbers):
        return None
    doubt = f"{written.subject(most)} is read in years, but looks like"
    if most in (2, 4):
        return f"{doubt} a count for each year; if it is, write {1 / most:g}"
    in_days = any(abs(most * count / YEAR - 1) < 0.08 for count in _PAYMENTS_A_YEAR)
    unit = "months" if most in (3, 6, 12) else "days" * in_days
    return f"{doubt} {unit}; if it is, {written.mend(most, unit)}" if unit else None


def _cash(written: Written, _grid: Grid) -> str | None:
    if (most := max(written.numbers)) <= _MOST_YIELD:
        return None
    return (
        f"{written.subject(most)} is read as a yield of {most:.0%} a year. If it is cash, "
        f"{_as_cash(written, most)}; if it is per cent, {written.mend(most, 'percent')}; "
        f"{written.confirmation(most)}"
    )


def _rate_in_percent(written: Written, _grid: Grid) -> str | None:
    if abs(most := max(written.numbers, key=abs)) <= _MOST_RATE:
        return None
    return written.outliers(_MOST_RATE) or (
        f"{written.subject(most)} is read as {most:.0%} a year; if it is per cent, "
        f"{written.mend(most, 'percent')}; {written.confirmation(most)}"
    )


def _volatility_in_percent(written: Written, _grid: Grid) -> str | None:
    if (most := max(written.numbers)) < _ABSURD_VOLATILITY:
        return None
    mend = f" If so, {written.mend(most, 'percent')}" if written.column else ""
    return written.outliers(_ABSURD_VOLATILITY) or (
        f"{written.subject(most)} is a volatility of {most:.0%}; did you mean {most / 100:g}?{mend}"
    )


def _greek(written: Written, grid: Grid) -> str | None:
    most = max(map(abs, written.numbers))
    if not 0 < most <= 1 or median(map(float, grid.values_of("s0"))) < _LEAST_PRICE:
        return None
    return (
        f"{written.subject(most)} is read as the model's reference price, but looks like the "
        f"Greek; if it is, {_not_read(written)}"
    )


DOUBTED: dict[str, Callable[[Written, Grid], str | None]] = {
    "maturity": _days,
    "dividend": _cash,
    "ex_dividend": _days_to_ex_date,
    "dividend_interval": _interval_in_other_units,
    "rate": _rate_in_percent,
    "sigma": _volatility_in_percent,
    "delta": _greek,
}


def _idle_dividend(grid: Grid) -> str | None:
    c = grid.encoded
    if not (idle := (c["dividend"] != 0) & (c["mu0"] != encode([RISK_NEUTRAL])[0])).any():
        return None
    value, subject = example(grid, "dividend", idle)
    if "case" not in (grid.dim_of("dividend"), grid.dim_of("mu0")):
        subject = f"dividend = {value:g}"  # it is idle in every case alike
    return (
        f"{subject} has no effect, because mu0 is given, and a dividend acts only through mu0's "
        f"default of {RISK_NEUTRAL}; leave out one of the two"
    )


def _yield_and_cash(grid: Grid) -> str | None:
    c = grid.encoded
    has_yield = (c["dividend"] > 0) & (c["mu0"] == encode([RISK_NEUTRAL])[0])
    if not (both := has_yield & (c["cash_dividend"] > 0)).any():
        return None
    return (
        f"{example(grid, 'dividend', both)[1]} is a yield that is paid besides cash_dividend. If "
        "they are the same dividends, keep one; if it is a cost of borrowing, give mu0 in its place"
    )


def _ex_date_just_ahead(grid: Grid) -> str | None:
    """Steps of `dividend_interval` know no calendar, and may repeat a dividend that is paid."""
    c = grid.encoded
    days = YEAR * first_ex_date(c["ex_dividend"], c["dividend_interval"])
    stepped = (c["ex_dividend"] < 0) & (c["cash_dividend"] > 0) & (c["dividend_interval"] > 0.05)
    if not (near := stepped & (days < _DRIFT_IN_DAYS)).any():
        return None
    return (
        f"{example(grid, 'ex_dividend', near)[1]} is past, and steps of dividend_interval put the "
        f"next ex-date under {_DRIFT_IN_DAYS} days from now. If the stock has just gone ex, that "
        "dividend is counted again; give the latest ex-date or the next"
    )


def _rare_paths(grid: Grid, settings: Settings) -> str | None:
    c, most = grid.encoded, _MOST_VARIANCE[settings.convention]
    sampled_call = is_method(c, SIMULATED) & (c["option"] == encode(["call"])[0])
    if not (sampled_call & (c["sigma"] ** 2 * c["maturity"] > most)).any():
        return None
    return (
        f"a call with sigma^2 x maturity above {most} rests on rare paths, so its stderr may "
        'be far too small; check it with method = "pde"'
    )
