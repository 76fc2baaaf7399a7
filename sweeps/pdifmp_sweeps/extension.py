"""The smallest grid that holds a stored grid and a new one, and where each lies in it."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from pdifmp_sweeps.books.words import todays_names
from pdifmp_sweeps.errors import Faults
from pdifmp_sweeps.grid import SAMPLING, TABLES, Axis, Grid, Indices
from pdifmp_sweeps.values import as_meant, in_order, label
from pdifmp_tasks.cells import risk_neutral_drift
from pdifmp_tasks.parameters import PARAMETERS, RISK_NEUTRAL, Settings, Value


def side_by_side(
    stored: Grid, then: Settings, wanted: Grid, now: Settings
) -> tuple[Grid, Grid, Faults]:
    """The two grids as `union` takes them, and the settings in which they cannot agree.

    Where only one sweeps `paths` or `seed`, the other gets an axis of its one value. That leaves
    the numbers of its cells as they are.
    """
    swept, faults = {*stored.dims, *wanted.dims}, Faults()
    for name, was, given in zip(Settings._fields, then, now, strict=True):
        if name not in swept and was != given:
            both = f" (to keep both, write {name} = [{was}, {given}])" * (name in SAMPLING)
            was, given = ("not set" if value is None else value for value in (was, given))
            faults.add(f"{name} is {was} in the store and {given} now{both}")

    def widened(grid: Grid, settings: Settings) -> Grid:
        lacking = [name for name in SAMPLING if name in swept and name not in grid.dims]
        return Grid.of(
            grid.fixed, [*grid.axes, *(Axis(n, (getattr(settings, n),)) for n in lacking)]
        )

    return widened(stored, then), widened(wanted, now), faults


def union(stored: Grid, wanted: Grid) -> Grid:
    """Raises SpecError, naming each difference, if the two cannot share a store."""
    stored = with_todays_names(without_residue(stored))
    stored, wanted = _spell_out_drift(stored, wanted), _spell_out_drift(wanted, stored)
    faults, axes = Faults(), []
    for table in TABLES:
        old, new = stored.axis(table), wanted.axis(table)
        if old and new:
            axes.append(_join_tables(old, new, stored, wanted, faults))
        elif old or new:
            has, lacks = ("store", "spec") if old else ("spec", "store")
            faults.add(f"the {has} has a {table} dimension and the {lacks} has none")
    faults.raise_any()

    in_tables = {name for axis in axes for name in axis.columns}
    for name in PARAMETERS.keys() - in_tables:
        was, now = stored.values_of(name), wanted.values_of(name)
        if name in stored.fixed and name in wanted.fixed:
            if was != now:
                faults.add(
                    f"{name} is {label(was[0])} in the store and {label(now[0])} in the spec "
                    f"(to keep both, write {name} as a list)"
                )
        elif RISK_NEUTRAL in was + now:
            faults.add(
                f"mu0 follows {RISK_NEUTRAL} in one of the store and the spec, and not in the other"
            )
        else:
            axes.append(Axis(name, in_order(was + now)))
    for name in set(SAMPLING) & set(stored.dims):
        axes.append(Axis(name, in_order(stored.values_of(name) + wanted.values_of(name))))
    faults.found.sort()
    faults.raise_any()
    return Grid.of(stored.fixed, axes)


def cases_of(grid: Grid) -> set[Value]:
    """Their labels, by which a store knows them."""
    cases = grid.axis("case")
    return set(cases.values if cases else ())


def positions(part: Grid, whole: Grid) -> Indices:
    """The number in `whole` of each cell of `part`."""
    part = _spell_out_drift(without_residue(part), whole)
    flat = np.zeros((), np.int64)
    for axis in whole.axes:
        place = {value: n for n, value in enumerate(axis.values)}
        own = part.axis(axis.name)
        values = own.values if own else part.values_of(axis.name)
        flat = flat[..., None] * len(axis.values) + np.array([place[value] for value in values])
    return flat.ravel()


def without_residue(grid: Grid) -> Grid:
    """The first release stored the 6.9e-18 of np.arange for 0. Where 0 is there too, both stay."""

    def tidied(name: str, values: tuple[Value, ...]) -> tuple[Value, ...]:
        if name not in PARAMETERS:
            return values
        count = Counter(meant := as_meant(values))
        return tuple(v if count[m] > 1 else m for v, m in zip(values, meant, strict=True))

    axes = tuple(replace(axis, values=tidied(axis.name, axis.values)) for axis in grid.axes)
    return Grid({name: tidied(name, (value,))[0] for name, value in grid.fixed.items()}, axes)


def with_todays_names(grid: Grid) -> Grid:
    """A stored grid may carry a column under a name that has since become a parameter's."""
    names = todays_names(grid.carried)
    axes = (
        replace(axis, carried={names.get(name, name): c for name, c in axis.carried.items()})
        for axis in grid.axes
    )
    return replace(grid, axes=tuple(axes))


def _spell_out_drift(grid: Grid, other: Grid) -> Grid:
    """Replace the default of mu0 by its number, if it has just one and `other` uses numbers."""
    fixed = grid.fixed
    if (
        fixed.get("mu0") == RISK_NEUTRAL not in other.values_of("mu0")
        and {"rate", "dividend"} <= fixed.keys()
    ):
        return replace(
            grid,
            fixed={**fixed, "mu0": float(risk_neutral_drift(fixed["rate"], fixed["dividend"]))},
        )
    return grid


def _join_tables(old: Axis, new: Axis, stored: Grid, wanted: Grid, faults: Faults) -> Axis:
    """The stored rows, then the new ones. A label must mean the same in both."""
    labels = tuple(dict.fromkeys(old.values + new.values))
    table = {}
    for name in PARAMETERS:
        if name not in old.table and name not in new.table:
            continue
        if any(grid.dim_of(name) not in (None, old.name) for grid in (stored, wanted)):
            faults.add(f"{name} moves along {old.name} in only one of the store and the spec")
            continue
        was, now = _by_label(old, stored, name), _by_label(new, wanted, name)
        for key in [key for key in was if was[key] != now.get(key, was[key])][:3]:
            faults.add(
                f"{old.name} {key!r} has {name} {label(was[key])} in the store "
                f"and {label(now[key])} in the spec"
            )
        both = now | was
        table[name] = tuple(both[key] for key in labels)
    return Axis(old.name, labels, table, _join_carried(old, new, labels))


def _join_carried(old: Axis, new: Axis, labels: tuple[Value, ...]) -> dict[str, tuple[Any, ...]]:
    """They affect no price, so the spec's replace the store's."""
    joined = {}
    for name in {**old.carried, **new.carried}:
        both: dict[Value, Any] = {}
        for axis in (axis for axis in (old, new) if name in axis.carried):
            both |= zip(axis.values, axis.carried[name], strict=True)
        is_text = any(isinstance(value, str) for value in both.values())
        column = [both.get(key) for key in labels]
        joined[name] = (
            tuple("" if v is None else label(v) for v in column) if is_text else tuple(column)
        )
    return joined


def _by_label(axis: Axis, grid: Grid, name: str) -> dict[Value, Value]:
    column = axis.table.get(name) or grid.values_of(name) * len(axis.values)
    return dict(zip(axis.values, column, strict=True))
