"""Fit one knot's waiting value to what the training paths went on to earn.

The model of `waiting_value` is not linear in its coefficients. Like any generalised linear model it
is fitted by iteratively reweighted least squares: each step regresses the *working response*

    guess + (response - guess^3) / (3 guess^2)

on the basis, where the guess is the predictor so far. From the following knot's predictor, one step
is nearly always enough.

Only the sign of carry less waiting value matters, so this is a local regression about the exercise
boundary: a point's weight is 1 / (bandwidth + |carry - guess^3|)^2. That depends on the state
alone, and adds no bias.

Most of the noise comes from where W goes before the path is exercised. Four martingales of W,
stopped at that time, join the basis as control variates. Their mean is zero, so the rule leaves
them out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, lanes, loop
from pdifmp_tasks.compiled.least_squares import add_products, solve_normal_equations
from pdifmp_tasks.compiled.llvm.intrinsics import store_column
from pdifmp_tasks.compiled.vectormath import clip, exp32, larger, log32, pick, smaller
from pdifmp_tasks.monte_carlo.rule.knots import CONSTANT, HOLD, NO_FIT, POLYNOMIAL
from pdifmp_tasks.monte_carlo.rule.waiting_value import (
    TERMS,
    Surface,
    basis,
    basis_without_jumps,
    inverse_link,
    load_surface,
    predictor,
)

_POINTS_PER_TERM = 30
_FEWEST_POINTS = 3  # Fewer do not even fit a constant.
_CONTROLS = 4
ROWS = -(-(1 + _CONTROLS + TERMS) // 4) * 4  # `add_products` takes them in fours.

_RIDGE = 3e-6  # The normal equations are summed in single precision; this drowns their rounding.
_MOST_STEPS = 10
# These are in typical predictors, which are the cube root of the typical carry.
_SETTLED = 0.1  # A step of this size leaves an error of about its square,
_UNSETTLED = 1.0  # and a last step of this size shows that the steps never will settle.
# Before a fall the carry is a whole dividend, and the advantage may be a small part of that.
_SETTLED_BEFORE_A_FALL = 0.01
_LOWEST_GUESS = -3.0  # This is far enough below zero to keep a waiting value at 0.
# It is added to guess^2, so that a waiting value that is wrongly 0 can recover.
_LEAST_SLOPE = 0.05
_SURVEYED = 3  # So many blocks of points are enough to standardise them, and to judge a step.

# fmt: off
POINTS = lanes(
    BLOCK,
    moneyness="f4",               # It is above 0 for a point, and 0 in the padding after the last.
    drift="f4", carry="f4",
    response="f4",                # The waiting value that this one path turned out to have.
    european="f4",                # The waiting value, were it held to maturity with no jumps.
    w="f4", t="f4", exposure="f4",  # These are as in TRAINING_PATHS, for the controls.
    guess="f4", change="f4",      # The predictor so far, and how far the last step moved it.
)
# fmt: on
WORKSPACE = np.dtype(
    [
        ("rows", "f4", (ROWS, BLOCK + 16)),
        ("sums", "f8", (ROWS, ROWS)),
        ("factors", "f8", (ROWS + 1, ROWS)),
        *((name, "u4", (BLOCK + 16,)) for name in ("flags", "chosen")),
    ],
    align=True,
)


class Plan(NamedTuple):
    """One pass over fresh paths. A later one adds to the first one's normal equations."""

    number: int  # Counted from 0.
    jumps: bool
    terms: int  # Of the basis.
    bandwidth: float  # In typical carries.


class Aim(NamedTuple):
    """What to fit at one knot."""

    plan: Plan
    typical_carry: Real
    wildest_drift: Real  # Only runaway paths pass it.


@loop
def fit_knot(
    knot: Record, later: Record, room: Array, count: int, aim: Aim, gram: Array, space: Record
) -> None:
    """To the first `count` points of `room`.

    Where the steps do not settle, half as many terms may. That is worth trying, since a knot with
    no fit leaves those before it without a first guess, and they then fail too.
    """
    points, surface, plan = room[: -(-count // BLOCK)], knot.surface, aim.plan
    terms = min(plan.terms, count * (plan.number + 1) // _POINTS_PER_TERM)
    if plan.number:
        if terms and knot.fit == POLYNOMIAL:
            _improve(surface, points, aim, terms, gram, space)
    elif terms:
        settled = _SETTLED_BEFORE_A_FALL if knot.dividends else _SETTLED
        while terms and knot.fit == NO_FIT:
            _guess_first(knot, later, points, aim)
            if _iterate(surface, points, aim, terms, settled, gram, space):
                knot.fit = POLYNOMIAL
            else:
                surface.coefficients[:] = 0
                surface.coefficients[0] = HOLD
                terms //= 2
    elif count >= _FEWEST_POINTS:
        # So few points can still show that the waiting value is far below the carry, as when a rare
        # jump brings a steep drift.
        total = 0.0
        for i in range(count):
            total += points[0].response[i]
        surface.coefficients[0] = (larger(total, 0.0) / count) ** (1 / 3)
        surface.centre, knot.fit = points[0].moneyness[0], CONSTANT


@loop
def _guess_first(knot: Record, later: Record, points: Array, aim: Aim) -> None:
    """From the following knot's predictor, or else from the European waiting value. A predictor
    from after a fall of the price says little of the time before.
    """
    surface = knot.surface
    if later.fit == NO_FIT or knot.dividends:
        for block in range(len(points)):
            some = points[block]
            for i in range(BLOCK):
                some.guess[i] = exp32(log32(larger(some.european[i], f32(1e-20))) * f32(1 / 3))
        surface.centre, surface.scale = points[0].moneyness[0], 0
    else:
        _move_guesses(later.surface, points, aim, math.inf)
        surface.centre, surface.scale = later.surface.centre, later.surface.scale


@loop
def _iterate(
    surface: Record, points: Array, aim: Aim, terms: int, settled: float, gram: Array, space: Record
) -> bool:
    """Whether the steps settled. The last one's normal equations are left in `gram`."""
    surveyed, moments, change = points[:_SURVEYED], space.sums, math.inf
    _sum_moments(surface, surveyed, aim, space)
    for step in range(_MOST_STEPS):
        if step:
            _move_guesses(surface, points[_SURVEYED:], aim, 1.0)
        offset, surface.scale = _mean_and_scale(moments, 1)
        surface.centre += offset
        surface.drift_centre, surface.drift_scale = _mean_and_scale(moments, 2)
        gram[:] = 0.0
        _regress(surface, points, aim, terms, gram, space)
        change = _size_of_step(surface, surveyed, aim, space)
        if change < settled:
            break
    return change < _UNSETTLED


@loop
def _improve(
    surface: Record, points: Array, aim: Aim, terms: int, gram: Array, space: Record
) -> None:
    """Take one more step, with the points of a later pass.

    A fresh point whose waiting value is wrongly 0 can throw it far off, and no step follows to
    repair that. The fit then stays as it was.
    """
    before = load_surface(surface).coefficients
    _move_guesses(surface, points, aim, math.inf)
    _regress(surface, points, aim, terms, gram, space)
    if not _size_of_step(surface, points[:_SURVEYED], aim, space) < _UNSETTLED:
        for n in range(TERMS):
            surface.coefficients[n] = before[n]


@loop
def _size_of_step(surface: Record, points: Array, aim: Aim, space: Record) -> float:
    """In typical predictors. It moves these points' guesses, and leaves their moments summed."""
    _move_guesses(surface, points, aim, 1.0)
    _sum_moments(surface, points, aim, space)
    return float(math.sqrt(space.sums[3, 3] / space.sums[0, 0]) / _typical_predictor(aim))


@loop
def _regress(
    stored: Record, points: Array, aim: Aim, terms: int, gram: Array, space: Record
) -> None:
    """Add these points to the normal equations, and solve them for the first `terms` terms."""
    surface = load_surface(stored)
    for block in range(len(points)):
        if aim.plan.jumps:
            _fill_rows(space.rows, points[block], surface, aim, True)
        else:
            _fill_rows(space.rows, points[block], surface, aim, False)
        add_products(space.rows, 1 + _CONTROLS + aim.plan.terms, gram)
    solve(gram, _CONTROLS, terms, space.factors, stored.coefficients)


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


@loop
def _move_guesses(stored: Record, points: Array, aim: Aim, trusted: float) -> None:
    """To the predictor of a surface, within a trust region.

    Where a waiting value was wrongly 0 its slope was too, and the next step overshoots hugely. So a
    guess at most doubles or halves, give or take `trusted` typical predictors.
    """
    surface, typical = load_surface(stored), _typical_predictor(aim)
    for block in range(len(points)):
        if aim.plan.jumps:
            _move(points[block], surface, typical, f32(trusted) * typical, True)
        else:
            _move(points[block], surface, typical, f32(trusted) * typical, False)


@inline
def _move(points: Record, surface: Surface, typical: Real, reach: Real, jumps: bool) -> None:
    for i in range(BLOCK):
        old = larger(points.guess[i], f32(0))
        new = predictor(surface, points.moneyness[i], points.drift[i], jumps)
        points.change[i] = larger(new, f32(0)) - old
        lowest = larger(f32(0.5) * old - reach, f32(_LOWEST_GUESS) * typical)
        points.guess[i] = clip(new, lowest, smaller(f32(2) * old + reach, f32(1)))


@inline
def _typical_predictor(aim: Aim) -> Real:
    return f32(aim.typical_carry ** (1 / 3))


@inline
def _slope_and_weight(points: Record, i: int, least: Real, bandwidth: Real) -> tuple[Real, Real]:
    """How the waiting value moves with the predictor, and the factor on the point's row."""
    positive = larger(points.guess[i], f32(0))
    slope = f32(3) * (positive * positive + least)
    weight = slope / (bandwidth + abs(inverse_link(positive) - points.carry[i]))
    return slope, pick(points.moneyness[i] > 0, weight, f32(0))


@inline
def _least_and_bandwidth(aim: Aim) -> tuple[Real, Real]:
    least = f32(_LEAST_SLOPE) * _typical_predictor(aim) ** 2
    return least, f32(aim.plan.bandwidth) * aim.typical_carry


@inline
def _fill_rows(rows: Array, points: Record, surface: Surface, aim: Aim, jumps: bool) -> None:
    """A point's column holds the working response, the controls and the basis, all weighted."""
    least, bandwidth = _least_and_bandwidth(aim)
    for i in range(BLOCK):
        slope, weight = _slope_and_weight(points, i, least, bandwidth)
        moneyness, guess, per_slope = points.moneyness[i], points.guess[i], f32(1) / slope
        response = guess + (points.response[i] - inverse_link(guess)) * per_slope
        w = points.w[i] * per_slope
        t = points.t[i] * per_slope
        plain = basis_without_jumps(surface, moneyness)
        leading = (response, w, w * plain[1], w * points.exposure[i], w * points.w[i] - t)
        if jumps:
            store_column(rows, i, weight, leading + basis(surface, moneyness, points.drift[i]))
        else:
            store_column(rows, i, weight, leading + plain)


@loop
def _sum_moments(stored: Record, points: Array, aim: Aim, space: Record) -> None:
    """Sum the weighted products of 1, the moneyness less its last centre, the drift, and `change`.

    The moneyness is clipped to three of its last deviations, or the many points far inside the
    exercise region would stretch the scale, however little each weighs.
    """
    centre, reach, wildest = stored.centre, f32(3) / stored.scale, aim.wildest_drift
    least, bandwidth = _least_and_bandwidth(aim)
    space.sums[:4] = 0.0
    for block in range(len(points)):
        some = points[block]
        for i in range(BLOCK):
            moneyness = clip(some.moneyness[i] - centre, -reach, reach)
            row = (f32(1), moneyness, clip(some.drift[i], -wildest, wildest), some.change[i])
            store_column(space.rows, i, _slope_and_weight(some, i, least, bandwidth)[1], row)
        add_products(space.rows, 4, space.sums)


@inline
def _mean_and_scale(moments: Array, row: int) -> tuple[float, float]:
    """The scale is 1 over the standard deviation, or 0 if the row varies only by rounding."""
    mean, mean_square = moments[row, 0] / moments[0, 0], moments[row, row] / moments[0, 0]
    variance = mean_square - mean * mean
    return mean, 1 / math.sqrt(variance) if variance > 1e-13 + 1e-5 * mean_square else 0.0
