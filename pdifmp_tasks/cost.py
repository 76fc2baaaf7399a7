"""Guesses at a cell's time and memory. They steer how work is packed into tasks, never a result."""

from pkgutil import resolve_name
from typing import Any

import numpy as np

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.cells import Cell, Columns, is_method, is_style
from pdifmp_tasks.dividends import ex_date_count
from pdifmp_tasks.jumps.properties import has_jumps, largest_rate, model_of, rate_varies
from pdifmp_tasks.methods import METHODS, REGRESSED, WITH_HINDSIGHT
from pdifmp_tasks.monte_carlo import effort
from pdifmp_tasks.parameters import AMERICAN, AT_JUMPS, BERMUDAN, Settings
from pdifmp_tasks.process.dynamics import published_bound
from pdifmp_tasks.process.schedule import step_count

SECONDS_IN_A_BAND = 2e-4
"""What one more S0 costs, once its band has been solved."""


def expected_candidates(c: Columns, settings: Settings) -> Any:
    """Roughly how many thinning candidates one path meets."""
    years, model = c["maturity"], model_of(c)
    growth = np.exp(np.minimum(c["mu0"] * years, 50))
    spread = c["s0"] * np.minimum(c["sigma"] * np.sqrt(years), 2) * np.maximum(growth, 1)
    middle = c["s0"] * (1 + growth) / 2
    rate = largest_rate(model, np.maximum(middle - spread, 0), middle + spread)
    if not settings.exact:
        rate = np.where(is_method(c, WITH_HINDSIGHT), published_bound(model, c["s0"]), rate)
    return years * rate


def is_divisible(c: Columns, settings: Settings) -> Any:
    """Whether a cell's chunks are independent, so that they may go to different workers."""
    splitting = tuple(n for n, m in METHODS.items() if settings.convention in m.splits_under)
    return is_method(c, splitting) & (c["maturity"] > 0)


def estimated_seconds(c: Columns, settings: Settings) -> Any:
    """The cost of each cell on a recent server core, to within a factor of about two."""
    seconds = np.full(len(c["method"]), 2e-5)  # This is the cost at maturity 0.
    for cost in dict.fromkeys(method.cost for method in METHODS.values()):
        alike = tuple(name for name, method in METHODS.items() if method.cost == cost)
        if (chosen := is_method(c, alike) & (c["maturity"] > 0)).any():
            seconds = np.where(chosen, resolve_name(cost)(c, settings), seconds)
    return seconds


def simulation_seconds(c: Columns, settings: Settings) -> Any:
    paths, fitting = effort.expected_paths(c["strike"], settings), 0.0
    candidates, ex_dates = expected_candidates(c, settings), ex_date_count(c)
    dates = _dates(c, candidates, settings)
    # Each period has at least a sixteenth of the dates, up to a limit on their sum.
    dates = np.where(is_style(c, BERMUDAN), dates, dates * np.clip(ex_dates / 16, 1, 8))
    if settings.exact:
        blocks = effort.training_blocks(c["strike"], settings) * is_method(c, REGRESSED)
        paths = paths + BLOCK * (2 + 1.5 * blocks)
        at_every_date = is_style(c, AMERICAN) & (candidates == 0)
        knots = effort.knot_count(dates, candidates, blocks, ex_dates)
        knots = np.where(at_every_date, dates, knots)
        fitting = 1.2e-8 * BLOCK * blocks * knots
    steps = step_count(dates, c["sigma"], c["maturity"], rate_varies(model_of(c), c["s0"]))
    deciding = np.where(is_style(c, AT_JUMPS), 8 * candidates, dates)
    per_path = 1e-9 * (10 + 1.2 * steps + 3 * ex_dates + deciding + 10 * candidates)
    return 1e-4 + fitting + np.maximum(paths, BLOCK) * per_path


def _dates(c: Columns, jumps: Any, settings: Settings) -> Any:
    """Those of the contract, or those that its style is given; american exercise may need fewer."""
    american = effort.usual_american_dates(c["strike"], settings)
    for_jumps = effort.dates_for_jumps(jumps, c["strike"], settings)
    chosen = np.where(is_style(c, AMERICAN), american, for_jumps)
    return np.where(is_style(c, BERMUDAN), c["n_exercise"], chosen)


def grid_seconds(c: Columns, _: Settings) -> Any:
    events = np.maximum(c["n_exercise"] / 200, 1) + ex_date_count(c) / 4
    return np.where(has_jumps(model_of(c)), 0.015, 0.003) * events


def working_bytes(cell: Cell, settings: Settings) -> float:
    """The size of the arrays that pricing a cell needs at once."""
    if cell.method not in REGRESSED:
        return 0.0
    if not settings.exact:
        return 4.0 * settings.paths * (cell.n_exercise + 2)
    blocks, ex_dates = int(effort.training_blocks(cell.strike, settings)), len(cell.ex_dates)
    knots = int(effort.knot_count(cell.n_exercise or np.inf, cell.jumps_at_s0, blocks, ex_dates))
    if cell.anytime and not cell.jumps:
        knots = int(effort.usual_american_dates(cell.strike, settings))
    rows = effort.history_rows(cell)
    return effort.training_passes(blocks, knots, rows)[1] * effort.history_bytes(knots, rows)
