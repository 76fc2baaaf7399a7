"""Fit one knot's freedom to what the training paths went on to earn.

A surface is not linear in its coefficients, so this takes Gauss-Newton steps from a first guess at
the root; from the following knot's, one step is nearly always enough.

Only the sign of carry less freedom matters, so points are weighted by how near they are to
indifference. The weights depend on the state alone, and add no bias.

Most of the noise comes from where W goes before the path is exercised. Martingales of W stopped
at that time join the regression to absorb it. Their mean is zero, so the rule leaves them out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, lanes, loop
from pdifmp_tasks.compiled.least_squares import add_products, solve_normal_equations
from pdifmp_tasks.compiled.llvm.intrinsics import store_column
from pdifmp_tasks.compiled.vectormath import clip, larger, pick, smaller
from pdifmp_tasks.monte_carlo.rule.surface import (
    TERMS,
    UNFITTED,
    Surface,
    depth_terms,
    height,
    load_surface,
    root,
    terms,
)
from pdifmp_tasks.workload import BLOCK

_MARTINGALES = 4
ROWS = -(-(1 + _MARTINGALES + TERMS) // 4) * 4  # `add_products` takes them in fours

_RIDGE = 3e-6  # the normal equations are summed in single precision; this drowns their rounding
_MOST_STEPS = 10
_SETTLED = 0.1  # a step of this share of a typical root leaves an error of about its square
_UNSETTLED = 1.0  # and a last step of this share shows that they never will
_DEEPEST_ROOT = 3  # typical ones below zero: far enough to hold a surface there
_LEAST_SLOPE = 0.05  # of a typical one, so that a surface that is wrongly zero can recover
_SURVEYED = 3  # blocks of points that are enough to centre the variables and to judge a step

# fmt: off
POINTS = lanes(
    BLOCK,
    depth="f4", drift="f4", carry="f4",  # a depth of 0 marks the padding
    seen="f4",                           # the freedom that this one path turned out to have
    w="f4", t="f4", exposure="f4",       # W and time until it stopped, and its price's delta
    root="f4", change="f4",              # the latest guess, and how far the last step moved it
)
# fmt: on
WORKSPACE = np.dtype(
    [
        ("rows", "f4", (ROWS, BLOCK + 16)),
        ("sums", "f8", (ROWS, ROWS)),
        ("factors", "f8", (ROWS + 1, ROWS)),
    ],
    align=True,
)


class Aim(NamedTuple):
    """What to fit, and where it must be good."""

    jumps: bool
    terms: int  # in the normal equations
    fitted: int  # how many of them the points so far can settle
    typical: Real  # carry
    band: Real  # the distance from indifference at which a point's weight is halved
    wild: Real  # a drift that only runaway paths pass


@loop
def fit_surface(stored: Record, points: Array, aim: Aim, gram: Array, space: Record) -> None:
    """From the guess in `points.root`. The last step's normal equations are left in `gram`.

    If the steps do not settle, the surface is left unfitted, and the rule holds for one more date.
    """
    surveyed, moments, unit = points[:_SURVEYED], space.sums, _typical_root(aim)
    for step in range(_MOST_STEPS + 1):
        _weighted_moments(stored, surveyed, aim, space)
        change = math.sqrt(moments[3, 3] / moments[0, 0]) / unit
        if step and change < (_SETTLED if step < _MOST_STEPS else _UNSETTLED):
            return
        if step == _MOST_STEPS:
            break
        if step:
            _move_guess(stored, points[_SURVEYED:], aim, 1.0)
        _standardise(stored, moments)
        gram[:] = 0.0
        improve_surface(stored, points, aim, gram, space)
        _move_guess(stored, surveyed, aim, 1.0)
    stored.coefficients[:] = 0
    stored.coefficients[0] = UNFITTED


@loop
def improve_surface(stored: Record, points: Array, aim: Aim, gram: Array, space: Record) -> None:
    """Add these points to the normal equations, and solve them."""
    surface = load_surface(stored)
    for block in range(len(points)):
        if aim.jumps:
            _fill_rows(space.rows, points[block], surface, aim, True)
        else:
            _fill_rows(space.rows, points[block], surface, aim, False)
        add_products(space.rows, 1 + _MARTINGALES + aim.terms, gram)
    solve(gram, _MARTINGALES, aim.fitted, space.factors, stored.coefficients)


@inline
def guess_from(stored: Record, points: Array, aim: Aim) -> None:
    _move_guess(stored, points, aim, math.inf)


@loop
def _move_guess(stored: Record, points: Array, aim: Aim, stride: float) -> None:
    """Where a surface was wrongly zero its slope was too, and the next one overshoots hugely. So a
    guess at most doubles or halves, give or take `stride` typical roots.
    """
    surface, unit = load_surface(stored), _typical_root(aim)
    reach = f32(stride) * unit
    for block in range(len(points)):
        if aim.jumps:
            _guess(points[block], surface, unit, reach, True)
        else:
            _guess(points[block], surface, unit, reach, False)


@loop
def solve(gram: Array, skipped: int, count: int, factors: Array, coefficients: Array) -> None:
    """Regress row 0 on the next `skipped` + `count` rows, and keep the last `count` results."""
    size, solution = skipped + count, factors[-1]
    for m in range(size):
        factors[size, m] = gram[m + 1, 0]
        for n in range(m + 1):
            factors[m, n] = gram[m + 1, n + 1]
        factors[m, m] *= 1 + _RIDGE
    solve_normal_equations(factors, size, 0.0, solution)
    for n in range(len(coefficients)):
        coefficients[n] = solution[skipped + n] if n < count else 0.0


@inline
def _guess(points: Record, surface: Surface, unit: Real, reach: Real, jumps: bool) -> None:
    for i in range(BLOCK):
        old = larger(points.root[i], f32(0))
        new = root(surface, points.depth[i], points.drift[i], jumps)
        points.change[i] = larger(new, f32(0)) - old
        lowest = larger(f32(0.5) * old - reach, f32(-_DEEPEST_ROOT) * unit)
        points.root[i] = clip(new, lowest, smaller(f32(2) * old + reach, f32(UNFITTED)))


@inline
def _slope_and_weight(points: Record, i: int, aim: Aim, least: Real) -> tuple[Real, Real]:
    """How freedom moves with the root, and the factor on the point's row."""
    positive = larger(points.root[i], f32(0))
    slope = f32(3) * (positive * positive + least)
    weight = slope / (aim.band + abs(height(positive) - points.carry[i]))
    return slope, pick(points.depth[i] > 0, weight, f32(0))


@inline
def _typical_root(aim: Aim) -> Real:
    return f32(aim.typical ** (1 / 3))


@inline
def _least(aim: Aim) -> Real:
    return f32(_LEAST_SLOPE) * _typical_root(aim) ** 2


@inline
def _fill_rows(rows: Array, points: Record, surface: Surface, aim: Aim, jumps: bool) -> None:
    least = _least(aim)
    for i in range(BLOCK):
        slope, weight = _slope_and_weight(points, i, aim, least)
        depth, guess, per_slope = points.depth[i], points.root[i], f32(1) / slope
        response = guess + (points.seen[i] - height(guess)) * per_slope
        w, t, z = points.w[i] * per_slope, points.t[i] * per_slope, depth_terms(surface, depth)[1]
        leading = (response, w, w * z, w * points.exposure[i], w * points.w[i] - t)
        if jumps:
            store_column(rows, i, weight, leading + terms(surface, depth, points.drift[i]))
        else:
            store_column(rows, i, weight, leading + depth_terms(surface, depth))


@loop
def _weighted_moments(stored: Record, points: Array, aim: Aim, space: Record) -> None:
    """Sum the products of 1, the depth less its last centre, the drift, and the root's change.

    Depths are clipped to three of their last deviations, or the many points far inside the
    exercise region would stretch the scale, however little each weighs.
    """
    near, reach = stored.centre, f32(3) / stored.scale
    space.sums[:4] = 0.0
    least = _least(aim)
    for block in range(len(points)):
        some = points[block]
        for i in range(BLOCK):
            drift = clip(some.drift[i], -aim.wild, aim.wild)
            row = (f32(1), clip(some.depth[i] - near, -reach, reach), drift, some.change[i])
            store_column(space.rows, i, _slope_and_weight(some, i, aim, least)[1], row)
        add_products(space.rows, 4, space.sums)


@inline
def _standardise(stored: Record, moments: Array) -> None:
    offset, stored.scale = _mean_and_scale(moments, 1)
    stored.centre += offset
    stored.drift_centre, stored.drift_scale = _mean_and_scale(moments, 2)


@inline
def _mean_and_scale(moments: Array, row: int) -> tuple[float, float]:
    mean, mean_square = moments[row, 0] / moments[0, 0], moments[row, row] / moments[0, 0]
    variance = mean_square - mean * mean
    varies = variance > 1e-13 + 1e-5 * mean_square  # by more than rounding
    return mean, 1 / math.sqrt(variance) if varies else 0.0
