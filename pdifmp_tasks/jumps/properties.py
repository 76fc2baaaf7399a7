"""What follows from a jump model's declaration, whatever the model."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from pdifmp_tasks import jumps
from pdifmp_tasks.declaration import Scales
from pdifmp_tasks.jumps.interface import JumpModel

_FAR = 1e15
"""A price far above any that a parameter may have, at which a model shows how it grows."""


def model_of(values: Mapping[str, Any]) -> JumpModel:
    """The model in use, with these values of its parameters: numbers, or a grid's columns."""
    return jumps.IN_USE(*(values[name] for name in jumps.IN_USE._fields))


@cache
def names_that_scale(kind: type[JumpModel], part: Scales) -> tuple[str, ...]:
    return tuple(p.name for p in kind.parameters() if p.scales is part)


def has_jumps(model: JumpModel) -> Any:
    """Where it has none, all its parameters are 0, and it must not be asked anything else."""
    found: Any = False
    for name in names_that_scale(type(model), Scales.RATE):
        found = found | (getattr(model, name) != 0)
    return found


def rescaled_rate(model: JumpModel, factor: float) -> JumpModel:
    names = names_that_scale(type(model), Scales.RATE)
    rescaled: JumpModel = model._replace(**{name: factor * getattr(model, name) for name in names})
    return rescaled


def in_strikes(model: JumpModel, strike: float, number: Callable[[float], Any]) -> JumpModel:
    """The same model for prices that are measured in strikes, with fields of the type `number`."""
    factors = {0: lambda v: v, 1: lambda v: v / strike, -1: lambda v: v * strike}
    scaled = (factors[p.currency_power](getattr(model, p.name)) for p in model.parameters())
    return type(model)(*map(number, scaled))


def rescaled_from(level: Any, reference: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that have a currency in their unit and are stated for the price `level`, as
    they are for the model's `reference` price. Where that is 0 there is nothing to rescale to.
    """
    if np.array_equal(level, values[reference]):
        return {}
    to = np.where(values[reference] > 0, values[reference], level)
    ratio = np.divide(to, level, out=np.ones(to.shape), where=to != level)
    return {
        p.name: values[p.name] * ratio**p.currency_power
        for p in jumps.IN_USE.parameters()
        if p.currency_power and p.name != reference
    }


def own_prices(model: JumpModel) -> list[float]:
    """The values of its parameters that are prices."""
    return [getattr(model, p.name) for p in model.parameters() if p.currency_power == 1]


def largest_rate(model: JumpModel, low: Any, high: Any) -> Any:
    """`rate_bound`, for cells that may have no jumps. The model's answer for those is ignored."""
    with np.errstate(all="ignore"):
        return np.where(has_jumps(model), model.rate_bound(*map(np.asarray, (low, high))), 0.0)


def rate_varies(model: JumpModel, s0: Any) -> Any:
    """Whether a local bound on the rate can be tighter than one for all prices.

    This only steers effort. Thinning is exact under either bound.
    """
    return largest_rate(model, 0.0, _FAR) > largest_rate(model, s0, s0)


def has_feedback(model: JumpModel) -> bool:
    """Whether a higher price brings a higher drift without end, so that a path can run away."""
    far, farther = (model.drift_range(s, 0.5)[1] for s in (_FAR, 2 * _FAR))  # The upper quartiles.
    return bool(farther > far)


def drift_deviation(model: JumpModel, s: float, share: float) -> float:
    """How far from their mean the new drifts at a price lie, but for that share of them."""
    (low, high), mean = model.drift_range(s, share), model.mean_drift(s)
    return float(max(mean - low, high - mean))


def tail_scale(model: JumpModel, s: float, upper: bool = True) -> float:
    """The move of a new drift that makes it e times rarer, far out in its upper or lower tail.

    For a Laplace law that is its scale. It is rounded, so that b = 0.5 gives exactly 0.5.
    """
    rare, rarer = (model.drift_range(s, share)[upper] for share in (1e-15, 1e-30))
    return float(f"{abs(rarer - rare) / math.log(1e15):.9g}")


def has_infinite_growth(model: JumpModel, s: float, years: float) -> bool:
    """Whether one new drift M, lasting so many years, makes the mean price E exp(M t) infinite.

    That takes an exponential tail with scale x t >= 1. A jump rate that grows with the price would
    end such a drift in time.
    """
    grows = model.jump_rate(2 * _FAR) > model.jump_rate(_FAR)
    return tail_scale(model, s) * years >= 1 and not grows
