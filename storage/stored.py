"""What a location holds already, and whether a spec may be run into it. Nothing here writes."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import is_final
from pdifmp_tasks.version import NUMERICS_VERSION
from storage import flaws, releases
from storage.errors import StoreError
from storage.medium import Medium
from storage.replacements import Replacements
from storage.schema import PRIVATE, ROOT, Layout, check_format, grid_key, root_attributes
from storage.tiles import Tiles
from sweeps.errors import Faults, SpecError
from sweeps.extension import positions, union
from sweeps.grid import Grid, Indices
from sweeps.limits import check_cell_count
from sweeps.spec import Spec


@dataclass(frozen=True)
class Survey:
    """A spec set against a store."""

    attributes: dict[str, Any]  # of the results that are kept; empty for a fresh start
    old: Layout | None  # likewise
    new: Layout  # the same object as `old` if the store needs no new generation
    wanted: Indices  # the spec's cells in `new`
    status: NDArray[np.int8]  # of every cell of `new`
    numerics: NDArray[np.float64]  # likewise; NaN where it is not finished
    refresh: bool

    @property
    def is_older(self) -> NDArray[np.bool_]:
        return self.numerics < NUMERICS_VERSION

    @property
    def to_do(self) -> Indices:
        due = ~is_final(self.status) | (self.refresh & self.is_older)
        return np.sort(self.wanted[due[self.wanted]])

    def notices(self, convention: str, foreseen: bool = False) -> list[str]:
        """On the cells of older numerics; if `foreseen`, on those that `to_do` will leave."""
        grid, numerics = self.new.grid, self.numerics.copy()
        if foreseen:
            numerics[self.to_do] = NUMERICS_VERSION
        methods = np.reshape(grid.values_of("method"), grid.encoded["method"].shape)
        found = []
        if self.refresh and (others := np.delete(self.is_older, self.wanted).sum()):
            found.append(
                f"outside this spec, the store holds {others:,} more "
                f"{'cell' if others == 1 else 'cells'} of older numerics; "
                "to refresh the whole store, widen the spec"
            )
        if faulty := flaws.notice(numerics.reshape(grid.shape), methods, convention):
            found.append(faulty)
        return found


def check_ours(medium: Medium) -> None:
    """Refuse a location that holds anything but a store of ours, finished or not."""
    medium.check_writable()
    names = medium.names()
    if names and PRIVATE not in names:
        raise StoreError(
            f"{medium.url} exists and was not made by pdifmp run, so it is left alone, even with "
            "--overwrite; choose another path with --store"
        )


def survey(medium: Medium, spec: Spec, overwrite: bool, refresh: bool = False) -> Survey:
    if overwrite and refresh:
        raise SpecError("overwrite discards the store's results and refresh keeps them; give one")
    check_ours(medium)
    attributes = _read_attributes(medium, overwrite)
    generation = int(attributes.get("generation", -1))
    if overwrite or not attributes:
        size, first = spec.grid.size, Layout(spec.grid, generation + 1)
        return Survey({}, None, first, np.arange(size), *_unfinished(size), refresh)

    releases.check_not_newer(attributes, medium.url)
    old = Layout(_read_grid(medium, generation), generation, releases.added_since(attributes))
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
    status, numerics = _unfinished(grid.size)
    moved = positions(old.grid, grid)
    status[moved], numerics[moved] = _read_cells(medium, old, attributes)
    found = Survey(attributes, old, old, positions(spec.grid, grid), status, numerics, refresh)
    migrating = releases.is_outdated(attributes) and len(found.to_do)
    if migrating or grid.axes != old.grid.axes or Replacements(medium, generation).keys():
        return replace(found, new=Layout(grid, generation + 1))
    return found


def _unfinished(size: int) -> tuple[NDArray[np.int8], NDArray[np.float64]]:
    return np.zeros(size, np.int8), np.full(size, np.nan)


def _read_cells(
    medium: Medium, layout: Layout, attributes: dict[str, Any]
) -> tuple[NDArray[np.int8], NDArray[np.float64]]:
    """The status and the numerics of each."""
    tiles = Tiles(medium, layout)
    status = tiles.status()
    numerics = releases.cell_numerics(tiles.numerics(), status, attributes)
    for indices, rows, which in Replacements(medium, layout.generation):
        status[indices], numerics[indices] = rows["status"][which], rows["numerics"][which]
    return status, numerics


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
    return [
        (name, attributes.get(name, "not set"), "not set" if value is None else value)
        for name, value in settings._asdict().items()
    ]
