"""The volatility of a quote, against QuantLib and closed forms."""

import io
import math
import sys
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import pdifmp
from pdifmp.analysis import implied
from pdifmp.analysis.arbitrage import bounds
from pdifmp.display import meter
from pdifmp_tasks.cells import make_cell
from tests.helpers import quoted
from tests.independent import quantlib
from tests.independent.references import black_scholes

AMERICAN, ONE_DATE = {"exercise": "american"}, {"exercise": "bermudan", "n_exercise": 1}
EUROPEAN = ONE_DATE | {"method": "european"}
ONCE = {"dividend_interval": 1000}


def inverted(contracts, prices):
    """The volatilities and their errors. Any warning is an error."""
    with warnings.catch_warnings(action="error"):
        found = quoted.book(contracts, mid=prices).pdifmp.implied_volatility(of="mid")
    assert (found.shortfall == 0).all()
    return found.implied_volatility.values, found.stderr.values


def assert_recovered(contracts, prices, doubt):
    """Returns the stated errors. `doubt` allows for that of the prices, as a volatility."""
    sigma, stderr = inverted(contracts, prices)
    missed = np.abs(sigma - [contract["sigma"] for contract in contracts])
    np.testing.assert_array_less(missed, 0.0003)
    np.testing.assert_array_less(missed, 3 * stderr + doubt)
    return stderr


def european(option, **terms):
    return black_scholes(option, **terms)["price"]


def test_american_quotes_give_quantlibs_volatility():
    pairs = [(c, quantlib.american(**c)) for c in map(quantlib.random_contract, range(60))]
    held = [(c | AMERICAN, price) for c, price in pairs if price > make_cell(c).intrinsic + 0.001]
    assert len(held) > 50
    stderr = assert_recovered([c for c, _ in held], [price for _, price in held], 1e-6)
    assert stderr.max() < 0.0003


@pytest.mark.parametrize(
    ("style", "numbers"),
    [(AMERICAN, range(8)), (EUROPEAN, range(8, 11)), ({"exercise": "bermudan", "n_exercise": 7}, range(11, 14))],
    ids=["american", "european", "bermudan"],
)  # fmt: skip
def test_quotes_with_cash_dividends_give_quantlibs_volatility(style, numbers):
    contracts = [quoted.listed(number, cash=True) | style for number in numbers]
    for contract in contracts:  # Whole weeks put the Bermudan dates on days.
        contract["maturity"] = 7 * math.ceil(contract["maturity"] * 365 / 7) / 365
    assert_recovered(contracts, list(map(quoted.precise_price, contracts)), 3e-5)


def test_hours_to_decades_far_from_the_money_and_from_any_usual_volatility():
    """With these rates early exercise never pays, so that the grid has a closed form to meet."""
    contracts = [
        {"option": option, "rate": rate, "maturity": years, "sigma": sigma, "s0": 40 * math.exp(away * sigma * years**0.5 - rate * years)}
        for option, rate in (("call", 0.05), ("put", -0.02))
        for years, sigma in ((2 / 8760, 0.3), (2 / 8760, 8), (1, 0.01), (1, 3), (40, 0.05), (40, 0.4))
        for away in (-2, 0, 2)
    ]  # fmt: skip
    prices = [european(**contract) for contract in contracts]
    sigma, stderr = inverted([contract | AMERICAN for contract in contracts], prices)
    true = np.array([contract["sigma"] for contract in contracts])
    np.testing.assert_array_less(abs(sigma - true), 3 * stderr)
    np.testing.assert_array_less(abs(sigma - true), 0.0003 * np.maximum(true, 1))


def test_the_error_covers_a_quote_that_hardly_determines_a_volatility():
    """Far from the money, near the upper bound, and beside the exercise boundary."""
    calls = [{"option": "call", "s0": s0, "sigma": 0.2} for s0 in (14, 15, 16, 17, 70, 80, 90)]
    calls += [{"option": "call", "s0": 40, "sigma": sigma} for sigma in (7, 8, 9, 10, 11)]
    terms = {
        "option": "put",
        "strike": 40,
        "maturity": 1,
        "sigma": 0.2,
        "rate": 0.06,
        "dividend": 0,
    }
    puts = [terms | {"s0": s0} for s0 in (33.0, 33.1)]
    prices = [european(**call) for call in calls] + [quantlib.american(**put) for put in puts]
    contracts = [contract | AMERICAN for contract in calls + puts]
    with pytest.warns(UserWarning, match=r"NaN: \d+ without a definite volatility$"):
        found = quoted.book(contracts, mid=prices).pdifmp.implied_volatility("mid")
    missed = abs(found.implied_volatility - np.array([c["sigma"] for c in contracts]))
    assert missed.count() >= 7
    assert found.stderr.max() > 0.0003
    assert not (missed > 3 * found.stderr).any()


def test_a_dividend_above_the_price():
    """A call is then exercised tomorrow or never, and a put with it at maturity is a spread."""
    call = {"option": "call", "s0": 41, "sigma": 0.6}
    tomorrow = {"cash_dividend": 100, "ex_dividend": 1 / 365, "maturity": 0.1}
    assert_recovered([call | tomorrow | AMERICAN], [european(**call, maturity=1 / 365)], 0)

    def spread(sigma, cash):
        return european("put", sigma=sigma, strike=40 + cash) - european("put", sigma=sigma, strike=cash)  # fmt: skip

    put = {"option": "put", "ex_dividend": 1, **EUROPEAN}
    assert_recovered([put | {"cash_dividend": 10, "sigma": 0.5}], [spread(0.5, 10)], 0)
    assert brentq(lambda sigma: spread(sigma, 50) - spread(0.3, 50), 1, 10) > 1  # It fits too.
    book = quoted.book([put | {"cash_dividend": 50}] * 2, mid=[spread(0.3, 50), 25])
    with pytest.warns(UserWarning, match="1 outside the no-arbitrage bounds, 1 without a definite"):
        assert book.pdifmp.implied_volatility("mid").implied_volatility.isnull().all()


@pytest.mark.parametrize(
    ("contract", "least", "most"),
    [
        (AMERICAN, 4, 40),
        (ONE_DATE, 40 * math.exp(-0.06) - 36, 40 * math.exp(-0.06)),
        ({"n_exercise": 4}, 40 * math.exp(-0.015) - 36, 40 * math.exp(-0.015)),
        (AMERICAN | {"rate": -0.02}, 40 * math.exp(0.02) - 36, 40 * math.exp(0.02)),
        (AMERICAN | ONCE | {"cash_dividend": 2, "ex_dividend": 0.1}, 42 * math.exp(-0.006) - 36, 40),
        (AMERICAN | ONCE | {"option": "call", "s0": 50, "cash_dividend": 5, "ex_dividend": 0.5}, 50 - 40 * math.exp(-0.03), 50),
        (ONE_DATE | ONCE | {"option": "call", "s0": 50, "cash_dividend": 5, "ex_dividend": 1}, 50 - 45 * math.exp(-0.06), 50),
        (ONE_DATE | {"option": "call", "dividend": 0.1}, 0, 36 * math.exp(-0.1)),
        # The best time is when the price has grown to 80, which halves the share's value today.
        (AMERICAN | {"option": "call", "s0": 40, "rate": 0.1, "dividend": 0.05, "maturity": 30}, 10, 40),
    ],
)  # fmt: skip
def test_the_bounds_know_the_style_the_rates_and_the_dividends(contract, least, most):
    assert bounds(make_cell(contract)) == pytest.approx((least, most))


def test_one_warning_counts_the_quotes_that_give_nan():
    bids = [4.5, 3.99, 40.01, -1, math.inf, 4, 40, 0, math.nan, math.nan]
    with pytest.warns(UserWarning, match="only 1 of 7 values of bid") as caught:
        found = quoted.book([AMERICAN] * len(bids), bid=bids).pdifmp.implied_volatility("bid")
    (warning,) = caught
    assert str(warning.message).endswith(
        "4 outside the no-arbitrage bounds, 2 without a definite volatility; and 3 more missing"
    )
    assert warning.filename == __file__
    for values in found.values():
        assert values.notnull().values.tolist() == [True] + [False] * 9
    with warnings.catch_warnings(action="error"):
        none = quoted.book([AMERICAN], bid=[math.nan]).pdifmp.implied_volatility("bid")
    assert none.implied_volatility.isnull().all()


def test_a_quote_is_inverted_once_and_with_the_style_of_its_contract(monkeypatch):
    calls = []
    monkeypatch.setattr(implied, "invert", lambda *job, own=implied.invert: calls.append(job) or own(*job))  # fmt: skip
    ds = quoted.book([{"s0": 36}, {"s0": 37}], ask=[5, 4.5]).assign_coords(
        method=["european", "ls", "pde"], lambda0=[0, 1, 5], sigma=[0.1, 0.2],
        exercise=["american", "jumps"], n_exercise=[10, 50],
    )  # fmt: skip
    sigma = ds.pdifmp.implied_volatility("Ask").implied_volatility
    assert sigma.sizes == {"case": 2, "exercise": 2, "n_exercise": 2}
    assert len(calls) == 4
    early, late = sigma.isel(case=0, n_exercise=0).sel(exercise=["american", "jumps"]).values
    assert quantlib.american("put", 36, 40, 1, early, 0.06, 0) == pytest.approx(5, abs=1e-3)
    assert european("put", sigma=late) == pytest.approx(5, abs=1e-9)
    alone = ds.sel({"method": "european"}).pdifmp.implied_volatility("ask").implied_volatility
    assert (alone.isel(case=0) == late).all()

    both = ds.assign(quote=xr.concat([ds.ask - 0.1, ds.ask], "side").reset_coords(drop=True))
    assert both.pdifmp.implied_volatility("quote").implied_volatility.isel(side=1).equals(sigma)


@pytest.mark.parametrize(
    ("name", "fault"),
    [("bidd", "is unknown"), (3, "is unknown"), ("note", "does not hold prices"), ("strike", "does not hold prices")],
)  # fmt: skip
def test_a_wrong_name_gets_the_choices(name, fault):
    ds = quoted.book([AMERICAN], bid=[4.5], ask=[4.6], note=["stale"])
    with pytest.raises(pdifmp.PdifmpError, match=f"{fault}; the choices are: bid, ask$"):
        ds.pdifmp.implied_volatility(name)


def test_only_long_work_shows_its_progress(monkeypatch, capsys):
    book = quoted.book([EUROPEAN] * 4, ask=[4, 5, 6, 7])
    monkeypatch.setattr(meter, "_QUIET_SECONDS", 1000)
    book.pdifmp.implied_volatility("ask")
    monkeypatch.setattr(meter, "_QUIET_SECONDS", 0)
    book.pdifmp.implied_volatility("ask", progress=False)
    assert capsys.readouterr() == ("", "")
    book.pdifmp.implied_volatility("ask")
    lines = capsys.readouterr().err.splitlines()
    assert lines[0].startswith(" 25%  1/4 implied volatilities")
    assert lines[-1].startswith("100%  4/4 implied volatilities, took")


def test_ctrl_c_ends_the_work_and_gives_the_terminal_back(monkeypatch):
    def interrupted(cell, at_once, price, own=implied.invert):
        if price == 6:
            raise KeyboardInterrupt
        return own(cell, at_once, price)

    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(meter, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(implied, "invert", interrupted)
    with pytest.raises(KeyboardInterrupt):
        quoted.book([EUROPEAN] * 4, ask=[4, 5, 6, 7]).pdifmp.implied_volatility("ask")
    assert "2/4 implied volatilities" in terminal.getvalue()
    assert "\x1b[?25h" in terminal.getvalue()  # This shows the cursor again.
    assert sys.stderr is terminal
