"""Prices against independent values, at the default 100,000 paths."""

import math
from dataclasses import asdict

import numpy as np
import pytest

import pdifmp
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.monte_carlo import in_sample
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.summary import summarise
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.version import NUMERICS_VERSION
from tests.independent import twins
from tests.independent.references import REFERENCE_PATHS, reference_rows

DATED_ROWS = reference_rows("ls", "ls_pdifmp")
ROUNDING = 5e-6  # of the reference's five decimals


@pytest.mark.parametrize(("arguments", "expected"), DATED_ROWS)
def test_regression_methods(arguments, expected):
    r = pdifmp.price(**arguments)
    error = expected["error"] + ROUNDING
    assert (
        -4 * r.stderr - error <= expected["price"] - r.price <= 4 * r.stderr + r.shortfall + error
    )
    assert 0 < r.stderr <= (0.0003 if arguments["method"] == "ls" else 0.003)
    # Training stops at twice the foreseen error, which can be half as large again as the stated.
    assert r.shortfall <= 1.5 * max(2 * r.stderr, 1e-5 * 40)
    missed = expected["price"] - expected["european"] - r.premium
    assert abs(missed) <= 4 * r.premium_stderr + r.shortfall + 2 * error


@pytest.mark.parametrize(("arguments", "expected"), DATED_ROWS)
def test_pde(arguments, expected):
    r = pdifmp.price(**arguments | {"method": "pde"})
    assert abs(r.price - expected["price"]) <= r.stderr + expected["error"] + ROUNDING
    assert r.stderr < 0.0005
    european = r.price - r.premium
    assert abs(european - expected["european"]) <= r.premium_stderr + expected["error"] + ROUNDING


@pytest.mark.parametrize(("arguments", "expected"), DATED_ROWS)
@pytest.mark.parametrize("convention", ["exact", "paper"])
def test_european(arguments, expected, convention):
    r = pdifmp.price(**arguments | {"method": "european", "convention": convention})
    assert abs(r.price - expected["european"]) <= 4 * math.hypot(r.stderr, expected["error"])


@pytest.mark.parametrize(("arguments", "expected"), reference_rows("pdifmp"))
def test_pdifmp(arguments, expected):
    r = pdifmp.price(**arguments)
    assert abs(r.price - expected["price"]) <= 4 * math.hypot(r.stderr, expected["error"])
    their_error = math.sqrt(expected["mean_jumps"] / REFERENCE_PATHS)  # no less than Poisson's
    assert abs(r.mean_jumps - expected["mean_jumps"]) <= 4 * math.hypot(
        r.mean_jumps_stderr, their_error
    )


def regress(prices, **values):
    cell, settings = make_cell({"method": "ls", **values}), Settings(prices.shape[1], 0, "paper")
    in_strikes = np.ascontiguousarray(prices / cell.strike, dtype="f4")
    return summarise(cell, settings, in_sample.regression_moments(Contract.of(cell), in_strikes))


def test_the_worked_example_of_longstaff_and_schwartz():
    paths = [
        (1.09, 1.08, 1.34), (1.16, 1.26, 1.54), (1.22, 1.07, 1.03), (0.93, 0.97, 0.92),
        (1.11, 1.56, 1.52), (0.76, 0.77, 0.90), (0.92, 0.84, 1.01), (0.88, 1.22, 1.34),
    ]  # fmt: skip
    r = regress(np.array(paths).T, s0=1, strike=1.1, maturity=3, n_exercise=3)
    assert r["price"] == pytest.approx(0.1144, abs=5e-5)
    assert r["price"] - r["premium"] == pytest.approx(0.0564, abs=5e-5)
    # In the paper's stopping rule, four paths stop at time 1 and one at time 3.
    assert (r["early_exercise_probability"], r["mean_exercise_time"]) == (
        4 / 8,
        pytest.approx(7 / 5),
    )


@pytest.mark.parametrize("option", ["put", "call"])
def test_regression_in_sample_equals_its_twin_on_the_same_paths(option):
    model = twins.Model(option=option, mu0=0.01)
    prices = twins.gbm_paths(model, 5000, np.random.default_rng(0))
    cash, r = twins.longstaff_schwartz(model, prices), regress(prices, option=option, mu0=0.01)
    assert abs(r["price"] - cash.mean()) < 0.05 * r["stderr"]
    assert r["stderr"] == pytest.approx(cash.std(ddof=1) / math.sqrt(5000), rel=1e-3)


@pytest.mark.parametrize("inside", [0, 1, 2])
def test_regression_in_sample_with_almost_no_path_in_the_money(inside):
    """As many coefficients as paths fit exactly, so each path takes its better date."""
    prices = np.full((2, 10), 50.0)
    prices[:, :inside] = np.array([[30.0, 39.0], [35.0, 32.0]])[:, :inside]
    expected = sum([10 * math.exp(-0.03), 8 * math.exp(-0.06)][:inside]) / 10
    assert regress(prices, n_exercise=2)["price"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "convention"), [("ls", "paper"), ("ls_pdifmp", "paper"), ("pdifmp", "exact")]
)
@pytest.mark.parametrize("option", ["put", "call"])
def test_methods_agree_with_their_twins(method, convention, option):
    model = twins.Model(
        option=option, s0=39, lambda0=2, eta=0.4, alpha=-0.01, delta=41, beta=1, b=0.05
    )
    theirs = getattr(twins, method)(model, 50_000, np.random.default_rng(2))
    r = pdifmp.price(method=method, convention=convention, **asdict(model))
    assert abs(r.price - theirs.mean()) < 4 * math.hypot(r.stderr, theirs.std() / math.sqrt(50_000))


def test_the_exact_convention_agrees_with_its_twin_and_is_more_precise():
    model = twins.Model(lambda0=2, eta=0.1)
    theirs = twins.ls_pdifmp_exact(model, 50_000, np.random.default_rng(3), training=20_000)
    r, error = pdifmp.price(paths=50_000, **asdict(model)), theirs.std() / math.sqrt(50_000)
    assert abs(r.price - theirs.mean()) < 0.003 + 4 * math.hypot(r.stderr, error)
    assert r.stderr < error


@pytest.mark.parametrize("seed", range(12))
def test_simulation_and_finite_differences_agree_on_random_models(seed):
    pick = np.random.default_rng(seed).uniform
    model = {
        "option": ["put", "call"][seed % 2], "s0": pick(34, 46), "maturity": pick(0.2, 1.5),
        "rate": pick(-0.01, 0.1), "dividend": pick(0, 0.08), "sigma": pick(0.12, 0.4),
        "lambda0": pick(0, 6), "eta": pick(0, 0.5), "alpha": pick(-0.02, 0.005), "delta": pick(36, 44),
        "beta": pick(0, 3), "b": pick(0, 0.04), "n_exercise": int(pick(2, 80)),
    }  # fmt: skip
    simulated, solved = pdifmp.price(**model, seed=seed), pdifmp.price(**model, method="pde")
    noise = 4 * simulated.stderr + solved.stderr
    assert (
        -simulated.shortfall - noise <= simulated.price - solved.price <= noise
    )  # a fitted rule can only lose


def test_exercise_statistics_match_a_binomial_tree():
    steps, stride = 2000, 40
    up, growth = math.exp(0.2 / math.sqrt(steps)), math.exp(0.06 / steps)
    p = (growth - 1 / up) / (up - 1 / up)
    payoff = lambda n: np.maximum(40 - 36 * up ** np.arange(-n, n + 1, 2.0), 0)
    value, early, ever = payoff(steps), np.zeros(steps + 1), 1.0 * (payoff(steps) > 0)
    time = ever.copy()
    for n in range(steps - 1, -1, -1):
        value, early, ever, time = (
            p * v[1:] + (1 - p) * v[:-1] for v in (value / growth, early, ever, time)
        )
        if n and n % stride == 0:
            stop = payoff(n) > value
            value[stop], early[stop], ever[stop], time[stop] = payoff(n)[stop], 1, 1, n / steps
    r = pdifmp.price(method="ls")
    # The standard errors are about 0.001; the rest allows for the fitted and the tree's boundary.
    assert r.early_exercise_probability == pytest.approx(early[0], abs=0.008)
    assert r.mean_exercise_time == pytest.approx(time[0] / ever[0], abs=0.015)


# For each method: a put and a call under `exact`, and then both under `paper`.
PINNED = {
    4: {
        "ls": [4.477738, 1.1774815, 4.5037795, 1.1479691],
        "ls_pdifmp": [4.4339158, 1.1345683, 4.4587362, 1.1043299],
        "pdifmp": [4.6285045, 1.270369, 6.5998113, 1.6913893],
        "european": [3.9009258, 0.998314, 3.8848633, 1.043108],
        "pde": [4.435227977, 1.132009794, 4.435227977, 1.132009794],
    }
}


@pytest.mark.parametrize("method", PINNED[NUMERICS_VERSION])
def test_results_move_only_with_the_version_of_the_numerics(method):
    """Not a check of accuracy: if this fails on purpose, raise NUMERICS_VERSION and pin anew."""
    results = [
        pdifmp.price(method=method, convention=convention, eta=0.1, paths=10_000, **contract)
        for convention in ("exact", "paper")
        for contract in ({}, {"option": "call", "dividend": 0.08, "alpha": -0.01})
    ]
    for r, pinned in zip(results, PINNED[NUMERICS_VERSION][method], strict=True):
        # Other processors round differently, and a path near the boundary then stops elsewhere.
        assert abs(r.price - pinned) < (0.01 if method == "pde" else 0.1) * r.stderr


@pytest.mark.parametrize(("exercise", "pinned"), [("american", 4.4443707), ("jumps", 3.9913434)])
def test_so_do_those_of_the_other_styles(exercise, pinned):
    r = pdifmp.price(exercise=exercise, eta=0.1, paths=10_000)
    assert abs(r.price - pinned) < 0.3 * r.stderr
