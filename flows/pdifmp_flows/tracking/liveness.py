"""Whether a process that has signed a record in Prefect is still there.

On its own machine the kernel knows. From anywhere else, or after a reboot, it is there for as long
as it keeps signing again. No clocks are compared.
"""

import getpass
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import copy_context
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import psutil

Signature = Mapping[str, Any]


def signature(pid: int | None = None) -> dict[str, Any]:
    """Of this process, or of its child `pid`, and new each time."""
    process, user = psutil.Process(pid), "unknown"
    with suppress(KeyError, OSError):
        user = getpass.getuser()
    return {
        "host": socket.gethostname(),
        "user": user,
        "pid": process.pid,
        "started": process.create_time(),
        "space": _process_space(),
        "signed": time.time(),
    }


def _process_space() -> str:
    """Equal only where the same processes are seen: one boot, one container, one user."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        boot += os.readlink("/proc/self/ns/pid")
    except OSError:
        boot = f"{psutil.boot_time():.0f}"
    return f"{socket.gethostname()} {boot} {os.getuid()}"


def describe(signed: Signature) -> str:
    with suppress(KeyError, TypeError, ValueError):
        since = datetime.fromtimestamp(signed["started"], UTC).isoformat(timespec="seconds")
        return f"process {signed['pid']} of {signed['user']} on {signed['host']}, since {since}"
    return "another process"


def is_running(signed: Signature) -> bool | None:
    """None if the kernel cannot say."""
    if signed.get("space") != _process_space():
        return None
    try:
        process = psutil.Process(signed["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # Another start is either a reused id or a clock that was set meanwhile.
        return True if process.create_time() == signed["started"] else None
    except psutil.NoSuchProcess:
        return False


class Watch:
    """Follows the signatures on one record."""

    def __init__(self, silent_seconds: float) -> None:
        self._silent_seconds, self._deadline = silent_seconds, 0.0
        self._last: Signature | None = None

    def is_alive(self, signed: Signature, asked: float) -> bool | None:
        """None until it has signed again, or has been silent for too long.

        `asked` is when the record was asked for. Any time since is our delay, not its silence.
        """
        if (known := is_running(signed)) is not None:
            return known
        if signed == self._last:
            return None if asked < self._deadline else False
        first = self._last is None
        self._last, self._deadline = signed, time.monotonic() + self._silent_seconds
        return None if first else True


@contextmanager
def repeating(
    action: Callable[[], object], seconds: float, failed: Callable[[Exception], object]
) -> Iterator[None]:
    """In a thread, with the caller's Prefect settings. It goes on after `failed` has been told."""
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(seconds):
            try:
                action()
            except Exception as error:
                failed(error)

    thread = threading.Thread(target=copy_context().run, args=(repeat,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join(2)
