"""The lock of a store on S3.

The holder renews a lease, and whoever finds one that has stopped changing takes over by creating
the next in a numbered series, which only one contender can. The kernel's word that the holder has
died only shortens that wait: a process that lives on may have failed to give its lease back.
"""

import json
import time
import uuid
from contextlib import suppress

from pdifmp_storage.errors import StoreError
from pdifmp_storage.layout.keys import PRIVATE
from pdifmp_storage.locking.holder import Holder, Progress, refusal
from pdifmp_storage.locking.liveness import Signature, Watch, is_running, parse, signature_on_lock
from pdifmp_storage.media.bucket import Bucket, Uploads
from pdifmp_tasks.heartbeat import Heartbeat

RENEW_SECONDS = 2.0
LEASE_SECONDS = 20.0


class Lease:
    def __init__(self, medium: Bucket) -> None:
        self._medium, self._renewals = medium, 0
        self._me = signature_on_lock() | {"token": uuid.uuid4().hex}
        self._heartbeat = Heartbeat(self._renew, RENEW_SECONDS, patience=5)

    @staticmethod
    def _key(number: int) -> str:
        return f"{PRIVATE}/lease-{number}"

    @staticmethod
    def _uploads_key(number: int) -> str:
        return f"{PRIVATE}/uploads-{number}"

    def _numbers(self, kind: str = "lease") -> list[int]:
        suffixes = (name.removeprefix(f"{kind}-") for name in self._medium.names(PRIVATE))
        return sorted(int(suffix) for suffix in suffixes if suffix.isdecimal())

    def _latest(self) -> tuple[int, Signature]:
        """The last lease's number, and its holder unless that is known to have gone."""
        number = max(self._numbers(), default=0)
        holder = parse(self._medium.get(self._key(number)))
        return number, {} if is_running(holder) is False else holder

    def _await_vacancy(self) -> int:
        """The last lease's number, once its holder has gone or fallen silent."""
        watch = Watch(LEASE_SECONDS)
        while True:
            asked = time.monotonic()
            number, holder = self._latest()
            is_held = watch.is_signing(holder, asked) if holder else False
            if is_held:
                raise refusal(self._medium.url, holder)
            if is_held is False:
                return number
            time.sleep(RENEW_SECONDS / 4)

    def acquire(self) -> None:
        self._number = self._await_vacancy() + 1
        if not self._medium.create(self._key(self._number), json.dumps(self._me).encode()):
            raise refusal(self._medium.url, self._latest()[1])
        self.check()
        self._heartbeat.start()
        self._medium.guard, self._medium.announce = self.check, self._announce
        try:
            for earlier in (n for n in self._numbers("uploads") if n < self._number):
                self._medium.cancel(parse(self._medium.get(self._uploads_key(earlier))))
                self._medium.delete_unguarded([self._uploads_key(earlier)])
            self._medium.delete_unguarded(self._key(n) for n in self._numbers() if n < self._number)
            self._medium.cancel_strays()
        except BaseException:
            self.release()
            raise

    def _announce(self, uploads: Uploads) -> None:
        self._medium.put_unguarded(self._uploads_key(self._number), json.dumps(uploads).encode())

    def _renew(self) -> None:
        """If it fails, the writer meets the same outage, and reports it."""
        self._renewals += 1
        content = json.dumps(self._me | {"renewals": self._renewals}).encode()
        self._medium.put_unguarded(self._key(self._number), content, until=self._heartbeat.stopped)

    def report(self, progress: Progress | None) -> None:
        """It goes out with the next renewal."""
        self._me = self._me | {"progress": progress}

    def _is_displaced(self) -> bool:
        return max(self._numbers(), default=0) != self._number

    def check(self) -> None:
        if self._is_displaced():
            raise StoreError(f"another writer took over {self._medium.url}; let it finish")

    def release(self) -> None:
        self._heartbeat.stop()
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
        return Holder.of(holder) if holder else None
