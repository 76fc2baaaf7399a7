"""The driver's view of a cluster: who can work, and when to give up. Every wait here has an end."""

import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pdifmp_flows.cluster import dask_private, guarded_call
from pdifmp_flows.cluster.dask_private import WorkerReport
from pdifmp_flows.cluster.worker_notes import said_so_far
from pdifmp_flows.errors import ServiceError

SILENCE_SECONDS = 60.0
"""A scheduler or a worker that says nothing for this long is taken for lost."""
_PAUSE_SECONDS = 5.0  # a shorter pause for memory is left to pass
_PROBE_SECONDS = 5.0
_GLANCE_SECONDS = 0.1


class StoppedError(Exception):
    """The run was told to stop while it waited for the cluster."""


@dataclass
class Connection:
    client: Any
    wait: float  # seconds without any worker after which to give up
    paused_wait: float  # the same, when there are workers and all are paused for memory
    note: Callable[[str], None]
    stop: threading.Event
    planned_threads: int = 1  # tasks are queued for this many, so that an adaptive cluster grows
    hint: Callable[[], str] = str  # more to say if no worker comes
    has_jobs: bool = False  # a JobKeeper runs beside the scheduler
    worker_notes: deque[str] = field(default_factory=deque)
    noted: set[str] = field(default_factory=set)  # the notes, and the workers, that were told of

    working: dict[str, int] = field(default_factory=dict, init=False)  # threads, by worker
    stalled: list[str] = field(default_factory=list, init=False)  # silent, or long paused
    _heard: dict[str, tuple[float, float]] = field(default_factory=dict, init=False)
    _paused_since: dict[str, float] = field(default_factory=dict, init=False)
    _had_workers: float = field(default_factory=time.monotonic, init=False)
    _news: dict[str, Any] = field(default_factory=dict, init=False)
    _excused: dict[str, bool] = field(default_factory=dict, init=False)
    _is_lost: bool = field(default=False, init=False)

    def threads(self) -> int:
        """Look at the cluster afresh. Raises if it is lost, or has been of no use for too long."""
        self._take_stock(self.ask(dask_private.worker_reports))
        if self.has_jobs:
            self._hear_of_jobs()
        self._pass_on_notes()
        now = time.monotonic()
        if self.working:
            self._had_workers = now
        elif self._paused_since:
            since = max(self._had_workers, min(self._paused_since.values()))
            if now - since > self.paused_wait:
                raise self._all_paused()
        elif now - self._had_workers > self.wait:
            raise self._no_workers()
        return sum(self.working.values())

    def is_excused(self, worker: str) -> bool | None:
        """Whether a worker was lost because the queue ended its job. None if not yet known."""
        return self._excused.get(worker) if self.has_jobs else False

    def await_matching_workers(self) -> None:
        """Tasks check their worker again, which covers those that join later or are slow now."""
        while not (self.threads() or self._will_grow()):
            if self.stop.wait(0.2):
                raise StoppedError
        probe = partial(self.client.run, guarded_call.guarded(), on_error="ignore")
        with suppress(TimeoutError, OSError):
            for worker, answer in self._await(probe, _PROBE_SECONDS).items():
                guarded_call.check(answer, worker)

    def hear_earlier_notes(self) -> None:
        question = partial(self.client.run, said_so_far, on_error="ignore")
        with suppress(TimeoutError, OSError):
            for messages in self._await(question, _PROBE_SECONDS).values():
                self.worker_notes.extend(messages)
        self._pass_on_notes()

    def _pass_on_notes(self) -> None:
        while self.worker_notes:
            if (message := self.worker_notes.popleft()) not in self.noted:
                self.note(message)
                self.noted.add(message)

    def ask(self, request: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
        if self.client.status != "running":
            raise self.lost()
        try:
            return self._await(partial(request, self.client, *arguments), SILENCE_SECONDS)
        except StoppedError:
            raise
        except Exception as error:
            raise self.lost(error) from error

    def end_jobs(self) -> None:
        """The companion would cancel them anyway, but could tell nobody of those that are left."""
        if self.has_jobs and not self._is_lost:
            with suppress(Exception):  # it must not hide why the run ended
                answer = dask_private.on_loop(
                    self.client, partial(dask_private.end_jobs, self.client)
                )
                if leftovers := answer.result(SILENCE_SECONDS):
                    self.note(leftovers)

    def lost(self, cause: Exception | None = None) -> ServiceError:
        self._is_lost = True
        why = repr(cause) if cause else f"its client is {self.client.status}"
        return ServiceError(
            f"the connection to the Dask scheduler was lost ({why}); finished cells are saved, "
            "so run the same command again to resume"
        )

    def _await(self, work: Callable[[], Awaitable[Any]], seconds: float) -> Any:
        """Glances are counted, not the clock, which runs on while Ctrl-Z holds this process."""
        answer = dask_private.on_loop(self.client, work)
        try:
            for _ in range(round(seconds / _GLANCE_SECONDS)):
                if futures.wait([answer], _GLANCE_SECONDS).done:
                    return answer.result()
                if self.stop.is_set():
                    raise StoppedError
            raise TimeoutError
        finally:
            answer.cancel()

    def _will_grow(self) -> bool:
        """An adaptive cluster needs tasks first, but a queue must show that it takes our jobs."""
        return self.planned_threads > 1 and (not self.has_jobs or self._news["accepted"])

    def _take_stock(self, reports: dict[str, WorkerReport]) -> None:
        now, heard = time.monotonic(), {}
        for worker, report in reports.items():
            before = self._heard.get(worker)
            is_same = before is not None and before[0] == report.heartbeat
            heard[worker] = before if before and is_same else (report.heartbeat, now)
        self._heard = heard
        self._paused_since = {
            worker: self._paused_since.get(worker, now)
            for worker, report in reports.items()
            if report.paused
        }
        silent = {worker for worker, (_, when) in heard.items() if now - when > SILENCE_SECONDS}
        paused = {w for w, since in self._paused_since.items() if now - since > _PAUSE_SECONDS}
        self.stalled = sorted(silent | paused)
        self.working = {
            worker: report.threads
            for worker, report in reports.items()
            if not (report.paused or worker in silent)
        }
        for workers, state in ((silent, "has stopped answering"), (paused, "is paused for memory")):
            if workers - self.noted:
                first, *others = sorted(workers - self.noted)
                more = f", like {len(others)} more" if others else ""
                self.note(f"worker {first} {state}{more}")
                self.noted |= workers

    def _hear_of_jobs(self) -> None:
        self._news = self.ask(dask_private.job_news)
        self._excused |= self._news["excused"]
        for message in self._news["notes"]:
            self.note(message)
        if self._news["error"]:
            raise ServiceError(self._news["error"])

    def _all_paused(self) -> ServiceError:
        return ServiceError(
            f"the Dask cluster's workers have been paused for memory for {self.paused_wait:g} s. "
            "Give each more (memory in [cluster.options], or --memory-limit of dask worker); "
            "--dry-run estimates how much. Finished cells are saved, so then run the same "
            "command again"
        )

    def _no_workers(self) -> ServiceError:
        why = "those it lists have stopped answering" if self.stalled else self._news.get("holdup")
        return ServiceError(
            f"the Dask cluster has had no workers for {self.wait:g} s"
            f"{f' ({why})' if why else self.hint()}; start some, or allow longer with --wait, "
            "then run the same command again"
        )
