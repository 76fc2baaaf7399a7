"""An `ex_dividend` that is a date, in a spec and in a call; and the limits on dividends."""

import json
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdifmp
from pdifmp_sweeps.assignments import read_assignments
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.spec import load_on, read_call
from pdifmp_tasks.cells import to_cells

DAY, EX_DATE = date(2027, 3, 5), date(2027, 3, 19)


def dated(**parameters):
    return {"valuation_date": DAY, "parameters": {"cash_dividend": 0.5, **parameters}}


def days(spec, *assignments):
    loaded = pdifmp.load_spec(spec, read_assignments(assignments))
    return [round(365 * years, 9) for years in loaded.grid.values_of("ex_dividend")]


@pytest.mark.parametrize(
    "written",
    [
        EX_DATE, "2027-03-19", "19 Mar 2027", "3/19/2027", "19.03.2027", 20270319,
        datetime(2027, 3, 19, 9, 30), np.datetime64("2027-03-19"), pd.Timestamp("2027-03-19"),
    ],
    ids=repr,
)  # fmt: skip
def test_a_date_is_counted_wherever_it_is_written(written):
    assert days(dated(ex_dividend=written)) == [14]
    assert days(dated(ex_dividend=[written, 0.2, "2026-12-18"])) == [-77, 14, 73]
    assert days(dated() | {"cases": [{"ex_dividend": written}]}) == [14]
    assert days(dated(ex_dividend=written) | {"cases": [{}, {"ex_dividend": 1}]}) == [14, 365]
    call = read_call({"cash_dividend": 0.5, "ex_dividend": written, "valuation_date": DAY})
    assert (call.grid.fixed["ex_dividend"], call.warnings) == (14 / 365, ())


def test_dates_in_files_on_the_command_line_and_in_ranges():
    Path("a.toml").write_text("valuation_date = 2027-03-05\nparameters.ex_dividend = 2027-03-19")
    Path("a.yaml").write_text("valuation_date: 2027-03-05\nparameters: {ex_dividend: 2027-03-19}")
    assert days("a.toml") == days("a.yaml") == [14]
    assert days(json.loads(pdifmp.load_spec("a.toml").to_json())) == [14]
    assert days(pdifmp.load_spec("a.toml"), "valuation_date=2027-03-08") == [11]
    assert days({}, "valuation_date=2027-03-05", "ex_dividend=2027-03-06,2027-03-01") == [-4, 1]
    assert days(dated(), "ex_dividend={start=2027-03-05, stop=2027-03-19, num=3}") == [0, 7, 14]
    sampled = days(dated() | {"sample": {"points": 8, "ex_dividend": ["2027-03-12", EX_DATE]}})
    assert 7 <= min(sampled) < 8 and 13 < max(sampled) <= 14


def test_a_spec_stays_valid_after_its_ex_date():
    spec = dated(ex_dividend=EX_DATE, maturity=0.3) | {"valuation_date": "today"}
    found = []
    for passed in (-1, 0, 1, 400):
        loaded = load_on(EX_DATE + timedelta(passed), spec, None)
        assert (loaded.warnings, loaded.dating.valued) == ((), EX_DATE + timedelta(passed))
        found.append(365 * to_cells(loaded.grid.cells(np.arange(1)))[0].ex_dates[0])
    assert found == pytest.approx([1, 91.25, 90.25, 5 * 91.25 - 400])


def test_a_label_keeps_the_date():
    spec = dated() | {"cases": [{"s0": 38, "ex_dividend": "19 March 2027"}]}
    assert pdifmp.load_spec(spec).grid.axis("case").values == ("s0=38 ex_dividend=2027-03-19",)


@pytest.mark.parametrize(
    ("spec", "fault"),
    [
        ({"parameters": {"ex_dividend": EX_DATE}}, "parameters.ex_dividend: .*write valuation_date"),
        ({"cases": [{"ex_dividend": EX_DATE}]}, "case 1, ex_dividend: .*write valuation_date"),
        ({"sample": {"ex_dividend": [0, EX_DATE]}}, "sample.ex_dividend: .*write valuation_date"),
        (dated(), "valuation_date: is for a book of cases, or for ex_dividend"),
        (dated(ex_dividend=EX_DATE) | {"valuation_date": "soon"}, "valuation_date: expected a date"),
        (dated(ex_dividend="2027-02-30"), "expected years, or a date such as"),
        (dated(ex_dividend="04/05/2027"), "may be 5 April or 4 May; write it as"),
        (dated(ex_dividend=date(2207, 3, 19)), "check the year"),
        (dated(ex_dividend=10**400), "must be from -100 to 100"),
        (dated(ex_dividend={"start": DAY, "stop": EX_DATE, "step": 7}), "give num, or list"),
    ],
)  # fmt: skip
def test_a_fault_is_named_once_with_its_mend(spec, fault):
    with pytest.raises(SpecError, match=fault) as refusal:
        pdifmp.load_spec(spec)
    assert len(refusal.value.faults) == 1


def test_a_call_counts_only_from_a_day_that_it_is_given(invoke):
    with pytest.raises(SpecError, match=r"ex_dividend: .*give valuation_date too"):
        pdifmp.price(ex_dividend=EX_DATE)
    with pytest.raises(SpecError, match="valuation_date: is for ex_dividend"):
        pdifmp.price(valuation_date="today")
    flags = ["--method", "pde", "--lambda0", 0, "--maturity", 0.3, "--cash-dividend", 0.5]
    code, out, err = invoke("price", *flags, "--ex-dividend", EX_DATE, "--valuation-date", DAY)
    assert (code, err) == (0, "")
    assert "2 of 0.5, the first in 0.0384 years" in out


def test_ex_dates_are_limited_whatever_their_phase():
    often = {"cash_dividend": [0, 0.01], "dividend_interval": [0.01, 1], "maturity": [1, 5.005]}
    assert pdifmp.load_spec({"parameters": often | {"ex_dividend": [-0.01, 0]}}).grid.size == 16
    with pytest.raises(SpecError, match=r"dividend_interval: .* 501 ex-dates and the limit is 500"):
        pdifmp.load_spec({"parameters": often | {"ex_dividend": [-0.01, -0.008, 0]}})
    cases = [{"cash_dividend": 1, "maturity": 0.5}, {"maturity": 50}]
    spec = {"cases": cases, "parameters": {"dividend_interval": 0.001}}
    assert pdifmp.load_spec(spec).grid.size == 2
