"""The jump term's rate and law, equations (9) to (11): the only statement of them for `pde`."""

import math
from typing import Any, NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array, inline, inline_too
from pdifmp_tasks.compiled.vectormath import clip, exp64, larger

TINY = 1e-150  # keeps far tails out of the slow subnormal numbers


class Jumps(NamedTuple):
    """For prices that are measured in strikes."""

    lambda0: float
    eta: float
    alpha: float
    delta: float
    beta: float
    b: float
    m: Array  # the nodes of mu - mu0
    below: Array  # the tables of `mean_after_jump`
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


@inline
def mean_after_jump(jumps: Jumps, s: float, row: Array, k: int) -> tuple[float, int]:
    """The mean of `row` under the law of a new drift at the price s, and the node k below that
    law's centre. The search for it starts from the k that is given.

    The row is piecewise linear in m and flat outside the grid, so it is a sum of terms |m - m_j|,
    and under a Laplace law about a, E|m - m_j| = |a - m_j| + b exp(-|a - m_j| / b).
    """
    m = jumps.m
    centre = clip(centre_at(jumps, s), m[0], m[-1])
    while centre > m[k + 1]:
        k += 1
    while centre < m[k]:
        k -= 1
    left, right = centre - m[k], m[k + 1] - centre
    below, above, per_b = 0.0, 0.0, 1 / larger(jumps.b, TINY)
    lows, highs, rest = jumps.below[k], jumps.above[k + 1, k:], row[k:]
    for j in range(k + 2):
        below += lows[j] * row[j]
    for j in range(len(rest)):
        above += highs[j] * rest[j]
    linear = (right * row[k] + left * row[k + 1]) / (left + right)
    return float(linear + below * exp64(-left * per_b) + above * exp64(-right * per_b)), k


def _tabulate(m: Array, b: float) -> tuple[Array, Array]:
    """Row k of `below` maps u to the sum over j <= k of c_j b / 2 exp(-|m_k - m_j| / b).

    c_j is the change of u's slope at m_j. `above` does the same for j >= k.
    """
    if len(m) == 1:
        return np.zeros((1, 1)), np.zeros((1, 1))
    decay = b / 2 * np.exp(-np.minimum(np.abs(m - m[:, None]) / max(b, TINY), -math.log(TINY)))

    def on_values(weights: Array) -> Array:
        return np.diff(np.diff(weights) / np.diff(m), prepend=0, append=0)

    return on_values(np.tril(decay)), on_values(np.triu(decay))
