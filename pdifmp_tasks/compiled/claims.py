"""Lock files by which the processes that share a cache divide the compiling among them.

A claim only saves effort. So nobody waits for a holder that is stopped, and where no file can be
locked everyone has the claim. A live holder shows itself by touching its file. No clocks are
compared.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pdifmp_tasks.heartbeat import Heartbeat

SILENT_SECONDS = 10.0
_TOUCH_SECONDS, _LONGEST_WAIT = 0.5, 300.0


@contextmanager
def claim(directory: Path | None, work: str) -> Iterator[bool]:
    """False if another process is doing this work now."""
    with ExitStack() as stack:
        is_ours = True
        try:
            if directory:
                lock = stack.enter_context(_opened(directory, work))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                stack.enter_context(
                    Heartbeat(lambda: os.utime(lock), _TOUCH_SECONDS, patience=None)
                )
        except OSError as error:
            is_ours = not isinstance(error, BlockingIOError)
        yield is_ours


def await_release(directory: Path | None, work: str) -> None:
    """Until no live process claims this work."""
    if directory is None:
        return
    with suppress(OSError), _opened(directory, work) as lock:
        started = heard = now = time.monotonic()
        touched = os.fstat(lock).st_mtime_ns
        while now - heard < SILENT_SECONDS and now - started < _LONGEST_WAIT:
            with suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
                return
            time.sleep(0.02)
            now, latest = time.monotonic(), os.fstat(lock).st_mtime_ns
            if latest != touched:
                heard, touched = now, latest


@contextmanager
def _opened(directory: Path, work: str) -> Iterator[int]:
    lock = os.open(directory / f"{work}.lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        yield lock
    finally:
        os.close(lock)
