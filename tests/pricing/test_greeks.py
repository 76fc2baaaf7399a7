"""`hedge_ratio` and `gamma`, from the same solution as the price of `pde`."""

import math

import numpy as np
import pytest

import pdifmp
from pdifmp_tasks.parameters import STYLES
from tests.helpers.support import effort, sweep
from tests.independent import quantlib
from tests.independent.references import black_scholes, wide_rows
from tests.pricing.test_pde import contract, solve


@pytest.mark.parametrize("seed", range(0, 40, 2))
def test_one_date_gives_those_of_black_scholes(seed):
    terms = contract(seed)
    r, known = solve(**terms, lambda0=0, n_exercise=1, convention="paper"), black_scholes(**terms)
    peak = 0.4 / (terms["s0"] * terms["sigma"] * math.sqrt(terms["maturity"]))
    assert r.hedge_ratio == pytest.approx(known["delta"], rel=1e-4, abs=1e-4)
    assert r.gamma == pytest.approx(known["gamma"], rel=0.01, abs=1e-4 * peak)


def test_the_wide_table():
    for arguments, row in wide_rows()[:: effort(2, 14)]:
        r = solve(**arguments)
        assert r.hedge_ratio == pytest.approx(row["hedge_ratio"], abs=0.001)
        assert r.gamma == pytest.approx(row["gamma"], rel=0.02)


def test_american_ones_against_quantlib():
    for number in range(effort(40, 10)):
        terms = quantlib.random_contract(number)
        h = 0.02 * terms["s0"] * min(terms["sigma"] * math.sqrt(terms["maturity"]), 0.2)
        low, mid, high = (quantlib.american(**terms | {"s0": terms["s0"] + d}) for d in (-h, 0, h))
        r = solve(**terms, lambda0=0, exercise="american")
        assert r.hedge_ratio == pytest.approx((high - low) / (2 * h), abs=0.001), number
        assert r.gamma == pytest.approx((high - 2 * mid + low) / h**2, rel=0.02, abs=1e-4), number


@pytest.mark.parametrize("exercise", STYLES)
def test_they_hold_the_reference_price_fixed(exercise):
    model = {"lambda0": 5, "exercise": exercise}
    r = solve(**model)
    low, mid, high = (solve(**model, s0=s0, delta=36).price for s0 in (35.7, 36, 36.3))
    assert r.hedge_ratio == pytest.approx((high - low) / 0.6, abs=0.001)
    assert r.gamma == pytest.approx((high - 2 * mid + low) / 0.09, rel=0.03)
    moving = (solve(**model, s0=36.3).price - solve(**model, s0=35.7).price) / 0.6
    assert moving - r.hedge_ratio > 0.03


@pytest.mark.parametrize(
    "arguments", [{"s0": 20}, {"s0": 20, "exercise": "american"}, {"maturity": 0}], ids=str
)
def test_those_of_the_payoff_where_it_is_taken_at_once(arguments):
    r = solve(**arguments)
    assert (r.hedge_ratio, r.gamma) == (-1, 0)


def test_gamma_is_not_given_where_it_would_be_rounding():
    r = solve(sigma=0, rate=-0.02, lambda0=0)
    assert r.hedge_ratio == pytest.approx(-1, abs=1e-4)
    assert math.isnan(r.gamma)


def test_a_sweep_has_them_for_pde_alone(run):
    ds = run(sweep(method=["ls", "pde"], s0=[36, 44], lambda0=0))
    assert ds.gamma.sel({"method": "pde", "s0": 44}) == solve(s0=44, lambda0=0).gamma
    assert np.isnan(ds.hedge_ratio.sel({"method": "ls"})).all()
    assert math.isnan(pdifmp.price(paths=100).gamma)
