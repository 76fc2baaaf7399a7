"""A store's bytes under an S3 prefix.

A request can arrive long after it was sent, when another writer has the store, and nobody can call
back a plain PutObject. So a write is a multipart upload, which changes nothing until it is
completed, and which anyone who knows its id can cancel. The writer announces the ids, then checks
that it still holds the lease, and only then completes them. Whoever takes the lease after that
check finds the ids, and cancels the uploads before it reads anything.
"""

import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pdifmp_storage.errors import StoreError
from pdifmp_storage.layout.keys import PRIVATE
from pdifmp_storage.media.s3_requests import AbsentError, ConditionError, RefusedError, Requests

Uploads = dict[str, str]
"""The id of the upload to each key."""

_ATTEMPTS = 3  # at a write whose uploads somebody else cancels
_MARKERS = ("ContinuationToken", "KeyMarker", "UploadIdMarker")  # where a listing goes on
# The keys that a writer uploads to. An upload to any other is a user's, or another store's.
_OURS = re.compile(rf"{PRIVATE}/.+|(\w+/)?zarr\.json|\w+/(c|\d+)(\.\d+)*")


class Bucket:
    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")
        self._requests = Requests(self.url)
        self._at_once = self._requests.at_once
        self._root = f"s3://{self._requests.bucket}/"
        self._prefix = f"{self.url}/".removeprefix(self._root)
        self.guard: Callable[[], None] = lambda: None
        """Raises if the right to write has gone. A lock sets it."""
        self.announce: Callable[[Uploads], None] = lambda _: None
        """Leaves word of uploads where the next writer will find it. A lock sets it too."""
        self._begun: Uploads = {}

    def check_writable(self) -> None:
        """Only a write would tell."""

    def get(self, key: str) -> bytes | None:
        with suppress(AbsentError):
            return self._requests.read(self._prefix + key)
        return None

    def get_all(self, keys: Iterable[str]) -> list[bytes | None]:
        return self._at_once(self.get, keys)

    def names(self, folder: str = "") -> list[str]:
        start = self._prefix + (f"{folder}/" if folder else "")
        paths = self._paths(start, Delimiter="/")
        names = [name for path in paths if (name := path.removeprefix(start).rstrip("/"))]
        if self._prefix and not (names or folder):
            with suppress(RefusedError):
                self._requests.call("head_object", Key=self._prefix.rstrip("/"))
                raise StoreError(f"{self.url} is a file, not a store; choose another path")
        return names

    def keys_in(self, folders: Iterable[str]) -> list[str]:
        """From one listing of the whole store, which is quicker than one for each folder."""
        wanted = set(folders)
        keys = (path.removeprefix(self._prefix) for path in self._paths(self._prefix))
        return [key for key in keys if key.rpartition("/")[0] in wanted and not key.endswith("/")]

    def glob(self, pattern: str) -> list[str]:
        """The addresses of the objects in this bucket that match."""
        from fsspec.utils import glob_translate  # type: ignore[import-untyped]

        wanted = pattern.removeprefix(self._root)
        paths = self._paths(re.split(r"[*?[]", wanted)[0])
        matches = re.compile(glob_translate(wanted)).match
        return [self._root + path for path in paths if matches(path)]

    def put(self, *stages: Mapping[str, bytes]) -> None:
        """Each object appears whole or not at all, and each stage before the next."""
        if not any(stages):
            return
        for _ in range(_ATTEMPTS):
            if self._upload(stages):
                return
            self.guard()  # the likelier cause, if it raises
        raise StoreError(
            f"something keeps cancelling the uploads to {self.url}; stop whatever clears the "
            "bucket's multipart uploads, then run again; stored results are safe"
        )

    def put_unguarded(self, key: str, content: bytes, until: threading.Event | None = None) -> None:
        """For the lease's own objects. Once `until` is set, the request is not repeated."""
        self._call("put_object", key, Body=content, until=until)

    def create(self, key: str, content: bytes) -> bool:
        """Write an object only if there is none, atomically."""
        try:
            self._call("put_object", key, Body=content, IfNoneMatch="*")
        except ConditionError:
            return self.get(key) == content  # a repeated request may have met its own write
        return True

    def cancel(self, uploads: Uploads) -> None:
        self._at_once(self._abort, uploads.items())

    def cancel_writes(self) -> None:
        """Those of an attempt of ours that failed, whose requests may yet arrive."""
        self.cancel(self._begun)
        self._begun = {}

    def cancel_strays(self) -> None:
        """Cancel the uploads that were never announced, as after a kill or a lost reply.

        They can never be completed, so this only tidies, and is skipped where it is not allowed.
        """
        with suppress(RefusedError):
            found = [
                (upload["Key"].removeprefix(self._prefix), upload["UploadId"])
                for page in self._pages("list_multipart_uploads", Prefix=self._prefix)
                for upload in page.get("Uploads", ())
            ]
            if strays := [upload for upload in found if _OURS.fullmatch(upload[0])]:
                self.guard()  # after the listing, so that none of them is a later writer's
                self._at_once(self._abort, strays)

    def delete(self, keys: Iterable[str]) -> None:
        """A request that arrives late spares whatever has since been written under its key."""
        if doomed := list(keys):
            versions = dict(zip(doomed, self._at_once(self._version, doomed), strict=True))
            self.guard()
            self._at_once(
                lambda key: self._remove(key, versions[key]), filter(versions.get, doomed)
            )

    def delete_unguarded(self, keys: Iterable[str]) -> None:
        """For the lease's own objects."""

        def remove(key: str) -> None:
            with suppress(AbsentError):
                self._call("delete_object", key)

        self._at_once(remove, keys)

    def _upload(self, stages: Sequence[Mapping[str, bytes]]) -> bool:
        """False if one of the uploads was cancelled."""
        objects = {key: content for stage in stages for key, content in stage.items()}
        self.cancel_writes()

        def begin(key: str) -> None:  # each id is kept at once, in case another request fails
            self._begun[key] = self._call("create_multipart_upload", key)["UploadId"]

        def send(key: str) -> str:
            part = {"UploadId": self._begun[key], "PartNumber": 1, "Body": objects[key]}
            return str(self._call("upload_part", key, **part)["ETag"])

        self._at_once(begin, objects)
        self.announce(self._begun)
        try:
            parts = dict(zip(objects, self._at_once(send, objects), strict=True))
            self.guard()
            for stage in stages:
                self._at_once(lambda key: self._commit(key, parts[key], objects[key]), stage)
        except AbsentError:
            return False
        self._begun = {}
        return True

    def _commit(self, key: str, part: str, content: bytes) -> None:
        upload, parts = self._begun[key], {"Parts": [{"PartNumber": 1, "ETag": part}]}
        try:
            self._call("complete_multipart_upload", key, UploadId=upload, MultipartUpload=parts)
        except AbsentError:
            if self.get(key) != content:  # or else it was completed, and the reply was lost
                raise

    def _abort(self, upload: tuple[str, str]) -> None:
        with suppress(AbsentError):  # it was completed
            self._call("abort_multipart_upload", upload[0], UploadId=upload[1])

    def _version(self, key: str) -> str | None:
        with suppress(AbsentError):
            return str(self._call("head_object", key)["ETag"])
        return None

    def _remove(self, key: str, version: str | None) -> None:
        try:
            with suppress(AbsentError):
                self._call("delete_object", key, IfMatch=version)
        except ConditionError:
            self.guard()
            if self._version(key):  # or else it was deleted, and the reply was lost
                raise

    def _paths(self, start: str, **options: str) -> list[str]:
        """Of the objects that begin with `start`, and with a delimiter, of the folders too."""
        with suppress(AbsentError):
            return sorted(
                entry.get("Key") or entry["Prefix"]
                for page in self._pages("list_objects_v2", Prefix=start, **options)
                for entry in (*page.get("Contents", ()), *page.get("CommonPrefixes", ()))
            )
        return []

    def _pages(self, operation: str, **arguments: str) -> Iterator[dict[str, Any]]:
        """Each page is a request of its own, so a failure does not start a long listing afresh."""
        while True:
            yield (page := self._requests.call(operation, None, **arguments))
            markers = {name: page[f"Next{name}"] for name in _MARKERS if f"Next{name}" in page}
            if not (page.get("IsTruncated") and markers):
                return
            arguments |= markers

    def _call(self, operation: str, key: str, **arguments: Any) -> Any:
        return self._requests.call(operation, Key=self._prefix + key, **arguments)
