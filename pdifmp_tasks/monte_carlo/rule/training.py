"""Fit a cell's exercise rule, and a second one by which to judge its shortfall.

As with a grid, the error is judged by a coarser solution. A *rough* rule is fitted on a quarter as
many other paths. What it loses against the rule itself is mostly its own error, which is the
larger, so the estimate errs high. An error that both share would go unseen, so the rough rule is
coarser in every way: it has a polynomial of lower degree, a band twice as wide, and half the knots
wherever the holder's chances lie between them.
"""

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pdifmp_tasks import workload
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array, allocate
from pdifmp_tasks.compiled.random import TRAINING
from pdifmp_tasks.monte_carlo.pilot import Outlook
from pdifmp_tasks.monte_carlo.rule import induction, regression
from pdifmp_tasks.monte_carlo.rule.decision import blank_rules
from pdifmp_tasks.monte_carlo.rule.surface import DEGREE, term_count
from pdifmp_tasks.monte_carlo.rule.training_paths import choose_starts, walk_of
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process.dynamics import Model
from pdifmp_tasks.workload import BLOCK

_STEP = 4  # from one rule to the next better, in paths
_MOST_JUDGING_BLOCKS = 64
_ALWAYS_AFFORDABLE = 16  # blocks: one step up from the fewest, whose rules are sometimes wild
_LEAST_DEGREE = 3


class Judged(NamedTuple):
    """A rule, and what `regret` needs to judge it."""

    rules: Array
    rough: Array
    blocks: int  # of paths on which to compare them


def ever_better_rules(
    cell: Cell, settings: Settings, model: Model, outlook: Outlook
) -> Iterator[Judged]:
    """Each on more paths, up to about `paths`."""
    seed, blocks = settings.seed, int(workload.training_blocks(cell.strike, settings))
    most = max(min(workload.MOST_TRAINING_BLOCKS, settings.paths // BLOCK), _ALWAYS_AFFORDABLE)
    fit = cache(partial(_fit_rules, model, outlook, seed))  # a rule may be the next one's judge
    while blocks <= most:
        degree, knots = _degree(blocks), _knot_count(model, outlook, blocks)
        rough_knots = knots // 2 if knots < model.dates or model.at_jumps else knots
        rules, rough = fit(blocks, degree, knots), fit(blocks // _STEP, degree - 1, rough_knots)
        yield Judged(rules, rough, min(math.ceil(blocks / 5), _MOST_JUDGING_BLOCKS))
        blocks *= _STEP


def quick_rules(model: Model, outlook: Outlook, seed: int) -> Array:
    """On the fewest paths that any rule has."""
    knots = _knot_count(model, outlook, workload.FEWEST_BLOCKS)
    return _fit_rules(model, outlook, seed, workload.FEWEST_BLOCKS, _LEAST_DEGREE, knots)


def _fit_rules(
    model: Model, outlook: Outlook, seed: int, blocks: int, degree: int, knot_count: int
) -> Array:
    """Fit on `blocks` of paths that no rule of another size shares, in passes of a fixed memory."""
    walk, knots = walk_of(model), _choose_knots(model, knot_count)
    rules, terms, band = blank_rules(model, knots), term_count(degree, model.jumps), _band(blocks)
    rows = workload.history_rows(model.jumps, model.at_jumps)
    passes, size = workload.training_passes(blocks, len(knots), rows)
    starts = choose_starts(model, outlook, rules, size)
    history = np.empty((size, len(knots), rows, BLOCK), np.float32)
    grams = np.zeros((len(knots), regression.ROWS, regression.ROWS))
    space, points = allocate(induction.SPACE), allocate(regression.POINTS, size)
    for number in range(passes):
        this = induction.Pass(number, seed, TRAINING + 2 * blocks, terms, band)
        trainees = allocate(induction.TRAINEES, size)
        induction.induct(space, model, walk, this, starts, history, trainees, points, grams, rules)
    return rules


def _degree(blocks: int) -> int:
    """Each step in paths bears one more. The starting value is from trials against finite
    differences, on random contracts and on the reference tables.
    """
    return min(max(4 + math.floor(math.log(blocks / 12, _STEP)), _LEAST_DEGREE), DEGREE)


def _band(blocks: int) -> float:
    """About the boundary, in typical carries. A wide band biases the fit and a narrow one makes it
    noisy, so it narrows as the noise falls.
    """
    return 10 / math.sqrt(blocks)


def _knot_count(model: Model, outlook: Outlook, blocks: int) -> int:
    """Under american exercise it divides the dates, which are a power of 2."""
    if model.at_jumps or (model.anytime and not model.jumps):
        return model.dates
    count = int(workload.knot_count(model.dates, outlook.jumps, blocks))
    return 1 << (count.bit_length() - 1) if model.anytime else count


def _choose_knots(model: Model, most: int) -> Array:
    """Every date, or `most` that crowd towards maturity, where the boundary moves fastest."""
    dates = model.dates
    if dates == most or model.spans > 1:  # uneven dates crowd by themselves
        return np.arange(1, most + 1) * (dates // most)
    to_go = np.unique(np.round((dates - 1) * np.linspace(0, 1, most) ** 1.5)).astype(np.int64)
    return np.cumsum([1, *np.sort(np.diff(to_go))[::-1]])
