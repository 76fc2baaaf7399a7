"""One big cell spread over many tasks: fit it once, then simulate ranges of its chunks anywhere."""

import hashlib
from functools import partial
from typing import Any

import numpy as np

from pdifmp_tasks import tasks
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.monte_carlo.conclusion import conclude
from pdifmp_tasks.monte_carlo.estimator import Estimator
from pdifmp_tasks.monte_carlo.progress import Progress
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import Results, failure
from pdifmp_tasks.version import NUMERICS_VERSION

PREPARE = range(0)
"""In place of a range of chunks: the task that fits the estimator."""


class SplitCell:
    """Keeps its finished chunks in `checkpoints`, and starts from whatever it finds there."""

    def __init__(
        self,
        job: int,
        cell: Cell,
        settings: Settings,
        chunk_seconds: float,
        checkpoints: dict[str, Any],
    ) -> None:
        self.job, self._checkpoints, self._chunk_seconds = job, checkpoints, chunk_seconds
        self._key = hashlib.sha256(repr((cell, settings, NUMERICS_VERSION)).encode()).hexdigest()[
            :24
        ]
        self._progress, self._seconds = Progress(cell, settings), 0.0
        if saved := checkpoints.get(self._key):
            self._progress = Progress(cell, settings, saved["chunks"], np.array(saved["sums"]))
            self._seconds = saved["seconds"]
        self._setup_seconds = 0.0
        self._estimator: Estimator | None = None
        self._owed = [PREPARE]  # handed out before any new chunks
        self._next = self._progress.chunks
        self._early: dict[int, tasks.Reply] = {}  # replies that wait for earlier chunks
        self.result: Results | None = None

    @property
    def share_done(self) -> float:
        return self._progress.chunks / max(self._progress.chunks_wanted, 1)

    def next_chunks(self, task_seconds: float) -> range | None:
        if self._owed:
            return self._owed.pop()
        wanted = self._progress.chunks_wanted
        if self._estimator is None or self._next >= wanted:
            return None
        count = max(int(task_seconds / self._chunk_seconds), 1)
        chunks = range(self._next, min(self._next + count, wanted))
        self._next = chunks.stop
        return chunks

    def task(self, chunks: range, patience: float = tasks.PATIENCE) -> Any:
        cell, settings = self._progress.cell, self._progress.settings
        if chunks == PREPARE:
            return partial(tasks.prepare_cell, cell, settings)
        return partial(tasks.simulate_chunks, cell, settings, self._estimator, chunks, patience)

    def receive(self, chunks: range, reply: tasks.Reply) -> None:
        if reply.error:
            self.result = failure(reply.error)  # the checkpoint stays, for the next attempt
            return
        progress = self._progress
        if chunks == PREPARE:
            self._estimator, self._setup_seconds = reply.value, reply.seconds
            self._seconds = self._seconds or reply.seconds
        else:
            self._early[chunks.start] = reply
            self._chunk_seconds = max(reply.seconds / len(reply.value), 1e-5)
            if rest := chunks[len(reply.value) :]:
                self._owed.append(rest)
        while progress.chunks in self._early and not progress.finished:
            reply, before = self._early.pop(progress.chunks), progress.chunks
            progress.add(reply.value)
            self._seconds += reply.seconds * (progress.chunks - before) / len(reply.value)
        if progress.finished:
            self._finish()
        elif progress.chunks:
            saved = {
                "chunks": progress.chunks,
                "sums": progress.sums.tolist(),
                "seconds": self._seconds,
            }
            self._checkpoints[self._key] = saved

    def _finish(self) -> None:
        assert self._estimator
        progress = self._progress
        self._checkpoints.pop(self._key, None)
        # A resumed cell's time holds its first preparation, which may have been the quicker.
        setup_s = min(self._setup_seconds, self._seconds)
        try:
            self.result = conclude(
                progress.cell, progress.settings, progress.sums, self._estimator,
                setup_s, self._seconds - setup_s,
            )  # fmt: skip
        except OverflowError as error:
            self.result = failure(tasks.describe(error))
        self.result["runtime_s"] = self._seconds
