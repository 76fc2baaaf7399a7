"""From sums over paths to a price. NumPy only, so that a sweep's driver never loads numba.

A *tally* is a vector of sums, in strikes; those of different chunks simply add. A *sample* is one
path, or under antithetic sampling the mean of a pair: samples are independent, so their spread
gives a true standard error.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.parameters import REGRESSION_METHODS, Settings
from pdifmp_tasks.results import BATCHES, DIVERGENCE, Results, Status, result
from pdifmp_tasks.workload import chunk_count

Array = NDArray[Any]

(
    SAMPLES, VALUE, VALUE_SQUARES, PREMIUM, PREMIUM_SQUARES, JUMPS, JUMP_SQUARES,
    PASSED, RUNAWAY, BREACHES, EARLY, EXERCISED, EXERCISE_TIME, BATCH,
) = range(14)  # fmt: skip
TALLY_SIZE = BATCH + BATCHES


class Estimator(NamedTuple):
    """Everything that is fitted once per cell and then used for all its chunks."""

    rules: Array  # one exercise rule per date
    weights: Array  # of each control, in the value and in the premium
    offsets: Array  # taken off the value and the premium, so that their sums of squares are exact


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
        if _diverged(self.cell, self.sums):
            return self.chunks
        if target is None:
            return cap
        if not self.chunks:
            return 1
        error = self.cell.strike * _mean_and_error(self.sums.tolist(), VALUE)[1]
        if not error > target:
            return self.chunks
        return min(cap, int(self.chunks * min(error / target, 1e9) ** 2) + 1)


def _diverged(cell: Cell, tally: Array) -> bool:
    return cell.option == "call" and bool(tally[RUNAWAY] > 0)


def _mean_and_error(tally: list[float], at: int) -> tuple[float, float]:
    n = tally[SAMPLES]
    mean = tally[at] / n
    return mean, math.sqrt(max(tally[at + 1] / n - mean * mean, 0.0) / (n - 1))


def summarise(cell: Cell, settings: Settings, tally: Array, offsets: Array) -> Results:
    """The result of a cell whose tallied values and premiums had `offsets` taken off them."""
    sums = tally.tolist()
    n, strike = sums[SAMPLES], cell.strike
    jumps, jumps_error = _mean_and_error(sums, JUMPS)
    found = {
        "n_paths": 2 * n if settings.exact else n,
        "mean_jumps": jumps,
        "mean_jumps_stderr": jumps_error,
        "share_above_3s0": sums[PASSED] / n,
        "share_runaway": sums[RUNAWAY] / n,
        "bound_breaches": sums[BREACHES],
    }
    if _diverged(cell, tally):
        return result(Status.DIVERGED, message=DIVERGENCE, **found)

    mean, error = _mean_and_error(sums, VALUE)
    premium, premium_error = _mean_and_error(sums, PREMIUM)
    price, error = strike * (mean + offsets[0]), strike * error
    premium, premium_error = strike * (premium + offsets[1]), strike * premium_error
    if not math.isfinite(price + error):
        raise OverflowError("the payoffs overflow; lower mu0, sigma or maturity")
    counts = (n + BATCHES - 1 - np.arange(BATCHES)) // BATCHES
    deviations = strike * (tally[BATCH:] / np.where(counts > 0, counts, np.nan) - mean)

    if cell.method in REGRESSION_METHODS:
        early = sums[EARLY] / n
        when = sums[EXERCISE_TIME] / sums[EXERCISED] if sums[EXERCISED] else math.nan
        if settings.exact and 0 < cell.intrinsic > price:
            if cell.intrinsic - price > 4 * error:  # no sampling error could change the decision
                premium_error = math.hypot(premium_error, error)
                error, deviations = 0.0, np.zeros(BATCHES)
            premium += cell.intrinsic - price
            price, early, when = cell.intrinsic, 1.0, 0.0
        found |= {"early_exercise_probability": early, "mean_exercise_time": when}
    if cell.method != "european":
        found |= {"premium": premium, "premium_stderr": premium_error}

    status, target = Status.DONE, settings.target_stderr
    if target is not None and error > target:
        status = Status.CAPPED
        found["message"] = "paths ran out before target_stderr was met; raise paths"
    return result(status, price=max(price, 0.0), stderr=error, batch_deviation=deviations, **found)


def expired(cell: Cell) -> Results:
    """At maturity 0 an option is worth its payoff, and nothing needs simulating."""
    zeros = "stderr n_paths mean_jumps mean_jumps_stderr share_above_3s0 share_runaway"
    zeros += " bound_breaches premium premium_stderr batch_deviation"
    return result(Status.DONE, price=cell.intrinsic, **dict.fromkeys(zeros.split(), 0))
