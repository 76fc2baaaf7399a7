"""The paths that an exercise rule is fitted on: where they start, and the record kept of them.

A rule is a function of the state, so training paths may start anywhere as long as they then follow
the model. They start at the first knot, dispersed through the money (Rasmussen, 2005), whether or
not the contract's own paths often get there.

A holder decides after the dividends as well as before them. So each path is meant for one period,
and starts so much higher that the dividends until then leave it in the money. Before that
period it may lie far above the prices that matter, and is then left out of the regressions.

A call's paths are drawn under the share measure, which gives W a drift of sigma. What a path earns
is then bounded in shares, where it would otherwise rest on a few that rose far.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.arguments import ModelOfSingles, Singles, Singles2D
from pdifmp_tasks.compiled.jit import Array, Real, allocate, inline, kernel
from pdifmp_tasks.compiled.plain import JumpModel
from pdifmp_tasks.compiled.random import BROWNIAN, Stream, draw, exponential, normal, uniform
from pdifmp_tasks.compiled.vectormath import clip, exp32, larger, log32, pick, smaller
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.pilot import Pilot
from pdifmp_tasks.monte_carlo.rule.cash_flows import TRAINING_PATHS
from pdifmp_tasks.process.dynamics import Diffusion, Process, has_gain, trend
from pdifmp_tasks.process.observations import DRIFT, GAIN, JUMPS, W
from pdifmp_tasks.process.simulator import Simulator
from pdifmp_tasks.process.thinning import new_drift

_WIDEST = 0.5  # The widest dispersion, in standard deviations of the log price at maturity.
_NARROWEST = 1.5  # The narrowest, in those at the first date: the boundary may lie that near.
_RUNGS = 64  # Paths take so many dispersions in turn, most of them near the widest.
_PROMPT_ONE_IN = 3  # The paths that `_drift_on_arrival` takes as prompt.
_EVENLY_SPREAD = np.arange(BLOCK) * (math.sqrt(5) - 1) / 2 % 1  # So each rung meets each period.


class _Start(NamedTuple):
    """A path's log moneyness at the first knot is |max(median, d) + d x a standard normal|.

    Each path has a dispersion d of its own, from `widest` down to exp(`narrowing`) times that.
    As in a `Pilot`, the price includes the dividends that are `paid` by then, and the strike those
    that are paid by the path's own period.
    """

    time: float
    median: f32  # That of the contract's own paths.
    widest: f32
    narrowing: f32
    paid: f32
    periods: Annotated[Array, np.int32]  # For each path, the period for which it is meant.
    log_strikes: Singles  # For each period.


class TrainingPaths:
    def __init__(self, priced: Process, option: Contract, pilot: Pilot, rule: Array) -> None:
        mu0, sigma, gain = priced.diffusion.mu0, priced.diffusion.sigma, has_gain(priced.diffusion)
        lifted = mu0 + sigma**2 if option.sign > 0 else mu0
        # With no gain W holds the dispersion, which an antithetic twin would undo.
        process = priced.changed(mu0=lifted, drift_shift=0.0, antithetic=bool(gain), sobol=False)
        self.process = process._replace(schedule=process.schedule.observing(rule["step"]))
        self._simulator, self._option, self._step = Simulator(self.process), option, rule["step"][0]
        self._start = _choose_start(priced, option, pilot, float(rule["time"][0]))

    def blank(self, blocks: int) -> Array:
        """TRAINING_PATHS that know only their periods."""
        paths = allocate(TRAINING_PATHS, blocks)
        paths["period"][:, :BLOCK] = self._start.periods
        return paths

    def latest_periods(self) -> Array:
        """For each knot, the last period whose paths start within the dispersion of its own."""
        levels, own = self._start.log_strikes, self.process.schedule.periods
        latest: Array = np.searchsorted(levels, levels[own] + self._start.widest, "right") - 1
        return latest

    def record(self, history: Array, first: Stream) -> None:
        """Simulate blocks from that of `first` on, and keep each state in history[block, knot]."""
        simulator, (diffusion, model, *_) = self._simulator, self.process
        state = np.zeros((JUMPS + 1, BLOCK), f32)
        for block, states in enumerate(history, first.block):
            stream = first._replace(block=block)
            _disperse(state, self._start, diffusion, model, self._option, stream)
            states[0, : len(state)] = state[: states.shape[1]]
            simulator.start(stream)
            simulator.place(self._step, state[W], state[GAIN], state[DRIFT])
            simulator.advance(states[1:])


def _choose_start(priced: Process, option: Contract, pilot: Pilot, time: float) -> _Start:
    x0, first_date = priced.diffusion.x0, priced.schedule.events[0]
    # Feedback may spread the paths faster than diffusion would, but not the boundary.
    diffused = pilot.deviation[0] * math.sqrt(option.maturity / pilot.times[0])
    widest = _WIDEST * min(pilot.deviation[-1], diffused)
    # Yet the rule must have seen the prices at which it will be asked at the first knot.
    widest = max(widest, np.interp(time, pilot.times, pilot.deviation))
    narrowest = _NARROWEST * diffused * math.sqrt(first_date / option.maturity)
    narrowing = math.log(np.clip(narrowest / (widest + 1e-300), 1e-3, 1))
    ex_dates, dividend = priced.schedule.ex_dates, float(priced.diffusion.dividend)
    of_looks = option.sign * np.log1p(dividend * np.searchsorted(ex_dates, pilot.times, "right"))
    median = np.interp(time, [0, *pilot.times], [option.sign * x0, *pilot.moneyness + of_looks])
    first = np.searchsorted(ex_dates, time, "right")
    last = np.searchsorted(ex_dates, priced.schedule.events[-2], "right")
    periods = first + np.floor(_EVENLY_SPREAD * (last + 1 - first))
    log_strikes = np.log1p(dividend * np.arange(len(ex_dates) + 1)).astype(f32)
    dispersion, paid = (f32(median), f32(widest), f32(narrowing)), f32(dividend * first)
    return _Start(time, *dispersion, paid, periods.astype(np.int32), log_strikes)


@kernel
def _disperse(
    state: Singles2D,
    start: _Start,
    diffusion: Diffusion,
    model: ModelOfSingles,
    option: Contract,
    stream: Stream,
) -> None:
    """Each path gets a price in the money, and a drift that it might have arrived there with."""
    sign, sigma, middle = f32(option.sign), f32(diffusion.sigma), f32(trend(diffusion, start.time))
    farthest = f32(12 * math.sqrt(option.maturity))  # No W gets twelve deviations away.
    for i in range(BLOCK):
        words = draw(stream, BROWNIAN, i, 0)  # Steps count from 1, so these words are unused.
        rung = f32(i % _RUNGS / _RUNGS)
        dispersion = start.widest * exp32(start.narrowing * rung * rung)
        log_strike = start.log_strikes[start.periods[i]]
        median = start.median - sign * log_strike
        x = sign * abs(larger(median, dispersion) + dispersion * normal(words[0]))
        x += log_strike
        x += log32(larger(f32(1) - start.paid * exp32(-x), f32(1e-6)))
        variates = exponential(words[1]), normal(words[2]), uniform(words[3])
        prompt = i % _PROMPT_ONE_IN == 0
        drift = _drift_on_arrival(diffusion, model, f32(start.time), option, x, prompt, *variates)
        # With no gain W is all that is kept, so it takes the offset, as far as any path could go.
        w = clip((x - middle) / (sigma + f32(1e-30)), -farthest, farthest)
        state[W, i] = pick(has_gain(diffusion), f32(0), w)
        state[GAIN, i] = pick(has_gain(diffusion), x - middle, f32(0))
        state[DRIFT, i] = pick(diffusion.jumps, drift, f32(0))


@inline
def _drift_on_arrival(
    diffusion: Diffusion,
    model: JumpModel,
    t: Real,
    option: Contract,
    x: Real,
    prompt: bool,
    wait: Real,
    shock: Real,
    mark: Real,
) -> Real:
    """That of a path whose last jump was on a Brownian bridge from S0 to the log price x.

    Where jumps are rare, paths reach the money with drifts that were drawn near S0, and a rule must
    know those. A training path starts further off than any would be at time t, and stands for those
    that get there later. So its journey takes as long as is likely.

    Where jumps are frequent and lead out of the money, the value rests on the paths that get there
    before they jump. So a `prompt` path takes no longer than the mean wait for a jump, if t allows.
    """
    x0, sigma = f32(diffusion.x0), f32(diffusion.sigma)
    rate = f32(model.jump_rate(exp32(f32(0.5) * (x + x0))))
    years = ((x - x0) / (sigma + f32(1e-15))) ** 2
    years = pick(prompt, smaller(years, f32(1) / (rate + f32(1e-30))), years)
    years = clip(years, t, f32(option.maturity))
    # This is the age of the last jump, as a share of the journey.
    ago = wait / (rate * years + f32(1e-30))
    share = smaller(ago, f32(1))
    x_then = x + (x0 - x) * share + sigma * np.sqrt(years * share * (f32(1) - share)) * shock
    return pick(ago < 1, new_drift(model, exp32(x_then), mark), f32(0))
