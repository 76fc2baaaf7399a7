"""The table of a slice in LaTeX, for a document that loads booktabs and nothing else.

A tabular cannot break, and what passes the edge of a page is lost. So a table that is too long or
too wide for a page of the article class is written in parts, each with its headings.
"""

from string import ascii_uppercase

import xarray as xr

from pdifmp.analysis.selection import methods_of
from pdifmp.display.latex_text import escaped, formula
from pdifmp.display.tables import (
    NO_ROWS,
    Column,
    Entry,
    Table,
    held_values,
    holds_numbers,
    table_of,
)
from pdifmp.display.wording import HINDSIGHT, SHORTFALL
from pdifmp_sweeps.errors import SpecError
from pdifmp_tasks.methods import SIMULATED, WITH_HINDSIGHT

_MOST_ROWS = 45

# Widths are counted in digits. An article's line of 345 pt has room for so many of each size.
_LINES = {"footnotesize": 81, "scriptsize": 86}
_BETWEEN_COLUMNS = 2
_NARROW = dict.fromkeys(".,:; ilftjrs_()", 0.7)
_WIDE = dict.fromkeys("+-±mw" + ascii_uppercase, 1.6)


def latex_table(ds: xr.Dataset, variable: str) -> str:
    """It is not a float, so that an author can give it a caption and a place."""
    table = table_of(ds, variable)
    if not table.rows:
        raise SpecError(f"{NO_ROWS}; choose other values")
    layouts = {size: _side_by_side(table, line) for size, line in _LINES.items()}
    size = min(layouts, key=lambda size: len(layouts[size]))
    lines = [r"% Needs \usepackage{booktabs}.", rf"\begingroup\{size}"]
    lines.append(r"\setlength{\tabcolsep}{4pt}\centering")
    for columns in layouts[size]:
        for start in range(0, table.rows, _MOST_ROWS):
            lines += _tabular(columns, range(table.rows)[start : start + _MOST_ROWS])
    lines += [r"\raggedright", *_notes(ds, table, variable), r"\par\endgroup"]
    return "\n".join(lines) + "\n"


def _side_by_side(table: Table, line: int) -> list[list[Column]]:
    """Groups of columns that fit across a page. Each starts with those that name the rows."""
    groups: list[list[Column]] = []
    for column in (*table.details, *table.results):
        if groups and sum(map(_width, (*groups[-1], column))) - _BETWEEN_COLUMNS <= line:
            groups[-1].append(column)
        else:
            groups.append([*table.keys, column])
    return groups


def _width(column: Column) -> float:
    """Roughly, in digits. A power of ten takes two more than its e."""

    def room(text: str) -> float:
        return sum(_NARROW.get(char, _WIDE.get(char, 1)) for char in text) + 2 * text.count("e-")

    texts = max(room(entry.text) for entry in column.entries)
    tails = max(room(entry.allowance + entry.remark) for entry in column.entries)
    return _BETWEEN_COLUMNS + max(room(column.name), texts + tails)


def _tabular(columns: list[Column], rows: range) -> list[str]:
    """What follows a number has a column of its own, so that the numbers end in one place."""
    alignments, headings, fields = [], [], []
    for column in columns:
        entries, heading = [column.entries[n] for n in rows], escaped(column.name)
        fields.append([_text(entry, column.numeric) for entry in entries])
        if any(tails := [_tail(entry) for entry in entries]):
            alignments.append(r"r@{\,}l")
            headings.append(rf"\multicolumn{{2}}{{c}}{{{heading}}}")
            fields.append(tails)
        else:
            alignments.append("r" if column.numeric else "l")
            headings.append(heading)
    header, *body = (" & ".join(row) + r" \\" for row in (headings, *zip(*fields, strict=True)))
    return [
        rf"\begin{{tabular}}{{@{{}}{''.join(alignments)}@{{}}}}",
        *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}\par\medskip",
    ]


def _text(entry: Entry, numeric: bool) -> str:
    return formula(entry.text) if numeric else escaped(entry.text)


def _tail(entry: Entry) -> str:
    return (formula(entry.allowance) + entry.remark).strip()


def _notes(ds: xr.Dataset, table: Table, variable: str) -> list[str]:
    """What is held fixed, and then how to read the entries."""
    held = ", ".join(
        f"{escaped(name)}~=~{formula(text) if holds_numbers(ds, name) else escaped(text)}"
        for name, text in held_values(ds).items()
    )
    entries = [entry for column in table.results for entry in column.entries]
    methods, notes = methods_of(ds), []
    if any("±" in entry.text for entry in entries) and holds_numbers(ds, variable):
        solved = ", ".join(name for name in methods if name not in SIMULATED)
        estimate = f"; for {solved}, an estimate of the discretisation error" if solved else ""
        notes.append(f"± gives one standard error{estimate}")
    if table.has_allowances:
        notes.append(SHORTFALL)
    if any(entry.remark for entry in entries):
        notes.append("capped: the paths ran out before target_stderr was met")
    if set(methods) & set(WITH_HINDSIGHT):
        notes.append(HINDSIGHT)
    return [f"{escaped(variable)} at {held}.", *(rf"\par {escaped(note)}." for note in notes)]
