"""The European value on a geometric Brownian motion, in strikes, for any drift and rate."""

import math
from typing import NamedTuple

from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Real, inline
from pdifmp_tasks.compiled.vectormath import (
    exp64,
    larger,
    mills_ratio32,
    normal_cdf64,
    normal_density32,
    smaller,
)
from pdifmp_tasks.process.dynamics import Model, date_share


@inline
def expected_payoff(model: Model, x: float, years: float) -> float:
    """Black's formula, undiscounted, from log price x with `years` to go."""
    log_forward = x + model.mu0 * years
    spread = larger(model.sigma * math.sqrt(years), 1e-30)
    d1 = log_forward / spread + 0.5 * spread
    asset = exp64(log_forward) * normal_cdf64(model.sign * d1)
    return float(model.sign * (asset - normal_cdf64(model.sign * (d1 - spread))))


class Horizon(NamedTuple):
    """What Black's formula needs at one date, worked out once for all paths."""

    sign: Real
    log_growth: Real
    spread: Real
    discount: Real
    asset_discount: Real
    discount_less_one: Real
    asset_discount_less_one: Real


@inline
def horizon(model: Model, date: int) -> Horizon:
    years = model.maturity * (1 - date_share(model, date))
    bond, asset = -model.rate * years, smaller((model.mu0 - model.rate) * years, 25.0)
    return Horizon(
        f32(model.sign),
        f32(model.mu0 * years),
        f32(larger(model.sigma * math.sqrt(years), 1e-12)),
        f32(math.exp(smaller(bond, 80.0))),
        f32(math.exp(asset)),
        f32(math.expm1(smaller(bond, 80.0))),
        f32(math.expm1(asset)),
    )


@inline
def time_value(h: Horizon, x: Real, s: Real) -> tuple[Real, Real]:
    """The European value less sign (s - 1), and the size of the option's delta.

    By put-call parity this is the opposite option plus a forward, a sum with no cancellation
    deep in the money, where exercise is decided. s phi(d1) growth = phi(d2) saves an exponential.
    """
    d2 = (x + h.log_growth) * (f32(1) / h.spread) - f32(0.5) * h.spread
    d1 = d2 + h.spread
    density = h.discount * normal_density32(d2)
    asset = s * h.asset_discount
    asset_tail, bond_tail = density * mills_ratio32(d1), density * mills_ratio32(d2)
    asset_leg = asset_tail if h.sign * d1 > 0 else asset - asset_tail
    bond_leg = bond_tail if h.sign * d2 > 0 else h.discount - bond_tail
    forward = s * h.asset_discount_less_one - h.discount_less_one
    return h.sign * (forward + bond_leg - asset_leg), asset - asset_leg
