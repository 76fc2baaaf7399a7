"""The paper's Algorithm 3: Longstaff-Schwartz on 1, S, S^2, fitted and priced on the same paths.

Every date is one of exercise, the first included, as in Longstaff and Schwartz's worked example.
"""

import math
from typing import Annotated

import numpy as np
from numpy import float32 as f32
from numpy import float64 as f64

from pdifmp_tasks.blocks import BLOCK, CHUNK
from pdifmp_tasks.compiled.arguments import Doubles, Doubles2D, Singles, Singles2D, Singles3D
from pdifmp_tasks.compiled.jit import Array, Record, allocate, kernel, lanes, loop
from pdifmp_tasks.compiled.least_squares import solve_normal_equations
from pdifmp_tasks.compiled.llvm import simd
from pdifmp_tasks.compiled.llvm.simd import fma, total
from pdifmp_tasks.compiled.random import PRICING, Stream
from pdifmp_tasks.compiled.vectormath import pick
from pdifmp_tasks.monte_carlo.contract import Contract, payoff
from pdifmp_tasks.monte_carlo.estimator import Calibration
from pdifmp_tasks.monte_carlo.moments import moments_of, named, no_moments
from pdifmp_tasks.monte_carlo.outcomes import NAMES, OUTCOMES, copy_samples, describe_paths, rows_of
from pdifmp_tasks.monte_carlo.samples import Samples
from pdifmp_tasks.process.dynamics import Diffusion, Process
from pdifmp_tasks.process.observations import PRICES, read_prices
from pdifmp_tasks.process.simulator import Simulator

_MASKED = lanes(BLOCK, one="f4", z="f4", y="f4")  # All are 0 for the paths out of the money.


def moments_in_sample(process: Process, option: Contract, seed: int, count: int) -> Array:
    """Those of a whole cell. It keeps every path, at 4 bytes a date."""
    simulator, dates, moments = Simulator(process), process.schedule.events, no_moments()
    prices = np.empty((len(dates), count), f32)
    scratch = allocate(PRICES)
    outcomes = allocate(OUTCOMES)
    rows, table = rows_of(outcomes), np.empty((1, len(NAMES), CHUNK))
    for first in range(0, count, BLOCK):
        for first_date, states, *_ in simulator.run(Stream(seed, PRICING, first // BLOCK)):
            _keep_prices(prices, first, first_date, states, dates, process.diffusion, scratch)
        describe_paths(outcomes, simulator.blocks, process.diffusion, option.maturity)
        filled = first % CHUNK + min(BLOCK, count - first)
        copy_samples(rows, False, table, first % CHUNK, min(BLOCK, count - first))
        if filled == CHUNK or first + BLOCK >= count:
            moments += moments_of(Samples.of(table[0, :, :filled]), Calibration(), True)
    named(moments)["samples"] = 0  # The regression counts them again.
    return moments + regression_moments(option, prices)


def regression_moments(option: Contract, prices: Array) -> Array:
    """Those of paths that are given as prices in strikes, with one row for each exercise date."""
    cash, dates = np.empty((2, prices.shape[1]), f32)
    _induct(option, prices, cash, dates, np.zeros((5, 3)), allocate(_MASKED))
    discount, moments = f32(math.exp(-option.rate * option.maturity)), no_moments()
    table = np.zeros((len(NAMES), CHUNK))
    for first in range(0, len(cash), CHUNK):
        value, date, last = (row[first : first + CHUNK] for row in (cash, dates, prices[-1]))
        european = discount * np.maximum(f32(option.sign) * (last - 1), 0)
        rows = {
            "value": value,
            "premium": np.subtract(value, european, dtype=float),
            "paid": date > 0,
            "paid_early": (date > 0) & (date < len(prices)),
            "time_paid": np.multiply(date, option.maturity / len(prices), dtype=float),
        }
        for name, row in rows.items():
            table[NAMES.index(name), : len(row)] = row
        moments += moments_of(Samples.of(table[:, : len(value)]), Calibration(), True)
    return moments


@kernel
def _keep_prices(
    prices: Singles2D,
    first_path: int,
    first_date: int,
    states: Singles3D,
    dates: Doubles,
    diffusion: Diffusion,
    scratch: Annotated[Array, PRICES],
) -> None:
    for n in range(len(states)):
        read_prices(scratch[0], diffusion, dates[first_date + n], states[n])
        row = prices[first_date + n, first_path : first_path + BLOCK]
        for i in range(len(row)):
            row[i] = scratch[0].s[i]


@kernel
def _induct(
    option: Contract,
    prices: Singles2D,
    cash: Singles,
    dates: Singles,
    gram: Doubles2D,
    masked: Annotated[Array, _MASKED],
) -> None:
    """Find each path's cash flow, and the number of the date on which it is paid, or 0.

    Cash flows are discounted to time 0, so they need no rescaling between dates.
    """
    sign, fit, last = f32(option.sign), gram[4], len(prices)
    cash[:] = 0
    dates[:] = 0
    centre = f32(0)
    for date in range(last, 0, -1):
        discount = f32(math.exp(-option.rate * option.maturity * date / last))
        now, earlier = prices[date - 1], prices[max(date - 2, 0)]
        next_centre = _typical_in_the_money(earlier, sign)
        gram[:4] = 0.0
        for first in range(0, len(cash), BLOCK):  # One pass over memory decides and regresses.
            part = slice(first, first + BLOCK)
            _decide(now[part], cash[part], dates[part], sign, discount, centre, fit, f32(date))
            _add_normal_equations(earlier[part], cash[part], sign, next_centre, masked[0], gram)
        solve_normal_equations(gram, 3, 1e-10, fit)
        centre = next_centre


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
def _add_normal_equations(
    s: Array, cash: Array, sign: f32, centre: f32, masked: Record, gram: Array
) -> None:
    """Of the cash flows y on 1, z and z^2, with z = s - centre, over the paths in the money."""
    for i in range(len(s)):
        inside = payoff(sign, s[i]) > 0
        masked.one[i] = inside
        masked.z[i] = pick(inside, s[i] - centre, f32(0))
        masked.y[i] = pick(inside, cash[i], f32(0))
    for i in range(len(s), len(s) + 8):
        masked.one[i] = masked.z[i] = masked.y[i] = 0
    zero = n = z1 = z2 = z3 = z4 = y0 = y1 = y2 = simd.zeros(f64)
    for i in range(0, len(s), 8):
        one = simd.load(masked.one, i, f64)
        z = simd.load(masked.z, i, f64)
        y = simd.load(masked.y, i, f64)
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
