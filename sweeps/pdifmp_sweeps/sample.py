"""A [sample]: space-filling points over ranges, as one dimension."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pdifmp_sweeps.errors import Faults, SpecError, shown
from pdifmp_sweeps.ex_dates import EX_DIVIDEND, Start, in_years
from pdifmp_sweeps.grid import Axis
from pdifmp_sweeps.values import (
    MAX_AXIS,
    PARAMETER_NAMES,
    fold,
    is_sweep,
    plain_names,
    read_flag,
    read_keys,
    read_value,
)
from pdifmp_tasks.parameters import PARAMETERS, SETTINGS, Parameter, Value

_DESIGN = Parameter("design", "", "sobol", "", choices=("sobol", "lhs"))
_POINTS = Parameter("points", "", 256, "", bounds=(2, MAX_AXIS), integer=True)
_KEYS = (
    PARAMETER_NAMES
    | plain_names("design", "points", "seed", "indices")
    | {"method": "design", "n": "points", "num": "points"}
)


def read_sample(table: Any, starts: Collection[Start]) -> Axis:
    """With `indices`, each point brings the d + 2 cells of Saltelli's design, side by side:
    a point A, a point B, and for each parameter A with that parameter taken from B.

    A range of ex-dates counts from `starts`.
    """
    faults = Faults()
    given = read_keys(table, _KEYS, faults, "sample")
    if fold(str(given.get("design"))) == "latinhypercube":
        given["design"] = "lhs"
    chosen: dict[str, Any] = {}
    for option in (_DESIGN, _POINTS, SETTINGS["seed"]):
        with faults.at(f"sample.{option.name}"):
            chosen[option.name] = read_value(option, given.get(option.name, option.default))
    with faults.at("sample.indices"):
        chosen["indices"] = _has_indices(given)
    ranges = {}
    for name in PARAMETERS:
        if name in given:
            with faults.at(f"sample.{name}"):
                raw = in_years(given[name], starts) if name == EX_DIVIDEND else given[name]
                ranges[name] = _read_interval(PARAMETERS[name], raw)
    if not PARAMETERS.keys() & given.keys():
        faults.add("sample: give at least one range, such as s0 = [32, 48]")
    faults.raise_any()

    points, d = chosen["points"], len(ranges)
    if chosen["design"] == "sobol" and points & (points - 1):
        nearest = 1 << points.bit_length()
        raise SpecError(
            f"sample.points: Sobol points are balanced only in powers of two; use {nearest // 2} "
            f'or {nearest}, or design = "lhs"'
        )
    if chosen["indices"] and (cells := points * _saltelli_cells(d)) > MAX_AXIS:
        raise SpecError(
            f"sample.points: with {d} parameters that is {cells:,} cells and the limit "
            f"is {MAX_AXIS:,}; use fewer, or indices = false"
        )
    unit = _unit_points(d, **chosen)
    columns = {n: _scale(PARAMETERS[n], unit[:, k], *ranges[n]) for k, n in enumerate(ranges)}
    return Axis("sample", tuple(range(len(unit))), columns)


def with_points_of(axis: Axis, table: Any) -> Any:
    """The [sample] of a whole axis, from one that may have asked only for its first points."""
    if not isinstance(table, Mapping):
        return table
    given = read_keys(table, _KEYS, Faults(), "sample")
    cells_of_a_point = _saltelli_cells(len(axis.table)) if _has_indices(given) else 1
    return given | {"points": len(axis.values) // cells_of_a_point}


def _has_indices(given: Mapping[str, Any]) -> bool:
    return read_flag(given.get("indices", True))


def _saltelli_cells(d: int) -> int:
    return d + 2


def _read_interval(parameter: Parameter, raw: Any) -> tuple[float, float, bool]:
    log = False
    if isinstance(raw, Mapping):
        faults = Faults()
        given = read_keys(raw, plain_names("start", "stop", "log"), faults, "range")
        faults.raise_any()
        raw, log = [given.get("start"), given.get("stop")], read_flag(given.get("log", False))
    ends = [read_value(parameter, end) for end in raw] if is_sweep(raw) else []
    if len(ends) != 2 or isinstance(ends[0], str) or isinstance(ends[1], str):
        raise SpecError(f"expected two numbers, [low, high], got {shown(raw)}")
    if not ends[0] < ends[1] or (log and ends[0] <= 0):
        raise SpecError("the low end must be below the high one, and above 0 if log = true")
    return ends[0], ends[1], log


def _unit_points(d: int, design: str, points: int, seed: int, indices: bool) -> Any:
    from scipy.stats import qmc

    engine = qmc.Sobol if design == "sobol" else qmc.LatinHypercube
    drawn = engine(2 * d, rng=np.random.default_rng(seed)).random(points)
    a, b = drawn[:, None, :d], drawn[:, None, d:]
    if not indices:
        return a[:, 0]
    return np.concatenate([a, b, np.where(np.eye(d, dtype=bool), b, a)], axis=1).reshape(-1, d)


def _scale(
    parameter: Parameter, unit: Any, low: float, high: float, log: bool
) -> tuple[Value, ...]:
    high += parameter.integer  # so that the last whole number gets its share
    values = low * (high / low) ** unit if log else low + (high - low) * unit
    if parameter.integer:
        return tuple(values.astype(int).tolist())
    return tuple(float(f"{value:.10g}") for value in values)  # the same on every platform
