"""Seeded random contracts and models, and how a simulated price stands against the value."""

import math
import warnings
from typing import NamedTuple

import numpy as np

import pdifmp
from tests.references import wide_rows


def random_contract(number):
    """Odd ones are 1.5 to 3.5 standard deviations out of the money, even ones within 1.5 of it."""
    rng = np.random.default_rng([2026, number])

    def across(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def sometimes(chance, value):
        return value if rng.random() < chance else 0.0

    option, s0 = str(rng.choice(["call", "put"])), across(1, 5000)
    maturity, sigma = across(0.05, 8), across(0.1, 0.6)
    distance = rng.uniform(1.5, 3.5) if number % 2 else rng.uniform(-1.5, 1.5)
    away = (1 if option == "call" else -1) * distance * sigma * math.sqrt(maturity)
    # Feedback is kept weak enough that few calls run away.
    feedback = (
        rng.uniform(-0.8, 0) if rng.random() < 0.7 else rng.uniform(0, 0.25 / max(maturity, 1))
    )
    jumps = rng.random() < 0.85
    return {
        "option": option,
        "s0": s0,
        "strike": s0 * math.exp(away),
        "maturity": maturity,
        "sigma": sigma,
        "rate": rng.uniform(-0.02, 0.11),
        "dividend": sometimes(0.55, rng.uniform(0, 0.08)),
        "n_exercise": int(rng.choice([4, 12, 50, 252, 1000], p=[0.15, 0.2, 0.45, 0.16, 0.04])),
        "lambda0": across(0.2, 40) if jumps else 0.0,
        "eta": sometimes(0.5, across(0.2, 15) / s0) if jumps else 0.0,
        "alpha": feedback / s0,
        "b": across(0.005, min(0.15, 0.4 / maturity)),
        "beta": sometimes(0.4, rng.uniform(0, 0.15) * s0),
        "delta": str(rng.choice(["s0", "strike"])),
    }


class Standing(NamedTuple):
    """Errors are the price's standard errors."""

    outside: float  # by how many the value misses price - 3 stderr to price + 3 stderr + shortfall
    wide: bool  # whether shortfall exceeds both two errors and 0.001 at a strike of 40
    held: bool  # whether the rule did over three errors worse than holding, and was set aside
    score: float  # price less value, in errors
    shortfall: float  # in errors
    stderr: float  # as a share of the value


def standing(arguments, value, allowance, **settings):
    """`allowance` is the value's own error. None if the simulation gives no price."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        r = pdifmp.price(**arguments, **settings)
    if math.isnan(r.price):
        return None
    error, strike = max(r.stderr, 1e-300), arguments["strike"]
    beyond = max(r.price - value, value - r.price - r.shortfall) - allowance
    return Standing(
        max(beyond / error - 3, 0),
        r.shortfall > max(2 * r.stderr, 0.001 * strike / 40),
        r.premium < -3 * r.premium_stderr or r.premium == 0 < r.premium_stderr - 1e-9 * strike,
        (r.price - value) / math.hypot(error, allowance),
        r.shortfall / math.hypot(error, allowance),
        r.stderr / max(value, 1e-300),
    )


def against_the_wide_table(every=1, exercise="bermudan"):
    rows = wide_rows()[::every]
    return [standing(a, row[exercise], row["error"], exercise=exercise) for a, row in rows]


def against_pde(numbers, exercise="bermudan", **settings):
    """Each contract has a seed of its own. None stands for one that either method leaves unpriced."""
    found = []
    for number in numbers:
        arguments = random_contract(number) | {"exercise": exercise}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            solved = pdifmp.price(**arguments, method="pde")
        if math.isnan(solved.price):
            found.append(None)
        else:
            found.append(standing(arguments, solved.price, solved.stderr, seed=number, **settings))
    return found
