"""The scrambled Sobol points, and that paths drawn from them keep their law."""

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import pdifmp
from pdifmp_tasks.compiled import sobol
from pdifmp_tasks.compiled.random import PRICING, Stream, normal
from pdifmp_tasks.results import BATCHES
from tests.helpers.support import effort


@numba.njit
def _fill(words, keys, seed, first, dimension):
    for block in range(len(words)):
        sobol.fill(words[block], keys, Stream(seed, PRICING, first + block), dimension)


def points(dimension, seed=0, first=0, blocks=16):
    """By number and batch."""
    words = np.empty((blocks, 16 * BATCHES), np.uint32)
    _fill(words, np.empty((3, BATCHES), np.uint32), seed, first, dimension)
    return words.reshape(-1, BATCHES) / 2**32


def test_the_directions_are_scipys():
    engine = stats.qmc.Sobol(sobol.DIMENSIONS, scramble=False, bits=32)
    theirs = (engine.random_base2(13) * 2**32).astype(np.int64)
    for digit in range(13):  # in Gray's order, point 2^(digit + 1) - 1 is that direction alone
        ours = [int(f"{word:032b}"[::-1], 2) for word in sobol.DIRECTIONS[:, digit]]
        assert ours == theirs[2 ** (digit + 1) - 1].tolist()


@pytest.mark.parametrize("first", [0, 48, 2**28 + 16])
def test_each_batch_is_a_net(first):
    for dimension in range(sobol.DIMENSIONS):
        strata = np.sort((points(dimension, first=first) * 256).astype(int), axis=0)
        assert (strata == np.arange(256)[:, None]).all()
    x, y = (points(dimension, first=first) for dimension in (0, 1))
    for across in (2, 16, 128):
        boxes = (x * across).astype(int) + across * (y * 256 / across).astype(int)
        assert (np.sort(boxes, axis=0) == np.arange(256)[:, None]).all()


def test_a_point_is_uniform_and_batches_and_dimensions_are_independent():
    drawn = np.array([[points(d, seed, blocks=1)[5] for d in (0, 7)] for seed in range(2000)])
    assert stats.kstest(drawn.ravel(), "uniform").pvalue > 1e-4
    correlations = np.corrcoef(drawn.reshape(2000, -1).T)[np.triu_indices(2 * BATCHES, 1)]
    assert np.abs(correlations).max() < 5 / np.sqrt(2000)


def test_the_scramble_has_the_variance_of_owens():
    """For the mean of n points on a line that is 1 / (12 n^3); a mere shift gives n times more."""
    means = np.concatenate([points(3, seed).mean(axis=0) for seed in range(100)])
    assert means.var() * 12 * 256**3 == pytest.approx(1, abs=0.25)


def test_the_normal_quantile():
    words = np.concatenate([np.arange(50), np.geomspace(50, 2**31 - 1e4, 2000)]).astype(np.uint32)
    found, mirrored = numba.njit(lambda w: [[normal(x) for x in w], [normal(~x) for x in w]])(words)
    assert np.allclose(found, ndtri((words + 0.5) / 2**32), rtol=3e-6, atol=2e-7)
    assert np.array_equal(found, np.negative(mirrored))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["european", "pdifmp"])
@pytest.mark.parametrize(
    "model",
    [
        {"lambda0": 0.6, "eta": 1e-9},
        {"lambda0": 40, "b": 0.3, "s0": 44, "eta": 1e-9},
        {"lambda0": 0, "eta": 0.3, "beta": 3, "alpha": -0.05},
        {"lambda0": 3, "eta": 0.02, "option": "call", "alpha": -0.02, "b": 0.2, "s0": 25},
        {"lambda0": 2, "eta": 2, "sigma": 0.6, "maturity": 2, "alpha": -0.01, "rate": -0.03},
        {"lambda0": 41, "b": 0, "alpha": -0.05},  # in single precision, 41 x (1 / 41) is not 1
        {"lambda0": 2, "b": 0, "eta": 1e-5},
        {"lambda0": 2, "sigma": 0, "b": 0.2, "s0": 39},
    ][:: effort(1, 3)],
    ids=str,
)
def test_the_controls_of_the_jumps_add_no_bias(method, model, monkeypatch):
    """Against the same estimator with Philox in place of Sobol, and no controls at all."""
    from pdifmp_tasks.monte_carlo import pricer
    from pdifmp_tasks.monte_carlo.estimator import Estimator

    reduced = pdifmp.price(method=method, **model, paths=200_000)
    plain = lambda cell, settings: Estimator(pricer.plain_process(cell, settings))
    monkeypatch.setattr(pricer, "prepare", plain)
    r = pdifmp.price(method=method, **model, paths=effort(1_000_000, 200_000), seed=1)
    assert abs(r.price - reduced.price) < 4.5 * np.hypot(r.stderr, reduced.stderr)
    jumps_error = np.hypot(r.mean_jumps_stderr, reduced.mean_jumps_stderr)
    assert abs(r.mean_jumps - reduced.mean_jumps) < 4.5 * jumps_error
