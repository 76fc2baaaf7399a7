"""A store's bytes in a directory, with atomic and durable writes."""

import errno
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from pdifmp_storage.errors import StoreError
from pdifmp_storage.layout.keys import PRIVATE

PARTIAL = ".partial"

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
        self.guard: Callable[[], None] = lambda: None
        """Raises if the right to write has gone. A lock sets it."""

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

    def get_all(self, keys: Iterable[str]) -> list[bytes | None]:
        return [self.get(key) for key in keys]

    def names(self, folder: str = "") -> list[str]:
        with self.explaining("read"), suppress(FileNotFoundError):
            if self.root.is_file():
                raise StoreError(f"{self.url} is a file, not a store; choose another path")
            return os.listdir(self.root / folder)
        return []

    def keys_in(self, folders: Iterable[str]) -> list[str]:
        return [f"{folder}/{name}" for folder in folders for name in self.names(folder)]

    def put(self, *stages: Mapping[str, bytes]) -> None:
        """Each object appears whole or not at all, and each stage is on the disk before the next.

        All are written aside, and moved in only after the guard has passed. Whoever takes the lock
        from then on calls `cancel_writes`, which leaves nothing to move.
        """
        aside = {
            key: self.root / PRIVATE / f"{uuid.uuid4().hex}{PARTIAL}"
            for stage in stages
            for key in stage
        }
        if not aside:
            return
        self.guard()
        try:
            with self.explaining("write"):
                (self.root / PRIVATE).mkdir(parents=True, exist_ok=True)
                for stage in stages:
                    for key, content in stage.items():
                        _write_durably(aside[key], content)
                self.guard()
                for stage in stages:
                    changed = [self._commit(key, aside[key]) for key in stage]
                    for folder in set().union(*changed):
                        _sync(folder)
        except BaseException:
            for path in aside.values():
                with suppress(OSError):
                    path.unlink()
            self.guard()  # the likelier cause, if it raises
            raise

    def _commit(self, key: str, written: Path) -> set[Path]:
        """Returns the folders that changed."""
        path = self.root / key
        changed = {path.parent}
        if not path.parent.is_dir():
            written.stat()  # a write that was cancelled makes no folder either
            path.parent.mkdir(parents=True, exist_ok=True)
            changed |= {path.parent.parent, self.root.parent}
        written.replace(path)
        return changed

    def cancel_writes(self) -> None:
        """Those that an earlier writer had begun."""
        self.delete(f"{PRIVATE}/{name}" for name in self.names(PRIVATE) if name.endswith(PARTIAL))

    def delete(self, keys: Iterable[str]) -> None:
        """Also removes the folders that this leaves empty."""
        with self.explaining("write"):
            for key in keys:
                self.guard()
                self._remove(key)

    def _remove(self, key: str) -> None:
        (self.root / key).unlink(missing_ok=True)
        with suppress(OSError):
            (self.root / key).parent.rmdir()


def _write_durably(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    with suppress(OSError):  # some network file systems cannot sync a directory
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
