"""Functions for formulas that serve both NumPy and the kernels, which have a form of each that
vectorises. A jump model may use NumPy's own instead, and is then only slower.

Libraries are imported on first use, since `pdifmp --help` reads the jump model's parameters.
"""

from importlib import import_module
from typing import Any


def larger(a: Any, b: Any) -> Any:
    return import_module("numpy").maximum(a, b)


def exp(x: Any) -> Any:
    return import_module("numpy").exp(x)


def log(x: Any) -> Any:
    return import_module("numpy").log(x)


def normal_cdf(x: Any) -> Any:
    return import_module("scipy.special").ndtr(x)


def laplace_quantile(u: Any) -> Any:
    """Of the law with the density exp(-|z|) / 2."""
    np = import_module("numpy")
    return np.sign(0.5 - u) * np.log(2 * np.minimum(u, 1 - u))
