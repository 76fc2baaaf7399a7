"""All that is settled once for a cell before its paths are priced: tilt, rule and controls."""

import math

from pdifmp_tasks import workload
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.monte_carlo import controls
from pdifmp_tasks.monte_carlo.monitoring import shows_w
from pdifmp_tasks.monte_carlo.rule import region, training
from pdifmp_tasks.monte_carlo.tallies import Estimator
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process import scouting
from pdifmp_tasks.process.block import MOST_EVEN_CANDIDATES
from pdifmp_tasks.process.extremes import judge_tail
from pdifmp_tasks.process.model import bound_margin, make_model

_FINE_ENOUGH = 1e-5  # of the strike: a shortfall not worth more training, as `pde` aims no lower


def prepare(cell: Cell, settings: Settings) -> Estimator:
    model = make_model(cell, settings)
    if (tail := judge_tail(cell)) or not settings.exact:
        return controls.plain_estimator(model)._replace(tail=int(tail))
    outlook = scouting.scout(model)
    undated = model.anytime or model.at_jumps
    if not undated or shows_w(model):
        model = model._replace(tilt=scouting.choose_tilt(model, outlook))
    priced = model._replace(even=True, even_candidates=_even_candidates(outlook))
    if model.dates == 1:
        steps = _undated_steps(cell, outlook, model.steps)
        priced = priced._replace(steps=steps, bound_margin=bound_margin(cell, steps))
    plain, pilot = controls.plain_estimator(priced), workload.pilot_blocks(cell, settings)
    if model.dates == 1:
        return controls.fit_controls(priced, settings.seed, plain, pilot)[0]
    dated = model
    if undated:
        dates = int(workload.training_dates(cell.strike, outlook.jumps, settings))
        dated = make_model(cell, settings, spans=dates)._replace(tilt=model.tilt)
    for rules, shortfall in training.ever_better_rules(cell, settings, dated, outlook):
        ruled, fixed = plain._replace(rules=rules), 0.0
        if undated:
            ruled = plain._replace(region=(found := region.of_rules(rules, dated, outlook)))
            fixed = region.straightening_loss(found, model, outlook) if model.anytime else 0.0
        estimator, spread = controls.fit_controls(priced, settings.seed, ruled, pilot)
        unseen = _unseen_premium(cell, settings) * abs(estimator.offsets[0])
        if shortfall + unseen <= _tolerable_shortfall(cell, settings, spread):
            break
    return estimator._replace(shortfall=shortfall + unseen + fixed)


def _undated_steps(cell: Cell, outlook: scouting.Outlook, usual: int) -> int:
    """Steps tighten the bound of thinning, but blur what the Sobol points know of a path.

    So the fewest do best, as long as their bound brings few idle candidates.
    """
    for steps, tolerated in ((1, 1.0), (4, outlook.jumps)):
        if cell.eta * cell.s0 * (bound_margin(cell, steps) - 1.0) * cell.maturity < tolerated:
            return steps
    return usual


def _even_candidates(outlook: scouting.Outlook) -> int:
    """As many as all but a few paths have."""
    return min(math.ceil(1.5 * outlook.jumps + 2 * math.sqrt(outlook.jumps)), MOST_EVEN_CANDIDATES)


def _unseen_premium(cell: Cell, settings: Settings) -> float:
    """Exercise may pay where no path goes. As a share of the value, this is what one path more
    would add there by earning the carry for the option's whole life.
    """
    on_strike, on_share = -cell.sign * cell.rate, cell.sign * (cell.rate - cell.mu0)
    deep = on_share if cell.option == "call" else on_strike
    if not cell.jumps and max(on_strike + on_share, deep) <= 0:  # holding is always best
        return 0.0
    carry = (abs(on_strike) + abs(on_share) + cell.b) * cell.maturity
    return min(carry, 1) / workload.pricing_paths(settings)


def _tolerable_shortfall(cell: Cell, settings: Settings, spread: float) -> float:
    """In strikes: the target, or else what would not be the greater part of the price's error.

    That is two standard errors; but Sobol points do better in a long run than in the pilot.
    """
    if settings.target_stderr is not None:
        return settings.target_stderr / cell.strike
    return max(1.25 * spread / math.sqrt(workload.pricing_paths(settings) / 2), _FINE_ENOUGH)
