"""Cases: parameters that move together, as one labelled dimension."""

from collections.abc import Collection, Mapping
from datetime import date
from functools import lru_cache
from typing import Any

from pdifmp_sweeps.errors import Faults, SpecError, places
from pdifmp_sweeps.ex_dates import EX_DIVIDEND, Start, read_undated
from pdifmp_sweeps.grid import Axis
from pdifmp_sweeps.phrases import counted
from pdifmp_sweeps.values import PARAMETER_NAMES, label, read_keys, read_text
from pdifmp_tasks.parameters import PARAMETERS, Value

MAX_CASES = 50_000
NO_CASES = "cases: there are none; add one, or remove the key"
COLUMN_NAMES = PARAMETER_NAMES | dict.fromkeys(("label", "case", "name", "id"), "label")


def read_cases(
    rows: Mapping[str, Any],
    carried: Mapping[str, Mapping[str, Any]],
    starts: Mapping[str, Start],
    fixed: Mapping[str, Value | date],
    unread: Collection[str],
    mends: Mapping[str, str],
    notes: list[str],
) -> tuple[Axis, dict[str, list[bool]]]:
    """`rows` are keyed by where they stand. A gap is filled from `fixed`, or by the default.

    An ex-date counts from its row's entry in `starts`. A label that is made of values keeps the
    date, which is the same on every day.
    The parameters in `unread` count only towards the labels. `mends` say what to write if a
    parameter's value is out of bounds.
    With the axis comes, for each column, whether each case took the default.
    """
    if not rows:
        raise SpecError(NO_CASES)
    if len(rows) > MAX_CASES:
        raise SpecError(f"cases: there are {len(rows):,} and the limit is {MAX_CASES:,}")
    faults = Faults()
    read = {where: _read_row(row, where, mends, faults) for where, row in rows.items()}
    labels = {where: _label(row) for where, row in read.items()}
    read = {w: {n: v for n, v in row.items() if n not in unread} for w, row in read.items()}
    faults.raise_any()
    for name in [name for name in fixed if all(name in row for row in read.values())]:
        notes.append(f"parameters.{name} has no effect, because every case gives its own")
    _count_ex_dates(read, starts, fixed.get(EX_DIVIDEND), faults)
    names = [name for name in PARAMETERS if any(name in row for row in read.values())]
    defaults: dict[str, Any] = {name: fixed.get(name, PARAMETERS[name].default) for name in names}
    cases: dict[Value, tuple[str, tuple[Value, ...]]] = {}
    merged = []
    for where, row in read.items():
        values = tuple(row.get(name, defaults[name]) for name in names)
        key = labels[where]
        first, known = cases.setdefault(key, (where, values))
        if known != values:
            fault = f"the label {key!r} is also on {first}, with other values; rename one"
            faults.in_row(where, "", fault)
        elif first != where:
            merged.append(where)
    faults.raise_any()
    if merged:
        notes.append(
            f"{counted(len(merged), 'row')} merged with an earlier one, whose parameters are the "
            f"same ({places(merged)}); to keep each, give each a label of its own"
        )
    columns = zip(*(values for _, values in cases.values()), strict=True)
    gaps = {
        name: [name not in fixed and name not in read[where] for where, _ in cases.values()]
        for name in names
    }
    along = {name: tuple(cells[w] for w, _ in cases.values()) for name, cells in carried.items()}
    return Axis("case", tuple(cases), dict(zip(names, columns, strict=True)), along), gaps


def _count_ex_dates(
    rows: Mapping[str, dict[str, Any]], starts: Mapping[str, Start], fixed: Any, faults: Faults
) -> None:
    """Put years in place of each row's date, or of the `fixed` one where it has a gap."""
    for where, row in rows.items():
        if isinstance(ex_date := row.get(EX_DIVIDEND, fixed), date):
            try:
                row[EX_DIVIDEND] = starts[where].years_to(ex_date)
            except SpecError as error:
                faults.in_row(where, EX_DIVIDEND, str(error))
    faults.raise_any()


def _label(row: Mapping[str, Any]) -> Value:
    spelt_out = " ".join(f"{name}={label(row[name])}" for name in PARAMETERS if name in row)
    return row.get("label") or spelt_out or "defaults"


def _read(name: str, raw: Any) -> Value | date:
    return read_text(raw, 1000) if name == "label" else read_undated(name, raw)


_read_again = lru_cache(maxsize=4096, typed=True)(_read)  # a long book repeats most of its cells


def _read_row(row: Any, where: str, mends: Mapping[str, str], faults: Faults) -> dict[str, Any]:
    found = {}
    for name, raw in read_keys(row, COLUMN_NAMES, faults, where).items():
        if raw is not None:
            try:
                read = _read_again if isinstance(raw, str | float | date) else _read
                found[name] = read(name, raw)
            except SpecError as error:
                fault = str(error)
                if name in mends and fault.startswith("must be from"):
                    fault = f"{fault.partition(';')[0]}; {mends[name]}"
                faults.in_row(where, name, fault)
    return found
