"""One `serve` for each name. Prefect would let a second take the first one's deployment."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import httpx

from pdifmp_flows.errors import ServiceError
from pdifmp_flows.tracking.private_files import held_privately
from pdifmp_storage.locking.liveness import Signature, Watch, describe, parse, signature
from pdifmp_tasks.heartbeat import Heartbeat

LOOK_SECONDS = 2.0
SILENT_SECONDS = 20.0
_KNOCK = "asked"


def _key(name: str) -> str:
    """A variable's name takes few characters."""
    return f"pdifmp-serve-{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def _refusal(name: str, holder: Signature) -> ServiceError:
    return ServiceError(
        f"name: {name!r} is being served by {describe(holder)}; stop that, or give this sweep "
        "another name, in its spec or with --set name=OTHER"
    )


@contextmanager
def claimed_at_home(name: str, home: Path) -> Iterator[None]:
    """Turns a second `serve` away before it starts a server on the same database, or port."""
    path = home / f"{_key(name)}.lock"
    with ExitStack() as stack:
        try:
            file = stack.enter_context(held_privately(path, wait=False))
            file.truncate()
            os.write(file.fileno(), json.dumps(signature()).encode())  # so none is left to flush
        except BlockingIOError:
            raise _refusal(name, parse(path.read_bytes())) from None
        except OSError as error:
            raise ServiceError(
                f"cannot write in Prefect's home, {home}: {error.strerror}; make room there, or "
                "set PREFECT_HOME to another folder"
            ) from None
        yield


class Claim:
    """A Prefect variable, which every machine sees and only one contender can create.

    Each change of a variable is an event in Prefect's database. So the holder only looks at it,
    and signs again when a contender has knocked, by adding a tag. It is changed and deleted by its
    id, so a former holder cannot touch its successor's.
    """

    def __init__(
        self,
        client: Any,
        name: str,
        note: Callable[[str], None],
        failed: Callable[[Exception], None],
    ) -> None:
        self._client, self._name, self._note = client, name, note
        self._heartbeat = Heartbeat(self.renew, LOOK_SECONDS, failed=failed)
        self.lost: ServiceError | None = None

    def __enter__(self) -> Self:
        self.acquire()
        self._heartbeat.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._heartbeat.stop()
        with suppress(httpx.HTTPError):
            self._request("DELETE", self._path)

    def is_ours(self) -> bool:
        return self._request("GET", self._path) is not None

    def renew(self) -> None:
        if self.lost:
            return
        if (found := self._request("GET", self._path)) is None:
            try:
                self.acquire()
            except ServiceError as refusal:  # a long silence let another take over
                self.lost = refusal
        elif _KNOCK in found.json()["tags"]:
            self._request("PATCH", self._path, value=signature(), tags=[])

    def acquire(self) -> None:
        key, watch = _key(self._name), Watch(SILENT_SECONDS)
        tell_at = time.monotonic() + 2 * LOOK_SECONDS
        while not (made := self._request("POST", "/variables/", name=key, value=signature())):
            asked = time.monotonic()
            if not (found := self._client.read_variable_by_name(key)):
                continue
            holder = found.value if isinstance(found.value, dict) else {}
            if alive := watch.is_alive(holder, asked):
                raise _refusal(self._name, holder)
            if alive is False:
                self._request("DELETE", f"/variables/{found.id}")
                continue
            if _KNOCK not in (found.tags or []):
                self._request("PATCH", f"/variables/{found.id}", tags=[_KNOCK])
            if time.monotonic() > tell_at:
                self._note(f"waiting up to {SILENT_SECONDS:g} s for word from {describe(holder)}")
                tell_at = float("inf")
            time.sleep(LOOK_SECONDS / 4)
        self._path = f"/variables/{made.json()['id']}"

    def _request(self, method: str, path: str, **body: Any) -> Any:
        """None if the variable has gone, or exists already."""
        try:
            return self._client.request(method, path, json=body or None)
        except httpx.HTTPStatusError as error:
            if error.response.status_code == (409 if method == "POST" else 404):
                return None
            raise
