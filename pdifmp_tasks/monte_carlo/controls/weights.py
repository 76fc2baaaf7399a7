"""Fit the weights with which the control variates are taken off each sample.

They are the coefficients of a regression of the payoff on the controls (Glasserman, 2004). It is
made on *calibration paths*, which are not priced, so that the price is unbiased and its standard
error true.

A control whose variance lies in paths that the calibration lacks would fit with any weight, and a
large weight would then turn those paths into an error. The Hermite polynomials are largest on a
path that is held to maturity, with a known variance. So their regression counts one more such path,
which makes it a ridge regression. Any other control is fitted only if it is well sampled.
"""

import math

import numpy as np

from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.monte_carlo.estimator import Calibration
from pdifmp_tasks.monte_carlo.moments import controlled
from pdifmp_tasks.monte_carlo.samples import CONTROLS, PAYOFFS, Samples
from pdifmp_tasks.results import BATCHES

# These weights are exact where the drift never jumps and no path is exercised early.
_DEFAULTS = {"gbm_at_exercise": (1.0, 1.0), "gbm_at_maturity": (0.0, -1.0)}
_HELD_VARIANCE = {f"hermite_{k}": float(math.factorial(k)) for k in (1, 2, 3, 4)}
_FEWEST_EFFECTIVE = 10  # The samples on which its variance must rest, in effect.
_LEAST_SIZE = 0.03  # Its standard deviation, as a share of that which it is to explain.
_COLLINEAR = 1e-6  # This share of each variance is added, since two controls may be the same.


def calibrate(samples: Samples) -> Calibration:
    """A control that is not well sampled keeps its default weight."""
    weights = np.array([_DEFAULTS.get(name, (0.0,) * len(PAYOFFS)) for name in CONTROLS]).T.copy()
    residuals = controlled(samples, weights)
    to_explain = float(residuals[0].std())
    judged = dict(zip(CONTROLS, samples.controls, strict=True))
    # The second of these adds to the first only on the paths that are exercised, which may be few.
    judged["gbm_at_maturity"] = judged["gbm_at_maturity"] - judged["gbm_at_exercise"]
    fitted = [
        name in _HELD_VARIANCE or _is_well_sampled(control, to_explain)
        for name, control in judged.items()
    ]
    ridge = np.array([_HELD_VARIANCE.get(name, 0.0) for name in CONTROLS])
    weights[:, fitted] += _regress(residuals, samples.controls[fitted], ridge[fitted])
    left = controlled(samples, weights)
    batches = left[0].reshape(-1, BATCHES)
    batch_deviation = float(np.std(batches.mean(axis=0)) * np.sqrt(len(batches)))
    correction = controlled(samples.correction, weights)[0].mean() if samples.correction else 0.0
    return Calibration(weights, left.mean(axis=1), left.std(axis=1), batch_deviation, correction)


def _is_well_sampled(control: Array, to_explain: float) -> bool:
    # A far smaller control would need a weight so large that its rounding would bias the price.
    if not control.std() > _LEAST_SIZE * to_explain:
        return False
    squares = (control - control.mean()) ** 2
    spread_out = squares.sum() ** 2 > _FEWEST_EFFECTIVE * (squares**2).sum()
    near_its_mean = control.sum() ** 2 < 4**2 * squares.sum()  # That is four errors from 0.
    return bool(spread_out and near_its_mean)


def _regress(responses: Array, controls: Array, ridge: Array) -> Array:
    """This uses einsum and not BLAS, whose sums depend on its number of threads."""
    centred = controls - controls.mean(axis=1, keepdims=True)
    gram = np.einsum("in,jn->ij", centred, centred) + np.diag(ridge)
    products = np.einsum("in,jn->ij", centred, responses - responses.mean(axis=1, keepdims=True))
    if not (np.isfinite(products).all() and gram.diagonal().min() > 0):
        return np.zeros(products.T.shape)
    scale = gram.diagonal()[:, None] ** -0.5
    ridged = gram * scale * scale.T + _COLLINEAR * np.eye(len(gram))
    coefficients: Array = (np.linalg.solve(ridged, products * scale) * scale).T
    return coefficients
