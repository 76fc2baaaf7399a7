"""Let one process compile while the others wait, and then find its work in the cache.

Waiting only saves effort, so nobody waits for a holder that is stopped, for what is compiled
already, or where no file can be left. A live holder shows itself by touching the lock file. No
clocks are compared.
"""

import fcntl
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pdifmp_tasks.heartbeat import Heartbeat

SILENT_SECONDS = 10.0
_TOUCH_SECONDS, _LONGEST_WAIT = 0.5, 300.0


@contextmanager
def compiling_alone(directory: Path | None, what: str) -> Iterator[None]:
    """`what` names the work, as a file in the cache's `directory` that shows it was done."""
    if directory is None or os.path.exists(done := directory / f"{what}.compiled"):
        yield
        return
    with ExitStack() as stack:
        with suppress(OSError):
            tempfile.TemporaryFile(dir=directory).close()
            lock = os.open(directory / "lock", os.O_RDWR | os.O_CREAT, 0o600)
            stack.callback(os.close, lock)
            if _acquire(lock, done):
                touching = Heartbeat(lambda: os.utime(lock), _TOUCH_SECONDS, patience=None)
                stack.enter_context(touching)
        yield
        with suppress(OSError):
            done.touch()


def _acquire(lock: int, done: Path) -> bool:
    started = heard = time.monotonic()
    touched = os.fstat(lock).st_mtime_ns
    while not done.exists():
        with suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        now, latest = time.monotonic(), os.fstat(lock).st_mtime_ns
        if latest != touched:
            heard, touched = now, latest
        if now - heard > SILENT_SECONDS or now - started > _LONGEST_WAIT:
            break
        time.sleep(0.05)
    return False
