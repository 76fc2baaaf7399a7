"""The model's equations, in the form the kernels use.

    dS = mu S dt + sigma S dW
    jump rate   lambda(S) = lambda0 + eta max(0, |S - delta| - beta)
    at a jump   mu ~ Laplace(mu0 + alpha (S - delta), b)

Kernels measure prices in strikes, s = S / K and x = log s, so their conditioning is the same at
every price scale. They split a path as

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
from pdifmp_tasks.compiled.jit import Real, inline
from pdifmp_tasks.compiled.vectormath import clip, exp64, larger, smaller
from pdifmp_tasks.parameters import REGRESSION_METHODS, Settings
from pdifmp_tasks.workload import time_steps

BOUND_MARGIN = 3.0
"""A Brownian bridge of length dt strays c sqrt(dt) above its chord with probability
exp(-2 c^2). For c = 3 that is 1.5e-8, and about 1e-10 that a candidate sees it happen."""

MAX_RISE = 0.5
"""One bound covers a rise in log price of at most this, so a steep path wastes few candidates."""


class Model(NamedTuple):
    """One cell as the kernels see it. Prices are in strikes."""

    sign: float
    x0: float
    maturity: float
    rate: float
    sigma: float
    mu0: float
    dates: int
    steps: int  # a multiple of dates
    jumps: bool
    antithetic: bool
    lambda0: Real
    eta: Real
    alpha: Real
    delta: Real
    beta: Real
    b: Real
    bound_base: Real  # the thinning bound is the jump rate with these for lambda0 and eta
    bound_slope: Real
    bound_margin: Real  # a factor on the price
    calm_level: Real  # the log price below which a rise needs no new bound
    ceiling: Real  # the log price at which a path has run away
    hindsight: bool  # whether a path earns its best payoff at any jump: the method `pdifmp`
    exercise_at_candidates: bool
    tilt: float = 0.0  # the drift of W on the second path of each antithetic pair


def make_model(cell: Cell, settings: Settings, steps: int | None = None) -> Model:
    dates = cell.n_exercise if cell.method in REGRESSION_METHODS else 1
    steps = steps or int(time_steps(cell.n_exercise, cell.sigma, cell.maturity, cell.eta))
    as_published = cell.method == "pdifmp" and not settings.exact
    local_bound = cell.eta > 0 and not as_published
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
        jumps=cell.jumps,
        antithetic=settings.exact,
        lambda0=f32(cell.lambda0),
        eta=f32(cell.eta * cell.strike),
        alpha=f32(cell.alpha * cell.strike),
        delta=f32(cell.delta / cell.strike),
        beta=f32(cell.beta / cell.strike),
        b=f32(cell.b),
        bound_base=f32(published_bound(cell) if as_published else cell.lambda0),
        bound_slope=f32(cell.eta * cell.strike if local_bound else 0),
        bound_margin=f32(
            math.exp(min(BOUND_MARGIN * cell.sigma * math.sqrt(cell.maturity / steps), 20))
        ),
        calm_level=f32(math.log(scale) if local_bound else np.inf),
        ceiling=f32(math.log(cell.ceiling / cell.strike)),
        hindsight=cell.method == "pdifmp",
        exercise_at_candidates=as_published,
    )


def published_bound(cell: Cell) -> float:
    """The largest jump rate on [0, 3 S0]: the constant bound that the paper's tables imply."""
    farthest = max(cell.delta, 3 * cell.s0 - cell.delta)
    return cell.lambda0 + cell.eta * max(0.0, farthest - cell.beta)


@inline
def jump_rate(model: Model, s: Real) -> Real:
    """The paper's lambda(U)."""
    return model.lambda0 + model.eta * larger(abs(s - model.delta) - model.beta, f32(0))


@inline
def jump_rate_bound(model: Model, s_from: Real, s_to: Real, s_calm: Real) -> Real:
    """A bound on the jump rate along a bridge, up to the end of `bound_reach`."""
    top = smaller(larger(s_from, s_to), larger(s_from, s_calm) * f32(math.exp(MAX_RISE)))
    bottom = smaller(s_from, s_to) * (f32(1) / model.bound_margin)
    farthest = larger(top * model.bound_margin - model.delta, model.delta - bottom)
    return model.bound_base + model.bound_slope * larger(farthest - model.beta, f32(0))


@inline
def bound_reach(model: Model, x_from: Real) -> Real:
    """The log price at which the chord of a rising bridge leaves its bound behind."""
    return larger(x_from, model.calm_level) + f32(MAX_RISE)


@inline
def new_excess_drift(model: Model, s: Real, standard_laplace: Real) -> Real:
    """A draw from the paper's kernel Q, less mu0. The limits only keep the gain finite."""
    centre = model.alpha * (s - model.delta)
    return clip(centre + model.b * standard_laplace, f32(-1e20), f32(1e20))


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
