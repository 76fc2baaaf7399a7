"""Keep a queue's jobs at strength: submit them, replace those that end, and cancel them at last.

Dask's `scale` and `adapt` know a job only by a worker of the same name, so they miss the end of a
job that has several, or has none yet. Here dask-jobqueue writes the scripts, and follows no job.
All of this runs on the scheduler's event loop, in the companion, which outlives a killed driver.
"""

import asyncio
import itertools
import math
import re
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import SchedulerPlugin

from pdifmp_flows.cluster import dask_private, slurm
from pdifmp_flows.cluster.jobs import Job, News, fate_of
from pdifmp_flows.cluster.retries import Retries
from pdifmp_flows.cluster.submissions import Submissions

_TICK_SECONDS = 0.25
_POLL_SECONDS = 3.0, 30.0  # between squeues: soon after a change, and at most
_SUBMIT_SECONDS = 20.0  # after which a submission is worth a word
_SHRINK_SECONDS = 30.0  # a place in the queue is not given up for a shorter lull
_RESTART_SECONDS = 120.0  # for a worker to come back, in a job that SLURM says is running
_END_SECONDS = 50.0  # to cancel the jobs, which is less than a companion has to close
_UNLISTED = "no longer listed"


class JobKeeper(SchedulerPlugin):
    def __init__(self, cluster: Any, least: int, most: int) -> None:
        """`least` and `most` count worker processes."""
        self._cluster, self._least, self._most = cluster, least, most
        self._sample = dask_private.new_job(cluster, "sample")
        self._command = self._sample.submit_command or "the job runner"
        self._queue = Submissions(self._sample)
        lost_worker = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._patience = _RESTART_SECONDS if self._queue.on_slurm else float(lost_worker)
        self._jobs: dict[int, Job] = {}
        self._refused_jobs: dict[int, Job] = {}  # which the queue may have taken all the same
        self._numbers = itertools.count()
        self._job_of: dict[str, Job] = {}  # by worker
        self._changed = self._polled = time.monotonic()
        self._demand = deque([(self._changed, 1)])  # a run with nothing to do starts no cluster
        self._submitting_since = math.inf
        self._news, self._polling = News(), asyncio.Lock()
        self._retries = Retries(self._news, self._command)
        self._ending: asyncio.Task[str] | None = None

    async def begin(self) -> None:
        self._cluster.scheduler.add_plugin(self)
        dask_private.serve_job_news(
            self._cluster, lambda: self._news.take(self._sample.job_script())
        )
        dask_private.serve_end_of_jobs(self._cluster, self.end)
        self._watching = asyncio.create_task(self._repeat(self._watch))
        self._submitting = asyncio.create_task(self._repeat(self._submit))

    async def end(self) -> str:
        """Cancel the jobs, once, however often it is asked. Returns what is left to the user."""
        self._ending = self._ending or asyncio.create_task(self._end())
        return await asyncio.shield(self._ending)

    async def _end(self) -> str:
        """A submission under way is awaited, or its job would be left in the queue."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_END_SECONDS):
                await self._release([job for job in self._jobs.values() if job.id])
                await asyncio.wait([self._submitting], timeout=_SUBMIT_SECONDS)
                await self._release(list(self._jobs.values()))
                await self._queue.clear()
        return self._queue.leftovers()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        name = dask_private.name_of(scheduler, worker)
        self._trust_again()
        number = re.search(r"-job(\d+)(-\d+)?$", name)
        if job := number and (self._refused_jobs | self._jobs).get(int(number[1])):
            self._job_of[worker], job.workers[worker] = job, name
            job.has_worked, job.state = True, slurm.State("RUNNING")
            # Its nanny has restarted it, so it was not the job that ended.
            self._judge(job, [old for old, (was, _) in job.lost.items() if was == name], False)

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self._changed = time.monotonic()
        job = self._job_of.pop(worker, None)
        if job is None:
            self._news.excused[worker] = False
            return
        job.lost[worker] = job.workers.pop(worker), self._changed
        if job not in self._jobs.values():
            self._judge(job, [worker], job.state.name not in slurm.CRASHED)

    async def _repeat(self, step: Callable[[], Awaitable[None]]) -> None:
        try:
            while not (self._ending or self._news.error):
                await step()
                await asyncio.sleep(_TICK_SECONDS)
        except Exception as error:  # or the run would wait for jobs that nobody submits
            self._news.error = (
                f"cannot keep the queue's jobs going ({error!r}); run again to resume"
            )

    def _missing(self) -> int:
        """How many more jobs are wanted; negative if there are too many."""
        peak = max(workers for _, workers in self._demand)
        workers = min(max(peak, self._least), self._most)
        held = sum(not job.is_leaving for job in self._jobs.values())
        return math.ceil(workers / int(self._sample.worker_processes)) - held

    def _is_hopeless(self) -> bool:
        return self._retries.is_out_of_starts and not self._cluster.scheduler.workers

    async def _submit(self) -> None:
        while self._missing() > 0 and self._retries.is_due:
            if self._ending or self._news.error or self._is_hopeless():
                return
            number = next(self._numbers)
            handle = dask_private.new_job(self._cluster, f"{self._cluster.name}-job{number}")
            self._jobs[number] = job = Job(handle, self._retries.failed_starts)
            self._submitting_since = time.monotonic()
            try:
                await self._queue.submit(handle, number)
            except Exception as error:
                self._jobs.pop(number, None)
                if self._queue.is_in_doubt and not self._ending:
                    self._refused_jobs[number] = job
                    await self._poll()  # before another is submitted in its place
                if number not in self._jobs:
                    self._retries.refused(error, self._submitting_since, bool(self._jobs))
            else:
                self._accepted()
            self._submitting_since = math.inf

    def _accepted(self) -> None:
        self._retries.accepted()
        self._changed = time.monotonic()

    async def _watch(self) -> None:
        now = time.monotonic()
        if now - self._submitting_since > _SUBMIT_SECONDS:
            self._news.holdup = f"{self._command} has not answered"
            self._news.say_once(self._news.holdup)
        if self._queue.on_slurm and self._is_poll_due(now):
            await self._poll()
        await self._drop_the_deserted()
        if trouble := self._queue.trouble:
            self._news.say_once(f"cannot cancel a job ({trouble}); it will be tried again")
        if self._least < self._most:
            await self._adapt()
        # A job that is still starting may be on a sounder node.
        if self._is_hopeless() and all(j.state.name == "PENDING" for j in self._jobs.values()):
            self._retries.give_up()

    def _is_poll_due(self, now: float) -> bool:
        """The controller is left alone while every job has its workers, and none is astray."""
        soonest, latest = _POLL_SECONDS
        interval = min(max((now - self._changed) / 4, soonest), latest)
        in_doubt = any(job.id and (job.lost or not job.workers) for job in self._jobs.values())
        return (in_doubt or self._queue.is_in_doubt) and now - self._polled >= interval

    async def _poll(self) -> None:
        async with self._polling:
            asked = {job for job in self._jobs.values() if job.id}
            try:
                states = await slurm.states()
            except OSError as error:
                self._news.cannot_ask(error)
                return
            finally:
                self._polled = time.monotonic()
            self._adopt(states)
            await self._queue.cancel_strays(states, set(self._jobs))
            await self._follow([job for job in self._jobs.values() if job in asked], states)

    def _adopt(self, states: dict[str, slurm.State]) -> None:
        """Keep a job that the queue took from a failed submission, if one is still wanted."""
        for job_id, number in self._queue.ours(states).items():
            if (job := self._refused_jobs.pop(number, None)) and self._missing() > 0:
                job.handle.job_id, self._jobs[number] = job_id, job
                self._accepted()
                self._news.notes.append(f"{self._command} failed, but job {job_id} was submitted")

    async def _follow(self, asked: list[Job], states: dict[str, slurm.State]) -> None:
        ended = []
        for job in asked:
            if self._ending or (job.id not in states and job.workers):
                continue
            job.state = states.get(job.id, slurm.State(_UNLISTED))
            if job.state.name in (*slurm.ENDED, _UNLISTED) or job.state.is_stuck:
                ended.append(job)
            elif job.state.name == "PENDING" and not job.workers:  # perhaps put back in the queue
                job.has_worked = False
                self._judge(job, list(job.lost), True)
        await self._see_off(ended)
        self._news.tell_of_waiting([j for j in asked if j.state.is_waiting and j not in ended])

    async def _see_off(self, ended: list[Job]) -> None:
        died = [j for j in ended if not j.has_worked and j.state.name not in slurm.TAKEN_AWAY]
        if died:
            log = await slurm.end_of_log(died[-1].id)
            self._retries.died(died, log, bool(self._cluster.scheduler.workers))
        if others := [job for job in ended if job not in died]:
            self._news.notes.append(f"{fate_of(others)}; the run goes on with new ones")
        await self._queue.cancel([job.handle for job in ended if job.state.is_stuck])
        self._forget(ended)

    async def _drop_the_deserted(self) -> None:
        """Where the queue cannot be asked, this is the only sign that a job has ended."""
        long_ago, deserted = time.monotonic() - self._patience, []
        for job in self._jobs.values():
            overdue = [worker for worker, (_, when) in job.lost.items() if when < long_ago]
            if job.workers:
                self._judge(job, overdue, False)
            elif overdue and len(overdue) == len(job.lost):
                deserted.append(job)
                self._news.notes.append(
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

    async def _release(self, jobs: list[Job]) -> None:
        await self._queue.cancel([job.handle for job in jobs if job.id])
        self._forget(jobs)

    def _forget(self, jobs: list[Job]) -> None:
        if not jobs:
            return
        self._jobs = {number: job for number, job in self._jobs.items() if job not in jobs}
        for job in jobs:
            self._judge(job, list(job.lost), job.state.name not in slurm.CRASHED)
        if any(job.has_worked for job in jobs):
            self._trust_again()
            self._retries.hurry()

    def _judge(self, job: Job, workers: list[str], excused: bool) -> None:
        for worker in workers:
            del job.lost[worker]
            self._news.excused[worker] = excused

    def _trust_again(self) -> None:
        """A job has worked, so the script is sound."""
        self._retries.failed_starts = 0
        for job in self._jobs.values():
            job.failed_starts = 0
