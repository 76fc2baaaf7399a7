"""What is known of each batch job, and the news of them that the driver is given."""

from dataclasses import dataclass, field
from typing import Any

from pdifmp_flows.cluster import slurm
from pdifmp_flows.cluster.redaction import redacted


@dataclass(eq=False)
class Job:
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


class News:
    def __init__(self) -> None:
        self.notes: list[str] = []
        self.error = ""  # which ends the run
        self.holdup = ""  # why there are no workers, should the run tire of waiting
        self.accepted = False  # whether the queue has ever taken a job
        self.excused: dict[str, bool] = {}  # for each lost worker, whether the queue ended its job
        self._unanswered = ""
        self._said: set[str] = set()
        self._reasons_said: set[str] = set()

    def take(self, script: str) -> dict[str, Any]:
        """The driver hears each note and each verdict once, without the secrets of `script`."""
        notes, excused, self.notes, self.excused = self.notes, self.excused, [], {}
        holdup = self.holdup or self._unanswered
        return {
            "notes": [redacted(note, script) for note in notes],
            "error": self.error and redacted(self.error, script),
            "holdup": holdup and redacted(holdup, script),
            "accepted": self.accepted,
            "excused": excused,
        }

    def say_once(self, message: str, topic: str = "") -> None:
        if (topic or message) not in self._said:
            self._said.add(topic or message)
            self.notes.append(message)

    def cannot_ask(self, error: OSError) -> None:
        self._unanswered = f"cannot ask the queue about our jobs ({error})"
        self.say_once(f"{self._unanswered}; it will be asked again")

    def tell_of_waiting(self, waiting: list[Job]) -> None:
        """After each answer from the queue."""
        self._unanswered = ""
        if reasons := {job.state.why_waiting for job in waiting} - {""}:
            count = "1 job is" if len(waiting) == 1 else f"{len(waiting):,} jobs are"
            self.holdup = f"{count} waiting in the queue: {', '.join(sorted(reasons))}"
            if reasons - self._reasons_said:
                self.notes.append(self.holdup)
            self._reasons_said |= reasons
        elif not waiting and self._reasons_said:
            self.holdup, self._reasons_said = "", set()


def fate_of(jobs: list[Job]) -> str:
    """Of jobs that have ended, or that will never run."""
    states = ", ".join(sorted({str(job.state) for job in jobs}))
    ids = ", ".join(job.id for job in jobs[:4]) + (", ..." if len(jobs) > 4 else "")
    verb = "got stuck" if all(job.state.is_stuck for job in jobs) else "ended"
    return f"{'job' if len(jobs) == 1 else 'jobs'} {ids} {verb} ({states})"
