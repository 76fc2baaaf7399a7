"""Sums over paths, and when there are enough. NumPy only, so that a driver never loads numba.

A *tally* is a vector of sums, in strikes; those of different chunks simply add. A *sample* is one
path, or under antithetic sampling the mean of a pair. Sample i belongs to batch i % BATCHES. Under
`paper` samples are independent, and under `exact` only batches are: the spread of those gives a
true standard error.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import BATCHES
from pdifmp_tasks.workload import chunk_count

Array = NDArray[Any]

(
    SAMPLES, VALUE, VALUE_SQUARES, PREMIUM, PREMIUM_SQUARES, JUMPS, JUMP_SQUARES,
    PASSED, RUNAWAY, BREACHES, EARLY, EXERCISED, EXERCISE_TIME, PAYING, TAIL,
) = range(15)  # fmt: skip
BATCH, PREMIUM_BATCH, JUMP_BATCH, TALLY_SIZE = range(TAIL + 1, TAIL + 4 * BATCHES, BATCHES)
_BATCHES_OF = {VALUE: BATCH, PREMIUM: PREMIUM_BATCH, JUMPS: JUMP_BATCH}
# Paths count for their weights, which undo the tilt; but PAYING and BREACHES are plain counts.

_ENOUGH_PAYING = 30  # samples with a payoff, for their spread to say how large the error is


class Region(NamedTuple):
    """Where a holder with no fixed dates exercises; see `rule.region`."""

    edges: Array  # for each span of time and each column of drifts
    drift_scale: float  # of the columns


class Sampling(NamedTuple):
    """How a cell's paths are drawn, as fields of its `Model`."""

    steps: int
    bound_margin: Any
    tilt: float
    even: bool
    even_candidates: int


class Estimator(NamedTuple):
    """Everything that is fitted once per cell and then used for all its chunks."""

    rules: Array  # one exercise rule for each knot
    weights: Array  # of each control, in the value and in the premium
    offsets: Array  # taken off the value and the premium, so that their sums of squares are exact
    sampling: Sampling
    shortfall: float  # of the rules, in strikes
    tail: int  # a `Tail`; unless it is ordinary one chunk is run, for the statistics of its paths
    region: Region | None = None  # in place of the rules. Its kernels compile only when first used


@dataclass
class Progress:
    """The sum of a cell's first `chunks` tallies."""

    cell: Cell
    settings: Settings
    chunks: int = 0
    sums: Array = field(default_factory=lambda: np.zeros(TALLY_SIZE))

    def add(self, tallies: Iterable[Array]) -> None:
        """Add the next chunks, and none past the one that finishes the cell."""
        for tally in tallies:
            self.sums = self.sums + tally
            self.chunks += 1
            if self.finished:
                break

    @property
    def finished(self) -> bool:
        return self.chunks >= self.chunks_wanted

    @property
    def chunks_wanted(self) -> int:
        """How many chunks the cell will have taken in the end, as far as can be told now."""
        cap, target = chunk_count(self.settings), self.settings.target_stderr
        if self.sums[TAIL]:
            return self.chunks
        if target is None:
            return cap
        if not self.chunks:
            return 1
        error = price_error(self.cell, self.settings, self.sums.tolist())
        if not error > target:
            return self.chunks
        return min(cap, int(self.chunks * min(error / target, 1e9) ** 2) + 1)


def batch_counts(samples: float) -> Array:
    counts: Array = (samples + BATCHES - 1 - np.arange(BATCHES)) // BATCHES
    return counts


def mean_and_error(tally: list[float], at: int, settings: Settings) -> tuple[float, float]:
    n = tally[SAMPLES]
    mean = tally[at] / n
    if not settings.exact:
        return mean, math.sqrt(max(tally[at + 1] / n - mean * mean, 0.0) / (n - 1))
    first, used = _BATCHES_OF[at], min(n, BATCHES)
    deviations = (tally[first : first + BATCHES] - batch_counts(n) * mean).tolist()
    return mean, math.hypot(*deviations) / n * math.sqrt(used / (used - 1))


def price_error(cell: Cell, settings: Settings, sums: list[float]) -> float:
    """Where hardly a path pays, the error is at least what one more would add.

    With no jumps there is no need: the first control is then the European value itself.
    """
    error = mean_and_error(sums, VALUE, settings)[1]
    if settings.exact and cell.jumps and sums[PAYING] < _ENOUGH_PAYING:
        payoff = min(cell.sigma * math.sqrt(cell.maturity) + cell.b * cell.maturity, 1.0)
        error = math.hypot(error, payoff * (1 - sums[PAYING] / _ENOUGH_PAYING) / sums[SAMPLES])
    return cell.strike * error
