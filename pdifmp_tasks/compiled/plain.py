"""Importing this lets kernels call our plain Python formulas, and the methods of any jump model."""

import math

from pdifmp_tasks import elementwise
from pdifmp_tasks.black import expected_payoff
from pdifmp_tasks.compiled import random, vectormath
from pdifmp_tasks.compiled.jit import inline_method, inline_too
from pdifmp_tasks.jumps.interface import COMPILED, JumpModel

__all__ = ["JumpModel", "expected_payoff"]

inline_too(elementwise.larger, instead=lambda a, b: vectormath.larger(a, b))
inline_too(elementwise.exp, instead=lambda x: vectormath.exp64(x))
inline_too(elementwise.log, instead=lambda x: math.log(x))
inline_too(elementwise.normal_cdf, instead=lambda x: vectormath.normal_cdf64(x))
inline_too(elementwise.laplace_quantile, instead=lambda u: random.laplace_quantile(u))
inline_too(expected_payoff)
for _name in COMPILED:
    inline_method(getattr(JumpModel, _name))
