"""Control variates: fit their weights, and take them off what each path earned.

Each control is a martingale of the Brownian motion, stopped when the path is, so its mean is
known whatever the drift does: the shadow's discounted Black-Scholes value at exercise and at
maturity, and Hermite polynomials in (W, t). Paths with no dates have two more, of `surprises`. The
weights are fitted on pilot paths, so the estimate is unbiased and its standard error true.
"""

import numpy as np

from pdifmp_tasks.compiled.jit import Array, Record, allocate, kernel, loop
from pdifmp_tasks.compiled.random import PILOT, Stream
from pdifmp_tasks.monte_carlo.monitoring import shows_w
from pdifmp_tasks.monte_carlo.outcomes import CONTROLS, SPACE, run_block
from pdifmp_tasks.monte_carlo.rule.decision import blank_rules
from pdifmp_tasks.monte_carlo.tallies import Estimator, Sampling
from pdifmp_tasks.process.block import HALF
from pdifmp_tasks.process.model import Model
from pdifmp_tasks.results import BATCHES
from pdifmp_tasks.workload import BLOCK

_RARE = 30  # a control that varies in fewer pilot samples than this keeps its default weight
_FEWEST = 10  # pilot samples that a control's variance must rest on, in effect


def plain_estimator(model: Model) -> Estimator:
    """It holds to maturity, and uses no controls."""
    rules = blank_rules(model, np.array([model.dates]))
    sampling = Sampling._make(getattr(model, name) for name in Sampling._fields)
    return Estimator(rules, np.zeros((2, CONTROLS)), np.zeros(2), sampling, 0.0, 0)


def fit_controls(model: Model, seed: int, plain: Estimator, blocks: int) -> tuple[Estimator, float]:
    """The estimator, and the standard deviation that it leaves, in strikes, as of one sample."""
    samples = np.empty((2 + CONTROLS, blocks * HALF))
    _sample_pilot(allocate(SPACE), model, seed, plain, samples)
    weights = np.zeros((2, CONTROLS))
    weights[:, 0], weights[1, 1] = 1, -1  # exact if the path is its shadow and is held to the end
    controls = samples[2:]
    residuals = samples[:2] - weights @ controls
    usable = (controls != controls.min(axis=1, keepdims=True)).sum(axis=1) >= _RARE
    usable[:2] &= [_is_well_sampled(shadow) for shadow in controls[:2]]
    usable[-2:] &= [_is_well_sampled(luck) for luck in controls[-2:]]
    usable[2:] &= plain.region is None or shows_w(model)
    centred = controls[usable] - controls[usable].mean(axis=1, keepdims=True)
    # einsum, not BLAS, whose sums depend on its number of threads.
    gram = np.einsum("in,jn->ij", centred, centred)
    products = np.einsum("in,jn->ij", centred, residuals - residuals.mean(axis=1, keepdims=True))
    if usable.any() and np.isfinite(products).all() and gram.diagonal().min() > 0:
        scale = gram.diagonal()[:, None] ** -0.5
        ridged = gram * scale * scale.T + 1e-6 * np.eye(len(gram))
        weights[:, usable] += (np.linalg.solve(ridged, products * scale) * scale).T
    offsets = samples[:2].mean(axis=1) - np.einsum("ij,j->i", weights, controls.mean(axis=1))
    left = (samples[0] - np.einsum("j,jn->n", weights[0], controls)).reshape(-1, BATCHES)
    spread = float(np.std(left.mean(axis=0)) * np.sqrt(len(left)))
    return plain._replace(weights=weights, offsets=offsets), spread


def _is_well_sampled(control: Array) -> bool:
    """A shadow that seldom pays has its mean in paths that the pilot lacks. Any weight would then
    fit, and a large one would turn that mean into an error. Such a control keeps its default.
    """
    squares = (control - control.mean()) ** 2
    spread_out = squares.sum() ** 2 > _FEWEST * (squares**2).sum()
    return bool(spread_out and control.sum() ** 2 < 4**2 * squares.sum())  # its true mean is 0


@kernel
def _sample_pilot(spaces: Array, model: Model, seed: int, plain: Estimator, samples: Array) -> None:
    """Pair means of the value, the premium and the controls, on pilot paths."""
    space = spaces[0]
    out, controls = space.out, space.stops.controls
    for block in range(samples.shape[1] // HALF):
        run_block(space, model, Stream(seed, PILOT, block), plain.rules, plain.region)
        for i in range(HALF):
            at = block * HALF + i
            samples[0, at] = 0.5 * (out.value[i] + out.value[HALF + i])
            samples[1, at] = 0.5 * (out.premium[i] + out.premium[HALF + i])
            for n in range(CONTROLS):
                samples[2 + n, at] = 0.5 * (controls[n, i] + controls[n, HALF + i])


@loop
def apply_controls(space: Record, estimator: Estimator) -> None:
    out, controls = space.out, space.stops.controls
    for n in range(CONTROLS):
        on_value, on_premium = estimator.weights[0, n], estimator.weights[1, n]
        for i in range(BLOCK if on_value or on_premium else 0):
            out.value[i] -= on_value * controls[n, i]
            out.premium[i] -= on_premium * controls[n, i]
    value_offset, premium_offset = estimator.offsets[0], estimator.offsets[1]
    for i in range(BLOCK):
        out.value[i] -= value_offset
        out.premium[i] -= premium_offset
