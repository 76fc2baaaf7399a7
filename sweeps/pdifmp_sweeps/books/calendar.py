"""The expiries, quote dates, ex-dates and times of day in a book."""

import operator
from datetime import date, time
from functools import cache, partial
from typing import Any

from pdifmp_sweeps.books import choices, dates, likeliest, sources, titles, words
from pdifmp_sweeps.books.dates import Clock
from pdifmp_sweeps.books.draft import Draft
from pdifmp_sweeps.books.sources import Source
from pdifmp_sweeps.books.symbols import is_last_trading_day, read_symbol
from pdifmp_sweeps.books.witnesses import Carried
from pdifmp_sweeps.books.words import EXPIRY, QUOTE_DATE, SYMBOL
from pdifmp_sweeps.errors import places, shown
from pdifmp_sweeps.ex_dates import EX_DIVIDEND

_TIME_NAMES = ("time", "quotetime", "timestamp")
_DELAY = 1 / 3  # hours by which times may differ, as public quotes are delayed so long


class Calendar:
    """All dates are read in one order of day and month."""

    def __init__(self, draft: Draft, clock: Clock) -> None:
        self._draft, self.clock = draft, clock
        self._in_titles = self._quote_dates_in_titles(vague_too=True)
        self._others = [
            column
            for column in draft.columns
            if not (column.role or column.chosen) and likeliest.holds_dates(column)
        ]
        self._orders = self._possible_orders()
        self.is_dated = QUOTE_DATE in draft.found or any(self._in_titles)

    def _quote_dates_in_titles(self, vague_too: bool) -> list[list[str]]:
        sheets = {id(each.prose): each.prose for each in self._draft.surroundings}
        found = {sheet: titles.quote_dates_in(prose, vague_too) for sheet, prose in sheets.items()}
        return [found[id(each.prose)] for each in self._draft.surroundings]

    def _possible_orders(self) -> list[str]:
        found, given = self._draft.found, list(self._draft.given.orders)
        if len(given) == 1:
            return given
        columns = [*found.get(EXPIRY, []), *found.get(QUOTE_DATE, [])]
        cells = {cell for column in columns for cell in column.filled}
        cells |= {texts[0] for texts in self._in_titles if texts}
        known: list[tuple[Any, date]] = []
        if EXPIRY in found and SYMBOL in found:
            symbols = map(read_symbol, found[SYMBOL][0].cells)
            pairs = zip(found[EXPIRY][0].cells, symbols, strict=True)
            known = [(cell, symbol.expiry) for cell, symbol in pairs if symbol and cell != ""]
        for column in found.get(QUOTE_DATE, [])[:1]:
            for cell, texts in zip(column.cells, self._in_titles, strict=True):
                if texts and len(days := set(dates.readings(texts[0]).values())) == 1:
                    known.append((cell, days.pop()))
        further = [*self._others, *found.get(EX_DIVIDEND, [])]
        others = {cell for column in further for cell in column.filled}
        others |= {each.expiry for each in self._draft.surroundings}
        return dates.possible_orders(cells, known, others)

    def read(
        self, cells: list[Any], role: str, key: str, needed: bool, order: str = ""
    ) -> list[date | None]:
        """Dates that are not `needed` are only witnesses, and are gaps if they cannot be read."""
        dmy, mdy = (choices.line(role, key, order=each) for each in dates.ORDERS)
        mend = f"if days come first, {dmy}; if months do, {mdy}"
        read = partial(dates.read_date, orders=[order] if order else self._orders, mend=mend)
        return self._draft.each(cells, read, "" if needed else None)

    def _of_columns(self, role: str, needed: bool) -> list[Source]:
        return [
            sources.of_column(
                column, role, self.read(column.cells, role, column.key, needed, column.order)
            )
            for column in self._draft.found.get(role, [])
        ]

    def carried(self) -> Carried:
        """The other columns of dates: each once, or in both orders if they are open to both. The
        quote dates are among them, in case they are open to both.
        """
        found: Carried = []
        for column in [*self._others, *self._draft.found.get(QUOTE_DATE, [])]:
            days = [each or {} for each in self._draft.each(column.cells, dates.readings, None)]
            in_orders = (tuple(each.get(order) for each in days) for order in self._orders)
            found += [(column, each) for each in dict.fromkeys(in_orders)]
        return found

    def expiry(self) -> Source | None:
        draft = self._draft
        columns = self._of_columns(EXPIRY, needed=True)
        symbols = sources.of_symbols(draft, EXPIRY, operator.attrgetter("expiry"))
        if not (columns or symbols or draft.is_set("maturity")):
            sources.check_headings(draft, EXPIRY)
        texts = [each.expiry for each in draft.surroundings]
        headed = self.read(texts, EXPIRY, words.TITLE, needed=not (columns or symbols))
        prose = sources.of_prose(EXPIRY, headed, sources.HEADING)
        if prose and any(
            c.filled and not c.holds(dates.readings) for c in draft.found.get(EXPIRY, [])
        ):
            draft.faults.add(f"the headings give expiries too; to follow them, {prose[0].mend}")
        if not (found := sources.allowed(draft, EXPIRY, columns, symbols, prose)):
            return None
        saturdays = {
            symbol.expiry: symbol
            for column in draft.found.get(SYMBOL, [])
            for symbol in filter(None, map(read_symbol, column.cells))
        }

        def is_same(one: date, other: date) -> bool:
            early, late = sorted((one, other))
            return late in saturdays and is_last_trading_day(early, saturdays[late])

        sources.note_origin(draft, EXPIRY, found, of_columns=len(columns))
        return found[0]._replace(values=sources.agreed(draft, EXPIRY, found, is_same))

    def quote_dates(self, needed: bool) -> Source | None:
        """The day on which each row was quoted."""
        draft, prose = self._draft, []
        columns = self._of_columns(QUOTE_DATE, needed)
        stated = self._quote_dates_in_titles(vague_too=False)
        if not columns:  # a vague line counts for want of a column, if it is the first
            stated = [
                list(dict.fromkeys(a[:1] + b)) for a, b in zip(self._in_titles, stated, strict=True)
            ]
        for n in range(max(map(len, stated))):
            texts = [each[n] if n < len(each) else None for each in stated]
            days = self.read(texts, QUOTE_DATE, words.TITLE, needed and not (columns or n))
            prose += sources.of_prose(QUOTE_DATE, days, "another title" if n else "a title line")
        if not columns:  # no line of [columns] can choose between titles
            prose = [each._replace(mend=likeliest.VALUATION_DATE) for each in prose]
        found = sources.allowed(draft, QUOTE_DATE, columns, [], prose[: 1 if columns else None])
        days = sources.agreed(draft, QUOTE_DATE, found[: 1 if self.clock.day else None])
        return found[0]._replace(values=days) if found and (needed or any(days)) else None

    def hours(self, quoted: Source | None) -> list[float | None]:
        """From each row's time of valuation to `expiry_time` on the same day; None if unknown."""
        draft, clock = self._draft, self.clock
        if not (expiry_time := clock.expiry_time):
            return [None] * len(draft.where)
        times, source = self._times(quoted)
        if not any(times):
            draft.notes.append(
                "expiry_time has no effect, because no time of day goes with the day of valuation; "
                f'write one, as in valuation_date = "{clock.day or "2027-03-05"} 10:00"'
            )
        else:
            draft.readings.append(f"hours count too, from the time in {source} to {expiry_time}")
            if lacking := [at for at, then in zip(draft.where, times, strict=True) if not then]:
                draft.notes.append(f"{places(lacking)}: no time of day, so only days are counted")
        left = cache(lambda then: in_hours(expiry_time) - in_hours(then))
        return [then and left(then) for then in times]

    def _times(self, quoted: Source | None) -> tuple[list[Any], str]:
        """The spec's; or else the file's own, where that is of the day of valuation."""
        draft, clock = self._draft, self.clock
        if clock.time_of_day:
            return [clock.time_of_day] * len(draft.where), "valuation_date"
        own = quoted.values if quoted else [clock.day] * len(draft.where)
        days = [clock.day or day for day in own]
        mend = f'at the top of the spec write valuation_date = "{days[0]} 10:00", with that time'

        def of(name: str, cells: list[Any], mend: str) -> list[Source]:
            times, dated = (draft.each(cells, f, None) for f in (dates.time_of, dates.readings))
            is_today = (
                day in written.values() if written else day == quoted_on
                for written, day, quoted_on in zip(dated, days, own, strict=True)
            )
            times = [then if today else None for then, today in zip(times, is_today, strict=True)]
            return [Source(name, times, mend)] * any(times)

        found = []
        for column in draft.found.get(QUOTE_DATE, []):
            found += of(shown(column.key), column.cells, choices.line(QUOTE_DATE, column.key))
        if not (found and draft.is_settled(QUOTE_DATE)):
            found += of(
                "a title line", [each[0] if each else None for each in self._in_titles], mend
            )
            for column in draft.columns:
                if words.bare(column.name) in _TIME_NAMES and not (column.role or column.chosen):
                    found += of(shown(column.key), column.cells, mend)
        is_near = lambda one, other: abs(in_hours(one) - in_hours(other)) <= _DELAY
        return sources.agreed(draft, "time of the quote", found, is_near), found[
            0
        ].name if found else ""


def in_hours(moment: time) -> float:
    return moment.hour + moment.minute / 60 + moment.second / 3600
