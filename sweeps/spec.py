"""A validated spec, from a file, a bundled name or a dict."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.resources import files
from numbers import Integral
from pathlib import Path
from typing import Any

from pdifmp_tasks.parameters import CARRY, PARAMETERS, SETTINGS, Settings, Value
from sweeps import documents
from sweeps.case_files import read_case_file
from sweeps.cases import read_cases, without_columns
from sweeps.cluster_spec import ClusterSpec, read_cluster
from sweeps.defaults import doubtful_defaults
from sweeps.errors import Faults, SpecError, shown, suggestion
from sweeps.grid import Axis, Grid
from sweeps.limits import check_limits, doubts
from sweeps.sample import read_sample
from sweeps.values import (
    PARAMETER_NAMES,
    SETTING_NAMES,
    is_sweep,
    plain_names,
    read_axis,
    read_keys,
    read_number,
    read_setting,
    read_text,
    read_value,
)

BUNDLED = Path(str(files("sweeps") / "bundled"))
_SECTIONS = plain_names("name", "store", "parameters", "simulation", "cases", "sample", "cluster")


@dataclass(frozen=True)
class Spec:
    """A sweep that has passed every check. Make one with `load_spec`."""

    name: str
    grid: Grid = field(repr=False)
    settings: Settings
    store: str | None = None
    cluster: ClusterSpec | None = None
    warnings: tuple[str, ...] = field(default=(), compare=False)
    document: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    folder: Path = field(default=Path(), compare=False, repr=False)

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
        return list(_case_rows(value, Path(), []).values())
    if is_sweep(value):
        return list(value)
    with suppress(SpecError):
        return int(value) if isinstance(value, Integral) else float(read_number(value))
    return str(value.item() if hasattr(value, "item") else value)


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def locate(source: str | os.PathLike[str]) -> Path:
    """A file of that name, or else the bundled spec."""
    path = Path(os.path.expanduser(source))
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if str(source) in bundled_names():
        return BUNDLED / f"{source}.toml"
    problem = "is a directory, not a spec" if os.path.isdir(path) else "no such file"
    mend = f"for a bundled spec, {suggestion(str(source), bundled_names())}"
    raise SpecError(f"{problem}; {mend}", source=str(source))


def load_spec(
    source: Spec | Mapping[str, Any] | str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
) -> Spec:
    """Validate a spec: a TOML, YAML or JSON file, a bundled spec's name, or a dict.

    `overrides` replace parameters or settings by name. Raises SpecError, with every fault.
    """
    if isinstance(source, Spec):
        return (
            _build(source.document, overrides, source.name, source.folder, [])
            if overrides
            else source
        )
    if isinstance(source, Mapping):
        return _build(source, overrides or {}, "sweep", Path(), [])
    if not isinstance(source, str | os.PathLike):
        raise SpecError(f"spec: expected a path, a bundled name or a dict, got {shown(source)}")
    path = locate(source)
    notes: list[str] = []
    try:
        text = documents.read_file(path, documents.MAX_SPEC_BYTES, notes)
        document = documents.parse(text, path.suffix)
        documents.check_size(document)
        if not document:
            raise SpecError("is empty; `pdifmp init` writes a spec to start from")
        return _build(document, overrides or {}, path.stem, path.parent, notes)
    except SpecError as error:
        raise SpecError(*error.faults, source=str(source)) from None


def _build(
    document: Any, overrides: Mapping[str, Any], name: str, folder: Path, notes: list[str]
) -> Spec:
    faults = Faults()
    given = read_keys(document, _SECTIONS, faults, "")
    for section, names in (("parameters", PARAMETER_NAMES), ("simulation", SETTING_NAMES)):
        table = given.get(section)
        given[section] = read_keys({} if table is None else table, names, faults, section)
    _override(given, overrides, folder, faults)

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
    settings = _read_settings(given["simulation"], faults)
    grid, gaps = _read_grid(given, folder, faults, notes)
    with faults.at():
        check_limits(grid, settings)
    faults.raise_any()
    named = {*given["parameters"], *(column for axis in grid.axes for column in axis.columns)}
    warnings = (*notes, *doubts(grid, settings), *doubtful_defaults(grid, named, gaps))
    return Spec(name, grid, settings, store, cluster, warnings, given, folder)


def _override(
    given: dict[str, Any], overrides: Mapping[str, Any], folder: Path, faults: Faults
) -> None:
    names = PARAMETER_NAMES | SETTING_NAMES | plain_names("name")
    chosen = read_keys(overrides, names, faults, "set")
    for name, value in chosen.items():
        section = "parameters" if name in PARAMETERS else "simulation"
        (given if name == "name" else given[section])[name] = value
    if "cases" in given and chosen.keys() & PARAMETERS.keys():
        with suppress(SpecError):  # reading the grid reports it
            rows = _case_rows(given["cases"], folder, [])
            given["cases"] = without_columns(rows, chosen.keys()) or given["cases"]


def _read_settings(
    given: Mapping[str, Any], faults: Faults, where: str = "simulation."
) -> Settings:
    values: dict[str, Any] = {name: setting.default for name, setting in SETTINGS.items()}
    for name, raw in given.items():
        with faults.at(where + name):
            values[name] = read_setting(name, raw)
    return Settings(**values)


def _read_grid(
    given: dict[str, Any], folder: Path, faults: Faults, notes: list[str]
) -> tuple[Grid, dict[str, list[bool]]]:
    """The grid of whatever is valid, so that its limits can be checked in the same pass, and the
    gaps in its cases.
    """
    fixed: dict[str, Value] = {}
    gaps: dict[str, list[bool]] = {}
    axes = []
    for name, raw in given["parameters"].items():
        with faults.at(f"parameters.{name}"):
            if not is_sweep(raw):
                fixed[name] = read_value(PARAMETERS[name], raw)
                continue
            axes.append(Axis(name, read_axis(PARAMETERS[name], raw)))
            if CARRY in axes[-1].values:
                raise SpecError(f"{CARRY!r} cannot stand in a list; write the number")
        if Grid({}, tuple(axes)).size > 10**9:
            break  # far past the limit on cells, which is reported; more would only take time
    if "cases" in given:
        with faults.at():
            cases, gaps = read_cases(_case_rows(given["cases"], folder, notes), fixed, notes)
            axes.append(cases)
    if "sample" in given:
        with faults.at():
            axes.append(read_sample(given["sample"]))
            for name in axes[-1].columns.keys() & fixed.keys():
                faults.add(f"{name}: is both fixed in [parameters] and in [sample]; keep one")

    seen: dict[str, str] = {}
    for axis in axes:
        here = {"case": "cases", "sample": "[sample]"}.get(axis.name, "[parameters]")
        for name in axis.columns:
            if seen.setdefault(name, here) != here:
                faults.add(f"{name}: is swept in both {seen[name]} and {here}; keep one")
    return Grid.of(fixed, axes), gaps


def _case_rows(raw: Any, folder: Path, notes: list[str]) -> Mapping[str, Any]:
    if isinstance(raw, str | os.PathLike):
        return read_case_file(folder / os.path.expanduser(str(raw).strip()), notes)
    if hasattr(raw, "iterrows"):  # a pandas DataFrame, whose gaps are NaN
        raw = [row.dropna().to_dict() for _, row in raw.astype(object).iterrows()]
    if isinstance(raw, Mapping) or not is_sweep(raw):
        raise SpecError('cases: expected [[cases]] tables or a file, as in cases = "book.csv"')
    return {f"case {n}": row for n, row in enumerate(raw, 1)}


def read_call(arguments: Mapping[str, Any], paths_only: bool = False) -> Spec:
    """The spec of one cell, from parameters and settings given side by side.

    `paths_only` says that no option is to be priced on the paths.
    """
    faults = Faults()
    given = read_keys(arguments, PARAMETER_NAMES | SETTING_NAMES, faults, "")
    settings = _read_settings({n: v for n, v in given.items() if n in SETTINGS}, faults, "")
    fixed = {}
    for name in [name for name in PARAMETERS if given.get(name) is not None]:
        with faults.at(name):
            if is_sweep(given[name]):
                raise SpecError("takes one value here; to sweep it, use run")
            fixed[name] = read_value(PARAMETERS[name], given[name])
    grid = Grid.of(fixed, [])
    with faults.at():
        check_limits(grid, settings)
    faults.raise_any()
    warnings = (*doubts(grid, settings), *doubtful_defaults(grid, fixed, {}, paths_only))
    return Spec("price", grid, settings, warnings=warnings)
