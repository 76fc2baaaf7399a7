"""Control variates: fit the weights with which they are taken off what each path earned.

Each control is a martingale of the Brownian motion, stopped when the path is, so its mean is
known whatever the drift does: the shadow's discounted Black-Scholes value at exercise and at
maturity, and Hermite polynomials in (W, t). Paths with no dates have two more, of `surprises`. The
weights are fitted on pilot paths, so the estimate is unbiased and its standard error true.
"""

import numpy as np

from pdifmp_tasks.compiled.jit import Array, allocate
from pdifmp_tasks.compiled.random import PILOT, Stream
from pdifmp_tasks.monte_carlo.moments import CORRECTION, SAMPLES, TALLY_SIZE, Estimator, Sampling
from pdifmp_tasks.monte_carlo.outcomes import CONTROLS, SPACE
from pdifmp_tasks.monte_carlo.rule.decision import blank_rules
from pdifmp_tasks.monte_carlo.tallying import tally_paths
from pdifmp_tasks.process.block import HALF
from pdifmp_tasks.process.dynamics import Model
from pdifmp_tasks.results import BATCHES
from pdifmp_tasks.workload import BLOCK

_RARE = 30  # a control that varies in fewer pilot samples than this keeps its default weight
_LEAST_LUCK = 0.03  # of what the other controls leave
_LEAST_NOISE = 1e-4  # in log price: a thousand steps of rounding
_FEWEST = 10  # pilot samples that a control's variance must rest on, in effect


def plain_estimator(model: Model) -> Estimator:
    """It holds to maturity, and uses no controls."""
    rules = blank_rules(model, np.array([model.dates]))
    sampling = Sampling._make(getattr(model, name) for name in Sampling._fields)
    return Estimator(rules, np.zeros((2, CONTROLS)), np.zeros(2), np.zeros(2), sampling, 0.0, 0)


def fit_controls(model: Model, seed: int, plain: Estimator, blocks: int) -> tuple[Estimator, float]:
    """The estimator, and the standard deviation that it leaves, in strikes, as of one sample."""
    samples = _sample_pilot(model, seed, plain, blocks)
    weights = np.zeros((2, CONTROLS))
    weights[:, 0], weights[1, 1] = 1, -1  # exact if the path is its shadow and is held to the end
    controls = samples[2:]
    residuals = samples[:2] - weights @ controls
    # The odd polynomials cancel within a pair unless one path stops early, which may be rare.
    usable = (controls != np.median(controls, axis=1, keepdims=True)).sum(axis=1) >= _RARE
    usable[:2] &= [_is_well_sampled(shadow) for shadow in controls[:2]]
    # At a jump the shadow is worked out from the price, so a tiny sigma leaves mostly rounding.
    usable[0] &= not model.at_jumps or model.sigma * np.sqrt(model.maturity) > _LEAST_NOISE
    # Luck is on the scale of the price. Much less is rounding, whose mean is not 0.
    least = _LEAST_LUCK * residuals[0].std()
    usable[-2:] &= [luck.std() > least and _is_well_sampled(luck) for luck in controls[-2:]]
    centred = controls[usable] - controls[usable].mean(axis=1, keepdims=True)
    # einsum, not BLAS, whose sums depend on its number of threads.
    gram = np.einsum("in,jn->ij", centred, centred)
    products = np.einsum("in,jn->ij", centred, residuals - residuals.mean(axis=1, keepdims=True))
    if usable.any() and np.isfinite(products).all() and gram.diagonal().min() > 0:
        scale = gram.diagonal()[:, None] ** -0.5
        ridged = gram * scale * scale.T + 1e-6 * np.eye(len(gram))
        weights[:, usable] += (np.linalg.solve(ridged, products * scale) * scale).T
    offsets = samples[:2].mean(axis=1) - np.einsum("ij,j->i", weights, controls.mean(axis=1))
    left = samples[:2] - np.einsum("ij,jn->in", weights, controls)
    batches = left[0].reshape(-1, BATCHES)
    spread = float(np.std(batches.mean(axis=0)) * np.sqrt(len(batches)))
    return plain._replace(weights=weights, offsets=offsets, spreads=left.std(axis=1)), spread


def pilot_correction(model: Model, seed: int, estimator: Estimator, blocks: int) -> float:
    """The correction of `american` on the pilot paths, in strikes."""
    sums, priced = np.zeros(TALLY_SIZE), model._replace(**estimator.sampling._asdict())
    tally_paths(allocate(SPACE), priced, Stream(seed, PILOT, 0), estimator, blocks * BLOCK, sums)
    return float(sums[CORRECTION] / sums[SAMPLES])


def _is_well_sampled(control: Array) -> bool:
    """A shadow that seldom pays has its mean in paths that the pilot lacks. Any weight would then
    fit, and a large one would turn that mean into an error. Such a control keeps its default.
    """
    squares = (control - control.mean()) ** 2
    spread_out = squares.sum() ** 2 > _FEWEST * (squares**2).sum()
    return bool(spread_out and control.sum() ** 2 < 4**2 * squares.sum())  # its true mean is 0


def _sample_pilot(model: Model, seed: int, plain: Estimator, blocks: int) -> Array:
    """Pair means of the value, the premium and the controls, on pilot paths."""
    spaces, samples = allocate(SPACE), np.empty((2 + CONTROLS, blocks, HALF))
    out, controls = spaces["holder"]["out"][0], spaces["holder"]["controls"][0]
    for block in range(blocks):
        tally_paths(spaces, model, Stream(seed, PILOT, block), plain, BLOCK, np.zeros(TALLY_SIZE))
        rows = np.vstack([out["value"], out["premium"], controls])
        samples[:, block] = 0.5 * (rows[:, :HALF] + rows[:, HALF:BLOCK])
    return samples.reshape(len(samples), -1)
