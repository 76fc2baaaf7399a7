"""The books of tests/inputs, each held to the American prices of the contracts that it means."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import pdifmp
from tests.helpers.advice import followed, outcome, ways_out
from tests.helpers.support import REPOSITORY

INPUTS = REPOSITORY / "tests/inputs"

# The words of the messages, the way out that a user would take, and the prices after taking it.
EXPECTED = {
    "strike_vs_symbol": (["line 2 (put)", "'Strike' says 49", "symbol says 40"], 1, {1: 0.0200}),
    "expiry_day_early": (["line 2", "2027-04-15", "symbol says 2027-04-16"], 1, {0: 0.4380}),
    "trading_days": (["'Days To Exp'", "'Option Expiration'", "1 row merged"], 0, {0: 3.4819}),
    "ex_date": (["'ExDate'", "'DTE' says 105 days"], 1, {0: 3.4819}),
    "unknown_maturity": (["no column gives maturity", "'expiry_time'"], 0, {0: 2.5273, 1: 5.1993}),
    "unknown_kind": (["no column gives option", "'cp'"], 0, {0: 7.5911, 1: 1.7315}),
    "two_sheets": (["only the sheet 'calls'", "'puts'"], 0, {}),
    "headings": ([], None, {0: 5.5861}),
    "coin_symbols": ([], None, {}),
    "dash_in_unnamed": (["1 of 4 contracts left out"], None, {}),
    "high_iv_advice": (["sigma = 5.5", "line 2"], 0, {}),
    "same_day": (["line 4 (call)", "expiry_time"], 0, {0: 0.5410}),
    "inclusive_dte": (["'expirDate'", "'dte'", "both ends"], None, {0: 0.9546, 1: 0.7455}),
    "half_iv": (["line 3", "half of 'ask_iv'"], None, {1: 0.1205}),
    "orats_wide": (["'stkPx'", "'trade_date'", "'mid iv'"], 0, {0: 3.5950, 1: 2.9722, 2: 1.5722, 3: 5.9616}),
    "quote_sheet": (["3 of 10 contracts left out"], None, dict(enumerate([2.2505, 1.9029, 0.5353, 5.1956, 3.5950, 2.9722, 5.9616]))),
}  # fmt: skip
SIZES = {"two_sheets": 4, "dash_in_unnamed": 3, "unknown_kind": 2, "quote_sheet": 7}


def spec_of(name):
    spec = tomllib.loads((INPUTS / f"{name}.toml").read_text())
    shutil.copyfile(INPUTS / spec["cases"], spec["cases"])
    return spec


def priced(spec, case):
    cells = {name: np.broadcast_to(spec.grid.values_of(name), spec.grid.size)[case].item()
             for name in ("option", "s0", "strike", "maturity", "sigma")}  # fmt: skip
    return pdifmp.price(**cells, method="pde", exercise="american", rate=0.04, lambda0=0)


def test_every_file_is_tested():
    assert {path.stem for path in INPUTS.glob("*.toml")} == {*EXPECTED, "header_shifted"}


@pytest.mark.filterwarnings("ignore:sigma = 5.5")
@pytest.mark.parametrize("name", EXPECTED)
def test_one_round_of_advice_leads_to_the_right_prices(name):
    words, way, prices = EXPECTED[name]
    spec = spec_of(name)
    loaded, messages = outcome(spec)
    assert [word for word in words if word not in " ".join(messages)] == []
    assert bool(messages) == bool(words)
    if way is not None:
        for ways in filter(None, map(ways_out, messages)):
            spec = followed(spec, ways[way])
        loaded, messages = outcome(spec)
        assert messages == []
    assert loaded.grid.size == SIZES.get(name, loaded.grid.size)
    assert {n: priced(loaded, n).price for n in prices} == pytest.approx(prices, abs=3e-4)


def test_dates_prevail_over_trading_days_even_before_the_advice():
    assert pdifmp.load_spec(spec_of("trading_days")).grid.values_of("maturity") == (105 / 365,) * 2


def test_the_terms_of_a_coin_symbol():
    table = pdifmp.load_spec(spec_of("coin_symbols")).grid.axis("case").table
    assert (table["option"], table["strike"]) == (("call", "call", "put"), (49, 51, 49))
    assert table["maturity"] == (42 / 365, 42 / 365, 105 / 365)


def test_a_header_that_is_one_cell_short():
    spec = spec_of("header_shifted")
    loaded, (fault,) = outcome(spec)
    assert (loaded, "the header is one cell short at the left" in fault) == (None, True)
    Path(spec["cases"]).write_text("," + Path(spec["cases"]).read_text())
    assert pdifmp.load_spec(spec).grid.values_of("sigma") == (0.3, 0.33, 0.31, 0.32)


def test_no_unit_is_advised_that_the_other_rows_contradict():
    (warning,) = outcome(spec_of("high_iv_advice"))[1]
    assert ("0.055" in warning, "percent" in warning) == (False, False)


def test_the_greeks_of_a_contract_with_six_hours_left():
    r = priced(pdifmp.load_spec(spec_of("same_day") | {"expiry_time": "16:00"}), 0)
    assert (r.price, r.hedge_ratio, r.gamma) == pytest.approx((0.541, 0.476, 0.271), abs=6e-4)
