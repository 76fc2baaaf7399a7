"""Files that only their owner may open: a secret, and locks, which any reader could hold."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


@contextmanager
def held_privately(path: Path, wait: bool = True) -> Iterator[IO[str]]:
    """Open `path` to read and write, once no other process holds it.

    Unless it may `wait` for that, this raises BlockingIOError.
    """
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600), "r+") as file:
        if os.fstat(file.fileno()).st_mode & 0o077:  # what others could read is no secret
            os.fchmod(file.fileno(), 0o600)
            file.truncate()
        fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield file
