import math
from dataclasses import replace

import pytest

import pdifmp
from pdifmp_tasks.methods import METHODS, REGRESSED
from pdifmp_tasks.parameters import CONVENTIONS
from tests.independent.references import black_scholes

AMERICAN = ["ls", "ls_pdifmp", "pde"]


def assert_agrees_with_pde(**arguments):
    simulated, solved = pdifmp.price(**arguments), pdifmp.price(**arguments, method="pde")
    noise = 4 * simulated.stderr + solved.stderr + 1e-5  # paths are in single precision
    assert -noise <= solved.price - simulated.price <= noise + simulated.shortfall


@pytest.mark.parametrize("method", AMERICAN)
@pytest.mark.parametrize(
    "contract",
    [
        {"s0": 20},
        {"option": "call", "s0": 100, "strike": 80, "rate": -0.05, "sigma": 0.03, "maturity": 3},
    ],
)
def test_exercise_at_once_is_a_floor(method, contract):
    r = pdifmp.price(method=method, **contract)
    assert r.price == 20
    if method != "pde":
        assert (r.stderr, r.early_exercise_probability, r.mean_exercise_time) == (0, 1, 0)
    assert pdifmp.price(method=method, convention="paper", **contract).price < 20


def test_pdifmp_cannot_exercise_at_once():
    assert pdifmp.price(method="pdifmp", s0=32, lambda0=0.4).price < 8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate", [0, 0.06])
def test_a_call_without_dividend_is_european(method, rate):
    r = pdifmp.price(method=method, option="call", rate=rate, lambda0=0)
    assert abs(r.price - black_scholes("call", rate=rate)["price"]) <= 4 * r.stderr + 1e-9
    if method in REGRESSED:
        assert r.early_exercise_probability == 0
    else:
        assert math.isnan(r.early_exercise_probability)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_maturity_zero(method, convention):
    r = pdifmp.price(method=method, convention=convention, maturity=0)
    assert (r.price, r.stderr, r.status) == (4, 0, "done")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("sigma", [0, 0.001])
def test_almost_no_volatility(method, convention, sigma):
    """At a negative rate a put is held to maturity, whose payoff is all but certain."""
    r = pdifmp.price(method=method, convention=convention, sigma=sigma, rate=-0.02, lambda0=0)
    assert abs(r.price - (40 * math.exp(0.02) - 36)) <= 4 * r.stderr + 1e-5


@pytest.mark.parametrize(
    "arguments",
    [
        {"b": 0},
        {"b": 0, "alpha": 0},
        {"lambda0": 1000, "paths": 20_000},
        {"sigma": 0.001, "s0": 40, "rate": 0},
        {"n_exercise": 500},
        {"maturity": 1e-6, "s0": 40},
        {"sigma": 1, "maturity": 3, "eta": 0.1, "alpha": 0},
        {"rate": -0.02, "dividend": -0.06, "maturity": 5, "lambda0": 0},  # two boundaries
        {"strike": 0.01, "option": "call"},
        {"alpha": 0.05, "lambda0": 5, "eta": 1},  # some paths run away
    ],
    ids=str,
)
def test_extremes_agree_with_finite_differences(arguments):
    assert_agrees_with_pde(**arguments)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "arguments",
    [{"maturity": 5e-324}, {"option": "call", "s0": 44, "alpha": 1e-320, "maturity": 1e-6}],
)
def test_the_smallest_numbers(method, arguments):
    assert pdifmp.price(method=method, paths=1000, **arguments).price == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_no_jumps_is_ls(convention):
    plain = pdifmp.price(method="ls", convention=convention)
    none = pdifmp.price(method="ls_pdifmp", lambda0=0, eta=0, convention=convention)
    assert replace(none, runtime_s=0) == replace(plain, runtime_s=0)
    nearly = pdifmp.price(method="ls_pdifmp", lambda0=1e-9, convention=convention)
    assert abs(nearly.price - plain.price) < 4 * math.hypot(nearly.stderr, plain.stderr)


@pytest.mark.parametrize("method", AMERICAN)
def test_one_exercise_date_is_european(method):
    r = pdifmp.price(method=method, n_exercise=1, s0=40, lambda0=0)
    assert abs(r.price - black_scholes(s0=40)["price"]) <= 4 * r.stderr + 1e-9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("s0", [78, 400])
def test_few_paths_in_the_money_or_none(method, convention, s0):
    r = pdifmp.price(method=method, convention=convention, s0=s0, alpha=0, paths=4000)
    assert r.status == "done"
    assert 0 <= r.price <= (0.01 if s0 == 78 else 1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("strike", [0.01, 100_000])
def test_prices_scale_with_the_currency(method, convention, strike):
    def in_strikes(factor):
        model = {
            "s0": 36 * factor,
            "strike": 40 * factor,
            "alpha": 0.01 / factor,
            "eta": 0.1 / factor,
        }
        r = pdifmp.price(method=method, convention=convention, paths=10_000, **model)
        return r.price / factor, r.stderr / factor

    (scaled, _), (usual, error) = in_strikes(strike / 40), in_strikes(1)
    assert abs(scaled - usual) <= 0.1 * error


@pytest.mark.parametrize("method", AMERICAN)
def test_strikes_far_from_the_price(method):
    assert pdifmp.price(method=method, strike=100_000).price == 100_000 - 36
    assert pdifmp.price(method=method, strike=0.01).price < 1e-12


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("paths", [2, 3, 1025, 8193])
def test_any_number_of_paths(convention, paths):
    r = pdifmp.price(convention=convention, paths=paths, s0=38)
    assert r.n_paths == (paths if convention == "paper" else max(paths + paths % 2, 4))
    assert math.isfinite(r.price + r.stderr)


@pytest.mark.parametrize("method", ["european", "ls_pdifmp", "pde", "pdifmp"])
@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("eta", [0, 1])
def test_a_call_on_runaway_paths_has_diverged(method, convention, eta):
    with pytest.warns(UserWarning, match="diverged: the price runs away"):
        r = pdifmp.price(
            method=method, convention=convention, option="call", alpha=0.05, lambda0=5, eta=eta
        )
    assert r.status == "diverged"
    assert math.isnan(r.price)


def test_a_put_ignores_runaway_paths_and_reports_them():
    r = pdifmp.price(alpha=0.5, lambda0=5, eta=1, paths=20_000)
    assert r.status == "done"
    assert 4 < r.price < 40
    assert 0.3 < r.share_runaway <= r.share_above_3s0


def test_a_path_that_would_jump_without_end_fails_the_cell():
    with pytest.raises(pdifmp.PdifmpError, match="thinning candidates; lower eta"):
        pdifmp.price(method="european", alpha=0, sigma=2, eta=200, maturity=4, paths=100)
