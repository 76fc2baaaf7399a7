"""What SLURM can tell of our jobs: their states, why they wait, and where their logs lie."""

import asyncio
import glob
import os
import re
import shlex
from contextlib import suppress
from typing import Any, NamedTuple

CRASHED = ("FAILED", "OUT_OF_MEMORY")
"""The ends that a job's own work can bring about."""
TAKEN_AWAY = ("CANCELLED", "PREEMPTED")
ENDED = (*CRASHED, *TAKEN_AWAY, "COMPLETED", "TIMEOUT", "DEADLINE", "NODE_FAIL", "BOOT_FAIL")
_COMMAND_SECONDS = 30.0
_LOG_BYTES, _LOG_LINES = 4000, 12


class State(NamedTuple):
    name: str
    reason: str = ""


def can_follow(job: Any) -> bool:
    """A job that is sent to another cluster does not show in this one's queue."""
    elsewhere = re.search(r"\s(-M|--clusters?\b)", job.job_header) or os.getenv("SBATCH_CLUSTERS")
    return type(job).config_name == "slurm" and not elsewhere


async def states() -> dict[str, State]:
    """Of all this user's jobs, which is one cheap request. Ended ones stay listed for minutes."""
    listing = await _output(
        *["squeue", "--noheader", "--all", "--states=all"],
        *[f"--user={os.getuid()}", "--format=%F|%T|%r"],
    )
    found: dict[str, State] = {}
    for job, name, reason in re.findall(r"^(\d+)\|(\w+)\|(.*)$", listing, re.MULTILINE):
        if job not in found or name not in ENDED:  # an array lasts while any of its tasks does
            found[job] = State(name, "" if reason == "None" else reason)
    return found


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


async def _output(*command: str) -> str:
    """Raises OSError, with the command's own words."""
    # These variables are a user's filters, which could hide our jobs.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *command, stdout=pipe, stderr=pipe, env=environment
    )
    try:
        out, err = await asyncio.wait_for(process.communicate(), _COMMAND_SECONDS)
    except TimeoutError:
        process.kill()
        raise OSError(f"{command[0]} gave no answer within {_COMMAND_SECONDS:g} s") from None
    if process.returncode:
        raise OSError(" ".join(err.decode(errors="replace").split()) or f"{command[0]} failed")
    return out.decode(errors="replace")
