"""The waiting value as a function of a path's log moneyness and drift.

It is nil deep in the exercise region and grows as a power of the distance outside it. No polynomial
follows that bend, which is just where the decision falls. Its cube root is nearly straight on both
sides of the boundary. So it is a generalised linear model with a power link (Nelder and Wedderburn,
1972):

    waiting value = max(predictor, 0)^3,      predictor = a polynomial in z and u.

Here z and u are the log moneyness and the drift, standardised on the states that matter. They level
off at three standard deviations, so that the polynomial stays bounded far from those.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Real, Record, inline
from pdifmp_tasks.compiled.llvm.intrinsics import polynomial
from pdifmp_tasks.compiled.numba_private import to_fixed_tuple
from pdifmp_tasks.compiled.vectormath import clip, larger, pick
from pdifmp_tasks.process.ex_date import is_ruined

DEGREE = 5


def term_count(degree: int, jumps: bool) -> int:
    """Terms come in order of degree, so a polynomial of lower degree is the first few."""
    return (degree + 1) * (degree + 2) // 2 if jumps else degree + 1


TERMS = term_count(DEGREE, jumps=True)

SURFACE = np.dtype(
    [
        *((name, "f4") for name in ("centre", "scale", "drift_centre", "drift_scale")),
        ("coefficients", "f4", (TERMS,)),
    ],
    align=True,
)


class Surface(NamedTuple):
    """A SURFACE record, copied so that it stays in registers."""

    centre: Real  # The mean of the log moneyness,
    scale: Real  # and 1 over its standard deviation.
    drift_centre: Real
    drift_scale: Real
    coefficients: tuple[Real, ...]


@inline
def load_surface(stored: Record) -> Surface:
    coefficients = to_fixed_tuple(stored.coefficients, TERMS)
    return Surface(
        stored.centre, stored.scale, stored.drift_centre, stored.drift_scale, coefficients
    )


@inline
def _standardised(value: Real, centre: Real, scale: Real) -> Real:
    z = clip((value - centre) * scale, f32(-1e3), f32(1e3))
    return z / np.sqrt(f32(1) + f32(1 / 3**2) * z * z)


@inline
def basis_without_jumps(surface: Surface, moneyness: Real) -> tuple[Real, ...]:
    z = _standardised(moneyness, surface.centre, surface.scale)
    z2 = z * z
    return (f32(1), z, z2, z2 * z, z2 * z2, z2 * z2 * z)


@inline
def basis(surface: Surface, moneyness: Real, drift: Real) -> tuple[Real, ...]:
    one, z, z2, z3, z4, z5 = basis_without_jumps(surface, moneyness)
    u = _standardised(drift, surface.drift_centre, surface.drift_scale)
    u2 = u * u
    u3, u4 = u2 * u, u2 * u2
    return (
        one, z, u, z2, z * u, u2, z3, z2 * u, z * u2, u3, z4, z3 * u, z2 * u2, z * u3, u4,
        z5, z4 * u, z3 * u2, z2 * u3, z * u4, u4 * u,
    )  # fmt: skip


@inline
def predictor(surface: Surface, moneyness: Real, drift: Real, jumps: bool) -> Real:
    """The coefficients times the basis, by Horner's rule in each variable."""
    c, z = surface.coefficients, _standardised(moneyness, surface.centre, surface.scale)
    if not jumps:
        return polynomial(z, c[:6])
    by_power_of_drift = (
        polynomial(z, (c[0], c[1], c[3], c[6], c[10], c[15])),
        polynomial(z, (c[2], c[4], c[7], c[11], c[16])),
        polynomial(z, (c[5], c[8], c[12], c[17])),
        polynomial(z, (c[9], c[13], c[18])),
        polynomial(z, (c[14], c[19])),
        c[20],
    )
    u = _standardised(drift, surface.drift_centre, surface.drift_scale)
    return polynomial(u, by_power_of_drift)


@inline
def inverse_link(predicted: Real) -> Real:
    positive = larger(predicted, f32(0))
    return positive * positive * positive


@inline
def advantage(unit: Real, payoff: Real, carry: Real, predicted: Real, x: Real) -> Real:
    """In strikes. No option is worth much over its unit, which bounds it on both sides.

    A ruined path has nothing left to wait for, so the carry alone decides, with a fit or without.
    """
    waiting = pick(is_ruined(x), f32(0), inverse_link(predicted))
    return unit * clip(carry - waiting, f32(-1), payoff)
