"""Put jobs into a queue and take them out again, where a command's answer cannot be trusted.

A busy SLURM can take a job from an `sbatch` that reports a failure, and `scancel` can fail too. So
each job's script has a name that marks it as this run's, and `squeue` shows that name. Whatever
it shows of ours that nobody wants is cancelled, for as long as it is there.
"""

import asyncio
import math
import re
import time
import uuid
from collections.abc import Collection, Mapping
from typing import Any

from pdifmp_flows.cluster import slurm

_DOUBT_SECONDS = 120.0  # for the job of a failed submission to show up in the queue
_LAST_PAUSES = 0.0, 1.0, 2.0, 4.0, 8.0  # before each attempt to clear the queue, at the end


class Submissions:
    """A job's `handle` is dask-jobqueue's object for it. Other queues than SLURM are trusted."""

    def __init__(self, sample: Any) -> None:
        self.on_slurm = slurm.can_follow(sample)
        self.trouble = ""
        """Why the latest cancellation failed, if it did."""
        self._cancel_command, self._mark = sample.cancel_command, f"pdifmp-{uuid.uuid4().hex[:12]}"
        self._unwanted: set[str] = set()  # the ids of the jobs that are still to be cancelled
        self._doubted_until = -math.inf

    @property
    def is_in_doubt(self) -> bool:
        """Whether the queue may hold a job of ours that nobody follows."""
        return bool(self._unwanted) or time.monotonic() < self._doubted_until

    async def submit(self, handle: Any, number: int) -> None:
        if not self.on_slurm:
            await handle.start()
            return
        try:
            handle.job_id = await slurm.submit(handle, f"{self._mark}-{number}.sh")
        except OSError as error:
            if not error.filename:  # with one, the command could not even be started
                self._doubted_until = time.monotonic() + _DOUBT_SECONDS
            raise

    def ours(self, states: Mapping[str, slurm.State]) -> dict[str, int]:
        """By id, the number that each of this run's jobs was submitted under, unless it is over."""
        return {
            job: int(marked[1])
            for job, state in states.items()
            if (marked := re.search(rf"{self._mark}-(\d+)\.sh", state.script)) and not state.is_over
        }

    async def cancel(self, handles: Collection[Any]) -> None:
        if not self.on_slurm:
            await asyncio.gather(*(handle.close() for handle in handles), return_exceptions=True)
        elif handles:
            self._unwanted.update(handle.job_id for handle in handles)
            await self._cancel_unwanted()

    async def cancel_strays(self, states: Mapping[str, slurm.State], wanted: set[int]) -> None:
        """All our jobs but those with the `wanted` numbers."""
        self._unwanted -= {job for job in self._unwanted if job in states and states[job].is_over}
        self._unwanted |= {job for job, number in self.ours(states).items() if number not in wanted}
        await self._cancel_unwanted()

    async def clear(self) -> None:
        """At the end of a run: cancel all that are left, in a few attempts."""
        for pause in _LAST_PAUSES if self.on_slurm else ():
            await asyncio.sleep(pause)
            try:
                states = await slurm.states()
                self._doubted_until = -math.inf
            except OSError:
                states = {}
            await self.cancel_strays(states, set())
            if not self.is_in_doubt:
                return

    def leftovers(self) -> str:
        """What the user must do about the jobs that may outlast the run."""
        if self._unwanted:
            command = " ".join([self._cancel_command, *sorted(self._unwanted)])
            return (
                f"some jobs could not be cancelled ({self.trouble or 'no answer'}); run {command}"
            )
        if self.is_in_doubt:
            return "a submission that failed may have left a job in the queue; look with squeue"
        return ""

    async def _cancel_unwanted(self) -> None:
        if jobs := set(self._unwanted):
            try:
                await slurm.cancel(self._cancel_command, sorted(jobs))
            except OSError as error:
                self.trouble = str(error)
                return
        self._unwanted -= jobs
        self.trouble = ""
