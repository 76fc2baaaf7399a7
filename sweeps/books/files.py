"""A table from a CSV file as spreadsheets save it, from a workbook, or from Python's own rows."""

import csv
import io
import warnings
from collections.abc import Hashable, Iterable, Mapping
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from sweeps.books import sides, words
from sweeps.cases import COLUMN_NAMES, MAX_CASES
from sweeps.documents import read_file
from sweeps.errors import SpecError
from sweeps.values import fold

MAX_CSV_BYTES = 32 * 1024 * 1024
_HEADER_WITHIN = 30  # lines
_MOST_COLUMNS = 500
_NO_HEADER = "no header found; start with a row of names, such as label,s0,strike"


class Table(NamedTuple):
    """A cell is stripped text, which may be empty, or a value that already has a type."""

    header: list[str]
    rows: dict[str, list[Any]]  # by where they stand
    header_at: str
    titles: list[list[str]]  # the lines above the header
    delimiter: str = ","


def read_table(path: Path, notes: list[str]) -> Table:
    try:
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            lines, first = _read_workbook(path)
            return _table(path.name, "row", lines, first, ",")
        text = read_file(path, MAX_CSV_BYTES, notes)
        top = [line[:10_000] for line in text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]]
        choices = {
            (mark, n): [cell.replace('"', "").strip() for cell in line.split(mark)]
            for n, line in enumerate(top)
            for mark in ",;\t|"
        }
        delimiter, first = _find_header(choices)
        titles = {n + 1: next(csv.reader([top[n]], delimiter=delimiter), []) for n in range(first)}
        lines = titles | _split(text, delimiter, first)
        return _table(path.name, "line", lines, first + 1, delimiter)
    except SpecError as error:
        raise SpecError(f"cases: {path}: {error}") from None


def table_of(records: Iterable[Mapping[Any, Any]]) -> Table:
    rows = list(islice(records, MAX_CASES + 1))
    names = list(dict.fromkeys(name for row in rows for name in row))[:_MOST_COLUMNS]
    cells = {f"case {n}": [_cell(row.get(name)) for name in names] for n, row in enumerate(rows, 1)}
    return Table([str(name).strip() for name in names], cells, "cases", [])


def table_of_frame(frame: Any) -> Table:
    """Of a pandas DataFrame. A market's may have its strikes or symbols for an index."""
    if any(frame.index.names) and any(words.is_foreign(str(name)) for name in frame.columns):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = {f"case {n}": list(map(_cell, row)) for n, row in enumerate(values, 1)}
    return Table([str(name).strip() for name in frame.columns], rows, "cases", [])


def _cell(value: Any) -> Any:
    if not isinstance(value, Hashable):
        return value.item() if getattr(value, "ndim", None) == 0 else str(value)
    return (
        ""
        if value is None or str(value) in ("NaT", "<NA>")
        else value.strip()
        if isinstance(value, str)
        else value
    )


def _table(name: str, unit: str, lines: dict[int, list[Any]], first: int, delimiter: str) -> Table:
    titles = [[str(cell).strip() for cell in cells] for n, cells in lines.items() if n < first]
    header, *_ = (cells for n, cells in lines.items() if n >= first)
    if any(header[_MOST_COLUMNS:]):
        raise SpecError(f"has more than {_MOST_COLUMNS} columns, which is the limit")
    rows = {f"{name}, {unit} {n}": c for n, c in lines.items() if n > first and c != header}
    return Table(list(map(str, header)), rows, f"{name}, {unit} {first}", titles, delimiter)


def _find_header(choices: Mapping[Any, list[str]]) -> Any:
    """The line that names most columns. One that has only our own names is never passed over."""

    def ours(choice: Any) -> int:
        return sum(fold(cell) in COLUMN_NAMES for cell in choices[choice])

    def known(choice: Any) -> int:
        return sum(words.is_known(sides.split_name(cell)[1]) for cell in choices[choice])

    best = max(choices, key=ours, default=None)
    if best is not None and ours(best) and all(map(words.is_ours, choices[best])):
        return best
    best = max(choices, key=known, default=None)
    if best is None or not known(best):
        raise SpecError(_NO_HEADER)
    return best


def _split(text: str, delimiter: str, header_line: int) -> dict[int, list[str]]:
    """The rows that are not empty, by line number."""
    body = io.StringIO(text.split("\n", header_line)[-1])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    table = {}
    try:
        for cells in reader:
            if any("\n" in cell and delimiter in cell.partition("\n")[2] for cell in cells):
                raise csv.Error("a quoted cell runs over the rows before this line")
            if any(stripped := [cell.strip() for cell in cells]):
                table[header_line + reader.line_num] = stripped
            _check_length(table)
    except csv.Error as error:
        raise SpecError(
            f"line {header_line + reader.line_num}: {error}; check its quotes"
        ) from None
    first, header = next(iter(table.items()))  # a quoted name may run over several lines
    return {header_line + 1: header} | {n: cells for n, cells in table.items() if n > first}


def _check_length(lines: Mapping[int, Any], above: int = 1) -> None:
    if len(lines) > MAX_CASES + above:
        raise SpecError(f"has more than {MAX_CASES:,} rows, which is the limit")


def _read_workbook(path: Path) -> tuple[dict[int, list[Any]], int]:
    """The first sheet that has a header, and that header's row. Formulas give their last values."""
    if find_spec("openpyxl") is None:
        raise SpecError("a workbook needs openpyxl; install pdifmp's extra xlsx, or save it as CSV")
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # about styles
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly
                lines = _filled_rows(sheet.iter_rows(values_only=True))
                top = {n: list(map(str, c)) for n, c in islice(lines.items(), _HEADER_WITHIN)}
                if any(words.is_known(cell) for cells in top.values() for cell in cells):
                    return lines, _find_header(top)
    except SpecError:
        raise
    except OSError as error:
        raise SpecError(f"cannot be read: {error.strerror or error}; check the path") from None
    except Exception as error:  # a damaged archive, or damaged XML, raises almost anything
        raise SpecError(f"is not a workbook ({error}); save it again, or as CSV") from None
    raise SpecError(_NO_HEADER)


def _filled_rows(rows: Iterable[tuple[Any, ...]]) -> dict[int, list[Any]]:
    lines = {}
    for n, row in enumerate(rows, 1):
        if any(cell != "" for cell in map(_cell, row)):
            lines[n] = [_cell(value) for value in row[:_MOST_COLUMNS]]
            _check_length(lines, _HEADER_WITHIN)
    width = max(map(len, lines.values()), default=0)
    return {n: cells + [""] * (width - len(cells)) for n, cells in lines.items()}
