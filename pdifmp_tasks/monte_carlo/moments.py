"""Sums over samples, from which a price and its error follow. NumPy only.

The moments of a chunk travel as one vector, and those of different chunks simply add. Sample i
belongs to batch i % BATCHES. Under the `paper` convention the samples are independent. Under
`exact` only the batches are, each with its own scramble of the Sobol points, so the standard error
comes from the spread of their means (randomised quasi-Monte Carlo).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdifmp_tasks.monte_carlo.estimator import Calibration
from pdifmp_tasks.monte_carlo.samples import PAYOFFS, STATISTICS, Samples
from pdifmp_tasks.results import BATCHES

Array = NDArray[Any]

_WITH_ERRORS = (*PAYOFFS, "jumps")
MOMENTS = np.dtype(
    [
        ("samples", "f8"),
        *((name, "f8") for name in (*PAYOFFS, *STATISTICS)),  # Each is the sum over the samples.
        ("batches", [(name, "f8", BATCHES) for name in _WITH_ERRORS]),  # The sums of each batch.
        ("squares", [(name, "f8") for name in _WITH_ERRORS]),  # These serve independent samples.
        ("value_powers", "f8", 3),  # The sums of the value's squares, cubes and fourth powers.
        ("correction", "f8"),  # The part of the value and the premium that `richardson` adds.
        ("samples_paid", "f8"),  # These two count samples, with no weights.
        ("samples_jumping", "f8"),
        ("tail", "f8"),  # The cell's `Tail`.
    ]
)


def no_moments() -> Array:
    return np.zeros(MOMENTS.itemsize // 8)


def named(moments: Array) -> Any:
    """The same vector, as a MOMENTS record."""
    return moments.view(MOMENTS)[0]


def controlled(samples: Samples, weights: Array) -> Array:
    """The payoffs, less the weighted control variates."""
    if not weights.any():
        return samples.payoffs
    payoffs: Array = samples.payoffs - np.einsum("pc,cn->pn", weights, samples.controls)
    return payoffs


def moments_of(samples: Samples, calibration: Calibration, independent: bool) -> Array:
    """The payoffs are summed about the calibration's means."""
    payoffs = controlled(samples, calibration.weights) - calibration.means[:, None]
    rows = dict(zip((*PAYOFFS, *STATISTICS), (*payoffs, *samples.statistics), strict=True))
    moments, value = no_moments(), rows["value"]
    sums, whole = named(moments), len(value) - len(value) % BATCHES
    sums["samples"] = len(value)
    for name, total in zip(STATISTICS, np.einsum("sn->s", samples.statistics), strict=True):
        sums[name] = total
    for name in _WITH_ERRORS:
        batches = np.einsum("nb->b", rows[name][:whole].reshape(-1, BATCHES))
        batches[: len(value) - whole] += rows[name][whole:]
        sums["batches"][name], sums[name] = batches, batches.sum()
        if independent:
            sums["squares"][name] = _dot(rows[name], rows[name])
    if not independent:
        square = np.einsum("n,n->n", value, value)
        sums["value_powers"] = _dot(value, value), _dot(square, value), _dot(square, square)
    if samples.correction:
        sums["correction"] = controlled(samples.correction, calibration.weights)[0].sum()
    sums["samples_paid"] = np.count_nonzero(rows["paid"] > 0)
    sums["samples_jumping"] = np.count_nonzero(rows["jumps"] > 0)
    return moments


def _dot(a: Array, b: Array) -> float:
    """This uses einsum and not BLAS, whose sums depend on its number of threads."""
    return float(np.einsum("n,n", a, b))


def batch_counts(samples: float) -> Array:
    counts: Array = (samples + BATCHES - 1 - np.arange(BATCHES)) // BATCHES
    return counts


def mean_and_error(sums: Any, name: str, independent: bool) -> tuple[float, float]:
    n = float(sums["samples"])
    mean = float(sums[name]) / n
    if independent:
        return mean, math.sqrt(max(float(sums["squares"][name]) / n - mean * mean, 0.0) / (n - 1))
    used, deviations = min(n, BATCHES), sums["batches"][name] - batch_counts(n) * mean
    return mean, math.hypot(*deviations.tolist()) / n * math.sqrt(used / (used - 1))


def batch_deviations(sums: Any, name: str) -> Array:
    """Of each batch's mean from that of all samples."""
    counts, batches = batch_counts(sums["samples"]), sums["batches"][name]
    means: Array = batches / np.where(counts > 0, counts, np.nan)
    return means - float(batches.sum() / counts.sum())


def effective_samples(sums: Any) -> float:
    """How many samples carry the value's variance: (sum d^2)^2 / sum d^4, for deviations d."""
    n = float(sums["samples"])
    mean, (second, third, fourth) = float(sums["value"]) / n, (sums["value_powers"] / n).tolist()
    square = mean * mean
    variance = second - square
    fourth += -4 * mean * third + 6 * square * second - 3 * square * square
    return float(n * variance * variance / fourth) if fourth > 0 else 0.0
