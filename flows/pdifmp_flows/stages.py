"""A run's stages. Prefect wraps each in a task; without Prefect they are simply called in turn."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdifmp_flows.cluster.compute import Compute, start_cluster
from pdifmp_flows.cluster.connection import Connection
from pdifmp_flows.cluster.dispatch import Dispatcher, Snapshot
from pdifmp_flows.signals import deferred_signals
from pdifmp_storage.attributes import provenance
from pdifmp_storage.errors import StoreError
from pdifmp_storage.locking.holder import Progress
from pdifmp_storage.media.medium import open_medium
from pdifmp_storage.writer import Writer
from pdifmp_sweeps.plan import Plan
from pdifmp_sweeps.spec import Spec
from pdifmp_tasks.results import Status

Wrapper = Callable[[str, Callable[[], None]], object]

_MOST_REASONS = 3


class Listener:
    """Hears how a run is going. This one says nothing."""

    def note(self, message: str) -> None:
        pass

    def progress(self, snapshot: Snapshot) -> None:
        pass


@dataclass(frozen=True)
class Outcome:
    name: str
    store: str
    counts: dict[Status, int]  # of the spec's cells
    reused: int  # cells that this run did not have to compute
    jobs: int  # distinct cells computed
    seconds: float
    compute_seconds: float
    unrefreshed: int  # cells that kept an older result, because computing them again failed
    notices: list[str]  # about those, and other cells of older numerics
    span: dict[str, list[int]]  # the positions, along each of the store's dimensions, of the spec

    @property
    def failed(self) -> int:
        return self.counts.get(Status.FAILED, 0) + self.unrefreshed

    @property
    def cells(self) -> int:
        return sum(self.counts.values())


class Sweep:
    """Takes the store's lock, checks the spec against it, and sets the cluster starting.

    The store is first changed in `prepare_store`, so a run that cannot start costs it nothing.
    Everything opened is closed by `stack`.
    """

    def __init__(
        self,
        stack: ExitStack,
        spec: Spec,
        store: Any,
        compute: Compute,
        overwrite: bool = False,
        refresh: bool = False,
        listeners: Sequence[Listener] = (),
    ) -> None:
        self.spec, self.stop = spec, threading.Event()
        self.listeners = list(listeners)
        self.outcome: Outcome | None = None
        self.error: Exception | None = None  # of a stage, as opposed to whatever runs it
        self._started, self._began = time.monotonic(), provenance.now()
        self.writer = stack.enter_context(Writer(open_medium(store), spec, overwrite, refresh))
        self.to_do = self.writer.survey.to_do
        self._totals: dict[str, float] = {}
        self._stages = [self.prepare_store, self.summarise]
        if len(self.to_do):
            self._connect = start_cluster(
                stack, compute, spec, len(self.to_do), self.note, self.stop
            )
            self._stages = [
                self.plan,
                self.connect,
                self.prepare_store,
                self.compute,
                self.summarise,
            ]

    def run(self, wrap: Wrapper = lambda _, stage: stage()) -> Outcome:
        """Run the stages that are left, each inside `wrap`, which is given its name too."""
        while self._stages:
            wrap(self._stages[0].__name__, self._run_next_stage)
        assert self.outcome
        return self.outcome

    def _run_next_stage(self) -> None:
        try:
            self._stages.pop(0)()
        except Exception as error:
            self.error = error
            raise

    def note(self, message: str) -> None:
        for listener in self.listeners:
            listener.note(message)

    def _report(self, snapshot: Snapshot) -> None:
        share, left = snapshot.share, snapshot.seconds_left
        self.writer.report(Progress(share, snapshot.threads, left, time.time()))
        for listener in self.listeners:
            listener.progress(snapshot)

    def plan(self) -> None:
        self._plan = Plan(self.writer.survey.new.grid, self.to_do, self.spec.settings)
        self.note(
            f"{len(self.writer.survey.wanted):,} cells, {len(self.to_do):,} to compute, "
            f"{len(self._plan):,} of them distinct"
        )

    def connect(self) -> None:
        self.writer.report(Progress(0.0, 0, None, time.time()))
        self._connection: Connection = self._connect()

    def prepare_store(self) -> None:
        self.writer.begin()

    def compute(self) -> None:
        dispatcher = Dispatcher(self._plan, self._connection, self.writer)
        with deferred_signals(self.stop):
            try:
                dispatcher.run(self.stop, self._report)
            finally:
                self._totals = {name: round(value, 3) for name, value in dispatcher.totals.items()}
                times = {"started": self._began, "wall_s": round(dispatcher.snapshot().seconds, 3)}
                with suppress(StoreError):  # it must not hide why the run ended
                    self.writer.record_run(times | self._totals)
        if self.stop.is_set():
            raise KeyboardInterrupt
        self.writer.finish()

    def summarise(self) -> None:
        survey = self.writer.survey
        kept = self.writer.unrefreshed
        counts = np.bincount(survey.status[survey.wanted], minlength=len(Status))
        self.outcome = Outcome(
            self.spec.name,
            self.writer.medium.url,
            {status: int(counts[status]) for status in Status if counts[status]},
            reused=len(survey.wanted) - len(self.to_do),
            jobs=int(self._totals.get("jobs", 0)),
            seconds=time.monotonic() - self._started,
            compute_seconds=self._totals.get("compute_s", 0.0),
            unrefreshed=kept.total(),
            notices=[*_describe_unrefreshed(kept), *survey.notices(self.spec.settings.convention)],
            span=survey.new.grid.span(survey.wanted),
        )


def _describe_unrefreshed(reasons: Counter[str]) -> list[str]:
    """The store has no place for these reasons: each cell keeps its own message."""
    lines = [
        f"refreshing failed for {count:,} {'cell' if count == 1 else 'cells'}, "
        f"whose earlier results are kept: {reason}"
        for reason, count in reasons.most_common(_MOST_REASONS)
    ]
    if len(reasons) > _MOST_REASONS:
        lines.append(f"and for others, with {len(reasons) - _MOST_REASONS:,} more reasons")
    return lines
