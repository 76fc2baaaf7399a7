"""How one price stands against an independent value."""

import math
import warnings
from typing import NamedTuple

import pdifmp

SMALL = 1e-3
"""Of the larger of S0 and the strike. The interval of a smaller value is measured against this."""


class Reference(NamedTuple):
    value: float
    error: float  # a bound; or, if it was sampled, a standard error
    source: str
    sampled: bool = False

    @classmethod
    def of(cls, result, source):
        return cls(result.price, result.stderr, source) if has_price(result) else None


class Comparison(NamedTuple):
    row: str  # of the audit's table
    call: str
    found: str  # in words
    outside: float = math.nan  # errors by which the value misses the interval; NaN if unchecked
    width: float = math.nan  # of the interval, as a share of the value
    priced: bool = True
    flagged: bool = False


def price(arguments):
    """The result, or the text of a refusal. Warnings about doubtful input are not results."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            return pdifmp.price(**arguments)
        except pdifmp.PdifmpError as refusal:
            return str(refusal)


def has_price(result):
    return not isinstance(result, str) and not math.isnan(result.price)


def call_of(arguments):
    return f"pdifmp.price({', '.join(f'{name}={value!r}' for name, value in arguments.items())})"


def errors_outside(result, reference):
    """The interval runs from price - 3 stderr to price + 3 stderr + shortfall, and is widened by the
    reference's own error. The distance from it is counted in the errors of both.
    """
    both = math.hypot(result.stderr, reference.error)
    slack = 3 * both if reference.sampled else 3 * result.stderr + reference.error
    beyond = max(result.price - reference.value, reference.value - result.price - result.shortfall)
    return max(beyond - slack, 0) / max(both, 1e-300)


def compare(row, arguments, result, reference):
    """`reference` is None where there is no independent value."""
    call = call_of(arguments)
    if not has_price(result):
        why = result if isinstance(result, str) else f"{result.status}: {result.message}"
        return Comparison(row, call, why, priced=False)
    found = f"{result.price:.8g} ± {result.stderr:.2g}, shortfall {result.shortfall:.2g}"
    value, outside = result.price, math.nan
    if reference:
        found += f"; {reference.source} gives {reference.value:.8g} ± {reference.error:.2g}"
        value, outside = reference.value, errors_outside(result, reference)
    least = SMALL * max(arguments["s0"], arguments["strike"])
    width = (6 * result.stderr + result.shortfall) / max(value, least)
    return Comparison(row, call, found, outside, width, flagged=bool(result.message))
