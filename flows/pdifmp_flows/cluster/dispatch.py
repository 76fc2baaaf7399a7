"""Feed a plan to Dask through a bounded window of futures, and hand results to the writer."""

import queue
import threading
import time
import uuid
from asyncio import CancelledError
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdifmp_flows.cluster import dask_private, guarded_call
from pdifmp_flows.cluster.connection import Connection, StoppedError
from pdifmp_flows.cluster.splitting import SplitCell
from pdifmp_flows.cluster.worker_notes import with_notes
from pdifmp_flows.errors import ServiceError
from pdifmp_storage.writer import Writer
from pdifmp_sweeps.plan import TASK_SECONDS, Plan, longest_task
from pdifmp_tasks import blocks, tasks
from pdifmp_tasks.monte_carlo import effort
from pdifmp_tasks.results import Results, Status, failure

TASKS_PER_THREAD = 3
_ATTEMPTS = 3  # at a task that keeps losing its worker; Dask makes four of its own for each
_SETBACKS = 5  # the same, where the cause is not the task: its job ended, or its worker stalled


@dataclass(frozen=True)
class Snapshot:
    """How far a run has got with the cells it had to do."""

    cells: int
    done: int
    failed: int
    share: float  # of the estimated work
    seconds: float
    seconds_left: float | None
    threads: int


class _Task(NamedTuple):
    """Jobs priced whole, or a range of the chunks of `split`."""

    span: range
    split: SplitCell | None = None
    attempt: int = 1
    setbacks: int = 0


class Dispatcher:
    def __init__(self, plan: Plan, connection: Connection, writer: Writer) -> None:
        self._plan, self._connection, self._writer = plan, connection, writer
        self._next_job = 0
        self._again: deque[_Task] = deque()
        self._splits: list[SplitCell] = []
        self._running: dict[Any, _Task] = {}
        self._arrivals: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
        self._unexplained: list[tuple[_Task, Any]] = []  # each with the KilledWorker that it gave
        self._started = self._checked = time.monotonic()
        self._threads = sum(connection.working.values())
        self._first_result: tuple[float, float] | None = None  # when, and the share done then
        self._estimated_done, self._estimated = 0.0, float(plan.seconds.sum())
        self.totals: defaultdict[str, float] = defaultdict(int)
        """cells, failed, jobs, tasks, and workers' seconds: compute_s busy, worker_s there."""

    def run(self, stop: threading.Event, report: Callable[[Snapshot], None]) -> None:
        """Until all is done or `stop` is set. However it ends, what has arrived is saved."""
        try:
            with suppress(StoppedError):
                self._feed(stop, report)
            while not self._arrivals.empty():
                future, outcome = self._arrivals.get()
                if not isinstance(outcome, BaseException):
                    self._receive(future, outcome)
        finally:
            self.totals["worker_s"] += self._threads * (time.monotonic() - self._checked)
            for future in self._running:
                future.release()
            self._writer.flush()
        report(self.snapshot())

    def _feed(self, stop: threading.Event, report: Callable[[Snapshot], None]) -> None:
        while not stop.is_set():
            self._submit()
            if not (self._running or self._unexplained):
                break
            with suppress(queue.Empty):
                self._receive(*self._arrivals.get(timeout=0.1))
            if self._writer.is_flush_due:
                self._writer.flush()
            # The scheduler's report grows with the cluster.
            if time.monotonic() - self._checked > max(0.5, len(self._connection.working) / 100):
                self._check_cluster()
                report(self.snapshot())

    def snapshot(self) -> Snapshot:
        now = time.monotonic()
        partly = sum(split.share_done * self._plan.seconds[split.job] for split in self._splits)
        share = min(float(self._estimated_done + partly) / self._estimated, 1.0)
        left = None
        if self._first_result is None:  # timing from here leaves out start-up and compilation
            self._first_result = (now, share) if share else None
        elif share > self._first_result[1]:
            left = (now - self._first_result[0]) * (1 - share) / (share - self._first_result[1])
        done, failed = int(self.totals["cells"]), int(self.totals["failed"])
        return Snapshot(
            self._plan.cell_count, done, failed, share, now - self._started, left, self._threads
        )

    def _check_cluster(self) -> None:
        now = time.monotonic()
        self.totals["worker_s"] += self._threads * (now - self._checked)
        self._checked, self._threads = now, self._connection.threads()
        unexplained, self._unexplained = self._unexplained, []
        for task, error in unexplained:
            self._explain(task, error)
        if self._connection.stalled and self._threads:
            self._take_back(self._connection.stalled)

    def _take_back(self, workers: list[str]) -> None:
        """Dask leaves a paused worker the tasks that it has, and a silent one for minutes."""
        keys = self._connection.ask(dask_private.keys_given_to, workers)
        for future in [future for future in self._running if future.key in keys]:
            future.release()
            self._excuse(self._running.pop(future))

    def _submit(self) -> None:
        threads = max(self._threads, self._connection.planned_threads)
        patience = tasks.PATIENCE + longest_task(threads) - TASK_SECONDS
        while len(self._running) < TASKS_PER_THREAD * threads and not self._is_isolating():
            task = self._next_task(threads)
            if task is None:
                break
            if task.split:
                work = task.split.task(task.span, patience)
            else:
                cells, settings = self._plan.cells(task.span), self._plan.settings(task.span)
                work = partial(tasks.price_cells, cells, settings, patience)
            self._running[self._send(work)] = task

    def _send(self, work: Callable[[], Any]) -> Any:
        connection, call = self._connection, guarded_call.guarded(partial(with_notes, work))
        where = {"workers": list(connection.working), "allow_other_workers": True}
        try:
            future = connection.client.submit(
                call,
                key=f"pdifmp-{uuid.uuid4().hex}",
                **where if connection.stalled and connection.working else {},
            )
            dask_private.on_loop(connection.client, partial(self._fetch, future))
        except Exception as error:
            raise connection.lost(error) from error
        return future

    async def _fetch(self, future: Any) -> None:
        """On the client's loop: a finished result can be lost with its worker, and take long."""
        try:
            self._arrivals.put((future, await future))
        except (Exception, CancelledError) as error:
            self._arrivals.put((future, error))

    def _is_isolating(self) -> bool:
        """A suspect runs alone, so that a cell that kills its worker takes the blame by itself."""
        first = [self._again[0]] if self._again and self._running else []
        newest = [next(reversed(self._running.values()))] if self._running else []
        return any(task.attempt > 1 for task in first + newest)

    def _next_task(self, threads: int) -> _Task | None:
        while True:
            if self._again:
                return self._again.popleft()
            for split in self._splits:
                chunks = split.next_chunks(self._plan.task_seconds(split.job, threads))
                if chunks is not None:
                    return _Task(chunks, split)
            if self._next_job == len(self._plan):
                return None
            step = self._plan.step(self._next_job, threads)
            self._next_job = step.jobs.stop
            if not step.split:
                return _Task(step.jobs)
            self._split(step.jobs.start)

    def _split(self, job: int) -> None:
        cell, settings = self._plan.job(job)
        chunks = effort.expected_paths(cell.strike, settings) / blocks.CHUNK
        chunk_seconds = float(self._plan.seconds[job] / chunks)
        self._splits.append(SplitCell(job, cell, settings, chunk_seconds, self._writer.checkpoints))

    def _receive(self, future: Any, outcome: Any) -> None:
        task = self._running.pop(future, None)
        if task is None:  # it was taken back
            return
        future.release()  # or Dask would compute it again if its worker died
        if not isinstance(outcome, BaseException):
            self._accept(task, guarded_call.unpack(outcome))
        elif type(outcome).__name__ == "KilledWorker":
            self._explain(task, outcome)
        else:
            self._connection.threads()  # raises if it is the scheduler that has gone
            self._retry(task, tasks.describe(outcome))

    def _explain(self, task: _Task, error: Any) -> None:
        """Dask blames a task for every worker that is lost under it, even to a walltime."""
        excused = self._connection.is_excused(error.last_worker.address)
        if excused is None:
            self._unexplained.append((task, error))
        elif excused:
            self._excuse(task)
        else:
            self._retry(task, "its workers kept dying, perhaps for lack of memory")

    def _excuse(self, task: _Task) -> None:
        if task.setbacks == _SETBACKS:
            raise ServiceError(
                "a task was started again and again, and each time its job ended or its worker "
                "stalled first. Give workers a longer walltime or more memory; finished cells are "
                "saved, so then run the same command again"
            )
        self._again.append(task._replace(setbacks=task.setbacks + 1))

    def _retry(self, task: _Task, reason: str) -> None:
        """A dying worker takes innocent tasks with it, so cells are tried again one by one."""
        if task.split is None and len(task.span) > 1:
            self._again.extend(_Task(range(job, job + 1)) for job in task.span)
        elif task.attempt < _ATTEMPTS:
            self._again.append(task._replace(attempt=task.attempt + 1))
        else:
            self._accept(task, tasks.Reply(failure(reason)[None], error=reason))

    def _accept(self, task: _Task, reply: tasks.Reply) -> None:
        self._count(tasks=1, compute_s=reply.seconds)
        if task.split is None:
            rows, first = reply.value, task.span.start
            if rest := task.span[len(rows) :]:
                halves = rest[: len(rest) // 2], rest[len(rest) // 2 :]
                self._again.extend(_Task(half) for half in halves if half)
            if rows["status"][-1] == Status.PENDING:
                rows = rows[:-1]
                self._split(first + len(rows))
            self._store(range(first, first + len(rows)), rows)
        elif task.split.result is None:  # or else this is a chunk that turned out not to be needed
            task.split.receive(task.span, reply)
            if task.split.result is not None:
                self._splits.remove(task.split)
                self._store(range(task.split.job, task.split.job + 1), task.split.result[None])

    def _store(self, jobs: range, rows: Results) -> None:
        indices, counts = self._plan.members(jobs)
        rows["shared_by"] = counts
        rows["runtime_s"] /= counts
        self._writer.add(indices, rows, counts)
        self._estimated_done += self._plan.seconds[jobs.start : jobs.stop].sum()
        failed = np.sum(counts[rows["status"] == Status.FAILED])
        self._count(jobs=len(jobs), cells=len(indices), failed=int(failed))

    def _count(self, **amounts: float) -> None:
        for name, amount in amounts.items():
            self.totals[name] += amount
