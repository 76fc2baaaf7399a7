"""Add a finished block of paths to a tally, whose layout `tallies` defines."""

import numpy as np

from pdifmp_tasks.compiled.jit import Array, Record, inline, lanes, loop
from pdifmp_tasks.monte_carlo.moments import (
    BATCH,
    BREACHES,
    EARLY,
    EXERCISE_TIME,
    EXERCISED,
    JUMP_BATCH,
    JUMP_SQUARES,
    JUMPED,
    JUMPS,
    PASSED,
    PAYING,
    PREMIUM,
    PREMIUM_BATCH,
    PREMIUM_SQUARES,
    RUNAWAY,
    SAMPLES,
    VALUE,
    VALUE_CUBES,
    VALUE_FOURTHS,
    VALUE_SQUARES,
)
from pdifmp_tasks.process.block import HALF
from pdifmp_tasks.process.dynamics import Model
from pdifmp_tasks.results import BATCHES
from pdifmp_tasks.workload import BLOCK

OUTCOMES = lanes(BLOCK, value="f8", premium="f8", share="f8", weight="f8")
"""Each path's discounted payoff, that less its European payoff, the time of payment as a share of
the maturity or else 0, and the weight of that time. The first two are weighted already.
"""


@inline
def _twin(model: Model, count: int) -> tuple[int, int]:
    """The samples among `count` paths, and the offset of a sample's second path."""
    return (count // 2, HALF) if model.antithetic else (count, 0)


@loop
def add_paths(tally: Array, p: Record, model: Model, count: int) -> None:
    """Add what the first `count` paths of a finished block did."""
    samples, twin = _twin(model, count)
    jumps = squares = jumped = passed = runaway = breaches = 0.0
    for i in range(samples):
        j = np.uint64(i + twin)
        mine, other = np.float64(p.weight[i]), np.float64(p.weight[j])
        mean = 0.5 * (mine * p.jumps[i] + other * p.jumps[j])
        jumps += mean
        tally[JUMP_BATCH + i % BATCHES] += mean
        squares += mean * mean
        jumped += p.jumps[i] + p.jumps[j] > 0
        passed += mine * (1.0 - p.stayed[i]) + other * (1.0 - p.stayed[j])
        runaway += mine * (p.x[i] >= model.ceiling) + other * (p.x[j] >= model.ceiling)
        breaches += np.float64(p.breaches[i]) + np.float64(p.breaches[j])
    tally[JUMPS] += jumps
    tally[JUMP_SQUARES] += squares
    tally[JUMPED] += jumped
    tally[PASSED] += passed / 2
    tally[RUNAWAY] += runaway / 2
    tally[BREACHES] += breaches if model.antithetic else breaches / 2


@loop
def _add_moments(tally: Array, out: Record, model: Model, count: int) -> None:
    samples, twin = _twin(model, count)
    values = squares = cubes = fourths = 0.0
    premiums = premium_squares = early = exercised = shares = paying = 0.0
    for i in range(samples):
        j = np.uint64(i + twin)
        value = 0.5 * (out.value[i] + out.value[j])
        premium = 0.5 * (out.premium[i] + out.premium[j])
        values += value
        squares += value * value
        cubes += value * value * value
        fourths += (value * value) * (value * value)
        premiums += premium
        premium_squares += premium * premium
        for share, weight in ((out.share[i], out.weight[i]), (out.share[j], out.weight[j])):
            early += 0.5 * weight * ((share > 0) & (share < 1))
            exercised += 0.5 * weight * (share > 0)
            shares += 0.5 * weight * share
        paying += out.share[i] + out.share[j] > 0
    tally[SAMPLES] += samples
    tally[VALUE] += values
    tally[VALUE_SQUARES] += squares
    tally[VALUE_CUBES] += cubes
    tally[VALUE_FOURTHS] += fourths
    tally[PREMIUM] += premiums
    tally[PREMIUM_SQUARES] += premium_squares
    tally[PAYING] += paying
    tally[EARLY] += early
    tally[EXERCISED] += exercised
    tally[EXERCISE_TIME] += shares * model.maturity


@loop
def add_outcomes(tally: Array, out: Record, model: Model, count: int) -> None:
    _add_moments(tally, out, model, count)
    samples, twin = _twin(model, count)
    for first in range(0, samples, BATCHES):
        for batch in range(min(BATCHES, samples - first)):
            i, j = np.uint64(first + batch), np.uint64(first + batch + twin)
            tally[BATCH + batch] += 0.5 * (out.value[i] + out.value[j])
            tally[PREMIUM_BATCH + batch] += 0.5 * (out.premium[i] + out.premium[j])


@loop
def add_sum(tally: Array, at: int, values: Array, model: Model, count: int) -> None:
    samples, twin = _twin(model, count)
    for i in range(samples):
        tally[at] += 0.5 * (values[i] + values[i + twin])
