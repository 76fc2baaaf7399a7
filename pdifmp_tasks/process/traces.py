"""Whole paths with every jump on them, from the same simulator that the pricers use."""

from typing import NamedTuple

import numpy as np

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.compiled.random import PRICING, Stream
from pdifmp_tasks.process.dynamics import make_process, trend
from pdifmp_tasks.process.ex_date import is_ruined
from pdifmp_tasks.process.observations import DRIFT, GAIN, W
from pdifmp_tasks.process.schedule import Schedule, equal_dates
from pdifmp_tasks.process.simulator import Simulator


class Trace(NamedTuple):
    times: Array
    prices: Array  # By path and time,
    drifts: Array  # as are these.
    jump_path: Array  # The rest have an entry for each jump, ordered by path and then by time.
    jump_time: Array
    jump_price: Array
    jump_drift: Array  # The drift from this jump on.


def trace(cell: Cell, seed: int, count: int, steps: int) -> Trace:
    """`count` independent paths on equal `steps`. Equal seeds, steps and ex-dates share one W."""
    schedule = Schedule.of(equal_dates(cell.maturity, steps), steps, cell.ex_dates)
    process, times = make_process(cell, schedule, antithetic=False), schedule.times
    simulator = Simulator(process, log_candidates=True)
    states, jumps = np.zeros((steps + 1, DRIFT + 1, count), np.float32), []
    for first in range(0, count, BLOCK):
        for stretch in simulator.run(Stream(seed, PRICING, first // BLOCK)):
            seen = stretch.states[..., : count - first]
            events, rows, _ = seen.shape
            states[1 + stretch.first_event :][:events, :rows, first : first + BLOCK] = seen
            log = stretch.logs[0]
            jumped, path = log["jumped"][: stretch.entries], log["path"][: stretch.entries]
            n = np.flatnonzero((jumped != 0) & (path < count - first))
            time = times[log["step"][n]] - log["left"][n]
            jumps.append([first + path[n], time, log["x"][n], log["proposal"][n]])
    found = np.hstack(jumps)
    path, time, x_at_jump, drift = found[:, np.argsort(found[0], kind="stable")]
    w, gain, drifts = (states[:, row].T.astype(float) for row in (W, GAIN, DRIFT))
    x = trend(process.diffusion, np.append(0.0, schedule.events)) + cell.sigma * w + gain
    gone = x >= process.diffusion.ceiling
    return Trace(
        np.linspace(0, cell.maturity, steps + 1),
        np.where(gone, np.nan, _price(cell, x)),
        np.where(gone, np.nan, cell.mu0 + drifts),
        path.astype(int),
        time,
        _price(cell, x_at_jump),
        cell.mu0 + drift,
    )


def _price(cell: Cell, x: Array) -> Array:
    return np.where(is_ruined(x), 0.0, cell.strike * np.exp(np.clip(x, -300, 300)))
