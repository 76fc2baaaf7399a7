"""How far some work has come, on standard error: a bar on a terminal, plain lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Protocol

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn

from pdifmp.display.wording import duration, plain

_LINE_SECONDS = 5.0
_QUIET_SECONDS = 2.0  # Work that ends sooner is not worth a word.


class Meter(Protocol):
    def note(self, message: str) -> None:
        """Write a line that stays."""

    def show(self, share: float, line: str, seconds: float, finished: bool) -> None:
        """Say that this share is done after so many seconds. It may be called very often."""


@contextmanager
def meter() -> Iterator[Meter]:
    if sys.stderr.isatty():
        columns = BarColumn(bar_width=20), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            yield _Bar(bar)
    else:
        yield _Lines()


@contextmanager
def counter(total: int, what: str, shown: bool = True) -> Iterator[Callable[[int], None]]:
    """A function to tell how many of `total` like things are done. Short work shows nothing."""
    started, display = time.monotonic(), None

    def count(done: int) -> None:
        nonlocal display
        seconds = time.monotonic() - started
        if display is None and shown and seconds >= _QUIET_SECONDS and done < total:
            display = stack.enter_context(meter())
        if display is not None:
            left = max(seconds * (total - done) / done, 1)
            when = f"{duration(left)} left" if done < total else f"took {duration(seconds)}"
            line = f"{100 * done // total:3}%  {done:,}/{total:,} {what}, {when}"
            display.show(done / total, line, seconds, done == total)

    with ExitStack() as stack:
        yield count


class _Lines:
    def __init__(self) -> None:
        self._printed, self._next = "", time.monotonic()

    def note(self, message: str) -> None:
        with suppress(OSError):  # a closed pipe must not end a night's run
            print(plain(message), file=sys.stderr, flush=True)

    def show(self, share: float, line: str, seconds: float, finished: bool) -> None:
        if line != self._printed and (time.monotonic() > self._next or finished):
            self.note(line)
            self._printed = line
            self._next = time.monotonic() + min(max(_LINE_SECONDS, seconds / 20), 60)


class _Bar:
    def __init__(self, bar: Progress) -> None:
        self._bar = bar
        self._task: TaskID | None = None

    def note(self, message: str) -> None:
        self._bar.console.print(plain(message), markup=False, highlight=False, emoji=False)

    def show(self, share: float, line: str, seconds: float, finished: bool) -> None:
        if self._task is None:
            self._task = self._bar.add_task("", total=1)
        self._bar.update(self._task, completed=share, description=line)
