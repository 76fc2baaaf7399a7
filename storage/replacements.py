"""New results for cells that are finished already, kept aside until the next generation.

A cell is spread over a chunk of each variable, so it cannot be overwritten atomically. Its
replacement goes whole into one object instead, which readers lay over the chunks. The next
generation takes the replacements in, and the `zarr.json` that begins it makes them obsolete.
"""

import gzip
import json
import re
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.results import VARIABLES, Results, pending
from storage.medium import PARTIAL, Medium
from storage.schema import PRIVATE, TILE_CELLS
from sweeps.grid import Indices

_NAME = re.compile(r"refreshed-(\d+)-\d+\.json\.gz")


class Batch(NamedTuple):
    """Cell indices[n] has the result rows[which[n]]."""

    indices: Indices
    rows: Results
    which: Indices


class Replacements:
    """Those of one generation. A writer adds only to a generation that had none when it began."""

    def __init__(self, medium: Medium, generation: int) -> None:
        self._medium, self._generation = medium, generation
        self._number = 0
        self._open: Batch | None = None  # grows to the size of a tile, so that objects are few

    def keys(self) -> list[str]:
        own = [key for key, generation in self._all() if generation == self._generation]
        return [key for key in own if not key.endswith(PARTIAL)]

    def __iter__(self) -> Iterator[Batch]:
        """A damaged object is passed over: its cells still have their earlier results."""
        for key in self.keys():
            if batch := _decode(self._medium.get(key) or b""):
                yield batch

    def add(self, batch: Batch) -> None:
        if earlier := self._open:
            batch = Batch(
                np.concatenate([earlier.indices, batch.indices]),
                np.concatenate([earlier.rows, batch.rows]),
                np.concatenate([earlier.which, batch.which + len(earlier.rows)]),
            )
        key = f"{PRIVATE}/refreshed-{self._generation}-{self._number}.json.gz"
        self._medium.put({key: _encode(batch)})
        self._open = batch
        if len(batch.indices) >= TILE_CELLS:
            self._open, self._number = None, self._number + 1

    def remove_others(self) -> None:
        """Those of other generations, and any that a kill left half written."""
        self._medium.delete(sorted({key for key, _ in self._all()} - set(self.keys())))

    def _all(self) -> list[tuple[str, int]]:
        """The key and the generation of each."""
        matches = map(_NAME.match, sorted(self._medium.names(PRIVATE)))
        return [(f"{PRIVATE}/{match.string}", int(match[1])) for match in matches if match]


def _encode(batch: Batch) -> bytes:
    """Python's JSON keeps every bit of a number, and gzip adds a checksum."""
    columns = {variable.name: batch.rows[variable.name].tolist() for variable in VARIABLES}
    saved = {"indices": batch.indices.tolist(), "which": batch.which.tolist(), "rows": columns}
    return gzip.compress(json.dumps(saved).encode(), 1)


def _decode(content: bytes) -> Batch | None:
    try:
        saved = json.loads(gzip.decompress(content))
    except (OSError, EOFError, ValueError, zlib.error):
        return None
    rows = pending(len(saved["rows"]["status"]))
    for variable in VARIABLES:
        rows[variable.name] = saved["rows"].get(variable.name, variable.fill)
    return Batch(np.array(saved["indices"]), rows, np.array(saved["which"]))
