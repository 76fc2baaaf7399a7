"""What each training path goes on to earn under the rule so far, seen from ever earlier knots.

That is the response of Longstaff and Schwartz's regression. We keep it as its *excess* over the
Black-Scholes value, and take a martingale off it as a control variate. With B(k, S) the
Black-Scholes value at knot k, and G the coupled GBM's growth to the next knot, B(k+1, S_k G)
discounted has the mean B(k, S_k). So

    excess(k) = discounted [ excess(k+1) + B(k+1, S_k+1) - B(k+1, S_k G) ],

and the Brownian noise of the payoff never enters. B knows of no dividend: the fall at an ex-date is
part of the difference between S_k+1 and S_k G, as the work of the jumps is.
"""

import math

from numpy import float32 as f32

from pdifmp_tasks.blocks import BLOCK
from pdifmp_tasks.compiled.jit import Array, Real, Record, inline, lanes, loop
from pdifmp_tasks.compiled.vectormath import exp32, larger, pick, smaller
from pdifmp_tasks.monte_carlo.contract import Contract, payoff
from pdifmp_tasks.monte_carlo.rule.black_scholes import Horizon, time_value
from pdifmp_tasks.monte_carlo.rule.carry import position
from pdifmp_tasks.process.dynamics import Diffusion, has_gain
from pdifmp_tasks.process.observations import DRIFT, GAIN, W, read_prices

WILDEST_GAIN = f32(3)
"""What one runaway path may count as gained from its drift, in log price."""

# fmt: off
TRAINING_PATHS = lanes(
    BLOCK,
    x="f4", s="f4", drift="f4",  # A block's state at the present knot, as in PRICES,
    unit="f4", payoff="f4",      # and as a `carry.Position`.
    time_value="f4",             # The Black-Scholes value less sign (s - 1), in strikes,
    exposure="f4",               # and the size of its slope in the log price.
    carry="f4", advantage="f4",
    excess="f4",                 # If the path is held now, it earns this over Black-Scholes.
    w="f4", t="f4",              # W and the time until it then stops, for a maturity of 1.
    period="i4",                 # The period for which the path is meant.
    growth="f4",                 # What the gain adds to a share by the next knot.
)
# fmt: on


@loop
def observe(paths: Record, h: Horizon, training: Diffusion, knot: Record, state: Array) -> None:
    """Bring the paths' prices to a knot. One that is left out there counts as out of the money."""
    read_prices(paths, training, knot.time, state)
    latest = knot.latest_period
    for i in range(BLOCK):
        paths.unit[i], in_units, _ = position(h.sign, paths.s[i], f32(0))
        paths.payoff[i] = pick(paths.period[i] <= latest, in_units, f32(0))
    for i in range(BLOCK):
        paths.time_value[i], paths.exposure[i] = time_value(h, paths.x[i], paths.s[i])


@loop
def step_back(
    paths: Record,
    knot: Record,
    option: Contract,
    training: Diffusion,
    later_horizon: Horizon,
    later_trend: Real,
    now: Array,
    later: Array,
) -> None:
    """See each path's future from `knot`. The paths' prices are still those of the next knot.

    `now` and `later` are their states at the two.
    """
    sigma, h = f32(training.sigma), later_horizon
    convexity = f32(0.5) * sigma * sigma * knot.years
    if has_gain(training):
        if training.jumps and knot.reaction:
            _credit_reaction(paths, knot, h.sign, training, later_trend, now, later)
        for i in range(BLOCK):
            x_gbm = later_trend + sigma * later[W, i] + now[GAIN, i]
            s_gbm = exp32(x_gbm)
            actual = _european(h, paths.s[i], paths.time_value[i])
            paths.excess[i] += actual - _european(h, s_gbm, time_value(h, x_gbm, s_gbm)[0])
        under_own_measure = f32(1) if option.sign < 0 else f32(0)
        for i in range(BLOCK):
            shock = exp32(under_own_measure * (sigma * (later[W, i] - now[W, i]) - convexity))
            forward = later_trend + convexity + sigma * now[W, i] + now[GAIN, i]
            most = _most_gain(h.sign, forward)
            gained = exp32(smaller(later[GAIN, i] - now[GAIN, i], most))
            paths.growth[i] = shock * (gained - f32(1))
    if option.sign > 0:  # This likelihood ratio leads back from the share measure.
        for i in range(BLOCK):
            paths.excess[i] *= exp32(sigma * (now[W, i] - later[W, i]) - convexity)
    discount, share = f32(1) - knot.interest, f32(knot.years / option.maturity)
    per_w = f32(1 / math.sqrt(option.maturity))
    for i in range(BLOCK):
        paths.excess[i] *= discount
        paths.t[i] += share
        paths.w[i] += (later[W, i] - now[W, i]) * per_w


@inline
def _most_gain(sign: Real, log_forward: Real) -> Real:
    """What the carry counts of a path's gain by the next knot.

    A put's holder can lose only the payoff, however far the share runs away. If the carry counted
    all of the rise, the waiting value would have to give nearly all of it back, and the advantage
    would be lost in the errors of the two fits. So a rise counts up to twice the strike.
    """
    to_twice_the_strike = f32(math.log(2)) - smaller(log_forward, f32(0))
    return pick(sign < 0, smaller(to_twice_the_strike, WILDEST_GAIN), WILDEST_GAIN)


@inline
def _credit_reaction(
    paths: Record,
    knot: Record,
    sign: Real,
    training: Diffusion,
    later_trend: Real,
    now: Array,
    later: Array,
) -> None:
    """Give a path back what a jump after this knot cost it, unless it is held on in the money.

    A training path must sit through a bad new drift until the next knot, so the rule would exercise
    too early for fear of one. A holder with m chances in that time sits through only 1 / m as much.
    The knot's `reaction` is 1 - 1 / m.
    """
    sigma, years, reaction = f32(training.sigma), knot.years, knot.reaction
    for i in range(BLOCK):
        gain = now[GAIN, i] + smaller(now[DRIFT, i] * years, WILDEST_GAIN)
        without_jump = exp32(smaller(later_trend + sigma * later[W, i] + gain, training.ceiling))
        cost = larger(payoff(sign, without_jump) - payoff(sign, paths.s[i]), f32(0))
        held_on = (paths.t[i] > 0) & (paths.payoff[i] > 0)
        paths.excess[i] += pick(held_on, f32(0), reaction * cost)


@inline
def _european(h: Horizon, s: Real, over_intrinsic: Real) -> Real:
    """The European value from its time value, which far above a put's strike is all rounding."""
    return f32(0) if (h.sign < 0) & (s > f32(1e4)) else over_intrinsic + h.sign * (s - f32(1))


@loop
def exercise(paths: Record) -> None:
    """Stop the paths whose `advantage` is positive. Their excess is minus their time value."""
    for i in range(BLOCK):
        held = f32(0) if paths.advantage[i] > 0 else f32(1)
        paths.excess[i] = held * paths.excess[i] + (held - f32(1)) * paths.time_value[i]
        paths.w[i] *= held
        paths.t[i] *= held
