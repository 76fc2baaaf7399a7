"""Whole paths with every jump on them, from the same stepping code that the pricers use."""

from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array, allocate, kernel
from pdifmp_tasks.compiled.random import PRICING, Stream
from pdifmp_tasks.compiled.vectormath import exp64
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process import stepper as paths
from pdifmp_tasks.process import thinning
from pdifmp_tasks.process.block import SIMULATION
from pdifmp_tasks.process.dynamics import Model, make_model
from pdifmp_tasks.workload import BLOCK


class Trace(NamedTuple):
    times: Array  # (time,)
    prices: Array  # (path, time)
    drifts: Array  # (path, time)
    jump_path: Array  # the rest are (jump,), ordered by path and then by time
    jump_time: Array
    jump_price: Array
    jump_drift: Array  # the drift from this jump on


def trace(cell: Cell, seed: int, count: int, steps: int) -> Trace:
    """`count` independent paths on `steps` equal steps. Equal seeds and steps share one W."""
    plain = cell.held._replace(method="european")
    model = make_model(plain, Settings(count, seed, "paper"), steps)
    states = np.empty((2, steps + 1, count))
    jumps = np.empty((0, 4))
    for _ in ("count the jumps", "record them"):
        found = _trace(allocate(SIMULATION), model, seed, states, jumps)
        if found > len(jumps):
            jumps = np.empty((found, 4))
    path, time, price, drift = jumps[np.argsort(jumps[:, 0], kind="stable")].T
    gone = np.log(states[0].T) >= model.ceiling
    return Trace(
        np.linspace(0, cell.maturity, steps + 1),
        np.where(gone, np.nan, cell.strike * states[0].T),
        np.where(gone, np.nan, cell.mu0 + states[1].T),
        path.astype(int),
        time,
        cell.strike * price,
        cell.mu0 + drift,
    )


@kernel
def _trace(sims: Array, model: Model, seed: int, states: Array, jumps: Array) -> int:
    """Fill in as many jumps as there is room for, and return how many there are."""
    sim, found = sims[0], 0
    p, c = sim.paths, sim.round
    for first in range(0, states.shape[2], BLOCK):
        stream, count = Stream(seed, PRICING, first // BLOCK), min(BLOCK, states.shape[2] - first)
        paths.start(sim, model, stream)
        for step in range(model.steps + 1):
            due = paths.begin_step(sim, model, stream, step) if step else 0
            while due:
                thinning.resolve_round(sim, model, stream, due)
                for j in range(due):
                    if c.jumped[j] and c.lane[j] < count:
                        if found < len(jumps):
                            jumps[found, 0] = first + c.lane[j]
                            jumps[found, 1] = model.maturity * step / model.steps - c.left[j]
                            jumps[found, 2] = exp64(np.float64(c.x_now[j]))
                            jumps[found, 3] = c.drift[j]
                        found += 1
                due = thinning.still_due(sim, due)
            for i in range(count):
                states[0, step, first + i] = exp64(np.float64(p.x[i]) if step else model.x0)
                states[1, step, first + i] = p.drift[i]
    return found
