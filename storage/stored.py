"""What a location holds already, and whether a spec may be run into it. Nothing here writes."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import is_final
from pdifmp_tasks.version import NUMERICS_VERSION
from storage.errors import StoreError
from storage.medium import Medium
from storage.schema import PRIVATE, ROOT, Layout, check_format, grid_key, root_attributes
from storage.tiles import Tiles
from sweeps.errors import Faults
from sweeps.extension import positions, union
from sweeps.grid import Grid, Indices
from sweeps.limits import check_cell_count
from sweeps.spec import Spec


@dataclass(frozen=True)
class Survey:
    """A spec set against a store."""

    attributes: dict[str, Any]  # of the results that are kept; empty for a fresh start
    old: Layout | None  # likewise
    new: Layout  # the same object as `old` if the grid needs no change
    wanted: Indices  # the spec's cells in `new`
    status: NDArray[np.int8]  # of every cell of `new`

    @property
    def to_do(self) -> Indices:
        return np.sort(self.wanted[~is_final(self.status[self.wanted])])


def check_ours(medium: Medium) -> None:
    """Refuse a location that holds anything but a store of ours, finished or not."""
    medium.check_writable()
    names = medium.names()
    if names and PRIVATE not in names:
        raise StoreError(
            f"{medium.url} exists and was not made by pdifmp run, so it is left alone, even with "
            "--overwrite; choose another path with --store"
        )


def survey(medium: Medium, spec: Spec, overwrite: bool) -> Survey:
    check_ours(medium)
    attributes = _read_attributes(medium, overwrite)
    generation = int(attributes.get("generation", -1))
    if overwrite or not attributes:
        size = spec.grid.size
        return Survey(
            {}, None, Layout(spec.grid, generation + 1), np.arange(size), np.zeros(size, np.int8)
        )

    old = Layout(_read_grid(medium, generation), generation)
    faults = Faults()
    for name, stored, wanted in _settings_side_by_side(attributes, spec.settings):
        if stored != wanted:
            faults.add(f"{name} is {stored} in the store and {wanted} now")
    with faults.at():
        grid = union(old.grid, spec.grid)
        check_cell_count(grid)
    if faults.found:
        raise StoreError(
            f"{medium.url} holds a different sweep, and is untouched:\n  - "
            + "\n  - ".join(faults.found)
            + "\nChoose another path with --store, or replace it with --overwrite."
        )
    new = old if grid.axes == old.grid.axes else Layout(grid, generation + 1)
    status = np.zeros(grid.size, np.int8)
    status[positions(old.grid, new.grid)] = Tiles(medium, old).status()
    return Survey(attributes, old, new, positions(spec.grid, new.grid), status)


def _read_attributes(medium: Medium, overwrite: bool) -> dict[str, Any]:
    root = medium.get(ROOT)
    if root is None:
        if not overwrite and any(name != ROOT for name in medium.names("status")):
            raise StoreError(
                f"{medium.url} has results but no {ROOT}; restore it, or use --overwrite"
            )
        return {}
    try:
        attributes = root_attributes(root, medium.url)
    except StoreError:
        if overwrite:
            return {}
        raise
    check_format(attributes, medium.url)
    return attributes


def _read_grid(medium: Medium, generation: int) -> Grid:
    key = grid_key(generation)
    try:
        return Grid.from_json(json.loads(medium.get(key) or b""))
    except (ValueError, KeyError, TypeError):
        raise StoreError(f"{medium.url}/{key} is damaged; restore it, or use --overwrite") from None


def _settings_side_by_side(
    attributes: dict[str, Any], settings: Settings
) -> list[tuple[str, Any, Any]]:
    wanted = settings._asdict() | {"numerics_version": NUMERICS_VERSION}
    return [
        (name, attributes.get(name, "not set"), "not set" if value is None else value)
        for name, value in wanted.items()
    ]
