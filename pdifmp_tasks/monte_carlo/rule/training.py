"""Fit a cell's exercise rule, and a second one by which to judge its shortfall.

As with a grid, the error is judged by a coarser solution. A *rough* rule is fitted on a quarter as
many other paths. What it loses against the rule itself is mostly its own error, which is the
larger, so the estimate errs high. An error that both share would go unseen, so the rough rule is
coarser in every way: it has a polynomial of lower degree, a bandwidth twice as wide, and half the
knots wherever the holder's chances lie between them.
"""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array, allocate
from pdifmp_tasks.compiled.random import TRAINING, Stream
from pdifmp_tasks.monte_carlo import effort
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.pilot import Pilot
from pdifmp_tasks.monte_carlo.rule import at_jumps, induction, regression
from pdifmp_tasks.monte_carlo.rule.knots import blank_rule
from pdifmp_tasks.monte_carlo.rule.shortfall import Rivals
from pdifmp_tasks.monte_carlo.rule.training_paths import TrainingPaths
from pdifmp_tasks.monte_carlo.rule.waiting_value import DEGREE, term_count
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process.dynamics import Process

_MOST_JUDGING_BLOCKS = 64
_ALWAYS_AFFORDABLE = 16  # Rules on the fewest blocks are sometimes wild, so this many are allowed.
_BLOCKS_FOR_ALL_TERMS = 48


def ever_better_rules(
    cell: Cell, settings: Settings, process: Process, pilot: Pilot
) -> Iterator[tuple[int, Rivals]]:
    """Each with the blocks that it is fitted on, which grow up to about `paths`."""
    blocks = int(effort.training_blocks(cell.strike, settings))
    most = max(min(effort.MOST_TRAINING_BLOCKS, settings.paths // BLOCK), _ALWAYS_AFFORDABLE)
    # The fits are kept, since a rule may judge the next.
    fit = cache(partial(_fit_rule, cell, process, pilot, settings.seed))
    while blocks <= most:
        degree, knots = _degree(blocks, cell.jumps), _knot_count(cell, process, pilot, blocks)
        chances_between = cell.at_jumps or knots < len(process.schedule.events)
        fewer = blocks // effort.TRAINING_GROWTH
        rough = fit(fewer, degree - 1, knots // 2 if chances_between else knots)
        judging = min(math.ceil(blocks / 5), _MOST_JUDGING_BLOCKS)
        yield blocks, Rivals(fit(blocks, degree, knots), rough, judging)
        blocks *= effort.TRAINING_GROWTH


def quick_rule(cell: Cell, process: Process, pilot: Pilot, seed: int) -> Array:
    """On the fewest paths that any rule has, and of a low degree."""
    knots = _knot_count(cell, process, pilot, effort.FEWEST_BLOCKS)
    return _fit_rule(cell, process, pilot, seed, effort.FEWEST_BLOCKS, DEGREE - 2, knots)


def _fit_rule(
    cell: Cell, process: Process, pilot: Pilot, seed: int, blocks: int, degree: int, knots: int
) -> Array:
    """Fit on `blocks` of paths that no rule of another size shares, in passes of a fixed memory."""
    rule, option = blank_rule(cell, process.schedule, knots), Contract.of(cell)
    rows = effort.history_rows(cell)
    passes, size = effort.training_passes(blocks, len(rule), rows)
    paths = TrainingPaths(process, option, pilot, rule)
    rule["latest_period"] = paths.latest_periods()
    history = np.empty((size, len(rule), rows, BLOCK), np.float32)
    grams = np.zeros((len(rule), regression.ROWS, regression.ROWS))
    space, points = allocate(regression.WORKSPACE), allocate(regression.POINTS, size)
    for number in range(passes):
        paths.record(history, Stream(seed, TRAINING + 2 * blocks, number * size))
        if cell.at_jumps:
            at_jumps.prepare_history(history, rule, process, paths.process, option)
        plan = regression.Plan(
            number, cell.jumps, term_count(degree, cell.jumps), _bandwidth(blocks)
        )
        induction.induct(
            rule, option, process.diffusion, paths.process.diffusion, plan, history,
            paths.blank(size), points, grams, space,
        )  # fmt: skip
    return rule


def _degree(blocks: int, jumps: bool) -> int:
    """With jumps the highest has 21 terms, which few paths cannot bear. With any lower than the
    next, both rules would miss alike a region that has two edges.
    """
    return DEGREE - 1 if jumps and blocks < _BLOCKS_FOR_ALL_TERMS else DEGREE


def _bandwidth(blocks: int) -> float:
    """That of the regression's weights, in typical carries. A wide one biases the fit and a narrow
    one makes it noisy, so it narrows as the noise falls.
    """
    return 10 / math.sqrt(blocks)


def _knot_count(cell: Cell, process: Process, pilot: Pilot, blocks: int) -> int:
    """Under american exercise the knots are a power of 2 dates apart."""
    dates = len(process.schedule.events)
    if cell.at_jumps or (cell.anytime and not cell.jumps):
        return dates
    count = int(effort.knot_count(dates, pilot.jumps, blocks, len(cell.ex_dates)))
    halvings = dates.bit_length() - count.bit_length()  # These bring the dates nearest the count.
    return dates >> halvings if cell.anytime else count
