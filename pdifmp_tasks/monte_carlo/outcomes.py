"""What each path of a block earns if it is held to maturity. A policy then pays some otherwise."""

import math
from typing import Annotated

import numpy as np

from pdifmp_tasks.blocks import BLOCK, HALF
from pdifmp_tasks.compiled.arguments import Doubles3D
from pdifmp_tasks.compiled.jit import Array, Real, Tuples, inline, kernel, lanes
from pdifmp_tasks.compiled.vectormath import exp64, smaller
from pdifmp_tasks.monte_carlo.contract import Contract, payoff
from pdifmp_tasks.monte_carlo.controls.brownian import european_value, set_hermite
from pdifmp_tasks.monte_carlo.importance_sampling import path_weight
from pdifmp_tasks.monte_carlo.samples import CONTROLS, PAYOFFS, STATISTICS
from pdifmp_tasks.process.block import BLOCK_STATE
from pdifmp_tasks.process.dynamics import Diffusion, trend

NAMES = (*PAYOFFS, *CONTROLS, *STATISTICS)
OUTCOMES = lanes(BLOCK, **dict.fromkeys(NAMES, "f8"), weight="f8")
"""The quantities of `samples` for each path, and its weight at maturity."""


def rows_of(outcomes: Array) -> Array:
    """The same memory, by holder, name and path."""
    return outcomes.view(np.float64).reshape(len(outcomes), len(NAMES) + 1, -1)


@kernel
def copy_samples(
    rows: Doubles3D, antithetic: bool, table: Doubles3D, first: int, count: int
) -> None:
    """Put a block's first `count` samples into `table`, from its column `first` on."""
    twin = HALF if antithetic else 0  # A path with no twin is averaged with itself.
    for holder in range(table.shape[0]):
        for name in range(table.shape[1]):
            samples, own = table[holder, name, first:], rows[holder, name]
            other = own[twin:]
            for i in range(count):
                samples[i] = 0.5 * (own[i] + other[i])


@kernel
def describe_paths(
    outcomes: Annotated[Array, OUTCOMES],
    blocks: Annotated[Array, BLOCK_STATE],
    diffusion: Diffusion,
    maturity: float,
) -> None:
    """The weights and the statistics of a block that has reached maturity."""
    out, p = outcomes[0], blocks[0].paths
    for i in range(BLOCK):
        out.weight[i] = 1.0
    if diffusion.drift_shift:
        for i in range(BLOCK):
            out.weight[i] = path_weight(diffusion.drift_shift, p.w[i], maturity)
    for i in range(BLOCK):
        out.jumps[i], out.breaches[i] = out.weight[i] * p.jumps[i], p.breaches[i]
        out.above_barrier[i] = out.weight[i] * (1.0 - p.below_barrier[i])
        out.runaway[i] = out.weight[i] * (p.x[i] >= diffusion.ceiling)


@kernel
def pay_at_maturity(
    outcomes: Annotated[Array, OUTCOMES],
    blocks: Annotated[Array, BLOCK_STATE],
    terms: Annotated[Tuples, Diffusion, Contract],
) -> None:
    """For the first holder. `terms` are the paths' `Diffusion` and the `Contract`."""
    diffusion, option = Diffusion(*terms[0]), Contract(*terms[1])
    out, p, maturity = outcomes[0], blocks[0].paths, option.maturity
    describe_paths(outcomes, blocks, diffusion, maturity)
    discount, start = math.exp(-option.rate * maturity), trend(diffusion, maturity)
    mean = european_value(diffusion, option, diffusion.x0, 0.0)
    for i in range(BLOCK):
        x_gbm, factor = start + diffusion.sigma * p.w[i], out.weight[i] * discount
        out.value[i] = factor * cut_off_payoff(diffusion, option, x_gbm + p.gain[i])
        control = payoff(option.sign, exp64(x_gbm + option.control_offset))
        out.gbm_at_maturity[i] = factor * control - mean
    for i in range(BLOCK):
        out.gbm_at_exercise[i], out.premium[i], out.paid_early[i] = out.gbm_at_maturity[i], 0, 0
        out.paid[i] = out.weight[i] * (out.value[i] > 0)
        out.time_paid[i] = out.paid[i] * maturity
    for i in range(BLOCK):
        set_hermite(out, i, diffusion, option, p.w[i], maturity, out.weight[i])


@inline
def cut_off_payoff(diffusion: Diffusion, option: Contract, x: float) -> Real:
    """A path that has run away is paid as if it were at the ceiling."""
    return payoff(option.sign, exp64(smaller(x, np.float64(diffusion.ceiling))))
