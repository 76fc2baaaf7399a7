"""Work that the cells of a band share, and what each of them would pay for it alone."""

import time
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


class TimedCache(Generic[Key, Value]):
    """A function's values, each computed once, with the CPU time of those that a cell uses."""

    def __init__(self, compute: Callable[[Key], Value]) -> None:
        self._compute = compute
        self._known: dict[Key, tuple[Value, float]] = {}
        self.start_cell()

    def start_cell(self) -> None:
        self.used: dict[Key, float] = {}  # the seconds of each value that this cell asked for
        self.saved = 0.0  # the sum of those that an earlier cell had computed

    def __call__(self, key: Key) -> Value:
        if key not in self._known:
            started = time.thread_time()
            value = self._compute(key)
            self._known[key] = value, time.thread_time() - started
        elif key not in self.used:
            self.saved += self._known[key][1]
        value, self.used[key] = self._known[key]
        return value
