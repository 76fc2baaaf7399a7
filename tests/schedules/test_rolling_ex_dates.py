"""Ex-dates in the stores of several days: resuming, joining, selecting and showing."""

from datetime import date, timedelta
from pathlib import Path

import pytest

import pdifmp
from pdifmp_flows.resuming import load_for_store
from pdifmp_sweeps.spec import load_on
from tests.helpers.made_up import begin

TODAY = date.today()
YESTERDAY, SOON, LATER = (TODAY + timedelta(days) for days in (-1, 10, 20))
NEW = "cash_dividend", "ex_dividend", "dividend_interval", "price_level"


def rolling(ex_dividend):
    parameters = {"cash_dividend": 0.5, "ex_dividend": ex_dividend, "strike": [40, 42]}
    return {"valuation_date": "today", "parameters": parameters}


@pytest.mark.parametrize("ex_dividend", [SOON, [SOON, LATER]])
def test_a_store_is_resumed_on_its_own_day_and_takes_no_other_days_dates(ex_dividend):
    spec = rolling(ex_dividend)
    begun = load_on(YESTERDAY, spec, None)
    begin(begun, "out.zarr", done=1)
    resumed = load_for_store(spec, None, "out.zarr", overwrite=False, refresh=False)
    assert (resumed.spec.grid, len(resumed.notes)) == (begun.grid, 1)
    begin(resumed.spec, "out.zarr", done=4)
    with pytest.raises(pdifmp.PdifmpError, match=f"results, use valuation_date={YESTERDAY}"):
        begin(load_for_store(spec, None, "out.zarr", False, False).spec, "out.zarr")


def test_a_contract_is_followed_while_its_ex_date_comes_and_goes():
    rows = "option,s0,strike,sigma,expiry,cash_dividend,ex_dividend\n"
    rows += "call,40,38,0.2,2027-06-18,0.5,2027-03-19\nput,40,42,0.2,2027-06-18,,\n"
    Path("book.csv").write_text(rows)
    for day in (18, 19, 22):
        spec = {"cases": "book.csv", "valuation_date": date(2027, 3, day)}
        begin(pdifmp.load_spec(spec), f"{day}.zarr", done=2)
    days = pdifmp.open("*.zarr")
    call = days.pdifmp.sel(option="call", strike=38, expiry="2027-06-18")
    assert (365 * call.ex_dividend).values.ravel() == pytest.approx([1, 0, -3])
    assert call.price.notnull().all()
    last = days.pdifmp.sel(run="22").pdifmp.sel(ex_dividend="2027-03-19")
    assert last.option.values.tolist() == ["call"]
    with pytest.raises(pdifmp.PdifmpError, match="select from one day's store"):
        days.pdifmp.sel(ex_dividend="2027-03-19")


def test_swept_dates_are_selected_as_dates(invoke):
    begin(pdifmp.load_spec(rolling([SOON, LATER])), "out.zarr", done=4)
    ds = pdifmp.open("out.zarr")
    assert ds.pdifmp.sel(ex_dividend=LATER).ex_dividend == 20 / 365
    assert ds.pdifmp.sel(ex_dividend=[SOON]).ex_dividend.values.tolist() == [10 / 365]
    assert ds.pdifmp.plot_lines("strike", ex_dividend=SOON).get_title() == "ex_dividend=0.0273973"
    code, _, err = invoke("show", "out.zarr", f"ex_dividend={TODAY}")
    assert (code, f"the store has {SOON}, {LATER}" in err) == (2, True)


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [({}, ()), ({"price_level": 40}, NEW[3:]), ({"cash_dividend": [0, 1]}, NEW[:3])],
)
def test_the_optional_parameters_are_shown_only_where_they_are_used(invoke, parameters, expected):
    begin(pdifmp.load_spec({"parameters": {"ex_dividend": 0} | parameters}), "out.zarr", done=2)
    for command in ("status", "show", "export"):
        code, out, _ = invoke(command, "out.zarr")
        assert (code, tuple(name for name in NEW if name in out)) == (0, expected)


def test_a_slope_along_the_price_level_passes_over_its_word():
    spec = {"parameters": {"price_level": [20, 40, 100, "delta"]}}
    begin(pdifmp.load_spec(spec), "out.zarr", done=4)
    slope = pdifmp.open("out.zarr").pdifmp.gradient("price_level").slope
    assert slope.price_level.values.tolist() == [20, 40, 100]
