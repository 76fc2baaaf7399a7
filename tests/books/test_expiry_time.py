"""Maturities that count hours."""

from datetime import UTC, date, datetime, time
from pathlib import Path

import pandas as pd
import pytest

import pdifmp
from pdifmp_sweeps.assignments import read_assignments
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.spec import load_on

TEN = datetime(2027, 3, 5, 10, tzinfo=UTC)
HOURS = (6, 78)  # from then to 16:00 on that day, and on the Monday


def book(header="", cells="", title="", term="Expiry", ends=("2027-03-05", "2027-03-08")):
    rows = [f"C,50,50,0.3,{end}{cells}" for end in ends]
    Path("book.csv").write_text("\n".join([title, f"Type,Spot,Strike,IV,{term}{header}", *rows]))
    return {"cases": "book.csv", "expiry_time": "16:00"}


def hours(spec):
    return pytest.approx([365 * 24 * years for years in spec.grid.values_of("maturity")])


@pytest.mark.parametrize(
    ("layout", "keys"),
    [
        ({"header": ",Quote Time", "cells": ",2027-03-05 10:00"}, {}),
        ({"header": ",Quote Time", "cells": ",2027-03-05T10:00:00-05:00"}, {}),
        ({"header": ",Quote Time", "cells": ",5 Mar 2027 10:00:00.000 a.m."}, {}),
        ({"header": ",timestamp", "cells": f",{TEN.timestamp():.0f}000"}, {}),
        ({"header": ",Quote Date", "cells": ",46451.416666667"}, {}),
        ({"header": ",Date,Time", "cells": ",2027-03-05,10:00"}, {}),
        ({"header": ",Date", "cells": ",2027-03-05", "title": "As of 2027-03-05 10:00"}, {}),
        ({"title": "Date:,March 05, 2027,10:00 AM EST"}, {}),
        ({"title": "As of 2027-03-05 10:00"}, {"valuation_date": date(2027, 3, 5)}),
        ({"title": "As of 2027-03-05 15:00"}, {"valuation_date": "2027-03-05 10:00"}),
        ({}, {"valuation_date": TEN, "expiry_time": time(16)}),
        ({}, {"valuation_date": "2027-03-05T10:00", "expiry_time": "4 PM"}),
        ({"term": "DTE", "ends": (0, 3)}, {"valuation_date": TEN}),
    ],
    ids=str,
)
def test_the_time_of_the_quote_wherever_it_stands(layout, keys):
    spec = pdifmp.load_spec(book(**layout) | keys)
    assert (HOURS, spec.warnings) == (hours(spec), ())
    assert any("hours count too" in reading for reading in spec.readings)


def test_a_dataframe_and_the_command_line():
    frame = pd.read_csv(book(",Quote Time", ",2027-03-05 10:00")["cases"], parse_dates=[4, 5])
    assert hours(pdifmp.load_spec({"cases": frame, "expiry_time": "16:00"})) == HOURS
    typed = read_assignments(("expiry_time=16:00:00", "valuation_date=2027-03-05T10:00:00"))
    assert hours(pdifmp.load_spec({"cases": book()["cases"]}, typed)) == HOURS


def test_without_the_key_days_are_counted_and_the_last_gets_a_warning():
    spec = pdifmp.load_spec({"cases": book(title="As of 2027-03-05 10:00")["cases"]})
    (warning,) = spec.warnings
    assert spec.grid.values_of("maturity") == (0, 3 / 365)
    assert (warning.startswith("book.csv, line 3: "), "expiry_time" in warning) == (True, True)


def test_a_quote_after_the_close_leaves_that_day_expired():
    spec = pdifmp.load_spec(book(title="As of 2027-03-05 4:15 PM"))
    assert (hours(spec), "expired: book.csv, line 3" in spec.left_out) == ([71.75], True)


@pytest.mark.parametrize(
    "title", ["As of 2027-03-05", "As of 2027-03-05 00:00:00", "As of 2027-03-04 10:00"]
)
def test_it_needs_a_time_on_the_day_of_valuation(title):
    spec = load_on(TEN.date(), book(title=title) | {"valuation_date": "today"}, None)
    assert hours(spec) == (0, 72)
    assert 'as in valuation_date = "2027-03-05 10:00"' in spec.warnings[-1]


def test_where_it_has_nothing_to_act_on():
    for cases in (book(term="T", ends=(0.1, 0.2))["cases"], [{"maturity": 0.1}]):
        (warning,) = pdifmp.load_spec({"cases": cases, "expiry_time": "16:00"}).warnings
        assert warning.startswith("expiry_time has no effect")
    with pytest.raises(SpecError, match="expiry_time: is for a book"):
        pdifmp.load_spec({"expiry_time": "16:00"})


@pytest.mark.parametrize("typed", ["16", 960, "25:00", "16:00 EST", "close", True, ["16:00"]])
def test_a_time_that_is_none(typed):
    with pytest.raises(SpecError, match=r'expiry_time: expected a time of day.*"16:00"'):
        pdifmp.load_spec(book() | {"expiry_time": typed})
