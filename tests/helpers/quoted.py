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


def days_of(contract):
    """The option's life and its ex-dates, in days."""
    days, first, interval = (
        round(365 * contract.get(name, 0)) for name in ("maturity", "ex_dividend", "dividend_interval")
    )  # fmt: skip
    return days, list(range(first, days + 1, interval)) if "cash_dividend" in contract else []


def precise_price(contract, grid=(500, 1000)):
    """With dividends, QuantLib's error is of first order in the time step, and is extrapolated."""
    terms = {name: contract[name] for name in ("option", "s0", "strike", "maturity", "sigma", "rate")}  # fmt: skip
    days, ex_days = days_of(contract)
    if not ex_days:
        return quantlib.american(**terms, dividend=contract["dividend"])
    terms |= {"mu0": contract["rate"] - contract["dividend"], "days": days, "ex_days": ex_days}
    terms |= {name: contract[name] for name in ("cash_dividend", "exercise")}
    steps, nodes = grid
    coarse, fine = (
        quantlib.with_dividends(**terms, n_exercise=contract.get("n_exercise", 1), grid=(n, nodes))
        for n in (steps, 2 * steps)
    )
    return 2 * fine - coarse if contract["exercise"] == "american" else fine
