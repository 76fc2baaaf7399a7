"""The two parts of a simulated price's standard error, in strikes. NumPy only."""

import math
from typing import Any

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.jumps.properties import drift_deviation
from pdifmp_tasks.monte_carlo import moments, richardson
from pdifmp_tasks.parameters import Settings

_ENOUGH_EVENTS = 30  # So many show by their spread how large such an event can be.
_ROUNDING = 1e-7  # That of a log price by each fall, which is taken in single precision.
_FEW_EFFECTIVE = 5  # If so few samples carry the variance, importance sampling is half trusted.


def date_error(sums: Any) -> float:
    """That of extrapolating to exercise at any time. It is 0 in the other styles."""
    return richardson.correction_error(float(sums["correction"] / sums["samples"]))


def sampling_error(cell: Cell, settings: Settings, sums: Any) -> float:
    """The spread of the samples or batches, with an allowance for rare events.

    The controls leave to be sampled only what jumps and dividends do. If few samples jump or few
    are paid, larger ones may well be missing, and the spread cannot show it. The error then
    includes what one more would add, much as the rule of three bounds the chance of an event that
    was never seen.

    So it does if, without importance sampling, few would both jump and end on the rarer side of
    the strike, unless many samples share the variance. Out of the money, importance sampling has
    then missed the value. Deep in the money of a put, the stock has fallen to nearly 0 on most
    paths, where a jump changes nothing.
    """
    error = moments.mean_and_error(sums, "value", not settings.exact)[1]
    n, paid, jumping = map(float, (sums["samples"], sums["samples_paid"], sums["samples_jumping"]))
    if cell.cash_dividend:
        error = math.hypot(error, _doubt_from_dividends(cell, n, float(sums["paid"]) / n))
    if not (settings.exact and cell.jumps):
        return error
    in_the_money = float(sums["paid"])  # Each sample adds the mean over the two paths of its pair.
    both = 2 * min(in_the_money, max(n - in_the_money, 0)) * jumping / n
    doubt = _lacking(both) / (1 + (moments.effective_samples(sums) / _FEW_EFFECTIVE) ** 2)
    doubt = max(doubt, _lacking(paid), _lacking(jumping))
    return math.hypot(error, doubt * _effect_of_a_jump(cell) / n)


def _doubt_from_dividends(cell: Cell, n: float, chance_paid: float) -> float:
    """What one more sample would add, and the rounding of the falls.

    Importance sampling aims at one period, and leaves the others to plain paths. If few of those
    would be paid, one more may differ from its control by all the dividends. If many are, they may
    all be ruined alike, and one more may survive with about a dividend to spare.
    """
    count, unit = len(cell.ex_dates), _unit(cell)
    each = cell.cash_dividend / cell.strike
    unseen = _lacking(n * chance_paid) * min(count * each, unit)
    one_more = max(unseen, chance_paid * min(each, unit))
    return math.hypot(one_more / n, _ROUNDING * count * unit * chance_paid)


def _lacking(events: float) -> float:
    """From 1 with no event to 0 with enough."""
    return max(1 - events / _ENOUGH_EVENTS, 0)


def _effect_of_a_jump(cell: Cell) -> float:
    """Roughly what one jump changes of a path's payoff. Its drift acts for the rest of the option's
    life, and as a chance to exercise it earns interest and dividends for as long.
    """
    move = cell.sigma * math.sqrt(cell.maturity) + abs(cell.mu0) * cell.maturity
    prices = cell.s0 * max(1 - move, 0), cell.s0 * (1 + move)
    drift = max(abs(float(cell.model.mean_drift(s))) for s in prices)
    drift += drift_deviation(cell.model, cell.s0, 1 / math.e)
    carry = (abs(cell.rate) + abs(cell.rate - cell.mu0)) * cell.at_jumps
    return _unit(cell) * min((drift + carry) * cell.maturity, 1.0)


def _unit(cell: Cell) -> float:
    """The size of a large payoff: a share for a call, and the strike for a put."""
    return max(cell.s0 / cell.strike, 1.0) if cell.option == "call" else 1.0
