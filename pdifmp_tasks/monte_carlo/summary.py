"""From a cell's moments to its result. NumPy only, so that a sweep's driver never loads numba."""

import math
from typing import Any

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.methods import Stopping
from pdifmp_tasks.monte_carlo.errors import date_error, sampling_error
from pdifmp_tasks.monte_carlo.estimator import Calibration, Estimator
from pdifmp_tasks.monte_carlo.moments import Array, batch_deviations, mean_and_error, named
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import BATCHES, TAIL_MESSAGES, Results, Status, Tail, result

_NOTABLE_SHORTFALL = 0.01  # A shortfall above this share of the price gets a caution.
_SMALL_PRICE = 0.01  # A price below this share of the strike counts as that much.
_FEW_SAMPLES = 4 * BATCHES


def summarise(
    cell: Cell, settings: Settings, moments: Array, estimator: Estimator | None = None
) -> Results:
    """The result of a cell. A regression in sample has no estimator, and no known shortfall."""
    sums, independent = named(moments), not settings.exact
    n, strike = float(sums["samples"]), cell.strike
    paths = n if independent else 2 * n
    jumps, jumps_error = mean_and_error(sums, "jumps", independent)
    found: dict[str, Any] = {
        "n_paths": paths,
        "mean_jumps": jumps,
        "mean_jumps_stderr": jumps_error,
        "share_above_3s0": sums["above_barrier"] / n,
        "share_runaway": sums["runaway"] / n,
        "bound_breaches": sums["breaches"] * (paths / n),
    }
    # One runaway path would wreck a regression in sample, however remote such paths are.
    wrecked = estimator is None and cell.option == "call" and sums["runaway"]
    if tail := Tail.RUNAWAY if wrecked else Tail(int(sums["tail"])):
        return result(Status.DIVERGED, message=TAIL_MESSAGES[tail], **found)

    calibration = estimator.calibration if estimator else Calibration()
    # A few samples say less of their own spread than the calibration paths do.
    least = calibration.deviations / math.sqrt(n) if n < _FEW_SAMPLES else (0.0, 0.0)
    error = max(sampling_error(cell, settings, sums), least[0])
    found |= {
        "price": strike * (sums["value"] / n + calibration.means[0]),
        "stderr": strike * math.hypot(error, date_error(sums)),
        "shortfall": strike * estimator.shortfall if estimator else math.nan,
        "batch_deviation": strike * batch_deviations(sums, "value"),
    }
    if not math.isfinite(found["price"] + found["stderr"]):
        raise OverflowError("the payoffs overflow; lower mu0, sigma or maturity")
    if cell.how.stopping is not Stopping.AT_MATURITY:
        premium, error = mean_and_error(sums, "premium", independent)
        error = math.hypot(max(error, least[1]), date_error(sums))
        found |= {
            "premium": strike * (premium + calibration.means[1]),
            "premium_stderr": strike * error,
            "premium_batch_deviation": strike * batch_deviations(sums, "premium"),
        }
    if cell.how.stopping is Stopping.BY_RULE:
        when = sums["time_paid"] / sums["paid"] if sums["paid"] else math.nan
        found |= {"early_exercise_probability": sums["paid_early"] / n, "mean_exercise_time": when}
        if settings.exact and estimator:
            holding = _hold_if_better(cell, found)
            found |= holding
            all_stop_first = not holding and _all_stop_first(sums, estimator)
            found |= _exercise_at_once_if_better(cell, found, all_stop_first)
    found["price"] = max(0.0, found["price"])
    if missed := _missed_target(settings.target_stderr, found, strike * date_error(sums)):
        return result(Status.CAPPED, message=missed, **found)
    notable = _NOTABLE_SHORTFALL * max(found["price"], _SMALL_PRICE * strike)
    if found["shortfall"] > max(3 * found["stderr"], notable):
        found["message"] = "the exercise rule may lose much here: see shortfall, or use pde"
    return result(Status.DONE, **found)


def _hold_if_better(cell: Cell, found: dict[str, Any]) -> dict[str, Any]:
    """Holding to maturity is a rule too, and the same paths have priced it.

    A rule that does worse has failed, and says little of what a good one would earn. So its
    shortfall grows by what it lost.
    """
    if not found["premium"] < -3 * found["premium_stderr"]:
        return {}
    return {
        "price": found["price"] - found["premium"],
        "stderr": math.hypot(found["stderr"], found["premium_stderr"]),
        "batch_deviation": found["batch_deviation"] - found["premium_batch_deviation"],
        "shortfall": found["shortfall"] - found["premium"],
        "premium": 0.0,
        "premium_batch_deviation": 0.0,
        "early_exercise_probability": 0.0,
        "mean_exercise_time": cell.maturity,
    }


def _all_stop_first(sums: Any, estimator: Estimator) -> bool:
    """Whether the rule exercised each of many paths on its first date."""
    first = estimator.process.schedule.events[0]
    soon = sums["time_paid"] <= (1 + 1e-9) * first * sums["paid"]
    all_paid = sums["paid"] >= (1 - 1e-9) * sums["samples"]  # A pair's weights average 1.
    return bool(soon and all_paid and sums["samples"] >= _FEW_SAMPLES)


def _exercise_at_once_if_better(
    cell: Cell, found: dict[str, Any], all_stop_first: bool
) -> dict[str, Any]:
    """The floor at time 0, which comes last.

    A Bermudan holder who waits must wait a whole date, which may well be worse. An American one
    loses nothing by holding, so a price below the payoff is no evidence for exercise: it is an
    error, of sampling or of the rule. The evidence is that S0 lies well inside the rule's region,
    and that waiting an instant costs more in interest and dividends than it earns.
    """
    gap, error = cell.intrinsic - found["price"], found["stderr"]
    if cell.anytime:
        carry = cell.sign * ((cell.rate - cell.mu0) * cell.s0 - cell.rate * cell.strike)
        certain = all_stop_first and carry >= 0
        shortfall = max(found["shortfall"], gap - 3 * error)
    else:
        certain = gap > 4 * error + found["shortfall"]  # No error could change that.
        shortfall = max(0.0, found["shortfall"] - gap)
    if cell.at_jumps or not (cell.intrinsic > 0 and (gap > 0 or certain)):
        return {}
    changed = {
        "price": cell.intrinsic,
        "shortfall": shortfall,
        "premium": found["premium"] + gap,
        "early_exercise_probability": 1.0,
        "mean_exercise_time": 0.0,
    }
    if certain:
        # The price is then exact, and the premium varies only as the European value does.
        changed |= {
            "stderr": 0.0,
            "batch_deviation": 0.0,
            "premium_stderr": math.hypot(found["premium_stderr"], error),
            "premium_batch_deviation": found["premium_batch_deviation"] - found["batch_deviation"],
        }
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
