"""Keep a queue's jobs at strength: submit them, replace those that end, and cancel them at last.

Dask's `scale` and `adapt` know a job only by a worker of the same name, so they miss the end of a
job that has several, or has none yet. Here dask-jobqueue only writes and submits the scripts. All
of this runs on the scheduler's event loop, in the companion, which outlives a killed driver.
"""

import asyncio
import itertools
import math
import re
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import SchedulerPlugin

from flows.cluster import dask_private, slurm
from flows.cluster.redaction import redacted

_TICK_SECONDS = 0.25
_POLL_SECONDS = 3.0, 30.0  # between squeues: soon after a change, and at most
_STARTS = 3  # rounds of jobs that die before any worker connects
# Of refusals while we hold no job: if none was ever accepted, the options are probably at fault.
_REFUSED_AT_FIRST_SECONDS, _REFUSED_LATER_SECONDS = 3.0, 120.0
_LONGEST_BACKOFF = 60.0
_SUBMIT_SECONDS = 20.0  # after which a submission is worth a word
_SHRINK_SECONDS = 30.0  # a place in the queue is not given up for a shorter lull
_RESTART_SECONDS = 120.0  # for a worker to come back, in a job that SLURM says is running
_UNLISTED = "no longer listed"


@dataclass(eq=False)
class _Job:
    handle: Any  # dask-jobqueue's
    failed_starts: int  # of the jobs that it stands in for
    state: slurm.State = slurm.State("PENDING")  # noqa: RUF009
    has_worked: bool = False
    workers: dict[str, str] = field(default_factory=dict)  # names, by address
    lost: dict[str, tuple[str, float]] = field(default_factory=dict)  # and when; cause not known

    @property
    def id(self) -> str:
        return str(self.handle.job_id or "")

    @property
    def is_leaving(self) -> bool:
        return self.has_worked and self.state.name == "COMPLETING"


class JobKeeper(SchedulerPlugin):
    def __init__(self, cluster: Any, least: int, most: int) -> None:
        """`least` and `most` count worker processes."""
        self._cluster, self._least, self._most = cluster, least, most
        self._sample = dask_private.new_job(cluster, "sample")
        self._command = self._sample.submit_command or "the job runner"
        self._on_slurm = slurm.can_follow(self._sample)
        lost_worker = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._patience = _RESTART_SECONDS if self._on_slurm else float(lost_worker)
        self._jobs: dict[int, _Job] = {}
        self._numbers = itertools.count()
        self._job_of: dict[str, _Job] = {}  # by worker
        self._changed = self._polled = self._not_before = time.monotonic()
        self._demand = deque([(self._changed, 1)])  # a run with nothing to do starts no cluster
        self._failed_starts = self._refusals = 0
        self._refused_since = self._submitting_since = math.inf
        self._last_death = ""
        self._accepted = self._closing = False
        self._notes: list[str] = []
        self._said: set[str] = set()
        self._reasons_said: set[str] = set()
        self._excused: dict[str, bool] = {}
        self._error = self._holdup = ""

    async def begin(self) -> None:
        self._cluster.scheduler.add_plugin(self)
        dask_private.serve_job_news(self._cluster, self._news)
        self._watching = asyncio.create_task(self._repeat(self._watch))
        self._submitting = asyncio.create_task(self._repeat(self._submit))

    async def end(self) -> None:
        """A submission under way is awaited, or its job would be left in the queue."""
        self._closing = True
        await self._release([job for job in self._jobs.values() if job.id])
        await asyncio.wait([self._submitting], timeout=_SUBMIT_SECONDS)
        await self._release(list(self._jobs.values()))

    def add_worker(self, scheduler: Any, worker: str) -> None:
        name = dask_private.name_of(scheduler, worker)
        self._trust_again()
        number = re.search(r"-job(\d+)(-\d+)?$", name)
        if job := number and self._jobs.get(int(number[1])):
            self._job_of[worker], job.workers[worker] = job, name
            job.has_worked, job.state = True, slurm.State("RUNNING")
            # Its nanny has restarted it, so it was not the job that ended.
            self._judge(job, [old for old, (was, _) in job.lost.items() if was == name], False)

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self._changed = time.monotonic()
        job = self._job_of.pop(worker, None)
        if job is None:
            self._excused[worker] = False
            return
        job.lost[worker] = job.workers.pop(worker), self._changed
        if job not in self._jobs.values():
            self._judge(job, [worker], job.state.name not in slurm.CRASHED)

    def _news(self) -> dict[str, Any]:
        """For the driver, which hears each note and each verdict on a lost worker once."""
        notes, excused, self._notes, self._excused = self._notes, self._excused, [], {}
        script = self._sample.job_script()
        return {
            "notes": [redacted(note, script) for note in notes],
            "error": self._error and redacted(self._error, script),
            "holdup": self._holdup and redacted(self._holdup, script),
            "accepted": self._accepted,
            "excused": excused,
        }

    def _say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._notes.append(message)

    async def _repeat(self, step: Callable[[], Awaitable[None]]) -> None:
        try:
            while not (self._closing or self._error):
                await step()
                await asyncio.sleep(_TICK_SECONDS)
        except Exception as error:  # or the run would wait for jobs that nobody submits
            self._error = f"cannot keep the queue's jobs going ({error!r}); run again to resume"

    def _missing(self) -> int:
        """How many more jobs are wanted; negative if there are too many."""
        peak = max(workers for _, workers in self._demand)
        workers = min(max(peak, self._least), self._most)
        held = sum(not job.is_leaving for job in self._jobs.values())
        return math.ceil(workers / int(self._sample.worker_processes)) - held

    def _is_hopeless(self) -> bool:
        return self._failed_starts >= _STARTS and not self._cluster.scheduler.workers

    async def _submit(self) -> None:
        while self._missing() > 0 and time.monotonic() >= self._not_before:
            if self._closing or self._error or self._is_hopeless():
                return
            number = next(self._numbers)
            handle = dask_private.new_job(self._cluster, f"{self._cluster.name}-job{number}")
            self._jobs[number] = _Job(handle, self._failed_starts)
            self._submitting_since = time.monotonic()
            try:
                await handle.start()
            except Exception as error:
                self._jobs.pop(number, None)
                self._refused(error)
            else:
                self._accepted, self._refusals, self._refused_since = True, 0, math.inf
                self._changed, self._holdup = time.monotonic(), ""
            self._submitting_since = math.inf

    def _refused(self, error: Exception) -> None:
        now = time.monotonic()
        if isinstance(error, OSError) and error.filename:
            self._holdup = f"cannot run {error.filename}: {error.strerror}"
            mend = "Run where jobs can be submitted, or give --workers to compute here"
        else:
            words = dask_private.words_of_refusal(error)
            self._holdup = f"{self._command} refused a job: {words}"
            mend = "Correct [cluster.options], or see to the queue, then run the same command again"
        self._not_before = now + min(2.0 ** min(self._refusals, 10), _LONGEST_BACKOFF)
        self._refusals += 1
        since = math.inf if self._jobs else min(self._refused_since, self._submitting_since)
        self._refused_since = since
        if now - since >= (_REFUSED_LATER_SECONDS if self._accepted else _REFUSED_AT_FIRST_SECONDS):
            self._error = f"{self._holdup}. {mend}"
        elif self._accepted:
            self._say_once(f"{self._holdup}; it will be tried again")

    async def _watch(self) -> None:
        now = time.monotonic()
        if now - self._submitting_since > _SUBMIT_SECONDS:
            self._holdup = f"{self._command} has not answered"
            self._say_once(self._holdup)
        if self._on_slurm and self._is_poll_due(now):
            await self._poll()
        await self._drop_the_deserted()
        if self._least < self._most:
            await self._adapt()
        # A job that is still starting may be on a sounder node.
        if self._is_hopeless() and all(j.state.name == "PENDING" for j in self._jobs.values()):
            self._error = (
                f"jobs ended before their workers connected, {_STARTS} times running. "
                f"{self._last_death}\nCheck job_script_prologue, python and interface in "
                "[cluster.options], then run the same command again"
            )

    def _is_poll_due(self, now: float) -> bool:
        """The controller is left alone while every job has its workers."""
        soonest, latest = _POLL_SECONDS
        interval = min(max((now - self._changed) / 4, soonest), latest)
        in_doubt = any(job.id and (job.lost or not job.workers) for job in self._jobs.values())
        return in_doubt and now - self._polled >= interval

    async def _poll(self) -> None:
        asked = [job for job in self._jobs.values() if job.id]
        try:
            states = await slurm.states()
        except OSError as error:
            self._say_once(f"cannot ask the queue about our jobs ({error}); it will be asked again")
            return
        finally:
            self._polled = time.monotonic()
        ended = []
        for job in asked:
            if self._closing or (job.id not in states and job.workers):
                continue
            job.state = states.get(job.id, slurm.State(_UNLISTED))
            if job.state.name in (*slurm.ENDED, _UNLISTED):
                ended.append(job)
            elif job.state.name == "PENDING" and not job.workers:  # perhaps put back in the queue
                job.has_worked = False
                self._judge(job, list(job.lost), True)
        await self._see_off(ended)
        self._tell_of_waiting([job for job in asked if job.state.name == "PENDING"])

    async def _see_off(self, ended: list[_Job]) -> None:
        died = [j for j in ended if not j.has_worked and j.state.name not in slurm.TAKEN_AWAY]
        if died:
            job = died[-1]
            log = await slurm.end_of_log(job.id)
            self._last_death = f"The last was job {job.id} ({job.state.name}). {log}"
            self._failed_starts = max(self._failed_starts, *(j.failed_starts + 1 for j in died))
            backoff = min(2.0 ** min(self._failed_starts - 1, 10), _LONGEST_BACKOFF)
            self._not_before = time.monotonic() + backoff
            if self._failed_starts >= _STARTS and not self._is_hopeless():
                # The run goes on with the others, so no error will ever show this log.
                if "died" not in self._said:
                    self._notes.append(f"some jobs keep dying at start. {self._last_death}")
                self._said.add("died")
            elif self._failed_starts < _STARTS:
                self._notes.append(f"{_named(died)} before a worker connected; trying again")
        if others := [job for job in ended if job not in died]:
            self._notes.append(f"{_named(others)}; the run goes on with new ones")
        self._forget(ended)

    def _tell_of_waiting(self, waiting: list[_Job]) -> None:
        reasons = {job.state.reason for job in waiting} - {""}
        if reasons:
            count = "1 job is" if len(waiting) == 1 else f"{len(waiting):,} jobs are"
            self._holdup = f"{count} waiting in the queue: {', '.join(sorted(reasons))}"
            if reasons - self._reasons_said:
                self._notes.append(self._holdup)
            self._reasons_said |= reasons
        elif not waiting and self._reasons_said:
            self._holdup, self._reasons_said = "", set()

    async def _drop_the_deserted(self) -> None:
        """Where the queue cannot be asked, this is the only sign that a job has ended."""
        long_ago, deserted = time.monotonic() - self._patience, []
        for job in self._jobs.values():
            overdue = [worker for worker, (_, when) in job.lost.items() if when < long_ago]
            if job.workers:
                self._judge(job, overdue, False)
            elif overdue and len(overdue) == len(job.lost):
                deserted.append(job)
                self._notes.append(
                    f"job {job.id} has lost its workers; the run goes on with another"
                )
        await self._release(deserted)

    async def _adapt(self) -> None:
        scheduler, now = self._cluster.scheduler, time.monotonic()
        self._demand.append((now, scheduler.adaptive_target(target_duration=1.0)))
        while self._demand[0][0] < now - _SHRINK_SECONDS:
            self._demand.popleft()
        if (spare := -self._missing()) > 0:
            idle = [
                job
                for job in reversed(self._jobs.values())
                if job.id and all(dask_private.is_idle(scheduler, w) for w in job.workers)
            ]
            await self._release(sorted(idle, key=lambda job: len(job.workers))[:spare])

    async def _release(self, jobs: list[_Job]) -> None:
        """They are forgotten only once cancelled, so that `end` misses none."""
        if handles := [job.handle for job in jobs if job.id]:
            if self._on_slurm:
                with suppress(OSError):  # some have gone already
                    await slurm.cancel(handles[0].cancel_command, [h.job_id for h in handles])
            else:
                await asyncio.gather(*(h.close() for h in handles), return_exceptions=True)
        self._forget(jobs)

    def _forget(self, jobs: list[_Job]) -> None:
        if not jobs:
            return
        self._jobs = {number: job for number, job in self._jobs.items() if job not in jobs}
        for job in jobs:
            self._judge(job, list(job.lost), job.state.name not in slurm.CRASHED)
        if any(job.has_worked for job in jobs):
            self._trust_again()
            self._not_before, self._refusals = time.monotonic(), 0  # there is room under a limit

    def _judge(self, job: _Job, workers: list[str], excused: bool) -> None:
        for worker in workers:
            del job.lost[worker]
            self._excused[worker] = excused

    def _trust_again(self) -> None:
        """A job has worked, so the script is sound."""
        self._failed_starts = 0
        for job in self._jobs.values():
            job.failed_starts = 0


def _named(jobs: list[_Job]) -> str:
    states = ", ".join(sorted({job.state.name for job in jobs}))
    ids = ", ".join(job.id for job in jobs[:4]) + (", ..." if len(jobs) > 4 else "")
    return f"{'job' if len(jobs) == 1 else 'jobs'} {ids} ended ({states})"
