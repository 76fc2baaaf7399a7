"""The exercise rule of the `exact` convention: what it looks at, and how it decides.

The value of continuing is the Black-Scholes value plus a *premium*, and only the premium is
fitted. A call's premium is measured in shares and a put's in strikes, which keeps both bounded.
"""

from typing import NamedTuple

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy import float32 as f32

from pdifmp_tasks.black_scholes import Horizon, time_value
from pdifmp_tasks.intrinsics import dot
from pdifmp_tasks.jit import Real, Record, inline, lanes, loop
from pdifmp_tasks.vectormath import clip, larger
from pdifmp_tasks.workload import BLOCK

PRICE_TERMS = 7
DRIFT_TERMS = 8

RULE = np.dtype(
    [
        *((name, "f4") for name in ("centre", "scale", "drift_centre", "drift_scale")),
        ("on_price", "f4", (PRICE_TERMS,)),
        ("on_drift", "f4", (DRIFT_TERMS,)),
    ],
    align=True,
)


class Rule(NamedTuple):
    """One date's rule: a RULE record, copied so that it stays in registers."""

    centre: Real
    scale: Real
    drift_centre: Real
    drift_scale: Real
    on_price: tuple[Real, ...]
    on_drift: tuple[Real, ...]


# In standard deviations; the polynomials are held constant beyond.
_RANGE, _DRIFT_RANGE = f32(3.5), f32(8)
_INDIFFERENCE = f32(2e-7)  # a gain from exercising below this is rounding error


class State(NamedTuple):
    """One path at one date, as the rule sees it."""

    unit: Real  # 1 for a put, s for a call in the money
    ratio: Real  # S / K for a put and K / S for a call: below 1 in the money
    drift: Real
    time_value: Real  # in units
    exposure: Real  # s |delta|, in units


@inline
def _state(h: Horizon, x: Real, s: Real, drift: Real) -> State:
    value, exposure = time_value(h, x, s)
    if h.sign < 0:
        return State(f32(1), s, drift, value, exposure)
    unit = larger(s, f32(1))
    ratio = f32(1) / unit
    return State(unit, ratio, drift, value * ratio, exposure * ratio)


@inline
def load(stored: Record) -> Rule:
    return Rule(
        stored.centre,
        stored.scale,
        stored.drift_centre,
        stored.drift_scale,
        to_fixed_tuple(stored.on_price, PRICE_TERMS),
        to_fixed_tuple(stored.on_drift, DRIFT_TERMS),
    )


@inline
def basis(rule: Rule, at: State) -> tuple[tuple[Real, ...], tuple[Real, ...]]:
    """The terms that see the price alone, and those that see the drift too."""
    z = clip((at.ratio - rule.centre) * rule.scale, -_RANGE, _RANGE)
    u = clip((at.drift - rule.drift_centre) * rule.drift_scale, -_DRIFT_RANGE, _DRIFT_RANGE)
    u /= f32(1) + f32(0.6) * abs(u)  # tames the Laplace tails
    g, e, zz, uu = at.time_value, at.exposure, z * z, u * u
    return (
        (f32(1), z, zz, g, zz * z, e, e * z),
        (u, u * z, u * e, uu, u * g, u * z * e, uu * z, uu * u),
    )


@inline
def advantage(rule: Rule, at: State, jumps: bool) -> Real:
    """The gain from exercising now rather than continuing, in units."""
    price_terms, drift_terms = basis(rule, at)
    premium = dot(rule.on_price, price_terms)
    if jumps:
        return -at.time_value - premium - dot(rule.on_drift, drift_terms)
    return -at.time_value - larger(premium, f32(0))  # holding to maturity is always possible


@inline
def exercises(rule: Rule, at: State, jumps: bool) -> Real:
    return (at.ratio < 1) & (advantage(rule, at, jumps) > _INDIFFERENCE)


STATES = lanes(BLOCK, unit="f4", ratio="f4", drift="f4", time_value="f4", exposure="f4")


@loop
def observe(states: Record, p: Record, h: Horizon) -> None:
    """Fill in the states of a block of paths `p`. Two short loops run faster than one long one."""
    for i in range(BLOCK):
        at = _state(h, p.x[i], p.s[i], p.drift[i])
        states.unit[i], states.ratio[i], states.drift[i] = at.unit, at.ratio, at.drift
        states.time_value[i], states.exposure[i] = at.time_value, at.exposure


@inline
def state_of(states: Record, i: int) -> State:
    return State(
        states.unit[i], states.ratio[i], states.drift[i], states.time_value[i], states.exposure[i]
    )
