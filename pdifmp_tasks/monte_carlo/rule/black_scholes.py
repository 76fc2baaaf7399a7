"""The Black-Scholes value of the training paths, in single precision and in strikes."""

import math
from typing import NamedTuple

from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Real, inline
from pdifmp_tasks.compiled.vectormath import larger, mills_ratio32, normal_density32, smaller
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.process.dynamics import Diffusion


class Horizon(NamedTuple):
    """What the formula needs at one date, worked out once for all paths."""

    sign: Real
    log_growth: Real
    deviation: Real
    discount: Real
    asset_discount: Real
    discount_less_one: Real
    asset_discount_less_one: Real


@inline
def horizon(option: Contract, diffusion: Diffusion, t: float) -> Horizon:
    years = option.maturity - t
    bond, asset = -option.rate * years, smaller((diffusion.mu0 - option.rate) * years, 25.0)
    return Horizon(
        f32(option.sign),
        f32(diffusion.mu0 * years),
        f32(larger(diffusion.sigma * math.sqrt(years), 1e-12)),
        f32(math.exp(smaller(bond, 80.0))),
        f32(math.exp(asset)),
        f32(math.expm1(smaller(bond, 80.0))),
        f32(math.expm1(asset)),
    )


@inline
def time_value(h: Horizon, x: Real, s: Real) -> tuple[Real, Real]:
    """The European value less sign (s - 1), and the size of its slope in the log price.

    By put-call parity this is the opposite option plus a forward, a sum with no cancellation
    deep in the money, where exercise is decided. s phi(d1) growth = phi(d2) saves an exponential.
    """
    d2 = (x + h.log_growth) * (f32(1) / h.deviation) - f32(0.5) * h.deviation
    d1 = d2 + h.deviation
    density = h.discount * normal_density32(d2)
    asset = s * h.asset_discount
    asset_tail, bond_tail = density * mills_ratio32(d1), density * mills_ratio32(d2)
    asset_leg = asset_tail if h.sign * d1 > 0 else asset - asset_tail
    bond_leg = bond_tail if h.sign * d2 > 0 else h.discount - bond_tail
    forward = s * h.asset_discount_less_one - h.discount_less_one
    return h.sign * (forward + bond_leg - asset_leg), asset - asset_leg
