"""SLURM's commands, and what they tell of our jobs: states, reasons to wait, and logs."""

import asyncio
import glob
import os
import re
import shlex
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

CRASHED = ("FAILED", "OUT_OF_MEMORY")
"""The ends that a job's own work can bring about."""
TAKEN_AWAY = ("CANCELLED", "PREEMPTED")
ENDED = (*CRASHED, *TAKEN_AWAY, "COMPLETED", "TIMEOUT", "DEADLINE", "NODE_FAIL", "BOOT_FAIL")
_HELD = ("REQUEUE_HOLD", "SPECIAL_EXIT", "RESV_DEL_HOLD")
# The reasons of a pending job that will never start, though a new one might. A hold that a person
# has placed is not among them, since a new job would only get round it.
_DEAD_ENDS = re.compile(r"requeued.*held|JobHoldMaxRequeue|DependencyNeverSat|ReservationDeleted")
_NO_ANSWER = re.compile(r"timed out|no answer|unable to contact|temporarily|try again", re.I)
_COMMAND_SECONDS = 30.0
_SUBMIT_SECONDS = 180.0  # sbatch itself keeps trying for two minutes when the queue is full
_LOG_BYTES, _LOG_LINES = 4000, 12


class State(NamedTuple):
    name: str
    reason: str = ""
    script: str = ""  # the path that it was submitted from

    def __str__(self) -> str:
        return self.reason if self.name == "PENDING" and self.reason else self.name

    @property
    def is_over(self) -> bool:
        return self.name in (*ENDED, "COMPLETING")

    @property
    def is_stuck(self) -> bool:
        """It stays in the queue, and will not run unless somebody releases it."""
        is_dead_end = self.name == "PENDING" and _DEAD_ENDS.search(self.reason)
        return self.name in _HELD or bool(is_dead_end)

    @property
    def is_waiting(self) -> bool:
        """Any state that is not known to be otherwise, such as SUSPENDED, counts as waiting."""
        return not (self.name == "RUNNING" or self.is_over or self.is_stuck)

    @property
    def why_waiting(self) -> str:
        return self.reason if self.name == "PENDING" else self.name


def is_busy(words: str) -> bool:
    """Whether a command failed for want of an answer, which says nothing against the job."""
    return bool(_NO_ANSWER.search(words))


def can_follow(job: Any) -> bool:
    """A job that is sent to another cluster does not show in this one's queue."""
    elsewhere = re.search(r"\s(-M|--clusters?\b)", job.job_header) or os.getenv("SBATCH_CLUSTERS")
    return type(job).config_name == "slurm" and not elsewhere


async def states() -> dict[str, State]:
    """Of all this user's jobs, which is one cheap request. Ended ones stay listed for minutes."""
    listing = await _output(
        *["squeue", "--noheader", "--all", "--states=all"],
        *[f"--user={os.getuid()}", "--format=%F|%T|%r|%o"],
    )
    found: dict[str, State] = {}
    for job, name, reason, script in re.findall(r"^(\d+)\|(\w+)\|(.*?)\|(.*)$", listing, re.M):
        if job not in found or name not in ENDED:  # an array lasts while any of its tasks does
            found[job] = State(name, "" if reason == "None" else reason, script)
    return found


async def submit(job: Any, name: str) -> str:
    """Submit one of dask-jobqueue's jobs from a script of that name, and return its id."""
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, name)).write_text(job.job_script())
        said = await _output(*shlex.split(job.submit_command), str(script), seconds=_SUBMIT_SECONDS)
    if not (found := re.search(job.job_id_regexp, said)):
        raise OSError(f"it named no job: {said.strip() or 'no output'}")
    return found["job_id"]


async def cancel(command: str, jobs: list[str]) -> None:
    await _output(*shlex.split(command), *jobs)


async def end_of_log(job: str) -> str:
    """SLURM is asked for the paths, since directives, variables and the site all have a say."""
    patterns = [f"slurm-{job}.out"]
    with suppress(OSError):
        shown = await _output("scontrol", "show", "job", job)
        patterns = re.findall(r"^\s*Std(?:Err|Out)=(.+)$", shown, re.MULTILINE) or patterns
    paths = dict.fromkeys(_log_path(pattern, job) for pattern in patterns)
    try:
        tails = {path: _tail(path) for path in paths}
    except OSError as error:
        return (
            f"Its log {error.filename} cannot be read here ({error.strerror}); "
            "the log's folder must exist, and be shared with the nodes."
        )
    ends = [f"Its log {path} ends:\n{tail}" for path, tail in tails.items() if tail]
    return "\n".join(ends) or f"Its log {next(iter(paths))} is empty."


def _log_path(pattern: str, job: str) -> str:
    """scontrol fills in only some of a name's % fields."""
    known = re.sub(r"%(\d*)[jJA]", lambda field: job.zfill(int(field[1] or 0)), pattern)
    with_step = pattern.replace("%J", f"{job}.%s")
    for name in (known, with_step):
        if matches := glob.glob(re.sub(r"%\d*[a-zA-Z]", "*", glob.escape(name))):
            return max(matches, key=os.path.getmtime)
    return known


def _tail(path: str) -> str:
    with open(path, "rb") as log:
        start = log.seek(max(os.path.getsize(path) - _LOG_BYTES, 0))
        lines = log.read(_LOG_BYTES).decode(errors="replace").strip().splitlines()
    whole = lines[1:] if start else lines  # half a secret would not be recognised
    return "\n".join(f"    {line}" for line in whole[-_LOG_LINES:])


async def _output(*command: str, seconds: float = _COMMAND_SECONDS) -> str:
    """Raises OSError, with the command's own words."""
    # These variables are a user's filters, which could hide our jobs.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *command, stdout=pipe, stderr=pipe, env=environment
    )
    try:
        out, err = await asyncio.wait_for(process.communicate(), seconds)
    except TimeoutError:
        process.kill()
        raise OSError(f"{command[0]} gave no answer within {seconds:g} s") from None
    if process.returncode:
        raise OSError(" ".join((err or out).decode(errors="replace").split()) or "no output")
    return out.decode(errors="replace")
