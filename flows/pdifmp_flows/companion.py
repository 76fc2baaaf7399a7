"""A helper process that never outlives the process that started it, even after kill -9.

Clusters and Prefect servers run in these. They start while the driver does other things, a Ctrl-C
reaches the driver alone, and Dask's workers re-import this module rather than the user's script,
which therefore needs no `__main__` guard.
"""

import importlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from importlib.resources import files
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, Self

import psutil

from pdifmp_flows.errors import ServiceError

LOOPBACK = "127.0.0.1"
"""Where every service that we start listens, unless the user says otherwise."""

CLOSING_SECONDS = 60.0
"""The longest a companion may take over cancelling batch jobs or finishing a database migration."""

END = signal.SIGUSR1
"""How its parent tells a companion to end. SIGTERM does too, unless the starter puts that off."""

_PACKAGES = ("pdifmp_flows", "pdifmp_storage", "pdifmp_sweeps", "pdifmp_tasks")


def python_calling(module: str, argument: str) -> list[str]:
    """The command that calls `main` of one of our modules, with `argument` in sys.argv[2]."""
    # -P keeps the working directory off the path, since a user's file there could hide a library.
    # Our own packages are found where this process found them, even if they are not installed.
    roots = dict.fromkeys(str(Path(str(files(package))).parent) for package in _PACKAGES)
    extend = "sys.path += sys.argv[1].split(os.pathsep)"
    program = f"import os, sys; {extend}; import {module} as m; m.main()"
    return [sys.executable, "-P", "-c", program, os.pathsep.join(roots), argument]


class Companion:
    def __init__(self, what: str, starter: str, *arguments: Any) -> None:
        """`starter` is "module:function". The new process calls it with an ExitStack, for
        whatever must be closed at the end, and then `arguments`.
        """
        self._what, self._log = what, tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            python_calling(__name__, starter),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            start_new_session=True,
        )
        assert self.process.stdin
        with suppress(BrokenPipeError), self.process.stdin as request:
            pickle.dump((os.getpid(), arguments), request)

    def __enter__(self) -> Self:
        return self

    def reply(self, timeout: float) -> Any:
        """What the starter returned."""
        assert self.process.stdout
        if not wait([self.process.stdout.fileno()], timeout):  # select() ends at descriptor 1,023
            raise ServiceError(
                f"{self._what} did not start within {timeout:g} s{self.last_words()}"
            )
        try:
            error, value = pickle.load(self.process.stdout)
        except EOFError:
            raise ServiceError(f"{self._what} ended as it started{self.last_words()}") from None
        if error:
            raise ServiceError(f"{self._what} could not start: {error}")
        return value

    def last_words(self) -> str:
        size = os.fstat(self._log.fileno()).st_size
        tail = os.pread(self._log.fileno(), 2000, max(size - 2000, 0)).decode(errors="replace")
        lines = tail.strip().splitlines()
        return f" (its last output: {lines[-1].strip()})" if lines else ""

    def __exit__(self, *_: object) -> None:
        family = []
        with suppress(psutil.Error):
            family = psutil.Process(self.process.pid).children(recursive=True)
        self.process.send_signal(END)
        self.process.send_signal(signal.SIGCONT)  # a stopped process would not hear of it
        try:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(CLOSING_SECONDS)
            deadline = time.monotonic() + 2
            while any(map(_is_alive, family)) and time.monotonic() < deadline:
                time.sleep(0.01)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self._log.close()
            assert self.process.stdout
            self.process.stdout.close()


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    return False


uninterrupted = threading.Lock()
"""A companion does not end while one of its threads holds this."""


def main() -> None:
    """The companion's side. It starts in the main thread, which some libraries insist on."""
    parent, arguments = pickle.load(sys.stdin.buffer)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    closing, told = ExitStack(), threading.Event()
    for number in (END, signal.SIGTERM):
        signal.signal(number, lambda *_: told.set())

    def end_with_parent() -> None:
        while not told.is_set() and os.getppid() == parent:
            time.sleep(0.05)
        uninterrupted.acquire(timeout=CLOSING_SECONDS)
        closer = threading.Thread(target=closing.close, daemon=True)
        closer.start()
        closer.join(CLOSING_SECONDS)
        os.killpg(0, signal.SIGTERM)  # this process leads its own group: itself and its workers
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    module, function = sys.argv[2].split(":")
    try:
        reply = "", getattr(importlib.import_module(module), function)(closing, *arguments)
    except Exception as error:
        reply = f"{type(error).__name__}: {error}".strip(), None
    with suppress(BrokenPipeError), replies:
        pickle.dump(reply, replies)
    while True:
        time.sleep(0.1)  # Python runs signal handlers in this thread alone
