"""The work that some cells of a grid need: each distinct computation once, in the store's order."""

import math
from typing import Any, NamedTuple

import numpy as np

from pdifmp_sweeps.grid import SAMPLING, Grid, Indices, slabs
from pdifmp_tasks import bands, blocks, cost
from pdifmp_tasks.cells import Cell, Columns, canonical, is_method, to_cells
from pdifmp_tasks.methods import BANDED, SIMULATED
from pdifmp_tasks.parameters import Settings

TASK_SECONDS = 0.5
"""The aim for one task: long against the few milliseconds it costs, short against a lost worker."""
_SHORTEST_TASK, _LONGEST_TASK = 0.05, 10.0
_SENDING_SECONDS = 0.005  # of the driver, for one task
_MOST_CELLS = 2000


def longest_task(threads: int) -> float:
    return max(TASK_SECONDS, _paced(threads))


def _paced(threads: int) -> float:
    """Tasks so long keep the driver busy at most half the time."""
    return min(2 * threads * _SENDING_SECONDS, _LONGEST_TASK)


class Step(NamedTuple):
    """Consecutive jobs that go to a worker together, or one job to be split into chunks."""

    jobs: range
    split: bool


class Plan:
    """A *job* is one distinct cell, which fills every cell of the grid that is equal to it.

    A cell that samples nothing is one job along `paths` and `seed`.
    Jobs that differ only in S0, and can share their work, are brought together and stay so.
    """

    def __init__(self, grid: Grid, indices: Indices, settings: Settings) -> None:
        self.grid, self._settings, self.cell_count = grid, settings, len(indices)
        columns, band_of = canonical(grid.encoded), None
        self._swept = [name for name in SAMPLING if name in grid.dims]
        sampled = is_method(columns, SIMULATED) & (columns["maturity"] > 0)
        position = dict(zip(grid.dims, np.indices(grid.shape, sparse=True), strict=True))
        columns |= {name: np.where(sampled, position[name], 0) for name in self._swept}
        if (banded := is_method(columns, BANDED)).any():
            anchors = np.where(banded, bands.anchors(columns), columns["s0"])
            band_of = _number_distinct(grid, columns | {"s0": anchors}, indices)
            indices, band_of = indices[np.argsort(band_of, kind="stable")], np.sort(band_of)
        job_of = _number_distinct(grid, columns, indices)
        order = np.argsort(job_of, kind="stable")
        self._members = indices[order]
        self._bounds = np.concatenate([[0], np.cumsum(np.bincount(job_of))])
        seconds, divisible = [np.zeros(0)], [np.zeros(0, bool)]
        for slab in slabs(self._members[self._bounds[:-1]]):
            columns = grid.cells(slab)
            paths: Any = grid.along("paths", slab) if "paths" in grid.dims else settings.paths
            seconds.append(cost.estimated_seconds(columns, settings._replace(paths=paths)))
            divisible.append(cost.is_divisible(columns, settings) & (paths > blocks.CHUNK))
        self.seconds, self._divisible = np.concatenate(seconds), np.concatenate(divisible)
        self._leaders = np.arange(len(self) + 1)  # the jobs with which a band starts, and the end
        if band_of is not None:
            follows = np.diff(band_of[order[self._bounds[:-1]]], prepend=-1) == 0
            self.seconds[follows] = cost.SECONDS_IN_A_BAND
            self._leaders = np.flatnonzero(~np.append(follows, False))
        self._elapsed = np.concatenate([[0], np.cumsum(self.seconds)])

    def __len__(self) -> int:
        return len(self.seconds)

    def cells(self, jobs: range) -> list[Cell]:
        return to_cells(self.grid.cells(self._first_members(jobs)))

    def settings(self, jobs: range) -> list[Settings]:
        if not self._swept:
            return [self._settings] * len(jobs)
        columns = [
            self.grid.along(name, self._first_members(jobs)).tolist() for name in self._swept
        ]
        own = (dict(zip(self._swept, row, strict=True)) for row in zip(*columns, strict=True))
        return [self._settings._replace(**values) for values in own]

    def job(self, number: int) -> tuple[Cell, Settings]:
        jobs = range(number, number + 1)
        return self.cells(jobs)[0], self.settings(jobs)[0]

    def _first_members(self, jobs: range) -> Indices:
        return self._members.take(self._bounds[jobs.start : jobs.stop])

    def members(self, jobs: range) -> tuple[Indices, Indices]:
        """The grid's cells that these jobs fill, job by job, and how many each fills."""
        bounds = self._bounds[jobs.start : jobs.stop + 1]
        return self._members[bounds[0] : bounds[-1]], np.diff(bounds)

    def task_seconds(self, first: int, threads: int) -> float:
        """Tasks shrink towards the end, so that workers finish together; but not so far that the
        driver cannot keep up, or that sending them takes longer than computing them.
        """
        total, done = float(self._elapsed[-1]), float(self._elapsed[first])
        left, paced = (total - done) / threads, _paced(threads)
        # Equal tasks would all end in one burst, and again in each wave; so the first ones grow.
        # Each of the last wave lasts until about the end, which takes no more tasks than before.
        sustained = min(paced, paced / 2 + done / threads, math.sqrt(1.5 * paced * left))
        sustained = min(sustained, math.sqrt(total * _SENDING_SECONDS))
        return max(min(max(left / 4, _SHORTEST_TASK), TASK_SECONDS), sustained)

    def step(self, first: int, threads: int) -> Step:
        """What to do next, from job `first` on."""
        aim = self.task_seconds(first, threads)
        fitting = int(np.searchsorted(self._elapsed, self._elapsed[first] + aim, "right")) - 1
        end = int(self._leaders[np.searchsorted(self._leaders, max(fitting, first + 1))])
        end = min(end, first + _MOST_CELLS)
        big = self.seconds[first] > max(2 * aim, 0.25)
        return Step(range(first, end), bool(big and self._divisible[first]))

    def task_count(self, threads: int) -> int:
        """About how many tasks the plan comes to."""
        count = first = 0
        while first < len(self):
            step = self.step(first, threads)
            count += 1 + step.split * int(self.seconds[first] / self.task_seconds(first, threads))
            first = step.jobs.stop
        return count


def _number_distinct(grid: Grid, columns: Columns, indices: Indices) -> Indices:
    """Number the distinct cells in order of first appearance, exactly, a column at a time."""
    import pandas as pd  # It is slow, and a run first sets its services starting.

    numbers = np.zeros(len(indices), np.int64)
    for column in columns.values():
        codes, distinct = pd.factorize(column.ravel())
        if len(distinct) > 1:
            spread = np.broadcast_to(codes.reshape(column.shape), grid.shape).ravel()[indices]
            numbers = pd.factorize(numbers * len(distinct) + spread)[0]
    return numbers
