"""Fit a cell's exercise rule, and estimate its shortfall: the value that it loses.

As with a grid, the error is judged by a coarser solution. A *rough* rule is fitted on a quarter as
many other paths, and so with no more knots or terms and a wider band. What it loses against the
rule itself is mostly its own error, which is the larger, so the estimate errs high.
"""

import math
from collections.abc import Iterator

import numpy as np

from pdifmp_tasks import workload
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array, allocate
from pdifmp_tasks.compiled.random import TRAINING
from pdifmp_tasks.monte_carlo.rule import induction, regression
from pdifmp_tasks.monte_carlo.rule.decision import blank_rules
from pdifmp_tasks.monte_carlo.rule.regret import regret
from pdifmp_tasks.monte_carlo.rule.surface import DEGREE, term_count
from pdifmp_tasks.monte_carlo.rule.training_paths import choose_starts, walk_of
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process.model import Model
from pdifmp_tasks.process.scouting import Outlook
from pdifmp_tasks.workload import BLOCK

_STEP = 4  # from one rule to the next better, in paths
_MOST_JUDGING_BLOCKS = 64
_ALWAYS_AFFORDABLE = 16  # blocks: one step up from the fewest, whose rules are sometimes wild


def ever_better_rules(
    cell: Cell, settings: Settings, model: Model, outlook: Outlook
) -> Iterator[tuple[Array, float]]:
    """Rules with their shortfall in strikes, each on more paths, up to about `paths`."""
    seed, blocks = settings.seed, int(workload.training_blocks(cell.strike, settings))
    most = max(min(workload.MOST_TRAINING_BLOCKS, settings.paths // BLOCK), _ALWAYS_AFFORDABLE)
    limit = workload.UNDATED_BLOCKS if model.anytime or model.at_jumps else math.inf
    knots = int(workload.knot_count(model.dates, outlook.jumps, min(blocks, limit)))
    rough_knots = knots if knots == model.dates else knots // 2
    rough = _fit_rules(model, outlook, seed, blocks // _STEP, rough_knots)
    while blocks <= most:
        knots = int(workload.knot_count(model.dates, outlook.jumps, min(blocks, limit)))
        rules = _fit_rules(model, outlook, seed, blocks, knots)
        judging = min(math.ceil(blocks / 5), _MOST_JUDGING_BLOCKS)
        yield rules, regret(model, seed, rules, rough, judging)
        rough, blocks = rules, blocks * _STEP


def _fit_rules(model: Model, outlook: Outlook, seed: int, blocks: int, knot_count: int) -> Array:
    """Fit on `blocks` of paths that no rule of another size shares, in passes of a fixed memory."""
    walk, knots = walk_of(model), _choose_knots(model.dates, knot_count)
    rules, (terms, band) = blank_rules(model, knots), _refinement(blocks, model.jumps)
    rows = workload.history_rows(model.jumps, model.at_jumps)
    passes, size = workload.training_passes(blocks, len(knots), rows)
    starts = choose_starts(model, outlook, knots, size)
    history = np.empty((size, len(knots), rows, BLOCK), np.float32)
    grams = np.zeros((len(knots), regression.ROWS, regression.ROWS))
    space, points = allocate(induction.SPACE), allocate(regression.POINTS, size)
    for number in range(passes):
        this = induction.Pass(number, seed, TRAINING + 2 * blocks, terms, band)
        trainees = allocate(induction.TRAINEES, size)
        induction.induct(space, model, walk, this, starts, history, trainees, points, grams, rules)
    return rules


def _refinement(blocks: int, jumps: bool) -> tuple[int, float]:
    """The terms to fit, and the band about the boundary in typical carries.

    Each step in paths bears one more degree and a band a quarter narrower. The starting values
    gave the least true loss, as measured against finite differences on random contracts.
    """
    steps = math.log(blocks / 12, _STEP)
    degree = min(max(math.floor(steps) + (3 if jumps else 4), 3), DEGREE)
    return term_count(degree, jumps), max(3 * 0.75**steps, 1.0)


def _choose_knots(dates: int, most: int) -> Array:
    """Every date, or `most` that crowd towards maturity, where the boundary moves fastest."""
    if dates <= most:
        return np.arange(1, dates + 1)
    to_go = np.unique(np.round((dates - 1) * np.linspace(0, 1, most) ** 1.5)).astype(np.int64)
    return np.cumsum([1, *np.sort(np.diff(to_go))[::-1]])
