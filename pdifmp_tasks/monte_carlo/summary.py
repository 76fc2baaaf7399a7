"""From a cell's tally to its result. NumPy only, so that a sweep's driver never loads numba."""

import math
from typing import Any

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.methods import Stopping
from pdifmp_tasks.monte_carlo.moments import (
    BATCH,
    BREACHES,
    EARLY,
    EXERCISE_TIME,
    EXERCISED,
    JUMPS,
    PASSED,
    PAYING,
    PREMIUM,
    PREMIUM_BATCH,
    RUNAWAY,
    SAMPLES,
    TAIL,
    VALUE,
    Array,
    Estimator,
    batch_counts,
    date_error,
    mean_and_error,
    sampling_error,
)
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process.schedule import share_at
from pdifmp_tasks.results import BATCHES, TAIL_MESSAGES, Results, Status, Tail, result

_NOTABLE = 0.01  # a shortfall that gets a caution, as a share of a price that is itself that large
_FEW = 4 * BATCHES  # samples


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
    # A few samples say less of their own spread than the pilot's do.
    least = estimator.spreads / math.sqrt(n) if estimator and n < _FEW else (0.0, 0.0)
    error = max(sampling_error(cell, settings, sums), least[0])
    found |= {
        "price": strike * (sums[VALUE] / n + offsets[0]),
        "stderr": strike * math.hypot(error, date_error(sums)),
        "shortfall": strike * estimator.shortfall if estimator else math.nan,
        "batch_deviation": strike * _deviations(tally, BATCH),
    }
    if not math.isfinite(found["price"] + found["stderr"]):
        raise OverflowError("the payoffs overflow; lower mu0, sigma or maturity")
    if cell.how.stopping is not Stopping.AT_MATURITY:
        premium, error = mean_and_error(sums, PREMIUM, settings)
        error = math.hypot(max(error, least[1]), date_error(sums))
        found |= {"premium": strike * (premium + offsets[1]), "premium_stderr": strike * error}
    if cell.how.stopping is Stopping.BY_RULE:
        when = sums[EXERCISE_TIME] / sums[EXERCISED] if sums[EXERCISED] else math.nan
        found |= {"early_exercise_probability": sums[EARLY] / n, "mean_exercise_time": when}
        if settings.exact and estimator:
            holding = _hold_if_better(cell, found, tally)
            found |= holding
            all_stop_first = not holding and _all_stop_first(cell, sums, estimator)
            found |= _exercise_at_once_if_better(cell, found, all_stop_first)
    found["price"] = max(0.0, found["price"])
    if missed := _missed_target(settings.target_stderr, found, strike * date_error(sums)):
        return result(Status.CAPPED, message=missed, **found)
    if found["shortfall"] > max(
        3 * found["stderr"], _NOTABLE * max(found["price"], _NOTABLE * strike)
    ):
        found["message"] = "the exercise rule may lose much here: see shortfall, or use pde"
    return result(Status.DONE, **found)


def _deviations(tally: Array, first: int) -> Array:
    """Of each batch's mean from that of all samples."""
    counts, batches = batch_counts(tally[SAMPLES]), tally[first : first + BATCHES]
    means: Array = batches / np.where(counts > 0, counts, np.nan)
    return means - float(batches.sum() / counts.sum())


def _hold_if_better(cell: Cell, found: dict[str, Any], tally: Array) -> dict[str, Any]:
    """Holding to maturity is a rule too, and the same paths have priced it.

    A rule that does worse has failed, and says little of what a good one would earn. So its
    shortfall grows by what it lost.
    """
    if not found["premium"] < -3 * found["premium_stderr"]:
        return {}
    of_premium = cell.strike * _deviations(tally, PREMIUM_BATCH)
    return {
        "price": found["price"] - found["premium"],
        "stderr": math.hypot(found["stderr"], found["premium_stderr"]),
        "batch_deviation": found["batch_deviation"] - of_premium,
        "shortfall": found["shortfall"] - found["premium"],
        "premium": 0.0,
        "early_exercise_probability": 0.0,
        "mean_exercise_time": cell.maturity,
    }


def _all_stop_first(cell: Cell, sums: list[float], estimator: Estimator) -> bool:
    """Whether the rule exercised each of many paths on its first date."""
    first = cell.maturity * share_at(1, estimator.sampling.dates, estimator.sampling.spans)
    soon = sums[EXERCISE_TIME] <= (1 + 1e-9) * first * sums[EXERCISED]
    return soon and sums[PAYING] == sums[SAMPLES] >= _FEW


def _exercise_at_once_if_better(
    cell: Cell, found: dict[str, Any], all_stop_first: bool
) -> dict[str, Any]:
    """The floor at time 0, which comes last.

    A Bermudan holder who waits must wait a whole date, which may well be worse. An American one
    loses nothing by holding, so a price below the payoff is no evidence for exercise: it is an
    error, of sampling or of the rule. The evidence is that S0 lies well inside the rule's region,
    and that waiting an instant costs more in interest and dividends than it earns.
    """
    advantage, error = cell.intrinsic - found["price"], found["stderr"]
    if cell.anytime:
        carry = cell.sign * ((cell.rate - cell.mu0) * cell.s0 - cell.rate * cell.strike)
        certain = all_stop_first and carry >= 0
        shortfall = max(found["shortfall"], advantage - 3 * error)
    else:
        certain = advantage > 4 * error + found["shortfall"]  # no error could change the decision
        shortfall = max(0.0, found["shortfall"] - advantage)
    if cell.at_jumps or not (cell.intrinsic > 0 and (advantage > 0 or certain)):
        return {}
    changed = {
        "price": cell.intrinsic,
        "shortfall": shortfall,
        "premium": found["premium"] + advantage,
        "early_exercise_probability": 1.0,
        "mean_exercise_time": 0.0,
    }
    if certain:
        premium_error = math.hypot(found["premium_stderr"], error)
        changed |= {"stderr": 0.0, "batch_deviation": 0.0, "premium_stderr": premium_error}
    return changed


def _missed_target(target: float | None, found: dict[str, Any], of_dates: float) -> str:
    if target is None:
        return ""
    if found["stderr"] > target and of_dates > 0.9 * target:
        return "the error of the simulation's dates is above target_stderr; use pde"
    if found["stderr"] > target:
        return "paths ran out before target_stderr was met; raise paths"
    if found["shortfall"] > target:
        return "the exercise rule's shortfall is above target_stderr; raise paths, or use pde"
    return ""
