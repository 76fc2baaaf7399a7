"""The work that some cells of a grid need: each distinct computation once, in the store's order."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pdifmp_tasks import workload
from pdifmp_tasks.cells import Cell, canonical, to_cells
from pdifmp_tasks.parameters import Settings
from sweeps.grid import Grid, Indices, slabs

TASK_SECONDS = 0.5
"""The aim for one task: long against the few milliseconds it costs, short against a lost worker."""
_SHORTEST_TASK = 0.05
_MOST_CELLS = 2000


class Step(NamedTuple):
    """Consecutive jobs that go to a worker together, or one job to be split into chunks."""

    jobs: range
    split: bool


class Plan:
    """A *job* is one distinct cell, which fills every cell of the grid that is equal to it."""

    def __init__(self, grid: Grid, indices: Indices, settings: Settings) -> None:
        self.grid, self.settings, self.cell_count = grid, settings, len(indices)
        job_of = _number_distinct(grid, indices)
        self._members = indices[np.argsort(job_of, kind="stable")]
        self._bounds = np.concatenate([[0], np.cumsum(np.bincount(job_of))])
        seconds, divisible = [np.zeros(0)], [np.zeros(0, bool)]
        for slab in slabs(self._members[self._bounds[:-1]]):
            columns = grid.cells(slab)
            seconds.append(workload.estimated_seconds(columns, settings))
            divisible.append(workload.is_divisible(columns, settings))
        self.seconds, self._divisible = np.concatenate(seconds), np.concatenate(divisible)
        self._elapsed = np.concatenate([[0], np.cumsum(self.seconds)])

    def __len__(self) -> int:
        return len(self.seconds)

    def cells(self, jobs: range) -> list[Cell]:
        return to_cells(self.grid.cells(self._members[self._bounds[jobs.start : jobs.stop]]))

    def members(self, jobs: range) -> tuple[Indices, Indices]:
        """The grid's cells that these jobs fill, job by job, and how many each fills."""
        bounds = self._bounds[jobs.start : jobs.stop + 1]
        return self._members[bounds[0] : bounds[-1]], np.diff(bounds)

    def task_seconds(self, first: int, threads: int) -> float:
        """Tasks shrink towards the end, so that workers finish together."""
        left = self._elapsed[-1] - self._elapsed[first]
        return float(np.clip(left / (4 * threads), _SHORTEST_TASK, TASK_SECONDS))

    def step(self, first: int, threads: int) -> Step:
        """What to do next, from job `first` on."""
        aim = self.task_seconds(first, threads)
        fitting = int(np.searchsorted(self._elapsed, self._elapsed[first] + aim, "right")) - 1
        end = min(max(fitting, first + 1), first + _MOST_CELLS)
        big = self.seconds[first] > max(2 * aim, 0.25) and workload.chunk_count(self.settings) > 1
        return Step(range(first, end), bool(big and self._divisible[first]))

    def task_count(self, threads: int) -> int:
        """About how many tasks the plan comes to."""
        count = first = 0
        while first < len(self):
            step = self.step(first, threads)
            count += 1 + step.split * int(self.seconds[first] / self.task_seconds(first, threads))
            first = step.jobs.stop
        return count


def _number_distinct(grid: Grid, indices: Indices) -> Indices:
    """Number the distinct cells in order of first appearance, exactly, a column at a time."""

    numbers = np.zeros(len(indices), np.int64)
    for column in canonical(grid.encoded).values():
        codes, distinct = pd.factorize(column.ravel())
        if len(distinct) > 1:
            spread = np.broadcast_to(codes.reshape(column.shape), grid.shape).ravel()[indices]
            numbers = pd.factorize(numbers * len(distinct) + spread)[0]
    return numbers
