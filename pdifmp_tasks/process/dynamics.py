"""The model's equations, in the form the kernels use.

    dS = mu S dt + sigma S dW                                          the paper's equation (7)
    jump rate   lambda(S) = lambda0 + eta max(0, |S - delta| - beta)   (9), in jump_rate.py
    at a jump   mu ~ Laplace(mu0 + alpha (S - delta), b)               (10), (11), in jump_law.py

Kernels measure prices in strikes, s = S / K and x = log s, so their conditioning is the same at
every price scale. They split a path, the flow of equation (12), as

    x(t) = x0 + (mu0 - sigma^2 / 2) t + sigma W(t) + gain(t),     gain(t) = integral of (mu - mu0)

where all but the last term is the path's *shadow*: the geometric Brownian motion it would follow
if the drift never jumped. W, the gain and the excess drift mu - mu0 are single precision, which
doubles the paths per instruction; their rounding is relative to the noise itself, so it stays
far below any standard error. Payoffs are summed in double precision.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Real, inline, inline_too
from pdifmp_tasks.compiled.vectormath import exp64, larger
from pdifmp_tasks.methods import Stopping
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process import jump_rate
from pdifmp_tasks.process import schedule as time_grid
from pdifmp_tasks.process.jump_law import JumpLaw
from pdifmp_tasks.process.jump_rate import JumpRate
from pdifmp_tasks.workload import FEWEST_DATES, published_bound, time_steps

BOUND_MARGIN = 3.0
"""A Brownian bridge of length dt strays c sqrt(dt) above its chord with probability
exp(-2 c^2). For c = 3 that is 1.5e-8, and about 1e-10 that a candidate sees it happen."""

RUNAWAY_GAIN = f32(1e6)
"""What a path is given once it has passed the ceiling, so that it never returns."""

inline_too(jump_rate.larger, instead=lambda a, b: larger(a, b))
for _function in (jump_rate.at_distance, jump_rate.at_price, jump_rate.largest_between):
    inline_too(_function)
inline_too(time_grid.share_at)


class Model(NamedTuple):
    """One cell as the kernels see it. Prices are in strikes."""

    sign: float
    x0: float
    maturity: float
    rate: float
    sigma: float
    mu0: float
    dates: int  # of exercise; or, if a style has none, those on which its rule is fitted
    steps: int  # a multiple of dates
    spans: int  # of `time_grid`
    jumps: bool
    antithetic: bool
    jump_rate: JumpRate
    jump_law: JumpLaw
    bounding_rate: JumpRate  # thinning's bound is its largest value near the path
    bound_margin: Real  # a factor on the price
    calm_level: Real  # the log price below which a rise needs no new bound
    ceiling: Real  # the log price at which a path has run away
    hindsight: bool  # whether a path earns its best payoff at any jump: Algorithm 4
    exercise_at_candidates: bool
    anytime: bool  # american exercise
    at_jumps: bool  # exercise at jumps, by a rule
    tilt: float = 0.0  # the drift of W on the second path of each antithetic pair
    even: bool = False  # whether `evenly` settles W, and
    even_candidates: int = 0  # how many candidates


def bound_margin(cell: Cell, steps: float) -> Real:
    return f32(math.exp(min(BOUND_MARGIN * cell.sigma * math.sqrt(cell.maturity / steps), 20)))


def make_model(cell: Cell, settings: Settings, steps: int = 0, dates: int = FEWEST_DATES) -> Model:
    """`dates` is an even number, for a style that has none of its own."""
    if cell.how.stopping is None:
        raise TypeError(f"the method {cell.method} declares no stopping, so it has no paths")
    at_jumps = cell.at_jumps and cell.jumps
    crowded = cell.anytime or at_jumps
    ruled = dates if crowded else cell.n_exercise
    dates = max(ruled, 1) if cell.how.stopping is Stopping.BY_RULE else 1
    steps = steps or int(time_steps(ruled, cell.sigma, cell.maturity, cell.eta))
    hindsight = cell.how.stopping is Stopping.IN_HINDSIGHT
    as_published = hindsight and not settings.exact
    local_bound = cell.eta > 0 and not as_published
    rate = bounding = JumpRate.of(cell._asdict())
    if as_published:
        bounding = rate._replace(lambda0=published_bound(cell._asdict()), eta=0.0)
    scale = max(cell.s0, cell.strike, cell.delta) / cell.strike
    return Model(
        sign=cell.sign,
        x0=math.log(cell.s0 / cell.strike),
        maturity=cell.maturity,
        rate=cell.rate,
        sigma=cell.sigma,
        mu0=cell.mu0,
        dates=dates,
        steps=steps,
        spans=dates // 2 if crowded else 1,
        jumps=cell.jumps,
        antithetic=settings.exact,
        jump_rate=rate.in_strikes(cell.strike),
        jump_law=JumpLaw.of(cell),
        bounding_rate=bounding.in_strikes(cell.strike),
        bound_margin=bound_margin(cell, steps / time_grid.LONGEST_SPAN if crowded else steps),
        calm_level=f32(math.log(scale) if local_bound else np.inf),
        ceiling=f32(math.log(cell.ceiling / cell.strike)),
        hindsight=hindsight,
        exercise_at_candidates=as_published,
        anytime=cell.anytime,
        at_jumps=at_jumps,
    )


def step_share(model: Model, step: int) -> float:
    """The end of a step, as a share of the maturity."""
    return time_grid.share_at(step, model.steps, model.spans)


def date_share(model: Model, date: int) -> float:
    return time_grid.share_at(date, model.dates, model.spans)


inline_too(step_share)
inline_too(date_share)


@inline
def shadow_trend(model: Model, t: float) -> float:
    """The log price at time t where W and the gain are zero."""
    return model.x0 + (model.mu0 - 0.5 * model.sigma**2) * t


@inline
def path_weight(model: Model, w: Real, t: float) -> float:
    """What a path with W(t) = w counts for, given that half of all paths are tilted.

    By Girsanov's theorem tilted paths are exp(tilt w - tilt^2 t / 2) times as likely to be there.
    The weight is at most 2, so even a useless tilt no more than doubles a variance, and the two
    weights of a pair add up to 2 exactly.
    """
    return float(2 / (1 + exp64(model.tilt * (w - 0.5 * model.tilt * t))))


@inline
def payoff(sign: Real, s: Real) -> Real:
    return larger(sign * (s - f32(1)), f32(0))
