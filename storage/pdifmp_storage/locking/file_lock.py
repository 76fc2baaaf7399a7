"""The lock of a store on a file system. It is the kernel's own, so it ends with its holder."""

import fcntl
import json
import os
import time
from contextlib import suppress

from pdifmp_storage.errors import StoreError
from pdifmp_storage.layout.keys import PRIVATE
from pdifmp_storage.locking.holder import Holder, Progress, refusal
from pdifmp_storage.locking.liveness import parse, signature_on_lock
from pdifmp_storage.media.directory import Directory

_LOCK_BYTES = 1024  # the file keeps one size, so that a single write replaces its text


class FileLock:
    KEY = f"{PRIVATE}/lock"

    def __init__(self, medium: Directory) -> None:
        self._medium, self._path = medium, medium.root / self.KEY
        self._me = signature_on_lock()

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
                raise refusal(self._medium.url, parse(self._medium.get(self.KEY)))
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
                return Holder.of(parse(file.read()))
        return None
