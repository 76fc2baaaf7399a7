"""Warnings about values that are valid, but more likely mean something else."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdifmp
from pdifmp_sweeps.assignments import read_assignments
from pdifmp_sweeps.spec import read_call

DOUBTFUL = [
    ("dividend", 0.85, "If it is cash", "write 0.0085", 'unit = "percent"'),
    ("rate", 0.5, "read as 50% a year", "write 0.005", 'unit = "percent"'),
    ("maturity", 73, "looks like days", "write 0.2", 'unit = "days"'),
    ("sigma", 20, "volatility of 2000%", "did you mean 0.2?", 'unit = "percent"'),
    ("delta", 0.52, "looks like the Greek", "leave it out", 'carry = ["delta"]'),
]


def warned(spec, *assignments):
    return pdifmp.load_spec(spec, read_assignments(assignments)).warnings


def book(text):
    Path("book.csv").write_text(text)
    return {"cases": "book.csv"}


def typed(name, value):
    """The warnings for one value, from each place that takes it but a book."""
    return [
        read_call({name: value}).warnings,
        warned({"parameters": {name: value}}),
        warned({"parameters": {name.upper(): [0, value], "s0": [36, 40]}}),
        warned({"parameters": {name: {"start": 0, "stop": value, "num": 3}}}),
        warned({"parameters": {name: iter([value])}}),
        warned({}, f"{name}={value}"),
        warned({"sample": {"points": 4, name: [0, value]}}),
        warned({"cases": [{name: value}, {name: value, "s0": 38}, {"s0": 39}]}),
    ]


@pytest.mark.parametrize(("name", "value", "doubt", "mend", "in_columns"), DOUBTFUL)
def test_a_value_is_doubted_once_wherever_it_is_written(name, value, doubt, mend, in_columns):
    for (warning,) in typed(name, value):
        assert warning.startswith(f"{name} = {value}")
        assert (doubt in warning, mend in warning, "[columns]" in warning) == (True, True, False)
    for spec in (book(f"s0,{name}\n36,{value}"), {"cases": pd.DataFrame({name: [value]})}):
        (warning,) = warned(spec)
        assert warning.startswith(f"{name} = {value} in column '{name}'")
        assert (doubt in warning, in_columns in warning) == (True, True)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("dividend", "85%"), ("rate", "50 %"), ("sigma", "600%"), ("dividend", 0.2), ("rate", 0.4),
        ("sigma", 4.9), ("maturity", 10), ("maturity", 12.5), ("delta", 1.5),
    ],
)  # fmt: skip
def test_a_percent_sign_or_a_plausible_value_leaves_no_doubt(name, value):
    assert set(typed(name, value)) == {()}
    assert warned(book(f"s0,{name}\n36,{value}")) == ()


def test_a_percent_sign_explains_only_its_own_number():
    (warning,) = warned({"parameters": {"dividend": ["90%", 0.3]}})
    assert warning.startswith("dividend = 0.3 ")
    assert warning.endswith('if it is right, write "30%"')


def test_columns_can_settle_each_doubt():
    spec = book("q,maturity,delta,sigma\n0.85,14,0.5,6")
    assert len(warned(spec)) == 4
    units = {"dividend": ("q", "fraction"), "maturity": ("maturity", "years")}
    units["sigma"] = "sigma", "fraction"
    columns = {name: {"column": column, "unit": unit} for name, (column, unit) in units.items()}
    assert warned(spec | {"columns": columns | {"delta": "delta"}}) == ()


def test_a_value_that_no_cell_takes_is_not_doubted():
    for spec in (book("dividend\n0.85"), {"cases": [{"dividend": 0.85}]}):
        assert warned(spec, "dividend=0.02") == ()
    (warning,) = warned({"cases": [{"dividend": 0.02}], "parameters": {"dividend": 0.85}})
    assert "every case gives its own" in warning
    (warning,) = warned(book("s0,dividend\n36,0.85\n38,") | {"parameters": {"dividend": 0.85}})
    assert "in column" in warning


def test_numbers_are_doubted_in_any_form():
    assert "-50%" in read_call({"r": -0.5}).warnings[0]
    assert "like days" in warned({"parameters": {"T": np.arange(7, 31, 7)}})[0]
    assert warned({"parameters": {"T": {"start": 1, "stop": 30, "step": 0.5}}}) == ()
    assert warned({"parameters": {"s0": 1, "strike": 1, "alpha": 0, "delta": [0.9, "s0"]}}) == ()


def test_a_dividend_that_mu0_makes_idle():
    idle = {"dividend": 0.03, "mu0": 0.05}
    with pytest.warns(UserWarning, match="dividend = 0.03 has no effect, because mu0 is given"):
        assert pdifmp.price(**idle, paths=100).price == pdifmp.price(mu0=0.05, paths=100).price
    (warning,) = warned({"cases": [{"label": "a", "dividend": 0.01}, {"label": "b", **idle}]})
    assert warning.startswith("dividend = 0.03 (case 'b') has no effect")
    (warning,) = warned({"parameters": idle | {"dividend": [0, 0.03]}, "cases": [{"s0": 38}]})
    assert warning.startswith("dividend = 0.03 has no effect")
    assert warned({"cases": [{"dividend": 0.03}, {"mu0": 0.05}]}) == ()
    assert read_call(idle | {"mu0": "rate - dividend"}).warnings == ()


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"ex_dividend": 14}, "looks like days; if it is, write 0.0383562"),
        ({"ex_dividend": -30}, "looks like days"),
        ({"ex_dividend": 1, "maturity": 0.5}, "looks like days"),
        ({"ex_dividend": 1}, ""),
        ({"ex_dividend": "2029-03-04", "valuation_date": "2027-03-05"}, ""),
        ({"dividend_interval": 3}, "looks like months; if it is, write 0.25"),
        ({"dividend_interval": 4}, "a count for each year; if it is, write 0.25"),
        ({"dividend_interval": 91}, "looks like days"),
        ({"dividend_interval": 1}, ""),
        ({"dividend_interval": 100}, ""),
        ({"dividend": 0.02}, "dividend = 0.02 is a yield that is paid besides cash_dividend"),
        ({"mu0": 0.04}, ""),
    ],
    ids=str,
)
def test_doubts_about_cash_dividends(values, expected):
    found = read_call({"cash_dividend": 0.5, "ex_dividend": 0.1} | values).warnings
    assert [expected in warning for warning in found] == [True] * bool(expected)


def test_a_yield_that_may_be_cash_is_advised_to_be_written_so():
    assert "write cash_dividend = 0.85 in its place" in read_call({"q": 0.85}).warnings[0]
    with pytest.raises(pdifmp.PdifmpError, match="an amount of cash is cash_dividend"):
        read_call({"dividend": 2.26})


def test_one_doubt_hides_no_other():
    volatility, rare = read_call({"option": "call", "sigma": 20}).warnings
    assert ("did you mean" in volatility, "rare paths" in rare) == (True, True)
    assert warned({"cases": [{"option": "call"}, {"sigma": 4, "maturity": 4}]}) == ()


def test_a_past_ex_date_that_steps_to_just_after_today():
    def spec(day):
        dividends = {"cash_dividend": 1, "ex_dividend": day}
        return {"valuation_date": "2026-12-25", "parameters": dividends}

    (warning,) = warned(spec("2026-09-25"))  # That is 91 days ago, and a step is 91.25.
    assert "counted again; give the latest ex-date" in warning
    assert (
        warned(spec("2026-12-25")) == warned(spec("2026-12-26")) == warned(spec("2026-10-09")) == ()
    )


def test_a_cash_dividend_is_no_percentage():
    with pytest.raises(
        pdifmp.PdifmpError, match=r"cash_dividend: expected an amount .* is dividend"
    ):
        pdifmp.price(cash_dividend="2%", ex_dividend=0.1)
