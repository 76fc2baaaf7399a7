"""Books of quotes that no run has priced, and listed options for them with QuantLib's prices."""

import math

import numpy as np
import xarray as xr

from pdifmp_tasks.parameters import PARAMETERS
from tests.independent import quantlib

QUARTER = 91  # days


def book(contracts, **quotes):
    """A dataset with a case for each contract. Its sigma is the default, whatever theirs is."""
    coords = {name: parameter.default for name, parameter in PARAMETERS.items()}
    for name in {name for contract in contracts for name in contract} - {"sigma"}:
        coords[name] = "case", [contract.get(name, coords[name]) for contract in contracts]
    return xr.Dataset(coords=coords | {name: ("case", each) for name, each in quotes.items()})


def listed(number, cash):
    """An American option of a week to two years on a stock at 100, which pays a yield or `cash`."""
    rng = np.random.default_rng([22, number])
    days = round(math.exp(rng.uniform(math.log(7), math.log(730))))
    sigma = math.exp(rng.uniform(math.log(0.12), math.log(0.8)))
    contract = {
        "option": str(rng.choice(["put", "call"])),
        "exercise": "american",
        "s0": 100.0,
        "strike": 100 * math.exp(rng.uniform(-2, 2) * min(sigma * math.sqrt(days / 365), 0.3)),
        "maturity": days / 365,
        "sigma": sigma,
        "rate": rng.uniform(0.01, 0.06),
        "dividend": 0.0 if cash else rng.uniform(0, 0.04),
    }
    if cash:
        contract["cash_dividend"] = rng.uniform(0.2, 1.2)
        contract["ex_dividend"] = int(rng.integers(1, min(days, QUARTER))) / 365
        contract["dividend_interval"] = QUARTER / 365
    return contract


def precise_price(contract):
    if "cash_dividend" not in contract:
        return quantlib.american(**{n: value for n, value in contract.items() if n != "exercise"})
    held = quantlib.with_dividends({"n_exercise": 1} | contract, prices=1200, steps=400)
    payoff = (contract["s0"] - contract["strike"]) * (1 if contract["option"] == "call" else -1)
    return max(held, payoff) if contract["exercise"] == "american" else held
