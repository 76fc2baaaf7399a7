"""The sheets of an .xlsx workbook."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

from pdifmp_sweeps.books.choices import quoted
from pdifmp_sweeps.books.dates import readings
from pdifmp_sweeps.books.numbers import is_number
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
from pdifmp_sweeps.cases import MAX_CASES
from pdifmp_sweeps.errors import SpecError, shown, suggestion
from pdifmp_sweeps.phrases import counted
from pdifmp_sweeps.values import fold, is_sweep


def read_workbook(path: Path, named: Collection[str], wanted: Any, notes: list[str]) -> list[Sheet]:
    """The sheets that are `wanted`, or else the first that has a header. A formula gives its last
    value.
    """
    if find_spec("openpyxl") is None:
        raise SpecError("a workbook needs openpyxl; install pdifmp's extra xlsx, or save it as CSV")
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # about styles
            pages = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            return _read_pages(path.name, {p.title: p for p in pages}, named, wanted, notes)
    except SpecError:
        raise
    except OSError as error:
        raise SpecError(f"cannot be read: {error.strerror or error}; check the path") from None
    except Exception as error:  # a damaged archive, or damaged XML, raises almost anything
        raise SpecError(f"is not a workbook ({error}); save it again, or as CSV") from None


def _read_pages(
    file: str, pages: Mapping[str, Any], named: Collection[str], wanted: Any, notes: list[str]
) -> list[Sheet]:
    headers, others = {}, []
    alike: list[str] = []  # the sheets that seem to hold cases
    for name in pages if wanted is None else _sheet_names(wanted, pages):
        pages[name].reset_dimensions()  # some writers state them wrongly
        rows = islice(_filled_rows(pages[name]), HEADER_WITHIN)
        top = {n: list(map(str, cells)) for n, cells in rows}
        if (first := find_header(top, named)) is not None:
            headers[name] = first
            alike += [name] * (not alike or not any(map(_is_value, top[first])))
        elif wanted is not None:
            raise SpecError(f"sheet {shown(name)}: {NO_HEADER}")
        elif top:
            others.append(name)
    if not headers:
        raise SpecError(NO_HEADER)
    chosen = [*headers][: 1 if wanted is None else None]
    if unread := [*[*headers][len(chosen) :], *others]:
        notes.append(_unread_sheets(file, chosen[0], unread, alike))
    sheets = []
    for name in chosen:
        place = f"{file}, sheet {shown(name)}, row" if len(pages) > 1 else f"{file}, row"
        sheets.append(
            split_at_header(place, _padded(pages[name]), headers[name])._replace(name=name)
        )
    return sheets


def _is_value(cell: str) -> bool:
    """A line of a name and its value, as on a sheet of notes, is no header."""
    return is_number(cell) or bool(readings(cell))


def _sheet_names(wanted: Any, known: Collection[str]) -> list[str]:
    names = []
    for raw in wanted if is_sweep(wanted) else [wanted]:
        alike = [name for name in known if fold(name) == fold(str(raw))]
        if not alike:
            raise SpecError(f"sheets: there is no {shown(raw)}; {suggestion(str(raw), known)}")
        names.append(str(raw) if str(raw) in alike else alike[0])
    if not names:
        raise SpecError("sheets: the list is empty; name at least one, or remove the key")
    return list(dict.fromkeys(names))


def _unread_sheets(file: str, read: str, unread: list[str], with_headers: list[str]) -> str:
    line = f"at the top of the spec write sheets = [{', '.join(map(quoted, with_headers))}]"
    mend = "to read all that have a header" if with_headers[1:] else "none has a header; to say so"
    return (
        f"{file}: only the sheet {shown(read)} was read, and not {counted(len(unread), 'other')} "
        f"({', '.join(map(shown, unread[:20]))}); {mend}, {line}"
    )


def _filled_rows(page: Any) -> Iterator[tuple[int, list[Any]]]:
    for n, row in enumerate(page.iter_rows(values_only=True), 1):
        if any(cell != "" for cell in map(as_cell, row)):
            yield n, [as_cell(value) for value in row[:MOST_COLUMNS]]


def _padded(page: Any) -> dict[int, list[Any]]:
    lines = dict(islice(_filled_rows(page), MAX_CASES + HEADER_WITHIN + 1))
    check_length(lines, HEADER_WITHIN)
    width = max(map(len, lines.values()), default=0)
    return {n: cells + [""] * (width - len(cells)) for n, cells in lines.items()}
