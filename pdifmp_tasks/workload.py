"""How much work a cell is: its time steps, its paths in blocks and chunks, and a guess at its cost.

The sizes here fix which random numbers a path gets and the order in which sums are added, so
changing one changes the numerics. The cost estimate only steers how work is packed into tasks.
"""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

import numpy as np

from pdifmp_tasks.cells import Cell, Columns, is_method, is_style
from pdifmp_tasks.methods import METHODS, REGRESSED, WITH_HINDSIGHT
from pdifmp_tasks.parameters import AMERICAN, AT_JUMPS, BERMUDAN, Settings
from pdifmp_tasks.process import jump_rate
from pdifmp_tasks.process.jump_rate import JumpRate

BLOCK = 1024
"""Paths simulated side by side. Their state stays in the processor's inner caches."""

CHUNK = 8 * BLOCK
"""Paths in one tally. Tallies add up in order, and `target_stderr` is checked after each."""

MAX_CANDIDATES = 1_000_000
"""Thinning candidates on one path after which a cell fails, so that none can hang."""

UNDATED_STEPS = 8

FEWEST_DATES, MOST_DATES = 64, 1024
"""On which a rule is fitted for a style that has no dates of its own."""

FEWEST_BLOCKS, MOST_TRAINING_BLOCKS = 4, 2048
"""Of training. One task fits a cell's rule, so the second bounds how long the others wait."""

SECONDS_IN_A_BAND = 2e-4
"""What one more S0 costs, once its band has been solved."""

_USUAL_BLOCKS, _USUAL_KNOTS, _MOST_KNOTS = 20, 64, 512
_USUAL_AMERICAN_DATES = 256
_PASS_BLOCKS, _PASS_BYTES = 32, 80e6  # the paths that training holds at once


def time_steps(dates: Any, sigma: Any, maturity: Any, eta: Any) -> Any:
    """Steps of the Brownian grid. The law of a path is exact for any number of them.

    The thinning bound is renewed at each step, so where the rate depends on the price, steps are
    split until the price moves about 10% in one.
    """
    base = np.where(dates > 0, dates, UNDATED_STEPS)
    wanted = np.minimum(sigma**2 * maturity / 0.1**2, 16_384) * (eta > 0)
    return base * np.maximum(np.ceil(wanted / base), 1)


def pricing_paths(settings: Settings) -> int:
    """`paths`, rounded up under `exact` to whole antithetic pairs, and two of them at least."""
    return max(settings.paths + settings.paths % 2, 4) if settings.exact else settings.paths


def chunk_count(settings: Settings) -> int:
    return -(-pricing_paths(settings) // CHUNK)


def expected_paths(strike: Any, settings: Settings) -> Any:
    """The cap, or what `target_stderr` needs if a path's noise is 1% of the strike."""
    if settings.target_stderr is None:
        return settings.paths
    return np.minimum(
        settings.paths, np.maximum((0.01 * strike / settings.target_stderr) ** 2, CHUNK)
    )


def training_blocks(strike: Any, settings: Settings) -> Any:
    """Blocks on which the exercise rule is first fitted: a fifth of the paths.

    With a target it starts no higher than usual, and the shortfall says whether to go on.
    """
    most = MOST_TRAINING_BLOCKS if settings.target_stderr is None else _USUAL_BLOCKS
    return np.clip(np.ceil(expected_paths(strike, settings) / 5 / BLOCK), FEWEST_BLOCKS, most)


def knot_count(dates: Any, jumps: Any, blocks: Any) -> Any:
    """Dates at which a rule is fitted: two for each jump at least, or it would miss most drifts.

    Their spacing costs as its square and noise as 1 / blocks, so they grow as the root of blocks.
    With jumps they grow more slowly. The decision turns on the carry of one step, and once that is
    below the error of a polynomial in price and drift, more knots make a worse rule.
    """
    growth = np.maximum(blocks / _USUAL_BLOCKS, 1) ** np.where(jumps > 0, 1 / 4, 1 / 2)
    wanted = np.maximum(_USUAL_KNOTS, 2 * jumps) * growth
    return np.minimum(dates, np.minimum(np.floor(wanted), _MOST_KNOTS))


def usual_american_dates(strike: Any, settings: Settings) -> Any:
    """The most that a cell usually gets. They double with four times the paths, so that their error
    falls with the sampling error.
    """
    if settings.target_stderr is not None:
        return MOST_DATES
    doublings = np.floor(np.log2(training_blocks(strike, settings) / _USUAL_BLOCKS) / 2)
    return np.minimum(_USUAL_AMERICAN_DATES * 2 ** np.maximum(doublings, 0), MOST_DATES)


def history_rows(jumps: bool, at_jumps: bool) -> int:
    """How many numbers training keeps of a path at each knot."""
    return 1 + 2 * jumps + at_jumps


def history_bytes(knots: int, rows: int) -> int:
    """What it keeps of one block."""
    return knots * rows * BLOCK * 4


def training_passes(blocks: int, knots: int, rows: int) -> tuple[int, int]:
    """How many passes it takes to fit a rule within a fixed memory, and the blocks in each."""
    passes = -(-blocks // min(_PASS_BLOCKS, int(_PASS_BYTES // history_bytes(knots, rows))))
    return passes, -(-blocks // passes)


def pilot_blocks(cell: Cell, settings: Settings) -> int:
    """Blocks on which the control variates' weights are fitted."""
    return min(max(int(expected_paths(cell.strike, settings)) // 32 // BLOCK, 1), 16)


def expected_candidates(c: Columns, settings: Settings) -> Any:
    """Roughly how many thinning candidates one path meets."""
    years = c["maturity"]
    growth = np.exp(np.minimum(c["mu0"] * years, 50))
    spread = np.minimum(c["sigma"] * np.sqrt(years), 2) * np.maximum(growth, 1)
    distance = np.abs(c["s0"] * (1 + growth) / 2 - c["delta"]) + c["s0"] * spread
    rate = jump_rate.at_distance(JumpRate.of(c), distance)
    if not settings.exact:
        rate = np.where(is_method(c, WITH_HINDSIGHT), published_bound(c), rate)
    return years * rate


def published_bound(c: Mapping[str, Any]) -> Any:
    """The largest jump rate on [0, 3 S0]: the constant bound that the paper's tables imply."""
    return jump_rate.largest_between(JumpRate.of(c), 0.0, 3 * c["s0"])


def is_divisible(c: Columns, settings: Settings) -> Any:
    """Whether a cell's chunks are independent, so that they may go to different workers."""
    splitting = tuple(n for n, m in METHODS.items() if settings.convention in m.splits_under)
    return is_method(c, splitting) & (c["maturity"] > 0)


def seconds_per_path(c: Columns, settings: Settings) -> Any:
    candidates, at_jumps = expected_candidates(c, settings), is_style(c, AT_JUMPS)
    dates = _dates(c, candidates, settings)
    steps = time_steps(dates, c["sigma"], c["maturity"], c["eta"])
    deciding = np.where(at_jumps, 8 * candidates, dates)
    return 1e-9 * (10 + 1.2 * steps + deciding + 10 * candidates)


def _dates(c: Columns, jumps: Any, settings: Settings) -> Any:
    """Those of the contract, or those that its style is given; american exercise may need fewer."""
    for_jumps = knot_count(np.inf, jumps, training_blocks(c["strike"], settings))
    undated = np.where(
        is_style(c, AMERICAN), usual_american_dates(c["strike"], settings), for_jumps
    )
    return np.where(is_style(c, BERMUDAN), c["n_exercise"], undated)


def estimated_seconds(c: Columns, settings: Settings) -> Any:
    """The cost of each cell on a recent server core, to within a factor of about two."""
    seconds = np.full(len(c["method"]), 2e-5)  # at maturity 0
    for cost in dict.fromkeys(method.cost for method in METHODS.values()):
        alike = tuple(name for name, method in METHODS.items() if method.cost == cost)
        if (chosen := is_method(c, alike) & (c["maturity"] > 0)).any():
            seconds = np.where(chosen, resolve_name(cost)(c, settings), seconds)
    return seconds


def simulation_seconds(c: Columns, settings: Settings) -> Any:
    paths, fitting = expected_paths(c["strike"], settings), 0.0
    if settings.exact:
        blocks = training_blocks(c["strike"], settings) * is_method(c, REGRESSED)
        paths = paths + BLOCK * (2 + 1.5 * blocks)
        jumps = expected_candidates(c, settings)
        dates = _dates(c, jumps, settings)
        knots = np.where(
            is_style(c, AMERICAN) & (jumps == 0), dates, knot_count(dates, jumps, blocks)
        )
        fitting = 1.2e-8 * BLOCK * blocks * knots
    return 1e-4 + fitting + np.maximum(paths, BLOCK) * seconds_per_path(c, settings)


def grid_seconds(c: Columns, _: Settings) -> Any:
    return np.where(c["lambda0"] + c["eta"] > 0, 0.015, 0.003) * np.maximum(
        c["n_exercise"] / 200, 1
    )


def working_bytes(cell: Cell, settings: Settings) -> float:
    """The size of the arrays that pricing a cell needs at once."""
    if cell.method not in REGRESSED:
        return 0.0
    if not settings.exact:
        return 4.0 * settings.paths * (cell.n_exercise + 2)
    blocks = int(training_blocks(cell.strike, settings))
    knots = int(knot_count(cell.n_exercise or np.inf, cell.lambda0 * cell.maturity, blocks))
    if cell.anytime and not cell.jumps:
        knots = int(usual_american_dates(cell.strike, settings))
    rows = history_rows(cell.jumps, cell.at_jumps)
    return training_passes(blocks, knots, rows)[1] * history_bytes(knots, rows)
