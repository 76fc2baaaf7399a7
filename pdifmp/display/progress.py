"""A run's progress on standard error: a bar on a terminal, plain lines anywhere else."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn

from pdifmp.display.wording import counted, duration, plain
from pdifmp_flows.cluster.dispatch import Snapshot
from pdifmp_flows.stages import Listener

_LINE_SECONDS = 5.0


@contextmanager
def progress_display(shown: bool = True) -> Iterator[Listener]:
    if not shown:
        yield Listener()
    elif sys.stderr.isatty():
        columns = BarColumn(bar_width=20), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            yield _Bar(bar)
    else:
        yield _Lines()


def _describe(now: Snapshot) -> str:
    parts = [f"{now.share:4.0%}  {now.done:,}/{now.cells:,} cells"]
    if now.failed:
        parts.append(f"{now.failed:,} failed")
    parts.append(counted(now.threads, "worker") if now.threads else "waiting for workers")
    if now.done == now.cells:
        parts.append(f"took {duration(now.seconds)}")
    elif now.seconds_left is not None:
        parts.append(f"{duration(max(now.seconds_left, 1))} left")
    elif now.threads and not now.share and now.seconds > 3:
        parts.append("first use compiles for about half a minute")
    return ", ".join(parts)


class _Lines(Listener):
    def __init__(self) -> None:
        self._printed, self._next = "", time.monotonic()

    def note(self, message: str) -> None:
        with suppress(OSError):  # a closed pipe must not end a night's run
            print(plain(message), file=sys.stderr, flush=True)

    def progress(self, snapshot: Snapshot) -> None:
        line = _describe(snapshot)
        if line != self._printed and (
            time.monotonic() > self._next or snapshot.done == snapshot.cells
        ):
            self.note(line)
            self._printed = line
            self._next = time.monotonic() + min(max(_LINE_SECONDS, snapshot.seconds / 20), 60)


class _Bar(Listener):
    def __init__(self, bar: Progress) -> None:
        self._bar = bar
        self._task: TaskID | None = None

    def note(self, message: str) -> None:
        self._bar.console.print(plain(message), markup=False, highlight=False, emoji=False)

    def progress(self, snapshot: Snapshot) -> None:
        if self._task is None:
            self._task = self._bar.add_task("", total=1)
        self._bar.update(self._task, completed=snapshot.share, description=_describe(snapshot))
