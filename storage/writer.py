"""The one writer of a store. Whenever it is killed, the store is whole and can be resumed."""

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from types import TracebackType
from typing import Any, Self

import numpy as np

from pdifmp_tasks.results import Results, Status
from storage import provenance
from storage.lock import lock_for
from storage.medium import PARTIAL, Medium
from storage.schema import ARRAY_NAMES, PRIVATE, ROOT, Layout, grid_key
from storage.stored import check_ours, survey
from storage.tiles import Tiles
from sweeps.extension import positions
from sweeps.grid import Indices
from sweeps.spec import Spec

FLUSH_SECONDS = 2.0
_CHECKPOINTS = f"{PRIVATE}/checkpoints.json"
# With this, the private folder is an empty group, which Zarr passes over without a warning.
_MARKER = {f"{PRIVATE}/{ROOT}": json.dumps({"zarr_format": 3, "node_type": "group"}).encode()}


class Writer:
    """Entering takes the lock and checks the spec against the store; `begin` first changes it."""

    def __init__(self, medium: Medium, spec: Spec, overwrite: bool = False) -> None:
        self.medium, self.spec, self._overwrite = medium, spec, overwrite
        self.checkpoints: dict[str, Any] = {}
        """The finished chunks of long cells. Whatever is here is saved with each flush."""
        self._lock = lock_for(medium)
        self._waiting: list[tuple[Indices, Results, Indices]] = []
        self._saved_checkpoints = b"{}"
        self._flushed_at = time.monotonic()

    def __enter__(self) -> Self:
        check_ours(self.medium)
        self._lock.acquire()
        try:
            self.survey = survey(self.medium, self.spec, self._overwrite)
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._lock.release()

    def begin(self) -> None:
        """Create, extend or replace the store, and clear up after any writer that was killed."""
        old, new = self.survey.old, self.survey.new
        self._lock.check()
        self._tiles = Tiles(self.medium, new)
        skeleton = new.skeleton(provenance.describe_sweep(self.spec, self.survey.attributes))
        self._root = json.loads(skeleton[ROOT])
        if new is not old:
            if old:  # its arrays' own metadata may still describe the generation before it
                self._settle(old, old.skeleton({}))
            else:
                self.medium.delete([_CHECKPOINTS])
            self.medium.put(_MARKER)
            self._remove_chunks(new, owned=True)
            coordinates = {k: v for k, v in skeleton.items() if not k.endswith(ROOT)}
            self.medium.put(
                coordinates | {grid_key(new.generation): json.dumps(new.grid.to_json()).encode()}
            )
            if old:
                self._copy(old, new)
            self._lock.check()
            self.medium.put({ROOT: skeleton[ROOT]})
        self._settle(new, skeleton)
        with suppress(ValueError):  # checkpoints only save time, so damaged ones are ignored
            self._saved_checkpoints = self.medium.get(_CHECKPOINTS) or b"{}"
            self.checkpoints = dict(json.loads(self._saved_checkpoints))

    def add(self, indices: Indices, rows: Results, counts: Indices) -> None:
        """Queue results: rows[n] fills the next counts[n] of the cells `indices`."""
        self._waiting.append((indices, rows, counts))

    @property
    def is_flush_due(self) -> bool:
        return time.monotonic() - self._flushed_at >= FLUSH_SECONDS

    def flush(self) -> None:
        checkpoints = json.dumps(self.checkpoints).encode()
        if self._waiting:
            self._lock.check()
            indices, rows, counts = map(np.concatenate, zip(*self._waiting, strict=True))
            which = np.repeat(np.arange(len(rows)), counts)
            self._tiles.write(indices, rows, which)
            self.survey.status[indices] = rows["status"][which]
            self._waiting.clear()
        if checkpoints != self._saved_checkpoints:  # second, as a finished cell drops its own
            self._lock.check()
            self.medium.put({_CHECKPOINTS: checkpoints})
            self._saved_checkpoints = checkpoints
        self._flushed_at = time.monotonic()

    def record_run(self, run: Mapping[str, Any]) -> None:
        self._lock.check()
        self._root["attributes"] = provenance.with_run(self._root["attributes"], run)
        self.medium.put({ROOT: json.dumps(self._root, indent=2).encode()})

    def _copy(self, old: Layout, new: Layout) -> None:
        source, moved = Tiles(self.medium, old), positions(old.grid, new.grid)
        for tile in range(len(source)):
            rows = source.read(tile)
            known = np.flatnonzero(rows["status"] != Status.PENDING)
            self._tiles.write(moved[old.tile_starts[tile] + known], rows, known)

    def _settle(self, layout: Layout, skeleton: Mapping[str, bytes]) -> None:
        """Bring each array's own metadata in line with the root, then drop the other generation."""
        metadata = {k: v for k, v in skeleton.items() if k.endswith(f"/{ROOT}")}
        self.medium.put({k: v for k, v in metadata.items() if self.medium.get(k) != v})
        self._remove_chunks(layout, owned=False)
        private = (f"{PRIVATE}/{name}" for name in self.medium.names(PRIVATE))
        grids = [key for key in private if "/grid-" in key and key != grid_key(layout.generation)]
        unused = [f"{name}/{ROOT}" for name in ARRAY_NAMES if f"{name}/{ROOT}" not in metadata]
        self.medium.delete(grids + unused)

    def _remove_chunks(self, layout: Layout, owned: bool) -> None:
        self.medium.delete(
            [
                f"{array}/{name}"
                for array in set(ARRAY_NAMES).intersection(self.medium.names())
                for name in self.medium.names(array)
                if name.endswith(PARTIAL) or (name != ROOT and layout.owns(name) == owned)
            ]
        )
