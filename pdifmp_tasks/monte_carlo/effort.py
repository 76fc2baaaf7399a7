"""How many paths, dates and knots each stage of a simulation gets. NumPy only.

These numbers are part of the numerics. Most functions take one cell or a grid's columns, since
`cost` foresees run times from them too.
"""

from typing import Any

import numpy as np

from pdifmp_tasks.blocks import BLOCK, CHUNK
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.parameters import Settings

FEWEST_DATES, MOST_DATES = 64, 1024
"""The exercise dates from which an American price is extrapolated."""

FEWEST_BLOCKS, MOST_TRAINING_BLOCKS = 4, 2048
"""Of training paths. One task fits a cell's rule, so the second bounds how long others wait."""

TRAINING_GROWTH = 4
"""A rule whose shortfall is too large is fitted again, on so many times the paths."""

FINE_DATE_SHARE = 1e-3
"""Dates whose error is a larger share of the price are too few to extrapolate from."""

# The default of 100,000 paths gets these, and other numbers of paths get multiples of them.
_USUAL_BLOCKS, _USUAL_KNOTS, _USUAL_AMERICAN_DATES = 20, 64, 256
_KNOTS_IN_A_PERIOD, _MOST_KNOTS, _MOST_KNOTS_WITH_DIVIDENDS = 8, 512, 2048
_PASS_BLOCKS, _PASS_BYTES = 32, 80e6  # Training holds no more paths than these at once.


def expected_paths(strike: Any, settings: Settings) -> Any:
    """The cap, or what `target_stderr` needs if a path's noise is 1% of the strike."""
    if settings.target_stderr is None:
        return settings.paths
    needed = (0.01 * strike / settings.target_stderr) ** 2
    return np.minimum(settings.paths, np.maximum(needed, CHUNK))


def control_blocks(strike: float, settings: Settings) -> int:
    """The blocks of calibration paths on which the control variates' weights are fitted."""
    return min(max(int(expected_paths(strike, settings)) // 32 // BLOCK, 1), 16)


def training_blocks(strike: Any, settings: Settings) -> Any:
    """The blocks on which the exercise rule is first fitted: a fifth of the paths.

    With a target it starts no higher than usual, and the shortfall says whether to go on.
    """
    most = MOST_TRAINING_BLOCKS if settings.target_stderr is None else _USUAL_BLOCKS
    return np.clip(np.ceil(expected_paths(strike, settings) / 5 / BLOCK), FEWEST_BLOCKS, most)


def knot_count(dates: Any, jumps: Any, blocks: Any, ex_dates: Any = 0) -> Any:
    """How many of the dates are *knots*, at which a regression is made.

    There are two for each jump of a path at least, or the regressions would miss most drifts. The
    loss from their spacing falls as its square, and that from noise as 1 / blocks, so the knots
    grow as the root of the blocks. With jumps they grow more slowly: a decision turns on the carry
    of one step, and once that is below the error of a polynomial in price and drift, more knots
    make a worse rule. The boundary starts afresh at each ex-date, so each period needs a few.
    """
    growth = np.maximum(blocks / _USUAL_BLOCKS, 1) ** np.where(jumps > 0, 1 / 4, 1 / 2)
    wanted = np.maximum(_USUAL_KNOTS, 2 * jumps) * growth
    wanted = np.maximum(np.minimum(wanted, _MOST_KNOTS), _KNOTS_IN_A_PERIOD * ex_dates * growth)
    return np.minimum(dates, np.minimum(np.floor(wanted), _MOST_KNOTS_WITH_DIVIDENDS))


def dates_for_jumps(jumps: Any, strike: Any, settings: Settings) -> Any:
    """The knots of a rule for exercise at jumps, which has no other dates. They are even."""
    return 2 * np.ceil(knot_count(np.inf, jumps, training_blocks(strike, settings)) / 2)


def usual_american_dates(strike: Any, settings: Settings) -> Any:
    """The most that a cell usually gets. They double with four times the paths, so that their error
    falls with the sampling error.
    """
    if settings.target_stderr is not None:
        return MOST_DATES
    doublings = np.floor(np.log2(training_blocks(strike, settings) / _USUAL_BLOCKS) / 2)
    return np.minimum(_USUAL_AMERICAN_DATES * 2 ** np.maximum(doublings, 0), MOST_DATES)


def history_rows(cell: Cell) -> int:
    """How many numbers training keeps of a path at each knot: see `process/observations.py`."""
    return 1 + 2 * (cell.jumps or cell.cash_dividend > 0) + 2 * cell.at_jumps


def history_bytes(knots: int, rows: int) -> int:
    """What it keeps of one block."""
    return knots * rows * BLOCK * 4


def training_passes(blocks: int, knots: int, rows: int) -> tuple[int, int]:
    """How many passes it takes to fit a rule within a fixed memory, and the blocks in each."""
    room = max(int(_PASS_BYTES // history_bytes(knots, rows)), 1)
    passes = -(-blocks // min(_PASS_BLOCKS, room))
    return passes, -(-blocks // passes)
