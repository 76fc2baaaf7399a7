"""Keep compiled kernels on disk. Whatever happens to the files, it costs only compiling again.

numba's own cache numbers its files in an index, which writers can mix up, and trusts what it
reads. Here a file's name follows from all that its code depends on, so two writers of one name
write equivalent code. It starts with a checksum of that name and the code, so a file that is
damaged or misplaced counts as missing, and is replaced.
"""

import hashlib
import inspect
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from pdifmp_tasks.compiled.numba_private import processor
from pdifmp_tasks.compiled.places import roots
from pdifmp_tasks.version import source_digest


@cache
def cache_directory() -> Path | None:
    """The first place that can be written to."""
    for directory in _directories():
        with suppress(OSError):
            _make(directory)
            tempfile.TemporaryFile(dir=directory).close()
            return directory
    return None


def _directories() -> list[Path]:
    """The places for the code of this source, these libraries and this kind of CPU.

    The source is that of the whole package, since a kernel inlines functions from many files.
    """
    versions = numba.__version__, np.__version__  # numba pins LLVM
    name = f"{source_digest()}-{_digest(processor(), sys.implementation.cache_tag, *versions)}"
    return [root / name for root in roots()]


def _make(directory: Path) -> None:
    directory.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if directory.parent.lstat().st_uid != os.getuid():
        raise PermissionError("it belongs to another user")
    directory.mkdir(exist_ok=True)


def _is_trusted(status: os.stat_result) -> bool:
    """Loading a file runs its code, so it must be ours or root's."""
    return status.st_uid in (os.getuid(), 0)


class KernelFiles:
    """The machine code of one kernel: a file for each list of the types of its arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name, self._directory = f"{function.__module__}.{function.__name__}", cache_directory()
        # Places before the writable one are read too, such as the cache in a container's image.
        self._readable = _directories()
        if self._directory in self._readable:
            del self._readable[self._readable.index(self._directory) + 1 :]
        self._source = b""
        with suppress(OSError):  # an upgrade may have changed it since the directory was named
            self._source = Path(inspect.getfile(function)).read_bytes()

    def get(self, types: str) -> bytes | None:
        for path in (directory / self._file_name(types) for directory in self._readable):
            with suppress(OSError), path.open("rb") as file:
                if _is_trusted(os.fstat(file.fileno())):
                    checksum, code = file.read(hashlib.sha256().digest_size), file.read()
                    if checksum == _checksum(path, code):
                        return code
        return None

    def put(self, types: str, code: bytes) -> None:
        if self._directory is None:
            return
        path = self._directory / self._file_name(types)
        try:
            _make(self._directory)  # it may have been cleared away since the process began
            _write_whole(path, _checksum(path, code) + code)
        except OSError as error:
            _complain(self._directory, error.strerror or str(error))

    def _file_name(self, types: str) -> str:
        return f"{self.name}-{_digest(self._source, types)}.kernel"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + code).digest()


def _write_whole(path: Path, content: bytes) -> None:
    descriptor, aside = tempfile.mkstemp(".partial", dir=path.parent)
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.replace(aside, path)
    finally:
        Path(aside).unlink(missing_ok=True)


@cache
def _complain(directory: Path, reason: str) -> None:
    """Once for each reason, and not for each kernel."""
    logging.getLogger(__name__).warning(
        f"cannot save compiled kernels in {directory}: {reason}. Prices are not affected, but "
        "every start compiles again; make room there, or set NUMBA_CACHE_DIR to another folder"
    )
