"""What is reported for each cell. The dataset's variables come from these declarations."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

BATCHES = 32
"""Sample i belongs to batch i mod BATCHES in every cell, so batches pair up across cells."""


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    FAILED = 2  # an error; the next run tries again
    DIVERGED = 3  # a call whose value rests on a few extreme paths: it has no price
    CAPPED = 4  # priced, but the most paths, dates or nodes did not meet `target_stderr`
    UNRESOLVED = 5  # the grid of `pde` cannot hold the model


class Tail(IntEnum):
    """What a call's value owes to its rarest paths."""

    ORDINARY = 0
    EXTREME = 1  # more than sampling can find
    RUNAWAY = 2  # and that grows with every further path that is counted


TAIL_MESSAGES = {
    Tail.EXTREME: "this call's value rests on a few extreme paths, which only pde can weigh",
    Tail.RUNAWAY: "the price runs away on some paths, so this call's value is infinite or rests on "
    "those few; bring alpha, b or maturity nearer 0",
}


class Variable(NamedTuple):
    name: str
    dtype: str
    unit: str
    description: str
    fill: Any = np.nan
    dims: Mapping[str, int] = {}
    """The length of each dimension that it has beyond those of the grid."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dims.values())


# fmt: off
VARIABLES = (
    Variable("stderr", "f8", "currency",
             "standard error of price; for pde, an estimate of the discretisation error"),
    Variable("shortfall", "f8", "currency",
             "estimate of what the fitted exercise rule loses; the value lies between "
             "price - 3 stderr and price + 3 stderr + shortfall"),
    Variable("date_stderr", "f8", "currency",
             "simulated american exercise: the part of stderr that more paths do not lessen"),
    Variable("n_dates", "f8", "1",
             "simulated american exercise: the dates simulated, to which dividends add more"),
    Variable("n_paths", "f8", "1", "paths priced, training paths apart"),
    Variable("n_training_paths", "f8", "1",
             "paths, other than those priced, on which the exercise rule was fitted"),
    Variable("mean_jumps", "f8", "1", "mean number of drift jumps per path up to maturity"),
    Variable("mean_jumps_stderr", "f8", "1", "standard error of mean_jumps"),
    Variable("share_above_3s0", "f8", "1", "share of paths that passed 3 S0 before maturity"),
    Variable("share_runaway", "f8", "1", "share of paths stopped because the price ran away"),
    Variable("bound_breaches", "f8", "1",
             "thinning candidates at which the jump rate exceeded its bound"),
    Variable("premium", "f8", "currency", "price less the European value under the same model"),
    Variable("premium_stderr", "f8", "currency", "standard error of premium"),
    Variable("early_exercise_probability", "f8", "1", "probability of exercise before maturity"),
    Variable("mean_exercise_time", "f8", "year",
             "mean time of exercise, over the paths that are exercised at all"),
    Variable("hedge_ratio", "f8", "1",
             "from pde: dV/dS at time 0, with the model, delta included, held fixed"),
    Variable("gamma", "f8", "1/currency", "from pde: d2V/dS2 at time 0, likewise"),
    Variable("runtime_s", "f8", "s",
             "CPU time without compilation or queueing, divided among the shared_by cells"),
    Variable("alone_s", "f8", "s", "CPU time of this cell when it shares no work with another"),
    Variable("setup_s", "f8", "s",
             "the part of alone_s not spent on the priced paths, or on the refined grids of pde"),
    Variable("shared_by", "f8", "1", "number of cells that one computation filled"),
    Variable("numerics", "f8", "1", "version of the numerics that computed the cell"),
    Variable("batch_deviation", "f4", "currency",
             "price from one batch of the paths, less price; gives the errors of differences",
             dims={"batch": BATCHES}),
    Variable("premium_batch_deviation", "f4", "currency", "likewise for premium",
             dims={"batch": BATCHES}),
    Variable("message", "O", "", "why status is not done", ""),
    Variable("price", "f8", "currency", "discounted expected payoff under the model"),
    Variable("status", "i1", "", "state of the cell", int(Status.PENDING)),
)
"""In the order they are written: a price implies its statistics, and a status its price."""
# fmt: on

OWN_DIMS = tuple(dict.fromkeys(dim for variable in VARIABLES for dim in variable.dims))
"""The dimensions of a dataset that do not number cells."""

RESULT = np.dtype([(variable.name, variable.dtype, variable.shape) for variable in VARIABLES])
Results = NDArray[np.void]

_PENDING = np.array(tuple(v.fill for v in VARIABLES), RESULT)


def pending(shape: int | tuple[int, ...]) -> Results:
    return np.full(shape, _PENDING, RESULT)


def result(status: Status, **values: Any) -> Results:
    """One cell's result, as an array with no dimensions; what is not given stays NaN."""
    row = _PENDING.copy()
    for name, value in {"status": status, **values}.items():
        row[name] = value
    return row


def failure(reason: str) -> Results:
    return result(Status.FAILED, message=reason)


def is_final(status: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether running the cell again could not change it."""
    final: NDArray[np.bool_] = (status != Status.PENDING) & (status != Status.FAILED)
    return final


def has_price(status: Any) -> Any:
    return (status == Status.DONE) | (status == Status.CAPPED)
