"""The hand-vectorised functions against libm and SciPy, and the generator against its authors."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from pdifmp_tasks.compiled import random, vectormath
from pdifmp_tasks.compiled.llvm.intrinsics import list_flagged


def applied(function, values):
    @numba.njit
    def over(inputs, outputs):
        for i in range(len(inputs)):
            outputs[i] = function(inputs[i])

    results = np.empty(len(values))
    over(values, results)
    return results


def test_exponentials_and_logarithm():
    x = np.linspace(-60, 60, 100_001)
    single = x.astype("f4")
    np.testing.assert_allclose(applied(vectormath.exp32, single), np.exp(single, dtype=float), 3e-7)
    np.testing.assert_allclose(applied(vectormath.exp64, 5 * x), np.exp(5 * x), 1e-15)
    positive = np.exp(single / 2)
    np.testing.assert_allclose(
        applied(vectormath.log32, positive), np.log(positive, dtype=float), 4e-7
    )


def test_normal_distribution():
    x = np.linspace(-45, 45, 100_001)
    np.testing.assert_allclose(applied(vectormath.normal_cdf64, x), special.ndtr(x), 0, 1e-15)
    single = x.astype("f4")
    tail = applied(vectormath.mills_ratio32, single) * applied(vectormath.normal_density32, single)
    np.testing.assert_allclose(tail, special.ndtr(-abs(single.astype(float))), 0, 3e-7)


def test_philox_gives_the_known_answers_of_random123():
    philox = numba.njit(lambda w: random.philox(w[0], w[1], w[2], w[3], w[4], w[5]))
    digits_of_pi = [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0]
    for words, expected in [
        ([0] * 6, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ([0xFFFFFFFF] * 6, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (digits_of_pi, (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1)),
    ]:
        assert philox(np.array(words, np.uint64)) == expected


def test_variates_have_their_laws_and_are_independent():
    @numba.njit
    def draw(out):
        for i in range(out.shape[1]):
            a, b, c, d = random.draw(random.Stream(7, 0, i // 1024), 0, i % 1024, 3)
            out[0, i], out[1, i] = random.normal_pair(a, b)
            out[2, i], out[3, i] = random.laplace_quantile(random.uniform(c)), random.exponential(d)

    out = np.empty((4, 1_000_000))
    draw(out)
    for values, law in zip(out, ["norm", "norm", "laplace", "expon"], strict=True):
        assert stats.kstest(values, law).pvalue > 1e-4
    assert stats.kstest(out[0] ** 2 + out[1] ** 2, "chi2", (2,)).pvalue > 1e-4
    for moments in (out, out**2):
        assert abs(np.corrcoef(moments) - np.eye(4)).max() < 4.5 / 1000


@pytest.mark.parametrize("count", [0, 1, 15, 16, 17, 1000])
def test_list_flagged(count):
    flags = (np.random.default_rng(count).random(count + 16) < 0.4).astype(np.uint32)
    positions = np.zeros(count + 16, np.uint32)
    found = _list_flagged(flags, count, positions)
    assert positions[:found].tolist() == np.flatnonzero(flags[:count]).tolist()


@numba.njit
def _list_flagged(flags, count, positions):
    return list_flagged(flags, count, positions)
