"""The method `pde`: what error to aim for, and whether the grid's value may be called a price."""

import math
import time
from functools import cache
from types import ModuleType

from pdifmp_tasks.bands import anchored
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.monte_carlo import call_tail
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.pde import american, ex_date, scheme, solution
from pdifmp_tasks.pde.grid import Resolution
from pdifmp_tasks.pde.refinement import Estimate, Goal, refine
from pdifmp_tasks.pde.solution import Reading, Solutions
from pdifmp_tasks.pde.tolerances import GOOD_ERROR, WORST_ERROR
from pdifmp_tasks.results import TAIL_MESSAGES, Results, Status, Tail, has_price, result

# A small price is refined to this share of itself, so that it can check a simulation, or until
# its error is the second share of the scale, which no simulation resolves.
_GOOD_SHARE, _NEGLIGIBLE = 5e-3, 1e-7
# Grids that leave a negligible price unrefined may not resolve it, and agree all the same.
_UNREFINED = 1e-8
_TOLERATED = 10  # good errors, up to which a cell is not worth seconds of work
_ROUNDING = 1e-10  # of the scale: a million steps, each good to 1e-16

_Both = tuple[Solutions, Solutions]  # with the early exercise, and without


def kernel_modules(cell: Cell, _convention: str) -> list[ModuleType]:
    """Those whose kernels price this cell, with the slowest to compile first."""
    optional = [american] * cell.anytime + [ex_date] * (cell.cash_dividend > 0)
    return [*call_tail.kernel_modules(cell), *optional, scheme, solution]


def price(cell: Cell, settings: Settings, _deadline: float) -> Results:
    return price_band([cell], settings)[0]


def price_band(cells: list[Cell], settings: Settings) -> list[Results]:
    """Cells of one anchor, each as it would be alone."""
    probing = call_tail.probe_seconds(min(cells))  # The probes of one band take about as long.
    solutions, tails = cache(Solutions), call_tail.judge_tails(cells)
    anchor = anchored(cells[0])
    both = solutions(anchor), solutions(anchor.held)
    pairs = zip(cells, tails, strict=True)
    return [_timed(cell, settings, tail, both, probing) for cell, tail in pairs]


def _timed(cell: Cell, settings: Settings, tail: Tail, both: _Both, probing: float) -> Results:
    """Alone, a cell would also take the time of each grid that it found solved.

    Its setup is all but solving the refined grids: refinement always begins with the coarsest grid
    and with one halving of each spacing, whatever the target.
    """
    distinct = set(both)
    for each in distinct:
        each.grid.start_cell()
        each.solved.start_cell()
    started = time.thread_time()
    row = _price(cell, settings, tail, both)
    alone, refined = probing + time.thread_time() - started, 0.0
    for each in distinct:
        alone += each.grid.saved + each.solved.saved
        refined += sum(s for r, s in each.solved.used.items() if r.y + r.m + r.time > 1)
    row["alone_s"], row["setup_s"] = alone, alone - refined
    return row


def _price(cell: Cell, settings: Settings, tail: Tail, both: _Both) -> Results:
    """A grid can weigh paths that no sample holds, as long as their mean is finite."""
    if tail == Tail.ORDINARY:
        return _solve(cell, settings, *both)
    if tail == Tail.EXTREME and has_price((row := _solve(cell, settings, *both))["status"]):
        row["message"] = row["message"].item() or TAIL_MESSAGES[tail]
        return row
    return result(Status.DIVERGED, message=TAIL_MESSAGES[Tail.RUNAWAY])


def _solve(cell: Cell, settings: Settings, solutions: Solutions, held: Solutions) -> Results:
    scale, target = _scale(cell), settings.target_stderr or math.inf
    goal = _goal(solutions.read(Resolution(), cell.s0).value, scale, target)
    holding = refine(solutions, cell.s0, goal)
    if not holding.error <= goal.usable:
        return _unresolved(holding)

    european = holding
    if held is not solutions:
        alike = Goal(max(goal.good, holding.error), max(goal.needed, holding.error), math.inf)
        european = refine(held, cell.s0, alike)
    best = holding.reading
    if settings.exact and not cell.at_jumps and cell.intrinsic > max(best.value, 0.0):
        best = Reading(cell.intrinsic, cell.sign, 0.0)
    value = max(0.0, best.value)  # of equals the first is taken, so never -0.0
    error = max(holding.error, _ROUNDING * scale)
    if _GOOD_SHARE * value < error < _UNREFINED * scale:
        error = max(error, min(_UNREFINED * scale, target))
    capped = error > target
    return result(
        Status.CAPPED if capped else Status.DONE,
        message="the finest grid does not reach target_stderr" if capped else "",
        price=value,
        stderr=error,
        shortfall=0,
        n_paths=0,
        premium=max(value - max(european.reading.value, 0.0), 0.0),
        premium_stderr=error + european.error,
        hedge_ratio=best.hedge_ratio + 0.0,
        gamma=best.gamma + 0.0,
        batch_deviation=0,
    )


def holding_value(solutions: Solutions, wanted: float) -> tuple[float, float]:
    """The value at the anchor and its error, for a caller that tries many volatilities.

    The error is refined to that of a price, and on to `wanted` as far as the usual work allows.
    It is infinite where a price would be unresolved.
    """
    s0, scale = solutions.anchor.s0, _scale(solutions.anchor)
    goal = _goal(solutions.read(Resolution(), s0).value, scale, math.inf)
    good = min(goal.good, max(wanted, _NEGLIGIBLE * scale))
    found = refine(solutions, s0, goal._replace(good=good))
    value, error = found.reading.value, found.error if found.error <= goal.usable else math.inf
    least = _UNREFINED if error > _GOOD_SHARE * value else _ROUNDING
    return value, max(error, least * scale)


def _scale(cell: Cell) -> float:
    """The larger of S0 and K, or the most the option is worth without jumps, if that is more."""
    unit, drift = (cell.s0, cell.mu0) if cell.option == "call" else (cell.strike, 0.0)
    return max(cell.s0, cell.strike, unit * math.exp((drift - cell.rate) * cell.maturity))


def _goal(rough: float, scale: float, target: float) -> Goal:
    good = min(GOOD_ERROR * scale, max(_NEGLIGIBLE * scale, _GOOD_SHARE * rough))
    return Goal(min(good, target), min(_TOLERATED * good, target), WORST_ERROR * scale)


def _unresolved(estimate: Estimate) -> Results:
    change = "widening" if estimate.truncation > estimate.discretisation else "refining"
    message = (
        f"the grid of pde cannot hold this model: {change} it shows an error of "
        f"{estimate.error:.2g}; use ls_pdifmp"
    )
    return result(Status.UNRESOLVED, message=message)
