"""Read a CSV file of cases as spreadsheets save it."""

import csv
import io
import re
from pathlib import Path

from sweeps.cases import COLUMN_NAMES, MAX_CASES
from sweeps.documents import read_file
from sweeps.errors import Faults, SpecError, shown
from sweeps.values import fold, unknown_key

MAX_CSV_BYTES = 4 * 1024 * 1024
_IGNORED = ("note", "comment", "remark", "description")  # columns for people
_HEADER_WITHIN = 30  # lines

_GROUPED_POINT = re.compile(r"[+-]?[1-9]\d{0,2}((,\d{3})+\.\d*|(,\d{3}){2,})")  # 1,234.5
_GROUPED_COMMA = re.compile(r"[+-]?[1-9]\d{0,2}((\.\d{3})+,\d*|(\.\d{3}){2,})")  # 1.234,5
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 and 1.234
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?\s*%?")


def read_case_file(path: Path, notes: list[str]) -> dict[str, dict[str, str]]:
    """The filled cells of each row, by column, keyed by the file's name and the row's line."""
    try:
        text = read_file(path, MAX_CSV_BYTES, notes)
        delimiter, header_line = _find_header(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
        table = _split(text, delimiter, header_line)
    except SpecError as error:
        raise SpecError(f"cases: {path}: {error}") from None

    faults = Faults()
    header, *_ = table.values()
    names = _read_header(header, f"{path.name}, line {header_line + 1}", faults)
    rows, last = {}, max(table)
    for line, cells in list(table.items())[1:]:
        where = f"{path.name}, line {line}"
        if cells == header:
            continue
        if line == last and fold(cells[0]) in ("total", "totals", "sum"):
            faults.add(f"{where}: looks like a row of totals; remove it, or give it another label")
        if any(cell and not any(header[n : n + 1]) for n, cell in enumerate(cells)):
            mend = "name it, or quote numbers that hold a comma"
            faults.add(f"{where}: has a value in a column with no name; {mend}")
        elif any(header[len(cells) :]):
            faults.add(f"{where}: has {len(cells)} cells, fewer than the header; add empty ones")
        else:
            rows[where] = {
                name: cell for name, cell in zip(names, cells, strict=False) if name and cell
            }
    _use_decimal_points(rows, delimiter, faults)
    faults.raise_any()
    return rows


def _find_header(lines: list[str]) -> tuple[str, int]:
    """The delimiter and the line that between them name the most columns."""

    def known(choice: tuple[str, int]) -> int:
        cells = lines[choice[1]][:10_000].split(choice[0])
        return sum(fold(cell.replace('"', "")) in COLUMN_NAMES for cell in cells)

    best = max(((mark, n) for n in range(len(lines)) for mark in ",;\t|"), key=known)
    if not known(best):
        raise SpecError("no header found; start with a row of names, such as label,s0,strike")
    return best


def _split(text: str, delimiter: str, header_line: int) -> dict[int, list[str]]:
    """The rows that are not empty, by line number."""
    body = io.StringIO(text.split("\n", header_line)[-1])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    table = {}
    try:
        for cells in reader:
            if any(delimiter in cell.partition("\n")[2] for cell in cells):
                raise csv.Error("a quoted cell runs over the rows before this line")
            if any(cell.strip() for cell in cells):
                table[header_line + reader.line_num] = [cell.strip() for cell in cells]
            if len(table) > MAX_CASES + 1:
                raise SpecError(f"has more than {MAX_CASES:,} rows, which is the limit")
    except csv.Error as error:
        raise SpecError(
            f"line {header_line + reader.line_num}: {error}; check its quotes"
        ) from None
    return table


def _read_header(header: list[str], where: str, faults: Faults) -> list[str]:
    names: list[str] = []
    for cell in header[:1000]:
        name = COLUMN_NAMES.get(fold(cell), "")
        if cell and not name and fold(cell).removesuffix("s") not in _IGNORED:
            faults.add(f"{where}, column {shown(cell)}: {unknown_key(cell, COLUMN_NAMES)}")
        elif name and name in names:
            both = f"{shown(header[names.index(name)])} and {shown(cell)}"
            faults.add(f"{where}: {name} is given twice, as {both}; keep one")
        names.append(name)
    return names


def _use_decimal_points(rows: dict[str, dict[str, str]], delimiter: str, faults: Faults) -> None:
    """Rewrite the numbers in place. 1,234 or 1.234 is read as the file's other numbers suggest."""
    numbers = [(w, row, name) for w, row in rows.items() for name in row if name != "label"]
    marks, grouping, doubtful = set(), set(), []
    for where, row, name in numbers:
        cell = re.sub(r"(?<=\d)[ '\u00a0\u202f\u2019](?=\d{3}(\D|$))", "", row[name])
        if either := _EITHER.fullmatch(cell):
            doubtful.append((where, row, name, either[1]))
        elif _GROUPED_POINT.fullmatch(cell):
            marks.add(".")
            grouping.add(",")
            cell = cell.replace(",", "")
        elif _GROUPED_COMMA.fullmatch(cell):
            marks.add(",")
            grouping.add(".")
            cell = cell.replace(".", "").replace(",", ".")
        elif decimal := _DECIMAL.fullmatch(cell):
            marks.add(decimal[1])
            cell = cell.replace(",", ".")
        row[name] = cell
    for where, row, name, mark in doubtful:
        if marks == {mark} or (not marks and (mark == ",") == (delimiter == ";")):
            row[name] = row[name].replace(",", ".")
        elif mark in grouping and mark not in marks:
            row[name] = row[name].replace(mark, "")
        else:
            plain, fraction = row[name].replace(mark, ""), row[name] + "0"
            faults.add(f"{where}, {name}: {row[name]} is ambiguous; write {plain} or {fraction}")
