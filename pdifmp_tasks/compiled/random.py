"""Random numbers by address: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

Philox is a pure function of a key and a counter, and passes TestU01's BigCrush. The key is the
seed and the counter is (lane, index, block, purpose), so no draw depends on any other having
been made, on the worker that makes it, or on the cell it is for.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64

from pdifmp_tasks.compiled.jit import Real, Word, inline
from pdifmp_tasks.compiled.llvm.intrinsics import polynomial
from pdifmp_tasks.compiled.vectormath import log32, sin_cos32, smaller

# A purpose is the sum of one from each line. Each size of training adds an even number of its own.
PRICING, CALIBRATION, PILOT, TRAINING = range(0, 8, 2)
BROWNIAN, CANDIDATES, SCRAMBLES = 0, 1, 1 << 31

LOW_WORD = u64(0xFFFFFFFF)
# A fit of the normal quantile of p over 2 p - 1, in sqrt(6 - log(4 p (1 - p))) - 3.25.
_QUANTILE = tuple(f32(c) for c in (
    2.80709906, 2.02338808, -0.128870617, -0.129224452, 0.19092176, -0.0891607315, -0.0404446673,
    0.0739370636, -0.0225630169, -0.0202054289, 0.017654605, -0.00213805652, -0.00265145018,
    0.00119999507, -0.000157500146,
))  # fmt: skip


class Stream(NamedTuple):
    """The random numbers of one block of paths."""

    seed: int
    purpose: int
    block: int


@inline
def philox(
    c0: Word, c1: Word, c2: Word, c3: Word, k0: Word, k1: Word
) -> tuple[Word, Word, Word, Word]:
    """Four 32-bit words from a counter and a key, each held in the low half of a uint64."""
    for _ in range(10):
        p0 = (c0 & LOW_WORD) * u64(0xD2511F53)
        p1 = (c2 & LOW_WORD) * u64(0xCD9E8D57)
        c0, c1, c2, c3 = (p1 >> u64(32)) ^ c1 ^ k0, p1, (p0 >> u64(32)) ^ c3 ^ k1, p0
        k0 += u64(0x9E3779B9)
        k1 += u64(0xBB67AE85)
    return c0 & LOW_WORD, c1 & LOW_WORD, c2 & LOW_WORD, c3 & LOW_WORD


@inline
def draw(stream: Stream, use: int, lane: int, index: int) -> tuple[Word, Word, Word, Word]:
    seed = u64(stream.seed)
    purpose = u64(stream.purpose + use)
    return philox(u64(lane), u64(index), u64(stream.block), purpose, seed, seed >> u64(32))


@inline
def uniform(word: Word) -> Real:
    """From the top 23 bits: inside (0, 1), and complementing the word gives exactly 1 - u."""
    return (f32(np.int32(np.uint32(word) >> 9)) + f32(0.5)) * f32(2.0**-23)


@inline
def exponential(word: Word) -> Real:
    return -log32(uniform(word))


@inline
def laplace_quantile(u: Real) -> Real:
    lower = log32(f32(2) * smaller(u, f32(1) - u))
    return lower if u < f32(0.5) else -lower


@inline
def normal(word: Word) -> Real:
    """By the quantile, to a millionth of itself, so that Sobol points keep their spacing."""
    signed = np.int32(np.uint32(word))
    tail = (f32(np.int32(signed ^ (signed >> 31))) + f32(0.5)) * f32(2.0**-32)
    z = np.sqrt(f32(6) - log32(f32(4) * tail * (f32(1) - tail))) - f32(3.25)
    size = (f32(1) - f32(2) * tail) * polynomial(z, _QUANTILE)
    return size if signed < 0 else -size


@inline
def normal_pair(radial: Word, angular: Word) -> tuple[Real, Real]:
    """Box-Muller, out to 6.66 standard deviations. The radial word's spare bit picks the side."""
    u = (f32(np.int32(np.uint32(radial) >> 1)) + f32(0.5)) * f32(2.0**-31)
    radius = np.sqrt(f32(-2) * log32(u))
    sine, cosine = sin_cos32((uniform(angular) - f32(0.5)) * f32(math.pi))
    return radius * sine, (-radius if np.uint32(radial) & 1 else radius) * cosine
