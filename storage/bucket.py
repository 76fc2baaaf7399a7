"""A store's bytes under an S3 prefix.

A request can arrive long after it was sent, when another writer has the store. So a write is a
multipart upload, which changes nothing until it is completed, and which anyone who knows its id
can cancel. The writer announces the ids, then checks that it still holds the lease, and only then
completes them. Whoever takes the lease after that check finds the ids, and cancels the uploads
before it reads anything.
"""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from storage.errors import StoreError

Result = TypeVar("Result")
Uploads = dict[str, str]
"""The id of the upload to each key."""

READ_SECONDS = 20.0
OUTAGE_SECONDS = 120.0
"""How long a request to S3 is retried, once S3 has answered at all."""

_CONNECTIONS = 10  # the size of botocore's pool


class Bucket:
    """Credentials and the endpoint come from the usual AWS variables and files."""

    def __init__(self, url: str) -> None:
        try:
            import s3fs
        except ImportError:
            raise StoreError(f"{url} needs s3fs; install pdifmp with its s3 extra") from None
        self.url, self._patience = url.rstrip("/"), 3.0  # a wrong address should fail soon
        patience = {
            "connect_timeout": 5,
            "read_timeout": READ_SECONDS,
            "retries": {"max_attempts": 1},
        }
        self._fs = s3fs.S3FileSystem(
            use_listings_cache=False,
            skip_instance_cache=True,
            max_concurrency=1,  # for each object, or every read would first ask for its size
            config_kwargs=patience,
        )
        self._fs.retries = 1
        self.guard: Callable[[], None] = lambda: None
        """Raises if the right to write has gone. A lock sets it."""
        self.announce: Callable[[Uploads], None] = lambda _: None
        """Leaves word of uploads where the next writer will find it. A lock sets it too."""
        self._begun: Uploads = {}

    def _request(self, call: Callable[[], Result]) -> Result:
        deadline = time.monotonic() + self._patience
        while True:
            try:
                result = call()
            except StoreError:
                raise
            except (FileNotFoundError, FileExistsError):
                self._patience = OUTAGE_SECONDS
                raise
            except Exception as error:  # botocore and aiohttp share no base class
                if isinstance(error, PermissionError) or time.monotonic() > deadline:
                    self._patience = 0.0  # so that clearing up does not wait all over again
                    raise StoreError(
                        f"cannot use {self.url}: {error}; check the network, the credentials and "
                        "AWS_ENDPOINT_URL, then run again; stored results are safe"
                    ) from error
                time.sleep(1)
            else:
                self._patience = OUTAGE_SECONDS
                return result

    def check_writable(self) -> None:
        """Only a write would tell."""

    def get(self, key: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return bytes(self._request(lambda: self._fs.cat_file(f"{self.url}/{key}")))
        return None

    def get_all(self, keys: Iterable[str]) -> list[bytes | None]:
        return _at_once(self.get, keys)

    def names(self, folder: str = "") -> list[str]:
        with suppress(FileNotFoundError):
            prefix = f"{self.url}/{folder}".rstrip("/")
            paths = self._request(lambda: self._fs.ls(prefix, detail=False))
            return [path.rsplit("/", 1)[-1] for path in paths if not path.endswith("/")]
        return []

    def keys_in(self, folders: Iterable[str]) -> list[str]:
        """From one listing of the whole store, which is quicker than one for each folder."""
        wanted, start = set(folders), len(self._fs.split_path(self.url)[1])
        paths = self._request(lambda: self._fs.find(self.url))
        keys = (self._fs.split_path(path)[1][start:].lstrip("/") for path in paths)
        return [key for key in keys if key.rpartition("/")[0] in wanted and not key.endswith("/")]

    def glob(self, pattern: str) -> list[str]:
        return [f"s3://{path}" for path in self._request(lambda: self._fs.glob(pattern))]

    def put(self, *stages: Mapping[str, bytes]) -> None:
        """Each object appears whole or not at all, and each stage before the next."""
        if any(stages):
            self._writing(lambda: self._upload(stages))

    def put_unguarded(self, key: str, content: bytes, **options: Any) -> None:
        """For the lease's own objects."""
        self._writing(lambda: self._fs.pipe_file(f"{self.url}/{key}", content, **options))

    def create(self, key: str, content: bytes) -> bool:
        """Write an object only if there is none, atomically."""
        try:
            self.put_unguarded(key, content, mode="create")
        except FileExistsError:
            return self.get(key) == content  # a retried request may have met its own write
        return True

    def cancel(self, uploads: Uploads) -> None:
        def abort(key: str) -> None:
            with suppress(FileNotFoundError):  # it was completed
                self._call("abort_multipart_upload", key, UploadId=uploads[key])

        self._request(lambda: _at_once(abort, uploads))

    def cancel_writes(self) -> None:
        """Those of an attempt of ours that failed, whose requests may yet arrive."""
        if self._begun:
            self.cancel(self._begun)
            self._begun = {}

    def delete(self, keys: Iterable[str]) -> None:
        """A request that arrives late spares whatever has since been written under its key."""

        def version(key: str) -> str | None:
            with suppress(FileNotFoundError):
                return str(self._call("head_object", key)["ETag"])
            return None

        def attempt() -> None:
            versions = dict(zip(doomed, _at_once(version, doomed), strict=True))
            self.guard()
            _at_once(lambda key: self._remove(key, versions[key]), filter(versions.get, doomed))

        if doomed := list(keys):
            self._request(attempt)

    def delete_unguarded(self, keys: Iterable[str]) -> None:
        """For the lease's own objects."""
        paths = [f"{self.url}/{key}" for key in keys]
        self._request(lambda: _at_once(self._fs.rm_file, paths))

    def _writing(self, call: Callable[[], Any]) -> None:
        try:
            self._request(call)
        except FileNotFoundError:
            raise StoreError(f"the bucket of {self.url} does not exist; create it") from None

    def _upload(self, stages: Iterable[Mapping[str, bytes]]) -> None:
        objects = {key: content for stage in stages for key, content in stage.items()}
        self.cancel_writes()

        def begin(key: str) -> str:
            return str(self._call("create_multipart_upload", key)["UploadId"])

        def send(key: str) -> str:
            part = {"UploadId": self._begun[key], "PartNumber": 1, "Body": objects[key]}
            return str(self._call("upload_part", key, **part)["ETag"])

        self._begun = dict(zip(objects, _at_once(begin, objects), strict=True))
        self.announce(self._begun)
        try:
            parts = dict(zip(objects, _at_once(send, objects), strict=True))
            self.guard()
            for stage in stages:
                _at_once(lambda key: self._commit(key, parts[key]), stage)
        except FileNotFoundError as error:  # no such upload, which deserves another attempt
            raise ConnectionError(error) from error
        self._begun = {}

    def _commit(self, key: str, part: str) -> None:
        parts = {"Parts": [{"PartNumber": 1, "ETag": part}]}
        self._call(
            "complete_multipart_upload", key, UploadId=self._begun[key], MultipartUpload=parts
        )

    def _remove(self, key: str, version: str | None) -> None:
        with suppress(FileNotFoundError):
            self._call("delete_object", key, IfMatch=version)

    def _call(self, operation: str, key: str, **arguments: Any) -> Any:
        bucket, path, _ = self._fs.split_path(f"{self.url}/{key}")
        return self._fs.call_s3(operation, Bucket=bucket, Key=path, **arguments)


def _at_once(call: Callable[[str], Result], keys: Iterable[str]) -> list[Result]:
    with ThreadPoolExecutor(_CONNECTIONS) as threads:
        return list(threads.map(call, keys))
