"""The jump term's rate and law, equations (9) to (11): the only statement of them for `pde`."""

from typing import Any, NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array, inline, inline_too, loop
from pdifmp_tasks.compiled.llvm.eight_doubles import get, mul, mul_add, put
from pdifmp_tasks.compiled.vectormath import clip, exp64, larger

TINY = 1e-150  # keeps far tails out of the slow subnormal numbers
_FARTHEST = 80.0  # scales of the law, beyond which it has no weight


class Jumps(NamedTuple):
    """For prices that are measured in strikes."""

    lambda0: float
    eta: float
    alpha: float
    delta: float
    beta: float
    b: float
    m: Array  # the nodes of mu - mu0
    below: Array  # the tables of `fill_weights`
    above: Array


def jumps_on(m: Array, cell: Cell) -> Jumps:
    strike = cell.strike
    return Jumps(
        cell.lambda0, cell.eta * strike, cell.alpha * strike, cell.delta / strike,
        cell.beta / strike, cell.b, m, *_tabulate(m, cell.b),
    )  # fmt: skip


@inline
def rate_at(jumps: Jumps, s: float) -> float:
    return float(jumps.lambda0 + jumps.eta * larger(abs(s - jumps.delta) - jumps.beta, 0.0))


def centre_at(law: Cell | Jumps, s: Any) -> Any:
    """a(S) - mu0. The grid is laid out by it too, with prices in currency."""
    return law.alpha * (s - law.delta)


inline_too(centre_at)


@loop
def fill_weights(jumps: Jumps, prices: Array, weights: Array) -> None:
    """What each drift's value counts for in the mean after a jump, at each price.

    A value is piecewise linear in m and flat outside the grid, so it is a sum of terms |m - m_j|,
    and under a Laplace law about a, E|m - m_j| = |a - m_j| + b exp(-|a - m_j| / b).
    """
    m, k, per_b = jumps.m, 0, 1 / larger(jumps.b, TINY)
    if len(m) == 1:
        for i in range(len(prices)):
            weights[0, i, 0] = 1.0
        return
    for i in range(len(prices)):
        centre = clip(centre_at(jumps, prices[i]), m[0], m[-1])
        while centre > m[k + 1]:
            k += 1
        while centre < m[k]:
            k -= 1
        left, right = centre - m[k], m[k + 1] - centre
        below = exp64(-left * per_b) if left * per_b < _FARTHEST else 0.0
        above = exp64(-right * per_b) if right * per_b < _FARTHEST else 0.0
        for g in range(len(weights)):
            tails = mul_add(below, get(jumps.below, g, k), mul(above, get(jumps.above, g, k + 1)))
            put(weights, g, i, tails)
        weights[k >> 3, i, k & 7] += right / (left + right)
        weights[(k + 1) >> 3, i, (k + 1) & 7] += left / (left + right)


def _tabulate(m: Array, b: float) -> Array:
    """Row k of `below` maps u to the sum over j <= k of c_j b / 2 exp(-|m_k - m_j| / b).

    c_j is the change of u's slope at m_j. `above` does the same for j >= k.
    """
    count, signed = len(m), (m[:, None] - m) / max(b, TINY)
    distances = np.stack([signed, -signed])
    decay = b / 2 * np.exp(-np.abs(signed)) * ((distances >= 0) & (distances < _FARTHEST))
    slopes = (decay[..., 1:] - decay[..., :-1]) / (m[1:] - m[:-1])
    tables = np.zeros((2, count, count + -count % 8))
    tables[..., : count - 1] = slopes
    tables[..., 1:count] -= slopes
    return np.ascontiguousarray(tables.reshape(2, count, -1, 8).swapaxes(1, 2))
