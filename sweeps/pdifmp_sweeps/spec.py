"""A validated spec, from a file, a bundled name or a dict."""

import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from pdifmp_sweeps.books import replacements
from pdifmp_sweeps.books.book import Book
from pdifmp_sweeps.books.dates import read_clock
from pdifmp_sweeps.books.entry import BOOK_KEYS, book_of, unread_columns
from pdifmp_sweeps.books.files import sheet_of_frame
from pdifmp_sweeps.cases import read_cases
from pdifmp_sweeps.cluster_spec import ClusterSpec, read_cluster
from pdifmp_sweeps.dating import Dating, read_max_age
from pdifmp_sweeps.defaults import doubtful_defaults
from pdifmp_sweeps.doubts import Written, doubts, mends_beyond_bounds, written_in
from pdifmp_sweeps.errors import Faults, SpecError
from pdifmp_sweeps.ex_dates import EX_DIVIDEND, IN_A_CALL, Start, has_dates, in_years, read_undated
from pdifmp_sweeps.grid import SAMPLING, Axis, Grid, Indices
from pdifmp_sweeps.limits import check_limits
from pdifmp_sweeps.sample import read_sample
from pdifmp_sweeps.simulation import read_settings, read_simulation
from pdifmp_sweeps.spec_source import SpecSource, read_source
from pdifmp_sweeps.values import (
    MAX_AXIS,
    PARAMETER_NAMES,
    SETTING_NAMES,
    is_sweep,
    plain_names,
    read_axis,
    read_keys,
    read_number,
    read_text,
    read_value,
)
from pdifmp_tasks.parameters import PARAMETERS, RISK_NEUTRAL, SETTINGS, Settings

_SECTIONS = plain_names(
    "name", "store", "parameters", "simulation", "cases", "sample", "cluster", *BOOK_KEYS
)


class Request(NamedTuple):
    """All that a store was asked for, which after several specs is only a part of its grid."""

    cells: Indices
    specs: list[Any]


@dataclass(frozen=True)
class Spec:
    """A sweep that has passed every check. Make one with `load_spec`.

    Where `paths` or `seed` is swept it is an axis of `grid`, and `settings` has its largest value.
    """

    name: str
    grid: Grid = field(repr=False)
    settings: Settings
    store: str | None = None
    cluster: ClusterSpec | None = None
    warnings: tuple[str, ...] = field(default=(), compare=False)
    document: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    folder: Path = field(default=Path(), compare=False, repr=False)
    readings: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """How each column of a file of cases was read."""
    left_out: str = field(default="", compare=False, repr=False)
    """The rows of that file that cannot be priced, in a sentence that is among the warnings too."""
    dating: Dating = field(default=Dating(), compare=False, repr=False)
    scheduled: datetime | None = field(default=None, compare=False, repr=False)
    """The due time of the scheduled run that it was read for."""
    request: Request | None = field(default=None, compare=False, repr=False)
    """If it was read from a store, that store's cells and specs."""

    def to_json(self) -> str:
        """The spec as it was given, but for [cluster], whose options may hold secrets."""
        public = {key: value for key, value in self.document.items() if key != "cluster"}
        return json.dumps(public, default=_jsonable, ensure_ascii=False)

    @property
    def slug(self) -> str:
        """The name, made safe for a path."""
        return re.sub(r"[^\w.-]+", "-", self.name).strip("-.")[:50] or "sweep"

    def default_store(self, suffix: str = "") -> str:
        return self.store or f"{self.slug}{suffix}.zarr"


def _jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "iterrows"):
        sheet = sheet_of_frame(value)
        rows = (zip(sheet.header, cells, strict=True) for cells in sheet.lines.values())
        return [{name: cell for name, cell in row if cell != ""} for row in rows]
    if is_sweep(value):
        return list(value)
    with suppress(SpecError):
        return int(value) if isinstance(value, Integral) else float(read_number(value))
    return str(value.item() if hasattr(value, "item") else value)


def load_spec(
    source: Spec | Mapping[str, Any] | str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
) -> Spec:
    """Validate a spec: a TOML, YAML or JSON file, a bundled spec's name, or a dict.

    `overrides` replace parameters or settings by name. Raises SpecError, with every fault.
    """
    return load_on(date.today(), source, overrides)


def load_on(today: date, source: Any, overrides: Mapping[str, Any] | None) -> Spec:
    """`load_spec`, on the day that `valuation_date = "today"` is to mean."""
    if isinstance(source, Spec) and not overrides:
        return source
    written = source_of(source)
    spec = build(today, written, overrides)
    try:
        spec.dating.check_age(read_clock(spec.document, today).day or today)
    except SpecError as error:
        raise SpecError(*error.faults, source=written.file) from None
    return spec


def source_of(source: Any) -> SpecSource:
    if isinstance(source, Spec):
        return SpecSource(source.document, source.name, source.folder)
    return source if isinstance(source, SpecSource) else read_source(source)


def outline(source: SpecSource, overrides: Mapping[str, Any] | None) -> Spec:
    """Its name, store and cluster alone, which need no file of cases."""
    renamed = SpecSource(overrides or {}).keeping(["name"]).document
    return build(date.today(), source.keeping(["name", "store", "cluster"]), renamed)


def build(today: date, source: SpecSource, overrides: Mapping[str, Any] | None) -> Spec:
    """With every check but that of `max_quote_age`, which is of the day and not of the spec."""
    try:
        return _build(source, overrides or {}, today)
    except SpecError as error:
        raise SpecError(*error.faults, source=source.file) from None


def _build(source: SpecSource, overrides: Mapping[str, Any], today: date) -> Spec:
    document, name, folder, notes = source.document, source.name, source.folder, [*source.notes]
    faults = Faults()
    given = read_keys(document, _SECTIONS, faults, "")
    for section, names in (("parameters", PARAMETER_NAMES), ("simulation", SETTING_NAMES)):
        table = given.get(section)
        given[section] = read_keys({} if table is None else table, names, faults, section)
    replaced = _override(given, overrides, faults)
    for table in (given["parameters"], given["simulation"]):
        for key, raw in table.items():
            if isinstance(raw, Iterator):  # it can be read only once, and the record needs it too
                table[key] = list(islice(raw, MAX_AXIS + 2))

    store = cluster = None
    with faults.at("name"):
        name = read_text(given.get("name", name))
    if "store" in given:
        with faults.at("store"):
            store = read_text(given["store"], 4000)
            store = store if "://" in store else str(folder / os.path.expanduser(store))
    if "cluster" in given:
        with faults.at():
            cluster = read_cluster(given["cluster"])
    settings, sampling = read_simulation(given["simulation"], faults)
    book, dating, starts = None, Dating(), {Start(today)}  # until a fault is mended, any day serves
    with faults.at():
        if "cases" in given:
            book = book_of(given, replaced, folder, today, notes)
            dating, starts = book.dating, set(book.starts.values())
        else:
            dating = Dating(read_clock(given, today).day)
            starts = {Start(dating.valued)}
    dating = dating._replace(dates_parameters=has_dates(given["parameters"].get(EX_DIVIDEND)))
    if "max_quote_age" in given:
        with faults.at("max_quote_age"):
            dating = dating._replace(max_age=read_max_age(given["max_quote_age"]))
    grid, gaps = _read_grid(given, book, starts, faults, notes)
    named = {*given["parameters"], *(column for axis in grid.axes for column in axis.columns)}
    for key in [key for key in BOOK_KEYS if key in given and "cases" not in given]:
        if key != "valuation_date":
            faults.add(f'{key}: is for a book of cases; add cases = "book.csv", or remove it')
        elif EX_DIVIDEND not in named and not faults.found:
            faults.add(f"{key}: is for a book of cases, or for ex_dividend; add one, or remove it")
    grid = Grid.of(grid.fixed, [*grid.axes, *sampling])
    with faults.at():
        check_limits(grid, settings)
    faults.raise_any()
    readings, left_out = (book.readings, book.left_out) if book else ((), "")
    if book:
        readings += (*replacements.describe(book.unread, given["parameters"], book.origins, notes),)
    notes += [*[left_out] * bool(left_out), *doubts(grid, settings, _written(given, book, grid))]
    warnings = (*notes, *doubtful_defaults(grid, named, gaps))
    return Spec(
        name, grid, settings, store, cluster, warnings, given, folder, readings, left_out, dating
    )


def _written(given: Mapping[str, Any], book: Book | None, grid: Grid) -> list[Written]:
    """A value under [parameters] that no case takes is in no cell, and so in no doubt."""
    used = {
        name: raw
        for name, raw in given["parameters"].items()
        if grid.dim_of(name) != "case" or read_undated(name, raw) in grid.values_of(name)
    }
    in_cases: list[Written] = []
    if book:
        in_cases = written_in(book.rows.values(), "cases") if book.columns is None else book.columns
        in_cases = [each for each in in_cases if each.name not in book.unread]
    return [*in_cases, *written_in([used]), *written_in([given.get("sample", {})], "[sample]")]


def _override(
    given: dict[str, Any], overrides: Mapping[str, Any], faults: Faults
) -> dict[str, str]:
    """Returns the column that [columns] had named for each parameter that is now replaced."""
    top_level = plain_names("name", "valuation_date", "expiry_time", "max_quote_age")
    names = PARAMETER_NAMES | SETTING_NAMES | top_level
    chosen = read_keys(overrides, names, faults, "set")
    for name, value in chosen.items():
        section = "parameters" if name in PARAMETERS else "simulation"
        (given if name in _SECTIONS.values() else given[section])[name] = value
    columns, replaced = given.get("columns") or {}, [name for name in chosen if name in PARAMETERS]
    if not ("cases" in given and replaced and isinstance(columns, Mapping)):
        return {}
    given["columns"], named = unread_columns(columns, replaced)
    return named


def _read_grid(
    given: dict[str, Any],
    book: Book | None,
    starts: Collection[Start],
    faults: Faults,
    notes: list[str],
) -> tuple[Grid, dict[str, list[bool]]]:
    """The grid of whatever is valid, so that its limits can be checked in the same pass, and the
    gaps in its cases.
    """
    fixed: dict[str, Any] = {}
    gaps: dict[str, list[bool]] = {}
    axes = []
    for name, raw in given["parameters"].items():
        with faults.at(f"parameters.{name}"):
            if name == EX_DIVIDEND and len(starts) > 1 and not is_sweep(raw):
                fixed[name] = read_undated(name, raw)  # each case counts a date for itself
                continue
            raw = in_years(raw, starts) if name == EX_DIVIDEND else raw
            if not is_sweep(raw):
                fixed[name] = read_value(PARAMETERS[name], raw)
                continue
            axes.append(Axis(name, read_axis(PARAMETERS[name], raw)))
            if RISK_NEUTRAL in axes[-1].values:
                raise SpecError(f"{RISK_NEUTRAL!r} cannot stand in a list; write the number")
        if Grid({}, tuple(axes)).size > 10**9:
            break  # far past the limit on cells, which is reported; more would only take time
    if book:
        with faults.at():
            mends = mends_beyond_bounds(book.columns)
            cases, gaps = read_cases(
                book.rows, book.carried, book.starts, fixed, book.unread, mends, notes
            )
            axes.append(cases)
    if "sample" in given:
        with faults.at():
            axes.append(read_sample(given["sample"], starts))
            for name in axes[-1].columns.keys() & fixed.keys():
                faults.add(f"{name}: is both fixed in [parameters] and in [sample]; keep one")

    seen: dict[str, str] = {}
    for axis in axes:
        here = {"case": "cases", "sample": "[sample]"}.get(axis.name, "[parameters]")
        for name in axis.columns:
            if seen.setdefault(name, here) != here:
                faults.add(_swept_twice(name, seen[name], here))
    return Grid.of({n: v for n, v in fixed.items() if not isinstance(v, date)}, axes), gaps


def _swept_twice(name: str, first: str, second: str) -> str:
    mend = f", or to sweep it in place of the cases' own, under [columns] write {name} = false"
    return f"{name}: is swept in both {first} and {second}; keep one" + mend * (
        "cases" in (first, second)
    )


def read_call(arguments: Mapping[str, Any], paths_only: bool = False) -> Spec:
    """The spec of one cell, from parameters and settings given side by side.

    `valuation_date` is the day from which an ex-date counts.
    `paths_only` says that no option is to be priced on the paths.
    """
    faults = Faults()
    names = PARAMETER_NAMES | SETTING_NAMES | plain_names("valuation_date")
    given, today = read_keys(arguments, names, faults, ""), date.today()
    start = Start(today)  # until a fault is mended, any day serves
    with faults.at():
        start = Start(read_clock({k: v for k, v in given.items() if v is not None}, today).day)
        if start.day and given.get(EX_DIVIDEND) is None:
            raise SpecError("valuation_date: is for ex_dividend; give that too, or leave it out")
    for name in [name for name in (*PARAMETERS, *SAMPLING) if is_sweep(given.get(name))]:
        faults.add(f"{name}: takes one value here; to sweep it, use run")
        del given[name]
    settings = read_settings({n: v for n, v in given.items() if n in SETTINGS}, faults, "")
    fixed = {}
    for name in [name for name in PARAMETERS if given.get(name) is not None]:
        with faults.at(name):
            raw = in_years(given[name], [start], IN_A_CALL) if name == EX_DIVIDEND else given[name]
            fixed[name] = read_value(PARAMETERS[name], raw)
    grid = Grid.of(fixed, [])
    with faults.at():
        check_limits(grid, settings)
    faults.raise_any()
    doubted = doubts(grid, settings, written_in([given]))
    warnings = (*doubted, *doubtful_defaults(grid, fixed, {}, paths_only))
    return Spec("price", grid, settings, warnings=warnings)
