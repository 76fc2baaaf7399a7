"""A book's columns of cash dividends and of the price level."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdifmp
from pdifmp_sweeps.errors import SpecError
from pdifmp_tasks.cells import to_cells
from tests.helpers.advice import followed, outcome, ways_out

HEADER = "Quote Date,Type,Strike,Expiry,Spot,IV,Bid"
ROWS = "2027-03-05,C,38,2027-06-18,40,0.25,3.2", "2027-03-05,P,42,2027-03-19,40,0.25,2.1"
NAMED = {"columns": {"cash_dividend": "Amount", "ex_dividend": "Ex"}}


def book(*lines, **keys):
    Path("book.csv").write_text("\n".join(lines))
    return {"cases": "book.csv"} | keys


def chain(names, *cells, **keys):
    rows = (f"{row},{more}" for row, more in zip(ROWS, (cells * 2)[:2], strict=True))
    return book(f"{HEADER},{names}", *rows, **keys)


def column(spec, name, unit=1):
    return [round(unit * value, 9) for value in pdifmp.load_spec(spec).grid.values_of(name)]


def cells(spec):
    grid = pdifmp.load_spec(spec).grid
    return to_cells(grid.cells(np.arange(grid.size)))


@pytest.mark.parametrize("parameters", [{}, {"dividend": 0}])
@pytest.mark.parametrize(
    "names",
    [
        "Div Amount,Ex-Div Date", "Dividend Amount,Ex-Date", "cash_dividend,ex_dividend",
        "Cash Dividend,Ex Dividend", "divAmt,exDividendDate", "DPS,Dividend Date",
    ],
)  # fmt: skip
def test_a_chains_dividends_are_read_only_by_the_lines_that_it_is_advised(names, parameters):
    spec = chain(names, "$0.50,03/19/2027", parameters=parameters)
    loaded, warnings = outcome(spec)
    assert {cell.cash_dividend for cell in cells(spec)} == {0}
    assert len(loaded.grid.carried) == 5
    advice = [each for each in (*loaded.readings, *warnings) if "affects no price" in each]
    assert len(advice) == 2
    for message in advice:
        spec = followed(spec, ways_out(message)[0])
    loaded, warnings = outcome(spec)
    assert (warnings, "affects no price" in " ".join(loaded.readings)) == ([], False)
    assert [(365 * cell.ex_dates).round(9).tolist() for cell in cells(spec)] == [[14], [14]]
    assert column(spec, "cash_dividend") == [0.5, 0.5]


def test_a_column_dividend_stays_a_yield_until_it_is_named_as_cash():
    for amount in (0.15, 0.85, 2.26):
        spec = chain("Dividend,Ex-Div Date", f"{amount},2027-03-19")
        loaded, messages = outcome(spec)
        line = 'under [columns] write cash_dividend = "Dividend"'
        assert line in " ".join(messages or loaded.readings)
        assert loaded is None or loaded.grid.values_of("dividend") == (amount,) * 2
        spec = followed(spec, ways_out(line)[0])
        assert (column(spec, "cash_dividend"), column(spec, "dividend")) == ([amount] * 2, [0])


def test_a_name_that_may_be_a_yield_or_cash_is_still_refused():
    spec = chain("Next Dividend", "0.5")
    (fault,) = outcome(spec)[1]
    assert column(followed(spec, ways_out(fault)[2]), "cash_dividend") == [0.5, 0.5]


def test_other_columns_about_dividends_are_not_advised():
    names = "Annual Dividend,Div Pay Date,Div Frequency,Div %,Individual"
    loaded, warnings = outcome(chain(names, "2,2027-04-02,4,5%,1"))
    assert (warnings, "affects no price" in " ".join(loaded.readings)) == ([], False)


@pytest.mark.parametrize(
    "lines",
    [
        ("label,s0,price_level,Dividend Interval", "a,38,104,91"),
        ("label,s0,dividend,cash_dividend,ex_dividend", "a,38,0.05,0.5,2027-03-19"),
        ("label,s0,cash_dividnd,price_levels", "a,38,0.5,high"),
    ],
)
def test_a_table_that_earlier_releases_read_keeps_its_results_and_is_warned(lines):
    spec = book(*lines, parameters={"option": "put", "strike": 40, "maturity": 1, "sigma": 0.2})
    loaded, warnings = outcome(spec)
    assert loaded.grid.axis("case").table.keys() <= {"s0", "dividend"}
    assert len(loaded.grid.carried) == len(warnings) == 2
    for _ in warnings:
        spec = followed(spec, ways_out(outcome(spec)[1][0])[1])
    assert outcome(spec) == (loaded, [])


def test_your_own_table_gives_all_four_by_name():
    names = "Cash Dividend;ex_dividend;DIVIDEND_INTERVAL;price_level"
    rows = "0,50 €;19.03.2027;0,5;40", "1;01.04.2027;;", ";;;delta", "2;0,2;;"
    spec = book(names, *rows, valuation_date="2027-03-05")
    loaded, warnings = outcome(spec)
    assert (warnings, loaded.grid.carried) == ([], {})
    assert column(spec, "cash_dividend") == [0.5, 1, 0, 2]
    assert column(spec, "ex_dividend", 365) == [14, 27, 0, 73]
    assert column(spec, "dividend_interval") == [0.5, 0.25, 0.25, 0.25]
    assert loaded.grid.values_of("price_level") == (40, "delta", "delta", "delta")

    terms = {"option": "call", "s0": 40, "strike": 40, "sigma": 0.2, "expiry": date(2027, 6, 18)}
    rows = [terms | {"cash_dividend": 1, "ex_dividend": pd.Timestamp("2027-03-19")}]
    rows.append(terms | {"strike": 42})
    for cases in (rows, pd.DataFrame(rows)):
        assert column(spec | {"cases": cases}, "ex_dividend", 365) == [14, 0]


def test_units_and_blanks():
    units = {"cash_dividend": ("Amount", "cents"), "ex_dividend": ("Ex", "days")}
    units["dividend_interval"] = "Every", "months"
    columns = {name: {"column": key, "unit": unit} for name, (key, unit) in units.items()}
    spec = chain("Amount,Ex,Every", "85,14,3", "N/A,--,", columns=columns)
    loaded, warnings = outcome(spec)
    assert warnings == []
    assert "there is no cash dividend where it is blank: book.csv, line 3" in loaded.readings
    assert [column(spec, name) for name in ("cash_dividend", "dividend_interval")] == [
        [0.85, 0],
        [0.25, 0.25],
    ]
    assert column(spec, "ex_dividend", 365) == [14, 0]
    (warning,) = outcome(chain("Amount,Ex", "0.5,2027-03-19", "0.7,", **NAMED))[1]
    assert warning.startswith("ex_dividend is left at its default") and "'put 42" in warning


def test_day_and_month_are_settled_by_the_file_or_by_the_advice():
    assert column(chain("Amount,Ex", "1,04/05/2027", "1,03/19/2027", **NAMED), "ex_dividend", 365) == [31, 14]  # fmt: skip
    spec = chain("Amount,Ex", "1,04/05/2027", **NAMED)
    (fault,) = outcome(spec)[1]
    found = [column(followed(spec, way), "ex_dividend", 365) for way in ways_out(fault)]
    assert found == [[60, 60], [31, 31]]


def test_an_ex_date_counts_from_the_day_that_its_rows_maturity_does():
    lines = f"{HEADER},Amount,Ex", f"{ROWS[0]},1,", f"{ROWS[1].replace('03-05', '03-08')},1,"
    spec = book(*lines, parameters={"ex_dividend": "2027-03-19"}, **NAMED)
    assert column(spec, "ex_dividend", 365) == [14, 11]
    assert column(spec | {"valuation_date": "2027-03-09"}, "ex_dividend", 365) == [10]
    assert column(pdifmp.load_spec(spec, {"ex_dividend": "2027-03-20"}), "ex_dividend", 365) == [15, 12]  # fmt: skip
    with pytest.raises(SpecError, match="count from different days"):
        pdifmp.load_spec(spec, {"ex_dividend": ["2027-03-19", "2027-03-20"]})

    counted = "Quote Date,Type,Strike,DTE,Spot,IV,Amount,Ex", "2027-03-05,C,38,14,40,0.25,1,3/19/27"
    spec = book(*counted, valuation_date="2027-03-08", **NAMED)
    assert column(spec, "ex_dividend") == column(spec, "maturity")
    spec = book(*(line.partition(",")[2] for line in counted), **NAMED)
    (fault,) = outcome(spec)[1]
    assert column(followed(spec, ways_out(fault)[0]), "ex_dividend", 365) == [14]


@pytest.mark.parametrize("hour", ["", " 10:00", " 18:00"])
@pytest.mark.parametrize(("ex_date", "count"), [(5, 0), (6, 1), (19, 1), (20, 0)])
def test_an_ex_date_today_is_past_and_one_on_the_day_of_expiry_counts(hour, ex_date, count):
    keys = {"valuation_date": f"2027-03-05{hour}", "expiry_time": "16:00"}
    in_days = {"cash_dividend": "Amount", "ex_dividend": {"column": "Days Off", "unit": "days"}}
    spec = chain("Amount,Ex,Days Off", f"1,2027-03-{ex_date:02},{ex_date - 5}", **keys, **NAMED)
    fixed = {"cash_dividend": 1, "ex_dividend": date(2027, 3, ex_date)}
    for each in (spec, spec | {"columns": in_days}, pdifmp.load_spec(spec, fixed)):
        start_of_the_day = (ex_date - 5 - int(hour[:3] or 0) / 24) / 365
        assert cells(each)[1].ex_dates.tolist() == pytest.approx([start_of_the_day] * count)
