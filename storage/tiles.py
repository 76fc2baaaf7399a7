"""Read and write the results of one generation, a tile at a time. Zarr does the encoding."""

from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from pdifmp_tasks.results import RESULT, Results, Status, has_price, pending
from storage.errors import StoreError
from storage.medium import Medium
from storage.schema import Layout
from sweeps.grid import Indices

_KEPT = 8  # tiles in memory; a sweep moves through the store in order
_LAST = ("price", "status")


class Tiles:
    def __init__(self, medium: Medium, layout: Layout) -> None:
        self.layout, self._medium = layout, medium
        self._memory: dict[str, Any] = {}
        self._arrays = layout.create_variables(
            zarr.create_group(MemoryStore(self._memory), zarr_format=3)
        )
        self._kept: dict[int, Results] = {}

    def __len__(self) -> int:
        return len(self.layout.tile_starts) - 1

    def status(self) -> NDArray[np.int8]:
        """Of every cell. One whose price has gone missing, as in a broken copy, is pending."""
        parts = []
        for tile in range(len(self)):
            status = self._column(tile, "status")
            if (priced := has_price(status)).any():
                lost = np.isnan(self._column(tile, "price") + self._column(tile, "stderr"))
                status = np.where(priced & lost, np.int8(Status.PENDING), status)
            parts.append(status)
        return np.concatenate(parts)

    def numerics(self) -> NDArray[np.float64]:
        """Of every cell, as far as it is recorded."""
        return np.concatenate([self._column(tile, "numerics") for tile in range(len(self))])

    def read(self, tile: int) -> Results:
        """What the tile's chunks hold. Only `status` says which of it is whole."""
        if tile in self._kept:
            return self._kept[tile].copy()
        rows = pending(self._length(tile))
        for name in self._arrays:
            rows[name] = self._column(tile, name)
        return rows

    def write(self, indices: Indices, rows: Results, which: Indices) -> None:
        """Durably give cell indices[n], which has no finished result, rows[which[n]]."""
        starts, order = self.layout.tile_starts, np.argsort(indices, kind="stable")
        cuts = np.searchsorted(indices[order], starts)
        for tile in np.flatnonzero(np.diff(cuts)).tolist():
            part, before = order[cuts[tile] : cuts[tile + 1]], self.read(tile)
            self._kept.pop(tile, None)
            cells = indices[part] - starts[tile]
            lost = has_price(before["status"]) & np.isnan(before["price"] + before["stderr"])
            if lost[cells].any():  # they must not seem whole again while they are half new
                before["status"][lost] = Status.PENDING
                self._medium.put(dict([self._encode(tile, "status", before["status"])]))
            after = before.copy()
            after[cells] = rows[which[part]]
            # Figures that an interrupted write left without their status are cleared on the way.
            after[after["status"] == Status.PENDING] = pending(())
            changed = [name for name in self._arrays if not _same(before[name], after[name])]
            for names in (
                [n for n in changed if n not in _LAST],
                *([n] for n in _LAST if n in changed),
            ):
                self._medium.put(dict(self._encode(tile, name, after[name]) for name in names))
            self._kept[tile] = after
            if len(self._kept) > _KEPT:
                del self._kept[next(iter(self._kept))]

    def _length(self, tile: int) -> int:
        return int(self.layout.tile_starts[tile + 1] - self.layout.tile_starts[tile])

    def _region(self, tile: int) -> tuple[slice, ...]:
        spans = zip(
            self.layout.tile_position(tile),
            self.layout.tile_shape,
            self.layout.grid.shape,
            strict=True,
        )
        return tuple(slice(n * size, min((n + 1) * size, length)) for n, size, length in spans)

    def _column(self, tile: int, name: str) -> NDArray[Any]:
        key = self.layout.chunk_key(name, self.layout.tile_position(tile))
        content = self._medium.get(key) if name in self._arrays else None
        length = self._length(tile)
        if content is None:
            return np.broadcast_to(pending(())[name], (length, *RESULT[name].shape))
        self._memory[key] = Buffer.from_bytes(content)
        try:
            values = np.asarray(self._arrays[name][*self._region(tile), ...], RESULT[name].base)
        except (RuntimeError, ValueError) as error:
            raise StoreError(
                f"{self._medium.url}/{key} is damaged ({error}); restore it"
            ) from error
        finally:
            del self._memory[key]
        return values.reshape(length, *RESULT[name].shape)

    def _encode(self, tile: int, name: str, values: NDArray[Any]) -> tuple[str, bytes]:
        region, key = (
            self._region(tile),
            self.layout.chunk_key(name, self.layout.tile_position(tile)),
        )
        shape = (*(part.stop - part.start for part in region), *RESULT[name].shape)
        self._arrays[name][*region, ...] = values.reshape(shape)
        return key, self._memory.pop(key).to_bytes()


def _same(a: NDArray[Any], b: NDArray[Any]) -> bool:
    return np.array_equal(a, b, equal_nan=a.dtype.kind == "f")
