"""Functions for formulas that serve both NumPy and the kernels, which have a form of each that
vectorises. A jump model may use NumPy's own instead, and is then only slower.
"""

from typing import Any

import numpy as np


def larger(a: Any, b: Any) -> Any:
    return np.maximum(a, b)


def exp(x: Any) -> Any:
    return np.exp(x)


def normal_cdf(x: Any) -> Any:
    from scipy.special import ndtr  # It is slow to import, and seldom needed.

    return ndtr(x)


def laplace_quantile(u: Any) -> Any:
    """Of the law with the density exp(-|z|) / 2."""
    return np.sign(0.5 - u) * np.log(2 * np.minimum(u, 1 - u))
