"""When to submit again after the queue refused a job or one died at start, and when to give up."""

import math
import time

from pdifmp_flows.cluster import dask_private, slurm
from pdifmp_flows.cluster.jobs import Job, News, fate_of

_STARTS = 3  # rounds of jobs that die before any worker connects
# Of refusals while we hold no job. If none was ever accepted, and the queue is not just busy, the
# options are probably at fault, and the attempts are enough.
_REFUSED_ATTEMPTS, _REFUSED_SECONDS = 3, 120.0
_LONGEST_BACKOFF = 60.0


class Retries:
    def __init__(self, news: News, command: str) -> None:
        """`command` is what submits a job."""
        self._news, self._command = news, command
        self.failed_starts = self._refusals = 0
        self._not_before, self._refused_since = time.monotonic(), math.inf
        self._last_death = ""

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._not_before

    @property
    def is_out_of_starts(self) -> bool:
        return self.failed_starts >= _STARTS

    def accepted(self) -> None:
        self._news.accepted, self._news.holdup = True, ""
        self._refusals, self._refused_since = 0, math.inf

    def refused(self, error: Exception, submitted: float, holds_jobs: bool) -> None:
        """`submitted` is when the submission began."""
        words = dask_private.words_of_refusal(error)
        if isinstance(error, OSError) and error.filename:
            self._news.holdup = f"cannot run {error.filename}: {error.strerror}"
            mend = "Run where jobs can be submitted, or give --workers to compute here"
        else:
            self._news.holdup = f"{self._command} refused a job: {words}"
            mend = "Correct [cluster.options], or see to the queue, then run the same command again"
        self._refusals += 1
        self._back_off(self._refusals)
        self._refused_since = math.inf if holds_jobs else min(self._refused_since, submitted)
        is_patient = self._news.accepted or slurm.is_busy(words)
        is_late = time.monotonic() - self._refused_since >= (_REFUSED_SECONDS if is_patient else 0)
        if is_late and self._refusals >= _REFUSED_ATTEMPTS:
            self._news.error = f"{self._news.holdup}. {mend}"
        elif is_patient:
            self._news.say_once(f"{self._news.holdup}; it will be tried again")

    def died(self, jobs: list[Job], log: str, has_workers: bool) -> None:
        """They ended before a worker connected. `log` is that of the last one."""
        self._last_death = f"The last was job {jobs[-1].id} ({jobs[-1].state}). {log}"
        self.failed_starts = max(self.failed_starts, *(job.failed_starts + 1 for job in jobs))
        self._back_off(self.failed_starts)
        if not self.is_out_of_starts:
            self._news.notes.append(f"{fate_of(jobs)} before a worker connected; trying again")
        elif has_workers:  # the run goes on with those, so no error will ever show this log
            self._news.say_once(f"some jobs keep dying at start. {self._last_death}", "died")

    def give_up(self) -> None:
        self._news.error = (
            f"jobs ended before their workers connected, {_STARTS} times running. "
            f"{self._last_death}\nCheck job_script_prologue, python and interface in "
            "[cluster.options], then run the same command again"
        )

    def hurry(self) -> None:
        """A job has ended, so there is room under any limit of the queue's."""
        self._not_before, self._refusals = time.monotonic(), 0

    def _back_off(self, failures: int) -> None:
        self._not_before = time.monotonic() + min(2.0 ** min(failures - 1, 10), _LONGEST_BACKOFF)
