"""The rate at which the drift jumps: the paper's equation (9).

This is the simulation's only statement of it. The functions are plain Python, so that a driver
can apply them to a grid's columns without numba, and `model` compiles them for the kernels.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np


class JumpRate(NamedTuple):
    """Its parameters: numbers, or arrays of them. With eta = 0 the rate is the constant lambda0."""

    lambda0: Any
    eta: Any
    delta: Any
    beta: Any

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> "JumpRate":
        return cls._make(parameters[name] for name in cls._fields)

    def in_strikes(self, strike: float) -> "JumpRate":
        """For prices that are measured in strikes, in single precision."""
        scaled = self.lambda0, self.eta * strike, self.delta / strike, self.beta / strike
        return JumpRate(*map(np.float32, scaled))


def at_price(rate: JumpRate, s: Any) -> Any:
    """lambda(S) = lambda0 + eta max(0, |S - delta| - beta)."""
    return at_distance(rate, abs(s - rate.delta))


def largest_between(rate: JumpRate, low: Any, high: Any) -> Any:
    """Of the rates at the prices from `low` to `high`. Thinning is exact only if none is larger."""
    return at_distance(rate, larger(high - rate.delta, rate.delta - low))


def at_distance(rate: JumpRate, distance: Any) -> Any:
    return rate.lambda0 + rate.eta * (larger(distance, rate.beta) - rate.beta)


def larger(a: Any, b: Any) -> Any:
    """Kernels get a quicker one in its place."""
    return np.maximum(a, b)
