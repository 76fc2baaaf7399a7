"""Price independent blocks of paths: simulate, stop each path, apply the controls, tally.

This serves every Monte Carlo method but the in-sample regression of the `paper` convention.

Each control is a martingale of the Brownian motion, stopped when the path is, so its mean is
known whatever the drift does: the shadow's discounted Black-Scholes value at exercise and at
maturity, and Hermite polynomials in (W, t). Their weights are fitted on pilot paths, so the
estimate is unbiased and its standard error true.

Far from the money a handful of paths would carry the price, and their spread would say little of
its error. There the second path of each pair is tilted towards the money, and every path counts
for its `path_weight` at the time it stops.
"""

import math

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.intrinsics import list_flagged
from pdifmp_tasks.compiled.jit import Array, Real, Record, allocate, inline, kernel, lanes, loop
from pdifmp_tasks.compiled.random import PILOT, PRICING, Stream
from pdifmp_tasks.compiled.vectormath import exp64, larger, pick, smaller
from pdifmp_tasks.monte_carlo import adding_up
from pdifmp_tasks.monte_carlo.rule.decision import (
    ADVANTAGES,
    blank_rules,
    nearest_knot,
    weigh_exercise,
)
from pdifmp_tasks.monte_carlo.summary import TAIL, TALLY_SIZE, Estimator
from pdifmp_tasks.process import paths
from pdifmp_tasks.process.black_scholes import expected_payoff
from pdifmp_tasks.process.model import Model, path_weight, payoff, shadow_trend
from pdifmp_tasks.process.paths import CHOICE, HALF
from pdifmp_tasks.workload import BLOCK, CHUNK

CONTROLS = 6
_RARE = 30  # a control that varies in fewer pilot samples than this keeps its default weight
_FEWEST = 10  # pilot samples that a control's variance must rest on, in effect

# Where each path stopped: its date if that was early, and its time as a share of maturity.
_STOPS = lanes(
    BLOCK, date="f4", w="f4", gain="f4", share="f8", weight="f8", controls=("f8", CONTROLS)
)
_SPACE = np.dtype(
    [
        ("sim", paths.SIMULATION),
        ("found", ADVANTAGES),
        ("stopping", CHOICE),
        ("stops", _STOPS),
        ("out", adding_up.OUTCOMES),
    ],
    align=True,
)


def plain_estimator(model: Model) -> Estimator:
    """It holds to maturity, and uses no controls."""
    rules = blank_rules(model, np.array([model.dates]))
    return Estimator(rules, np.zeros((2, CONTROLS)), np.zeros(2), model.tilt, 0.0, 0)


def fit_controls(model: Model, seed: int, plain: Estimator, blocks: int) -> tuple[Estimator, float]:
    """The estimator, and the standard deviation that it leaves in one sample, in strikes."""
    samples = np.empty((2 + CONTROLS, blocks * HALF))
    _sample_pilot(allocate(_SPACE), model, seed, plain, samples)
    weights = np.zeros((2, CONTROLS))
    weights[:, 0], weights[1, 1] = 1, -1  # exact if the path is its shadow and is held to the end
    controls = samples[2:]
    residuals = samples[:2] - weights @ controls
    usable = (controls != controls.min(axis=1, keepdims=True)).sum(axis=1) >= _RARE
    usable[:2] &= [_is_well_sampled(shadow) for shadow in controls[:2]]
    centred = controls[usable] - controls[usable].mean(axis=1, keepdims=True)
    # einsum, not BLAS, whose sums depend on its number of threads.
    gram = np.einsum("in,jn->ij", centred, centred)
    products = np.einsum("in,jn->ij", centred, residuals - residuals.mean(axis=1, keepdims=True))
    if usable.any() and np.isfinite(products).all() and gram.diagonal().min() > 0:
        scale = gram.diagonal()[:, None] ** -0.5
        ridged = gram * scale * scale.T + 1e-6 * np.eye(len(gram))
        weights[:, usable] += (np.linalg.solve(ridged, products * scale) * scale).T
    offsets = samples[:2].mean(axis=1) - np.einsum("ij,j->i", weights, controls.mean(axis=1))
    spread = float(np.std(samples[0] - np.einsum("j,jn->n", weights[0], controls)))
    return plain._replace(weights=weights, offsets=offsets), spread


def _is_well_sampled(control: Array) -> bool:
    """A shadow that seldom pays has its mean in paths that the pilot lacks. Any weight would then
    fit, and a large one would turn that mean into an error. Such a control keeps its default.
    """
    squares = (control - control.mean()) ** 2
    spread_out = squares.sum() ** 2 > _FEWEST * (squares**2).sum()
    return bool(spread_out and control.sum() ** 2 < 4**2 * squares.sum())  # its true mean is 0


def tally_chunk(model: Model, seed: int, estimator: Estimator, chunk: int, total: int) -> Array:
    """The tally of one chunk of a cell that has `total` paths in all."""
    sums = np.zeros(TALLY_SIZE)
    sums[TAIL], first = estimator.tail, chunk * CHUNK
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
        adding_up.add_paths(sums, space.sim.paths, model, count)
        adding_up.add_outcomes(sums, space.out, model, count)


@kernel
def _sample_pilot(spaces: Array, model: Model, seed: int, plain: Estimator, samples: Array) -> None:
    """Pair means of the value, the premium and the controls, on pilot paths."""
    space = spaces[0]
    out, controls = space.out, space.stops.controls
    for block in range(samples.shape[1] // HALF):
        _run_block(space, model, Stream(seed, PILOT, block), plain)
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
    knot = 0
    for date in range(1, model.dates):
        paths.advance_dates(sim, model, stream, date - 1, date)
        knot = nearest_knot(estimator.rules, knot, date)
        weigh_exercise(space.found, sim.paths, model, estimator.rules[knot], 1.0)
        _exercise(space, f32(date))
    paths.advance_dates(sim, model, stream, model.dates - 1, model.dates)
    _settle(space, model)


@loop
def _exercise(space: Record, date: Real) -> None:
    p, stops = space.sim.paths, space.stops
    for i in range(BLOCK):
        space.stopping.flags[i] = (stops.date[i] == 0) & (space.found.value[i] > 0)
    for j in range(list_flagged(space.stopping.flags, BLOCK, space.stopping.chosen)):
        i = space.stopping.chosen[j]
        stops.date[i], stops.w[i], stops.gain[i] = date, p.w[i], p.gain[i]


@loop
def _settle(space: Record, model: Model) -> None:
    """Each path's payoffs and controls, in double precision."""
    p, stops, out = space.sim.paths, space.stops, space.out
    maturity, sigma, sign = model.maturity, model.sigma, model.sign
    discount = math.exp(-model.rate * maturity)
    mean = discount * expected_payoff(model, model.x0, maturity)
    _weigh(space, model)
    for i in range(BLOCK):
        x_shadow = shadow_trend(model, maturity) + sigma * p.w[i]
        european = discount * _cut_off_payoff(model, x_shadow + p.gain[i])
        best, weight = larger(np.float64(p.best[i]), european), out.weight[i]
        stops.controls[1, i] = weight * discount * payoff(sign, exp64(x_shadow)) - mean
        out.premium[i], out.value[i] = -weight * european, weight * best
        out.date[i] = model.dates if best > 0 else 0
    if model.dates > 1:
        for i in range(BLOCK):
            early = stops.date[i] > 0
            t = maturity * (stops.date[i] / model.dates)
            x_shadow = shadow_trend(model, t) + sigma * stops.w[i]
            value = exp64(-model.rate * t) * _cut_off_payoff(model, x_shadow + stops.gain[i])
            shadow = discount * expected_payoff(model, x_shadow, maturity - t)
            control = stops.weight[i] * shadow - mean
            out.value[i] = pick(early, stops.weight[i] * value, out.value[i])
            out.date[i] = stops.date[i] if early else out.date[i]
            stops.controls[0, i] = control if early else stops.controls[1, i]
    else:
        for i in range(BLOCK):
            stops.controls[0, i] = stops.controls[1, i]
    for i in range(BLOCK):  # the tilted paths are those that pay, so W is centred on them
        out.premium[i] += out.value[i]
        t, weight = stops.share[i], 2 - stops.weight[i]
        w = (stops.w[i] - model.tilt * maturity * t) * (1 / math.sqrt(maturity))
        stops.controls[2, i] = weight * w
        stops.controls[3, i] = weight * (w * w - t)
        stops.controls[4, i] = weight * w * (w * w - 3 * t)
        stops.controls[5, i] = weight * (w * w * (w * w - 6 * t) + 3 * t * t)


@inline
def _cut_off_payoff(model: Model, x: float) -> Real:
    return payoff(model.sign, exp64(smaller(x, np.float64(model.ceiling))))


@loop
def _weigh(space: Record, model: Model) -> None:
    """Stop the remaining paths at maturity, and weigh every path then and when it stopped."""
    p, stops, out = space.sim.paths, space.stops, space.out
    for i in range(BLOCK):
        early = stops.date[i] > 0
        stops.w[i] = pick(early, stops.w[i], p.w[i])
        stops.share[i] = stops.date[i] / model.dates if early else 1.0
        stops.weight[i] = out.weight[i] = 1.0
    if model.tilt:
        for i in range(BLOCK):
            stops.weight[i] = path_weight(model, stops.w[i], model.maturity * stops.share[i])
            out.weight[i] = path_weight(model, p.w[i], model.maturity)
        for i in range(BLOCK):
            p.weight[i] = out.weight[i]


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
