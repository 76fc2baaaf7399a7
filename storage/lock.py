"""One writer at a time. A dead holder never blocks the next.

On a file system the kernel's own lock does this. On S3 the holder renews a lease, and whoever
finds one that has stopped changing takes over by creating the next in a numbered series, which
only one contender can. No clocks are compared.
"""

import fcntl
import getpass
import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import psutil

from storage.errors import StoreError
from storage.medium import Bucket, Directory, Medium
from storage.schema import PRIVATE

RENEW_SECONDS = 2.0
LEASE_SECONDS = 20.0


def _identity() -> dict[str, Any]:
    user = "unknown"
    with suppress(KeyError, OSError):
        user = getpass.getuser()
    since = datetime.now(UTC).isoformat(timespec="seconds")
    return {"host": socket.gethostname(), "pid": os.getpid(), "user": user, "since": since}


def _parse(content: bytes | None) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(found := json.loads(content or b"{}"), dict):
            return found
    return {}


def _describe(holder: dict[str, Any]) -> str:
    with suppress(KeyError):
        return "process {pid} of {user} on {host}, since {since}".format(**holder)
    return "another process"


def _refusal(medium: Medium, holder: dict[str, Any]) -> StoreError:
    return StoreError(
        f"{medium.url} is being written by {_describe(holder)}; "
        "wait for it, stop it, or choose another store"
    )


class FileLock:
    KEY = f"{PRIVATE}/lock"

    def __init__(self, medium: Directory) -> None:
        self._medium, self._path = medium, medium.root / self.KEY

    def acquire(self) -> None:
        with self._medium.explaining("write"):
            for _ in range(10):  # a reader that looks for the holder takes the lock for an instant
                self._path.parent.mkdir(parents=True, exist_ok=True)
                # Whoever can open a lock can hold it, so only the store's writers may.
                writers = self._path.parent.stat().st_mode & 0o222
                self._descriptor = os.open(
                    self._path, os.O_RDWR | os.O_CREAT, writers | writers << 1
                )
                with suppress(BlockingIOError, StoreError):
                    fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    self.check()
                    os.ftruncate(self._descriptor, 0)
                    with suppress(OSError):  # a full disk is for the first real write to report
                        os.write(self._descriptor, json.dumps(_identity()).encode())
                    return
                os.close(self._descriptor)
                time.sleep(0.05)
        raise _refusal(self._medium, _parse(self._medium.get(self.KEY)))

    def check(self) -> None:
        with suppress(OSError):
            if os.path.samestat(os.fstat(self._descriptor), self._path.stat()):
                return
        raise StoreError(f"{self._medium.url} was moved or deleted during the run; run again")

    def release(self) -> None:
        with suppress(OSError):
            self.check()
            self._path.unlink()
            self._path.parent.rmdir()  # these two succeed only if nothing was ever stored
            self._medium.root.rmdir()
        os.close(self._descriptor)

    def holder(self) -> str | None:
        with suppress(OSError), self._path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return _describe(_parse(file.read()))
        return None


class Lease:
    def __init__(self, medium: Bucket) -> None:
        self._medium, self._stop = medium, threading.Event()
        self._me = _identity() | {"token": uuid.uuid4().hex, "space": _process_space()}
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    @staticmethod
    def _key(number: int) -> str:
        return f"{PRIVATE}/lease-{number}"

    def _numbers(self) -> list[int]:
        suffixes = (name.removeprefix("lease-") for name in self._medium.names(PRIVATE))
        return sorted(int(suffix) for suffix in suffixes if suffix.isdecimal())

    def _latest(self) -> tuple[int, dict[str, Any]]:
        """The last lease's number, and its holder unless that is known to have gone."""
        number = max(self._numbers(), default=0)
        holder = _parse(self._medium.get(self._key(number)))
        if holder.get("space") == self._me["space"] and not _is_running(holder.get("pid")):
            return number, {}
        return number, holder

    def acquire(self) -> None:
        number, holder = self._latest()
        deadline = time.monotonic() + LEASE_SECONDS
        while holder and time.monotonic() < deadline:
            time.sleep(RENEW_SECONDS / 4)
            number, now = self._latest()
            if now and now != holder:
                raise _refusal(self._medium, now)
            holder = now
        self._number = number + 1
        if not self._medium.create(self._key(self._number), json.dumps(self._me).encode()):
            raise _refusal(self._medium, self._latest()[1])
        self.check()
        self._medium.delete(self._key(n) for n in self._numbers() if n < self._number)
        self._renewer.start()

    def _renew(self) -> None:
        renewals = 0
        while not self._stop.wait(RENEW_SECONDS):
            renewals += 1
            with suppress(StoreError):  # the writer meets the same outage, and reports it
                content = json.dumps(self._me | {"renewals": renewals}).encode()
                self._medium.put({self._key(self._number): content})

    def check(self) -> None:
        """Called before every write, in case a long pause let another writer take over."""
        if max(self._numbers(), default=0) != self._number:
            raise StoreError(f"another writer took over {self._medium.url}; let it finish")

    def release(self) -> None:
        self._stop.set()
        self._renewer.join(5)
        with suppress(StoreError):  # an emptied lease keeps the series going
            self._medium.put({self._key(self._number): b"{}"})

    def holder(self) -> str | None:
        holder = self._latest()[1]
        return _describe(holder) if holder else None


def _process_space() -> str:
    """Equal only where process ids mean the same: one host, one boot, one container."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return f"{socket.gethostname()} {psutil.boot_time():.0f} {namespace}"


def _is_running(pid: Any) -> bool:
    with suppress(psutil.NoSuchProcess, TypeError, ValueError):
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    return False


def lock_for(medium: Medium) -> FileLock | Lease:
    return FileLock(medium) if isinstance(medium, Directory) else Lease(medium)
