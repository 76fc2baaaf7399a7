"""Read and write the results of one generation, a tile at a time."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from numcodecs import VLenUTF8
from numpy.typing import NDArray

from pdifmp_storage.layout import checks, seal
from pdifmp_storage.layout.keys import CHECKS
from pdifmp_storage.layout.schema import Layout, to_bytes
from pdifmp_storage.media.medium import Medium
from pdifmp_sweeps.grid import Indices
from pdifmp_tasks.results import Results, Status, is_final, pending

_KEPT = 8  # tiles in memory; a sweep moves through the store in order
_LAST = ("price", "status")


class Tiles:
    def __init__(self, medium: Medium, layout: Layout) -> None:
        self.layout, self._medium = layout, medium
        self.broken: set[str] = set()
        """The keys of the objects that could not be read."""
        self.lost: dict[int, int] = {}
        """For each tile read, how many cells claim to be finished and are not whole."""
        self._names = [variable.name for variable in layout.variables]
        self._kept: dict[int, Results] = {}

    def __len__(self) -> int:
        return len(self.layout.tile_starts) - 1

    def span(self, tile: int) -> slice:
        return slice(*self.layout.tile_starts[tile : tile + 2].tolist())

    def read(self, tile: int) -> Results:
        """The tile's whole cells. Any other is pending."""
        return self._read(tile)[1]

    def write(self, indices: Indices, rows: Results, which: Indices) -> None:
        """Durably give cell indices[n], which has no finished result, rows[which[n]]."""
        starts, order = self.layout.tile_starts, np.argsort(indices, kind="stable")
        cuts = np.searchsorted(indices[order], starts)
        for tile in np.flatnonzero(np.diff(cuts)).tolist():
            part, kept = order[cuts[tile] : cuts[tile + 1]], self._kept.pop(tile, None)
            before, after = self._read(tile) if kept is None else (kept, kept.copy())
            after[indices[part] - starts[tile]] = rows[which[part]]
            self._put(tile, before, after)
            self._kept[tile] = after
            if len(self._kept) > _KEPT:
                del self._kept[next(iter(self._kept))]

    def _put(self, tile: int, before: Results, after: Results) -> None:
        changed = [name for name in self._names if not _same(before[name], after[name])]
        first = {name: after[name] for name in changed if name not in _LAST}
        first[CHECKS] = checks.checksums(after, self._names)
        stages = (first, *({name: after[name]} for name in _LAST if name in changed))
        self._medium.put(
            *(
                {self._key(tile, name): self._encode(name, values) for name, values in s.items()}
                for s in stages
            )
        )

    def _read(self, tile: int) -> tuple[Results, Results]:
        """What the store holds, and the same without what is not whole."""
        span = self.span(tile)
        rows, sums = pending(span.stop - span.start), np.zeros(span.stop - span.start, "<u4")
        columns = {name: rows[name] for name in self._names}
        if self.layout.seal:
            columns[CHECKS] = sums
        # Status is written last, so whatever it calls finished now is whole in all read next.
        self._fill(tile, {"status": columns.pop("status")})
        self._fill(tile, columns)
        if self.layout.seal:
            whole = checks.checksums(rows, self._names) == sums
        else:
            cells = self.layout.grid.cells(np.arange(span.start, span.stop))
            whole = checks.is_whole_in_format_1(rows, cells)
        self.lost[tile] = int((is_final(rows["status"]) & ~whole).sum())

        shown = rows.copy()
        shown[~whole | (rows["status"] == Status.PENDING)] = pending(())
        return rows, shown

    def _fill(self, tile: int, columns: dict[str, NDArray[Any]]) -> None:
        keys = [self._key(tile, name) for name in columns]
        contents = self._medium.get_all(keys)
        for key, content, column in zip(keys, contents, columns.values(), strict=True):
            if content is not None and not self._decode(content, column):
                self.broken.add(key)

    def _key(self, tile: int, name: str) -> str:
        return self.layout.key_of(name, self.layout.tile_position(tile))

    def _decode(self, content: bytes, into: NDArray[Any]) -> bool:
        with suppress(ValueError):
            content = seal.unwrap(self.layout.seal, content)
            if into.dtype == object:
                values = VLenUTF8().decode(content)
            else:
                values = np.frombuffer(content, into.dtype.newbyteorder("<"))
            into[...] = values.reshape(self._full_length, *into.shape[1:])[: len(into)]
            return True
        return False

    def _encode(self, name: str, values: NDArray[Any]) -> bytes:
        """A tile at the array's edge has the full size too."""
        fill = 0 if name == CHECKS else pending(())[name]
        padded = np.full((self._full_length, *values.shape[1:]), fill, values.dtype)
        padded[: len(values)] = values
        return seal.wrap(self.layout.seal, to_bytes(padded))

    @property
    def _full_length(self) -> int:
        return math.prod(self.layout.tile_shape)


def stored_coordinates(medium: Medium, layout: Layout) -> dict[str, bytes | None]:
    """As `to_bytes` gives them. None for one that is missing, or cannot be read."""
    found: dict[str, bytes | None] = dict.fromkeys(layout.coordinates)
    for name, content in zip(found, medium.get_all(map(layout.coordinate_key, found)), strict=True):
        with suppress(ValueError):
            found[name] = seal.unwrap(layout.seal, content) if content else None
    return found


def _same(a: NDArray[Any], b: NDArray[Any]) -> bool:
    return np.array_equal(a, b) if a.dtype == object else a.tobytes() == b.tobytes()
