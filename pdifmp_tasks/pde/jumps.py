"""The mean of the value after a jump, as weights on the grid's drifts."""

from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.arguments import Doubles, ModelOfDoubles
from pdifmp_tasks.compiled.jit import Array, inline, loop
from pdifmp_tasks.compiled.llvm.eight_doubles import get, which_above
from pdifmp_tasks.compiled.vectormath import clip, larger
from pdifmp_tasks.jumps.properties import in_strikes

TINY = 1e-150  # It keeps far tails out of the slow subnormal numbers.


class Jumps(NamedTuple):
    model: ModelOfDoubles  # Its prices are in strikes.
    m: Doubles  # The nodes of mu - mu0, the last repeated to whole groups of eight, and once more.
    size: int  # Of the nodes before those repeats.
    per_gap: Doubles  # 1 / (m[j + 1] - m[j]), or 0 between repeats.
    stop_losses: Doubles  # Room for one at each node,
    slopes: Doubles  # and for their slopes, which are 0 before the first node.


def jumps_on(m: Array, cell: Cell) -> Jumps:
    size, padded = len(m), len(m) + -len(m) % 8 + 1
    per_gap, stop_losses, slopes = np.zeros((3, padded))
    per_gap[: size - 1] = 1 / (m[1:] - m[:-1])
    model, nodes = (
        in_strikes(cell.model, cell.strike, float),
        m.take(np.arange(padded), mode="clip"),
    )
    return Jumps(model, nodes, size, per_gap, stop_losses, slopes)


@loop
def fill_weights(jumps: Jumps, prices: Array, weights: Array) -> None:
    """What each drift's value counts for in the mean after a jump, at each price.

    The value u is piecewise linear in the drift and flat outside the grid. So its mean is u at the
    mean drift, plus the model's stop-loss at each node times the change of u's slope there, as in
    Carr and Madan's (1998) replication of a payoff by options out of the money. Summed by parts,
    each node's weight gains the change of the stop-loss's slope there.
    """
    model, m, size, per_gap, stop_losses, slopes = jumps
    if size == 1:
        for i in range(len(prices)):
            weights[0, i, 0] = 1.0
        return
    k = 0
    for i in range(len(prices)):
        price = prices[i]
        for j in range(len(m) - 1):
            stop_losses[j] = model.stop_loss(price, m[j])
        for j in range(len(m) - 1):
            slopes[j + 1] = (stop_losses[j + 1] - stop_losses[j]) * per_gap[j]
        for g in range(len(weights)):
            for j in range(8):
                weights[g, i, j] = slopes[8 * g + j + 1] - slopes[8 * g + j]
        mean = clip(model.mean_drift(price), m[0], m[-1])
        while mean > m[k + 1]:
            k += 1
        while mean < m[k]:
            k -= 1
        weights[k >> 3, i, k & 7] += (m[k + 1] - mean) * per_gap[k]
        weights[(k + 1) >> 3, i, (k + 1) & 7] += (mean - m[k]) * per_gap[k]


@loop
def excess_at_kinks(jumps: Jumps, price: float, u: Array, i: int, floor: float) -> float:
    """By how much the weights overstate the mean of max(u, floor) after a jump, in row i.

    Where u crosses the floor, a share theta of the way from node a to node b, that maximum has a
    kink at a drift k, and a straight line from a to b passes above it. With C(x) = E max(M - x, 0)
    for the new drift M, the mean of the gap is |u'| ((1 - theta) C(a) + theta C(b) - C(k)).
    If it were left in, the error would be of first order while the kink is close to a node, and
    refinement would take the slow change for convergence.
    """
    model, m, excess, before = jumps.model, jumps.m, 0.0, u[0, i, 0] - floor
    for g in range(len(u)):
        if which_above(get(u, g, i), floor) != (0b11111111 if before > 0 else 0):
            for j in range(8 * g, 8 * g + 8):
                here = u[g, i, j & 7] - floor
                if (here > 0) != (before > 0):
                    a, b, theta = m[j - 1], m[j], before / (before - here)
                    line = (1 - theta) * _call(model, price, a) + theta * _call(model, price, b)
                    gap = line - _call(model, price, a + theta * (b - a))
                    excess += abs(here - before) * jumps.per_gap[j - 1] * gap
                before = here
        before = u[g, i, 7] - floor
    return excess


@inline
def _call(model: ModelOfDoubles, price: float, level: float) -> float:
    """E max(M - level, 0), by parity from the stop-loss if the level is below the mean."""
    return float(model.stop_loss(price, level) + larger(model.mean_drift(price) - level, 0.0))
