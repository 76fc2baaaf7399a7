"""New results for cells that are finished already, kept aside until the next generation.

A cell is spread over a tile of each variable, so it cannot be overwritten atomically. Its
replacement goes whole into one object instead, which readers lay over the tiles. The next
generation takes the replacements in, and the `zarr.json` that begins it makes them obsolete.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdifmp_storage.layout.generations import pack, unpack
from pdifmp_storage.layout.keys import PRIVATE
from pdifmp_storage.layout.schema import TILE_CELLS, Layout
from pdifmp_storage.media.medium import Medium
from pdifmp_sweeps.grid import Indices
from pdifmp_tasks.results import VARIABLES, Results, pending

_PREFIX = f"{PRIVATE}/refreshed-"


class Batch(NamedTuple):
    """Cell indices[n] has the result rows[which[n]]."""

    indices: Indices
    rows: Results
    which: Indices


class Replacements:
    """Those of one generation. A writer adds only to a generation that had none when it began."""

    def __init__(self, medium: Medium, layout: Layout) -> None:
        self._medium, self._prefix = medium, f"{_PREFIX}{layout.seal}-"
        self._number = 0
        self._open: Batch | None = None  # grows to the size of a tile, so that objects are few

    def keys(self) -> list[str]:
        return [key for key in self._all() if key.startswith(self._prefix)]

    def __iter__(self) -> Iterator[Batch]:
        """A damaged object is passed over: its cells still have their earlier results."""
        for key in self.keys():
            if batch := _decode(self._medium.get(key)):
                yield batch

    def add(self, batch: Batch) -> None:
        if earlier := self._open:
            batch = Batch(
                np.concatenate([earlier.indices, batch.indices]),
                np.concatenate([earlier.rows, batch.rows]),
                np.concatenate([earlier.which, batch.which + len(earlier.rows)]),
            )
        self._medium.put({f"{self._prefix}{self._number}.json.gz": _encode(batch)})
        self._open = batch
        if len(batch.indices) >= TILE_CELLS:
            self._open, self._number = None, self._number + 1

    def remove_others(self) -> None:
        self._medium.delete(key for key in self._all() if not key.startswith(self._prefix))

    def _all(self) -> list[str]:
        keys = (f"{PRIVATE}/{name}" for name in sorted(self._medium.names(PRIVATE)))
        return [key for key in keys if key.startswith(_PREFIX)]


def _encode(batch: Batch) -> bytes:
    columns = {variable.name: batch.rows[variable.name].tolist() for variable in VARIABLES}
    return pack({"indices": batch.indices.tolist(), "which": batch.which.tolist(), "rows": columns})


def _decode(content: bytes | None) -> Batch | None:
    if not (saved := unpack(content)):
        return None
    rows = pending(len(saved["rows"]["status"]))
    for variable in VARIABLES:
        rows[variable.name] = saved["rows"].get(variable.name, variable.fill)
    return Batch(np.array(saved["indices"]), rows, np.array(saved["which"]))
