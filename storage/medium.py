"""Where a store's bytes live: a directory or an S3 prefix, with atomic and durable writes."""

import errno
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote

from storage.errors import StoreError

Result = TypeVar("Result")

PARTIAL = ".partial"
READ_SECONDS = 20.0
OUTAGE_SECONDS = 120.0
"""How long a request to S3 is retried, once S3 has answered at all."""

_MENDS = {
    **dict.fromkeys(
        (errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "make room or choose another path with --store"
    ),
    **dict.fromkeys(
        (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP),
        "its file system must support flock: mount it so, or choose another with --store",
    ),
    errno.EMFILE: "raise the limit on open files, with ulimit -n",
}


class Directory:
    def __init__(self, path: str) -> None:
        self.url = os.path.abspath(os.path.expanduser(path))
        self.root = Path(self.url)

    @contextmanager
    def explaining(self, action: str) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except (OSError, ValueError) as error:
            mend = "check the path and its permissions"
            if action == "write":
                mend = _MENDS.get(getattr(error, "errno", 0), "choose a writable path with --store")
                mend += "; stored results are safe"
            reason = getattr(error, "strerror", None) or error
            raise StoreError(f"cannot {action} the store {self.url}: {reason}; {mend}") from error

    def check_writable(self) -> None:
        """Without writing anything."""
        nearest = next(path for path in (self.root, *self.root.parents) if os.path.exists(path))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            problem = "is not writable" if nearest.is_dir() else "is a file"
            raise StoreError(
                f"cannot write the store {self.url}: {nearest} {problem}; "
                "choose another path with --store"
            )

    def get(self, key: str) -> bytes | None:
        with self.explaining("read"), suppress(FileNotFoundError, NotADirectoryError):
            return (self.root / key).read_bytes()
        return None

    def names(self, folder: str = "") -> list[str]:
        with self.explaining("read"), suppress(FileNotFoundError):
            if self.root.is_file():
                raise StoreError(f"{self.url} is a file, not a store; choose another path")
            return os.listdir(self.root / folder)
        return []

    def put(self, objects: Mapping[str, bytes]) -> None:
        """Each object appears whole or not at all, and all are on the disk when this returns."""
        with self.explaining("write"):
            folders = set()
            for key, content in objects.items():
                path = self.root / key
                if not path.parent.is_dir():
                    path.parent.mkdir(parents=True, exist_ok=True)
                    folders |= {self.root, self.root.parent}
                partial = path.with_name(path.name + PARTIAL)
                with partial.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(path)
                folders.add(path.parent)
            for folder in folders:
                with suppress(OSError):  # some network file systems cannot sync a directory
                    descriptor = os.open(folder, os.O_RDONLY)
                    try:
                        os.fsync(descriptor)
                    finally:
                        os.close(descriptor)

    def delete(self, keys: Iterable[str]) -> None:
        """Also removes the folders that this leaves empty."""
        with self.explaining("write"):
            for key in keys:
                (self.root / key).unlink(missing_ok=True)
                with suppress(OSError):
                    (self.root / key).parent.rmdir()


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
            use_listings_cache=False, skip_instance_cache=True, config_kwargs=patience
        )
        self._fs.retries = 1

    def _request(self, call: Callable[[], Result]) -> Result:
        deadline = time.monotonic() + self._patience
        while True:
            try:
                result = call()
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

    def names(self, folder: str = "") -> list[str]:
        with suppress(FileNotFoundError):
            prefix = f"{self.url}/{folder}".rstrip("/")
            paths = self._request(lambda: self._fs.ls(prefix, detail=False))
            return [path.rsplit("/", 1)[-1] for path in paths if not path.endswith("/")]
        return []

    def glob(self, pattern: str) -> list[str]:
        return [f"s3://{path}" for path in self._request(lambda: self._fs.glob(pattern))]

    def put(self, objects: Mapping[str, bytes], **options: Any) -> None:
        if objects:
            located = {f"{self.url}/{key}": content for key, content in objects.items()}
            try:
                self._request(lambda: self._fs.pipe(located, **options))
            except FileNotFoundError:
                raise StoreError(f"the bucket of {self.url} does not exist; create it") from None

    def create(self, key: str, content: bytes) -> bool:
        """Write an object only if there is none, atomically."""
        try:
            self.put({key: content}, mode="create")
        except FileExistsError:
            return self.get(key) == content  # a retried request may have met its own write
        return True

    def delete(self, keys: Iterable[str]) -> None:
        if paths := [f"{self.url}/{key}" for key in keys]:
            self._request(lambda: [self._fs.rm_file(path) for path in paths])


Medium = Directory | Bucket


def open_medium(location: str | os.PathLike[str]) -> Medium:
    if not isinstance(location, str | os.PathLike) or not str(location).strip():
        raise StoreError(f"store: expected a path or an s3:// address, got {location!r}")
    scheme, separator, rest = str(location).partition("://")
    if not separator:
        return Directory(str(location))
    if scheme == "file":
        return Directory(unquote(rest))
    if scheme == "s3":
        return Bucket(str(location))
    raise StoreError(f"{location}: {scheme}:// is not supported; use a local path or s3://")
