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
from pdifmp_tasks.monte_carlo.richardson import correction_error
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import BATCHES
from pdifmp_tasks.workload import chunk_count

Array = NDArray[Any]

(
    SAMPLES, VALUE, VALUE_SQUARES, VALUE_CUBES, VALUE_FOURTHS, PREMIUM, PREMIUM_SQUARES,
    JUMPS, JUMP_SQUARES, PASSED, RUNAWAY, BREACHES, EARLY, EXERCISED, EXERCISE_TIME, CORRECTION,
    PAYING, JUMPED, TAIL,
) = range(19)  # fmt: skip
BATCH, PREMIUM_BATCH, JUMP_BATCH, TALLY_SIZE = range(TAIL + 1, TAIL + 4 * BATCHES, BATCHES)
_BATCHES_OF = {VALUE: BATCH, PREMIUM: PREMIUM_BATCH, JUMPS: JUMP_BATCH}
# Paths count for their weights, which undo the tilt; but PAYING, JUMPED and BREACHES are plain
# counts. CORRECTION is that of `american`, and is part of VALUE and PREMIUM.

_ENOUGH_EVENTS = 30  # for their spread to show how large they can be
_FEW_CARRIERS = 5  # samples that carry the variance; with so many, the tilt is half trusted


class Sampling(NamedTuple):
    """How a cell's paths are drawn, as fields of its `Model`."""

    dates: int
    steps: int
    spans: int
    bound_margin: Any
    tilt: float
    even: bool
    even_candidates: int


class Estimator(NamedTuple):
    """Everything that is fitted once per cell and then used for all its chunks."""

    rules: Array  # one exercise rule for each knot
    weights: Array  # of each control, in the value and in the premium
    offsets: Array  # taken off the value and the premium, so that their sums of squares are exact
    spreads: Array  # the standard deviations of one sample of each, on the pilot paths
    sampling: Sampling
    shortfall: float  # of the rules, in strikes
    tail: int  # a `Tail`; unless it is ordinary one chunk is run, for the statistics of its paths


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
        # No number of paths lessens the error of the dates. If that alone takes up most of the
        # target, we go on only until it is the greater part.
        sums, strike = self.sums.tolist(), self.cell.strike
        error = strike * sampling_error(self.cell, self.settings, sums)
        dates = strike * date_error(sums)
        target = math.sqrt(max(target**2 - dates**2, (target / 4) ** 2))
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


def date_error(sums: list[float]) -> float:
    """In strikes. It is 0 but for american exercise."""
    return correction_error(sums[CORRECTION] / sums[SAMPLES])


def sampling_error(cell: Cell, settings: Settings, sums: list[float]) -> float:
    """Of the price, in strikes: the spread of the batches, allowing for rare events.

    The first control is the value without jumps, so what is left to sample is the jumps' doing. If
    few samples jump or few pay, larger ones may well be missing, and the spread cannot show it. The
    error then includes what one more would add. So it does if few would both jump and pay without
    the tilt, unless many share the variance: if they do not, the tilt has missed the value.
    """
    error = mean_and_error(sums, VALUE, settings)[1]
    if not (settings.exact and cell.jumps):
        return error
    both = 2 * sums[EXERCISED] * sums[JUMPED] / sums[SAMPLES]
    doubt = _lacking(both) / (1 + (_effective_samples(sums) / _FEW_CARRIERS) ** 2)
    doubt = max(doubt, _lacking(sums[PAYING]), _lacking(sums[JUMPED]))
    return math.hypot(error, doubt * _jump_size(cell) / sums[SAMPLES])


def _lacking(events: float) -> float:
    return max(1 - events / _ENOUGH_EVENTS, 0)


def _effective_samples(sums: list[float]) -> float:
    """How many samples carry the variance: (sum d^2)^2 / sum d^4, over their deviations d."""
    n = sums[SAMPLES]
    mean, second, third, fourth = (total / n for total in sums[VALUE : VALUE_FOURTHS + 1])
    square = mean * mean
    variance = second - square
    fourth += -4 * mean * third + 6 * square * second - 3 * square * square
    return n * variance * variance / fourth if fourth > 0 else 0.0


def _jump_size(cell: Cell) -> float:
    """Roughly what one jump changes of a path's payoff, in strikes: its drift acts for the rest of
    the option's life, and as an occasion to exercise it earns the carry for as long.
    """
    move = cell.sigma * math.sqrt(cell.maturity) + abs(cell.mu0) * cell.maturity
    drift = cell.b + abs(cell.feedback) * (abs(cell.s0 - cell.delta) + cell.s0 * move)
    carry = (abs(cell.rate) + abs(cell.rate - cell.mu0)) * cell.at_jumps
    unit = max(cell.s0 / cell.strike, 1.0) if cell.option == "call" else 1.0
    return unit * min((drift + carry) * cell.maturity, 1.0)
