"""The one writer of a store. Whenever it is killed, the store is whole and can be resumed."""

import json
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from types import TracebackType
from typing import Any, Self

import numpy as np

from pdifmp_tasks.results import Results, Status, is_final
from pdifmp_tasks.version import NUMERICS_VERSION
from storage import provenance, releases
from storage.lock import lock_for
from storage.medium import PARTIAL, Medium
from storage.replacements import Batch, Replacements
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

    def __init__(
        self, medium: Medium, spec: Spec, overwrite: bool = False, refresh: bool = False
    ) -> None:
        self.medium, self.spec, self._overwrite, self._refresh = medium, spec, overwrite, refresh
        self.unrefreshed: Counter[str] = Counter()
        """The cells that kept their results because computing them again failed, by reason."""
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
            self.survey = survey(self.medium, self.spec, self._overwrite, self._refresh)
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._lock.release()

    def begin(self) -> None:
        """Create, migrate, extend or replace the store, and clear up after a killed writer."""
        old, new = self.survey.old, self.survey.new
        self._lock.check()
        attributes = provenance.describe_sweep(self.spec, self.survey.attributes)
        if new is old:
            skeleton = self._take_up(new, attributes)
            self._settle(new, skeleton)
        else:
            if old:  # its arrays' own metadata may still describe the generation before it
                self._settle(old, old.skeleton({}))
            else:
                self.medium.delete([_CHECKPOINTS])
            self._advance(old, new, attributes)
        self._load_checkpoints()

    def add(self, indices: Indices, rows: Results, counts: Indices) -> None:
        """Queue results: rows[n] fills the next counts[n] of the cells `indices`."""
        self._waiting.append((indices, rows, counts))

    @property
    def is_flush_due(self) -> bool:
        return time.monotonic() - self._flushed_at >= FLUSH_SECONDS

    def flush(self) -> None:
        if self._waiting:
            self._lock.check()
            indices, rows, counts = map(np.concatenate, zip(*self._waiting, strict=True))
            self._write(indices, rows, np.repeat(np.arange(len(rows)), counts))
            self._waiting.clear()
        self._save_checkpoints()  # second, as a finished cell drops its own
        self._flushed_at = time.monotonic()

    def finish(self) -> None:
        """Move the refreshed results into the arrays, where plain xarray sees them too."""
        if self._replacements.keys():
            self._lock.check()
            old = self._tiles.layout
            self._advance(old, Layout(old.grid, old.generation + 1), self._root["attributes"])

    def record_run(self, run: Mapping[str, Any]) -> None:
        self._lock.check()
        self._root["attributes"] = provenance.with_run(self._root["attributes"], run)
        self.medium.put({ROOT: json.dumps(self._root, indent=2).encode()})

    def _write(self, indices: Indices, rows: Results, which: Indices) -> None:
        """A finished cell is never written over, and never replaced by a failure."""
        status, numerics = self.survey.status, self.survey.numerics
        rows["numerics"] = np.where(is_final(rows["status"]), NUMERICS_VERSION, np.nan)
        fresh, finished = ~is_final(status[indices]), is_final(rows["status"])[which]
        self._tiles.write(indices[fresh], rows, which[fresh])
        if (again := ~fresh & finished).any():
            used, numbers = np.unique(which[again], return_inverse=True)
            self._replacements.add(Batch(indices[again], rows[used], numbers))
        stored = fresh | finished
        status[indices[stored]] = rows["status"][which[stored]]
        numerics[indices[stored]] = rows["numerics"][which[stored]]
        self.unrefreshed.update(rows["message"][which[~stored]])

    def _load_checkpoints(self) -> None:
        """Those of other numerics are dropped. They only save time, so damaged ones are too."""
        self._saved_checkpoints = self.medium.get(_CHECKPOINTS) or b"{}"
        with suppress(ValueError, AttributeError):
            saved = json.loads(self._saved_checkpoints).items()
            self.checkpoints = {k: v for k, v in saved if v.get("numerics") == NUMERICS_VERSION}
        self._save_checkpoints()

    def _save_checkpoints(self) -> None:
        labelled = {k: v | {"numerics": NUMERICS_VERSION} for k, v in self.checkpoints.items()}
        if (content := json.dumps(labelled).encode()) != self._saved_checkpoints:
            self._lock.check()
            self.medium.put({_CHECKPOINTS: content})
            self._saved_checkpoints = content

    def _take_up(self, layout: Layout, attributes: Mapping[str, Any]) -> dict[str, bytes]:
        """Make `layout` the generation that results go to, and return its skeleton."""
        self._tiles = Tiles(self.medium, layout)
        self._replacements = Replacements(self.medium, layout.generation)
        skeleton = layout.skeleton(attributes)
        self._root = json.loads(skeleton[ROOT])
        return skeleton

    def _advance(self, old: Layout | None, new: Layout, attributes: Mapping[str, Any]) -> None:
        """Write `new` beside `old`, and change over with the one write of the root."""
        release = releases.describe_release(self.survey.numerics)
        skeleton = self._take_up(new, {**attributes, **release})
        self.medium.put(_MARKER)
        self._remove_chunks(new, owned=True)
        self.medium.delete(self._replacements.keys())
        coordinates = {k: v for k, v in skeleton.items() if not k.endswith(ROOT)}
        self.medium.put(
            coordinates | {grid_key(new.generation): json.dumps(new.grid.to_json()).encode()}
        )
        if old:
            self._copy(old, new)
        self._lock.check()
        self.medium.put({ROOT: skeleton[ROOT]})
        self._settle(new, skeleton)

    def _copy(self, old: Layout, new: Layout) -> None:
        source, moved = Tiles(self.medium, old), positions(old.grid, new.grid)
        replaced = np.zeros(len(moved), bool)
        for indices, rows, which in Replacements(self.medium, old.generation):
            self._tiles.write(moved[indices], rows, which)
            replaced[indices] = True
        for tile in range(len(source)):
            rows, span = source.read(tile), slice(*old.tile_starts[tile : tile + 2])
            rows["numerics"] = releases.cell_numerics(
                rows["numerics"], rows["status"], self.survey.attributes
            )
            known = np.flatnonzero((rows["status"] != Status.PENDING) & ~replaced[span])
            self._tiles.write(moved[span][known], rows, known)

    def _settle(self, layout: Layout, skeleton: Mapping[str, bytes]) -> None:
        """Bring each array's own metadata in line with the root, then drop the other generation."""
        metadata = {k: v for k, v in skeleton.items() if k.endswith(f"/{ROOT}")}
        self.medium.put({k: v for k, v in metadata.items() if self.medium.get(k) != v})
        self._remove_chunks(layout, owned=False)
        Replacements(self.medium, layout.generation).remove_others()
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
