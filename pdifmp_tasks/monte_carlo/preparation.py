"""All that is settled once for a cell before its paths are priced: tilt, dates, rule, controls."""

import math

from pdifmp_tasks import workload
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.monte_carlo import pilot as scouting
from pdifmp_tasks.monte_carlo.call_tail import judge_tail
from pdifmp_tasks.monte_carlo.controls import weights as controls
from pdifmp_tasks.monte_carlo.moments import Array, Estimator
from pdifmp_tasks.monte_carlo.pilot import Outlook
from pdifmp_tasks.monte_carlo.richardson import correction_error, unmeasured_loss
from pdifmp_tasks.monte_carlo.rule import training
from pdifmp_tasks.monte_carlo.rule.regret import regret, regret_nearby
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process.block import HALF, MOST_EVEN_CANDIDATES
from pdifmp_tasks.process.dynamics import Model, bound_margin, make_model

_FINE_ENOUGH = 1e-5  # of the strike: an error not worth more work, as `pde` aims no lower
_FINE_SHARE = 1e-3  # of the price: dates with a larger error are too few to extrapolate from


def prepare(cell: Cell, settings: Settings) -> Estimator:
    model = make_model(cell, settings)
    if (tail := judge_tail(cell)) or not settings.exact:
        return controls.plain_estimator(model)._replace(tail=int(tail))
    outlook = scouting.scout(model)
    model = model._replace(tilt=scouting.choose_tilt(model, outlook))
    if model.dates == 1:
        steps = _undated_steps(cell, outlook, model.steps)
        model = model._replace(steps=steps, bound_margin=bound_margin(cell, steps))
        return _fit_controls(cell, settings, model, outlook)[0]
    date_error = 0.0
    if model.anytime:
        model, date_error = _with_enough_dates(cell, settings, model, outlook)
    elif model.at_jumps:
        blocks = workload.training_blocks(cell.strike, settings)
        knots = int(workload.knot_count(math.inf, outlook.jumps, blocks))
        model = _with_dates(cell, settings, model, knots + knots % 2)
    for judged in training.ever_better_rules(cell, settings, model, outlook):
        estimator, sampling_error = _fit_controls(cell, settings, model, outlook, judged.rules)
        shortfall = regret(model, settings.seed, *judged)
        if _may_exercise_at_once(cell, settings, estimator):
            nearby = regret_nearby(model, settings.seed, *judged, float(outlook.spread[-1]))
            shortfall = max(shortfall, nearby)
        paths = _paths_foreseen(cell, settings, sampling_error)
        shortfall += _unseen_premium(cell) * abs(estimator.offsets[0]) / paths
        stderr = math.hypot(sampling_error, date_error)
        if shortfall <= _tolerable_shortfall(cell, settings, stderr):
            break
    if model.anytime:
        shortfall += _unmeasured_loss(cell, judged.rules)
    return estimator._replace(shortfall=shortfall)


def _may_exercise_at_once(cell: Cell, settings: Settings, estimator: Estimator) -> bool:
    """Whether holding earns no more than the payoff at time 0, as far as the pilot can tell."""
    error = estimator.spreads[0] / math.sqrt(workload.pilot_blocks(cell, settings) * HALF)
    least = estimator.offsets[0] - 3 * error
    return not cell.at_jumps and cell.intrinsic > max(cell.strike * least, 0)


def _fit_controls(
    cell: Cell, settings: Settings, model: Model, outlook: Outlook, rules: Array | None = None
) -> tuple[Estimator, float]:
    """The estimator, and the sampling error that the pilot foresees for it, in strikes."""
    priced = model._replace(even=True, even_candidates=_even_candidates(outlook))
    plain, pilot = controls.plain_estimator(priced), workload.pilot_blocks(cell, settings)
    ruled = plain if rules is None else plain._replace(rules=rules)
    estimator, spread = controls.fit_controls(priced, settings.seed, ruled, pilot)
    # Sobol points do better in a long run than in the pilot.
    return estimator, 0.625 * spread / math.sqrt(workload.pricing_paths(settings) / 2)


def _with_dates(cell: Cell, settings: Settings, model: Model, dates: int) -> Model:
    return make_model(cell, settings, dates=dates)._replace(tilt=model.tilt)


def _with_enough_dates(
    cell: Cell, settings: Settings, model: Model, outlook: Outlook
) -> tuple[Model, float]:
    """Double the dates of american exercise while their error is the greater part of the price's.
    They stop at a usual number, or at twice that if the error is a large share of the price itself.

    Returns that error too, in strikes, as a quick rule shows it on the pilot paths. It only steers
    the work: the error that is stated in the end is measured on the priced paths.
    """
    pilot, target = workload.pilot_blocks(cell, settings), settings.target_stderr
    usual, error, most_error = workload.usual_american_dates(cell.strike, settings), 0.0, 0.0
    while model.dates < (min(2 * usual, workload.MOST_DATES) if error > most_error else usual):
        rules = training.quick_rules(model, outlook, settings.seed)
        estimator, sampling_error = _fit_controls(cell, settings, model, outlook, rules)
        correction = controls.pilot_correction(model, settings.seed, estimator, pilot)
        error = correction_error(abs(correction) + _unmeasured_loss(cell, rules))
        wanted = target / cell.strike / 2 if target else max(sampling_error, _FINE_ENOUGH)
        most_error = _FINE_SHARE * abs(estimator.offsets[0])
        if error <= min(wanted, most_error):
            break
        model, error = _with_dates(cell, settings, model, 2 * model.dates), error / 2
    return model, error


def _unmeasured_loss(cell: Cell, rules: Array) -> float:
    first, longest = cell.maturity * rules["share"][0], rules["years"].max()
    return unmeasured_loss(cell, float(first), float(longest))


def _undated_steps(cell: Cell, outlook: Outlook, usual: int) -> int:
    """Steps tighten the bound of thinning, but blur what the Sobol points know of a path.

    So the fewest do best, as long as their bound brings few idle candidates.
    """
    for steps, tolerated in ((1, 1.0), (4, outlook.jumps)):
        if cell.eta * cell.s0 * (bound_margin(cell, steps) - 1.0) * cell.maturity < tolerated:
            return steps
    return usual


def _even_candidates(outlook: Outlook) -> int:
    """As many as all but a few paths have."""
    return min(math.ceil(1.5 * outlook.jumps + 2 * math.sqrt(outlook.jumps)), MOST_EVEN_CANDIDATES)


def _paths_foreseen(cell: Cell, settings: Settings, sampling_error: float) -> float:
    """With a target they may be far fewer than are allowed: one chunk, if none is exercised."""
    paths, target = workload.pricing_paths(settings), settings.target_stderr
    needed = paths * (sampling_error * cell.strike / target) ** 2 if target else paths
    return min(max(needed, workload.CHUNK), paths)


def _unseen_premium(cell: Cell) -> float:
    """Exercise may pay where no path goes. As a share of the value, this is what one path more
    would earn there: the carry for the option's whole life.
    """
    on_strike, on_share = -cell.sign * cell.rate, cell.sign * (cell.rate - cell.mu0)
    deep = on_share if cell.option == "call" else on_strike
    if not cell.jumps and max(on_strike + on_share, deep) <= 0:  # holding is always best
        return 0.0
    carry = (abs(on_strike) + abs(on_share) + cell.b) * cell.maturity
    return min(carry, 1)


def _tolerable_shortfall(cell: Cell, settings: Settings, stderr: float) -> float:
    """In strikes: the target, or else what would not be the greater part of the price's error."""
    if settings.target_stderr is not None:
        return settings.target_stderr / cell.strike
    return max(2 * stderr, _FINE_ENOUGH)
