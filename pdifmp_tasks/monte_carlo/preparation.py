"""Settle how a cell is priced: its schedule, importance sampling, exercise rule and controls."""

import math

import numpy as np

from pdifmp_tasks.blocks import BLOCK, pricing_paths
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.compiled.random import CALIBRATION, Stream
from pdifmp_tasks.methods import Stopping
from pdifmp_tasks.monte_carlo import effort, richardson
from pdifmp_tasks.monte_carlo.call_tail import judge_tail
from pdifmp_tasks.monte_carlo.controls.weights import calibrate
from pdifmp_tasks.monte_carlo.estimator import Estimator
from pdifmp_tasks.monte_carlo.importance_sampling import choose_shift
from pdifmp_tasks.monte_carlo.pilot import Pilot, run_pilot
from pdifmp_tasks.monte_carlo.rule import training
from pdifmp_tasks.monte_carlo.rule.shortfall import larger_loss
from pdifmp_tasks.monte_carlo.sampling import Sampler
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process.block import MOST_SOBOL_CANDIDATES
from pdifmp_tasks.process.dynamics import Process, make_process, published_bound, schedule_for
from pdifmp_tasks.process.schedule import Schedule, dates_for_any_time, equal_dates
from pdifmp_tasks.process.thinning import BOUND_MARGIN

# An error of this share of the strike is not worth more work; `pde` aims no lower.
_FINE_ENOUGH = 1e-5
_SOBOL_GAIN = 0.8  # Sobol points leave about this share of the error that the calibration shows.


def plain_process(cell: Cell, settings: Settings) -> Process:
    """With no variance reduction but the antithetic pairs of `exact`."""
    if cell.how.stopping is None:
        raise TypeError(f"the method {cell.method} declares no stopping, so it has no paths")
    if cell.has_early_chances and not cell.n_exercise:
        dates = dates_for_any_time(cell.maturity, cell.ex_dates, effort.FEWEST_DATES)
    else:
        dates = equal_dates(cell.maturity, cell.n_exercise)
    process = make_process(cell, schedule_for(cell, dates), antithetic=settings.exact)
    if cell.how.stopping is Stopping.IN_HINDSIGHT and not settings.exact:
        bound = np.float32(published_bound(cell.model, cell.s0))
        return process.changed(fixed_bound=bound, renewal_level=np.float32(np.inf))
    return process


def prepare(cell: Cell, settings: Settings) -> Estimator:
    process = plain_process(cell, settings)
    if (tail := judge_tail(cell)) or not settings.exact:
        return Estimator(process, tail=tail)
    pilot, has_rule = run_pilot(process, cell.sign), cell.has_early_chances
    shift = choose_shift(cell, pilot, has_rule or cell.how.stopping is Stopping.IN_HINDSIGHT)
    process = process.changed(drift_shift=shift)
    if not has_rule:
        schedule = _fewest_steps(cell, process, pilot)
        return _calibrated(cell, settings, process._replace(schedule=schedule), pilot)
    if cell.anytime:
        process, dates, date_error = _with_enough_dates(cell, settings, process, pilot)
        return _with_a_rule(cell, settings, process, pilot, date_error)._replace(dates=dates)
    if cell.at_jumps:
        dates = effort.dates_for_jumps(pilot.jumps, cell.strike, settings)
        # Training waits from a jump to the next knot. Beside an ex-date that misleads it more.
        process = _with_dates(cell, process, 2 * dates if cell.cash_dividend else dates)
    return _with_a_rule(cell, settings, process, pilot, date_error=0.0)


def _with_a_rule(
    cell: Cell, settings: Settings, process: Process, pilot: Pilot, date_error: float
) -> Estimator:
    """Train on ever more paths, until the rule's shortfall is not the greater part of the error."""
    for blocks, rivals in training.ever_better_rules(cell, settings, process, pilot):
        estimator = _calibrated(cell, settings, process, pilot, rivals.rule)
        estimator = estimator._replace(training_paths=BLOCK * blocks)
        sampling_error = _foreseen_error(settings, estimator)
        loss = larger_loss(cell, process, settings.seed, rivals)
        if loss <= _tolerable_shortfall(cell, settings, math.hypot(sampling_error, date_error)):
            break
    if cell.anytime:
        loss += _unmeasured_loss(cell, rivals.rule)
    return estimator._replace(shortfall=loss)


def _calibrated(
    cell: Cell, settings: Settings, process: Process, pilot: Pilot, rule: Array | None = None
) -> Estimator:
    """With controls, and with Sobol points for as many candidates as all but a few paths have.

    That is half as many again as the jumps, for those rejected, and two of Poisson's deviations.
    """
    candidates = math.ceil(1.5 * pilot.jumps + 2 * math.sqrt(pilot.jumps))
    process = process.changed(sobol=True, sobol_candidates=min(candidates, MOST_SOBOL_CANDIDATES))
    estimator = Estimator(process, rule)
    paths = BLOCK * effort.control_blocks(cell.strike, settings)
    sampler = Sampler(cell, settings, estimator, paths)
    samples = sampler.draw(Stream(settings.seed, CALIBRATION, 0), paths)
    return estimator._replace(calibration=calibrate(samples))


def _foreseen_error(settings: Settings, estimator: Estimator) -> float:
    """The sampling error that all of `paths` would have, in strikes."""
    pairs = pricing_paths(settings) / 2
    return _SOBOL_GAIN * estimator.calibration.batch_deviation / math.sqrt(pairs)


def _with_dates(cell: Cell, process: Process, count: int) -> Process:
    dates = dates_for_any_time(cell.maturity, cell.ex_dates, int(count))
    return process._replace(schedule=schedule_for(cell, dates))


def _with_enough_dates(
    cell: Cell, settings: Settings, process: Process, pilot: Pilot
) -> tuple[Process, int, float]:
    """Double the dates of american exercise while their error is the greater part of the price's.
    They stop at a usual number, or at twice that if the error is a large share of the price itself.

    Returns their number too, and that error in strikes, as a quick rule shows it on the calibration
    paths. It only steers the work: the error that is stated is measured on the priced paths.
    """
    usual, target = effort.usual_american_dates(cell.strike, settings), settings.target_stderr
    dates, error, most_error = effort.FEWEST_DATES, 0.0, 0.0
    while dates < (min(2 * usual, effort.MOST_DATES) if error > most_error else usual):
        rule = training.quick_rule(cell, process, pilot, settings.seed)
        estimator = _calibrated(cell, settings, process, pilot, rule)
        calibration, sampling_error = estimator.calibration, _foreseen_error(settings, estimator)
        of_dates = abs(calibration.correction) + _unmeasured_loss(cell, rule)
        error = richardson.correction_error(of_dates)
        wanted = target / cell.strike / 2 if target else max(sampling_error, _FINE_ENOUGH)
        most_error = effort.FINE_DATE_SHARE * abs(calibration.means[0])
        if error <= min(wanted, most_error):
            break
        dates, error = 2 * dates, error / 2
        process = _with_dates(cell, process, dates)
    return process, dates, error


def _unmeasured_loss(cell: Cell, rule: Array) -> float:
    return richardson.unmeasured_loss(cell, float(rule["time"][0]), float(rule["years"].max()))


def _fewest_steps(cell: Cell, process: Process, pilot: Pilot) -> Schedule:
    """Steps tighten the bound of thinning, but blur what the Sobol points know of a path.

    So where no rule needs dates the fewest do best, as long as their bound brings few idle
    candidates. `barrier` follows a path closely enough for one step only if no ex-date cuts it.
    """
    one, four = (1, 1.0), (4, pilot.jumps)
    for steps, tolerated in [four] if cell.cash_dividend else [one, four]:
        margin = math.exp(min(BOUND_MARGIN * cell.sigma * math.sqrt(cell.maturity / steps), 20))
        bound = cell.model.rate_bound(cell.s0 / margin, cell.s0 * margin) if cell.jumps else 0
        if bound * cell.maturity - cell.jumps_at_s0 < tolerated:
            return Schedule.of(process.schedule.events, steps, cell.ex_dates)
    return process.schedule


def _tolerable_shortfall(cell: Cell, settings: Settings, stderr: float) -> float:
    """In strikes: the target, or else what would not be the greater part of the price's error."""
    if settings.target_stderr is not None:
        return settings.target_stderr / cell.strike
    return max(2 * stderr, _FINE_ENOUGH)
