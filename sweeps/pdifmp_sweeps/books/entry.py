"""A spec's keys for its book: where the cases come from, and how they are to be read."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from pdifmp_sweeps.books import words
from pdifmp_sweeps.books.book import Book, read_book
from pdifmp_sweeps.books.choices import read_choices
from pdifmp_sweeps.books.dates import read_clock
from pdifmp_sweeps.books.files import is_workbook, read_sheets, sheet_of, sheet_of_frame
from pdifmp_sweeps.books.maturities import NO_HOURS
from pdifmp_sweeps.dating import Dating
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.ex_dates import Start
from pdifmp_sweeps.spec_source import file_of_cases
from pdifmp_sweeps.values import PARAMETER_NAMES, fold, is_sweep

BOOK_KEYS = ("columns", "valuation_date", "expiry_time", "max_quote_age", "sheets")


def book_of(
    given: Mapping[str, Any],
    replaced: Mapping[str, str],
    folder: Path,
    today: date,
    notes: list[str],
) -> Book:
    """Tables in the spec itself take only our own names, unless they are plainly a market's."""
    raw, clock = given["cases"], read_clock(given, today)
    choices = read_choices(given.get("columns"))._replace(replaced=replaced)
    raw = file_of_cases(raw, folder) or raw
    if "sheets" in given and not is_workbook(raw):
        raise SpecError("sheets: is for an .xlsx workbook, which cases is not; remove it")
    unread_sheets: list[str] = []
    if isinstance(raw, Path):
        named = [*(choice.column for choice in choices.chosen.values()), *replaced.values()]
        of_file: list[str] = []
        sheets = read_sheets(raw, named, given.get("sheets"), of_file)
        notes += of_file
        unread_sheets = of_file if is_workbook(raw) else []
    elif hasattr(raw, "iterrows"):
        sheets = [sheet_of_frame(raw)]
    elif isinstance(raw, Mapping) or not is_sweep(raw):
        raise SpecError('cases: expected [[cases]] tables or a file, as in cases = "book.csv"')
    else:
        rows = {f"case {n}": row for n, row in enumerate(raw, 1)}
        starts = dict.fromkeys(rows, Start(clock.day))
        if not all(isinstance(row, Mapping) for row in rows.values()):
            return Book(rows, choices.unread, {}, starts)
        sheets = [sheet_of(rows.values())]
        if not (choices.chosen or choices.carried or any(map(words.is_foreign, sheets[0].header))):
            names = (PARAMETER_NAMES.get(fold(name)) for name in sheets[0].header)
            notes += [NO_HOURS] * bool(clock.expiry_time)
            origins = {name: ["its own"] for name in names if name}
            return Book(rows, choices.unread, origins, starts, dating=Dating(clock.day))
    try:
        return read_book(sheets, choices, given["parameters"], clock, notes)
    except SpecError as error:  # what is missing may be on a sheet that was not read
        raise SpecError(*error.faults, *unread_sheets) from None


def unread_columns(
    columns: Mapping[Any, Any], names: list[str]
) -> tuple[dict[Any, Any], dict[str, str]]:
    """The table [columns] with no column for these parameters, and the ones that it had named."""
    kept, named = {}, {}
    for key, choice in columns.items():
        if (name := PARAMETER_NAMES.get(fold(str(key)))) not in names:
            kept[key] = choice
        elif column := choice.get("column") if isinstance(choice, Mapping) else choice:
            named[str(name)] = str(column)
    return kept | dict.fromkeys(names, False), named
