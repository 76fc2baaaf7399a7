"""Go through a generation's results, keeping what is whole and noting what is not."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdifmp_storage.attributes import releases
from pdifmp_storage.layout.generations import Generation
from pdifmp_storage.layout.replacements import Replacements
from pdifmp_storage.layout.tiles import Tiles, stored_coordinates
from pdifmp_storage.media.medium import Medium
from pdifmp_tasks.results import RESULT, Results


@dataclass
class Damage:
    broken: list[str] = field(default_factory=list)  # keys
    lost: int = 0  # cells that claim to be finished, and are not whole

    def __bool__(self) -> bool:
        return bool(self.broken or self.lost)

    def __str__(self) -> str:
        signs = []
        if self.broken:
            others = f" and {len(self.broken) - 1:,} more" if self.broken[1:] else ""
            signs.append(f"{self.broken[0]}{others} cannot be read")
        if self.lost:
            cells = "cell is" if self.lost == 1 else "cells are"
            signs.append(f"{self.lost:,} finished {cells} not whole")
        return ", and ".join(signs)

    def notice(self, url: str) -> str:
        return (
            f"{url} is damaged, or is a mixed copy: {self}. "
            "Cells that are not whole count as pending; repeat the run to repair the store."
        )


def whole_cells(
    medium: Medium, generation: Generation, names: list[str]
) -> tuple[dict[str, NDArray[Any]], Damage]:
    """Some variables of every cell, in C order, with the latest results of a refresh."""
    attributes, layout, unreadable = generation
    assert layout
    size, tiles = layout.grid.size, Tiles(medium, layout)
    columns = {name: np.empty((size, *RESULT[name].shape), RESULT[name].base) for name in names}
    for span, rows in read_tiles(tiles, attributes):
        for name, column in columns.items():
            column[span] = rows[name]
    if releases.is_mixed(attributes):  # any other store is read without listing a folder
        for indices, rows, which in Replacements(medium, layout):
            for name, column in columns.items():
                column[indices] = rows[name][which]
    # We take the coordinates from the manifest, but plain xarray needs them.
    unread = [name for name, found in stored_coordinates(medium, layout).items() if found is None]
    broken = [*unreadable, *sorted(tiles.broken), *map(layout.coordinate_key, unread)]
    return columns, Damage(broken, sum(tiles.lost.values()))


def read_tiles(tiles: Tiles, attributes: Mapping[str, Any]) -> Iterator[tuple[slice, Results]]:
    for tile in range(len(tiles)):
        rows = tiles.read(tile)
        rows["numerics"] = releases.cell_numerics(rows["numerics"], rows["status"], attributes)
        yield tiles.span(tile), rows
