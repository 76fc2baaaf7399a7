"""Selecting, joining and comparing results."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pdifmp
from pdifmp_sweeps import values
from tests.helpers.support import assert_kept, released_store, sweep
from tests.independent import quantlib
from tests.independent.references import black_scholes


def test_pricer_selects_a_method_by_keyword(demo, demo_store):
    for ds in (demo, xr.open_zarr(demo_store)):
        chosen = ds.price.sel(pricer="pdifmp", s0=36)
        assert chosen.equals(ds.price.sel({"method": "pdifmp", "s0": 36}))
        assert ds.sel(pricer=["ls", "pdifmp"]).method.values.tolist() == ["ls", "pdifmp"]
    assert demo.pdifmp.sel(pricer="LS").method == "ls"
    assert demo.pdifmp.sensitivity().total.sel(pricer="ls").method == "ls"
    assert "pricer" not in demo.pdifmp.compare("pdifmp").coords


@pytest.mark.filterwarnings("ignore:.*refresh")
def test_an_older_store_has_pricer_too():
    released_store("old.zarr")
    assert pdifmp.open("old.zarr").sel(pricer="pde").method == "pde"
    assert pdifmp.open(["old.zarr"]).sel(pricer="pde").method == "pde"


@pytest.mark.parametrize(
    ("name", "listed", "meant"),
    [
        ("rate", np.arange(-0.03, 0.031, 0.01), [n / 100 for n in range(-3, 4)]),
        ("lambda0", np.arange(0.3, -0.01, -0.1), [0, 0.1, 0.2, 0.3]),
        ("alpha", np.arange(-10, 10, 0.01), [n / 100 for n in range(-1000, 1000)]),
        ("eta", [1e-18, 1 / 3, 2e-15], [1e-18, 2e-15, 1 / 3]),
    ],
    ids=lambda value: str(value)[:8],
)
def test_a_list_has_the_values_that_were_meant(name, listed, meant):
    assert list(pdifmp.load_spec({"parameters": {name: listed}}).grid.values_of(name)) == meant


@pytest.mark.parametrize("with_zero", [False, True])
def test_a_store_that_has_rounding_for_0(run, monkeypatch, with_zero):
    rates = np.arange(-0.03, 0.031, 0.01)
    spec = sweep(method="pde", lambda0=0, rate=[*rates, *[0] * with_zero])
    with monkeypatch.context() as patch:  # as the first release wrote it
        patch.setattr(values, "snapped", lambda number, _=0, own=values.snapped: own(number, -1))
        patch.setattr("pdifmp_sweeps.extension.as_meant", list)
        assert 0 < abs(run(spec).rate[3 + with_zero]) < 1e-17
    before = pdifmp.open("out.zarr")
    after = run(spec)
    assert_kept(before, after)
    assert after.sizes["rate"] == 7 + with_zero
    slope = after.pdifmp.gradient("rate").slope.sel(rate=0)
    assert float(slope) == pytest.approx(
        float(after.price.sel(rate=0.01) - after.price.sel(rate=-0.01)) / 0.02
    )


def test_an_analysis_says_when_it_leaves_cells_out(demo, run):
    sampled = run({"sample": {"points": 16, "s0": [32, 48]}, "simulation": {"paths": 100}})
    with warnings.catch_warnings(action="error"):
        sampled.pdifmp.sensitivity(), demo.pdifmp.gradient("s0"), demo.pdifmp.runtime()
    sampled.price[:4] = demo.price[0, 1, 0, 0, 0, 0] = demo.runtime_s[0, 1, 0, 0, 0, 0] = np.nan
    for analyse, message in [
        (sampled.pdifmp.sensitivity, "only 42 of 48 cells"),
        (demo.pdifmp.sensitivity, "only 756 of 810 cells"),
        (lambda: demo.pdifmp.gradient("s0"), "only 809 of 810 cells"),
        (demo.pdifmp.runtime, "only 809 of 810 cells"),
    ]:
        with pytest.warns(UserWarning, match=message):
            analyse()


def test_books_of_different_shapes_join(run, invoke):
    folder = Path("books [2027]")
    one = [{"label": "a", "option": "call", "bid": 1}, {"label": "b", "option": "put", "bid": 2}]
    other = [{"label": "a", "s0": 36}, {"label": "c", "s0": 39}]
    for name, cases in (("one", one), ("other", other)):
        run(sweep(method="pde") | {"cases": cases}, folder / f"{name}.zarr")
    lazy = [
        xr.open_zarr(path).drop_vars("bid", errors="ignore") for path in sorted(folder.iterdir())
    ]
    stacked = xr.concat(lazy, "case", coords="different", compat="equals")
    assert stacked.option.values.tolist() == ["call", "put", "put", "put"]

    joined = pdifmp.open(f"{folder}/*.zarr")
    assert joined.price.notnull().values.tolist() == [[True, True, False], [True, False, True]]
    assert np.array_equal(joined.bid[0], [1, 2, np.nan], equal_nan=True)
    for command, rows in (("show", 4 + 1), ("export", 4 + 1)):
        out = invoke(command, f"{folder}/*.zarr")[1]
        assert len(out.split("\n\n")[-1].splitlines()) == rows
        assert "pending" not in out


def test_implied_volatility_gives_back_the_price(run):
    terms = {"s0": [36, 44], "option": ["call", "put"], "dividend": 0.03, "lambda0": 3}
    styles = ["american", "bermudan", "jumps"]
    ds = run(sweep(20_000, method=["european", "ls", "pde"], exercise=styles, **terms))
    found = ds.pdifmp.implied_volatility()
    sigma = found.implied_volatility
    plain = found.sel(pricer="ls", exercise=["american", "bermudan"])
    assert (abs(plain.implied_volatility - 0.2) < 4 * plain.stderr + plain.shortfall + 1e-6).all()
    for s0, option in ((36, "put"), (44, "put"), (44, "call")):
        price, at = (each.sel(s0=s0, option=option) for each in (ds.price, sigma))
        contract = {"s0": s0, "strike": 40, "maturity": 1, "rate": 0.06, "dividend": 0.03}
        for where in ({"pricer": "european", "exercise": "american"}, {"pricer": "pde", "exercise": "jumps"}):  # fmt: skip
            known = black_scholes(option, **contract, sigma=float(at.sel(where)))
            assert known["price"] == pytest.approx(float(price.sel(where)), abs=1e-4)
        where = {"pricer": "pde", "exercise": "american"}
        value = quantlib.american(option, **contract, sigma=float(at.sel(where)))
        assert value == pytest.approx(float(price.sel(where)), abs=4e-4)
    one = {"s0": 44, "option": "put", "pricer": "european", "exercise": "jumps"}
    ends = [
        black_scholes("put", s0=44, dividend=0.03, sigma=float(sigma.sel(one)) + h)
        for h in (0, 1e-5)
    ]
    vega = (ends[1]["price"] - ends[0]["price"]) / 1e-5
    assert found.stderr.sel(one) == pytest.approx(float(ds.stderr.sel(one)) / vega, rel=0.02)


def test_no_volatility_fits_an_option_that_is_exercised_at_once(run):
    ds = run(sweep(method="pde", s0=[25, 40], maturity=[0, 1]))
    with pytest.warns(UserWarning, match="only 1 of 4 cells"):
        found = ds.pdifmp.implied_volatility().implied_volatility
    assert found.notnull().values.tolist() == [[False, False], [False, True]]


def test_the_quotes_of_joined_runs_are_inverted_with_each_days_terms(run):
    days = {"1": {"a": (36, 5.0), "b": (38, 4.0)}, "2": {"b": (39, 3.5), "c": (41, 2.0)}}
    terms = {"option": "put", "strike": 40, "maturity": 1, "sigma": 0.2, "rate": 0.06}
    for day, book in days.items():
        cases = [{"label": label, "s0": s0, "bid": bid} for label, (s0, bid) in book.items()]
        run(
            sweep(100, method="european", lambda0=[0, 1], **terms) | {"cases": cases}, f"{day}.zarr"
        )
    sigma = pdifmp.open("*.zarr").pdifmp.implied_volatility("bid").implied_volatility
    assert sigma.dims == ("run", "case")
    assert sigma.count() == 4
    for day, book in days.items():
        for label, (s0, bid) in book.items():
            at = float(sigma.sel(run=day, case=label))
            assert black_scholes("put", s0=s0, sigma=at)["price"] == pytest.approx(bid)
