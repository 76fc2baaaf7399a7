"""The paper's Algorithm 3: Longstaff-Schwartz on 1, S, S^2, fitted and priced on the same paths."""

import math

import numpy as np
from numpy import float32 as f32
from numpy import float64 as f64

from pdifmp_tasks.compiled.jit import Array, Record, allocate, kernel, lanes, loop
from pdifmp_tasks.compiled.least_squares import solve_normal_equations
from pdifmp_tasks.compiled.llvm import simd
from pdifmp_tasks.compiled.llvm.simd import fma, total
from pdifmp_tasks.compiled.random import PRICING, Stream
from pdifmp_tasks.compiled.vectormath import pick
from pdifmp_tasks.monte_carlo import adding_up
from pdifmp_tasks.monte_carlo.moments import TALLY_SIZE
from pdifmp_tasks.process import stepper as paths
from pdifmp_tasks.process.block import SIMULATION
from pdifmp_tasks.process.dynamics import Model, payoff
from pdifmp_tasks.workload import BLOCK

_MASKED = lanes(BLOCK, one="f4", z="f4", y="f4")  # zero for the paths out of the money
_SPACE = np.dtype([("masked", _MASKED), ("out", adding_up.OUTCOMES)], align=True)


def tally_in_sample(model: Model, seed: int, count: int) -> Array:
    """The tally of a whole cell. It keeps every path, at 4 bytes a date."""
    sums = np.zeros(TALLY_SIZE)
    prices = np.empty((model.dates, count), f32)
    _simulate(allocate(SIMULATION), model, seed, prices, sums)
    add_regression(sums, model, prices)
    return sums


def add_regression(sums: Array, model: Model, prices: Array) -> None:
    """Tally the outcomes of paths given as prices in strikes, one row for each exercise date."""
    cash, dates = np.empty((2, prices.shape[1]), f32)
    _induct(model, prices, cash, dates, np.zeros((5, 3)), allocate(_SPACE), sums)


@kernel
def _simulate(sims: Array, model: Model, seed: int, prices: Array, sums: Array) -> None:
    sim = sims[0]
    for first in range(0, prices.shape[1], BLOCK):
        stream = Stream(seed, PRICING, first // BLOCK)
        count = min(BLOCK, prices.shape[1] - first)
        paths.start(sim, model, stream)
        for date in range(1, model.dates + 1):
            paths.advance_dates(sim, model, stream, date - 1, date)
            row = prices[date - 1, first:]
            for i in range(count):
                row[i] = sim.paths.s[i]
        adding_up.add_paths(sums, sim.paths, model, count)


@kernel
def _induct(
    model: Model, prices: Array, cash: Array, dates: Array, gram: Array, spaces: Array, sums: Array
) -> None:
    """`cash` is each path's payoff discounted to time 0, so it needs no rescaling between dates."""
    sign, fit, out = f32(model.sign), gram[4], spaces[0].out
    cash[:] = 0
    dates[:] = 0
    centre = f32(0)
    for date in range(model.dates, 0, -1):
        discount = f32(math.exp(-model.rate * model.maturity * date / model.dates))
        now, earlier = prices[date - 1], prices[max(date - 2, 0)]
        next_centre = _typical_in_the_money(earlier, sign)
        gram[:4] = 0.0
        for first in range(0, len(cash), BLOCK):  # one pass over memory decides and regresses
            part = slice(first, first + BLOCK)
            _decide(now[part], cash[part], dates[part], sign, discount, centre, fit, f32(date))
            _add_moments(earlier[part], cash[part], sign, next_centre, spaces[0].masked, gram)
        solve_normal_equations(gram, 3, 1e-10, fit)
        centre = next_centre

    discount = f32(math.exp(-model.rate * model.maturity))
    for first in range(0, len(cash), BLOCK):
        count = min(BLOCK, len(cash) - first)
        for i in range(count):
            out.value[i], out.weight[i] = cash[first + i], 1.0
            out.share[i] = dates[first + i] / model.dates
            out.premium[i] = out.value[i] - discount * payoff(sign, prices[-1, first + i])
        adding_up.add_outcomes(sums, out, model, count)


@loop
def _typical_in_the_money(prices: Array, sign: f32) -> f32:
    """Powers of the distance from this span the space of 1, S, S^2, and are well conditioned."""
    summed, count = 0.0, 0
    for s in prices:
        if payoff(sign, s) > 0:
            summed += s
            count += 1
            if count == 16:
                break
    return f32(summed / max(count, 1))


@loop
def _decide(
    s: Array,
    cash: Array,
    dates: Array,
    sign: f32,
    discount: f32,
    centre: f32,
    fit: Array,
    date: f32,
) -> None:
    constant, linear, quadratic = f32(fit[0]), f32(fit[1]), f32(fit[2])
    for i in range(len(s)):
        value, z = discount * payoff(sign, s[i]), s[i] - centre
        stop = (value > 0) & (value > constant + z * (linear + z * quadratic))
        cash[i] = value if stop else cash[i]
        dates[i] = date if stop else dates[i]


@loop
def _add_moments(
    s: Array, cash: Array, sign: f32, centre: f32, masked: Record, gram: Array
) -> None:
    for i in range(len(s)):
        inside = payoff(sign, s[i]) > 0
        masked.one[i] = inside
        masked.z[i], masked.y[i] = (
            pick(inside, s[i] - centre, f32(0)),
            pick(inside, cash[i], f32(0)),
        )
    for i in range(len(s), len(s) + 8):
        masked.one[i] = masked.z[i] = masked.y[i] = 0
    zero = n = z1 = z2 = z3 = z4 = y0 = y1 = y2 = simd.zeros(f64)
    for i in range(0, len(s), 8):
        one, z, y = (
            simd.load(masked.one, i, f64),
            simd.load(masked.z, i, f64),
            simd.load(masked.y, i, f64),
        )
        zz = fma(z, z, zero)
        n, z1, z2 = fma(one, one, n), fma(z, one, z1), fma(z, z, z2)
        z3, z4 = fma(zz, z, z3), fma(zz, zz, z4)
        y0, y1, y2 = fma(y, one, y0), fma(y, z, y1), fma(y, zz, y2)
    powers = total(n), total(z1), total(z2), total(z3), total(z4)
    products = total(y0), total(y1), total(y2)
    for row in range(3):
        gram[3, row] += products[row]
        for column in range(row + 1):
            gram[row, column] += powers[row + column]
