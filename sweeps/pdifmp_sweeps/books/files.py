"""The lines of a CSV file as spreadsheets save it, of a workbook, or of Python's own rows."""

import csv
import io
from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from pdifmp_sweeps.books import words
from pdifmp_sweeps.books.sheets import (
    HEADER_WITHIN,
    MOST_COLUMNS,
    NO_HEADER,
    Sheet,
    as_cell,
    check_length,
    find_header,
    split_at_header,
)
from pdifmp_sweeps.books.workbooks import read_workbook
from pdifmp_sweeps.cases import MAX_CASES
from pdifmp_sweeps.documents import read_file
from pdifmp_sweeps.errors import SpecError

MAX_CSV_BYTES = 32 * 1024 * 1024


def read_sheets(path: Path, named: Collection[str], sheets: Any, notes: list[str]) -> list[Sheet]:
    """`named` are the columns that the spec names, and `sheets` its key of that name, or None."""
    try:
        if is_workbook(path):
            return read_workbook(path, named, sheets, notes)
        text = read_file(path, MAX_CSV_BYTES, notes)
        top = [line[:10_000] for line in text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN]]
        choices = {
            (mark, n): [cell.replace('"', "").strip() for cell in line.split(mark)]
            for n, line in enumerate(top)
            for mark in ",;\t|"
        }
        if (best := find_header(choices, named)) is None:
            raise SpecError(NO_HEADER)
        delimiter, first = best
        titles = {n + 1: next(csv.reader([top[n]], delimiter=delimiter), []) for n in range(first)}
        lines = titles | _split(text, delimiter, first)
        return [
            split_at_header(f"{path.name}, line", lines, first + 1)._replace(delimiter=delimiter)
        ]
    except SpecError as error:
        raise SpecError(f"cases: {path}: {error}") from None


def is_workbook(source: Any) -> bool:
    return isinstance(source, Path) and source.suffix.lower() in (".xlsx", ".xlsm")


def sheet_of(records: Iterable[Mapping[Any, Any]]) -> Sheet:
    rows = list(islice(records, MAX_CASES + 1))
    names = list(dict.fromkeys(name for row in rows for name in row))[:MOST_COLUMNS]
    cells = {
        f"case {n}": [as_cell(row.get(name)) for name in names] for n, row in enumerate(rows, 1)
    }
    return Sheet([str(name).strip() for name in names], cells, "cases", [])


def sheet_of_frame(frame: Any) -> Sheet:
    """Of a pandas DataFrame. A market's may have its strikes or symbols for an index."""
    if any(frame.index.names) and any(words.is_foreign(str(name)) for name in frame.columns):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = {f"case {n}": list(map(as_cell, row)) for n, row in enumerate(values, 1)}
    return Sheet([str(name).strip() for name in frame.columns], rows, "cases", [])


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
            check_length(table)
    except csv.Error as error:
        raise SpecError(
            f"line {header_line + reader.line_num}: {error}; check its quotes"
        ) from None
    first, header = next(iter(table.items()))  # a quoted name may run over several lines
    return {header_line + 1: header} | {n: cells for n, cells in table.items() if n > first}
