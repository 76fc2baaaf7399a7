"""Repeat an action in the background, so that others can see that this process lives."""

import threading
from collections.abc import Callable
from contextvars import copy_context
from typing import Self


class Heartbeat:
    """Calls `beat` every so many `seconds`, in a thread that has the starter's context variables.

    A beat that raises is passed to `failed`, and the next one comes as usual. With `at_both_ends`
    there is also a beat at the start, and one after the stop. Stopping waits up to `patience`
    seconds for a beat that is under way.
    """

    def __init__(
        self,
        beat: Callable[[], object],
        seconds: float,
        *,
        failed: Callable[[Exception], object] = lambda _: None,
        at_both_ends: bool = False,
        patience: float | None = 2.0,
    ) -> None:
        self._beat, self._seconds, self._failed = beat, seconds, failed
        self._at_both_ends, self._patience = at_both_ends, patience
        self.stopped = threading.Event()

    def start(self) -> None:
        self._thread = threading.Thread(target=copy_context().run, args=(self._run,), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self.stopped.set()
        self._thread.join(self._patience)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _run(self) -> None:
        if self._at_both_ends:
            self._attempt()
        while not self.stopped.wait(self._seconds):
            self._attempt()
        if self._at_both_ends:
            self._attempt()

    def _attempt(self) -> None:
        try:
            self._beat()
        except Exception as error:
            self._failed(error)
