"""The plain solver's error covers the true value, and is small."""

import math

import pytest

from tests.independent.plain_solver import solve
from tests.independent.references import black_scholes, wide_rows

pytestmark = pytest.mark.filterwarnings("error")

STYLES = ("european", "bermudan", "american", "jumps")
CONTRACT = {"option": "put", "s0": 36, "strike": 40, "maturity": 1, "rate": 0.06, "sigma": 0.2}
NO_JUMPS = {"lambda0": 0, "eta": 0, "alpha": 0, "delta": 36, "beta": 0, "b": 0}


def solved(**changes):
    model = CONTRACT | NO_JUMPS | {"exercise": "european", "n_exercise": 50} | changes
    return solve(**{"mu0": model["rate"]} | model)


@pytest.mark.parametrize(("row", "exercise"), list(zip(range(0, 60, 5), STYLES * 3, strict=True)))
def test_the_wide_table(row, exercise):
    model, reference = wide_rows()[row]
    value, error = solve(**model | {"delta": model[model["delta"]]}, exercise=exercise)
    assert abs(value - reference[exercise]) <= error + reference["error"]
    assert error < 1.2e-4 * model["strike"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"option": "call", "rate": -0.02},
        {"s0": 40, "maturity": 0.0005},
        {"s0": 0.01, "strike": 0.004},
        {"option": "call", "sigma": 1, "maturity": 20},
        {"sigma": 2, "maturity": 30, "rate": 0.01},
    ],
    ids=str,
)
def test_black_scholes(changes):
    value, error = solved(**changes)
    contract = CONTRACT | changes
    assert abs(value - black_scholes(**contract)["price"]) <= error < 2e-4 * contract["strike"]


def test_without_volatility_the_error_covers_a_path_that_ends_on_the_strike():
    value, error = solved(sigma=0, s0=40 * math.exp(-0.06))
    assert value <= error < 0.04


def test_fast_jumps_under_strong_feedback_pull_the_price_to_delta():
    # With jumps this fast S nearly solves dS = (mu0 + alpha (S - delta)) S dt, the logistic
    # equation. The drift lags by about 1 / lambda0, which moves the value by less than 0.01.
    value, error = solved(sigma=0, rate=0, lambda0=500, alpha=-5 / 36, delta=30)
    final = 30 / (1 + (30 / 36 - 1) * math.exp(-5 / 36 * 30))
    assert abs(value - (40 - final)) <= error + 0.01
    assert error < 0.01


def test_a_bermudan_value_is_floored_at_the_payoff():
    assert solved(s0=20, exercise="bermudan", n_exercise=4)[0] == 20


@pytest.mark.parametrize(
    "changes",
    [
        {"option": "call", "lambda0": 5, "alpha": 0.1},
        {"option": "call", "lambda0": 1, "b": 1.5},
        {"option": "call", "sigma": 10, "maturity": 100},
        {"lambda0": 1e6, "b": 0.1},
    ],
    ids=str,
)
def test_a_model_that_the_grid_cannot_hold_has_an_infinite_error(changes):
    assert solved(**changes)[1] == math.inf
