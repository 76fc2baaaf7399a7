"""exp, log, sine and the normal distribution, without branches or calls so that loops vectorise.

Each is accurate to a few units in the last place of its type, except where it says otherwise.
"""

import math

import numpy as np
from numpy import float32 as f32

from pdifmp_tasks.compiled.jit import Real, inline
from pdifmp_tasks.compiled.llvm.intrinsics import (
    bits32,
    bits64,
    from_bits32,
    from_bits64,
    polynomial,
)
from pdifmp_tasks.compiled.llvm.simd import fma

LN2 = math.log(2.0)
_LN2_HIGH = 355 / 512  # few enough bits that multiples of it are exact
_LN2_LOW = -2.1219444005469058277e-4


_EXP32 = tuple(f32(1 / math.factorial(n)) for n in range(8))
_EXP64 = tuple(1 / math.factorial(n) for n in range(13))
_ATANH = tuple(f32(2 / (2 * n + 1)) for n in range(5))
_SIN = tuple(f32((-1) ** n / math.factorial(2 * n + 1)) for n in range(6))
_COS = tuple(f32((-1) ** n / math.factorial(2 * n)) for n in range(7))
# Abramowitz and Stegun, formula 26.2.17.
_MILLS32 = tuple(f32(c) for c in (0.31938153, -0.356563782, 1.781477937, -1.821255978, 1.330274429))
# Hart (1968), approximation 5666.
_MILLS64_TOP = (
    220.206867912376, 221.213596169931, 112.079291497871, 33.912866078383,
    6.37396220353165, 0.700383064443688, 0.0352624965998911,
)  # fmt: skip
_MILLS64_BOTTOM = (
    440.413735824752, 793.826512519948, 637.333633378831, 296.564248779674,
    86.7807322029461, 16.064177579207, 1.75566716318264, 0.0883883476483184,
)  # fmt: skip


@inline
def larger(a: Real, b: Real) -> Real:
    """One instruction, where `max` needs several to handle NaN. Gives b if either is NaN."""
    return a if a > b else b


@inline
def smaller(a: Real, b: Real) -> Real:
    return a if a < b else b


@inline
def pick(condition: Real, a: Real, b: Real) -> Real:
    """`a if condition else b` with both read first: a choice of address would not vectorise."""
    return a if condition else b


@inline
def clip(x: Real, low: Real, high: Real) -> Real:
    return smaller(larger(x, low), high)


@inline
def exp32(x: Real) -> Real:
    """Saturates at exp(-60) and exp(60), far from overflow and from slow subnormal numbers."""
    x = clip(x, f32(-60), f32(60))
    # Adding 1.5 * 2^23 rounds x / ln 2 to an integer, and leaves it in the low bits.
    shifted = fma(x, f32(1 / LN2), f32(1.5 * 2**23))
    n = shifted - f32(1.5 * 2**23)
    rest = fma(n, f32(-_LN2_LOW), fma(n, f32(-_LN2_HIGH), x))
    return from_bits32(np.int32(bits32(polynomial(rest, _EXP32)) + (bits32(shifted) << 23)))


@inline
def exp64(x: Real) -> Real:
    """Saturates at exp(-300) and exp(300), so that its square is finite too."""
    x = clip(x, -300.0, 300.0)
    shifted = fma(x, 1 / LN2, 1.5 * 2**52)
    n = shifted - 1.5 * 2**52
    rest = fma(n, -_LN2_LOW, fma(n, -_LN2_HIGH, x))
    return from_bits64(bits64(polynomial(rest, _EXP64)) + (bits64(shifted) << 52))


@inline
def log32(x: Real) -> Real:
    """For positive x = m 2^n with m between sqrt(1/2) and sqrt(2): log m = 2 atanh((m-1)/(m+1))."""
    n = np.int32(bits32(x) - 0x3F3504F3) >> 23
    m = from_bits32(np.int32(bits32(x) - (n << 23)))
    ratio = (m - f32(1)) / (m + f32(1))
    return f32(np.int32(n)) * f32(LN2) + ratio * polynomial(ratio * ratio, _ATANH)


@inline
def sin_cos32(angle: Real) -> tuple[Real, Real]:
    """For angles within a quarter turn of zero, to an absolute 2e-7."""
    square = angle * angle
    return angle * polynomial(square, _SIN), polynomial(square, _COS)


@inline
def normal_density32(x: Real) -> Real:
    return exp32(f32(-0.5) * x * x) * f32(1 / math.sqrt(2 * math.pi))


@inline
def mills_ratio32(x: Real) -> Real:
    """The normal tail beyond |x| over the density at x; the tail is good to an absolute 3e-7."""
    t = f32(1) / (f32(1) + f32(0.2316419) * abs(x))
    return t * polynomial(t, _MILLS32)


@inline
def normal_cdf64(x: Real) -> Real:
    """Good to an absolute 1e-15."""
    z = smaller(abs(x), 40.0)
    tail = exp64(-0.5 * z * z) * polynomial(z, _MILLS64_TOP) / polynomial(z, _MILLS64_BOTTOM)
    return 1.0 - tail if x > 0 else tail
