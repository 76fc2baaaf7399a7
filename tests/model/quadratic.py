"""A second jump model, to show that the engines know nothing of the paper's but its declaration.

    jump rate   lambda0 (1 + 30 ((S - delta) / delta)^2) + eta max(0, |S - delta| - beta)
    at a jump   mu ~ Normal(mu0 + alpha (S - delta), b^2)

Its rate depends on the price, and on delta, even where eta and alpha are 0.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pdifmp_tasks.compiled.jit import inline_too
from pdifmp_tasks.compiled.random import normal
from pdifmp_tasks.elementwise import exp, larger, normal_cdf
from pdifmp_tasks.jumps.paper import PaperJumps


def normal_quantile(u):
    return ndtri(u)


inline_too(normal_quantile, instead=lambda u: normal(np.uint32(u * 2.0**32)))


class QuadraticJumps(NamedTuple):
    lambda0: float
    eta: float
    alpha: float
    delta: float
    beta: float
    b: float

    @staticmethod
    def parameters():
        declared = PaperJumps.parameters()
        return tuple(replace(p, bounds=(1e-6, 1e9)) if p.name == "delta" else p for p in declared)

    def matters(self):
        return {"beta": self.eta > 0}

    def jump_rate(self, s):
        off = s - self.delta
        rising = self.eta * larger(abs(off) - self.beta, 0.0)
        return self.lambda0 * (1 + 30 * (off / self.delta) ** 2) + rising

    def rate_bound(self, low, high):
        return larger(self.jump_rate(low), self.jump_rate(high))

    def new_drift(self, s, u):
        return self.mean_drift(s) + self.b * normal_quantile(u)

    def mean_drift(self, s):
        return self.alpha * (s - self.delta)

    def stop_loss(self, s, level):
        z = larger(-abs(level - self.mean_drift(s)) / larger(self.b, 1e-150), -20.0)
        return self.b * (exp(-0.5 * z * z) / math.sqrt(2 * math.pi) + z * normal_cdf(z))

    def drift_range(self, s, share):
        mean, reach = self.mean_drift(s), -self.b * ndtri(share / 2)
        return mean - reach, mean + reach
