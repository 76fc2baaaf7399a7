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
from pdifmp_tasks.results import BATCHES, TAIL_MESSAGES, Results, Status, Tail, result
from pdifmp_tasks.workload import chunk_count

Array = NDArray[Any]

(
    SAMPLES, VALUE, VALUE_SQUARES, PREMIUM, PREMIUM_SQUARES, JUMPS, JUMP_SQUARES,
    PASSED, RUNAWAY, BREACHES, EARLY, EXERCISED, EXERCISE_TIME, PAYING, TAIL, BATCH,
) = range(16)  # fmt: skip
TALLY_SIZE = BATCH + BATCHES

_ENOUGH_PAYING = 30  # samples with a payoff, for their spread to say how large the error is
_NOTABLE = 0.01  # a shortfall that gets a caution, as a share of a price that is itself that large


class Estimator(NamedTuple):
    """Everything that is fitted once per cell and then used for all its chunks."""

    rules: Array  # one exercise rule for each knot
    weights: Array  # of each control, in the value and in the premium
    offsets: Array  # taken off the value and the premium, so that their sums of squares are exact
    tilt: float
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
        error = _price_error(self.cell, self.settings, self.sums.tolist())
        if not error > target:
            return self.chunks
        return min(cap, int(self.chunks * min(error / target, 1e9) ** 2) + 1)


def _mean_and_error(tally: list[float], at: int) -> tuple[float, float]:
    n = tally[SAMPLES]
    mean = tally[at] / n
    return mean, math.sqrt(max(tally[at + 1] / n - mean * mean, 0.0) / (n - 1))


def _price_error(cell: Cell, settings: Settings, sums: list[float]) -> float:
    """Where hardly a path pays, the error is at least what one more would add.

    With no jumps there is no need: the first control is then the European value itself.
    """
    error = _mean_and_error(sums, VALUE)[1]
    if settings.exact and cell.jumps and sums[PAYING] < _ENOUGH_PAYING:
        payoff = min(cell.sigma * math.sqrt(cell.maturity) + cell.b * cell.maturity, 1.0)
        error = math.hypot(error, payoff * (1 - sums[PAYING] / _ENOUGH_PAYING) / sums[SAMPLES])
    return cell.strike * error


def summarise(
    cell: Cell, settings: Settings, tally: Array, estimator: Estimator | None = None
) -> Results:
    """The result of a cell. A regression in sample has no estimator, and no known shortfall."""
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
    # One runaway path would wreck a regression in sample, however remote such paths are.
    wrecked = estimator is None and cell.option == "call" and sums[RUNAWAY]
    if tail := Tail.RUNAWAY if wrecked else Tail(int(sums[TAIL])):
        return result(Status.DIVERGED, message=TAIL_MESSAGES[tail], **found)

    offsets = estimator.offsets if estimator else (0.0, 0.0)
    mean = sums[VALUE] / n
    counts = (n + BATCHES - 1 - np.arange(BATCHES)) // BATCHES
    found |= {
        "price": strike * (mean + offsets[0]),
        "stderr": _price_error(cell, settings, sums),
        "shortfall": strike * estimator.shortfall if estimator else math.nan,
        "batch_deviation": strike * (tally[BATCH:] / np.where(counts > 0, counts, np.nan) - mean),
    }
    if not math.isfinite(found["price"] + found["stderr"]):
        raise OverflowError("the payoffs overflow; lower mu0, sigma or maturity")
    if cell.method != "european":
        premium, error = _mean_and_error(sums, PREMIUM)
        found |= {"premium": strike * (premium + offsets[1]), "premium_stderr": strike * error}
    if cell.method in REGRESSION_METHODS:
        when = sums[EXERCISE_TIME] / sums[EXERCISED] if sums[EXERCISED] else math.nan
        found |= {"early_exercise_probability": sums[EARLY] / n, "mean_exercise_time": when}
        if settings.exact:
            found |= _hold_if_better(cell, found)
            found |= _exercise_at_once_if_better(cell, found)
    found["price"] = max(0.0, found["price"])
    if missed := _missed_target(settings.target_stderr, found["stderr"], found["shortfall"]):
        return result(Status.CAPPED, message=missed, **found)
    if found["shortfall"] > max(
        3 * found["stderr"], _NOTABLE * max(found["price"], _NOTABLE * strike)
    ):
        found["message"] = "the exercise rule may lose much here: see shortfall, or use pde"
    return result(Status.DONE, **found)


def _hold_if_better(cell: Cell, found: dict[str, Any]) -> dict[str, Any]:
    """Holding to maturity is a rule too, and the same paths have priced it."""
    if not found["premium"] < -3 * found["premium_stderr"]:
        return {}
    return {
        "price": found["price"] - found["premium"],
        "stderr": math.hypot(found["stderr"], found["premium_stderr"]),
        "shortfall": max(0.0, found["shortfall"] + found["premium"]),
        "premium": 0.0,
        "early_exercise_probability": 0.0,
        "mean_exercise_time": cell.maturity,
    }


def _exercise_at_once_if_better(cell: Cell, found: dict[str, Any]) -> dict[str, Any]:
    gain, error = cell.intrinsic - found["price"], found["stderr"]
    if not (cell.intrinsic > 0 and gain > 0):
        return {}
    changed = {
        "price": cell.intrinsic,
        "shortfall": max(0.0, found["shortfall"] - gain),
        "premium": found["premium"] + gain,
        "early_exercise_probability": 1.0,
        "mean_exercise_time": 0.0,
    }
    if gain > 4 * error + found["shortfall"]:  # no error could change the decision
        premium_error = math.hypot(found["premium_stderr"], error)
        changed |= {"stderr": 0.0, "batch_deviation": 0.0, "premium_stderr": premium_error}
    return changed


def _missed_target(target: float | None, stderr: float, shortfall: float) -> str:
    if target is not None and stderr > target:
        return "paths ran out before target_stderr was met; raise paths"
    if target is not None and shortfall > target:
        return "the exercise rule's shortfall is above target_stderr; raise paths, or use pde"
    return ""


def expired(cell: Cell) -> Results:
    """At maturity 0 an option is worth its payoff, and nothing needs simulating."""
    zeros = "stderr shortfall n_paths mean_jumps mean_jumps_stderr share_above_3s0 share_runaway"
    zeros += " bound_breaches premium premium_stderr batch_deviation"
    return result(Status.DONE, price=cell.intrinsic, **dict.fromkeys(zeros.split(), 0))
