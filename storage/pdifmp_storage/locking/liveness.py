"""Which process has signed a lock or a record, and whether it is still there.

On its own machine the kernel knows. From anywhere else, or after a reboot, it is there for as long
as it keeps signing again. No clocks are compared. Other releases read these signatures, so their
fields keep their names and meanings.
"""

import getpass
import json
import os
import socket
import time
from collections.abc import Mapping
from contextlib import suppress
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


def signature_on_lock() -> dict[str, Any]:
    """It also says since when the lock is held."""
    return signature() | {"since": _as_text(time.time())}


def _process_space() -> str:
    """Equal only where the same processes are seen: one boot, one container, one user.

    The user counts because /proc can be mounted so as to hide the processes of others.
    """
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        boot += os.readlink("/proc/self/ns/pid")
    except OSError:
        boot = f"{psutil.boot_time():.0f}"
    return f"{socket.gethostname()} {boot} {os.getuid()}"


def parse(content: str | bytes | None) -> dict[str, Any]:
    """Empty for what is missing, half written or not a JSON object."""
    with suppress(ValueError):
        if isinstance(found := json.loads(content or "{}"), dict):
            return found
    return {}


def describe(signed: Signature) -> str:
    with suppress(KeyError, TypeError, ValueError):
        since = signed.get("since") or _as_text(signed["started"])
        return f"process {signed['pid']} of {signed['user']} on {signed['host']}, since {since}"
    return "another process"


def _as_text(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="seconds")


def is_running(signed: Signature) -> bool | None:
    """None if the kernel cannot say."""
    if signed.get("space") != _process_space():
        return None
    try:
        process = psutil.Process(int(signed["pid"]))
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # Another start is either a reused id or a clock that was set meanwhile.
        return True if process.create_time() == signed["started"] else None
    except psutil.NoSuchProcess:
        return False
    except (psutil.AccessDenied, KeyError, TypeError, ValueError):
        return None


class Watch:
    """Follows the signatures on one record."""

    def __init__(self, silent_seconds: float) -> None:
        self._silent_seconds, self._deadline = silent_seconds, 0.0
        self._last: Signature | None = None

    def is_alive(self, signed: Signature, asked: float) -> bool | None:
        """The kernel's answer if it has one, and otherwise that of `is_signing`."""
        known = is_running(signed)
        return self.is_signing(signed, asked) if known is None else known

    def is_signing(self, signed: Signature, asked: float) -> bool | None:
        """None until it has signed again, or has been silent for too long.

        `asked` is when the record was asked for. Any time since is our delay, not its silence.
        """
        if signed == self._last:
            return None if asked < self._deadline else False
        first = self._last is None
        self._last, self._deadline = signed, time.monotonic() + self._silent_seconds
        return None if first else True
