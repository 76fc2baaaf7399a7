"""Tell the operator when `serve` cannot do its work, and when it can again, without a flood."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdifmp_flows.errors import ServiceError

_REMIND_SECONDS = 3600.0
_FULL_BYTES = 10_000_000


class GoneError(ServiceError):
    """Nothing is left to serve, so trying again cannot help."""


class Trouble:
    def __init__(self, note: Callable[[str], None], home: Path | None) -> None:
        """`home` holds the database, if the server is our own."""
        self.note, self._home = note, home
        self._told: dict[str, float] = {}

    @property
    def lasts(self) -> bool:
        return bool(self._told)

    def describe(self, error: Exception) -> str:
        """A server whose disk is full answers only that it has an internal error."""
        with suppress(OSError):
            if self._home and shutil.disk_usage(self._home).free < _FULL_BYTES:
                return f"the disk of {self._home}, which holds Prefect's database, is full"
        return reason_of(error)

    def report(self, error: Exception) -> None:
        reason, now = self.describe(error), time.monotonic()
        if now - self._told.get(reason, -_REMIND_SECONDS) >= _REMIND_SECONDS:
            self._told[reason] = now
            self.note(f"warning: no run can start, and serve keeps trying: {reason}")

    @contextmanager
    def weathered(self) -> Iterator[None]:
        """Around a step that will be tried again."""
        try:
            yield
        except GoneError:
            raise
        except Exception as error:
            self.report(error)
        else:
            if self._told:
                self._told.clear()
                self.note("runs can start again")


def reason_of(error: Exception) -> str:
    """Without a response's body or address, which are long and differ each time."""
    import httpx

    words = str(error).partition(" for url ")[0].partition("\n")[0] or type(error).__name__
    return f"Prefect's server: {words}" if isinstance(error, httpx.HTTPError) else words
