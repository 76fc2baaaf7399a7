"""One price, computed in this process."""

import math
import warnings
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pdifmp_sweeps.errors import PdifmpError
from pdifmp_sweeps.spec import Spec, read_call
from pdifmp_tasks.cells import to_cells
from pdifmp_tasks.results import Status


@dataclass(frozen=True)
class Result:
    """A price and its statistics, named as in the dataset. What does not apply is NaN.

    `status` is "done", or else "capped", "diverged" or "unresolved" with the reason in `message`.
    The last two have no price, and a price that is done may have a caution there.
    The value lies between `price` - 3 `stderr` and `price` + 3 `stderr` + `shortfall`.
    """

    price: float
    stderr: float
    status: str
    n_paths: int
    mean_jumps: float
    mean_jumps_stderr: float
    share_above_3s0: float
    share_runaway: float
    bound_breaches: int
    premium: float
    premium_stderr: float
    early_exercise_probability: float
    mean_exercise_time: float
    runtime_s: float
    message: str
    shortfall: float = field(default=math.nan, compare=False)  # NaN would make equals unequal
    hedge_ratio: float = field(default=math.nan, compare=False)
    gamma: float = field(default=math.nan, compare=False)
    date_stderr: float = field(default=math.nan, compare=False)
    n_dates: float = field(default=math.nan, compare=False)
    n_training_paths: float = field(default=math.nan, compare=False)


def price(**arguments: Any) -> Result:
    """Price one option. Takes any parameter or simulation setting of a spec, by name.

    `ex_dividend` may be a date, if `valuation_date` gives the day to count from, or is "today".
    The result has the same bits as that cell in any sweep with the same settings.

    >>> r = price(method="ls_pdifmp", s0=36, lambda0=0.6, paths=100_000, seed=1)
    >>> r.price, r.stderr, r.mean_jumps
    """
    spec = read_call(arguments)
    result = price_spec(spec)
    own = [f"{result.status}: {result.message}"] if result.message else []
    for message in (*spec.warnings, *own):
        warnings.warn(message, stacklevel=2)
    return result


def price_spec(spec: Spec) -> Result:
    from pdifmp_tasks.pricing import compile_for, price_cell
    from pdifmp_tasks.process.thinning import TooManyJumpsError

    (cell,) = to_cells(spec.grid.cells(np.arange(1)))
    compile_for([cell], spec.settings.convention, helped=True)
    try:
        row = price_cell(cell, spec.settings)
    except (TooManyJumpsError, OverflowError, MemoryError) as error:
        raise PdifmpError(str(error)) from None
    values = {each.name: row[each.name].item() for each in fields(Result)}
    for count in ("n_paths", "bound_breaches"):
        values[count] = 0 if math.isnan(values[count]) else int(values[count])
    values["status"] = Status(values["status"]).name.lower()
    return Result(**values)
