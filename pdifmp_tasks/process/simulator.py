"""Simulate blocks of paths, and hand over what was seen of them a stretch at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.jit import Array, allocate, as_tuples
from pdifmp_tasks.compiled.random import Stream
from pdifmp_tasks.process import stepper
from pdifmp_tasks.process.block import BLOCK_STATE
from pdifmp_tasks.process.dynamics import Process, has_gain, trend
from pdifmp_tasks.process.observations import DRIFT, LOG, W

EVENTS_AT_ONCE = 16  # So many states stay in the processor's inner caches.


class Stretch(NamedTuple):
    """What was seen of a block since the last stretch. The next one overwrites it."""

    first_event: int  # Counted from 0.
    states: Array  # By event, row and path.
    logs: Array  # One LOG, if candidates were asked for,
    entries: int  # and how many entries it has.


class Simulator:
    """It holds one block at a time, in `blocks`."""

    def __init__(self, process: Process, log_candidates: bool = False) -> None:
        self.process, self.blocks = process, allocate(BLOCK_STATE)
        self._logs = allocate(LOG, int(log_candidates))
        rows = 1 + (DRIFT if has_gain(process.diffusion) else W)
        self._states = np.empty((EVENTS_AT_ONCE, rows, BLOCK), np.float32)

    def lane(self, name: str) -> Array:
        """One quantity of PATHS, for each path as it is now. Writing to it changes the paths."""
        values: Array = self.blocks["paths"][name][0, :BLOCK]
        return values

    def run(self, stream: Stream) -> Iterator[Stretch]:
        """A new block, from time 0 to maturity."""
        self._use(stream)
        first, finished, is_new = 0, False, True
        while not finished:
            events, entries, finished = self.advance(self._states, is_new)
            yield Stretch(first, self._states[:events], self._logs, entries)
            first, is_new = first + events, False

    def start(self, stream: Stream) -> None:
        """A new block, which stays at time 0."""
        self._use(stream)
        self.advance(self._states[:0], from_time_0=True)

    def place(self, step: int, w: Any, gain: Any, drift: Any) -> None:
        """Put the paths of a block that was just started in this state, at the end of a step."""
        diffusion, t = self.process.diffusion, self.process.schedule.times[step]
        x = trend(diffusion, t) + diffusion.sigma * w + gain
        state = {"w": w, "gain": gain, "drift": drift, "x": x, "s": np.exp(np.clip(x, -60, 60))}
        for name, values in state.items():
            self.lane(name)[:] = values
        self.blocks["step"] = step

    def advance(self, states: Array, from_time_0: bool = False) -> tuple[int, int, bool]:
        """Fill `states` with those of the next events: see `stepper.advance`."""
        model, schedule = self.process.model, self.process.schedule
        return stepper.advance(
            self.blocks, self._terms, model, *schedule, from_time_0, states, self._logs
        )

    def _use(self, stream: Stream) -> None:
        self._terms = as_tuples(self.process.diffusion, self.process.sampling, stream)
