"""Price independent blocks of paths: simulate, stop each path, apply the controls, tally.

This serves every Monte Carlo method but the in-sample regression of the `paper` convention.

Each control is a martingale of the Brownian motion, stopped when the path is, so its mean is
known whatever the drift does: the shadow's discounted Black-Scholes value at exercise and at
maturity, and Hermite polynomials in (W, t). Their weights are fitted on training paths, so the
estimate is unbiased and its standard error true.
"""

import math

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks import paths, tally
from pdifmp_tasks.black_scholes import expected_payoff, horizon
from pdifmp_tasks.estimates import TALLY_SIZE, Estimator
from pdifmp_tasks.exercise_rule import STATES, Rule, exercises, load, observe, state_of
from pdifmp_tasks.jit import Array, Real, Record, allocate, kernel, lanes, loop
from pdifmp_tasks.model import Model, payoff, shadow_trend
from pdifmp_tasks.paths import HALF
from pdifmp_tasks.random import PRICING, TRAINING, Stream
from pdifmp_tasks.vectormath import exp64, larger, pick
from pdifmp_tasks.workload import BLOCK, CHUNK

CONTROLS = 6
_RARE = 30  # a control that varies in fewer pilot samples than this keeps its default weight

_STOPS = lanes(BLOCK, date="f4", w="f4", gain="f4", controls=("f8", CONTROLS))
_SPACE = np.dtype(
    [("sim", paths.SIMULATION), ("states", STATES), ("stops", _STOPS), ("out", tally.OUTCOMES)],
    align=True,
)


def plain_estimator(rules: Array) -> Estimator:
    return Estimator(rules, np.zeros((2, CONTROLS)), np.zeros(2))


def fit_controls(model: Model, seed: int, plain: Estimator, blocks: int) -> Estimator:
    samples = np.empty((2 + CONTROLS, blocks * HALF))
    _sample_pilot(allocate(_SPACE), model, seed, plain, samples)
    weights = np.zeros((2, CONTROLS))
    weights[:, 0], weights[1, 1] = 1, -1  # exact if the path is its shadow and is held to the end
    controls = samples[2:]
    residuals = samples[:2] - weights @ controls
    usable = (controls != controls.min(axis=1, keepdims=True)).sum(axis=1) >= _RARE
    centred = controls[usable] - controls[usable].mean(axis=1, keepdims=True)
    # einsum, not BLAS, whose sums depend on its number of threads.
    gram = np.einsum("in,jn->ij", centred, centred)
    products = np.einsum("in,jn->ij", centred, residuals - residuals.mean(axis=1, keepdims=True))
    if usable.any() and np.isfinite(products).all() and gram.diagonal().min() > 0:
        scale = gram.diagonal()[:, None] ** -0.5
        ridged = gram * scale * scale.T + 1e-6 * np.eye(len(gram))
        weights[:, usable] += (np.linalg.solve(ridged, products * scale) * scale).T
    offsets = samples[:2].mean(axis=1) - np.einsum("ij,j->i", weights, controls.mean(axis=1))
    return plain._replace(weights=weights, offsets=offsets)


def tally_chunk(model: Model, seed: int, estimator: Estimator, chunk: int, total: int) -> Array:
    """The tally of one chunk of a cell that has `total` paths in all."""
    sums = np.zeros(TALLY_SIZE)
    first = chunk * CHUNK
    _tally_paths(allocate(_SPACE), model, seed, estimator, first, min(first + CHUNK, total), sums)
    return sums


@kernel
def _tally_paths(
    spaces: Array, model: Model, seed: int, estimator: Estimator, first: int, end: int, sums: Array
) -> None:
    space = spaces[0]
    for start in range(first, end, BLOCK):
        _run_block(space, model, Stream(seed, PRICING, start // BLOCK), estimator)
        _apply_controls(space, estimator)
        count = min(BLOCK, end - start)
        tally.add_paths(sums, space.sim.paths, model, count)
        tally.add_outcomes(sums, space.out, model, count)


@kernel
def _sample_pilot(spaces: Array, model: Model, seed: int, plain: Estimator, samples: Array) -> None:
    """Pair means of the value, the premium and the controls, on training paths."""
    space = spaces[0]
    out, controls = space.out, space.stops.controls
    for block in range(samples.shape[1] // HALF):
        _run_block(space, model, Stream(seed, TRAINING, block), plain)
        for i in range(HALF):
            at = block * HALF + i
            samples[0, at] = 0.5 * (out.value[i] + out.value[HALF + i])
            samples[1, at] = 0.5 * (out.premium[i] + out.premium[HALF + i])
            for n in range(CONTROLS):
                samples[2 + n, at] = 0.5 * (controls[n, i] + controls[n, HALF + i])


@loop
def _run_block(space: Record, model: Model, stream: Stream, estimator: Estimator) -> None:
    """Paths run on after exercise: their jumps and European payoff are reported too."""
    sim, stops = space.sim, space.stops
    paths.start(sim, model, stream)
    for i in range(BLOCK):
        stops.date[i] = 0
    for date in range(1, model.dates):
        paths.advance_to_date(sim, model, stream, date)
        observe(space.states, sim.paths, horizon(model, date))
        _exercise(space, load(estimator.rules[date]), f32(date), model.jumps)
    paths.advance_to_date(sim, model, stream, model.dates)
    _settle(space, model)


@loop
def _exercise(space: Record, rule: Rule, date: Real, jumps: bool) -> None:
    p, stops = space.sim.paths, space.stops
    for i in range(BLOCK):
        if (stops.date[i] == 0) & exercises(rule, state_of(space.states, i), jumps):
            stops.date[i], stops.w[i], stops.gain[i] = date, p.w[i], p.gain[i]


@loop
def _settle(space: Record, model: Model) -> None:
    """Each path's payoffs and controls, in double precision."""
    p, stops, out = space.sim.paths, space.stops, space.out
    maturity, sigma, sign = model.maturity, model.sigma, model.sign
    discount = math.exp(-model.rate * maturity)
    mean = discount * expected_payoff(model, model.x0, maturity)
    for i in range(BLOCK):
        x_shadow = shadow_trend(model, maturity) + sigma * p.w[i]
        european = discount * payoff(sign, exp64(x_shadow + p.gain[i]))
        stops.controls[1, i] = discount * payoff(sign, exp64(x_shadow)) - mean
        out.premium[i] = -european
        out.value[i] = larger(np.float64(p.best[i]), european)
        out.date[i] = model.dates if european > 0 else 0
    if model.dates > 1:
        for i in range(BLOCK):
            early = stops.date[i] > 0
            t = maturity * (stops.date[i] / model.dates)
            x_shadow = shadow_trend(model, t) + sigma * stops.w[i]
            value = exp64(-model.rate * t) * payoff(sign, exp64(x_shadow + stops.gain[i]))
            control = discount * expected_payoff(model, x_shadow, maturity - t) - mean
            out.value[i] = value if early else out.value[i]
            out.date[i] = stops.date[i] if early else out.date[i]
            stops.controls[0, i] = control if early else stops.controls[1, i]
    else:
        for i in range(BLOCK):
            stops.controls[0, i] = stops.controls[1, i]
    for i in range(BLOCK):
        out.premium[i] += out.value[i]
        early = stops.date[i] > 0
        t = stops.date[i] / model.dates if early else 1.0
        w = pick(early, stops.w[i], p.w[i]) * (1 / math.sqrt(maturity))
        stops.controls[2, i] = w
        stops.controls[3, i] = w * w - t
        stops.controls[4, i] = w * (w * w - 3 * t)
        stops.controls[5, i] = w * w * (w * w - 6 * t) + 3 * t * t


@loop
def _apply_controls(space: Record, estimator: Estimator) -> None:
    out, controls = space.out, space.stops.controls
    for n in range(CONTROLS):
        on_value, on_premium = estimator.weights[0, n], estimator.weights[1, n]
        for i in range(BLOCK):
            out.value[i] -= on_value * controls[n, i]
            out.premium[i] -= on_premium * controls[n, i]
    value_offset, premium_offset = estimator.offsets[0], estimator.offsets[1]
    for i in range(BLOCK):
        out.value[i] -= value_offset
        out.premium[i] -= premium_offset
