"""One writer at a time. A dead holder never blocks the next.

On a file system the kernel's own lock does this. On S3 the holder renews a lease, and whoever
finds one that has stopped changing takes over by creating the next in a numbered series, which
only one contender can. No clocks are compared. Either way, the medium asks the lock before it
changes anything, and a new holder first cancels the writes that an earlier one had begun.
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
from typing import Any, NamedTuple

import psutil

from pdifmp_storage.errors import StoreError
from pdifmp_storage.layout.keys import PRIVATE
from pdifmp_storage.media.bucket import Bucket, Uploads
from pdifmp_storage.media.directory import Directory
from pdifmp_storage.media.medium import Medium

RENEW_SECONDS = 2.0
LEASE_SECONDS = 20.0
_LOCK_BYTES = 1024  # the file keeps one size, so that a single write replaces its text


class Progress(NamedTuple):
    """How far the holder's run has got."""

    share: float
    workers: int
    seconds_left: float | None
    reported: float  # as time.time() gives it


class Holder(NamedTuple):
    description: str
    progress: Progress | None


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


def _holder(saved: dict[str, Any]) -> Holder:
    with suppress(KeyError, TypeError):
        return Holder(_describe(saved), Progress(*saved["progress"]))
    return Holder(_describe(saved), None)


def _refusal(medium: Medium, holder: dict[str, Any]) -> StoreError:
    return StoreError(
        f"{medium.url} is being written by {_describe(holder)}; "
        "wait for it, stop it, or choose another store"
    )


class FileLock:
    KEY = f"{PRIVATE}/lock"

    def __init__(self, medium: Directory) -> None:
        self._medium, self._path = medium, medium.root / self.KEY
        self._me = _identity()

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
                    break
                os.close(self._descriptor)
                time.sleep(0.05)
            else:
                raise _refusal(self._medium, _parse(self._medium.get(self.KEY)))
        self.report(None)
        self._medium.guard = self.check
        try:
            self._medium.cancel_writes()
        except BaseException:
            self.release()
            raise

    def report(self, progress: Progress | None) -> None:
        with suppress(OSError):  # a full disk is for the first real write to report
            content = json.dumps(self._me | {"progress": progress}).ljust(_LOCK_BYTES)
            os.pwrite(self._descriptor, content.encode(), 0)

    def check(self) -> None:
        with suppress(OSError):
            if os.path.samestat(os.fstat(self._descriptor), self._path.stat()):
                return
        raise StoreError(
            f"{self._medium.url}, or its lock, was moved or deleted during the run; run again"
        )

    def release(self) -> None:
        with suppress(OSError):
            self.check()
            self._path.unlink()
            self._path.parent.rmdir()  # these two succeed only if nothing was ever stored
            self._medium.root.rmdir()
        os.close(self._descriptor)

    def holder(self) -> Holder | None:
        with suppress(OSError), self._path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return _holder(_parse(file.read()))
        return None


class Lease:
    def __init__(self, medium: Bucket) -> None:
        self._medium, self._stop = medium, threading.Event()
        self._me = _identity() | {"token": uuid.uuid4().hex, "space": _process_space()}
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    @staticmethod
    def _key(number: int) -> str:
        return f"{PRIVATE}/lease-{number}"

    @staticmethod
    def _uploads_key(number: int) -> str:
        return f"{PRIVATE}/uploads-{number}"

    def _numbers(self, kind: str = "lease") -> list[int]:
        suffixes = (name.removeprefix(f"{kind}-") for name in self._medium.names(PRIVATE))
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
        self._renewer.start()
        self._medium.guard, self._medium.announce = self.check, self._announce
        try:
            for earlier in (n for n in self._numbers("uploads") if n < self._number):
                self._medium.cancel(_parse(self._medium.get(self._uploads_key(earlier))))
                self._medium.delete_unguarded([self._uploads_key(earlier)])
            self._medium.delete_unguarded(self._key(n) for n in self._numbers() if n < self._number)
            self._medium.cancel_strays()
        except BaseException:
            self.release()
            raise

    def _announce(self, uploads: Uploads) -> None:
        self._medium.put_unguarded(self._uploads_key(self._number), json.dumps(uploads).encode())

    def _renew(self) -> None:
        renewals = 0
        while not self._stop.wait(RENEW_SECONDS):
            renewals += 1
            with suppress(StoreError):  # the writer meets the same outage, and reports it
                content = json.dumps(self._me | {"renewals": renewals}).encode()
                self._medium.put_unguarded(self._key(self._number), content, until=self._stop)

    def report(self, progress: Progress | None) -> None:
        """It goes out with the next renewal."""
        self._me = self._me | {"progress": progress}

    def _is_displaced(self) -> bool:
        return max(self._numbers(), default=0) != self._number

    def check(self) -> None:
        if self._is_displaced():
            raise StoreError(f"another writer took over {self._medium.url}; let it finish")

    def release(self) -> None:
        self._stop.set()
        self._renewer.join(5)
        with suppress(StoreError):
            self._medium.cancel_writes()
            self._medium.delete_unguarded([self._uploads_key(self._number)])
            self._medium.cancel_strays()
        with suppress(StoreError):
            if self._is_displaced():
                self._medium.delete_unguarded([self._key(self._number)])
            else:  # an emptied lease keeps the series going
                self._medium.put_unguarded(self._key(self._number), b"{}")

    def holder(self) -> Holder | None:
        holder = self._latest()[1]
        return _holder(holder) if holder else None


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
