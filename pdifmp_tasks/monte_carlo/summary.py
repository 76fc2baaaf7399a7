"""From a cell's tally to its result. NumPy only, so that a sweep's driver never loads numba."""

import math
from typing import Any

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.methods import Stopping
from pdifmp_tasks.monte_carlo.tallies import (
    BATCH,
    BREACHES,
    EARLY,
    EXERCISE_TIME,
    EXERCISED,
    JUMPS,
    PASSED,
    PREMIUM,
    RUNAWAY,
    SAMPLES,
    TAIL,
    VALUE,
    Array,
    Estimator,
    batch_counts,
    mean_and_error,
    price_error,
)
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import BATCHES, TAIL_MESSAGES, Results, Status, Tail, result

_NOTABLE = 0.01  # a shortfall that gets a caution, as a share of a price that is itself that large
_AT_ONCE = 1e-12  # of the maturity


def summarise(
    cell: Cell, settings: Settings, tally: Array, estimator: Estimator | None = None
) -> Results:
    """The result of a cell. A regression in sample has no estimator, and no known shortfall."""
    sums = tally.tolist()
    n, strike = sums[SAMPLES], cell.strike
    jumps, jumps_error = mean_and_error(sums, JUMPS, settings)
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
    counts, batches = batch_counts(n), tally[BATCH : BATCH + BATCHES]
    found |= {
        "price": strike * (mean + offsets[0]),
        "stderr": price_error(cell, settings, sums),
        "shortfall": strike * estimator.shortfall if estimator else math.nan,
        "batch_deviation": strike * (batches / np.where(counts > 0, counts, np.nan) - mean),
    }
    if not math.isfinite(found["price"] + found["stderr"]):
        raise OverflowError("the payoffs overflow; lower mu0, sigma or maturity")
    if cell.how.stopping is not Stopping.AT_MATURITY:
        premium, error = mean_and_error(sums, PREMIUM, settings)
        found |= {"premium": strike * (premium + offsets[1]), "premium_stderr": strike * error}
    if cell.how.stopping is Stopping.BY_RULE:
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
    advantage, error = cell.intrinsic - found["price"], found["stderr"]
    if cell.anytime and found["mean_exercise_time"] < _AT_ONCE * cell.maturity:
        advantage, error = max(advantage, 1e-300), 0.0  # the rule did so; the rest is rounding
    if cell.at_jumps or not (cell.intrinsic > 0 and advantage > 0):
        return {}
    changed = {
        "price": cell.intrinsic,
        "shortfall": max(0.0, found["shortfall"] - advantage),
        "premium": found["premium"] + advantage,
        "early_exercise_probability": 1.0,
        "mean_exercise_time": 0.0,
    }
    if advantage > 4 * error + found["shortfall"]:  # no error could change the decision
        premium_error = math.hypot(found["premium_stderr"], error)
        changed |= {"stderr": 0.0, "batch_deviation": 0.0, "premium_stderr": premium_error}
    return changed


def _missed_target(target: float | None, stderr: float, shortfall: float) -> str:
    if target is not None and stderr > target:
        return "paths ran out before target_stderr was met; raise paths"
    if target is not None and shortfall > target:
        return "the exercise rule's shortfall is above target_stderr; raise paths, or use pde"
    return ""
