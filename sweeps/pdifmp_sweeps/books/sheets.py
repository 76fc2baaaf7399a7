"""A sheet of lines, from whatever kind of file, and which of them is its header."""

from collections.abc import Collection, Hashable, Mapping
from itertools import takewhile
from typing import Any, NamedTuple

from pdifmp_sweeps.books import words
from pdifmp_sweeps.books.numbers import is_number
from pdifmp_sweeps.cases import COLUMN_NAMES, MAX_CASES
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.values import fold

HEADER_WITHIN = 30  # lines
MOST_COLUMNS = 500
NO_HEADER = (
    "no header found; start with a row of names, such as label,s0,strike, "
    "or say under [columns] what the file's own names give"
)


class Sheet(NamedTuple):
    """A cell is stripped text, which may be empty, or a value that already has a type."""

    header: list[str]
    lines: dict[str, list[Any]]  # those below the header that are not empty, by where they stand
    header_at: str
    titles: list[list[str]]  # the lines above the header
    delimiter: str = ","
    name: str = ""  # in a workbook


def as_cell(value: Any) -> Any:
    if isinstance(value, tuple):  # which may hold what cannot be hashed
        return str(value)
    if not isinstance(value, Hashable):
        return value.item() if getattr(value, "ndim", None) == 0 else str(value)
    if value is None or str(value) in ("NaT", "<NA>"):
        return ""
    return value.strip() if isinstance(value, str) else value


def split_at_header(place: str, lines: dict[int, list[Any]], first: int) -> Sheet:
    titles = [[str(cell).strip() for cell in cells] for n, cells in lines.items() if n < first]
    header, *_ = (cells for n, cells in lines.items() if n >= first)
    if any(header[MOST_COLUMNS:]):
        raise SpecError(f"has more than {MOST_COLUMNS} columns, which is the limit")
    below = {f"{place} {n}": cells for n, cells in lines.items() if n > first}
    return Sheet(list(map(str, header)), below, f"{place} {first}", titles)


def is_header(cells: list[Any]) -> bool:
    """Whether a line names the columns of a chain: the strike, and another that we know."""
    if any(not isinstance(cell, str) or (cell[:1].isdigit() and is_number(cell)) for cell in cells):
        return False
    known = [name for cell in cells if words.is_known(name := words.split_name(cell)[1])]
    return len(known) > 1 and "strike" in map(words.role_of, known)


def find_header(choices: Mapping[Any, list[str]], named: Collection[str]) -> Any:
    """The line that names most columns, unless a chain starts above it; None if no line names any.
    One that has only our own names is never passed over.
    """

    def ours(choice: Any) -> int:
        return sum(fold(cell) in COLUMN_NAMES for cell in choices[choice])

    def merit(choice: Any) -> tuple[int, bool, int]:
        cells, given = choices[choice], set(map(words.bare, named))
        names = [words.split_name(cell)[1] for cell in cells]
        known = sum(words.is_known(name) or words.bare(name) in given for name in names)
        return known, not any(map(is_number, cells)), sum(map(bool, cells))

    best = max(choices, key=ours, default=None)
    if best is not None and ours(best) and words.are_ours(choices[best]):
        return best
    best = max(choices, key=merit, default=None)
    if best is None or not merit(best)[0]:
        return None
    above = takewhile(lambda choice: choice != best, choices)
    return next(
        (c for c in above if is_header(choices[c]) and 2 * merit(c)[2] > merit(best)[2]), best
    )


def check_length(lines: Mapping[int, Any], above: int = 1) -> None:
    if len(lines) > MAX_CASES + above:
        raise SpecError(f"has more than {MAX_CASES:,} rows, which is the limit")
