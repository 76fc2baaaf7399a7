"""The one writer of a store. Whenever it is killed, the store is whole and can be resumed."""

import json
import re
import time
from collections import Counter
from collections.abc import Mapping
from types import TracebackType
from typing import Any, Self

import numpy as np

from pdifmp_storage.attributes import provenance, releases
from pdifmp_storage.inspection import read_tiles
from pdifmp_storage.layout import checkpoints, generations
from pdifmp_storage.layout.keys import CHECKS, PRIVATE, ROOT
from pdifmp_storage.layout.replacements import Batch, Replacements
from pdifmp_storage.layout.schema import ARRAY_NAMES, Layout
from pdifmp_storage.layout.tiles import Tiles
from pdifmp_storage.locking.holder import Progress
from pdifmp_storage.locking.lock import lock_for
from pdifmp_storage.media.directory import PARTIAL
from pdifmp_storage.media.medium import Medium
from pdifmp_storage.survey import check_ours, survey
from pdifmp_sweeps.grid import Indices
from pdifmp_sweeps.spec import Spec
from pdifmp_tasks.results import Results, Status, is_final
from pdifmp_tasks.version import NUMERICS_VERSION

FLUSH_SECONDS = 2.0
# A tile, or what a killed writer of format 1 left. Any other file in a store is a user's.
_TILE = re.compile(r"(c|\d+)(\.\d+)*|.*\.partial")
# With this, the private folder is an empty group, which Zarr passes over without a warning.
_MARKER = {f"{PRIVATE}/{ROOT}": json.dumps({"zarr_format": 3, "node_type": "group"}).encode()}


def _is_ours(key: str) -> bool:
    name = key.rpartition("/")[2]
    return name == ROOT or bool(_TILE.fullmatch(name))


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
        """Create, migrate, extend, repair or replace the store; clear up after a killed writer."""
        old, new = self.survey.old, self.survey.new
        self._lock.check()
        attributes = self.survey.describe(self.spec)
        if new is old:
            skeleton = self._take_up(new, attributes)
            stored = json.loads(self.medium.get(ROOT) or b"{}")
            if new.seal and stored | {"attributes": {}} != self._root | {"attributes": {}}:
                self.medium.put({ROOT: skeleton[ROOT]})  # damaged, and still JSON
            elif provenance.is_news(attributes, self.survey.attributes):
                self._put_root(stored | {"attributes": self._root["attributes"]})
            self._settle(new, skeleton)
        else:
            if old:  # its arrays' own metadata may still describe the generation before it
                self._settle(old, old.skeleton({}))
            else:
                self.medium.delete([checkpoints.KEY])
            self._advance(old, new, self.survey.moved, attributes)
        self._saved_checkpoints = self.medium.get(checkpoints.KEY) or b"{}"
        self.checkpoints = checkpoints.decode(self._saved_checkpoints)
        self._save_checkpoints()

    def add(self, indices: Indices, rows: Results, counts: Indices) -> None:
        """Queue results: rows[n] fills the next counts[n] of the cells `indices`."""
        self._waiting.append((indices, rows, counts))

    @property
    def is_flush_due(self) -> bool:
        return time.monotonic() - self._flushed_at >= FLUSH_SECONDS

    def flush(self) -> None:
        if self._waiting:
            indices, rows, counts = map(np.concatenate, zip(*self._waiting, strict=True))
            self._write(indices, rows, np.repeat(np.arange(len(rows)), counts))
            self._waiting.clear()
        self._save_checkpoints()  # second, as a finished cell drops its own
        self._flushed_at = time.monotonic()

    def finish(self) -> None:
        """Move the refreshed results into the arrays, where plain xarray sees them too."""
        if self._replacements.keys():
            old = self._tiles.layout
            new, in_place = Layout(old.grid, old.generation + 1), np.arange(old.grid.size)
            self._advance(old, new, in_place, self._root["attributes"])

    def record_run(self, run: Mapping[str, Any]) -> None:
        self._root["attributes"] = provenance.with_run(self._root["attributes"], run)
        self._put_root(self._root)

    def report(self, progress: Progress) -> None:
        """For whoever asks who holds the lock."""
        self._lock.report(progress)

    def _put_root(self, root: Mapping[str, Any]) -> None:
        self.medium.put({ROOT: json.dumps(root, indent=2).encode()})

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

    def _save_checkpoints(self) -> None:
        if (content := checkpoints.encode(self.checkpoints)) != self._saved_checkpoints:
            self.medium.put({checkpoints.KEY: content})
            self._saved_checkpoints = content

    def _take_up(self, layout: Layout, attributes: Mapping[str, Any]) -> dict[str, bytes]:
        """Make `layout` the generation that results go to, and return its skeleton."""
        self._tiles = Tiles(self.medium, layout)
        self._replacements = Replacements(self.medium, layout)
        skeleton = layout.skeleton(attributes)
        self._root = json.loads(skeleton[ROOT])
        return skeleton

    def _advance(
        self, old: Layout | None, new: Layout, moved: Indices, attributes: Mapping[str, Any]
    ) -> None:
        """Write `new` beside `old`, and change over with the one write of the root.

        `moved` says where in `new` each cell of `old` goes.
        """
        release = releases.describe_release(self.survey.numerics)
        skeleton = self._take_up(new, {**attributes, **release})
        self.medium.put(_MARKER)
        self.medium.delete([generations.manifest_key(new.generation, new.seal)])
        self._remove_tiles(new, owned=True)
        self.medium.put({k: v for k, v in skeleton.items() if not k.endswith(ROOT)})
        if old:
            self._copy(old, moved)
        self.medium.put(generations.manifest(new, self._root["attributes"]), {ROOT: skeleton[ROOT]})
        self._settle(new, skeleton)

    def _copy(self, old: Layout, moved: Indices) -> None:
        replaced = np.zeros(len(moved), bool)
        for indices, rows, which in Replacements(self.medium, old):
            self._tiles.write(moved[indices], rows, which)
            replaced[indices] = True
        for span, rows in read_tiles(Tiles(self.medium, old), self.survey.attributes):
            known = np.flatnonzero((rows["status"] != Status.PENDING) & ~replaced[span])
            self._tiles.write(moved[span][known], rows, known)

    def _settle(self, layout: Layout, skeleton: Mapping[str, bytes]) -> None:
        """Drop any other generation, then bring each array's own metadata in line with the root.

        In the other order, a reader of that metadata could meet old prices under new labels.
        """
        others = generations.other_manifests(self.medium, layout)
        if dropped := generations.carried_in(self.medium, others) - set(layout.coordinates):
            self.medium.delete(key for key in self.medium.keys_in(dropped) if _is_ours(key))
        self.medium.delete(others)
        self._remove_tiles(layout, owned=False)
        Replacements(self.medium, layout).remove_others()
        metadata = {k: v for k, v in skeleton.items() if k.endswith(f"/{ROOT}")}
        stored = dict(zip(metadata, self.medium.get_all(metadata), strict=True))
        self.medium.put({k: v for k, v in metadata.items() if stored[k] != v})
        unused = [f"{name}/{ROOT}" for name in ARRAY_NAMES if f"{name}/{ROOT}" not in metadata]
        self.medium.delete([*unused, ROOT + PARTIAL])  # format 1 wrote beside the target

    def _remove_tiles(self, layout: Layout, owned: bool) -> None:
        keys = self.medium.keys_in((*ARRAY_NAMES, *layout.grid.carried, CHECKS))
        names = {key: key.rpartition("/")[2] for key in keys}
        ours = {key: name for key, name in names.items() if _TILE.fullmatch(name)}
        self.medium.delete(key for key, name in ours.items() if layout.owns(name) == owned)
